"""Adding the batches of an input to a sketch.

Unlike `update`, a writer never refuses for want of room: a compact sketch takes 64-bit counters, and goes on.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.parallel import Worker
from sketchcs.keys.kinds import Packed
from sketchcs.keys.packed import TextKeys
from sketchcs.sketches.growth import Growth
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.keyed_state import LONG_BATCH, Unadded


class Writer:
    """A buffered writer joins batches, and adds them on a second thread, so call `flush` at the end.

    A large batch has more repeats to sum, and can be sorted along the stripe.
    """

    def __init__(self, sketch: KeyedSketch, buffered: bool, growth: Growth | None = None) -> None:
        self._kind, self._buffered, self._worker = sketch._state.kind, buffered, Worker(threaded=buffered)
        self._growth = growth
        self._add = growth.add if growth else partial(sketch._add_packed, widen=True)
        self._waiting: list[Unadded] = []
        self._events = 0

    def update(self, keys: Any, counts: Array | None, sizes: Array | None) -> None:
        self.update_packed(self._kind.pack(keys), counts, sizes)

    def update_packed(self, keys: Packed, counts: Array | None, sizes: Array | None) -> None:
        if self._events + len(keys) > LONG_BATCH:
            self._hand_over()
        packed = self._kind.shortest(keys)
        self._waiting.append((packed, counts, sizes))
        self._events += len(packed)
        if not self._buffered or isinstance(packed, TextKeys):  # text keys hold on to all the text round them
            self._hand_over()

    def flush(self) -> None:
        with self._worker:
            self._hand_over()
        if self._growth:
            self._growth.flush()

    def _hand_over(self) -> None:
        waiting, self._waiting, self._events = self._waiting, [], 0
        if len(waiting) > 1:
            keys, counts, sizes = zip(*waiting, strict=True)
            waiting = [(self._kind.join(keys), _joined(counts, keys), _joined(sizes, keys))]
        if waiting:
            self._worker.start(partial(self._add, *waiting[0]))


def _joined(amounts: Sequence[Array | None], keys: Sequence[Packed]) -> Array | None:
    if all(part is None for part in amounts):
        return None
    pairs = zip(amounts, keys, strict=True)
    return np.concatenate([np.ones(len(some), np.int64) if part is None else part for part, some in pairs])
