"""Decoding a StripedSketch: over every index, or over the caller's candidates."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import either
from sketchcs.base.sizes import MOST_CANDIDATES
from sketchcs.decoder.intervals import capacity_to_suggest, estimate_distinct
from sketchcs.decoder.partial import Tallies
from sketchcs.decoder.recover import (
    Decoded,
    Searched,
    is_worth_searching,
    may_yet_be_exact,
    recover_among,
    recover_by_search,
)
from sketchcs.decoder.result import Result, Shortfall
from sketchcs.decoder.scan import Universe
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Indices, Packed
from sketchcs.linear.counters import Counters
from sketchcs.linear.sizing import LARGEST_SEARCH, MOST_SEARCHED_KEYS, counters_for

_ESTIMATES_UP_TO = 128  # with more indices per row than this, EM-BP estimates no better than a search


def decode_striped(
    counters: Counters, kind: Indices, given: Packed | None, capacity: int, compact: bool
) -> Result:
    if given is not None:
        given = np.unique(given[:, 0])[:, None]
    if given is None or len(given) == kind.n:
        decoded, given = _every_index(counters, kind), None
    else:
        decoded = recover_among(counters, kind, given[:0], Tallies.blank(0, 1), given)
    keys, solution, residuals = decoded
    shortfall = None if solution.exact else _shortfall(counters, capacity, compact, given)
    return Result(kind, keys, solution, counters.totals, shortfall, residuals)


def _every_index(counters: Counters, kind: Indices) -> Decoded:
    n, searched = kind.n, None
    if n > LARGEST_SEARCH or (n > MOST_CANDIDATES and not is_worth_searching(counters, 2**64)):
        in_python = 'decode(candidates=...), or count with KeyedSketch(keys="int"), which keeps names'
        raise SketchError(
            f"n = {n:,} is too many indices to search (the limit is {LARGEST_SEARCH:,}): "
            f"give {either(in_python, '--candidates')}"
        )
    if n > MOST_CANDIDATES or is_worth_searching(counters, n):
        no_keys, space = _packed(np.empty(0, np.uint32)), Searched(Universe(n), _packed)
        searched = recover_by_search(counters, kind, no_keys, Tallies.blank(0, 1), space)
        if searched.solution.exact or n > MOST_CANDIDATES:
            return searched
        if n > _ESTIMATES_UP_TO * counters.matrix.m and not may_yet_be_exact(counters, n, searched):
            return searched
    indices = np.arange(n, dtype=np.uint32)
    is_sparse = searched is not None and n > _ESTIMATES_UP_TO * counters.matrix.m
    solution = solve(counters, indices, indices, "exact" if is_sparse else "estimate")
    if searched and is_sparse and not solution.exact:
        return searched
    return Decoded(_packed(indices), solution, [])


def _packed(indices: Array) -> Packed:
    return indices[:, None]


def _shortfall(counters: Counters, capacity: int, compact: bool, given: Packed | None) -> Shortfall:
    n, m = counters.matrix.n, counters.matrix.m
    limit = n if counters.signed else min(n, counters.totals[0])
    distinct, most = estimate_distinct(counters)
    distinct = min(distinct, limit)
    needed = limit if most is None else min(capacity_to_suggest(max(most, 1.2 * distinct), capacity), n)
    how_many = f"{'at least' if most is None else 'about'} {distinct:,}"
    reason = f"{how_many} non-zero counts did not decode from {m:,} counters"
    if given is None and n > MOST_CANDIDATES and needed > MOST_SEARCHED_KEYS:
        reason += f"; without candidates, a capacity is sure to be exact only up to {MOST_SEARCHED_KEYS:,}"
    elif needed > capacity:
        reason += f"; capacity={needed} (m={counters_for(needed, n)}) would be exact"
        reason += " without compact=True" if compact else ""
    else:
        reason += "; the matrix was unlucky, and another seed or more counters would be exact"
    if given is not None and not compact and most is not None and most <= capacity:
        reason = f"some of its {how_many} keys are probably missing from the {len(given):,} candidates"
    elif given is not None:
        reason = f"either some keys are missing from the {len(given):,} candidates, or {reason}"
    return Shortfall(reason, distinct, needed)
