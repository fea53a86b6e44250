"""Estimates the counts of named keys when other keys, whose names are lost, are in the counters too.

The unnamed keys act as noise, which is often very large in a few rows. So a tally is corrected only if the
key's rows agree beyond chance. Intervals come from decoys: random absent keys, whose fits are pure error.
"""

import math
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.decoder.density import Density
from sketchcs.decoder.fit import fit_all
from sketchcs.decoder.intervals import SIGMAS, bounds, interval
from sketchcs.decoder.pursuit import Price, is_no_lookalike, pursue, row_cap
from sketchcs.decoder.solve import Solution
from sketchcs.decoder.system import Columns, subtract, verifies
from sketchcs.decoder.unlisted import loudest_unlisted
from sketchcs.linear.counters import Counters
from sketchcs.linear.matrix import Matrix

_DECOYS = 2**13
_CLEAR = 6.5  # nats: 100 to 1 against chance, for each of the seven counts that a fit tries
_MOST_ROUNDS = 12
# A corrected count was selected for being large, so it gets the wider interval.
_COVERAGE, _COVERAGE_IF_CORRECTED = 0.98, 0.997
_LARGEST_NORMAL = 3.9  # the expected largest error among the decoys, in sigmas, if errors are Gaussian


class Tallies(NamedTuple):
    """What is already known of each candidate. The counters supply the rest."""

    counted: Array  # (candidates, measures): part of the count
    whole: Array  # whether that part is all of it
    found: Array  # (candidates, measures): what a search added

    @classmethod
    def blank(cls, candidates: int, measures: int) -> "Tallies":
        counted, found = np.zeros((2, candidates, measures), np.int64)
        return cls(counted, np.zeros(candidates, bool), found)


class Residual:
    """What the listed keys leave unexplained in one measure, from which any key can be estimated."""

    def __init__(self, matrix: Matrix, rows: Array, fitted: int | np.integer, signed: bool) -> None:
        self.matrix, self.rows, self.signed = matrix, rows, signed
        self.density = Density.of(rows, fitted)
        self.errors = np.abs(fit_all(self.density, _decoys(matrix), rows, 0.0).counts.astype(np.float64))
        self.reach = float(np.quantile(self.errors, _COVERAGE, method="higher"))

    def estimate(self, words: Array) -> Array:
        """Return the count, low and high of each word. A count that is lost in the noise is given as 0."""
        fits = fit_all(self.density, self.matrix.columns(words), self.rows, row_cap(self.matrix))
        clear = (np.minimum(fits.gains, fits.capped_gains) > _CLEAR) & (self.signed or fits.counts > 0)
        count = fits.counts * clear
        low, high = bounds(count, (fits.counts - count).astype(np.float64), self.reach, self.signed)
        return np.stack([count, low, high], axis=1)

    def loudest_key(self) -> int:
        return loudest_unlisted(self.matrix, self.rows)


def solve_partial(
    counters: Counters, words: Array, tags: Array, tallies: Tallies, jointly: bool = False
) -> tuple[Solution, list[Residual]]:
    """Correct the tallies from the counters, and give them bounds.

    `jointly` also tries EM-BP, which does better if the candidates are nearly all the keys.
    """
    columns = Columns.along_stripe(counters.matrix, words)
    order = columns.order
    counts, unknown = tallies.counted[order], np.flatnonzero(~tallies.whole[order])
    events = counts[unknown, 0]
    low, high, residuals, exact = counts.copy(), counts.copy(), [], True
    for measure, tallied in enumerate(counts.T):
        missed = _Missed(counters, measure, columns, tallied, unknown)
        missed.correct(tallies.found[order[unknown], measure])
        tallied[unknown] = missed.tallies + missed.corrections
        residuals.append(missed.residual())
        if verifies(counters, measure, columns, tags, tallied):
            low[:, measure] = high[:, measure] = tallied
            continue
        exact = False
        joint = missed.joint_estimates(residuals[-1]) if jointly else None
        estimates = joint or missed.estimates(residuals[-1], events)
        for column, amount in zip((counts, low, high), estimates, strict=True):
            column[unknown, measure] = missed.tallies + amount
    return Solution(order, counts, low, high, exact), residuals


def starting_residual(
    counters: Counters, measure: int, words: Array, tallied: Array, unknown: Array
) -> Array:
    """Return y less the tallies.

    In a difference, incomplete tallies may be mere noise. If the rows are smaller without the `unknown` keys'
    tallies, those are set to zero in `tallied`.
    """
    rows = counters.values[:, measure].copy()
    subtract(counters.matrix, words, tallied, rows)
    if counters.signed:
        without = rows.copy()
        subtract(counters.matrix, words[unknown], -tallied[unknown], without)
        if _loudness(without) < _loudness(rows):
            tallied[unknown] = 0
            return without
    return rows


class _Missed:
    """Finds the amounts that the incomplete tallies of the `unknown` keys have missed, in one measure."""

    def __init__(
        self, counters: Counters, measure: int, columns: Columns, tallied: Array, unknown: Array
    ) -> None:
        self._matrix, self._signed, self._unknown = counters.matrix, counters.signed, columns.only(unknown)
        self._rows = starting_residual(counters, measure, columns.words[columns.order], tallied, unknown)
        self._columns = self._unknown.part(0, len(unknown))
        self.tallies, self.corrections = tallied[unknown], np.zeros(len(unknown), np.int64)

    def correct(self, found: Array) -> None:
        """Correct the tallies that the rows clearly contradict. Repeat, as each correction lowers noise."""
        candidates, cap = max(len(found), 1), row_cap(self._matrix)
        self._set_corrections(np.flatnonzero(found), found[found != 0])
        for _ in range(_MOST_ROUNDS):
            density = Density.of(self._rows, np.count_nonzero(self.corrections))
            price = Price(math.log(candidates) + _CLEAR, 0, density, not self._signed)
            self._fits = fits = fit_all(density, self._columns, self._rows, cap, self.corrections)
            is_significant = (fits.gains > price.nats) & is_no_lookalike(fits, self._matrix, candidates)
            clear, before = (found != 0) | is_significant, self.corrections.copy()
            self._set_corrections(np.flatnonzero(~clear & (before != 0)), 0)
            chosen = np.flatnonzero(clear)[np.argsort(-fits.gains[clear], kind="stable")]
            amounts, bars = self.corrections[chosen], np.where(found[chosen] != 0, -np.inf, 0)
            pursue(density, self._columns_of(chosen), self._rows, amounts, price, bars)
            self.corrections[chosen] = amounts
            if np.count_nonzero(self.corrections != before) <= len(chosen) // 50:
                break

    def residual(self) -> Residual:
        return Residual(self._matrix, self._rows, np.count_nonzero(self.corrections), self._signed)

    def estimates(self, residual: Residual, events: Array) -> tuple[Array, Array, Array]:
        """Each key's missed amount, and its bounds. `events` are the tallied counts."""
        corrected, missed = self.corrections != 0, self.corrections.copy()
        seen = self._fits.counts.astype(np.float64)
        if not self._signed:
            # The table often admits a key at its second event, and so misses one event. That is too little to
            # see in one key's rows, so it is tested on the heavier half of the keys together.
            one_event = self.tallies // np.maximum(events, 1)
            heavier = ~corrected & (events > 1) & (events >= np.median(events) if len(events) else False)
            typical = np.clip(seen[heavier], -residual.reach - 1, residual.reach + 1)
            if 2 * typical.sum() > np.minimum(one_event[heavier], residual.reach + 1).sum():
                missed += np.where(~corrected & (events > 1), one_event, 0)
        wider = np.quantile(residual.errors, _COVERAGE_IF_CORRECTED, method="higher")
        offset = np.where(corrected, 0, seen - missed)
        return missed, *bounds(missed, offset, np.where(corrected, wider, residual.reach), self._signed)

    def joint_estimates(self, residual: Residual) -> tuple[Array, Array, Array] | None:
        """Like `estimates`, but by EM-BP with unnamed keys as Gaussian noise. None if it is less precise."""
        from sketchcs.decoder.propagate import estimate

        if not len(self._unknown) or not residual.reach:
            return None
        found = np.zeros(len(self._unknown.order), np.int64)
        places = self._unknown.places(0, len(self._unknown))
        rows = self._rows.copy()
        subtract(self._matrix, self._unknown.words[self._unknown.order[places]], -self.corrections, rows)
        beliefs = estimate(self._unknown, rows, self._signed, found, self._matrix.row_moment(2))
        if beliefs is None:
            return None
        decoy_rows, entries = _decoys(self._matrix)
        misses, variances = np.moveaxis(beliefs.row_sums[decoy_rows], 2, 0)
        precision = np.sum(entries**2.0 / np.maximum(variances, 0.05), axis=0) + 1e-300
        errors = np.abs(np.sum(entries * misses / np.maximum(variances, 0.05), axis=0)) / precision
        if errors.max() > residual.errors.max():
            return None
        sigmas = errors * np.sqrt(precision)
        stretch = max(1, sigmas.max() / _LARGEST_NORMAL, np.quantile(sigmas, _COVERAGE) / SIGMAS)
        missed = found[places] if self._signed else np.maximum(found[places], 0)
        offset = beliefs.offset + (found[places] - missed)
        return missed, *interval(missed, offset, beliefs.noise * stretch**2, self._signed)

    def _columns_of(self, keys: Array) -> tuple[Array, Array]:
        rows, entries = self._columns
        return np.take(rows, keys, axis=1), np.take(entries, keys, axis=1)

    def _set_corrections(self, keys: Array, amounts: Array | int) -> None:
        rows, entries = self._columns_of(keys)
        np.subtract.at(self._rows, rows, entries * (amounts - self.corrections[keys]))
        self.corrections[keys] = amounts


def _decoys(matrix: Matrix) -> tuple[Array, Array]:
    """Return the columns of random words. In an explicit matrix, some may belong to real keys."""
    words = np.random.PCG64(0).random_raw(_DECOYS)
    return matrix.columns(words if matrix.is_hashed else words % np.uint64(matrix.n))


def _loudness(rows: Array) -> float:
    return float(np.log1p(np.abs(rows.astype(np.float64))).sum())
