"""What a decode returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import whole_number
from sketchcs.decoder.unlisted import about

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array
    from sketchcs.decoder.partial import Residual
    from sketchcs.decoder.solve import Solution
    from sketchcs.keys.kinds import Kind, Packed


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


class Result:
    """Decoded counts. It does not change when the sketch does.

    exact: every count was verified against the counters and the stream's fingerprint.
    reason: why not, and what would help; empty when exact.
    capacity_needed: a capacity at which this stream would decode exactly.
    distinct: how many keys have a count; an estimate unless exact.
    total, total_bytes: sums over all keys, always exact.
    unlisted, unlisted_bytes: about the size of the largest key that the counters show and the result cannot
        name; 0 if none stands out.
    """

    def __init__(
        self,
        kind: Kind,
        candidates: Packed,
        solution: Solution,
        totals: list[int],
        shortfall: Shortfall | None,
        residuals: Sequence[Residual] = (),
    ) -> None:
        self._kind, self._keys = kind, candidates[solution.which]
        self._counts, self._low, self._high = solution.counts, solution.low, solution.high
        self._residuals = () if solution.exact else residuals
        self._size = int(np.count_nonzero(self._counts[:, 0]))
        if self._size < len(self._counts):
            self._size = int(np.count_nonzero(self._counts[:, 0] | self._counts[:, -1]))
        self._index: tuple[Array, Array, Array] | None = None
        self.exact = solution.exact
        self.total = totals[0]
        self.total_bytes = totals[1] if len(totals) > 1 else None
        found = self._size
        self.reason, self.distinct, self.capacity_needed = shortfall or ("", found, max(found, 1))
        self.unlisted, *in_bytes = [residual.loudest_key() for residual in self._residuals] or [0] * len(
            totals
        )
        self.unlisted_bytes = in_bytes[0] if in_bytes else None
        sizes = [f"a count of about {about(self.unlisted):,}"] if self.unlisted else []
        sizes += [f"about {about(self.unlisted_bytes):,} bytes"] if self.unlisted_bytes else []
        if sizes:
            self.reason += f"; a key with {', and one with '.join(sizes)}{',' * (len(sizes) - 1)} is unlisted"

    @cached_property
    def _listed(self) -> Array:
        return np.flatnonzero(self._counts[:, 0] | self._counts[:, -1])

    def __repr__(self) -> str:
        keys = f"exact, {self.distinct:,}" if self.exact else f"estimated, about {self.distinct:,}"
        return f"<Result: {keys} keys, total {self.total:,}>"

    def __getitem__(self, key: Any) -> int:
        """`row(key).count`"""
        return self.row(key).count

    def __contains__(self, key: Any) -> bool:
        """Whether the key has a count or bytes. It fails as `row` does."""
        row = self.row(key)
        return bool(row.count or row.bytes)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.keys())

    def __len__(self) -> int:
        return self._size

    def keys(self) -> list[Any]:
        """Every key that has a count or bytes, in no particular order."""
        return self._kind.show(self._keys[self._listed])

    def row(self, key: Any) -> Row:
        """One key's count and interval. In an exact result, a key that was never seen has count 0.

        Raises `SketchError` if `key` is not one key of the sketch's kind.
        """
        packed = self._kind.pack(key)
        if len(packed) != 1:
            raise SketchError(f"look up one key at a time, not {len(packed)}")
        word, tag = self._kind.identify(packed)
        position = self._find(word[0], tag[0])
        if position is not None:
            parts = self._counts[position], self._low[position], self._high[position]
        elif self._residuals:
            parts = tuple(np.array([residual.estimate(word) for residual in self._residuals]).T)
        else:
            parts = (np.zeros(self._counts.shape[1], np.int64),) * 3
        return Row(self._kind.show(packed)[0], *np.stack(parts, axis=1).ravel().tolist())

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
        n = self._size if n is None else whole_number("n", n, 0)
        sizes = np.abs(self._counts[self._listed, int(by == "bytes")])
        if 0 < n < len(sizes):
            at_least = max(at_least, int(np.partition(sizes, -n)[-n]))
        chosen = np.flatnonzero(sizes >= at_least) if n else self._listed[:0]
        keys = self._kind.show(self._keys[self._listed[chosen]])
        ranks = sorted(zip((-sizes[chosen]).tolist(), map(str, keys), range(len(keys)), strict=True))
        best = [position for _, _, position in ranks[:n]]
        at = self._listed[chosen[best]]
        numbers = np.stack([self._counts[at], self._low[at], self._high[at]], axis=2)
        rows = numbers.reshape(len(at), 3 * self._counts.shape[1]).tolist()
        return [Row(keys[position], *row) for position, row in zip(best, rows, strict=True)]

    def to_dict(self) -> dict[Any, int]:
        """Every key whose count is not zero."""
        active = self._listed[self._counts[self._listed, 0] != 0]
        return dict(zip(self._kind.show(self._keys[active]), self._counts[active, 0].tolist(), strict=True))

    def _find(self, word: int, tag: int) -> int | None:
        if self._index is None:
            words, tags = self._kind.identify(self._keys)
            order = np.argsort(words)
            self._index = words[order], order, tags
        words, order, tags = self._index
        wanted = words.dtype.type(word)
        same_word = order[words.searchsorted(wanted) : words.searchsorted(wanted, "right")]
        return next((int(position) for position in same_word if tags[position] == tag), None)


def exact_entries(result: Result) -> tuple[Packed, Array]:
    """The keys of an exact result, and their counts in each measure."""
    return result._keys, result._counts  # noqa: SLF001
