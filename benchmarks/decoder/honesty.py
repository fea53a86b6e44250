"""Whether intervals cover the listed rows of differences and deletions, and advice on capacity is true."""

from collections.abc import Iterator

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import on_all_cores
from sketchcs import KeyedSketch
from sketchcs.adapters.synthetic import Zipf
from sketchcs.base.arrays import Array

_CAPACITY, _EVENTS, _KEYS = 1000, 200_000, 50_000
_TOPS = (10, 100)


def _sketch(events: Array, seed: int) -> KeyedSketch:
    sketch = KeyedSketch("int", _CAPACITY, seed=seed)
    sketch.update(events)
    return sketch


def _reordered(events: Array, seed: int, rng: np.random.Generator) -> tuple[KeyedSketch, Array]:
    more = np.repeat(rng.choice(2 * _CAPACITY, 10, replace=False), rng.integers(5, 51, 10))
    later = rng.permutation(np.concatenate([events, more]))
    return _sketch(later, seed) - _sketch(events, seed), np.bincount(more, minlength=_KEYS)


def _deleted(events: Array, seed: int, rng: np.random.Generator) -> tuple[KeyedSketch, Array]:
    kept, sketch = np.isin(events, rng.choice(np.unique(events), 300, replace=False)), _sketch(events, seed)
    sketch.update(rng.permutation(events[~kept]), -1)
    return sketch, np.bincount(events[kept], minlength=_KEYS)


def _independent(events: Array, seed: int, rng: np.random.Generator) -> tuple[KeyedSketch, Array]:
    others = Zipf(_KEYS, seed=seed + 10**6).draw(_EVENTS)
    truth = np.bincount(events, minlength=_KEYS) - np.bincount(others, minlength=_KEYS)
    return _sketch(events, seed) - _sketch(others, seed), truth


def _huge(events: Array, seed: int, rng: np.random.Generator) -> tuple[KeyedSketch, Array]:
    keys = rng.permutation(np.concatenate([events, _KEYS + np.arange(10)]))
    sizes = np.where(keys < _KEYS, rng.choice([60, 1500], len(keys)), rng.integers(10**8, 10**9, len(keys)))
    sketch = KeyedSketch("int", _CAPACITY, seed=seed, with_bytes=True)
    sketch.update(keys, bytes=sizes)
    return sketch, np.bincount(keys, sizes)


_CASES = {
    "Two orderings of one stream, ten keys changed by 5 to 50": _reordered,
    "All but 300 keys deleted": _deleted,
    "The difference of two independent streams": _independent,
    "By bytes, ranked by count, with ten rare huge keys": _huge,
}


def _covered(case: str, seed: int) -> list[bool]:
    sketch, truth = _CASES[case](Zipf(_KEYS, seed=seed).draw(_EVENTS), seed, np.random.default_rng(seed))
    rows = sketch.decode().top(max(_TOPS), by="bytes" if sketch.with_bytes else "count")
    ends = [(row.bytes_low, row.bytes_high) if sketch.with_bytes else (row.low, row.high) for row in rows]
    return [low <= truth[row.key] <= high for row, (low, high) in zip(rows, ends, strict=True)]


def _advice(kind: str, seed: int) -> bool:
    """Whether the suggested capacity is exact."""
    rng = np.random.default_rng(seed)
    capacity = int(rng.choice([20, 100, 1000]))
    ranks = Zipf(20 * capacity, seed=seed).draw(30 * capacity).tolist()
    keys = (
        ranks
        if kind == "int"
        else [f"/{rank}" + "q" * (rank > capacity // 3) * (rank * 37 % 400) for rank in ranks]
    )
    sketch = KeyedSketch(kind, capacity, seed=seed)
    sketch.update(keys)
    larger = KeyedSketch(kind, sketch.decode().capacity_needed, seed=seed)
    larger.update(keys)
    return larger.decode().exact


def honesty(quick: bool) -> Iterator[str]:
    seeds, trials = (2, 4) if quick else (100, 500)
    yield (
        f"Capacity {_CAPACITY:,}, and {_EVENTS:,} Zipf events over {_KEYS:,} keys; {seeds} seeds. Cells give "
        "the share of listed rows whose 95% interval holds the truth, and how many rows that is of."
    )
    rows = []
    for case in _CASES:
        found = on_all_cores(_covered, [(case, seed) for seed in range(seeds)])
        hits = [np.concatenate([covered[:top] for covered in found]) for top in _TOPS]
        rows.append([case, *(f"{covered.mean():.1%} of {len(covered):,}" for covered in hits)])
    yield report.table(["Case", *(f"Top {top}" for top in _TOPS)], rows)
    yield "How often the suggested capacity is exact. The first try has a capacity of 20, 100 or 1,000."
    titles = {"int": "Numbers", "text": "Short heavy URLs and long rare ones"}
    rows = [
        [title, f"{sum(on_all_cores(_advice, [(kind, seed) for seed in range(trials)]))} of {trials}"]
        for kind, title in titles.items()
    ]
    yield report.table(["Keys", "Exact"], rows)
