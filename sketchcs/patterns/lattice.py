"""Every pattern that one record matches, with the sums of the records that each matches.

Another record agrees with that seed to some depth in each field. A histogram of those depths, summed from the
deepest, gives the sums for all patterns at once. So the best of them is found without a greedy search.
"""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.patterns.dimensions import Dimension
from sketchcs.patterns.population import Match

_MOST_PATTERNS = 2**15  # through one seed; beyond that, every other length of a prefix is left out


class Patterns(NamedTuple):
    """Each array has an axis for each field. Place 0 on an axis leaves that field free."""

    sums: list[Array]  # for each of the weights
    bits: Array  # how narrow each pattern is
    fixes: dict[str, Array]  # by field: the bits that it adds


class Lattice:
    """Over a sample of the records. The first of its `weights` is that of the traffic to be explained."""

    def __init__(self, dimensions: list[Dimension], records: Array, weights: list[Array]) -> None:
        self._dimensions, self._records, self._weights = dimensions, records, weights
        self._ranked = [dimension.ranked(records) for dimension in dimensions]
        self._of_values = [np.bincount(ranks, weights[0]) for ranks, _ in self._ranked]

    def seeds(self, per_weight: float, fewest: int, most: int) -> list[int]:
        """Places spread evenly through the sorted traffic, so that no large pattern is missed."""
        order = np.lexsort(sorted((ranks for ranks, _ in self._ranked), key=lambda ranks: -ranks.max()))
        reached = np.cumsum(self._weights[0][order])
        count = int(np.clip(per_weight * reached[-1], fewest, most))
        marks = (np.arange(count) + 0.5) * reached[-1] / count
        return np.unique(order[np.searchsorted(reached, marks)]).tolist()

    def move(self, taken: Array) -> None:
        """These places now have only their last weight, to which their first is added."""
        self._weights[-1] += self._weights[0] * taken
        for weights in self._weights[:-1]:
            weights[taken] = 0
        self._of_values = [np.bincount(ranks, self._weights[0]) for ranks, _ in self._ranked]

    def best(self, seed: int, least: float, score: Callable[[Patterns], Array]) -> tuple[float, Match]:
        """The pattern of highest score among those that the seed, a place in the sample, matches."""
        record = int(self._records[seed])
        agreements = [self._agreement(at, seed) for at in range(len(self._dimensions))]
        depths = [_useful_depths(*each, least) for each in zip(agreements, self._of_values, strict=True)]
        while prod(map(len, depths)) > _MOST_PATTERNS:
            longest = max(range(len(depths)), key=lambda at: len(depths[at]))
            depths[longest] = np.append(0, depths[longest][:1:-2][::-1])
        bits = np.ix_(*(each.bits(record, some) for each, some in zip(self._dimensions, depths, strict=True)))
        fixes = {each.name: some for each, some in zip(self._dimensions, bits, strict=True)}
        scores = score(Patterns(list(self._sums(agreements, depths)), np.asarray(sum(bits)), fixes))
        place = np.unravel_index(scores.argmax(), scores.shape)
        chosen = zip(self._dimensions, depths, place, strict=True)
        return scores[place], {each.name: each.term(record, int(some[at])) for each, some, at in chosen if at}

    def _agreement(self, at: int, seed: int) -> Array:
        """How deep each value of one field agrees with the seed's."""
        ranks, common = self._ranked[at]
        rank, full = ranks[seed], self._dimensions[at].full_depth(int(self._records[seed]))
        below, above = np.minimum.accumulate(common[:rank][::-1])[::-1], np.minimum.accumulate(common[rank:])
        return np.minimum(np.concatenate([below, [full], above]), full)

    def _sums(self, agreements: list[Array], depths: list[Array]) -> Array:
        cells, shape = np.zeros(len(self._records), np.intp), list(map(len, depths))
        for agreement, useful, (ranks, _) in zip(agreements, depths, self._ranked, strict=True):
            if len(useful) > 1:
                levels = np.searchsorted(useful, np.arange(agreement.max() + 1), side="right") - 1
                cells *= len(useful)
                cells += levels[agreement][ranks]
        sums = np.stack([np.bincount(cells, each, prod(shape)).reshape(shape) for each in self._weights])
        for axis in range(1, sums.ndim):
            sums = np.flip(np.flip(sums, axis).cumsum(axis), axis)
        return sums


def _useful_depths(agreement: Array, weights: Array, least: float) -> Array:
    """Depth 0, and each other at which some value stops agreeing and enough traffic still agrees."""
    reached = np.bincount(agreement, weights)[::-1].cumsum()[::-1]
    is_useful = (np.bincount(agreement) > 0) & (reached >= least)
    is_useful[0] = True
    return np.flatnonzero(is_useful)
