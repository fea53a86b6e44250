"""Recognising a count's inputs. Many small files of one format are recognised once, and read end to end."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Options, Sessions
from sketchcs.adapters.compression import MAGICS
from sketchcs.adapters.source import Readable, open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import FIRST_DATED
from sketchcs.counting.inputs import Input

if TYPE_CHECKING:
    from sketchcs.adapters.text.joining import Likeness

_MANY_FILES = 32
_SMALL_BYTES = 1 << 19
_JOINED_BYTES = 7 * _SMALL_BYTES  # with one more file, the span is still taken from every row
_HEAD_BYTES = 1 << 13
_MOST_FORMATS = 8
_PIECES = 6
_LACKS = ("no ", "not an IP address")  # how the reasons for such skips start
_COMPRESSED = tuple(MAGICS)

_File = tuple[str, bytes]  # its path, and its text


def survey(paths: Sequence[Readable], options: Options, candidates: Sequence[str] = ()) -> list[Input]:
    """Recognise every file before counting any, so that a bad one fails at once. Only one stays open."""
    inputs: list[Input] = []
    try:
        _recognise(paths, options, candidates, inputs)
        _put_exports_in_order(inputs)
    except BaseException:
        for item in inputs:
            item.close()
        raise
    return inputs


def _recognise(
    paths: Sequence[Readable], options: Options, candidates: Sequence[str], inputs: list[Input]
) -> None:
    groups: list[SmallFiles] = []
    sessions = Sessions()
    tries = _MOST_FORMATS if len(paths) > _MANY_FILES and not options.times else 0
    for path in paths:
        size = _size_if_small(path) if tries or groups else 0
        head = _read(str(path), _HEAD_BYTES) if size else b""
        if head and (group := next((group for group in groups if group.likeness.fits(head)), None)):
            if not group.files:
                inputs.append(group)
            group.take(str(path), size)
            continue
        item = Input(
            path,
            options,
            hold=not inputs,
            among_others=len(paths) > 1,
            candidates=candidates,
            sessions=sessions,
        )
        inputs.append(item)
        if head and tries and item.is_text:
            from sketchcs.adapters.text.joining import likeness_of

            tries -= 1
            if likeness := likeness_of(_read(str(path), _SMALL_BYTES), options):
                groups.append(SmallFiles(item, likeness))


def _put_exports_in_order(inputs: list[Input]) -> None:
    """Rotated captures go on where the last one stopped, and their names need not sort by time."""
    places = [place for place, item in enumerate(inputs) if item.is_exports]
    if len(places) < 2:
        return
    from sketchcs.adapters.flows.reader import first_arrival

    captures = [inputs[place] for place in places]
    for item in captures:
        with suppress(SketchError), open_source(item.path) as source:  # counting it will tell what is wrong
            item.starts_at = first_arrival(source)
    for place, item in zip(places, sorted(captures, key=lambda item: item.starts_at or 0), strict=True):
        inputs[place] = item


class SmallFiles(Input):
    """Files that start as `model` does. Those that have anything to report are still read one by one."""

    def __init__(self, model: Input, likeness: Likeness) -> None:
        vars(self).update(vars(model), _source=None, _reader=None, size=0)
        self.likeness, self._model = likeness, model
        self.files: list[tuple[str, int]] = []
        self._position = 0

    def take(self, path: str, size: int) -> None:
        self.files.append((path, size))
        self.name, self.size = _name_of(self.files[0][0], len(self.files)), (self.size or 0) + size

    @property
    def position(self) -> int:
        return self._position

    def parts(self) -> Iterator[Input]:
        waiting: list[_File] = []
        held = 0
        for path, size in self.files:
            self._position += size
            text = _read(path, _SMALL_BYTES + 1)
            rows = self.likeness.joinable(text) if len(text) <= _SMALL_BYTES else None
            if rows is None:
                yield self._alone(path)
                continue
            waiting.append((path, rows))
            if (held := held + len(rows)) > _JOINED_BYTES - _HEAD_BYTES:
                yield from self._together(waiting)
                waiting, held = [], 0
        yield from self._together(waiting)

    def _together(self, files: list[_File]) -> Iterator[Input]:
        if len(files) <= _PIECES:
            yield from (self._alone(path) for path, _ in files)
        elif joined := self._joined(files):
            yield joined
        else:
            step = -(-len(files) // _PIECES)
            for start in range(0, len(files), step):
                yield from self._together(files[start : start + step])

    def _joined(self, files: list[_File]) -> Input | None:
        """The files as one input, already parsed, unless a message would have to name one of them."""
        text = io.BytesIO(b"".join(rows for _, rows in files))
        text.name = _name_of(files[0][0], len(files))
        try:
            joined = Input(text, self.options, hold=True)
            if joined.is_empty or not self._is_like_model(joined):
                return None
            reader = joined.reader()
            report = reader.report
            expected = {f"{text.name}: {note}" for note in self.likeness.notes}
            expected.update(caveats.describe(report.caveats))
            reader.batches, reader.closed = iter(list(reader)), False
        except SketchError:
            return None
        is_undated = report.span is not None and report.span[0] < FIRST_DATED  # each file has its own clock
        lacks_keys = any(
            reason.startswith(_LACKS) for reason in report.skipped
        )  # alone, a file might have them
        has_news = report.bad_rows or not expected.issuperset(report.warnings)
        return None if is_undated or lacks_keys or has_news else joined

    def _alone(self, path: str) -> Input:
        item = Input(path, self.options, hold=True, among_others=True)
        if not item.is_empty and not self._is_like_model(item):
            item.close()
            raise SketchError(
                f"{path} starts as {self._model.name} does, but its keys or its sizes are of another kind: "
                f"give a {option('key')} and a {option('key_type')} that suit both, or count them apart"
            )
        return item

    def _is_like_model(self, item: Input) -> bool:
        return all(
            getattr(item, name) == getattr(self, name) for name in ("keys", "label", "has_bytes", "has_sent")
        )


def _name_of(first: str, files: int) -> str:
    return first if files == 1 else f"{first} and {files - 1:,} more like it"


def _size_if_small(path: Readable) -> int:
    """0 for a large file, a pipe or a stream."""
    try:
        size = os.stat(path).st_size if isinstance(path, str) and path != "-" else 0
    except OSError:
        return 0
    return size if size <= _SMALL_BYTES else 0


def _read(path: str, most: int) -> bytes:
    """Decompressed. Empty if there is anything wrong, which an `Input` of its own will tell."""
    try:
        with open(path, "rb", buffering=0) as file:
            text = file.read(most)
        if not text.startswith(_COMPRESSED):
            return text
        with open_source(path) as source:
            text = source.peek(most)
            return b"" if source.warnings else text
    except (OSError, SketchError):
        return b""
