"""A sketch's keys as weighted records: the named ones, and a sample of whatever those leave out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.decoder.result import Result, entries_of
from sketchcs.decoder.sampling import typical_sizes
from sketchcs.keys.kinds import Kind, Packed, distinct_keys
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.sampled import Sampled
from sketchcs.sketches.unattributed import UNBOUNDED, Unattributed, summed


class DecodedKeys(NamedTuple):
    kind: Kind
    keys: Packed
    amounts: Array  # (keys, measures): what each is sure to have, or in a difference its estimate
    rest: Unattributed | None  # None if the amounts are exact

    @classmethod
    def of(cls, sketch: KeyedSketch, result: Result) -> DecodedKeys:
        """`result` is of the counters alone, as `KeyedSketch.decode` gives it."""
        keys, counts, sure = entries_of(result)
        kind, carried = sketch._state.kind, getattr(sketch, "unattributed", None)
        if result.exact:
            return cls(kind, keys, counts, carried)
        amounts = counts if sketch._state.counters.signed else sure
        rest = _rest_of(sketch, result, keys, amounts)
        return cls(kind, keys, amounts, summed(kind, rest, carried, 1) if carried else rest)

    def all_keys(self) -> Packed:
        """The named keys, and then the sampled ones."""
        return self.kind.join([self.keys, self.rest.sample.keys]) if self.rest else self.keys

    def sum(self, chosen: Array) -> Array:
        """For each measure, the sum of these places among `all_keys`, and the ends of its interval."""
        is_named = chosen < len(self.keys)
        named = self.amounts[chosen[is_named]].sum(axis=0)[:, None]
        return named + (self.rest.sum(chosen[~is_named] - len(self.keys)) if self.rest else np.zeros(3, int))

    def sums(self, chosen: Array, rows: Array, size: int) -> Array:
        """As `sum`, for each of `size` rows. `rows` gives the row of each chosen key."""
        is_named, named = chosen < len(self.keys), np.zeros((size, self.amounts.shape[1], 1), np.int64)
        np.add.at(named[:, :, 0], rows[is_named], self.amounts[chosen[is_named]])
        if self.rest is None:
            return named.repeat(3, axis=2)
        return named + self.rest.sums(rows[~is_named], named[:, :, 0], chosen[~is_named] - len(self.keys))

    def rest_without(self, lost: Array) -> Unattributed:
        """The rest, if the keys at these places among `all_keys` cannot be read, and so may be any row's."""
        named = self.amounts[lost[lost < len(self.keys)]]
        most = np.abs(self.sum(lost) - named.sum(axis=0)[:, None]).max(axis=1) + np.abs(named).sum(axis=0)
        more = Unattributed.without_sample(self.kind, tuple(most.tolist()), 1)
        more = more._replace(unnamed=tuple(named.sum(axis=0).tolist()), signed=bool((named < 0).any()))
        whole = summed(self.kind, self.rest, more, 1)
        assert whole
        sample = self.rest.sample._replace(unsampled=whole.sample.unsampled) if self.rest else whole.sample
        return whole._replace(sample=sample)  # its keys stay in their places

    def named_amounts(self, keys: Packed) -> Array:
        """What `amounts` has for each of these keys."""
        both, (named, asked) = distinct_keys(self.kind, [self.keys, keys])
        amounts = np.zeros((len(both), self.amounts.shape[1]), np.int64)
        amounts[named] = self.amounts
        return amounts[asked]


def _rest_of(sketch: KeyedSketch, result: Result, keys: Packed, amounts: Array) -> Unattributed:
    """A sampled key's whole count is known, so it shows how far off the named amounts are."""
    state = sketch._state
    sampled, signed = (
        state.store.sampled() if isinstance(state.store, HeavyHitters) else None,
        state.counters.signed,
    )
    sums = zip(state.counters.totals, amounts.sum(axis=0).tolist(), strict=True)
    unnamed = tuple(total - named for total, named in sums)
    missing = tuple(UNBOUNDED if signed else min(max(amount, 0), UNBOUNDED) for amount in unnamed)
    if sampled is None and signed:
        raise SketchError(
            f"a difference with no sample can be filtered or regrouped only if it decodes exactly, and "
            f"{result.reason}. Give the key and the filters to diff, with its two sides"
        )
    if sampled is None:
        return Unattributed.without_sample(state.kind, missing, result.capacity_needed)._replace(
            unnamed=unnamed
        )
    named = Sampled.of(state.kind, keys, amounts, sampled.threshold)
    sample = sampled.plus(state.kind, named, -1)
    # The counters show a large key even if it has no name and was not sampled.
    loudest = np.array([result.unlisted, result.unlisted_bytes or 0][: len(unnamed)]) * sample.chance
    mean = np.abs(np.array(unnamed, float)) * sample.chance / (len(sample.draws) + 1)
    typical = np.max([typical_sizes(sample.amounts), loudest, mean], axis=0).clip(1, UNBOUNDED)
    sizes = tuple(np.ceil(typical).astype(np.int64).tolist())
    return Unattributed(sample, missing, unnamed, sizes, result.capacity_needed, signed)
