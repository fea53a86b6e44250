"""Cutting timed records into windows of equal length, in bounded memory, though they come out of order."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sketchcs.adapters import Batch, Report
from sketchcs.base.spans import LAST_SECOND
from sketchcs.counting.answer import Window
from sketchcs.counting.count import add_batch, settle_complaints
from sketchcs.counting.folders import Warn
from sketchcs.counting.inputs import Input
from sketchcs.counting.meta import CAVEAT, UNIT, entries_under, note_caveats

MICROSECONDS = 10**6
HELD_BYTES = 48 << 20  # records wait this far behind for stragglers...
HELD_BYTES_PER_WINDOW = 8 << 20  # ...and a window with more than this moves into a sketch
PIECE_OVERHEAD = 1000
OPEN_SKETCHES = 3
QUIET_SECONDS = 1.0  # on a live input, a window that has ended closes once it has been quiet for so long


@dataclass
class _OpenWindow:
    late: bool
    pieces: list[Batch] = field(default_factory=list)
    held: int = 0
    sketch: Any = None
    touched: float = 0.0


class RecordWindows:
    """Takes batches, and gives up each window's sketch when it is due, oldest first."""

    def __init__(self, blank: Any, seconds: float, unit: str) -> None:
        self._blank, self._length, self._unit = blank, round(seconds * MICROSECONDS), unit
        self._open: dict[int, _OpenWindow] = {}
        self._newest_closed = -math.inf
        self._held = self._sketches = 0
        self._clock_offset = -math.inf  # the input's time, less time.monotonic()
        self.untimed = self.late = 0

    def add(self, batch: Batch) -> None:
        if not len(batch.keys):
            return
        times = np.full(len(batch.keys), np.nan) if batch.times is None else batch.times
        is_timed = (times >= 0) & (times < LAST_SECOND)
        timed = np.flatnonzero(is_timed)
        self.untimed += 0 if len(timed) == len(times) else _records(batch[~is_timed])
        if not len(timed):
            return
        self._clock_offset = times[timed[-1]] - time.monotonic()
        numbers = np.rint(times[timed] * MICROSECONDS).astype(np.int64) // self._length
        bytes_per_event = _nbytes(batch) / len(times)
        if len(timed) == len(times) and numbers.min() == numbers.max():
            self._hold(int(numbers[0]), batch, bytes_per_event)
            return
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            self._hold(int(numbers[rows[0]]), batch[timed[rows]], bytes_per_event)

    def _hold(self, number: int, piece: Batch, bytes_per_event: float) -> None:
        if number not in self._open:
            self._open[number] = _OpenWindow(late=number <= self._newest_closed)
        window = self._open[number]
        window.touched = time.monotonic()
        self.late += _records(piece) if window.late else 0
        cost = PIECE_OVERHEAD + int(bytes_per_event * len(piece.keys))
        window.pieces.append(piece)
        window.held += cost
        self._held += cost
        if window.sketch is not None or window.held > HELD_BYTES_PER_WINDOW:
            self._move_into_sketch(window)

    def _move_into_sketch(self, window: _OpenWindow) -> None:
        if window.sketch is None:
            window.sketch = self._blank.empty_like()
            window.sketch.meta[UNIT + self._unit] = 1
            self._sketches += 1
        for piece in window.pieces:
            add_batch(window.sketch, piece)
        self._held -= window.held
        window.pieces, window.held = [], 0

    def due(self, live: bool = False, everything: bool = False) -> Iterator[tuple[Window, Any]]:
        now = time.monotonic()
        for number in sorted(self._open):
            window = self._open[number]
            start, end = number * self._length / MICROSECONDS, (number + 1) * self._length / MICROSECONDS
            crowded = self._held > HELD_BYTES or self._sketches > OPEN_SKETCHES
            over = live and now - window.touched > QUIET_SECONDS and now + self._clock_offset >= end
            if not (everything or crowded or over):
                return
            self._move_into_sketch(window)
            del self._open[number]
            self._sketches -= 1
            self._newest_closed = max(self._newest_closed, number)
            yield Window(start, end, window.late), window.sketch


class WindowedCount:
    """One pass over the inputs, by window. `whole` gets their reports, and with `summed` their events."""

    def __init__(self, whole: Any, inputs: Sequence[Input], seconds: float, summed: bool) -> None:
        self._whole, self._summed = whole, summed
        self._complaints: list[str | None] = [item.pass_over(whole) for item in inputs if item.is_empty]
        self._inputs = [item for item in inputs if not item.is_empty]
        units = {item.unit for item in self._inputs}
        self.windows = RecordWindows(whole, seconds, units.pop() if len(units) == 1 else "count")
        self._period = inputs[0].options.period
        self.live = any(item.live for item in self._inputs)
        self._reports: dict[Input, Report] = {}  # of the inputs that are being read

    def due(self, everything: bool = False) -> Iterator[tuple[Window, Any]]:
        """A caveat has no time, so each window gets all those that have been found so far."""
        for window, sketch in self.windows.due(self.live, everything):
            sketch.span = self._period.clipped((window.start, window.end))
            note_caveats(sketch, entries_under(CAVEAT, self._whole.meta))
            for report in self._reports.values():
                note_caveats(sketch, report.caveats)
            yield window, sketch

    def read(self, warn: Warn, after_batch: Callable[[Input], bool]) -> Iterator[tuple[Window, Any]]:
        """Yield windows as they fall due, until `after_batch` says True. The last ones are left for `due`."""
        unfinished = list(self._inputs)
        for item, batch in _in_time_order(self._inputs):
            if batch is None:
                unfinished.remove(item)
                self._reports.pop(item, None)
                self._complaints.append(item.finish(self._whole, warn))
                continue
            self._reports[item] = item.reader().report
            item.pass_on_warnings(warn)
            self.windows.add(batch)
            if self._summed:
                add_batch(self._whole, batch)
            yield from self.due()
            if after_batch(item):
                break
        self._complaints += [item.finish(self._whole, warn) for item in unfinished]
        self._reports.clear()
        settle_complaints(self._complaints, warn)


def _nbytes(batch: Batch) -> int:
    keys = [batch.keys] if isinstance(batch.keys, np.ndarray) else vars(batch.keys).values()
    return sum(
        array.nbytes
        for array in (*keys, batch.counts, batch.bytes, batch.times, batch.sent)
        if array is not None
    )


def _in_time_order(inputs: Sequence[Input]) -> Iterator[tuple[Input, Batch | None]]:
    """Batches of all inputs, always from the one that lags; None marks an input's end.

    Only inputs that overlap in time are open together, so a folder of rotated logs costs no more than one.
    """
    queue = [(_first_time(item) if len(inputs) > 1 else 0.0, index) for index, item in enumerate(inputs)]
    heapq.heapify(queue)
    streams = [item.batches() for item in inputs]  # each opens its file when first asked
    while queue:
        reached, index = heapq.heappop(queue)
        item = inputs[index]
        batch = next(streams[index], None)
        yield item, batch
        if batch is not None:
            heapq.heappush(queue, (_median_time(batch, reached), index))


def _median_time(batch: Batch, otherwise: float) -> float:
    if batch.times is None:
        return otherwise
    some = batch.times[:: max(1, len(batch.times) // 64)]
    some = some[np.isfinite(some)]
    return float(np.median(some)) if len(some) else otherwise


def _first_time(item: Input) -> float:
    if item.starts_at is not None:  # reading ahead would disturb what is known of the exporters
        return item.starts_at
    if not item.rewind():
        return 0.0
    try:
        for batch in item.batches():
            if batch.times is not None and np.isfinite(batch.times).any():
                return float(np.nanmin(batch.times))
    finally:
        item.rewind()
    return 0.0


def _records(batch: Batch) -> int:
    """Where both ends are counted, a record has two keys."""
    return len(batch.keys) if batch.sent is None else int(np.count_nonzero(batch.sent))
