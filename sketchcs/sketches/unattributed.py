"""What the named keys of an estimate leave out. A regrouped sketch carries it beside its counters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.sizes import whole_number
from sketchcs.decoder.result import Result, allow_for, numbers_of
from sketchcs.decoder.sampling import scaled_sums, unseen_rows
from sketchcs.keys.kinds import Kind, distinct_keys
from sketchcs.keys.packed import TextKeys
from sketchcs.sketches.stores.sampled import EVERY_KEY, Sampled
from sketchcs.storage.envelope import CheckSize

UNBOUNDED = 2**60
_LARGEST = 2**62


class Unattributed(NamedTuple):
    """Each tuple has an amount for each measure."""

    sample: Sampled  # of what the keys have beyond their named amounts
    missing: tuple[int, ...]  # the most that any one key may lack
    unnamed: tuple[int, ...] | None  # what the totals have beyond the counters; None once that is not known
    typical: tuple[int, ...]  # what a key that the sample missed may well lack
    needed: int  # a capacity at which the estimates would have been exact
    signed: bool = False  # whether a key may also have less than its named amount

    @classmethod
    def without_sample(cls, kind: Kind, missing: tuple[int, ...], needed: int) -> Unattributed:
        nothing = Sampled.of(kind, kind.pack([]), np.zeros((0, len(missing)), np.int64))
        zeros = (0,) * len(missing)
        return cls(nothing._replace(unsampled=missing), missing, zeros, zeros, needed)

    @property
    def nbytes(self) -> int:
        keys = self.sample.keys
        parts = vars(keys).values() if isinstance(keys, TextKeys) else [keys]
        return sum(part.nbytes for part in (*parts, self.sample.draws, self.sample.amounts))

    def sums(self, rows: Array, named: Array, which: Array | None = None) -> Array:
        """What each row lacks beside its `named` amounts, with intervals. `which` keys fall in the `rows`."""
        sample = self.sample if which is None else self.sample.take(which)
        found = scaled_sums(rows, named, sample.amounts, sample.chance, np.array(self.typical), self.signed)
        unsampled, most = np.minimum(sample.unsampled, UNBOUNDED), np.minimum(self.missing, UNBOUNDED)
        found[:, :, 1] -= unsampled * self.signed
        found[:, :, 2] += unsampled
        return found.clip((-most * self.signed)[:, None], most[:, None])

    def sum(self, which: Array | None = None) -> Array:
        """As `sums`, for one row. Both ends of a record were sampled together, so they count as one key."""
        sample = self.sample if which is None else self.sample.take(which)
        draws, places = np.unique(sample.draws, return_inverse=True)
        amounts = np.zeros((len(draws), len(self.missing)), np.int64)
        np.add.at(amounts, places, sample.amounts)
        whole = self._replace(sample=sample._replace(draws=draws, amounts=amounts))
        return whole.sums(np.zeros(len(draws), np.intp), np.zeros((1, len(self.missing))))[0]

    def totals(self) -> Array:
        """What the totals have beyond the counters, with its interval."""
        return self.sum() if self.unnamed is None else np.repeat(self.unnamed, 3).reshape(-1, 3)

    def new_rows(self, sampled_per_row: Array) -> tuple[int, int, int]:
        """How many rows have no named key, with an interval, from the sampled keys of such rows."""
        seen, (unseen, low, high) = len(sampled_per_row), unseen_rows(sampled_per_row, self.sample.chance)
        return seen + unseen, seen + low, seen + high + self.sample.unsampled[0]

    def add_to(self, result: Result, kind: Kind) -> None:
        keys, (rows,) = distinct_keys(kind, [self.sample.keys])
        is_new = ~(named := numbers_of(result, keys)[:, :, 0]).any(axis=1)
        more, fewest, most = self.new_rows(np.bincount(rows, minlength=len(keys))[is_new])
        result.distinct += more
        if self.signed or result.distinct_low is None or result.distinct_high is None:
            result.distinct_low = result.distinct_high = None
        else:  # if the counters are past capacity too, keys that look new may be among their unnamed ones
            result.distinct_low += fewest if result.exact else 0
            result.distinct_high += most
        sums = self.sums(rows, np.vstack([named, np.zeros(len(self.missing))]))  # the last is any other key
        reason = f"it was regrouped from an estimate, so {self.causes()}"
        allow_for(result, keys, sums[:-1], sums[-1], reason)
        result.capacity_needed = max(result.capacity_needed, self.needed)

    def causes(self) -> str:
        sample, causes = self.sample, []
        if sample.threshold < EVERY_KEY or len(sample.draws) or not any(sample.unsampled):
            share = np.format_float_positional(100 * sample.chance, 2, fractional=False, trim="-")
            causes.append(f"the light keys are estimated from a sample of {share}% of them")
        if any(sample.unsampled):
            amounts = zip(sample.unsampled, ("a count of {:,}", "{:,} bytes"), strict=False)
            missing = " and ".join(words.format(amount) for amount, words in amounts)
            causes.append(f"{missing} belonged to no named key and had no sample, and may be any row's")
        return "; ".join([*causes, f"capacity {self.needed:,} would have been exact"])

    def in_measures(self, measures: int) -> Unattributed:
        """Without the bytes, for a sketch that has none."""
        amounts, unsampled = self.sample.amounts[:, :measures], self.sample.unsampled[:measures]
        sample = self.sample._replace(amounts=amounts, unsampled=unsampled)
        unnamed = self.unnamed and self.unnamed[:measures]
        return Unattributed(sample, self.missing[:measures], unnamed, self.typical[:measures], *self[4:])

    def within(self, kind: Kind, most: int, key_bytes: int) -> Unattributed:
        """With at most so many sampled keys, each of which has `key_bytes` of text on average."""
        sample = self.sample.within(np.ones(len(self.sample.draws)), most)
        if isinstance(sample.keys, TextKeys):
            keys, (places,) = distinct_keys(kind, [sample.keys])
            shares = (keys.ends - keys.starts)[places] / np.bincount(places)[places]
            sample = sample.within(shares, most * key_bytes)
            keys, (places,) = distinct_keys(kind, [sample.keys])
            sample = sample._replace(keys=keys.alone()[places])
        return self._replace(sample=sample)

    def fields(self, kind: Kind) -> dict[str, Any]:
        from sketchcs.sketches.store_fields import sample_fields

        fields = {"missing": self.missing, "unnamed": self.unnamed, "typical": self.typical}
        sample = sample_fields(kind, self.sample, with_draws=True) | {"signed": self.signed}
        return fields | {"needed": self.needed, "sample": sample}

    @classmethod
    def saved_in(
        cls, fields: dict[str, Any], kind: Kind, measures: int, capacity: int, check_size: CheckSize
    ) -> Unattributed | None:
        from sketchcs.sketches.store_fields import saved_sample

        def amounts(name: str, least: int) -> tuple[int, ...]:
            pairs = zip(range(measures), fields.get(name, [0] * measures), strict=True)
            return tuple(whole_number(name, amount, least, _LARGEST) for _, amount in pairs)

        if "missing" not in fields:
            return None
        needed = whole_number("needed", fields.get("needed", 1), 1, _LARGEST)
        unnamed = None if fields.get("unnamed", ()) is None else amounts("unnamed", -_LARGEST)
        found = cls.without_sample(kind, amounts("missing", 0), needed)._replace(unnamed=unnamed)
        if fields["version"] < 3:
            return found._replace(signed=bool(fields.get("difference")))
        saved = fields["sample"]
        check_size(text := whole_number("the length of its text", saved.get("text_bytes", 0), 0))
        sample = saved_sample(saved, kind, measures, capacity, text)
        return found._replace(sample=sample, typical=amounts("typical", 0), signed=bool(saved["signed"]))


def summed(
    kind: Kind, first: Unattributed | None, second: Unattributed | None, sign: int
) -> Unattributed | None:
    """The doubts add up, whether the second sketch is added or subtracted."""
    if second is None:
        return first
    first = first or Unattributed.without_sample(kind, (0,) * len(second.missing), 1)
    missing = tuple(min(a + b, _LARGEST) for a, b in zip(first.missing, second.missing, strict=True))
    unnamed = None
    if first.unnamed and second.unnamed:
        unnamed = tuple(a + sign * b for a, b in zip(first.unnamed, second.unnamed, strict=True))
    return Unattributed(
        first.sample.plus(kind, second.sample, sign),
        missing,
        unnamed,
        tuple(map(max, first.typical, second.typical)),
        max(first.needed, second.needed),
        first.signed or second.signed or sign < 0,
    )
