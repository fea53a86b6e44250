"""Decoding a KeyedSketch: gather the names that there are, and pick the method that they allow."""

import numpy as np

from sketchcs.decoder.intervals import capacity_to_suggest, estimate_distinct
from sketchcs.decoder.result import Result, Shortfall
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Packed
from sketchcs.keys.packed import MAX_TEXT_BYTES
from sketchcs.linear.counters import Counters
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.store import distinct_keys


def decode_key_set(key_set: KeySet, counters: Counters) -> Result:
    keys = key_set.keys()
    solution = solve(counters, *key_set.kind.identify(keys))
    needed = capacity_to_suggest(len(keys), key_set.layout.capacity)
    reason = f"{len(keys):,} keys did not verify, by bad luck; another seed or capacity {needed:,} would do"
    shortfall = None if solution.exact else Shortfall(reason, len(keys), needed)
    return Result(key_set.kind, keys, solution, counters.totals, shortfall)


def decode_heavy_hitters(
    table: HeavyHitters, counters: Counters, recovered: Packed | None, given: Packed | None
) -> Result:
    """`recovered` are names from the key sums, `given` the caller's candidates."""
    kind, entries = table.kind, table.entries()
    extra = [keys for keys in (recovered, given) if keys is not None]
    keys, (places, *_) = distinct_keys(kind, [entries.keys, *extra])
    words, tags = kind.identify(keys)
    # Recovered names are tried alone first: the table's would only add unknowns to a complete list.
    attempts = [] if recovered is None else [(recovered, False)]
    if extra or counters.signed:  # or else some key with a count has certainly lost its name
        attempts.append((keys, given is not None))
    for names, thorough in attempts:
        solution = solve(counters, *kind.identify(names), thorough=thorough)
        if solution.exact:
            return Result(kind, names, solution, counters.totals, None)
    from sketchcs.decoder.partial import Tallies, solve_partial

    tallies = Tallies.blank(len(keys), table.layout.measures)
    tallies.counted[places], tallies.whole[places] = entries.tallies, entries.whole
    solution, leftover = solve_partial(counters, words, tags, tallies)
    shortfall = None if solution.exact else _shortfall(table, counters, entries.keys, given is not None)
    return Result(kind, keys, solution, counters.totals, shortfall, leftover)


def _shortfall(table: HeavyHitters, counters: Counters, named: Packed, had_candidates: bool) -> Shortfall:
    layout, seen = table.layout, max(table.distinct(), len(named))
    # The HyperLogLog counts keys that have since cancelled out, and misses those of a nameless sketch.
    distinct, at_least = estimate_distinct(counters) if counters.signed or table.nameless else (seen, False)
    if table.nameless:
        distinct = max(distinct, 0 if counters.signed else seen)
        keys = f"{'at least' if at_least else 'about'} {distinct:,} keys"
        fix = "decode it with candidates that include every key"
        if had_candidates:
            fix = f"the candidates miss some of its {keys}, or those are too many for its capacity"
        return Shortfall(
            f"a sketch was saved without names: {fix}", distinct, capacity_to_suggest(distinct, 0)
        )
    distinct = seen if at_least else min(distinct, seen)
    # Without the key sums, keys that cancel out still take up names until they do.
    needed = capacity_to_suggest(
        1.2 * distinct if layout.invertible and counters.signed else seen, layout.capacity
    )
    cause = f"about {seen:,} keys were seen, past the capacity of {layout.capacity:,}"
    kept = "only the heaviest kept their names"
    if table.arena:
        mean_length = float(np.mean(named.ends - named.starts)) if len(named) else 0.0
        needed = max(needed, capacity_to_suggest(seen * mean_length / layout.key_bytes, 0))
        if seen <= layout.capacity:
            cause = f"the keys average more than the {layout.key_bytes} bytes that key_bytes allows"
        if layout.longest_name < MAX_TEXT_BYTES:
            kept += f" (and none of over {layout.longest_name:,} bytes)"
    return Shortfall(f"{cause}, so {kept}; capacity {needed:,} would be exact", distinct, needed)
