"""Solves for the counts of candidate keys by the cheapest method that verifies, or else estimates them."""

from typing import Any, Literal, NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.parallel import ordered_map
from sketchcs.decoder.peel import peel_all
from sketchcs.decoder.system import Columns, has_fingerprint, subtract, verifies
from sketchcs.linear.counters import Counters

_CHUNK = 2**16
_ABSURD = 10  # estimates are distrusted if they add up to more than this many times the total
_PEELS_UP_TO = 1.0  # with more columns per row than this, peeling solves only the ends of the stripe

# "peel" only peels, "exact" adds EM-BP until it stalls, and "estimate" runs EM-BP to the end for intervals.
Effort = Literal["peel", "exact", "estimate"]


class Solution(NamedTuple):
    """Counts and bounds, each (candidates, measures), for the candidates at positions `which`."""

    which: Array
    counts: Array
    low: Array
    high: Array
    exact: bool


def solve(counters: Counters, words: Array, tags: Array, effort: Effort = "estimate") -> Solution:
    """Decode on the assumption that every key with a count is among the candidates."""
    likely = _screen(counters, words)
    if likely is not None:
        quick = solve(counters, words[likely], tags[likely], "peel")
        if quick.exact:
            return quick._replace(which=likely[quick.which])
    columns = Columns.along_stripe(counters.matrix, words)
    counts = np.zeros((len(words), len(counters.totals)), np.int64)
    unknown, explains_all = columns, False
    if len(words) <= max(_PEELS_UP_TO * counters.matrix.m, _CHUNK):
        places, explains_all = peel_all(columns, counters.values, counts)
        unknown = columns.only(places)
    system = _System(counters, columns, tags)
    bounds: dict[int, tuple[Array, Array] | None] = {}
    are_right = system.verifies_each(counts, explains_all)
    for measure, found in enumerate(counts.T):
        if are_right[measure]:
            continue
        # Bytes nearly always come with packets, so verified packet counts say where to look first.
        if effort != "peel" and measure and not bounds and system.solves_among(measure, found, counts[:, 0]):
            continue
        beliefs = None if effort == "peel" else system.propagate(measure, found, unknown, effort)
        if effort != "peel" and (system.verifies(measure, found) or system.peels_near_miss(measure, found)):
            continue
        if effort != "estimate":
            return Solution(columns.order, counts, counts, counts, exact=False)
        bounds[measure] = beliefs
    if not bounds:
        if not counts[:, 0].all():
            active = np.flatnonzero(counts[:, 0] | counts[:, -1])
            columns.order, counts = columns.order[active], counts[active]
        return Solution(columns.order, counts, counts, counts, exact=True)
    from sketchcs.decoder.intervals import interval

    low, high, at = counts.copy(), counts.copy(), unknown.places(0, len(unknown))
    for measure, beliefs in bounds.items():
        if beliefs is not None:
            low[at, measure], high[at, measure] = interval(counts[at, measure], *beliefs, counters.signed)
    if not counters.signed:
        counts, low, high = (np.maximum(part, 0, out=part) for part in (counts, low, high))
        # With few rows, very many keys can each seem to have a count. If so, keep only the sure ones.
        is_absurd = counts.sum(axis=0, dtype=float) > _ABSURD * np.array(counters.totals, float)
        counts[(low == 0) & is_absurd] = 0
    return Solution(columns.order, counts, low, high, exact=False)


class _System(NamedTuple):
    """The equations for one set of candidates. Methods take one measure's counts, and may change them."""

    counters: Counters
    columns: Columns
    tags: Array

    def verifies(self, measure: int, counts: Array) -> bool:
        return verifies(self.counters, measure, self.columns, self.tags, counts)

    def verifies_each(self, counts: Array, explains_all: bool) -> list[bool]:
        """Verify a column of `counts` for each measure. Peeling may have shown that they re-encode to y."""
        test = has_fingerprint if explains_all else verifies
        each: Any = map if counts.shape[1] == 1 or len(counts) < _CHUNK else ordered_map
        (counters, columns, tags), measures = self, range(counts.shape[1])
        return list(each(lambda at: test(counters, at, columns, tags, counts[:, at]), measures))

    def residual(self, measure: int, counts: Array) -> Array:
        residual = self.counters.values[:, measure]
        if counts.any():
            residual = residual.copy()
            subtract(self.counters.matrix, self.columns.words, counts, residual, self.columns.order)
        return residual

    def propagate(
        self, measure: int, counts: Array, unknown: Columns, effort: Effort
    ) -> tuple[Array, Array] | None:
        """EM-BP on the unknown columns. For estimates, returns the offset and noise of each."""
        from sketchcs.decoder import propagate

        if not len(unknown):
            return None
        method = propagate.estimate if effort == "estimate" else propagate.solve_exactly
        beliefs = method(unknown, self.residual(measure, counts), self.counters.signed, counts)
        return None if beliefs is None else (beliefs.offset, beliefs.noise)

    def solves_among(self, measure: int, counts: Array, support: Array) -> bool:
        """Try to solve a measure using only the columns where `support` is not zero."""
        if support.all():
            return False
        guess = np.zeros(len(counts), np.int64)
        active = self.columns.only(np.flatnonzero(support))
        unknown = peel_all(active, self.counters.values[:, [measure]], guess[:, None]).unknown
        self.propagate(measure, guess, self.columns.only(unknown), "exact")
        return self._accepts(measure, guess, counts)

    def peels_near_miss(self, measure: int, counts: Array) -> bool:
        """If few rows are left unexplained, peel again among the columns that meet them."""
        residual = self.residual(measure, counts)
        off, columns = residual != 0, self.columns
        if 2 * np.count_nonzero(off) > len(off) or not len(columns):
            return False
        unexplained_rows = [
            off[columns.part(start, start + _CHUNK)[0]].sum(axis=0, dtype=np.int16)
            for start in range(0, len(columns), _CHUNK)
        ]
        suspects = np.flatnonzero(2 * np.concatenate(unexplained_rows) >= columns.matrix.degree)
        if len(suspects) > len(off):
            return False
        corrections = np.zeros((len(counts), 1), np.int64)
        peel_all(columns.only(suspects), residual[:, None], corrections)
        return self._accepts(measure, counts + corrections[:, 0], counts)

    def _accepts(self, measure: int, guess: Array, counts: Array) -> bool:
        if is_right := self.verifies(measure, guess):
            counts[:] = guess
        return is_right


def _screen(counters: Counters, words: Array) -> Array | None:
    """Guess which candidates have a count: those with mostly non-zero rows. None if too few rows are zero."""
    matrix, values = counters.matrix, counters.values
    if 2 * len(words) <= matrix.m:
        return None
    sample = values[:: matrix.m // _CHUNK + 1]
    if 3 * np.count_nonzero(sample.any(axis=1)) > len(sample):
        return None
    busy = (values[:, 0] | values[:, -1]) != 0
    likely = []
    for start in range(0, len(words), _CHUNK):
        rows, _ = matrix.columns(words[start : start + _CHUNK])
        likely.append(start + np.flatnonzero(busy[rows].sum(axis=0, dtype=np.int32) > len(rows) // 2))
    kept = np.concatenate(likely)
    return kept if len(kept) < min(len(words), matrix.m) else None
