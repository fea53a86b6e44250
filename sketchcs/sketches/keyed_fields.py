"""The fields of a saved KeyedSketch. It holds its verified counts if it can, since they are far smaller."""

from dataclasses import fields as dataclass_fields
from functools import lru_cache
from typing import Any

import numpy as np

from sketchcs.base.sizes import whole_number
from sketchcs.decoder.solve import solve
from sketchcs.keys.kinds import KINDS
from sketchcs.linear.counters import COUNTER_BYTES
from sketchcs.sketches.counter_fields import counter_fields, saved_counters
from sketchcs.sketches.deferred import DeferredState
from sketchcs.sketches.key_fields import count_fields, key_fields, saved_counts, saved_keys, sorted_order
from sketchcs.sketches.keyed_state import KeyedState
from sketchcs.sketches.store_fields import saved_store, store_fields
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.layout import MemoryLayout, checked_layout
from sketchcs.storage.envelope import CheckSize

_SETTINGS = [field.name for field in dataclass_fields(MemoryLayout)]


def state_fields(state: KeyedState, names: bool) -> dict[str, Any]:
    counters, kind = state.counters.expanded(), state.kind
    fields: dict[str, Any] = {"settings": [getattr(state.layout, name) for name in _SETTINGS]}
    if names and not isinstance(state.store, HeavyHitters):
        keys = state.store.keys()
        solution = solve(counters, *kind.identify(keys), "exact")
        if solution.exact:
            keys = keys[solution.which]
            order = sorted_order(kind, keys)
            counts = count_fields(solution.counts[order])
            return fields | key_fields(kind, keys[order]) | {"counts": counts, "signed": counters.signed}
    key_sums = state.key_sums.astype("<i8").tobytes()
    fields |= {"names": store_fields(state.store) if names else None, "key_sums": key_sums}
    return fields | counter_fields(counters)


@lru_cache(maxsize=8)  # a folder has thousands of files with the same settings
def _bytes_to_open(layout: MemoryLayout) -> int:
    return max(layout.nbytes, COUNTER_BYTES * layout.m * layout.measures)


def saved_state(fields: dict[str, Any], check_size: CheckSize) -> KeyedState:
    version = fields["version"]
    settings = [*(fields[name] for name in _SETTINGS[:-1]), False] if version == 1 else fields["settings"]
    layout = checked_layout(MemoryLayout(*settings))
    check_size(_bytes_to_open(layout))
    if "counts" in fields:
        count = whole_number("the number of keys", fields["count"], 0, layout.most_names)
        keys = saved_keys(fields, count, version, KINDS[layout.keys](layout.seed), layout.arena_bytes)
        return DeferredState(layout, keys, saved_counts(fields["counts"], count), bool(fields["signed"]))
    state = KeyedState(layout)
    state.key_sums[:] = np.frombuffer(fields["key_sums"], "<i8").reshape(state.key_sums.shape)
    state.store = saved_store(fields["names"], version, layout, state.kind)
    is_joined = layout.compact and "split" not in fields["matrix"]
    matrix = state.matrix.unsplit() if is_joined else state.matrix
    state.take_counters(saved_counters(matrix, layout.measures, fields))
    return state
