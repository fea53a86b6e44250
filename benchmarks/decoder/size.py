"""What a key costs in bits."""

from collections.abc import Iterator

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import DISTRIBUTIONS, fill
from sketchcs import KeyedSketch, StripedSketch


def size(quick: bool) -> Iterator[str]:
    k, rng = 2000 if quick else 100_000, np.random.default_rng(0)
    counts = DISTRIBUTIONS["recommendation_keys"](k, rng)
    addresses = rng.choice(2**32, k, replace=False).astype(np.uint32)
    sizes = counts * rng.integers(40, 1500, k)
    cases = [
        ("ipv4", addresses, {}),
        ("ip", addresses, {}),
        ("ip", addresses, {"with_bytes": True}),
        ("int", rng.integers(-(2**63), 2**63, k), {}),
        ("text", [f"/item/{address:010}" for address in addresses.tolist()], {"key_bytes": 16}),
        ("ipv4", addresses, {"invertible": True}),
    ]
    rows = []
    for kind, keys, options in cases:
        sketch = KeyedSketch(kind, k, **options)
        sketch.update(keys, counts, sizes if sketch.with_bytes else None)
        nameless = len(sketch.to_bytes(names=False))
        bits = [f"{8 * size / k:.1f}" for size in (sketch.nbytes, len(sketch.to_bytes()), nameless)]
        title = ", ".join(
            [f"`KeyedSketch({kind!r})`", *(f"`{name}={value}`" for name, value in options.items())]
        )
        rows.append([title, *bits, f"{nameless / sketch.m:.2f}"])
    for n in (k, 10 * k):
        striped = StripedSketch(n, k)
        fill(striped, "recommendation_keys", k, 0)
        saved = len(striped.to_bytes())
        bits = [f"{8 * striped.nbytes / k:.1f}", "", f"{8 * saved / k:.1f}"]
        rows.append([f"`StripedSketch(n={n})`", *bits, f"{saved / striped.m:.2f}"])
    yield f"Each sketch is full: {k:,} keys with `recommendation_keys` counts. Addresses are random IPv4."
    header = ["Sketch", "In memory", "Saved with names", "Saved without", "Bytes per counter, saved without"]
    yield report.table(header, rows)
    yield "An exact table of 32-bit addresses and 64-bit counts takes 96 bits a key before any slack."
