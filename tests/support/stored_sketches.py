"""The streams behind the stored files. A new format version adds a folder: none is ever rewritten."""

import numpy as np

from sketchcs import KeyedSketch, StripedSketch
from support import naive_sketch as naive

COUNTS = [1 + 600 // (rank + 1) for rank in range(300)]


def _keyed(kind, capacity=60, keys=50, **settings):
    sketch, names = (
        KeyedSketch(kind, capacity, seed=9, label="stored", **settings),
        naive.sample_keys(kind, keys),
    )
    sketch.update(
        names, COUNTS[:keys], [100 * count for count in COUNTS[:keys]] if sketch.with_bytes else None
    )
    sketch.meta["records"] = keys
    return sketch, naive.tally(names, COUNTS[:keys])


def _striped(**settings):
    sketch = StripedSketch(**settings)
    sketch.update(range(0, 100, 2), COUNTS[:50])
    return sketch, naive.tally(range(0, 100, 2), COUNTS[:50])


STORED = {
    "striped": lambda: _striped(n=500, m=300, seed=9),
    "explicit": lambda: _striped(matrix=np.eye(100, dtype=int) - 3 * np.eye(100, k=1, dtype=int)),
    "ipv4": lambda: _keyed("ipv4"),
    "ip_with_bytes": lambda: _keyed("ip", with_bytes=True, rank_by="bytes"),
    "flow_invertible": lambda: _keyed("flow", invertible=True, with_bytes=True),
    "int": lambda: _keyed("int"),
    "text": lambda: _keyed("text"),
    "ip_past_capacity": lambda: _keyed("ip", keys=300, with_bytes=True),
    "text_past_capacity": lambda: _keyed("text", keys=300),
}
