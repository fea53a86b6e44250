"""Decodes when some keys are unknown, by a search, EM-BP or estimates, and joins their results."""

from collections.abc import Callable, Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.decoder.intervals import estimate_distinct
from sketchcs.decoder.partial import Residual, Tallies, solve_partial, starting_residual
from sketchcs.decoder.scan import Universe
from sketchcs.decoder.search import Found, search
from sketchcs.decoder.solve import Solution, solve
from sketchcs.decoder.system import Columns, verifies
from sketchcs.decoder.unlisted import loudest_unlisted
from sketchcs.keys.kinds import Kind, Packed, distinct_keys
from sketchcs.linear.counters import Counters
from sketchcs.linear.matrix import HashedMatrix
from sketchcs.linear.sizing import capacity_of

_SEARCHES_FROM = 16  # with more candidates per row than this, a search is far quicker than EM-BP
_LEAST_SEARCHED = 2**16
_CONCLUSIVE = 0.6  # if a search explains this share of the rows, it has missed no candidate
_PAST_CAPACITY = 1.8  # EM-BP can be exact up to this multiple of the capacity
_MOST_GUESSES = 256  # each guess is tested against the fingerprint, which costs 8 of its 64 bits in all


class Decoded(NamedTuple):
    keys: Packed
    solution: Solution
    residuals: list[Residual]  # for each measure; none if exact, or if every key was a candidate


class Searched(NamedTuple):
    """The universe to search, and a function from its numbers to packed keys."""

    universe: Universe
    keys_of: Callable[[Array], Packed]


def is_worth_searching(counters: Counters, candidates: int) -> bool:
    matrix = counters.matrix
    if not matrix.is_hashed or matrix.degree < 4 or candidates <= max(matrix.m, _LEAST_SEARCHED):
        return False
    return (
        candidates > _SEARCHES_FROM * matrix.m or 2 * int(np.count_nonzero(counters.values[:, 0])) < matrix.m
    )


def may_yet_be_exact(counters: Counters, candidates: int, decoded: Decoded) -> bool:
    """Whether EM-BP over all the candidates could succeed where their search did not."""
    if all(residual.density.zero_share > _CONCLUSIVE for residual in decoded.residuals):
        return False
    return estimate_distinct(counters).keys <= _PAST_CAPACITY * capacity_of(counters.matrix.m, candidates)


def recover_among(counters: Counters, kind: Kind, named: Packed, tallies: Tallies, given: Packed) -> Decoded:
    """Decode from the named keys and the `given` candidates. Some keys may be in neither list."""
    searched = None
    if is_worth_searching(counters, len(given)):
        universe = Universe(len(given), words=kind.identify(given)[0])
        searched = recover_by_search(counters, kind, named, tallies, Searched(universe, given.__getitem__))
        if searched.solution.exact or not may_yet_be_exact(counters, len(given), searched):
            return searched
    keys, tallies = joined(kind, named, tallies, given)
    solution = solve(counters, *kind.identify(keys), "exact")
    if solution.exact:
        return Decoded(keys, solution, [])
    return searched or Decoded(keys, *solve_partial(counters, *kind.identify(keys), tallies, jointly=True))


def recover_by_search(
    counters: Counters, kind: Kind, named: Packed, tallies: Tallies, space: Searched
) -> Decoded:
    """Decode from the named keys and whatever keys a search of the universe finds."""
    matrix, measures = counters.matrix, range(len(counters.totals))
    assert isinstance(matrix, HashedMatrix)
    given = named
    for measure in measures:
        if measure:  # the keys found by their counts explain most of the bytes
            rows = solve_partial(counters, *kind.identify(named), tallies)[1][measure].rows
            if not loudest_unlisted(matrix, rows):
                continue
        else:
            known = tallies.counted[:, 0] + tallies.found[:, 0]
            words, incomplete = kind.identify(named)[0], np.flatnonzero(~tallies.whole)
            rows = starting_residual(counters, 0, words, known, incomplete)
        found = search(matrix, space.universe, rows, counters.signed)
        if exact := _exact(counters, kind, named, space, found):
            return exact
        keys = space.keys_of(found.keys[found.believed])
        named, tallies = joined(kind, named, tallies, keys, (measure, found.counts[found.believed]))
    return _without_doubtful(counters, kind, named, tallies, given)


def _without_doubtful(
    counters: Counters, kind: Kind, keys: Packed, tallies: Tallies, given: Packed
) -> Decoded:
    """Drop the found keys whose intervals include zero, since a search can invent keys, and solve again."""
    words, tags = kind.identify(keys)
    solution, residuals = solve_partial(counters, words, tags, tallies)
    kept = np.isin(words, kind.identify(given)[0])
    kept[solution.which[((solution.low > 0) | (solution.high < 0)).any(axis=1)]] = True
    if solution.exact or kept.all():
        return Decoded(keys, solution, residuals)
    return _without_doubtful(counters, kind, keys[kept], Tallies(*(part[kept] for part in tallies)), given)


def joined(
    kind: Kind, named: Packed, tallies: Tallies, more: Packed, found: tuple[int, Array] | None = None
) -> tuple[Packed, Tallies]:
    """Merge `more` keys into the named ones. `found` is a measure and a search's counts for `more`."""
    keys, (old, new) = distinct_keys(kind, [named, more])
    both = Tallies.blank(len(keys), tallies.counted.shape[1])
    for column, known in zip(both, tallies, strict=True):
        column[old] = known
    if found is not None:
        both.found[new, found[0]] += found[1]
    return keys, both


def _exact(counters: Counters, kind: Kind, named: Packed, space: Searched, found: Found) -> Decoded | None:
    """Return the exact answer if the found and named keys together give one, or else None."""
    if found.unexplained > (1 - _CONCLUSIVE) * counters.matrix.m:
        return None
    for guess in islice(_lookalike_choices(counters, space, found), _MOST_GUESSES):
        keys = space.keys_of(guess)
        keys = distinct_keys(kind, [named, keys])[0] if len(named) else keys
        words, tags = kind.identify(keys)
        if not len(named) and len(counters.totals) == 1:
            columns = Columns.along_stripe(counters.matrix, words)
            counts = found.counts[columns.order, None]
            if verifies(counters, 0, columns, tags, counts[:, 0]):
                return Decoded(keys, Solution(columns.order, counts, counts, counts, exact=True), [])
        if (solution := solve(counters, words, tags, "exact")).exact:
            return Decoded(keys, solution, [])
    return None


def _lookalike_choices(counters: Counters, space: Searched, found: Found) -> Iterator[Array]:
    """Yield the found keys, then variants that swap in keys with the same column, as tiny sketches have."""
    yield found.keys
    if found.unexplained or len(found.keys) > _MOST_GUESSES:
        return
    others = np.setdiff1d(found.survivors, found.keys)
    ours, theirs = (_signatures(counters, space.universe.words_of(keys)) for keys in (found.keys, others))
    choices = [[key, *others[theirs == signature]] for key, signature in zip(found.keys, ours, strict=True)]
    yield from map(np.array, islice(product(*choices), 1, None))


def _signatures(counters: Counters, words: Array) -> Array:
    """Hash each word's column, so that equal and opposite columns get the same number."""
    rows, entries = counters.matrix.columns(words)
    factors = np.random.PCG64(0).random_raw((len(rows), 1))
    return np.sum((2 * rows + (entries * entries[0].astype(np.int64) < 0)) * factors, axis=0)
