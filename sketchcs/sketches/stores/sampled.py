"""A fair sample of keys: every key whose hash is below a threshold, with its amounts.

Sketches with one seed sample the same keys, so samples add and subtract: the lower threshold holds for both.
This is coordinated sampling (Brewer, Early and Joyce, 1972), as in the theta and tuple sketches.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.kinds import Kind, Packed, picked

EVERY_KEY = 2**62  # the threshold that all draws are below
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Sampled(NamedTuple):
    keys: Packed
    draws: Array  # each key's hash; after regrouping, that of the finer key which it came from
    amounts: Array  # (keys, measures)
    threshold: int
    unsampled: tuple[int, ...]  # in each measure, the most that went in without a chance of being sampled

    @classmethod
    def of(cls, kind: Kind, keys: Packed, amounts: Array, threshold: int = EVERY_KEY) -> Sampled:
        at, draws = draw(kind, kind.identify(keys)[0], threshold)
        return cls(picked(keys, at), draws, amounts.take(at, axis=0), threshold, (0,) * amounts.shape[1])

    @property
    def chance(self) -> float:
        """That with which any one key is in the sample."""
        return self.threshold / EVERY_KEY

    def take(self, which: Array) -> Sampled:
        at = np.flatnonzero(which) if which.dtype == bool else which
        keys, amounts = picked(self.keys, at), self.amounts.take(at, axis=0)
        return self._replace(keys=keys, draws=self.draws[at], amounts=amounts)

    def below(self, threshold: int) -> Sampled:
        if threshold >= self.threshold:
            return self
        return self.take(self.draws < threshold)._replace(threshold=threshold)

    def within(self, costs: Array, budget: float) -> Sampled:
        """Lower the threshold just so far that the costs of the keys that remain fit the budget."""
        if costs.sum() <= budget:
            return self
        if costs.min() == costs.max():
            kept = int(budget // costs[0])
            return self.below(int(np.partition(self.draws, kept)[kept]))
        order = np.argsort(self.draws)
        kept = int(np.searchsorted(np.cumsum(costs[order]), budget, side="right"))
        return self.below(int(self.draws[order[min(kept, len(order) - 1)]]))

    def plus(self, kind: Kind, other: Sampled, sign: int = 1) -> Sampled:
        """The sample of self + sign * other, without the keys that cancel."""
        ours, theirs = self.below(other.threshold), other.below(self.threshold)
        return Sampled(
            kind.join([ours.keys, theirs.keys]),
            np.concatenate([ours.draws, theirs.draws]),
            np.concatenate([ours.amounts, sign * theirs.amounts]),
            ours.threshold,
            tuple(min(a + b, EVERY_KEY) for a, b in zip(self.unsampled, other.unsampled, strict=True)),
        ).summed(kind)

    def summed(self, kind: Kind) -> Sampled:
        """Add up the entries that have the same key and the same draw."""
        if not len(self.draws):
            return self
        identities = self.draws.view(np.uint64) + kind.identify(self.keys)[0] * _SPREAD
        order = np.argsort(identities)
        starts = np.flatnonzero(np.append(True, np.diff(identities[order]) != 0))
        sums = np.add.reduceat(self.amounts.take(order, axis=0), starts)
        is_live = sums[:, 0] | sums[:, -1] != 0
        return self.take(order[starts[is_live]])._replace(amounts=sums[is_live])


def draw(kind: Kind, words: Array, threshold: int) -> tuple[Array, Array]:
    """Where the words are that fall below the threshold, and their draws."""
    at, draws = np.empty((2, len(words) + 1), np.int64)
    found = _draw(words, kind.sample_salt, threshold, at, draws)
    return at[:found], draws[:found]


@helper
def draw_of(word: np.uint64, salt: np.uint64) -> np.int64:
    return np.int64(mix(word ^ salt) >> np.uint64(2))


@kernel
def _draw(words: Array, salt: np.uint64, threshold: int, at: Array, draws: Array) -> int:
    """Every word is written out, and most are then overwritten, which avoids a branch."""
    found = np.uintp(0)
    for i in range(len(words)):
        at[found], draws[found] = i, (drawn := draw_of(np.uint64(words[i]), salt))
        found += np.uintp(drawn < threshold)
    return int(np.int64(found))
