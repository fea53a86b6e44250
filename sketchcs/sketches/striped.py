"""A sketch of a vector indexed by range(n)."""

from __future__ import annotations

from array import array
from typing import Any, Self

import numpy as np

from sketchcs.base.arrays import weights
from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import OBJECT_BYTES, parse_memory, size_within, whole_number
from sketchcs.decoder.result import Result
from sketchcs.keys.kinds import Indices
from sketchcs.linear.condense import condense
from sketchcs.linear.counters import COUNTER_BYTES, Counters, Events
from sketchcs.linear.explicit import ExplicitMatrix
from sketchcs.linear.matrix import WEIGHTS, HashedMatrix, Matrix
from sketchcs.linear.sizing import MOST_COUNTERS, capacity_of, counters_for, split_for
from sketchcs.sketches.counter_fields import saved_matrix
from sketchcs.sketches.matrix_view import MatrixView
from sketchcs.sketches.sketch import Sketch
from sketchcs.storage.envelope import CheckSize

_LONGEST_QUEUE = 2048
_QUEUED_BYTES = 16  # an index and a count
_SMALL_COUNT = 2**31


class StripedSketch(Sketch):
    """Keeps y = F x for a long, mostly zero vector x of `n` integer counts.

    Give one size: `capacity` (non-zero counts to recover exactly), `m` (counters) or `memory` ("1MiB").
    Or give `matrix`, a sparse integer matrix to use as F.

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
    ) -> None:
        if sum(size is not None for size in (capacity, m, memory, matrix)) != 1:
            raise SketchError("give exactly one of capacity=, m=, memory= and matrix=")
        if matrix is None:
            if n is None:
                raise SketchError("give n, the number of possible indices; for other keys, use KeyedSketch")
            n = whole_number("n", n, 1, 2**63)
            if memory is not None:
                m = size_within(parse_memory(memory), _nbytes, len(WEIGHTS), MOST_COUNTERS)
            if m is None:
                k = whole_number("capacity", capacity, 1)
                matrix = HashedMatrix(n, counters_for(k, n), seed, split=split_for(k, n))
            else:
                matrix = HashedMatrix(n, m, seed)
        elif seed != 0:
            raise SketchError("seed picks the hashed matrix, so leave it out when you give matrix=")
        elif isinstance(matrix, MatrixView):
            matrix = matrix._matrix
        elif not isinstance(matrix, Matrix):
            matrix = ExplicitMatrix(matrix)
        if n is not None and n != matrix.n:
            raise SketchError(f"n is {n} but the matrix has {matrix.n} columns: leave n out")
        self.meta = {}
        self._counters = Counters(matrix, measures=1)
        self._kind = Indices(matrix.n)
        # Single updates queue here and reach the counters in batches: a kernel call costs more than one.
        self._queue_length = _queue_length(matrix.m)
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
        """How many non-zero counts of any size the default matrix decodes exactly from `m` counters."""
        return capacity_of(self.m, self.n)

    @property
    def nbytes(self) -> int:
        """All the memory that the sketch holds. It never changes."""
        return _nbytes(self.m) + self._counters.matrix.nbytes

    def __repr__(self) -> str:
        return f"StripedSketch(n={self.n}, m={self.m}, seed={self.seed})"

    def empty_like(self) -> Self:
        """A new sketch with this matrix, which combines with this one."""
        return type(self)(matrix=self._counters.matrix)

    def update(self, indices: Any, counts: Any = None) -> None:
        """Add `counts` (1 by default; negative to delete) at one index or an array of them.

        Raises `SketchError` for a bad index or count, or if a counter would overflow. Nothing changes then.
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
        events = Events(words, tags, None if counts is None else weights(counts, len(words), "counts"))
        counters = self._settled()
        summable = counters.admit(events)
        for start in range(0, len(words), counters.step):
            part = events.part(start, start + counters.step)
            counters.add(counters.arranged(condense(part)[0] if summable else part))
        return None

    def decode(self, candidates: Any = None) -> Result:
        """Recover the counts. `candidates`, if given, are the indices that may have one.

        Returns a `Result`, exact or estimated. Without candidates, every index is tried: 2^32 of them take some
        seconds on all cores. Raises `SketchError` for a bad candidate, or for a larger `n` without any.
        """
        from sketchcs.sketches.striped_decoding import decode_striped

        given = None if candidates is None else self._kind.pack(candidates)
        return decode_striped(self._settled(), self._kind, given, self.capacity)

    def _open_queue(self) -> bool:
        """Queued updates cannot be refused later, so the queue stays shut when overflow is near."""
        if self._counters.has_room(self._queue_length * _SMALL_COUNT * self._counters.matrix.largest_entry):
            self._queue_room = self._queue_length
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

    def _aligned_with(self, other: Sketch) -> Self:
        """A split sketch meets one of release 0.1.0, from the same arguments, by joining its pairs of rows."""
        ours = self._settled()
        if not isinstance(ours.matrix, HashedMatrix) or ours.matrix.split <= other._counters.matrix.split:
            return self
        if ours.matrix.unsplit().identity() != other._counters.matrix.identity():
            return self
        joined = type(self)(matrix=ours.matrix.unsplit())
        joined._counters, joined.meta = ours.with_rows_joined(joined._counters.matrix), self.meta
        return joined

    def _identity(self) -> dict[str, Any]:
        return {"kind": "striped", "n": self.n, **self._counters.matrix.identity()}

    def _combined(self, other: Self, counters: Counters, sign: int) -> Self:
        result = self.empty_like()
        result._counters = counters
        return result

    def _fields(self, names: bool) -> dict[str, Any]:
        return {"kind": "striped", "n": self.n}

    @classmethod
    def _from_settings(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        return cls(
            matrix=saved_matrix(fields["matrix"], whole_number("n", fields["n"], 1, 2**63), check_size)
        )


def _queue_length(m: int) -> int:
    return max(1, min(_LONGEST_QUEUE, m // 32))


def _nbytes(m: int) -> int:
    return COUNTER_BYTES * m + _QUEUED_BYTES * _queue_length(m) + OBJECT_BYTES
