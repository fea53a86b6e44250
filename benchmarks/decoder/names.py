"""Far more keys than capacity, names unknown: heavy hitters beside DataSketches and heavykeeper."""

from collections.abc import Iterator
from importlib.util import find_spec
from math import ceil, log2

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import on_all_cores, real_counts
from sketchcs import KeyedSketch
from sketchcs.base.arrays import Array

ORDERS = ("shuffled", "heavy first", "heavy last", "scan", "bursts")
OVERLOADS = (10, 100)
PLOTTED_OVERLOADS = (1, 2.5, 10, 20, 50, 100, 200)
TOPS = (100, 1000)
# Bytes beside a name. Peers are charged for native names, though their Python bindings store strings.
DATASKETCHES_SLOT, HEAVYKEEPER_COUNT = 10, 8
HEAVYKEEPER_BUCKET, NAME_AND_COUNT = 16, 16
_CHUNK = 2**20


def _stream(order: str, quick: bool) -> tuple[Array, int]:
    """Events, as each key's rank, and how many keys there are without the scan."""
    counts, rng = real_counts("recommendation_keys")[:: 10 if quick else 1], np.random.default_rng(0)
    events = np.repeat(np.arange(len(counts)), counts)
    if order == "scan":
        events = np.concatenate([events, len(counts) + np.arange(10**5 if quick else 10**7)])
    if order == "bursts":
        starts_burst = (np.arange(len(events)) - np.repeat(np.cumsum(counts) - counts, counts)) % 10 == 0
        burst = np.cumsum(starts_burst)
        return events[np.argsort(rng.permutation(burst[-1] + 1)[burst], kind="stable")], len(counts)
    events = rng.permutation(events)
    if order.startswith("heavy"):
        events = events[np.argsort((events < max(TOPS)) == (order == "heavy last"), kind="stable")]
    return events, len(counts)


def _as_text(events: Array) -> Iterator[list[str]]:
    return (list(map(str, events[at : at + _CHUNK].tolist())) for at in range(0, len(events), _CHUNK))


def _datasketches(events: Array, memory: int, name_bytes: int) -> list[dict[int, int]]:
    """Its table is a power of two, so it gets the next one up. Its estimates and lower bounds both count."""
    import datasketches

    sketch = datasketches.frequent_strings_sketch(ceil(log2(memory / (name_bytes + DATASKETCHES_SLOT))))
    for chunk in _as_text(events):
        for key in chunk:
            sketch.update(key)
    rows = sketch.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES, 1)
    return [{int(row[0]): row[column] for row in rows} for column in (1, 2)]


def _heavykeeper(events: Array, memory: int, name_bytes: int) -> list[dict[int, int]]:
    from heavykeeper import HeavyKeeper

    buckets = max((memory - (name_bytes + HEAVYKEEPER_COUNT) * max(TOPS)) // HEAVYKEEPER_BUCKET, 4)
    sketches = [HeavyKeeper(max(TOPS), buckets // depth, depth, 0.9) for depth in (2, 4)]
    for chunk in _as_text(events):
        for sketch in sketches:
            sketch.add_bulk(chunk)
    return [{int(key): count for key, count in sketch.list()} for sketch in sketches]


PEERS = {"DataSketches": _datasketches, "heavykeeper": _heavykeeper}


def score(truth: Array, answers: list[dict[int, int]]) -> list[float]:
    """Recall and mean relative error for each top size, each from the best of the answers."""
    scores = []
    for size in TOPS:
        ranked = [sorted(answer, key=answer.__getitem__, reverse=True)[:size] for answer in answers]
        scores.append(max(np.sum(truth[keys] >= truth[size - 1]) / size for keys in ranked))
        estimates = np.array([[answer.get(key, 0) for key in range(size)] for answer in answers])
        scores.append(np.mean(np.abs(estimates - truth[:size]) / truth[:size], axis=1).min())
    return scores


def _measure(order: str, overload: float, quick: bool, peers: bool = True) -> dict[str, list[float]]:
    events, keys = _stream(order, quick)
    truth = np.bincount(events)
    sketch = KeyedSketch("int", round(keys / overload))
    sketch.update(events)
    result = sketch.decode()
    listed = np.array([row[:4] for row in result.top(None)])
    true_top = np.array([result.row(key)[:4] for key in range(max(TOPS))])
    found = {"memory": [sketch.nbytes], "sketchcs": score(truth, [result.to_dict()]), "intervals": []}
    for key, _, low, high in (rows.T for rows in (true_top[: min(TOPS)], true_top, listed)):
        found["intervals"] += [np.mean((low <= truth[key]) & (truth[key] <= high)), np.mean(high - low)]
    found["distinct"] = [result.distinct / len(truth)]
    for name, peer in PEERS.items():
        if peers and find_spec(name.lower()):
            found[name] = score(truth, peer(events, sketch.nbytes, 8))
    return found


def unknown_names(quick: bool) -> Iterator[str]:
    cases = [(order, overload) for overload in OVERLOADS for order in ORDERS]
    cases += [(ORDERS[0], overload) for overload in PLOTTED_OVERLOADS if overload not in OVERLOADS]
    found = dict(zip(cases, on_all_cores(_measure, [(*case, quick) for case in cases]), strict=True))
    listed = {case: got for case, got in found.items() if case[1] in OVERLOADS}
    yield (
        "The `recommendation_keys` stream with 64-bit names. Heavy first and last move the events of the top "
        "1,000 keys; the scan mixes in 10 million keys of one event each; bursts are shuffled runs of up to "
        "10 events of a key. Memory is the sketch's `nbytes`. "
        "heavykeeper gets the same, DataSketches frequent items the next power of two up, and each peer its "
        f"best setting for each figure ({report.versions('datasketches', 'heavykeeper')}). "
        "Cells give recall, then mean relative error; a key that is not listed counts as 0."
    )
    methods = ("sketchcs", "DataSketches", "heavykeeper")
    for position, size in enumerate(TOPS):
        rows = [
            [order, f"{overload}x", f"{got['memory'][0] / 1024:.0f}"]
            + [
                "{:.3f} / {:.4f}".format(*got[name][2 * position :]) if name in got else "absent"
                for name in methods
            ]
            for (order, overload), got in listed.items()
        ]
        yield f"## Top {size:,}"
        yield report.table(["Order", "Keys ÷ capacity", "KiB", *methods], rows)
    yield f"![Error against memory]({_plot(found, methods, quick)})"
    yield "## Intervals\n\nCoverage, then mean width in events."
    rows = [
        [
            order,
            f"{overload}x",
            *("{:.1%} / {:.1f}".format(*got["intervals"][at:]) for at in (0, 2, 4)),
            f"{got['distinct'][0]:.2f}",
        ]
        for (order, overload), got in listed.items()
    ]
    header = [
        "Order",
        "Keys ÷ capacity",
        "True top 100",
        "True top 1,000",
        "All listed",
        "`distinct` ÷ truth",
    ]
    yield report.table(header, rows)


def _plot(
    found: dict[tuple[str, float], dict[str, list[float]]], methods: tuple[str, ...], quick: bool
) -> str:
    picture, axis = report.figure(size=(7, 4))
    points = [found[ORDERS[0], overload] for overload in PLOTTED_OVERLOADS]
    for name in (name for name in methods if name in points[0]):
        axis.plot(
            [got["memory"][0] / 1024 for got in points], [got[name][3] for got in points], "o-", label=name
        )
    table = _stream(ORDERS[0], quick)[1] * NAME_AND_COUNT / 1024
    axis.plot([table], [0], "k*", markersize=11, label=f"exact table, {NAME_AND_COUNT} B a key, no slack")
    axis.set_yscale("symlog", linthresh=1e-3)
    axis.set(xscale="log", xlabel="KiB, names included", ylabel="mean relative error")
    axis.set(title="Top 1,000 of recommendation_keys, shuffled", ylim=(-2e-4, None))
    axis.legend()
    return report.save_figure(picture, "decoder-names.png", quick)
