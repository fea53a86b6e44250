"""Cutting timed records into windows of equal length, in bounded memory, though they come out of order."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchcs.adapters import Batch
from sketchcs.adapters.period import Period
from sketchcs.base.spans import LAST_SECOND, Slot
from sketchcs.counting.reading import Reading
from sketchcs.counting.window import Window, WindowCounter
from sketchcs.sketches.small_sketch import smaller_for

MICROSECONDS = 10**6
HELD_BYTES = 48 << 20  # so many bytes of records may wait for stragglers
HELD_BYTES_PER_WINDOW = 8 << 20  # a window that holds more moves its records into a sketch
PIECE_OVERHEAD = 1000
OPEN_SKETCHES = 3
QUIET_SECONDS = 1.0  # on a live input, a window that has ended closes once it has been quiet for so long


@dataclass
class _OpenWindow:
    late: bool
    pieces: list[Batch] = field(default_factory=list)
    held: int = 0
    counter: WindowCounter | None = None
    touched: float = 0.0


class TimeWindows:
    """A sink that gives up each window when it is due, oldest first.

    `whole` gets the readings, and with `summed` the records too. With `keeps_sketches`, each window's sketch
    is like its own. Otherwise it may be smaller.
    """

    def __init__(
        self,
        whole: WindowCounter,
        seconds: float,
        period: Period,
        summed: bool = False,
        keeps_sketches: bool = False,
    ) -> None:
        self._whole, self._period, self._summed, self._keeps_sketches = whole, period, summed, keeps_sketches
        self._length = round(seconds * MICROSECONDS)
        self._open: dict[int, _OpenWindow] = {}
        self._newest_closed = -math.inf
        self._held = self._sketches = 0
        self._clock_offset = -math.inf  # the input's time, less time.monotonic()
        self.untimed = self.late = 0

    def note(self, reading: Reading) -> None:
        self._whole.note(reading)

    def add(self, batch: Batch) -> None:
        if not len(batch.keys):
            return
        if self._summed:
            self._whole.add(batch)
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

    def due(self, reading: Reading, live: bool = False, everything: bool = False) -> Iterator[Window]:
        """Each window is given `reading`, with its own span."""
        now = time.monotonic()
        for number in sorted(self._open):
            window = self._open[number]
            span = number * self._length / MICROSECONDS, (number + 1) * self._length / MICROSECONDS
            is_crowded = self._held > HELD_BYTES or self._sketches > OPEN_SKETCHES
            is_over = live and now - window.touched > QUIET_SECONDS and now + self._clock_offset >= span[1]
            if not (everything or is_crowded or is_over):
                return
            del self._open[number]
            self._held -= window.held
            self._sketches -= window.counter is not None
            self._newest_closed = max(self._newest_closed, number)
            slot, own = Slot(*span, window.late), reading + Reading(span=self._period.clipped(span))
            yield window.counter.window(slot, own) if window.counter else self._of(window.pieces, slot, own)

    def _of(self, pieces: list[Batch], slot: Slot, reading: Reading) -> Window:
        like, candidates = self._whole.sketch, self._whole.candidates

        def counted(sketch: Any) -> Window:
            counter = WindowCounter(sketch, candidates)
            for piece in pieces:
                counter.add(piece)
            return counter.window(slot, reading)

        small = None if self._keeps_sketches else smaller_for(like, [piece.keys for piece in pieces])
        if small is None or candidates is not None:
            return counted(like.empty_like())
        return replace(counted(small), stands_for=like, in_full=lambda: counted(like.empty_like()))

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
        if window.counter or window.held > HELD_BYTES_PER_WINDOW:
            self._move_into_sketch(window)

    def _move_into_sketch(self, window: _OpenWindow) -> None:
        if window.counter is None:
            window.counter = WindowCounter(self._whole.sketch.empty_like(), self._whole.candidates)
            self._sketches += 1
        for piece in window.pieces:
            window.counter.add(piece)
        self._held -= window.held
        window.pieces, window.held = [], 0


def _nbytes(batch: Batch) -> int:
    keys = [batch.keys] if isinstance(batch.keys, np.ndarray) else vars(batch.keys).values()
    arrays = *keys, batch.counts, batch.bytes, batch.times, batch.sent
    return sum(array.nbytes for array in arrays if array is not None)


def _records(batch: Batch) -> int:
    """Where both ends are counted, a record has two keys."""
    return len(batch.keys) if batch.sent is None else int(np.count_nonzero(batch.sent))
