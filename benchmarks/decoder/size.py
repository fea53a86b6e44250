"""What a key costs in bits, in memory and in a file, beside an exact table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import DISTRIBUTIONS, REAL_NAMES, on_all_cores, real_flows
from benchmarks.exact_table import hash_table_bytes, saved_table_bytes
from sketchcs import KeyedSketch, SketchError, StripedSketch, load
from sketchcs.base.arrays import Array

# A title, and the arguments. An exact table would hold a 32-bit count, a name, and 64 bits for any bytes.
_SKETCHES: dict[str, dict[str, Any]] = {
    "`StripedSketch`, keys known": {},
    '`KeyedSketch("ipv4")`': {"keys": "ipv4"},
    '`KeyedSketch("ip", with_bytes=True)`': {"keys": "ip", "with_bytes": True},
}


def _traffic(counts: str, k: int, seed: int) -> tuple[Array, Array, Array]:
    """Addresses, packets and bytes. Files that have no bytes get a packet size from 40 to 1,500."""
    rng = np.random.default_rng([seed, k])
    addresses = rng.choice(2**32, k, replace=False).astype(np.uint32)
    if counts == "real flows":
        return addresses, *real_flows(k, rng)
    packets = DISTRIBUTIONS[counts](k, rng)
    return addresses, packets, packets * rng.integers(40, 1501, k)


def _empty(settings: dict[str, Any], k: int, **more: Any) -> Any:
    return KeyedSketch(capacity=k, **settings, **more) if settings else StripedSketch(k, k, **more)


def _is_exact(title: str, counts: str, k: int, seed: int) -> bool:
    settings, (addresses, packets, sizes) = _SKETCHES[title], _traffic(counts, k, seed)
    sketch = _empty(settings, k, seed=seed, compact=True)
    extra = {"bytes": sizes} if settings.get("with_bytes") else {}
    try:
        sketch.update(addresses if settings else np.arange(k), packets, **extra)
    except SketchError:  # no room for its large counters
        return False
    result = sketch.decode()
    if result.exact and (result.distinct, result.top(1)[0].count) != (k, packets.max()):
        raise SystemExit(f"false exact: {sketch}, {counts}")
    return result.exact


def _memory(cases: list[tuple[str, int, int]]) -> str:
    rows = []
    for title, settings in _SKETCHES.items():
        for counts, k, seeds in cases:
            exact = sum(on_all_cores(_is_exact, [(title, counts, k, seed) for seed in range(seeds)]))
            table = hash_table_bytes(k, settings.get("with_bytes", False)) if settings else 4 * k
            held = _empty(settings, k, compact=True).nbytes, _empty(settings, k).nbytes, table
            rows.append([title, counts, f"{k:,}", f"{exact} of {seeds}", *(f"{8 * n / k:.1f}" for n in held)])
    return report.table(["Sketch", "Counts", "Keys", "Compact is exact", "Compact", "Not", "Table"], rows, 2)


def _file_row(settings: dict[str, Any], counts: str, k: int, capacity: int) -> list[str]:
    addresses, packets, sizes = _traffic(counts, k, 0)
    keys = {"text": [f"/item/{n}" for n in addresses.tolist()]}.get(settings["keys"], addresses)
    columns = [packets, sizes] if settings.get("with_bytes") else [packets]
    table, cells = saved_table_bytes(keys, *columns), []
    for compact in (True, False):
        sketch = KeyedSketch(capacity=capacity, **settings, compact=compact)
        sketch.update(keys, *columns)
        named, nameless = sketch.to_bytes(), sketch.to_bytes(names=False)
        if not np.array_equal(load(named).y, sketch.y):
            raise SystemExit(f"{sketch} does not load as it was saved")
        cells += [f"{8 * len(named) / k:.1f}", f"{len(named) / table:.2f}", f"{8 * len(nameless) / k:.1f}"]
    title = f"`{settings['keys']}`" + " with bytes" * settings.get("with_bytes", False)
    return [title, counts, f"{k:,}", f"{capacity:,}", f"{8 * table / k:.1f}", *cells]


def _files(k: int) -> str:
    kinds = [*filter(None, _SKETCHES.values()), {"keys": "text"}]
    cases = [(kind, "real flows", keys, k) for kind in kinds for keys in (k, k // 100)]
    cases += [(kinds[0], counts, k, k) for counts in REAL_NAMES]
    cases += [(kinds[0], "real flows", keys, keys) for keys in (10 * k, 50 * k)]
    header = [f"{kind}{part}" for kind in ("Compact", "Not") for part in ("", " ÷ table", ", no names")]
    rows = on_all_cores(_file_row, cases)
    return report.table(["Keys", "Counts", "Held", "Capacity", "Table", *header], rows, 2)


def size(quick: bool) -> Iterator[str]:
    k, seeds = (2000, 2) if quick else (100_000, 20)
    cases = [(counts, k, seeds) for counts in ("real flows", *REAL_NAMES)]
    cases += [("real flows", 10 * k, seeds), ("real flows", 50 * k, seeds)]
    yield "## In memory"
    yield (
        "Bits a key, from `nbytes`, of a sketch that is full. Addresses are random IPv4. The table is an "
        "array of 32-bit counts where keys are known. Otherwise it is a hash table, 6/7 full, of a 32-bit "
        "address, a 32-bit count and any 64-bit total of bytes."
    )
    yield _memory(cases)
    yield "## In a file"
    yield (
        "Bits a key that is held. The table has its keys sorted, with addresses as gaps. It is stored column "
        "by column, byte by byte, and compressed by zstd."
    )
    yield _files(k)
