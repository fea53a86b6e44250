"""The totals of the traffic over time, in a bounded number of bins."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchcs.adapters import Batch
from sketchcs.base.arrays import Array
from sketchcs.base.spans import DAY, LAST_SECOND, Span, covering, timestamp
from sketchcs.counting.answer import Facts
from sketchcs.counting.reading import Reading
from sketchcs.counting.window import Piece, SentPart
from sketchcs.sketches.annotated import total_bounds
from sketchcs.sketches.unattributed import Unattributed

MOST_BINS = 360
_BINS_KEPT = 4096  # while reading, so that a few stray times do not coarsen the rest
# Each length divides the next, so bins are merged exactly.
_LENGTHS = (1, 5, 10, 30, 60, 300, 600, 1800, 3600, 10800, 21600, *(DAY << n for n in range(24)))
_STRAY_SHARE, _STRAY_STRETCH = 0.001, 100


def duration_text(seconds: float) -> str:
    units = ((DAY, "d"), (3600, "h"), (60, "min"))
    size, name = next((unit for unit in units if seconds >= unit[0]), (1, "s"))
    return f"{float(f'{seconds / size:.3g}'):g} {name}"


@dataclass(frozen=True)
class Traffic:
    start: int
    bin_seconds: int
    counts: list[int]
    bytes: list[int] | None
    unplaced: int  # the count that is in no bin
    is_spread: bool  # some of it is known only by the spans of sketches
    is_estimate: bool

    def rates(self) -> dict[str, list[float]]:
        """Of each bin, by their names in JSON."""
        amounts = {"pps": self.counts, "bps": self.bytes and [8 * size for size in self.bytes]}
        return {name: [n / self.bin_seconds for n in some] for name, some in amounts.items() if some}

    def levels(self, name: str) -> dict[str, Any]:
        """The 95th percentile is the highest rate once the top 5% of the bins are dropped, as in billing."""
        rates = self.rates()[name]
        return {
            "peak": max(rates),
            "peak_time": timestamp(self.start + self.bin_seconds * rates.index(max(rates))),
            "p95": sorted(rates)[len(rates) - len(rates) // 20 - 1],
            "mean": sum(rates) / len(rates),
        }

    def notes(self) -> list[str]:
        notes = {
            "A saved sketch is spread evenly over its span.": self.is_spread,
            "Some bins are estimated from a sample.": self.is_estimate,
            f"A count of {self.unplaced:,} has no time, or one far from the rest.": self.unplaced,
        }
        return [note for note, applies in notes.items() if applies]

    def to_dict(self) -> dict[str, Any]:
        levels = {"pps": None, "bps": None} | {name: self.levels(name) for name in self.rates()}
        fields = {name.removeprefix("is_"): value for name, value in vars(self).items()}
        return fields | {"start": timestamp(self.start), **levels}


class Timeline:
    """A sink that keeps no keys. `ends` is 2 where each record is counted at both of its ends."""

    def __init__(self, ends: int) -> None:
        self.span: Span | None = None
        self._ends, self._length = ends, 1
        self._starts, self._amounts = np.zeros(0, np.int64), np.zeros((2, 0))  # of the bins that are in use
        self._untimed = np.zeros(2)  # of the present source
        self._shortest_span, self._has_times, self._is_estimate = math.inf, False, False

    def add(self, piece: Piece) -> None:
        if isinstance(piece, Batch):
            self._add_batch(piece)
        elif isinstance(piece, Unattributed):
            self._is_estimate |= piece.unnamed is None
            totals = piece.unnamed or piece.sum(np.arange(len(piece.sample.keys)))[:, 0]
            self._untimed[: len(totals)] += totals
        elif not isinstance(piece, SentPart):
            totals = tuple(total[0] for total in total_bounds(piece))
            self._untimed[: len(totals)] += totals

    def note(self, reading: Reading) -> None:
        """A source has ended. If it gave no times, as a saved sketch does not, its span stands for them."""
        self.span = covering(self.span, reading.span)
        if reading.span and not self._has_times:
            self._spread(reading.span, self._untimed)
        self._untimed, self._has_times = np.zeros(2), False

    def traffic(self, facts: Facts) -> Traffic | None:
        """None if nothing has a time, or if there is only the span of one sketch."""
        if not len(self._starts):
            return None
        kept, is_spread = self._without_strays(), self._shortest_span < math.inf
        starts, amounts = self._starts[kept], self._amounts[:, kept] / self._ends
        if is_spread and starts[-1] - starts[0] <= self._shortest_span:
            return None
        # A bin that is much shorter than every sketch would claim detail that is not known.
        least = max(self._length, 0.9 * self._shortest_span if is_spread else 0)
        length = next(n for n in _LENGTHS if n >= least and starts[-1] // n - starts[0] // n < MOST_BINS)
        bins = starts // length - starts[0] // length
        # Rounding the running sums keeps the total.
        sums = (np.rint(np.bincount(bins, each).cumsum()) for each in amounts)
        counts, sizes = (list(map(int, np.diff(each, prepend=0))) for each in sums)
        unplaced = 0 if self._is_estimate else max(facts.count - round(amounts[0].sum()), 0)
        start = int(starts[0]) // length * length
        return Traffic(
            start,
            length,
            counts,
            None if facts.bytes is None else sizes,
            unplaced,
            is_spread,
            self._is_estimate,
        )

    def _add_batch(self, batch: Batch) -> None:
        times = batch.times
        if times is None or not len(times):
            count = len(batch.keys) if batch.counts is None else batch.counts.sum(dtype=float)
            self._untimed += count, 0 if batch.bytes is None else batch.bytes.sum(dtype=float)
            return
        if not (times.min() >= 0 and times.max() < LAST_SECOND):
            is_timed = (times >= 0) & (times < LAST_SECOND)
            self._add_batch(batch[is_timed])
            return
        self._has_times = True
        seconds = times.astype(np.int64)
        # Records mostly come in order, so each run of one second is summed first.
        firsts = np.append(0, np.flatnonzero(seconds[1:] != seconds[:-1]) + 1)
        amounts = np.zeros((2, len(firsts)))
        amounts[0] = np.diff(firsts, append=len(seconds))
        for row, values in enumerate((batch.counts, batch.bytes)):
            if values is not None:
                amounts[row] = np.add.reduceat(values, firsts, dtype=float)
        self._merge(seconds[firsts], amounts)

    def _spread(self, span: Span, totals: Array) -> None:
        first, last = span[0], max(span[1], span[0] + 0.001)
        self._shortest_span = min(self._shortest_span, last - first)
        length = next(n for n in _LENGTHS if n >= self._length and last - first < n * _BINS_KEPT)
        self._length, starts = length, np.arange(int(first // length), math.ceil(last / length)) * length
        shares = np.diff(np.append(starts, last).clip(first, last)) / (last - first)
        self._merge(starts, np.outer(totals, shares))

    def _merge(self, seconds: Array, amounts: Array) -> None:
        seconds, amounts = np.append(self._starts, seconds), np.hstack([self._amounts, amounts])
        for length in _LENGTHS[_LENGTHS.index(self._length) :]:
            self._starts, bins = np.unique(seconds // length * length, return_inverse=True)
            if len(self._starts) <= _BINS_KEPT:
                break
        self._length, self._amounts = length, np.array([np.bincount(bins, each) for each in amounts])

    def _without_strays(self) -> slice:
        """Leave out a few records with a wrong clock, which would squeeze all the others into one bin."""
        sums, starts = np.abs(self._amounts[0]).cumsum(), self._starts
        first, last = np.searchsorted(sums, [_STRAY_SHARE * sums[-1], (1 - _STRAY_SHARE) * sums[-1]])
        reach = max(_STRAY_STRETCH * (starts[last] - starts[first]), DAY)
        return slice(*np.searchsorted(starts, [starts[first] - reach, starts[last] + reach]))
