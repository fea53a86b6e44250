"""Density evolution: the distribution of the messages on an infinite matrix, tracked by sampling."""

from dataclasses import dataclass

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.jit import kernel
from sketchcs.paper.blocks import block_couplings
from sketchcs.paper.prior import Prior, posteriors
from sketchcs.paper.problem import NOISE, StallDetector, check_count

RECOVERED_ERROR = 1e-10
# Knuth's 64-bit linear congruential generator. Only its high bits are used.
MULTIPLIER, INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
HALF_WORD = np.uint64(32)


@dataclass(frozen=True, eq=False)
class Evolution:
    """`errors[t, q]` is the mean squared error of group q's messages after sweep t."""

    errors: Array
    recovered: bool


def evolve_homogeneous(
    rho: float,
    *,
    alpha: float = 0.5,
    K: int = 20,
    population: int = 10_000,
    max_sweeps: int = 2_000,
    patience: int = 50,
    seed: int = 0,
) -> Evolution:
    """Density evolution of `ensembles.homogeneous`, for standard Gaussian non-zeros of density rho."""
    check_count("K", K)
    per_column = [_entries_per_column(alpha, K, "alpha K")]
    return _evolve(rho, np.ones((1, 1)), K, per_column, population, max_sweeps, patience, seed)


def evolve_block(
    rho: float,
    *,
    alpha: float = 0.5,
    L: int = 10,
    k: int | None = None,
    J1: float = 4,
    J2: float = 1,
    population: int = 2_000,
    max_sweeps: int = 2_000,
    patience: int = 50,
    seed: int = 0,
) -> Evolution:
    """Density evolution of `ensembles.block`, with `population` samples for each block."""
    check_count("L", L, least=2)
    k = L - 1 if k is None else k
    check_count("k", k)
    later = _entries_per_column((L * alpha - 1) / (L - 1), k, "k (L alpha - 1) / (L - 1)")
    per_column = [k] + [later] * (L - 1)
    return _evolve(rho, block_couplings(L, J1, J2), k, per_column, population, max_sweeps, patience, seed)


def _entries_per_column(rate: float, per_row: int, formula: str) -> int:
    entries = rate * per_row
    if not 0.5 < entries < np.inf or abs(entries - round(entries)) > 1e-9:
        raise SketchError(
            f"the entries per column, {formula} = {entries:g}, must be a positive whole number: "
            "change alpha or the entries per row"
        )
    return round(entries)


def _evolve(
    rho: float,
    couplings: Array,
    per_row: int,
    per_column: list[int],
    population: int,
    max_sweeps: int,
    patience: int,
    seed: int,
) -> Evolution:
    """Iterate samples of each block's messages: (J (s - a), J^2 v) to rows, and (B - A s, A) to columns."""
    check_count("population", population)
    check_count("max_sweeps", max_sweeps)
    check_count("patience", patience)
    check_count("seed", seed, least=0)
    if not 0.0 < rho < 1.0:
        raise SketchError(f"rho must lie between 0 and 1, not {rho}")
    progress, prior, rng = StallDetector(patience), Prior(rho, 0.0, 1.0), np.random.default_rng(seed)
    groups = range(len(couplings))
    signals = rng.standard_normal((len(groups), population)) * (np.arange(population) < rho * population)
    to_rows = {
        (p, q): _pairs(couplings[p, q] * signals[q], np.full(population, couplings[p, q] ** 2 * rho))
        for p in groups
        for q in groups
        if couplings[p, q]
    }
    to_columns = {}
    errors = []
    for _ in range(max_sweeps):
        for p in groups:
            joined = np.flatnonzero(couplings[p]).tolist()
            sums = _cavity_sums(rng, [(to_rows[p, q], per_row) for q in joined])
            for q, (noise, variance) in zip(joined, sums, strict=True):
                gain = couplings[p, q] / (variance + NOISE)
                to_columns[p, q] = _pairs(gain * noise, gain * couplings[p, q])
        error, spread = np.zeros((2, len(groups)))
        for q in groups:
            joined = np.flatnonzero(couplings[:, q]).tolist()
            sums = _cavity_sums(rng, [(to_columns[p, q], per_column[p]) for p in joined])
            for p, (noise, precision) in zip(joined, sums, strict=True):
                precision = np.ascontiguousarray(precision)
                means, variances, _ = posteriors(precision, precision * signals[q] + noise, prior)
                misses = signals[q] - means
                to_rows[p, q] = _pairs(couplings[p, q] * misses, couplings[p, q] ** 2 * variances)
                error[q] += np.mean(misses**2) / len(joined)
                spread[q] += variances.mean() / len(joined)
        errors.append(error)
        if error.max() < RECOVERED_ERROR or progress.stalled(spread.mean()):
            break
    return Evolution(np.array(errors), bool(errors[-1].max() < RECOVERED_ERROR))


def _pairs(signed: Array, positive: Array) -> Array:
    """Samples as complex numbers, so that one load and one addition handle both halves."""
    pairs = np.empty(len(signed), np.complex128)
    pairs.real, pairs.imag = signed, positive
    return pairs


def _cavity_sums(rng: np.random.Generator, sources: list[tuple[Array, int]]) -> list[tuple[Array, Array]]:
    """For each (samples, edges) source, sample the sum over all a node's edges except one to that source."""
    shared = np.zeros_like(sources[0][0])
    last_edges = []
    for samples, edges in sources:
        # Both signs of every sample, since the entries of F have random signs.
        signed = np.concatenate([samples, -samples.conj()])
        last_edges.append(np.zeros_like(samples))
        for count, totals in ((edges - 1, shared), (1, last_edges[-1])):
            add_draws(signed, count, rng.integers(2**63), totals)
    sums = [sum(last_edges[:i] + last_edges[i + 1 :], shared) for i in range(len(sources))]
    return [(total.real, total.imag) for total in sums]


@kernel
def add_draws(samples: Array, count: int, seed: int, totals: Array) -> None:
    """Add `count` samples, drawn with replacement, to each total."""
    state, size = np.uint64(seed), np.uint64(len(samples))
    for i in range(len(totals)):
        total = totals[i]
        for _ in range(count):
            state = state * MULTIPLIER + INCREMENT
            total += samples[((state >> HALF_WORD) * size) >> HALF_WORD]
        totals[i] = total
