"""Two other ways to answer any question from fixed memory. Both are charged 13 bytes for a flow's name."""

import numba
import numpy as np

from sketchcs.base.arrays import Array

_KEY_BYTES, _COUNT_BYTES, _ARRAYS = 13, 4, 2


def cocosketch(flows: Array, memory: int, seed: int) -> tuple[Array, Array]:
    """The basic CocoSketch of Zhang and others (SIGCOMM 2021), with two arrays, counting packets.

    `flows` numbers each packet's flow. Returns a packet of each flow that it holds, and that flow's count.
    """
    shape = _ARRAYS, memory // (_KEY_BYTES + _COUNT_BYTES) // _ARRAYS
    packets, counts, rng = np.full(shape, -1), np.zeros(shape, np.int64), np.random.default_rng(seed)
    buckets = rng.integers(0, shape[1], (flows.max() + 1, _ARRAYS))  # an ideal hash
    _count(flows, buckets, rng.random(len(flows)), packets, counts)
    return packets[packets >= 0], counts[packets >= 0]


@numba.njit
def _count(flows: Array, buckets: Array, luck: Array, packets: Array, counts: Array) -> None:
    """A flow that is in none of its buckets adds to the smallest, and takes it with chance 1 / its count."""
    for packet, flow in enumerate(flows):
        chosen, is_held = 0, False
        for array in range(_ARRAYS):
            at = buckets[flow, array]
            if packets[array, at] >= 0 and flows[packets[array, at]] == flow:
                chosen, is_held = array, True
                break
            if counts[array, at] < counts[chosen, buckets[flow, chosen]]:
                chosen = array
        at = buckets[flow, chosen]
        counts[chosen, at] += 1
        if not is_held and luck[packet] * counts[chosen, at] < 1:
            packets[chosen, at] = packet


def packet_sample(flows: Array, memory: int, seed: int) -> tuple[Array, Array]:
    """A reservoir of packets, as `cocosketch` returns its flows."""
    size = min(memory // _KEY_BYTES, len(flows))
    return np.random.default_rng(seed).choice(len(flows), size, replace=False), np.full(
        size, len(flows) / size
    )
