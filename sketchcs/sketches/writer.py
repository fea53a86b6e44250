"""Adding the batches of an input to a sketch.

Unlike `update`, a writer never refuses for want of room: a compact sketch takes 64-bit counters, and goes on.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.parallel import LOOK_AHEAD, Worker
from sketchcs.keys.kinds import Packed
from sketchcs.keys.packed import TextKeys
from sketchcs.sketches.growth import Growth
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.keyed_state import LONG_BATCH, Unadded

_ENOUGH_FOR_A_BACKLOG = 2**14  # events; joining more would only copy them


class Writer:
    """A buffered writer joins batches, and adds them on other threads, so call `flush` at the end.

    A large batch has more repeats to sum, and can be sorted along the stripe.
    """

    def __init__(self, sketch: KeyedSketch, buffered: bool, growth: Growth | None = None) -> None:
        self._sketch, self._kind, self._buffered, self._growth = sketch, sketch._state.kind, buffered, growth
        self._worker = Worker(threaded=buffered)
        self._waiting: list[Unadded] = []
        self._events, self._has_lists = 0, False

    def update(self, keys: Any, counts: Array | None, sizes: Array | None) -> None:
        self._append(self._kind.pack_batch(keys), counts, sizes)

    def add_list(self, keys: Packed, counts: Array | None, sizes: Array | None) -> None:
        """Distinct keys, as a saved sketch has them."""
        self._has_lists = True
        self._append(keys, counts, sizes)

    def _append(self, keys: Packed, counts: Array | None, sizes: Array | None) -> None:
        if self._events + len(keys) > LONG_BATCH:
            self._hand_over()
        packed = self._kind.shortest(keys)
        self._waiting.append((packed, counts, sizes))
        self._events += len(packed)
        is_enough = self._is_growing and self._events >= _ENOUGH_FOR_A_BACKLOG
        holds_its_chunk = isinstance(packed, TextKeys)
        if is_enough or holds_its_chunk or not self._buffered:
            self._hand_over()

    @property
    def _is_growing(self) -> bool:
        return self._growth is not None and not self._growth.has_ended

    def flush(self) -> None:
        with self._worker:
            self._hand_over()
        if self._growth:
            self._growth.flush()

    def _hand_over(self) -> None:
        waiting, self._waiting, self._events = self._waiting, [], 0
        if waiting:
            self._worker.start(partial(self._add, waiting), LOOK_AHEAD * self._is_growing)

    def _add(self, waiting: list[Unadded]) -> None:
        batch = waiting[0]
        if len(waiting) > 1:
            keys, counts, sizes = zip(*waiting, strict=True)
            batch = self._kind.join(keys), _joined(counts, keys), _joined(sizes, keys)
            del keys, counts, sizes
            if self._has_lists and not self._growth:
                batch = self._sketch._state.summed_lists(*batch)
        waiting.clear()
        if self._growth:
            self._growth.add(*batch)
        else:
            self._sketch._add_packed(*batch, widen=True)


def _joined(amounts: Sequence[Array | None], keys: Sequence[Packed]) -> Array | None:
    if all(part is None for part in amounts):
        return None
    pairs = zip(amounts, keys, strict=True)
    return np.concatenate([np.ones(len(some), np.int64) if part is None else part for part, some in pairs])
