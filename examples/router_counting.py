"""Three routers keep counters and no addresses. A collector adds them, and names the heavy destinations.

Run it with `python examples/router_counting.py`. The traffic is synthetic.
"""

from ipaddress import IPv4Address

import numpy as np

from sketchcs import KeyedSketch, StripedSketch, load

rng = np.random.default_rng(0)
addresses = rng.integers(0, 2**32, 1_000_000, np.uint32)  # anywhere in IPv4


def packets(count: int) -> np.ndarray:
    """Destinations, a few of them far more popular than the rest."""
    return addresses[(rng.zipf(1.2, count) - 1) % len(addresses)]


# The routers' sketches have the same size and seed, so they can be added.
sent = []
for _ in range(3):
    router = StripedSketch(n=2**32, m=131_072)
    router.update(packets(1_000_000))
    sent.append(router.to_bytes())

# The collector has no list of addresses either. It searches all of IPv4, which takes some seconds.
result = sum(map(load, sent)).decode()
print(f"{result.total:,} packets, in files of {len(sent[0]) // 1000} kB")
for rank, row in enumerate(result.top(3)):
    print(f"  {IPv4Address(row.key)!s:<15} {row.count:>7,} ({row.low:,} to {row.high:,})", end="")
    print(f"  truly number {rank + 1}: {row.key == addresses[rank]}")

# Both ends of a link count the same packets. Only their difference has to fit in the sketch.
destinations = packets(500_000)
arrived = rng.random(len(destinations)) > 0.0002
upstream, downstream = (KeyedSketch(keys="ipv4", capacity=500, invertible=True) for _ in range(2))
upstream.update(destinations)
downstream.update(destinations[arrived])

lost = (upstream - downstream).decode()
print(f"{lost.total} packets lost of {np.count_nonzero(~arrived)} dropped, exact: {lost.exact}")
for row in lost.top(3):
    print(f"  {row.key:<15} {row.count:>7,} lost")
