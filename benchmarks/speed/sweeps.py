"""The cost of one update against K, m and n, for Zipf and for uniform keys."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.speed.timing import cores, timed
from benchmarks.speed.updates import OURS, dense_array
from benchmarks.speed.workload import Workload, require
from sketchcs import StripedSketch
from sketchcs.adapters.synthetic import Zipf
from sketchcs.base.arrays import Array
from sketchcs.linear.matrix import WEIGHTS, HashedMatrix

ENTRIES_PER_COLUMN = (2, 3, 4, 6, 8, 12)
COUNTERS = tuple(2**power for power in (11, 14, 17, 20, 22, 24))
UNIVERSES = tuple(10**power for power in (6, 7, 8, 10, 12))
REPEATS = 3


def measure(work: Workload) -> dict[str, Any]:
    sizes = work.sizes
    events = sizes.events // 2
    ranks = {"Zipf": work.ranks[:events], "uniform": Zipf(sizes.keys, skew=0).draw(events)}
    sweeps: dict[str, dict[str, list[Any]]] = {"K": {}, "m": {}, "n": {}}

    def record(sweep: str, series: str, x: int, seconds: list[float]) -> None:
        sweeps[sweep].setdefault(series, []).append([x, [round(1e9 * s / events, 2) for s in seconds]])

    with cores(1):
        for name, stream in ranks.items():
            indices = work.scattered(stream, sizes.keys)
            for entries in ENTRIES_PER_COLUMN:
                matrix = HashedMatrix(sizes.keys, sizes.counters, 0, weights=_weights(entries))
                record("K", name, entries, _time(indices, matrix=matrix))
            for m in (m for m in COUNTERS if m <= sizes.largest_array):
                record("m", name, m, _time(indices, n=sizes.keys, m=m))
            for n in UNIVERSES:
                indices = work.scattered(stream, n)
                record("n", name, n, _time(indices, n=n, m=sizes.counters))
                if n <= sizes.largest_array:
                    record("n", f"dense array, {name}", n, timed(*dense_array(n, indices), REPEATS)[1])
    return {
        "work": f"{events:,} events over {sizes.keys:,} keys, one core; "
        f"{sizes.counters:,} counters unless varied",
        "versions": report.versions(*OURS),
        "sweeps": sweeps,
    }


def _weights(entries: int) -> tuple[int, ...]:
    """The default weights, stretched or squeezed to this many."""
    return tuple(WEIGHTS[position * (len(WEIGHTS) - 1) // (entries - 1)] for position in range(entries))


def _time(indices: Array, **settings: Any) -> list[float]:
    def make() -> StripedSketch:
        sketch = StripedSketch(**settings)
        for count in (1, -1):  # touch the counters' pages before the clock starts
            sketch.update(indices[:100_000], np.full(len(indices[:100_000]), count))
        return sketch

    sketch, seconds = timed(make, lambda new: new.update(indices), REPEATS)
    require(sketch.total == len(indices), f"a sketch with {settings} lost events")
    return seconds
