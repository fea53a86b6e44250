"""When a growing sketch is full, and how large the next one should be."""

from dataclasses import replace
from functools import lru_cache

from sketchcs.base.sizes import largest_fitting
from sketchcs.keys.packed import MAX_TEXT_BYTES
from sketchcs.sketches.stores.arena import LENGTH_BYTES
from sketchcs.sketches.stores.layout import MemoryLayout, NameCount

# The memory that a decode needs besides the sketch: per key, per measure of a key, and per counter.
_KEY_BYTES, _MEASURE_BYTES, _COUNTER_BYTES, _NAME_COPIES = 44, 24, 12, 3


def can_peel(layout: MemoryLayout, names: NameCount) -> bool:
    """Whether these names fit, and are few enough that peeling solves any counts of theirs."""
    return names.count <= _most_peeled(layout) and layout.capacity_for(names) <= layout.most_names


@lru_cache(maxsize=8)
def _most_peeled(layout: MemoryLayout) -> float:
    return layout.most_names * layout.peeled_share(layout.capacity)


def larger(layout: MemoryLayout, names: NameCount, factor: float, budget: int) -> MemoryLayout:
    """Settings with room for `factor` times these names, or as many as the budget allows."""
    if names.text_bytes:
        mean = names.text_bytes / names.count - LENGTH_BYTES
        layout = replace(layout, key_bytes=min(int(min(factor, 1.25) * mean) + 1, MAX_TEXT_BYTES))
    # A compact sketch is the smaller unless most keys have long names, and its halves decode side by side.
    if (compact := replace(layout, compact=True)).capacity_for(names) < 2 * names.count:
        layout = compact
    count = int(factor * names.count) + 1
    wanted = max(int(count / layout.peeled_share(count)), int(factor * layout.capacity_for(names)) + 1)
    while not can_peel(replace(layout, capacity=wanted), names):  # small sketches peel an uneven share
        wanted += wanted // 8 + 1
    spare = min(factor, 1.5)  # a small last step would not be worth a decode
    if _peak_bytes(replace(layout, capacity=int(spare * wanted))) <= budget:
        return replace(layout, capacity=wanted)
    largest = largest_fitting(lambda capacity: _peak_bytes(replace(layout, capacity=capacity)), budget, 2**28)
    return replace(layout, capacity=max(largest, 1))


def _peak_bytes(layout: MemoryLayout) -> int:
    name_copies = _NAME_COPIES * (layout.name_bytes + layout.key_bytes)
    per_key = _KEY_BYTES + _MEASURE_BYTES * layout.measures + name_copies
    keys = int(layout.capacity * layout.peeled_share(layout.capacity))
    return layout.nbytes + _COUNTER_BYTES * layout.measures * layout.m + per_key * keys
