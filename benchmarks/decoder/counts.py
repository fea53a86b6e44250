"""The count distributions that the decoder is measured on, and one trial of it."""

import gzip
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from sketchcs import StripedSketch
from sketchcs.base.arrays import Array

Draw = Callable[[int, np.random.Generator], Array]
REAL_NAMES = ("words_id", "recommendation_keys", "db_objects")
_BESIDE_CHECKOUT = Path(__file__).resolve().parents[3] / "shared" / "data" / "distributions"
DATA = Path(os.environ.get("SKETCHCS_COUNTS", _BESIDE_CHECKOUT))


@cache
def real_counts(name: str) -> Array:
    """Every count in one of the public `key,count` files, largest first."""
    with gzip.open(DATA / f"{name}.csv.gz") as file:
        return np.array([int(line.rsplit(b",", 1)[1]) for line in file.readlines()[1:]])


def _real(name: str, k: int, rng: np.random.Generator) -> Array:
    return rng.choice(real_counts(name), k)


@cache
def _flow_lengths() -> Array:
    with gzip.open(DATA.parent / "flow_lengths_histogram.csv.gz") as file:
        return np.genfromtxt(file, np.int64, delimiter=",", names=True)


def real_flows(k: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The packets and bytes of flows on a university's Internet link."""
    bins = _flow_lengths()
    bins = bins[rng.choice(len(bins), k, p=bins["flows_sum"] / bins["flows_sum"].sum())]
    packets = rng.integers(bins["bin_lo"], bins["bin_hi"])
    return packets, np.rint(packets * (bins["octets_sum"] / bins["packets_sum"])).astype(np.int64)


def _zipf(k: int, rng: np.random.Generator) -> Array:
    return np.minimum(rng.zipf(1.6, k), 10**12)


def _byte_like(k: int, rng: np.random.Generator) -> Array:
    return _zipf(k, rng) * rng.integers(40, 1500, k)


DISTRIBUTIONS: dict[str, Draw] = {
    "real flows": lambda k, rng: real_flows(k, rng)[0],
    **{name: partial(_real, name) for name in REAL_NAMES},
    "Zipf": _zipf,
    "Pareto": lambda k, rng: np.minimum(rng.pareto(1.1, k) + 1, 1e12).astype(np.int64),
    "uniform": lambda k, rng: rng.integers(1, 10**6, k),
    "all 1": lambda k, rng: np.full(k, 1),
    "all 1,000": lambda k, rng: np.full(k, 1000),
    "byte-like": _byte_like,
    "signed": lambda k, rng: _zipf(k, rng) * rng.choice([-1, 1], k),
    "signed bytes": lambda k, rng: _byte_like(k, rng) * rng.choice([-1, 1], k),
    "1 and 2^50": lambda k, rng: rng.choice([1, 2**50], k),
}


def fill(sketch: StripedSketch, distribution: str, k: int, seed: int) -> tuple[Array, Array]:
    """Add k random keys with counts from a distribution, and return them."""
    rng = np.random.default_rng([seed, k, sketch.n])
    indices, counts = rng.choice(sketch.n, k, replace=False), DISTRIBUTIONS[distribution](k, rng)
    sketch.update(indices, counts)
    return indices, counts


def decodes_exactly(sketch: StripedSketch, distribution: str, k: int, seed: int) -> bool:
    """One trial. An answer that claims to be exact and is not ends the benchmark."""
    indices, counts = fill(sketch, distribution, k, seed)
    result = sketch.decode()
    if result.exact and result.to_dict() != dict(zip(indices.tolist(), counts.tolist(), strict=True)):
        raise SystemExit(f"false exact: {sketch}, {distribution}, k={k}, seed={seed}")
    return result.exact


def on_all_cores(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    """For trials that are counted, not timed."""
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))
