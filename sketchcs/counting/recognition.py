"""Recognising a count's inputs. All are recognised before any is counted, so that a bad one fails at once."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from sketchcs.adapters.batch import Sessions
from sketchcs.adapters.source import open_source
from sketchcs.adapters.text import FORMAT_NAMES
from sketchcs.base.errors import SketchError
from sketchcs.counting.opening import open_input
from sketchcs.counting.question import Question
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.small_files import SmallFiles, head_if_small
from sketchcs.counting.sources import RecordSource, Source

_MANY_FILES = 32
_MOST_FORMATS = 8


def recognise(paths: Sequence[Any], questions: Sequence[Question], sources: list[Source]) -> None:
    """Append a source for each path, or one for many small files of one format. Only the first stays open."""
    groups: list[SmallFiles] = []
    sessions, told = Sessions(), set[str]()
    may_join = len(paths) > _MANY_FILES and len(questions) == 1 and not questions[0].options.times
    tries = _MOST_FORMATS if may_join else 0
    for path in paths:
        head, size = head_if_small(path) if tries or groups else (b"", 0)
        if head and (group := next((group for group in groups if group.likeness.fits(head)), None)):
            if not group.files:
                sources.append(group)
            group.take(path, size)
            continue
        sources.append(source := open_input(path, questions, len(paths) > 1, sessions))
        if isinstance(source, SavedSource):
            source.told, tries = told, max(tries - 1, 0)  # so a folder of sketches is not read twice
        if source.is_file and len(sources) > 1:
            source.close()
        if head and tries and isinstance(source, RecordSource) and source.format in FORMAT_NAMES:
            tries -= 1
            groups += filter(None, [SmallFiles.like(source)])
    _put_exports_in_order(sources)
    if len(sources) > 1 and questions[0].options.times:
        _note_nfcapd_arrivals(sources)


def _note_nfcapd_arrivals(sources: list[Source]) -> None:
    """A firewall's teardown must be read after its updates, though their flow has the same start."""
    for source in sources:
        if isinstance(source, RecordSource) and source.is_file and source.format == "nfcapd":
            from sketchcs.adapters.nfcapd.reader import first_arrival

            with suppress(SketchError), open_source(source.path) as opened:
                source.starts_at = first_arrival(opened)


def _put_exports_in_order(sources: list[Source]) -> None:
    """Rotated captures go on where the last one stopped, and their names need not sort by time."""
    files = {at: each for at, each in enumerate(sources) if isinstance(each, RecordSource) and each.is_file}
    captures = {place: source for place, source in files.items() if source.format == "flows"}
    if len(captures) < 2:
        return
    from sketchcs.adapters.flows.reader import first_arrival

    for capture in captures.values():
        # An error is ignored here, since counting the file will report it.
        with suppress(SketchError), open_source(capture.path) as opened:
            capture.starts_at = first_arrival(opened)
    in_order = sorted(captures.values(), key=lambda each: each.starts_at or 0)
    for place, capture in zip(captures, in_order, strict=True):
        sources[place] = capture
