"""A small synthetic flood as columns, and its sketches."""

import io
from functools import cache

import numpy as np

from sketchcs import KeyedSketch
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic import Traffic
from sketchcs.adapters.synthetic_floods import flood, interleaved
from sketchcs.keys.packed import IPV4_MAPPED


@cache
def flooded(records=30_000, seed=0, **floods):
    floods = floods or {"syn": 15_000, "reflection": 8000, "scan": 4400}
    streams = [synthetic.traffic(records, 300, seed=seed), *(flood(*each, seed) for each in floods.items())]
    return Traffic.joined(interleaved(streams))


def capture(traffic):
    return io.BytesIO(b"".join(synthetic.pcap([traffic])))


def flow_sketch(traffic, counts=1, sketch=None, capacity=4000, **settings):
    sketch = sketch or KeyedSketch("flow", capacity, with_bytes=True, label="flow", **settings)
    keys = np.zeros((len(traffic.source), 5), np.uint64)
    keys[:, 1], keys[:, 3] = traffic.source | IPV4_MAPPED, traffic.address.astype(np.int64) | IPV4_MAPPED
    keys[:, 4] = traffic.protocol << 32 | traffic.source_port << 16 | traffic.port
    for some in np.array_split(np.arange(len(keys)), 8):
        sketch.update(keys[some], counts, counts * traffic.length[some])
    return sketch
