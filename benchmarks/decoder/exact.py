"""Exact recovery: how few counters will do, whether `capacity` keeps its promise, and no false exact."""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import DISTRIBUTIONS, decodes_exactly, fill, on_all_cores
from sketchcs import StripedSketch, counters_for
from sketchcs.linear.matrix import HashedMatrix

# n / k, distributions, and the values of m / k to try
RECOVERY = [
    (10, ("real flows", "words_id", "recommendation_keys"), (1.4, 1.3)),
    (1, ("real flows", "words_id", "recommendation_keys"), (0.5, 0.47, 0.45)),
    (1, ("byte-like",), (0.95, 0.9)),
]
LOADS = {10: np.arange(1.2, 2.5, 0.15), 1: np.arange(0.44, 0.85, 0.05)}


def _successes(distribution: str, k: int, n: int, m: int, seeds: int, striped: bool = True) -> int:
    sketches = (StripedSketch(matrix=HashedMatrix(n, m, seed, striped=striped)) for seed in range(seeds))
    return sum(decodes_exactly(sketch, distribution, k, sketch.seed) for sketch in sketches)


def recovery(quick: bool) -> Iterator[str]:
    k, seeds = (2000, 2) if quick else (50_000, 10)
    cases = [(ratio, name, load) for ratio, names, loads in RECOVERY for name in names for load in loads]
    found = on_all_cores(_successes, [(name, k, r * k, round(load * k), seeds) for r, name, load in cases])
    yield f"k = {k:,} non-zero counts among n candidates, m counters."
    rows = [(name, r, load, f"{hits} of {seeds}") for (r, name, load), hits in zip(cases, found, strict=True)]
    yield report.table(["Counts", "n / k", "m / k", "Exact"], rows)
    yield from _load_curves(*((500, 2) if quick else (10_000, 8)), quick)


def _load_curves(k: int, seeds: int, quick: bool) -> Iterator[str]:
    picture, axes = report.figure(1, 2, (9, 3.6))
    for axis, (ratio, loads) in zip(axes, LOADS.items(), strict=True):
        for striped, colour in ((True, report.OURS), (False, report.PEER)):
            cases = [("words_id", k, ratio * k, round(load * k), seeds, striped) for load in loads]
            share = np.array(on_all_cores(_successes, cases)) / seeds
            axis.plot(loads, share, "o-", color=colour, label="stripe" if striped else "no stripe")
        title = "keys known (n = k)" if ratio == 1 else f"n = {ratio} k"
        axis.set(title=title, xlabel="counters per key, m / k", ylabel="share decoded exactly")
    axes[0].legend()
    yield f"With and without the stripe: `words_id` counts, k = {k:,}, {seeds} seeds a point."
    yield f"![Success against load]({report.save_figure(picture, 'decoder-load.png', quick)})"


def _promise_cell(k: int, n: int, trials: int) -> Counter[str]:
    """Failures by distribution. Distributions take turns, the hardest first."""
    names = list(DISTRIBUTIONS)[::-1]
    failures: Counter[str] = Counter()
    for trial in range(trials):
        name = names[trial % len(names)]
        failures[name] += not decodes_exactly(StripedSketch(n, k, seed=trial), name, k, trial)
    return +failures


def _trials(k: int, n: int) -> int:
    """A hundred of each distribution, and fewer where each takes long. Known keys decode far faster."""
    affordable = (10**8 if n == k else 12 * 10**6) // n
    return min(max(affordable, 2), 100 * len(DISTRIBUTIONS))


def capacity(quick: bool) -> Iterator[str]:
    sizes = (1, 30) if quick else (1, 3, 10, 30, 100, 1000, 10**4, 10**5, 10**6)
    ratios = (1, 2, 10, 100, 1000)
    cells = [(k, k * ratio) for k, ratio in product(sizes, ratios) if k * ratio <= 2**24]
    cases = [(k, n, 12 if quick else _trials(k, n)) for k, n in cells]
    failed = on_all_cores(_promise_cell, cases)
    text = {
        (k, n): f"{trials - failures.total():,} of {trials:,} (m = {counters_for(k, n) / k:.3g} k)"
        for (k, n, trials), failures in zip(cases, failed, strict=True)
    }
    yield (
        "Exact decodes of `StripedSketch(n, capacity=k)` holding k counts. The trials of a cell take these "
        f"distributions in turn: {', '.join(list(DISTRIBUTIONS)[::-1])}."
    )
    rows = [[f"{k:,}", *(text.get((k, k * ratio), "") for ratio in ratios)] for k in sizes]
    yield report.table(["k", *(f"n = {ratio:,} k" for ratio in ratios)], rows)
    misses = [
        (name, f"{k:,}", f"{n:,}", f"{count} of at most {-(-trials // len(DISTRIBUTIONS))}")
        for (k, n, trials), failures in zip(cases, failed, strict=True)
        for name, count in failures.items()
    ]
    yield report.table(["Not exact", "k", "n", "Trials"], misses) if misses else "No trial failed."


def _small_trials(first_seed: int, trials: int) -> Counter[str]:
    outcomes: Counter[str] = Counter()
    for seed in range(first_seed, first_seed + trials):
        rng = np.random.default_rng(seed)
        size, name = int(rng.integers(1, 9)), str(rng.choice(list(DISTRIBUTIONS)))
        k = size * int(rng.choice([1, 2, 8, 24]))
        sketch = StripedSketch(k * int(rng.choice([1, 2, 4])), size, seed=seed)
        indices, counts = fill(sketch, name, k, seed)
        result = sketch.decode()
        answer = result.to_dict()
        right = answer == dict(zip(indices.tolist(), counts.tolist(), strict=True))
        if result.exact:
            outcomes["exact, and right" if right else "exact, but wrong"] += 1
        else:
            again = sketch.empty_like()
            again.update(list(answer), list(answer.values()))
            caught = np.array_equal(again.y, sketch.y)
            outcomes["estimated: re-encodes to y, refused by the fingerprint" if caught else "estimated"] += 1
    return outcomes


def soundness(quick: bool) -> Iterator[str]:
    each = 5 if quick else 2000
    outcomes = sum(on_all_cores(_small_trials, [(part * each, each) for part in range(50)]), Counter())
    yield f"{50 * each:,} sketches of capacity 1 to 8, holding 1, 2, 8 or 24 times that many counts."
    rows = sorted({"exact, but wrong": 0, **outcomes}.items())
    yield report.table(["Outcome", "Trials"], [(outcome, f"{count:,}") for outcome, count in rows])
