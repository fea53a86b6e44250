"""Three routers count their own packets; a collector adds the sketches, then finds what one link lost.

Run it with `python examples/router_counting.py`. The traffic is synthetic.
"""

import numpy as np

from sketchcs import KeyedSketch, load

rng = np.random.default_rng(0)


def packets(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Destinations in 10.0.0.0/18, a few of them far more popular than the rest, and packet sizes."""
    return (0x0A000000 + rng.zipf(1.2, count) % 16_384).astype(np.uint32), rng.integers(60, 1515, count)


# Each router keeps one sketch. They have the same size and seed, so they can be added.
sent = []
for _ in range(3):
    destinations, sizes = packets(200_000)
    router = KeyedSketch(keys="ipv4", capacity=20_000, with_bytes=True)
    router.update(destinations, bytes=sizes)
    sent.append(router.to_bytes(names=False))  # the collector knows the network, so no names travel

first, second, third = map(load, sent)
result = (first + second + third).decode(candidates=["10.0.0.0/18"])
print(f"{result.total:,} packets to {result.distinct:,} destinations, exact: {result.exact}")
for row in result.top(3):
    print(f"  {row.key:<12} {row.count:>7,} packets {row.bytes:>12,} bytes")

# Both ends of a link count the same packets. Only their difference has to fit in the sketch.
destinations, _ = packets(500_000)
arrived = rng.random(len(destinations)) > 0.0002
upstream, downstream = (KeyedSketch(keys="ipv4", capacity=500, invertible=True) for _ in range(2))
upstream.update(destinations)
downstream.update(destinations[arrived])

lost = (upstream - downstream).decode()
print(f"{lost.total} packets lost of {np.count_nonzero(~arrived)} dropped, exact: {lost.exact}")
for row in lost.top(3):
    print(f"  {row.key:<12} {row.count:>7,} lost")
