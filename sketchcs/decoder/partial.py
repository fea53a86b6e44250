"""Estimates for some keys when others, whose names are lost, have added to the counters too."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.decoder.intervals import SIGMAS, interval
from sketchcs.decoder.propagate import propagate
from sketchcs.decoder.solve import Solution
from sketchcs.decoder.system import System
from sketchcs.linear.counters import Counters

_CLEARLY_SEEN = 6.0  # sigmas: one nameless key of middling size can fake four or five


class Tallies(NamedTuple):
    """What is already known of each candidate. The counters supply the rest."""

    counted: Array  # (candidates, measures): part of the count
    whole: Array  # whether that part is all of it

    @classmethod
    def blank(cls, candidates: int, measures: int) -> "Tallies":
        return cls(np.zeros((candidates, measures), np.int64), np.zeros(candidates, bool))


class Leftover:
    """What the candidates leave unexplained, from which any other key can be estimated."""

    def __init__(self, counters: Counters, residual: Array, load: Array) -> None:
        self._matrix, self._signed, self._residual, self._load = (
            counters.matrix,
            counters.signed,
            residual,
            load,
        )
        self._variance = np.sum(residual.astype(np.float64) ** 2, axis=0) / load.sum()

    def estimate(self, word: Array) -> tuple[Array, Array, Array]:
        """Count, low and high for each measure. A count that is lost in the noise is given as 0."""
        rows, entries = (part[:, 0] for part in self._matrix.columns(word))
        gain = entries / (self._load[rows] + 1e-300)
        precision = gain @ entries + 1e-30
        seen, noise = gain @ self._residual[rows] / precision, self._variance / precision
        clear = (np.abs(seen) if self._signed else seen) > SIGMAS * np.sqrt(noise)
        counts = np.rint(seen * clear).clip(-(2.0**62), 2.0**62).astype(np.int64)
        return counts, *interval(counts, seen - counts, noise, self._signed)


def solve_partial(
    counters: Counters, words: Array, tags: Array, tallies: Tallies
) -> tuple[Solution, Leftover]:
    """EM-BP on what the tallies missed, with the nameless keys as noise whose size is learned."""
    system = System(counters, words, tags, compact=False)
    counts, unknown = tallies.counted[system.order], ~tallies.whole[system.order]
    measures, load = range(counts.shape[1]), counters.matrix.row_moment(2)
    missed = [_missed(system, measure, counts, unknown, load) for measure in measures if unknown.any()]
    low, high = counts.copy(), counts.copy()
    for measure, amounts in enumerate(missed):
        for column, amount in zip((counts, low, high), amounts, strict=True):
            column[unknown, measure] += amount
    leftover = Leftover(
        counters, np.stack([system.residual(p, counts[:, p]) for p in measures], axis=1), load
    )
    if all(system.verifies(measure, counts[:, measure]) for measure in measures):
        return Solution(system.order, counts, counts, counts, exact=True), leftover
    return Solution(system.order, counts, low, high, exact=False), leftover


def _missed(system: System, measure: int, tallied: Array, unknown: Array, load: Array) -> tuple[Array, ...]:
    """What each unknown key's tally lacks: an estimate, and its bounds."""
    rows, entries = np.compress(unknown, system.rows, axis=1), np.compress(unknown, system.entries, axis=1)
    residual, signed = system.residual(measure, tallied[:, measure]), system.counters.signed
    missed, offset, noise = propagate(rows, entries, residual, system.stripe_rows, signed, load)
    if not signed:
        # A tally mostly misses one event, so the counters must clearly show more to be believed.
        events = tallied[unknown, 0]
        faint = (events > 0) & (missed + offset < _CLEARLY_SEEN * np.sqrt(noise))
        one_event = tallied[unknown, measure] // np.maximum(events, 1)
        kept = np.maximum(np.where(faint, np.minimum(missed, one_event), missed), 0)
        missed, offset = kept, offset + (missed - kept)
    return missed, *interval(missed, offset, noise, signed)
