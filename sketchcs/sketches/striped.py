"""A sketch of a vector indexed by range(n)."""

from array import array
from typing import Any, Self

import numpy as np

from sketchcs.base.arrays import Array, weights
from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import OBJECT_BYTES, largest_fitting, parse_memory, size_within, whole_number
from sketchcs.decoder.result import Result
from sketchcs.keys.kinds import Indices, Packed
from sketchcs.linear.condense import add_arranged, condense_in_any_order
from sketchcs.linear.counters import COUNTER_BYTES, Counters, Events
from sketchcs.linear.explicit import ExplicitMatrix
from sketchcs.linear.matrix import COMPACT_WEIGHTS, WEIGHTS, HashedMatrix, Matrix
from sketchcs.linear.narrow import MOST_NARROW_COUNTERS, NarrowCounters, narrow_bytes, narrowed
from sketchcs.linear.sizing import MOST_COUNTERS, capacity_of, compact_counters_for, counters_for, split_for
from sketchcs.sketches.counter_fields import counter_fields, saved_counters, saved_matrix
from sketchcs.sketches.matrix_view import MatrixView
from sketchcs.sketches.sketch import Sketch, no_room
from sketchcs.storage.envelope import CheckSize

_LONGEST_QUEUE = 2048
_QUEUED_BYTES = 16  # an index and a count
_SMALL_COUNT = 2**31


class StripedSketch(Sketch):
    """Keeps y = F x for a long, mostly zero vector x of `n` integer counts.

    Give one size: `capacity` (non-zero counts to recover exactly), `m` (counters) or `memory` ("1MiB").
    Or give `matrix`, a sparse integer matrix to use as F.
    With `compact` the counters have 16 bits, and a capacity is for counts like those of real traffic.

    Raises `SketchError` for a bad setting, or too little memory.
    """

    def __init__(
        self,
        n: int | None = None,
        capacity: int | None = None,
        *,
        m: int | None = None,
        memory: int | str | None = None,
        seed: int = 0,
        matrix: Any = None,
        compact: bool = False,
    ) -> None:
        if sum(size is not None for size in (capacity, m, memory, matrix)) != 1:
            raise SketchError("give exactly one of capacity=, m=, memory= and matrix=")
        if matrix is None:
            if n is None:
                raise SketchError("give n, the number of possible indices; for other keys, use KeyedSketch")
            n = whole_number("n", n, 1, 2**63)
            matrix = _hashed_matrix(n, capacity, m, memory, seed, bool(compact))
        elif seed != 0:
            raise SketchError("seed picks the hashed matrix, so leave it out when you give matrix=")
        elif isinstance(matrix, MatrixView):
            matrix = matrix._matrix
        elif not isinstance(matrix, Matrix):
            matrix = ExplicitMatrix(matrix)
        if n is not None and n != matrix.n:
            raise SketchError(f"n is {n} but the matrix has {matrix.n} columns: leave n out")
        if compact and not (matrix.is_hashed and matrix.m <= MOST_NARROW_COUNTERS):
            raise SketchError(f"compact=True needs a hashed matrix of at most {MOST_NARROW_COUNTERS:,} rows")
        self.meta, self._compact = {}, bool(compact)
        self._counters = (NarrowCounters if compact else Counters)(matrix, measures=1)
        self._kind = Indices(matrix.n)
        # Single updates are queued and added in batches, because a kernel call costs far more than one
        # update.
        self._queue_length = _queue_length(matrix.m, self._compact)
        self._queued_indices = array("Q", [0]) * self._queue_length
        self._queued_counts = array("q", [1]) * self._queue_length
        self._queue_room = 0

    @property
    def matrix(self) -> MatrixView:
        """F, to look at or to make another sketch with."""
        return MatrixView(self._counters.matrix)

    @property
    def n(self) -> int:
        """The number of possible indices."""
        return self._counters.matrix.n

    @property
    def capacity(self) -> int:
        """How many non-zero counts the default matrix decodes exactly from `m` counters."""
        if self._compact:
            return largest_fitting(lambda k: compact_counters_for(k, self.n), self.m, self.n)
        return capacity_of(self.m, self.n)

    @property
    def compact(self) -> bool:
        """Whether it is sized for real traffic rather than for any counts."""
        return self._compact

    @property
    def nbytes(self) -> int:
        """All the memory that the sketch holds."""
        return self._counters.nbytes + self._counters.matrix.nbytes + _other_bytes(self.m, self._compact)

    def __repr__(self) -> str:
        return f"StripedSketch(n={self.n}, m={self.m}, seed={self.seed}{', compact=True' * self.compact})"

    def empty_like(self) -> Self:
        """A new sketch with this matrix, which combines with this one."""
        return type(self)(matrix=self._counters.matrix, compact=self._compact)

    def resized(
        self,
        capacity: int | None = None,
        *,
        m: int | None = None,
        memory: int | str | None = None,
        seed: int | None = None,
        compact: bool | None = None,
    ) -> Self:
        """A new sketch of the same counts, with a hashed matrix. What is not given stays as it is.

        Raises `SketchError` unless this one decodes exactly, or if the counts do not fit a compact one.
        """
        compact = self._compact if compact is None else compact
        if capacity is None and m is None and memory is None:
            capacity, m = (None, self.m) if compact == self._compact else (max(self.capacity, 1), None)
        seed = self.seed if seed is None else seed
        empty = type(self)(self.n, capacity, m=m, memory=memory, seed=seed, compact=compact)
        return self._resized_into(empty)

    def update(self, indices: Any, counts: Any = None) -> None:
        """Add `counts` (1 by default; negative to delete) at one index or an array of them.

        Raises `SketchError` for a bad index or count, if a counter would overflow, or if a compact sketch has
        no room for more large counters. Nothing changes then.
        """
        if type(indices) is int and 0 <= indices < self._kind.n and (self._queue_room or self._open_queue()):
            if counts is None:
                self._queue_room = slot = self._queue_room - 1
                self._queued_indices[slot] = indices
                return None if slot else self._drain_queue(0)
            if type(counts) is int and -_SMALL_COUNT < counts < _SMALL_COUNT:
                self._queue_room = slot = self._queue_room - 1
                self._queued_indices[slot], self._queued_counts[slot] = indices, counts
                return None if slot else self._drain_queue(0)
        if isinstance(indices, np.integer) and (counts is None or isinstance(counts, int | np.integer)):
            return self.update(int(indices), None if counts is None else int(counts))
        words, tags = self._kind.identify(self._kind.pack(indices))
        amounts = None if counts is None else weights(counts, len(words), "counts")
        return self._add(Events(words, tags, amounts))

    def decode(self, candidates: Any = None) -> Result:
        """Recover the counts. `candidates`, if given, are the indices that may have one.

        Returns a `Result`, exact or estimated. Without candidates, every index is tried: 2^32 of them take
        seconds on up to 16 cores. Raises `SketchError` for a bad candidate, or for a larger `n` without any.
        """
        from sketchcs.sketches.striped_decoding import decode_striped

        given = None if candidates is None else self._kind.pack(candidates)
        return decode_striped(self._settled().expanded(), self._kind, given, self.capacity, self._compact)

    def _add(self, events: Events, widen: bool = False) -> None:
        counters = self._settled()
        was_signed, summable = counters.signed, counters.admit(events)
        for start in range(0, len(events.words), counters.step):
            part = events.part(start, start + counters.step)
            add_arranged(counters, condense_in_any_order(part) if summable else part)
        if isinstance(counters, NarrowCounters) and not counters.settle():
            if not widen:
                counters.take_back(events, was_signed)
                counters.settle()
                raise no_room()
            self._counters = counters.expanded()

    def _take_counters(self, counters: Counters) -> None:
        self._counters = (narrowed(counters) if self._compact else None) or counters

    def _open_queue(self) -> bool:
        """Open the queue unless a counter could overflow, since queued updates cannot be refused later."""
        counters, length = self._counters, self._queue_length
        if isinstance(counters, NarrowCounters) and not counters.is_sure_of_room(length):
            return False
        if counters.has_room(length * _SMALL_COUNT * counters.matrix.largest_entry):
            self._queue_room = length
        return self._queue_room > 0

    def _drain_queue(self, first: int) -> None:
        words = np.frombuffer(self._queued_indices, np.uint64)[first:]
        counts = np.frombuffer(self._queued_counts, np.int64)[first:]
        events = Events(words, words, counts)
        self._queue_room = 0
        self._counters.admit(events)
        self._counters.add(events)
        counts[:] = 1

    def _settled(self) -> Counters:
        if self._queue_room:
            self._drain_queue(self._queue_room)
        return self._counters

    def _identity(self) -> dict[str, Any]:
        matrix = self._counters.matrix
        if not isinstance(matrix, HashedMatrix):
            return {"kind": "striped", "n": self.n, **matrix.identity(), "compact": False, "size": None}
        # A split matrix is compatible with its unsplit form, since its rows can be joined in pairs.
        rows = (matrix.unsplit() if matrix.split > 1 else matrix).identity()
        size = rows, self._compact
        return {"kind": "striped", "n": self.n, "matrix": "hashed", "seed": self.seed, "size": size}

    def _combined(self, other: Self, sign: int) -> Self:
        counters = self._settled().expanded().combined(other._settled().expanded(), sign)
        result = type(self)(matrix=counters.matrix, compact=self._compact)
        result._take_counters(counters)
        return result

    def _with_room_for(self, other: Self, keys: list[Packed]) -> Self:
        needed, compact = len(np.union1d(*keys)), self._compact and other._compact
        larger = max(self, other, key=lambda sketch: (sketch.capacity, sketch.m))
        if larger.capacity >= needed and larger._compact == compact:
            return larger
        return type(self)(self.n, max(larger.capacity, needed, 1), seed=self.seed, compact=compact)

    def _empty_in_size_of(self, other: Self) -> Self:
        return other.empty_like()

    def _add_counts(self, keys: Packed, counts: Array, widen: bool) -> None:
        self._add(Events(*self._kind.identify(keys), counts[0]), widen)

    def _fields(self, names: bool) -> dict[str, Any]:
        counters = counter_fields(self._settled().expanded())
        return {"kind": "striped", "n": self.n, "compact": self._compact, **counters}

    @classmethod
    def _from_own_fields(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        matrix = saved_matrix(fields["matrix"], whole_number("n", fields["n"], 1, 2**63), check_size)
        sketch = cls(matrix=matrix, compact=bool(fields.get("compact")))
        sketch._take_counters(saved_counters(matrix, 1, fields))
        return sketch


def _hashed_matrix(
    n: int, capacity: int | None, m: int | None, memory: int | str | None, seed: int, compact: bool
) -> HashedMatrix:
    entries = COMPACT_WEIGHTS if compact else WEIGHTS
    if capacity is not None:
        k = whole_number("capacity", capacity, 1)
        if compact:
            return HashedMatrix(n, compact_counters_for(k, n), seed, entries)
        return HashedMatrix(n, counters_for(k, n), seed, split=split_for(k, n))

    def nbytes(m: int) -> int:
        return (narrow_bytes(m, 1) if compact else COUNTER_BYTES * m) + _other_bytes(m, compact)

    most = MOST_NARROW_COUNTERS if compact else MOST_COUNTERS
    if memory is not None:
        m = size_within(parse_memory(memory), nbytes, len(entries), most)
    return HashedMatrix(n, m or 0, seed, entries)


def _queue_length(m: int, compact: bool) -> int:
    return max(1, min(_LONGEST_QUEUE, m // (8192 if compact else 32)))


def _other_bytes(m: int, compact: bool) -> int:
    return _QUEUED_BYTES * _queue_length(m, compact) + OBJECT_BYTES
