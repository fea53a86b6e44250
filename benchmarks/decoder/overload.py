"""Too few counters for an exact answer, with every candidate known: error beside the classic sketches."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import lsqr

from benchmarks import report
from benchmarks.decoder.counts import fill, on_all_cores
from sketchcs import StripedSketch
from sketchcs.base.arrays import Array

NAMES = (
    "words_id",
    "real flows",
    "recommendation_keys",
    "db_objects",
    "Zipf",
    "Pareto",
    "uniform",
    "byte-like",
    "signed",
)
LOADS = (1, 0.5, 0.25)
PLOTTED_LOADS = (2, 1.4, *LOADS, 0.125)
METHODS = ("sketchcs", "Count-Min", "Count Sketch", "least squares")


def _least(counts: Array) -> float:
    """Peers may use the knowledge that no count is negative, as sketchcs does."""
    return 0 if counts.min() >= 0 else -np.inf


def _count_min(counts: Array, m: int, depth: int, rng: np.random.Generator) -> Array:
    cells = rng.integers(0, m // depth, (depth, len(counts)))
    return np.min([np.bincount(row, counts)[row] for row in cells], axis=0)


def _count_sketch(counts: Array, m: int, depth: int, rng: np.random.Generator) -> Array:
    cells, signs = (
        rng.integers(0, m // depth, (depth, len(counts))),
        rng.choice([-1, 1], (depth, len(counts))),
    )
    looks = [np.bincount(row, sign * counts)[row] * sign for row, sign in zip(cells, signs, strict=True)]
    return np.median(looks, axis=0).clip(_least(counts))


def _measure(name: str, k: int, load: float) -> dict[str, tuple[float, ...]]:
    sketch = StripedSketch(10 * k, m=round(load * k))
    indices, counts = fill(sketch, name, k, 0)
    top, rng = np.argsort(-np.abs(counts))[:100], np.random.default_rng(0)

    def errors(*estimates: Array) -> tuple[float, ...]:
        """Mean absolute error over active keys and over the top 100, each at the method's best setting."""
        misses = np.abs(np.array(estimates, np.float64) - counts)
        return misses.mean(axis=1).min(), misses[:, top].mean(axis=1).min()

    result = sketch.decode()
    ours, low, high = np.array([result.row(index)[1:4] for index in indices.tolist()]).T
    covered, width = (low <= counts) & (counts <= high), high - low
    truth = dict(zip(indices.tolist(), counts.tolist(), strict=True))
    reported = np.mean([row.low <= truth.get(row.key, 0) <= row.high for row in result.top(100)])
    idle = np.setdiff1d(rng.integers(0, sketch.n, 5000), indices).tolist()
    idle_count, idle_low, idle_high = np.array([result.row(index)[1:4] for index in idle]).T
    fitted = lsqr(sketch.matrix.to_scipy().astype(np.float64), sketch.y, iter_lim=30)[0]
    return {
        "sketchcs": errors(ours),
        "Count-Min": errors(*(_count_min(counts, sketch.m, depth, rng) for depth in range(1, 7))),
        "Count Sketch": errors(*(_count_sketch(counts, sketch.m, depth, rng) for depth in (1, 3, 5, 7))),
        "least squares": errors(fitted[indices].clip(_least(counts))),
        "coverage": (
            covered.mean(),
            covered[top].mean(),
            reported,
            np.mean((idle_low <= 0) & (idle_high >= 0)),
        ),
        "width": (np.median(width), np.median(width[top])),
        "rest": (np.abs(idle_count).mean(), result.distinct / k, result.capacity_needed / k),
    }


def known_universe(quick: bool) -> Iterator[str]:
    k = 1000 if quick else 50_000
    cases = [(name, k, load) for name in NAMES for load in (PLOTTED_LOADS if name == NAMES[0] else LOADS)]
    found = {
        (name, load): got for (name, _, load), got in zip(cases, on_all_cores(_measure, cases), strict=True)
    }
    listed = {case: got for case, got in found.items() if case[1] in LOADS}
    yield (
        f"k = {k:,} active keys among n = 10 k, and m counters for every method. Cells give the mean "
        "absolute error over active keys, then over the top 100. Count-Min and Count Sketch get their "
        "best depth for each figure. Least squares reads the same counters as sketchcs. Count-Min is "
        "not meant for signed counts."
    )
    rows = [
        [
            *case,
            *(_pair(got[method]) for method in METHODS),
            _pair(np.divide(got[METHODS[0]], got[METHODS[1]])),
        ]
        for case, got in listed.items()
    ]
    yield report.table(["Counts", "m / k", *METHODS, "sketchcs ÷ Count-Min"], rows)
    yield f"![Error against memory]({_plot(found, k, quick)})"
    yield "## Intervals"
    yield "Coverage is over active keys, the true top 100, the reported top 100 and idle keys."
    header = [
        "Counts",
        "m / k",
        "Coverage",
        "Median width: active / top",
        "Error on idle keys",
        "`distinct` / k",
    ]
    rows = [
        [*case, " / ".join(f"{share:.1%}" for share in got["coverage"]), _pair(got["width"])]
        + [_short(value) for value in got["rest"]]
        for case, got in listed.items()
    ]
    yield report.table([*header, "`capacity_needed` / k"], rows)


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _pair(values: tuple[float, ...]) -> str:
    return " / ".join(map(_short, values))


def _plot(found: dict[tuple[str, float], dict[str, tuple[float, ...]]], k: int, quick: bool) -> str:
    picture, axes = report.figure(1, 2, (9, 4))
    memory = [8 * k * load / 1024 for load in PLOTTED_LOADS]
    for part, (axis, title) in enumerate(zip(axes, ("all active keys", "top 100"), strict=True)):
        for method in METHODS:
            axis.plot(
                memory, [found[NAMES[0], load][method][part] for load in PLOTTED_LOADS], "o-", label=method
            )
        axis.plot([12 * k / 1024], [0], "k*", markersize=11, label="exact table, 12 B a key, no slack")
        axis.set_yscale("symlog", linthresh=1)
        axis.set(xscale="log", title=f"{NAMES[0]}: {title}", xlabel="KiB", ylabel="mean absolute error")
        axis.set_ylim(bottom=-0.2)
        axis.set_xticks(memory, [f"{size:.0f}" for size in memory])
        axis.minorticks_off()
    picture.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return report.save_figure(picture, "decoder-overload.png", quick)
