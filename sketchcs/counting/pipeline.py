"""The one path from inputs to windows: recognise the sources, make a counter for each question, feed them."""

import heapq
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from sketchcs.adapters import Batch
from sketchcs.base.errors import SketchError
from sketchcs.base.observer import observer, warn
from sketchcs.counting.candidates import read_candidates
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.folders import list_files
from sketchcs.counting.question import Question
from sketchcs.counting.reading import Reading
from sketchcs.counting.recognition import recognise
from sketchcs.counting.saved import SavedSource, within
from sketchcs.counting.snapshot import Snapshot
from sketchcs.counting.sources import RecordSource, Source, Step
from sketchcs.counting.window import Window, WindowCounter


class Sink(Protocol):
    """A `WindowCounter`, or something that deals records among many of them."""

    def add(self, piece: Any) -> None: ...

    def note(self, reading: Reading) -> None: ...


def count_windows(inputs: Sequence[Any], questions: Sequence[Question], grows: bool = True) -> list[Window]:
    """One window for each question, from one pass over the inputs."""
    with opened(inputs, questions) as sources:
        counters = [counter_for(sources, place, grows) for place in range(len(questions))]
        Pass(sources, counters).run()
    return [counter.window() for counter in counters]


@contextmanager
def opened(inputs: Sequence[Any], questions: Sequence[Question]) -> Iterator[list[Source]]:
    if not inputs:
        raise SketchError("no files were given: name one or more, as in count(*paths)")
    sources: list[Source] = []
    options = questions[0].options
    try:
        with Snapshot() as snapshot:
            paths = list(inputs) if options.follow else list_files(inputs, questions[0].left_out, snapshot)
            recognise(within(options.period, paths), questions, sources)
            yield sources
    finally:
        for source in sources:
            source.close()


def may_grow(sources: Sequence[Source], place: int = 0) -> bool:
    """A given size, a saved sketch that is added whole, and a live input each keep the size fixed."""
    is_added_whole = any(isinstance(source, SavedSource) and not source.shapes[place] for source in sources)
    return sources[0].questions[place].may_grow and not is_added_whole and not _is_live(sources)


def counter_for(sources: Sequence[Source], place: int = 0, grows: bool = False) -> WindowCounter:
    blank = blank_for(sources, place)
    # Where a saved sketch is regrouped, the candidates are keys of that sketch, and not of the answer.
    is_regrouped = any(isinstance(source, SavedSource) and source.shapes[place] for source in sources)
    candidates = None if is_regrouped else read_candidates(blank, sources[0].questions[place].candidates)
    return WindowCounter(blank, candidates, not _is_live(sources), grows and may_grow(sources, place))


class Pass:
    """Feeds the sources to the sinks, of which there is one for each question."""

    def __init__(self, sources: Sequence[Source], sinks: Sequence[Sink], in_time_order: bool = False) -> None:
        self.open: dict[Source, None] = {}  # the sources that are being read
        self.complaints: list[str | None] = []
        self._sources, self._sinks, self._in_time_order = sources, sinks, in_time_order

    def run(self) -> None:
        for _ in self.steps():
            pass
        settle_complaints(self.complaints)

    def steps(self) -> Iterator[None]:
        """Yield after each step, until the sources end or the observer wants to stop."""
        watching, sizes = observer(), [source.size for source in self._sources]
        done, total = 0, None if None in sizes else sum(filter(None, sizes))
        with watching.working(_is_live(self._sources)):
            for source, step in (_in_time_order if self._in_time_order else _in_turn)(self._sources):
                self.open[source] = None
                if step is None:
                    done += source.size or 0
                    self._finish(source)
                else:
                    self._add(source, step)
                position = done + sum(each.position for each in self.open)
                watching.progress(f"reading {source.name}", position, total)
                yield
                if watching.wants_to_stop:
                    break
            for source in list(self.open):
                self._finish(source)

    def _add(self, source: Source, step: Step) -> None:
        with source.blamed():
            for sink, piece in zip(self._sinks, step, strict=True):
                if piece is not None:
                    sink.add(piece)

    def _finish(self, source: Source) -> None:
        del self.open[source]
        source.finish()
        self.complaints.append(source.complaint)
        for sink, reading in zip(self._sinks, source.readings, strict=True):
            sink.note(reading)


def settle_complaints(complaints: Sequence[str | None]) -> None:
    """An input with nothing to count is a warning beside others, and an error alone."""
    found = [complaint for complaint in complaints if complaint]
    if found and len(found) == len(complaints):
        others = f" (nor could anything be read from the other {len(found) - 1:,})" if len(found) > 1 else ""
        raise SketchError(found[0] + others)
    for complaint in found:
        warn(complaint)


def _is_live(sources: Sequence[Source]) -> bool:
    return any(source.live for source in sources)


def _in_turn(sources: Sequence[Source]) -> Iterator[tuple[Source, Step | None]]:
    """The steps of one source after another. None marks the end of a source."""
    for part in (part for source in sources for part in source.parts()):
        yield from ((part, step) for step in part.steps())
        yield part, None


def _in_time_order(sources: Sequence[Source]) -> Iterator[tuple[Source, Step | None]]:
    """As `_in_turn`, but each step is from the source that lags.

    Only sources that overlap in time are open together, so a folder of rotated logs costs no more than one.
    """
    firsts = map(_first_time, sources) if len(sources) > 1 else [0.0]
    queue = [(first, index) for index, first in enumerate(firsts)]
    heapq.heapify(queue)
    streams = [source.steps() for source in sources]  # each opens its file when first asked
    while queue:
        reached, index = heapq.heappop(queue)
        step = next(streams[index], None)
        yield sources[index], step
        if step is not None:
            times = _known_times(step[0], most=64)
            heapq.heappush(queue, (float(np.median(times)) if len(times) else reached, index))


def _known_times(batch: Any, most: int = 2**62) -> Any:
    """The times of a batch, or about so many of them."""
    if not isinstance(batch, Batch) or batch.times is None:
        return ()
    some = batch.times[:: max(1, len(batch.times) // most)]
    return some[np.isfinite(some)]


def _first_time(source: Source) -> float:
    if not isinstance(source, RecordSource) or not source.is_file:
        return 0.0
    if source.starts_at is not None:  # reading ahead would disturb what is known of the exporters
        return source.starts_at
    try:
        batches = (_known_times(step[0]) for step in source.steps())
        return next((float(times.min()) for times in batches if len(times)), 0.0)
    finally:
        source.close()
