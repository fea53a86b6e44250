"""What 1,000 routers cost at one-minute windows, worked out from measured sizes and rates."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.exact_table import hash_table_bytes, saved_table_bytes
from benchmarks.speed.timing import cores, timed
from benchmarks.speed.workload import require
from sketchcs import KeyedSketch, load
from sketchcs.adapters.synthetic import addresses_of, traffic
from sketchcs.base.arrays import Array
from sketchcs.base.sizes import DEFAULT_CAPACITY

ROUTERS, WINDOW_SECONDS, WINDOWS_A_DAY = 1000, 60, 1440
MEASURED_ROUTERS = 4
REPEATS = 3


@dataclass(frozen=True)
class Case:
    name: str
    capacity: int
    names: bool
    compact: bool = False


@dataclass(frozen=True)
class Cost:
    """Of one window. Times are seconds on one core."""

    memory: int
    file_bytes: float
    sum_bytes: int
    update_rate: float
    save: float
    add: float
    decode: float
    answer: str


def _seconds(work: Callable[[], Any]) -> tuple[Any, float]:
    outcomes, seconds = timed(list, lambda kept: kept.append(work()), REPEATS)
    return outcomes[0], median(seconds)


def _window(router: int, packets: int, keys: int) -> tuple[Array, Array]:
    parts = list(traffic(packets, keys, seed=router))
    return np.concatenate([part.address for part in parts]), np.concatenate([part.length for part in parts])


def _measure(case: Case, windows: list[tuple[Array, Array]], universe: Array) -> Cost:
    def count(addresses: Array, lengths: Array) -> KeyedSketch:
        sketch = KeyedSketch(keys="ipv4", capacity=case.capacity, with_bytes=True, compact=case.compact)
        sketch.update(addresses, bytes=lengths)
        return sketch

    def add_all() -> Any:
        total = one.empty_like()
        for file in files:
            total += load(file)
        return total

    one, update = _seconds(lambda: count(*windows[0]))
    _, save = _seconds(lambda: one.to_bytes(names=case.names))
    files = [count(*window).to_bytes(names=case.names) for window in windows]
    total, add = _seconds(add_all)
    result, decode = _seconds(lambda: total.decode(candidates=None if case.names else universe))
    truth = np.unique(np.concatenate([addresses for addresses, _ in windows]), return_counts=True)[1]
    largest = np.sort(truth)[::-1][:100]
    error = np.abs(np.array([row.count for row in result.top(100)]) / largest - 1).max()
    require(error == 0 or not result.exact, f"{case.name}: an exact answer is wrong")
    answer = "exact" if result.exact else f"estimated; top 100 within {error:.1%}"
    sizes = float(np.mean([len(file) for file in files])), len(total.to_bytes(names=case.names))
    return Cost(one.nbytes, *sizes, len(windows[0][0]) / update, save, add / len(files), decode, answer)


def _exact_table_bytes(addresses: Array, lengths: Array) -> int:
    present, which, counts = np.unique(addresses, return_inverse=True, return_counts=True)
    return saved_table_bytes(present, counts, np.bincount(which, lengths))


ROWS: dict[str, Callable[[Cost], str]] = {
    "Measured: a router's memory, kB": lambda cost: f"{cost.memory / 1e3:,.0f}",
    "Measured: a router's file, kB": lambda cost: f"{cost.file_bytes / 1e3:,.0f}",
    "Measured: update, million packets/s": lambda cost: f"{cost.update_rate / 1e6:.1f}",
    "Measured: save, ms": lambda cost: f"{cost.save * 1e3:.1f}",
    "Measured: load and add one file, ms": lambda cost: f"{cost.add * 1e3:.1f}",
    "Measured: decode the sum, ms": lambda cost: f"{cost.decode * 1e3:,.0f}",
    "Measured: the answer": lambda cost: cost.answer,
    "Bandwidth from each router, kbit/s": lambda cost: f"{cost.file_bytes * 8 / WINDOW_SECONDS / 1e3:,.0f}",
    "Bandwidth into the centre, Mbit/s": lambda cost: (
        f"{ROUTERS * cost.file_bytes * 8 / WINDOW_SECONDS / 1e6:,.1f}"
    ),
    "Storage for every file, GB a day": lambda cost: (
        f"{ROUTERS * cost.file_bytes * WINDOWS_A_DAY / 1e9:,.0f}"
    ),
    "Storage for the sums alone, GB a day": lambda cost: f"{cost.sum_bytes * WINDOWS_A_DAY / 1e9:,.2f}",
    "Add all and decode the sum, core seconds a window": lambda cost: (
        f"{ROUTERS * cost.add + cost.decode:,.1f}"
    ),
    "Cores to keep up with that": lambda cost: f"{(ROUTERS * cost.add + cost.decode) / WINDOW_SECONDS:.2f}",
    "Cores to decode every router too": lambda cost: (
        f"{ROUTERS * (cost.add + cost.decode) / WINDOW_SECONDS:.1f}"
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fleet", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes; leaves docs/ alone")
    quick = parser.parse_args().quick
    packets, keys, capacity = (50_000, 5_000, 6_500) if quick else (2_000_000, 200_000, DEFAULT_CAPACITY)
    windows = [_window(router, packets, keys) for router in range(MEASURED_ROUTERS)]
    cases = [
        Case(f"capacity {capacity:,}", capacity, names=True),
        Case(f"capacity {capacity:,}, no names", capacity, names=False),
        Case(f"compact {keys:,}", keys, names=True, compact=True),
        Case(f"compact {keys:,}, no names", keys, names=False, compact=True),
        Case(f"capacity {capacity // 16:,}", capacity // 16, names=True),
    ]
    with cores(1):
        costs = [_measure(case, windows, addresses_of(np.arange(keys))) for case in cases]
    seen, table_kilobytes = len(np.unique(windows[0][0])), _exact_table_bytes(*windows[0]) / 1e3
    rows = [[name, *map(cell, costs)] for name, cell in ROWS.items()]
    blocks = [
        f"Each of {MEASURED_ROUTERS} routers counts packets and bytes in a window of {packets:,} synthetic "
        f"packets, drawn from the same {keys:,} IPv4 destinations (Zipf 1.1); one router sees {seen:,} of "
        f"them. Times are medians of {REPEATS} runs on one core. The rows below the measured ones multiply "
        f"them out to {ROUTERS:,} routers and {WINDOW_SECONDS}-second windows.",
        report.table(["", *(case.name for case in cases)], rows),
        f"For comparison, an exact hash table with room for {keys:,} keys takes "
        f"{hash_table_bytes(keys, with_bytes=True) / 1e3:,.0f} kB of memory. One router's table, sorted and "
        f"compressed, takes {table_kilobytes:,.0f} kB.",
        f"A sum of {ROUTERS:,} routers has larger counters than this sum of {MEASURED_ROUTERS}, so its file "
        "is somewhat larger and its decoding may take longer. It is exact only while the whole fleet's keys "
        "fit its capacity.",
        f"Versions: {report.versions('sketchcs', 'numba', 'numpy')}.",
    ]
    report.write_page("fleet.md", "The cost of 1,000 routers", "python -m benchmarks.fleet", blocks, quick)


if __name__ == "__main__":
    main()
