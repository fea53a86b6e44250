"""The random measurement matrices of Angelini, Ricci-Tersenghi and Kabashima.

Each function takes the signal length n and the number of measurements m, and returns an m x n matrix.
Parameters carry the paper's symbols and default to its values. docs/paper.md lists our other choices.
"""

import math

import numpy as np
from scipy.sparse import csc_array

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.paper.blocks import block_couplings
from sketchcs.paper.problem import check_count

__all__ = ["block", "dense", "homogeneous", "striped"]

_STRIPE_WIDTHS = 50  # the paper's N / L


def homogeneous(n: int, m: int, *, K: int = 20, seed: int = 0) -> csc_array:
    """K entries of +-1 in each row, and K m / n in each column (rounded up or down if that is not whole)."""
    _check_sizes(n, m, seed, K=K)
    if n < K or m * K < n:
        raise SketchError(f"K={K} cannot cover n={n} columns with m={m} rows: use K from {-(-n // m)} to {n}")
    rng = np.random.default_rng(seed)
    rows, columns = _regular_pattern(rng, m, n, K)
    return _with_random_signs(rng, rows, columns, np.ones(len(rows), np.int64), (m, n))


def block(
    n: int, m: int, *, L: int = 10, k: int | None = None, J1: int = 4, J2: int = 1, seed: int = 0
) -> csc_array:
    """L x L regular blocks with k entries per row (default L - 1), of which the first row is square.

    Entries are +-1 in the diagonal blocks, +-J1 just below them, +-J2 just above, and 0 elsewhere.
    """
    _check_sizes(n, m, seed, L=L, J1=J1, J2=J2)
    if L < 2:
        raise SketchError("a block matrix needs L >= 2 groups: use homogeneous() for a single one")
    k = L - 1 if k is None else k
    _check_sizes(n, m, seed, k=k)
    _check_regular_blocks(n, m, L, k)
    rng = np.random.default_rng(seed)
    group, row_starts, couplings = n // L, _row_starts(n, m, L), block_couplings(L, J1, J2)
    parts = []
    for p, q in zip(*np.nonzero(couplings), strict=True):
        rows, columns = _regular_pattern(rng, row_starts[p + 1] - row_starts[p], group, k)
        parts.append((rows + row_starts[p], columns + q * group, np.full(len(rows), couplings[p, q])))
    rows, columns, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    return _with_random_signs(rng, rows, columns, weights, (m, n))


def striped(
    n: int, m: int, *, L: int | None = None, K: int = 20, J1: int = 4, J2: int = 1, seed: int = 0
) -> csc_array:
    """An L x L seed with K entries per row and column, then a stripe along the diagonal.

    With a = (m - L) / (n - L), each later column has 2 K a entries within L a rows of the diagonal, and
    one of them on it. They are +-1 up to L a / 3 rows away, then +-J1 below and +-J2 above.
    L defaults to n / 50, or to 2 K if that is larger.
    """
    _check_sizes(n, m, seed, K=K, J1=J1, J2=J2)
    L = max(n // _STRIPE_WIDTHS, 2 * K) if L is None else L
    _check_sizes(n, m, seed, L=L)
    if L < K or m < 2 * L:
        raise SketchError(
            f"a striped matrix needs K <= L <= m / 2, but K={K}, L={L} and m={m}: lower K or L, or raise m"
        )
    rate = (m - L) / (n - L)
    reach = L * (m - L) // (n - L)
    per_column = min(round(2 * K * rate), 2 * reach + 1)
    if per_column < 2:
        raise SketchError(
            f"m={m} of n={n} leaves under two entries per column with K={K} and L={L}: raise K and L, or m"
        )
    rng = np.random.default_rng(seed)
    offsets = _distinct_draws(rng, n - L, per_column - 1, 2 * reach) - reach
    offsets[offsets >= 0] += 1  # offset 0 is taken by the diagonal entry
    offsets = np.column_stack([np.zeros(n - L, np.int64), offsets])
    # The row in which the diagonal crosses the middle of each column.
    diagonal = L + (2 * np.arange(n - L) + 1) * (m - L) // (2 * (n - L))
    rows = (diagonal[:, None] + offsets).ravel()
    columns = np.repeat(np.arange(L, n), per_column)
    weights = np.where(np.abs(offsets) <= L * rate / 3, 1, np.where(offsets > 0, J1, J2)).ravel()
    wrapped = rows >= m
    rows[wrapped] -= m - L
    columns[wrapped] -= n - L

    seed_rows, seed_columns = _regular_pattern(rng, L, L, K)
    rows, columns = np.concatenate([seed_rows, rows]), np.concatenate([seed_columns, columns])
    weights = np.concatenate([np.ones(L * K, np.int64), weights])
    return _with_random_signs(rng, rows, columns, weights, (m, n))


def dense(n: int, m: int, *, L: int = 1, J1: float = 4, J2: float = 1, seed: int = 0) -> Array:
    """Gaussian entries of variance 1 / n. With L > 1, scaled by the couplings of `block`."""
    _check_sizes(n, m, seed, L=L)
    if L > 1 and (n < L or m - n // L < L - 1):
        raise SketchError(
            f"m={m} and n={n} leave some of the L={L} groups empty once the first takes n / L rows: "
            "raise m or change L"
        )
    rng = np.random.default_rng(seed)
    row_starts, couplings = _row_starts(n, m, L), block_couplings(L, J1, J2)
    matrix = np.zeros((m, n))
    for p, q in zip(*np.nonzero(couplings), strict=True):
        part = matrix[row_starts[p] : row_starts[p + 1], q * n // L : (q + 1) * n // L]
        part[:] = rng.normal(0.0, abs(couplings[p, q]) / math.sqrt(n), part.shape)
    return matrix


def _row_starts(n: int, m: int, L: int) -> list[int]:
    """Bounds of the row groups: the first is square, and the others share the remaining rows evenly."""
    if L == 1:
        return [0, m]
    return [0, *(n // L + p * (m - n // L) // (L - 1) for p in range(L))]


def _check_sizes(n: int, m: int, seed: int, **others: int) -> None:
    for name, value in {"n": n, "m": m, "seed": seed, **others}.items():
        check_count(name, value, least=0 if name in ("seed", "J1", "J2") else 1)
    if m > n:
        raise SketchError(f"m={m} measurements exceed the signal length n={n}: the order is (n, m)")


def _check_regular_blocks(n: int, m: int, L: int, k: int) -> None:
    group = n // L
    later_rows, spare_rows = divmod(m - group, L - 1)
    groups_fit = n % L == 0 and spare_rows == 0 and later_rows > 0
    if groups_fit and k <= group and k * later_rows % group == 0:
        return
    per_column = min(max(round(k * (L * m / n - 1) / (L - 1)), 1), k)
    step = k // math.gcd(k, per_column)
    nearest = sorted({max(group // step * step, k), max(-(-n // (L * step)) * step, k)})
    fixes = [f"n={size * L}, m={size + (L - 1) * size * per_column // k}" for size in nearest]
    if groups_fit:
        fixes.append(f"these sizes with k={group // math.gcd(group, later_rows)}")
    raise SketchError(
        f"n={n}, m={m} cannot be cut into regular blocks with L={L} and k={k}; "
        f"the nearest possible: {' or '.join(fixes)}"
    )


def _regular_pattern(rng: np.random.Generator, m: int, n: int, per_row: int) -> tuple[Array, Array]:
    """Rows and columns of a regular pattern, dealt row by row from shuffled decks of all n columns."""
    decks: list[Array] = []
    for dealt in range(0, m * per_row, n):
        deck = rng.permutation(n)
        held = dealt % per_row
        if held:  # a row straddles two decks, and must not be dealt a column twice
            fresh = np.flatnonzero(~np.isin(deck, decks[-1][-held:]))[: per_row - held]
            deck = np.concatenate([deck[fresh], rng.permutation(np.delete(deck, fresh))])
        decks.append(deck)
    return np.repeat(rng.permutation(m), per_row), np.concatenate(decks)[: m * per_row]


def _distinct_draws(rng: np.random.Generator, sets: int, size: int, choices: int) -> Array:
    """`sets` uniform subsets of range(choices), one per row, by Floyd's method."""
    draws = np.empty((size, sets), np.int64)
    for drawn, top in enumerate(range(choices - size, choices)):
        draw = rng.integers(0, top + 1, sets)
        draws[drawn] = np.where((draws[:drawn] == draw).any(axis=0), top, draw)
    return draws.T


def _with_random_signs(
    rng: np.random.Generator, rows: Array, columns: Array, weights: Array, shape: tuple[int, int]
) -> csc_array:
    matrix = csc_array((weights * rng.choice([-1, 1], len(weights)), (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
