"""The `names` field of a saved KeyedSketch, to and from a key store."""

from typing import Any

import numpy as np

from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import whole_number
from sketchcs.keys.kinds import Kind
from sketchcs.sketches.key_fields import key_fields, saved_keys, sorted_order
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.store import KeyStore, new_key_set, no_entries
from sketchcs.sketches.stores.table import Entries
from sketchcs.storage import integers, varint


def store_fields(store: KeyStore) -> dict[str, Any]:
    if not isinstance(store, HeavyHitters):
        keys = store.keys()
        return key_fields(store.kind, keys[sorted_order(store.kind, keys)])
    entries = store.entries()
    entries = entries.take(sorted_order(store.kind, entries.keys))
    return key_fields(store.kind, entries.keys) | {
        "tallies": [integers.encode(tallies) for tallies in entries.tallies.T],
        "whole": np.packbits(entries.whole).tobytes(),
        "priority": integers.encode(entries.priority.astype(np.float32).view(np.int32)),
        "nameless": store.nameless,
        "registers": store.registers.tobytes(),
        "text_registers": store.text_registers.tobytes(),
    }


def saved_store(saved: dict[str, Any] | None, version: int, layout: MemoryLayout, kind: Kind) -> KeyStore:
    if saved is None:
        nameless = HeavyHitters(layout, kind, no_entries(layout, kind))
        nameless.nameless = True
        return nameless
    count = whole_number("the number of names", saved["count"], 0, layout.most_names + layout.bucket_slots)
    keys = saved_keys(saved, count, version, kind, layout.arena_bytes)
    if "tallies" not in saved:
        key_set = new_key_set(layout, kind)
        if not key_set.insert(keys):
            raise SketchError("it has more names than its capacity allows")
        return key_set
    if version == 1:
        tallies = varint.unpack(saved["tallies"], count * layout.measures).reshape(layout.measures, count).T
        priority = np.frombuffer(saved["priority"], "<f4").reshape(count)
    else:
        columns = [integers.decode(saved["tallies"][at], count) for at in range(layout.measures)]
        tallies = np.stack(columns, axis=1)
        priority = integers.decode(saved["priority"], count).astype(np.int32).view(np.float32)
    whole = np.unpackbits(np.frombuffer(saved["whole"], np.uint8), count=count).astype(bool)
    table = HeavyHitters(layout, kind, Entries(keys, tallies, whole, np.nan_to_num(priority)))
    table.registers[:] = np.frombuffer(saved["registers"], np.uint8).reshape(layout.registers)
    if version > 1:
        registers = np.frombuffer(saved["text_registers"], np.uint8)
        table.text_registers[:] = registers.reshape(len(table.text_registers))
    table.nameless = bool(saved["nameless"])
    return table
