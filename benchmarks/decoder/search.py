"""Naming keys among all of IPv4 from the counters alone."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import DISTRIBUTIONS, fill
from sketchcs import KeyedSketch, Result, StripedSketch
from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.intrinsics import scratch
from sketchcs.base.jit import kernel
from sketchcs.base.threads import threads
from sketchcs.linear.encode import Stripe, entry_of
from sketchcs.linear.matrix import HashedMatrix

_SLICE, _BLOCK = 2**20, 2048


@kernel
def _test_one_row(stripe: Stripe, start: int, marks: Array) -> int:
    cells, marked = scratch(_BLOCK, np.uint32), 0
    for first in range(start, start + _SLICE, _BLOCK):
        for b in range(np.uintp(_BLOCK)):
            row, sign = entry_of(stripe, mix(np.uint64(first) + b ^ stripe.salt), 5, 1)
            cells[b] = np.uint64(2) * row + np.uint64(sign < 0)
        for b in range(np.uintp(_BLOCK)):
            marked += marks[cells[b]]
    return marked


def _bare_pass(n: int, m: int) -> float:
    """Seconds to hash n numbers, in vector registers, and test one row for each."""
    stripe, marks = HashedMatrix(n, m).stripe, np.ones(2 * m, np.uint8)
    _test_one_row(stripe, 0, marks)
    started = time.perf_counter()
    with ThreadPoolExecutor(threads()) as pool:
        marked = sum(pool.map(lambda start: _test_one_row(stripe, start, marks), range(0, n, _SLICE)))
    assert marked == n
    return time.perf_counter() - started


def _timed(
    sketch: StripedSketch, indices: Array, counts: Array
) -> tuple[Result, dict[int, int], float, float]:
    """The result, the truth, and the time in seconds and in bare passes."""
    bare = _bare_pass(sketch.n, 131_072)  # just before, since a shared machine's speed drifts
    started = time.perf_counter()
    result = sketch.decode()
    seconds, truth = time.perf_counter() - started, dict(zip(indices.tolist(), counts.tolist(), strict=True))
    if result.exact and result.to_dict() != truth:
        raise SystemExit(f"false exact: {sketch}")
    return result, truth, seconds, seconds / bare


def _crowded_row(n: int, m: int, k: int, seed: int) -> list[str]:
    sketch = StripedSketch(n, m=m, seed=seed)
    result, truth, seconds, passes = _timed(sketch, *fill(sketch, "real flows", k, seed))
    heaviest, rows = sorted(truth, key=truth.__getitem__, reverse=True), result.top(1000)
    listed = [row.key for row in rows]
    return [
        str(seed),
        *(f"{len(set(listed[:top]) & set(heaviest[:top])):,}" for top in (100, 1000)),
        f"{len(set(listed[:100]) - truth.keys())} / {len(set(result) - truth.keys())} of {len(result):,}",
        f"{np.mean([abs(row.count / truth.get(row.key, 1) - 1) for row in rows]):.2%}",
        f"{np.mean([row.low <= truth.get(row.key, 0) <= row.high for row in rows]):.1%}",
        f"{seconds:.1f}",
        f"{passes:.1f}",
    ]


def _exact_row(counts: str, k: int, sketches: list[StripedSketch], clustered: bool = False) -> list[str]:
    runs = []
    for sketch in sketches:
        if clustered:
            keys = sketch.n // 25 + np.arange(k), DISTRIBUTIONS[counts](k, np.random.default_rng(sketch.seed))
            sketch.update(*keys)
        else:
            keys = fill(sketch, counts, k, sketch.seed)
        runs.append(_timed(sketch, *keys))
    seconds, passes = median(run[2] for run in runs), median(run[3] for run in runs)
    exact = f"{sum(run[0].exact for run in runs)} of {len(runs)}"
    title = f"{counts}, consecutive keys" if clustered else counts
    return [title, f"{k:,}", f"{sketches[0].m:,}", exact, f"{seconds:.1f}", f"{passes:.1f}"]


def _routers(routers: int, capacity: int, label: str, seed: int) -> tuple[int, int, int]:
    """How many of the ten lead the sum, without and with a search; and the size said to be unlisted."""
    rng, total = np.random.default_rng(seed), KeyedSketch("ipv4", capacity, seed=seed, label=label)
    mask = np.uint32(0xFFFFFF00 if label else 0xFFFFFFFF)
    ten = rng.integers(0, 2**32, 10, np.uint32) & mask
    for _ in range(routers):
        router = total.empty_like()
        router.update(rng.integers(0, 2**32, 3 * capacity // 2, np.uint32) & mask, 10)
        router.update(ten, 9)
        total += router
    wanted = {".".join(map(str, address.to_bytes(4))) for address in ten.tolist()}
    plain, searched = total.decode(), total.decode(search=True)
    without, found = (len({row.key for row in result.top(10)} & wanted) for result in (plain, searched))
    return without, found, plain.unlisted


def search(quick: bool) -> Iterator[str]:
    n, m, scale = (2**24, 16_384, 8) if quick else (2**32, 131_072, 1)
    for k in (100, 50_000):  # these compile
        sketch = StripedSketch(2**22, m=5000)
        _timed(sketch, *fill(sketch, "real flows", k, 0))
    header = ["Seconds", "Bare passes"]
    yield (
        f"`StripedSketch(n={n}).decode()` with no candidates. A bare pass is a compiled loop that hashes "
        "every index, in vector registers, and tests one row, on the same cores just before each decode."
    )
    yield f"## {10**6 // scale:,} real flows in {m:,} counters"
    yield "Error and coverage are over the listed top 1,000. Invented keys: of the top 100 / of all listed."
    rows = [_crowded_row(n, m, 10**6 // scale, seed) for seed in range(1 if quick else 5)]
    yield report.table(
        ["Seed", "Of the top 100", "Of the top 1,000", "Invented", "Mean error", "Coverage", *header], rows
    )
    header = ["Counts", "Keys", "Counters", "Exact", *header]
    yield "## Few keys\n\nTimes are medians."
    cases = [
        ("real flows", 5000, 5, False),
        ("real flows", 15_000, 2, False),
        ("signed", 5000, 1, False),
        ("real flows", 5000, 1, True),
    ]
    rows = [
        _exact_row(counts, k // scale, [StripedSketch(n, m=m, seed=seed) for seed in range(seeds)], clustered)
        for counts, k, seeds, clustered in cases
    ]
    yield report.table(header, rows)
    yield "## At capacity\n\nEqual counts are the hardest. Unsplit counters take about 5,400 at most."
    cases = [
        ("all 1", 1, 2, False),
        ("signed bytes", 30, 1, False),
        ("1 and 2^50", 1000, 1, False),
        ("all 1", 5400, 2, False),
    ]
    cases += (
        []
        if quick
        else [
            ("all 1,000", 20_000, 1, False),
            ("real flows", 100_000, 1, False),
            ("all 1", 100_000, 1, False),
        ]
    )
    rows = [
        _exact_row(counts, k, [StripedSketch(n, k, seed=seed) for seed in range(seeds)])
        for counts, k, seeds, _ in cases
    ]
    yield report.table(header, rows)
    routers, capacity, label = (200, 1000, "dstip/24") if quick else (400, 10_000, "")
    yield f"## {routers} routers"
    yield (
        f"Each has a `KeyedSketch` of capacity {capacity:,}, and sees {3 * capacity // 2:,} addresses of its "
        "own 10 times and the same ten addresses 9 times. Cells count how many of the ten lead the sum."
    )
    rows = [
        [str(seed), *map("{:,}".format, _routers(routers, capacity, label, seed))]
        for seed in range(1 if quick else 3)
    ]
    yield report.table(
        ["Seed", "`decode()`", "`decode(search=True)`", "`unlisted`, without the search"], rows
    )
