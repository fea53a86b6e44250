"""Finds keys from the counters alone: scan the universe, fit the survivors, subtract them, and repeat."""

import math
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.observer import observer
from sketchcs.base.parallel import ordered_map
from sketchcs.decoder.density import Density
from sketchcs.decoder.fit import fit_all
from sketchcs.decoder.pursuit import Price, is_no_lookalike, pursue, rough_scores, row_cap, scores_apart
from sketchcs.decoder.scan import Universe, loosest_filter, scan
from sketchcs.decoder.system import subtract
from sketchcs.decoder.unlisted import loudest_unlisted
from sketchcs.linear.matrix import HashedMatrix

_SURVIVORS_PER_ROW, _LEAST_SURVIVORS, _MOST_SURVIVORS = 24, 2**19, 2**25
_SHORTLIST_PER_ROW, _LEAST_SHORTLIST = 1, 2**12
_CHUNK = 2**15
_BELIEVED = 5.0  # log odds
_LARGEST_SHARE, _CROWDED_SHARE, _LATER_SHARE = 0.25, 0.25, 0.04
_DOUBT_IF_QUIET = 0.01
_SPARSE = 0.15  # with a larger share of zero rows, the search may still find every key
_MOST_PASSES, _MOST_IDLE_PASSES = 16, 2
_MOST_SHORTLISTS, _MOST_SWEEPS, _PATIENCE = 20, 60, 2


class Found(NamedTuple):
    """Keys by their number in the universe."""

    keys: Array
    counts: Array
    believed: Array  # which are too good a fit to be chance
    survivors: Array  # the keys that passed a scan, which include any with the same column as a found key
    unexplained: int  # rows that are not zero with the found keys subtracted


def search(matrix: HashedMatrix, universe: Universe, y: Array, signed: bool) -> Found:
    """Find the keys that stand out in y. If there are few keys, that is all of them."""
    return _Search(matrix, universe, y, signed).run()


class _Search:
    def __init__(self, matrix: HashedMatrix, universe: Universe, y: Array, signed: bool) -> None:
        self._matrix, self._universe, self._positive = matrix, universe, not signed
        self._residual = y.copy()
        self._keys, self._counts = np.empty(0, np.uint32), np.empty(0, np.int64)
        self._random = np.random.default_rng(0)
        self._first_density = Density.of(y)
        self._learn()

    def run(self) -> Found:
        matrix, believed, survivors, idle = self._matrix, np.empty(0, bool), [self._keys], 0
        wanted = min(max(_SURVIVORS_PER_ROW * matrix.m, _LEAST_SURVIVORS), _MOST_SURVIVORS)
        for done in range(_MOST_PASSES):
            if not self._residual.any() or idle == _MOST_IDLE_PASSES:
                break
            share = min(wanted / self._universe.size, _LARGEST_SHARE)
            if self._density.zero_share < _SPARSE:
                # In a crowded sketch only heavy keys are found. Scan again only if one is still hidden.
                if done and (idle or not self._hides_a_heavy_key(believed)):
                    break
                share *= _CROWDED_SHARE * (max(_LATER_SHARE, _LEAST_SURVIVORS / wanted) if done else 1)
            # Add the doubtful keys back before scanning, since a false key can hide a true key's rows.
            rows_to_scan = self._residual.copy()
            subtract(matrix, self._universe.words_of(self._keys), -self._counts * ~believed, rows_to_scan)
            first_entry = matrix.degree - 1 - done % 4
            chosen = loosest_filter(matrix, rows_to_scan, first_entry, share, self._positive)
            survivors.append(scan(matrix, self._universe, chosen, f"searching, pass {done + 1}"))
            believed_before, unexplained_before = np.count_nonzero(believed), self._unexplained
            believed = self._fit(survivors[-1])
            found_more = np.count_nonzero(believed) > 1.02 * believed_before
            idle = 0 if found_more or self._unexplained < 0.9 * unexplained_before else idle + 1
        if self._unexplained:
            believed = self._confirmed(believed)
        return Found(self._keys, self._counts, believed, np.concatenate(survivors), self._unexplained)

    def _confirmed(self, believed: Array) -> Array:
        """Keep the keys that fit with only confirmed keys subtracted. False keys can support each other."""
        words, rows = self._universe.words_of(self._keys), self._residual.copy()
        subtract(self._matrix, words, -self._counts, rows)
        confirmed = np.zeros(len(words), bool)
        while len(waiting := np.flatnonzero(believed & ~confirmed)):
            density = Density.of(rows, np.count_nonzero(confirmed))
            columns = self._columns(self._keys[waiting])
            scores = scores_apart(density, columns, rows, self._counts[waiting], self._price_at(density))
            if not len(passed := waiting[scores > _BELIEVED]):
                break
            confirmed[passed] = True
            subtract(self._matrix, words[passed], self._counts[passed], rows)
        return confirmed

    def _hides_a_heavy_key(self, believed: Array) -> bool:
        sizes = np.abs(self._counts[believed])
        # The factor 2 allows for the rough estimate of a key that is as heavy as the found ones.
        return 2 * loudest_unlisted(self._matrix, self._residual) > np.quantile(sizes, 0.9)

    def _learn(self) -> None:
        self._unexplained = int(np.count_nonzero(self._residual))
        self._density = Density.of(self._residual, len(self._keys))
        self._price = self._price_at(self._density)

    def _price_at(self, density: Density) -> Price:
        # Noise makes many neighbouring counts fit about equally, and their chances add up.
        alike = max(1 / (math.hypot(*self._matrix.stripe.weights) * density.zero_share), 1)
        nats = math.log(self._universe.size / ((1 + self._positive) * self._matrix.m * alike))
        return Price(nats, self._matrix.largest_entry, self._first_density, self._positive)

    def _columns(self, keys: Array) -> tuple[Array, Array]:
        return self._matrix.columns(self._universe.words_of(keys))

    def _fit(self, survivors: Array) -> Array:
        """Give counts to the best survivors, and return which of the found keys are now believed."""
        for _ in range(_MOST_SHORTLISTS):
            before = len(self._keys)
            self._settle(self._shortlist(survivors))
            is_nearly_done = self._density.zero_share < _SPARSE or self._density.zero_share > 0.97
            if is_nearly_done or len(self._keys) <= 1.1 * before:
                break
        columns, keeping = self._columns(self._keys), np.full(len(self._keys), -np.inf)
        scores = pursue(self._density, columns, self._residual, self._counts, self._price, keeping)
        fits = fit_all(self._density, columns, self._residual, row_cap(self._matrix), self._counts)
        # A false key leaves the true key's other rows large. If no row is large, false keys are unlikely.
        doubt = 1 if loudest_unlisted(self._matrix, self._residual) else _DOUBT_IF_QUIET
        return (scores > _BELIEVED) & is_no_lookalike(fits, self._matrix, int(doubt * self._universe.size))

    def _shortlist(self, survivors: Array) -> Array:
        """The likeliest survivors, best first."""

        def scores_of(start: int) -> Array:
            keys = survivors[start : start + _CHUNK]
            scores = np.empty(len(keys), np.float32)
            rough_scores(self._density, self._columns(keys), self._residual, self._price, scores)
            return scores

        parts = [np.empty(0, np.float32)]
        for part in ordered_map(scores_of, range(0, len(survivors), _CHUNK)):
            observer().progress("fitting the survivors", len(parts) * _CHUNK, len(survivors))
            parts.append(part)
        scores = np.concatenate(parts)
        most = max(_SHORTLIST_PER_ROW * self._matrix.m, _LEAST_SHORTLIST)
        best = np.argpartition(-scores, most)[:most] if most < len(scores) else np.arange(len(scores))
        shortlist = survivors[best[np.argsort(-scores[best], kind="stable")]]
        return shortlist[~np.isin(shortlist, self._keys)]

    def _settle(self, shortlist: Array) -> None:
        """Sweep the found keys and the shortlist until few change."""
        keys = np.concatenate([self._keys, shortlist])
        counts = np.concatenate([self._counts, np.zeros(len(shortlist), np.int64)])
        columns = self._columns(keys)
        fewest, stalled = self._matrix.m, 0
        for sweep in range(_MOST_SWEEPS):
            # While an exact answer is possible, keep keys at random by their odds to escape wrong choices.
            is_moving = 0 < sweep < _MOST_SWEEPS - 1 and stalled < _PATIENCE
            is_drawn = is_moving and self._density.zero_share > _SPARSE
            bars = self._random.logistic(size=len(keys)) if is_drawn else np.zeros(len(keys))
            pursue(self._density, columns, self._residual, counts, self._price, bars)
            self._keys, self._counts = keys[counts != 0], counts[counts != 0]
            self._learn()
            stalled = 0 if self._unexplained < 0.99 * fewest else stalled + 1
            fewest = min(fewest, self._unexplained)
            if not self._unexplained or stalled > _PATIENCE:
                break
