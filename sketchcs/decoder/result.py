"""What a decode returns."""

from __future__ import annotations

from collections.abc import ItemsView, Iterator, Mapping, Sequence, ValuesView
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from sketchcs.base.errors import SketchError
from sketchcs.base.notebook import html_table
from sketchcs.base.sizes import whole_number
from sketchcs.decoder.unlisted import about
from sketchcs.keys.kinds import distinct_keys, picked

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array
    from sketchcs.decoder.partial import Residual
    from sketchcs.decoder.solve import Solution
    from sketchcs.keys.kinds import Kind, Packed


_FEW_LOOKUPS = 1000
_SAMPLED = 1000  # sizes for each row that is wanted


class Row(NamedTuple):
    """One key's count, and its 95% interval. In an exact result low, count and high are equal."""

    key: Any
    count: int  # type: ignore[assignment]  # hides tuple.count
    low: int
    high: int
    bytes: int | None = None
    bytes_low: int | None = None
    bytes_high: int | None = None


class Shortfall(NamedTuple):
    """Why an answer is not exact."""

    reason: str
    distinct: int
    capacity_needed: int
    distinct_bounds: tuple[int, int] | None = None


class Result(Mapping[Any, int]):
    """Decoded counts: a mapping from each key whose count is not zero. It does not change with the sketch.

    exact: every count was verified against the counters and the stream's fingerprint.
    reason: why not, and what would help; empty when exact.
    capacity_needed: a capacity at which this stream would decode exactly.
    distinct: how many keys have a count or bytes; an estimate unless exact.
    distinct_low, distinct_high: its 95% interval; None where deletions or lost names leave it unknown.
    total, total_bytes: sums over all keys. They are exact unless an estimate was filtered.
    unlisted, unlisted_bytes: about the size of the largest key that the counters show and the result cannot
        name; 0 if none stands out.
    """

    __hash__ = object.__hash__  # release 0.1.0's results were hashable
    _was_asked = False
    _stands_for_keys = True  # and could be given as keys or candidates, unlike other mappings

    def __init__(
        self,
        kind: Kind,
        candidates: Packed,
        solution: Solution,
        totals: list[int],
        shortfall: Shortfall | None,
        residuals: Sequence[Residual] = (),
    ) -> None:
        self._kind, self._candidates, self._which = kind, candidates, solution.which
        self._counts, self._low, self._high = solution.counts, solution.low, solution.high
        self._residuals = () if solution.exact else residuals
        self._slack = np.zeros((len(totals), 3), np.int64)  # added to each count, low and high
        self._size = found = int(np.count_nonzero(self._counts[:, 0]))
        if found < len(self._counts):
            found = len(self._listed)
        if 2 * len(self._which) < len(candidates):  # or the result would keep a whole universe alive
            self._candidates, self._which = candidates[self._which], np.arange(len(self._which))
        self.exact = solution.exact
        self.total = totals[0]
        self.total_bytes = totals[1] if len(totals) > 1 else None
        shortfall = shortfall or Shortfall("", found, max(found, 1), (found, found))
        self.reason, self.distinct, self.capacity_needed = shortfall[:3]
        bounds: tuple[int | None, int | None] = shortfall.distinct_bounds or (None, None)
        self.distinct_low, self.distinct_high = bounds
        loudest = [residual.loudest_key() for residual in self._residuals] or [0] * len(totals)
        self.unlisted, self.unlisted_bytes = loudest[0], loudest[1] if len(totals) > 1 else None
        sizes = [f"a count of about {about(self.unlisted):,}"] if self.unlisted else []
        sizes += [f"about {about(self.unlisted_bytes):,} bytes"] if self.unlisted_bytes else []
        if sizes:
            self.reason += f"; a key with {', and one with '.join(sizes)}{',' * (len(sizes) - 1)} is unlisted"

    def __repr__(self) -> str:
        return f"<Result: {self._summary()}>"

    def _repr_html_(self) -> str:
        """The largest rows, for a notebook."""
        names = [name for name in self._fields() if not self.exact or not name.endswith(("low", "high"))]
        rows = ([str(row.key), *(f"{getattr(row, name):,}" for name in names[1:])] for row in self.top())
        return html_table(". ".join(filter(None, [self._summary(), self.reason])), names, rows)

    def __getitem__(self, key: Any) -> int:
        """`row(key).count`"""
        return self.row(key).count

    def __contains__(self, key: Any) -> bool:
        """Whether the key's count is not zero. It fails as `row` does."""
        return self[key] != 0

    def __iter__(self) -> Iterator[Any]:
        return iter(self.keys())

    def __len__(self) -> int:
        return self._size

    def keys(self) -> list[Any]:  # type: ignore[override]  # a list since release 0.1.0
        """Every key whose count is not zero, in no particular order."""
        return self._kind.show(self._keys(self._counted))

    def values(self) -> ValuesView[int]:
        """The counts, in the order of `keys`."""
        return self.to_dict().values()

    def items(self) -> ItemsView[Any, int]:
        """Each key with its count."""
        return self.to_dict().items()

    def get(self, key: Any, default: Any = None) -> Any:
        """The key's count, or `default` if that is zero or this is no key of the sketch's kind."""
        try:
            return self[key] or default
        except SketchError:
            return default

    def to_dict(self) -> dict[Any, int]:
        """Every key whose count is not zero."""
        return dict(zip(self.keys(), self._counts[self._counted, 0].tolist(), strict=True))

    def row(self, key: Any) -> Row:
        """One key's count and interval. In an exact result, a key that was never seen has count 0.

        Raises `SketchError` if `key` is not one key of the sketch's kind.
        """
        packed = self._kind.pack(key)
        if len(packed) != 1:
            raise SketchError(f"look up one key at a time, not {len(packed)}: lookup() takes many")
        return Row(self._kind.show(packed)[0], *self._numbers_of(packed).ravel().tolist())

    def lookup(self, keys: Any) -> Array:
        """The counts of a column of keys, as an array. It takes what `update` does, and fails likewise."""
        return self._numbers_of(self._kind.pack(keys))[:, 0, 0].copy()

    def columns(self) -> dict[str, Array]:
        """An array for each field of `Row` that it has: all keys with a count or bytes, largest first."""
        at = self._listed[np.argsort(-np.abs(self._counts[self._listed, 0]), kind="stable")]
        numbers = self._numbers(at).reshape(len(at), self._slack.size).T.copy()
        return dict(zip(self._fields(), [self._kind.column(self._keys(at)), *numbers], strict=True))

    def top(
        self, n: int | None = 10, by: Literal["count", "packets", "bytes"] = "count", at_least: float = 0
    ) -> list[Row]:
        """The n largest keys (None for all) by absolute "count" or "bytes"; ties go by the key as text.

        Raises `SketchError` for "bytes" if the sketch carries none.
        """
        if by not in ("count", "packets", "bytes"):
            raise SketchError(f'by must be "count" or "bytes", not {by!r}')
        if by == "bytes" and self.total_bytes is None:
            raise SketchError("this sketch has no byte counts: make it with with_bytes=True")
        if not isinstance(at_least, Real):
            raise SketchError(f"at_least must be a number, not {at_least!r}")
        n = len(self._counts) if n is None else whole_number("n", n, 0)
        sizes = np.abs(self._counts[:, int(by == "bytes")])
        if 0 < n < len(sizes):
            sample = sizes[:: max(len(sizes) // (_SAMPLED * n), 1)]  # whose n-th largest rules out most
            contenders = sizes[sizes >= np.partition(sample, -n)[-n]]
            at_least = max(at_least, int(np.partition(contenders, -n)[-n]))
        chosen = np.flatnonzero(sizes >= at_least) if n else np.empty(0, np.intp)
        chosen = chosen[self._counts[chosen].any(axis=1)]
        keys = self._kind.show(self._keys(chosen))
        ranks = sorted(zip((-sizes[chosen]).tolist(), map(str, keys), range(len(keys)), strict=True))
        best = [position for _, _, position in ranks[:n]]
        rows = self._numbers(chosen[best]).reshape(len(best), self._slack.size).tolist()
        return [Row(keys[position], *row) for position, row in zip(best, rows, strict=True)]

    def _summary(self) -> str:
        keys = f"exact, {self.distinct:,}" if self.exact else f"estimated, about {self.distinct:,}"
        return f"{keys} keys, total {self.total:,}"

    def _fields(self) -> tuple[str, ...]:
        return Row._fields[: 1 + self._slack.size]

    @cached_property
    def _listed(self) -> Array:
        return np.flatnonzero(self._counts[:, 0] | self._counts[:, -1])

    @cached_property
    def _counted(self) -> Array:
        return np.flatnonzero(self._counts[:, 0])

    @cached_property
    def _index(self) -> tuple[Array, Array, Array]:
        """The keys' words in order, with the place and the tag of each."""
        words, tags = self._kind.identify(self._keys(slice(None)))
        order = np.argsort(words)
        return words[order], order, tags[order]

    def _index_for(self, asked: Array) -> tuple[Array, Array, Array]:
        """`_index`, or the part of it that has these words. The first lookup of a few sorts no others."""
        if len(asked) > _FEW_LOOKUPS or self._was_asked:
            return self._index
        self._was_asked = True
        words, tags = self._kind.identify(self._keys(slice(None)))
        some = np.flatnonzero(np.isin(words.astype(np.uint16), asked.astype(np.uint16), kind="table"))
        order = some[np.argsort(words[some])]
        return words[order], order, tags[order]

    def _keys(self, at: Array | slice) -> Packed:
        return picked(self._candidates, self._which[at])

    def _numbers(self, at: Array) -> Array:
        """Count, low and high, for each of these places and each measure."""
        return np.stack([self._counts[at], self._low[at], self._high[at]], axis=2) + self._slack

    def _numbers_of(self, keys: Packed) -> Array:
        words, tags = self._kind.identify(keys)
        places = self._places(words, tags)
        numbers, absent = np.tile(self._slack, (len(words), 1, 1)), places < 0
        numbers[~absent] = self._numbers(places[~absent])
        for measure, residual in enumerate(self._residuals if absent.any() else ()):
            numbers[absent, measure] += residual.estimate(words[absent])
        return numbers

    def _places(self, words: Array, tags: Array) -> Array:
        """Where each key is, or -1. Keys that share a word lie side by side, and differ in their tags."""
        known, order, known_tags = self._index_for(words)
        places, asked = np.full(len(words), -1), np.arange(len(words))
        at = known.searchsorted(words.astype(known.dtype))
        while len(asked):
            asked, at = asked[at < len(known)], at[at < len(known)]
            is_word, is_tag = known[at] == words[asked], known_tags[at] == tags[asked]
            places[asked[is_word & is_tag]] = order[at[is_word & is_tag]]
            asked, at = asked[is_word & ~is_tag], at[is_word & ~is_tag] + 1
        return places


def entries_of(result: Result) -> tuple[Packed, Array, Array]:
    """A result's keys, with their counts and lower bounds in each measure."""
    return result._keys(slice(None)), result._counts, result._low


def numbers_of(result: Result, keys: Packed) -> Array:
    """Count, low and high, for each key and each measure."""
    return result._numbers_of(keys)


def rows_of(result: Result, keys: list[Any]) -> list[Row]:
    """`row` of each key, in one lookup."""
    numbers = result._numbers_of(result._kind.pack(keys)).reshape(len(keys), result._slack.size).tolist()
    return [Row(key, *row) for key, row in zip(keys, numbers, strict=True)]


def allow_for(result: Result, keys: Packed, more: Array, otherwise: Array, reason: str) -> None:
    """Make an estimate of a result: add `more` to the numbers of these keys, and `otherwise` to any other's.

    The keys must be distinct.
    """
    if len(keys):
        listed, (_, at) = distinct_keys(result._kind, [result._keys(slice(None)), keys])
        numbers = result._numbers_of(listed)
        numbers[at] += more - otherwise
        result._candidates, result._which = listed, np.arange(len(listed))
        result._counts, result._low, result._high = np.moveaxis(numbers, 2, 0)
        result._size = int(np.count_nonzero(result._counts[:, 0]))
        for cached in ("_listed", "_counted", "_index"):
            vars(result).pop(cached, None)
    result._slack = otherwise
    result.exact, result.reason = False, "; ".join(filter(None, [reason, result.reason]))
