"""The streams behind the stored files. A new format version adds a folder: none is ever rewritten."""

import io

import numpy as np

from sketchcs import KeyedSketch, StripedSketch, count
from support import naive_sketch as naive

COUNTS = [1 + 600 // (rank + 1) for rank in range(300)]


def _keyed(kind, capacity=60, keys=50, **settings):
    sketch, names = (
        KeyedSketch(kind, capacity, seed=9, label="stored", **settings),
        naive.sample_keys(kind, keys),
    )
    sketch.update(names, COUNTS[:keys], [100 * n for n in COUNTS[:keys]] if sketch.with_bytes else None)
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


def _difference():
    (sketch, truth), (less, _) = _keyed("ipv4"), _keyed("ipv4", keys=10)
    sketch.span = (1.7e9, 1.7e9 + 60)
    return less - sketch, {key: -n for key, n in list(truth.items())[10:]}


def _both_ends():
    table = b"src,dst,bytes\n192.0.2.1,2001:db8::1,60\n192.0.2.2,192.0.2.1,40\n"
    return count(io.BytesIO(table), key="ip", capacity=60), {"192.0.2.1": 2, "192.0.2.2": 1, "2001:db8::1": 1}


STORED_SINCE_2 = {
    "striped_compact": lambda: _striped(n=500, m=300, seed=9, compact=True),
    "striped_split": lambda: _striped(n=2**32, capacity=30_000, seed=9),
    "ip_compact": lambda: _keyed("ip", capacity=400, with_bytes=True, compact=True),
    "flow_compact": lambda: _keyed("flow", capacity=400, compact=True),
    "compact_past_capacity": lambda: _keyed("ipv4", capacity=200, keys=300, compact=True),
    "difference": _difference,
    "both_ends": _both_ends,
}


def flood_of_flows():
    """Twenty heavy flows, and 4,000 of one packet to 192.0.2.9."""
    sketch = KeyedSketch("flow", 1000, seed=9, with_bytes=True, label="flow")
    heavy = [(f"10.0.0.{n}", f"10.0.1.{n}", 1000, 443, 6) for n in range(20)]
    sketch.update(heavy, COUNTS[:20], [100 * n for n in COUNTS[:20]])
    sketch.update([(f"10.1.{n >> 8}.{n & 255}", "192.0.2.9", n, 80, 6) for n in range(4000)], 1, 60)
    return sketch


STORED_SINCE_3 = {
    "flood": flood_of_flows,
    "flood_regrouped": lambda: count(flood_of_flows(), key="dstip", capacity=1000),
}
