"""Decoding a KeyedSketch: gather the names that there are, and pick the method that they allow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sketchcs.base.options import either, option
from sketchcs.decoder.intervals import capacity_to_suggest, estimate_distinct
from sketchcs.decoder.result import Result, Shortfall
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import Addresses, Kind, Packed
from sketchcs.keys.packed import MAX_TEXT_BYTES
from sketchcs.keys.schema import KeySchema
from sketchcs.linear.counters import Counters
from sketchcs.sketches.stores.arena import LENGTH_BYTES
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.hyperloglog import error_allowance, item_bounds
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.mixed_key_set import MixedKeySet
from sketchcs.sketches.stores.table import Entries

if TYPE_CHECKING:
    from sketchcs.decoder.recover import Decoded, Searched


def decode_key_set(key_set: KeySet | MixedKeySet, counters: Counters) -> Result:
    keys, layout = key_set.keys(), key_set.layout
    solution = solve(counters, *key_set.kind.identify_lazily(keys))
    shortfall = None if solution.exact else _unverified(len(keys), layout, counters.signed)
    return Result(key_set.kind, keys, solution, counters.totals, shortfall)


def _unverified(keys: int, layout: MemoryLayout, signed: bool) -> Shortfall:
    needed = _for_any_counts(keys, layout)
    reason = f"{keys:,} keys did not verify, by bad luck; another seed or capacity {needed:,} would do"
    if layout.compact:
        reason = (
            f"the counts of these {keys:,} keys are too large and varied for a compact sketch; capacity "
            f"{needed:,} would be exact, and so would this one without {option('compact', True)}"
        )
    return Shortfall(reason, keys, needed, None if signed else (keys, keys))


def _for_any_counts(keys: float, layout: MemoryLayout) -> int:
    """A capacity for so many keys. A compact sketch needs more, to have a row for each."""
    return capacity_to_suggest(keys / layout.peeled_share(max(int(keys), 1)), layout.capacity)


def decode_heavy_hitters(
    table: HeavyHitters,
    counters: Counters,
    recovered: Packed | None,
    given: Packed | None,
    search: KeySchema | None,
) -> Result:
    """`recovered` are names from the key sums and `given` the caller's. With `search`, IPv4 is searched."""
    kind, entries = table.kind, table.entries()
    decoded = _decoded(kind, counters, entries, recovered, given, search)
    shortfall = None if decoded.solution.exact else _shortfall(table, counters, entries, given is not None)
    return Result(kind, decoded.keys, decoded.solution, counters.totals, shortfall, decoded.residuals)


def _decoded(
    kind: Kind,
    counters: Counters,
    entries: Entries,
    recovered: Packed | None,
    given: Packed | None,
    search: KeySchema | None,
) -> Decoded:
    from sketchcs.decoder import recover
    from sketchcs.decoder.partial import Tallies, solve_partial

    # Recovered names are tried alone first: the table's would only add unknowns to a complete list.
    if recovered is not None and (solution := solve(counters, *kind.identify(recovered), "peel")).exact:
        return recover.Decoded(recovered, solution, [])
    keys, tallies = entries.keys, Tallies(entries.tallies, entries.whole, np.zeros_like(entries.tallies))
    if recovered is not None:
        keys, tallies = recover.joined(kind, keys, tallies, recovered)
    place = None if search is None else _ipv4_universe(kind, search)
    if given is not None:
        decoded = recover.recover_among(counters, kind, keys, tallies, given)
        if decoded.solution.exact or place is None:
            return decoded
        listed = decoded.solution.which[decoded.solution.counts.any(axis=1)]
        keys, tallies = recover.joined(kind, keys, tallies, decoded.keys[listed])
    elif recovered is not None or counters.signed:  # or else some key with a count has lost its name
        solution = solve(counters, *kind.identify(keys), "peel")
        if solution.exact:
            return recover.Decoded(keys, solution, [])
    if place is not None:
        return recover.recover_by_search(counters, kind, keys, tallies, place)
    return recover.Decoded(keys, *solve_partial(counters, *kind.identify(keys), tallies))


def _ipv4_universe(kind: Kind, schema: KeySchema) -> Searched | None:
    """Every IPv4 address, or every prefix of the schema's length."""
    from sketchcs.decoder.recover import Searched
    from sketchcs.decoder.scan import Universe

    if not isinstance(kind, Addresses):
        return None
    shift = 32 - schema.parts[0].prefix[0]
    # In a word, the address is only combined by xor with a digest of what all IPv4 keys share.
    base = int(kind.identify(kind.pack([0]))[0][0])
    universe = Universe(2 ** (32 - shift), base, shift)
    return Searched(universe, lambda numbers: kind.pack(numbers.astype(np.int64) << shift))


def _shortfall(table: HeavyHitters, counters: Counters, entries: Entries, had_candidates: bool) -> Shortfall:
    layout, seen = table.layout, max(table.distinct(), len(entries.keys))
    # The HyperLogLog counts keys that have since cancelled out, and misses those of a nameless sketch.
    distinct, most = estimate_distinct(counters) if counters.signed or table.nameless else (seen, seen)
    if table.nameless:
        distinct = max(distinct, 0 if counters.signed else seen)
        keys = f"{'at least' if most is None else 'about'} {distinct:,} keys"
        fix = "decode it with candidates that include every key"
        if had_candidates:
            fix = f"the candidates miss some of its {keys}, or those are too many for its capacity"
        needed = capacity_to_suggest(max(distinct, most or 0), 0)
        return Shortfall(f"a sketch was saved without names: {fix}", distinct, needed)
    distinct = seen if most is None else min(distinct, seen)
    # Without the key sums, keys that cancel out still take up names until they do.
    names = seen * error_allowance(layout.registers)
    if layout.invertible and counters.signed and most is not None:
        names = min(names, max(most, 1.2 * distinct))
    cause = f"about {seen:,} keys were seen, past the capacity of {layout.capacity:,}"
    kept = "not all kept their names"
    if table.arena:
        names = max(names, table.text_bytes_seen(entries) / (layout.key_bytes + LENGTH_BYTES))
        if seen <= layout.capacity:
            room = either("that key_bytes allows", "of room that each has")
            cause = f"the keys average more than the {layout.key_bytes} bytes {room}"
        if (
            longest := len(table.arena.data) // 4 - LENGTH_BYTES
        ) < MAX_TEXT_BYTES:  # clearing frees a quarter
            kept += f" (and none of over {longest:,} bytes)"
    if layout.short_form and layout.short_form.fits(entries.keys) is not None:
        names *= (room_of := layout.long_name_bytes / layout.name_bytes)
        if seen <= layout.capacity:
            cause = f"each IPv6 key takes the room of {room_of:g} in the capacity of {layout.capacity:,}"
    needed = _for_any_counts(names, layout)
    unless = either(" (without compact=True, if many counts are large)", "") if layout.compact else ""
    bounds = None if counters.signed else item_bounds(seen, layout.registers, least=len(entries.keys))
    reason = f"{cause}, so {kept}; capacity {needed:,} would be exact{unless}"
    return Shortfall(reason, distinct, needed, bounds)
