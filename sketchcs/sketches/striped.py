"""A sketch of a vector indexed by range(n)."""

from __future__ import annotations

from array import array
from typing import Any, Self

import numpy as np

from sketchcs.base.arrays import weights
from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import MOST_CANDIDATES, OBJECT_BYTES, parse_memory, size_within, whole_number
from sketchcs.decoder.intervals import capacity_to_suggest, estimate_distinct
from sketchcs.decoder.result import Result, Shortfall
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Indices
from sketchcs.linear.condense import condense
from sketchcs.linear.counters import COUNTER_BYTES, Counters, Events
from sketchcs.linear.explicit import ExplicitMatrix
from sketchcs.linear.matrix import WEIGHTS, HashedMatrix, Matrix
from sketchcs.linear.sizing import MOST_COUNTERS, capacity_of, counters_for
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
            matrix = HashedMatrix(n, counters_for(capacity or 0, n) if m is None else m, seed)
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

        Returns a `Result`, exact or estimated. Raises `SketchError` for a bad candidate.
        """
        counters = self._settled()
        if candidates is not None:
            keys = np.unique(self._kind.pack(candidates), axis=0)
        elif self.n <= MOST_CANDIDATES:
            keys = np.arange(self.n, dtype=np.uint32)[:, None]
        else:
            raise SketchError(
                f"n = {self.n:,} is too many indices to sweep (the limit is {MOST_CANDIDATES:,}): pass "
                'decode(candidates=...), or count with KeyedSketch(keys="int"), which keeps the names it sees'
            )
        words, tags = self._kind.identify(keys)
        solution, leftover = solve(counters, words, tags), None
        if not solution.exact and len(keys) < self.n:
            from sketchcs.decoder.partial import Tallies, solve_partial

            solution, leftover = solve_partial(counters, words, tags, Tallies.blank(len(keys), 1))
        shortfall = None if solution.exact else self._shortfall(len(keys))
        return Result(self._kind, keys, solution, counters.totals, shortfall, leftover)

    def _shortfall(self, candidates: int) -> Shortfall:
        counters = self._counters
        most = self.n if counters.signed else min(self.n, counters.totals[0])
        distinct, at_least = estimate_distinct(counters)
        distinct = min(distinct, most)
        needed = most if at_least else min(capacity_to_suggest(1.2 * distinct, self.capacity), self.n)
        how_many = f"{'at least' if at_least else 'about'} {distinct:,}"
        reason = f"{how_many} non-zero counts did not decode from {self.m:,} counters"
        if needed > self.capacity:
            reason += f"; capacity={needed} (m={counters_for(needed, self.n)}) would be exact"
        else:
            reason += "; the matrix was unlucky, and another seed or more counters would be exact"
        if candidates < self.n:
            reason = f"either some keys are missing from the {candidates:,} candidates, or {reason}"
        return Shortfall(reason, distinct, needed)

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
