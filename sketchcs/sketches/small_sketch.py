"""A small sketch for a window of few events. It is quicker to make and to decode than one of full size."""

from dataclasses import replace
from typing import Any

from sketchcs.keys.packed import MAX_TEXT_BYTES, TextKeys
from sketchcs.sketches.annotated import sent_part
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.stores.arena import text_bytes

_LEAST_CAPACITY, _ROOM_PER_EVENT = 64, 2
_FACTOR = 4  # by which it must be smaller


def smaller_for(like: KeyedSketch, batches: list[Any]) -> KeyedSketch | None:
    """An empty sketch with ample room for these few events, or None if `like` is not much larger."""
    events = sum(map(len, batches))
    capacity, layout = _ROOM_PER_EVENT * events + _LEAST_CAPACITY, like._layout
    longest = max((int(text_bytes(keys).max()) for keys in batches if isinstance(keys, TextKeys)), default=0)
    if _FACTOR * capacity > layout.capacity or events * longest > layout.arena_bytes // _FACTOR:
        return None
    key_bytes = min(longest // 2 + 1, MAX_TEXT_BYTES) if longest else layout.key_bytes
    small = replace(layout, capacity=capacity, key_bytes=key_bytes, compact=False, invertible=False)
    sketch = like._empty_with(small)
    if sent := sent_part(like):
        sketch.sent = sent._empty_with(small)  # type: ignore[attr-defined]
    return sketch
