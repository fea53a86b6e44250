"""What decoding costs in time and memory, and what a key costs in bits."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import DISTRIBUTIONS, decodes_exactly, fill
from sketchcs import KeyedSketch, StripedSketch


def _seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return median(times)


def _decode_row(title: str, n: int, capacity: int, k: int, name: str = "words_id") -> list[str]:
    sketch = StripedSketch(n, capacity)
    indices, counts = fill(sketch, name, k, 0)
    tracemalloc.start()
    exact = sketch.decode().exact
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    matrix, x = sketch.matrix.to_scipy(), np.zeros(n, np.int64)
    x[indices] = counts
    unit, seconds = _seconds(lambda: matrix @ x, 9), _seconds(sketch.decode, 3)
    figures = [
        f"{1000 * seconds:,.1f}",
        f"{1000 * unit:.2f}",
        f"{seconds / unit:,.0f}",
        f"{peak / 2**20:,.1f}",
    ]
    return [title, name, f"{n:,}", f"{capacity:,}", f"{k:,}", "yes" if exact else "no", *figures]


def _largest(n: int, k: int) -> tuple[bool, float, int]:
    started = time.perf_counter()
    exact = decodes_exactly(StripedSketch(n, k), "words_id", k, 0)
    # Unlike getrusage, this does not inherit the parent's peak.
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return exact, time.perf_counter() - started, 1024 * peak


def speed(quick: bool) -> Iterator[str]:
    k = 2000 if quick else 100_000
    decodes_exactly(StripedSketch(k, k // 10), "words_id", k // 10, 0)  # compiles
    rows = [
        _decode_row("keys known", k, k, k),
        _decode_row("keys known, ten times", 10 * k, 10 * k, 10 * k),
        _decode_row("n = 10 k", 10 * k, k, k),
        _decode_row("n = 10 k", 10 * k, k, k, "byte-like"),
        _decode_row("n = 10 k, ten times", 100 * k, 10 * k, 10 * k),
        _decode_row("overloaded", 10 * k, k, 4 * k),
        _decode_row("nearly empty", 10 * k, k, 100),
    ]
    yield "The unit is one `scipy.sparse` product `F @ x` with the same matrix, in int64. Medians, one core."
    header = ["Case", "Counts", "n", "Capacity", "k", "Exact", "ms", "Unit, ms", "Units", "Peak MiB"]
    yield report.table(header, rows, text_columns=2)
    rows = []
    for size in (k // 10, k, 10 * k, 100 * k):
        sketch = KeyedSketch("ipv4", size)
        sketch.update(np.arange(100))
        sketch.decode()
        rows.append([f"{size:,}", f"{1000 * _seconds(sketch.decode, 9):.2f}"])
    yield "A `KeyedSketch` that holds 100 keys. Its size costs one scan of its counters and names."
    yield report.table(["Capacity", "ms"], rows)
    n = 2**16 if quick else 2**24
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        exact, seconds, peak = fresh.submit(_largest, n, k // 2).result()
    yield (
        f"n = {n:,} with {k // 2:,} `words_id` counts: {'exact' if exact else 'not exact'} "
        f"in {seconds:.0f} s, with a peak process size of {peak / 1e9:.2f} GB."
    )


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
