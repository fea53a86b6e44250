"""The `names` field of a saved KeyedSketch, to and from a key store."""

from typing import Any

import numpy as np

from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import whole_number
from sketchcs.keys.kinds import Kind
from sketchcs.keys.packed import TextKeys
from sketchcs.sketches.key_fields import count_fields, key_fields, saved_counts, saved_keys, sorted_order
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.sampled import EVERY_KEY, Sampled
from sketchcs.sketches.stores.store import KeyStore, new_key_set, no_entries
from sketchcs.sketches.stores.table import Entries
from sketchcs.storage import integers, varint
from sketchcs.storage.envelope import VERSION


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
        "short": store.is_short,
        "sample": (sampled := store.sampled()) and sample_fields(store.kind, sampled),
    }


def sample_fields(kind: Kind, sampled: Sampled, with_draws: bool = False) -> dict[str, Any]:
    """The draws of a sketch's own keys follow from the keys, so they are not saved."""
    sampled = sampled.take(np.argsort(sampled.draws)) if with_draws else sampled
    sampled = sampled.take(sorted_order(kind, sampled.keys))
    fields = key_fields(kind, sampled.keys) | {"counts": count_fields(sampled.amounts)}
    fields |= {"threshold": sampled.threshold, "unsampled": list(sampled.unsampled)}
    if with_draws and isinstance(sampled.keys, TextKeys):
        fields["text_bytes"] = int((sampled.keys.ends - sampled.keys.starts).sum())
    return fields | ({"draws": integers.encode(sampled.draws)} if with_draws else {})


def saved_sample(saved: dict[str, Any], kind: Kind, measures: int, most: int, most_text: int) -> Sampled:
    count = whole_number("the number of sampled keys", saved["count"], 0, most)
    keys = saved_keys(saved, count, VERSION, kind, most_text)
    amounts = saved_counts(saved["counts"], count).T.copy()
    threshold = whole_number("the threshold", saved["threshold"], 0, EVERY_KEY)
    unsampled = tuple(whole_number("unsampled", amount, 0, EVERY_KEY) for amount in saved["unsampled"])
    if "draws" in saved:
        sampled = Sampled(keys, integers.decode(saved["draws"], count), amounts, threshold, unsampled)
    else:
        sampled = Sampled.of(kind, keys, amounts, threshold)._replace(unsampled=unsampled)
    is_below = np.count_nonzero((sampled.draws >= 0) & (sampled.draws < threshold)) == count
    if not is_below or not amounts.shape[1] == len(unsampled) == measures:
        raise SketchError("its sample does not fit its threshold or its settings")
    return sampled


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
    entries, room = Entries(keys, tallies, whole, np.nan_to_num(priority)), layout.nbytes
    sample = saved["sample"] if version > 2 else None
    sampled = None if sample is None else saved_sample(sample, kind, layout.measures, room // 8, room)
    table = HeavyHitters(layout, kind, entries, sampled, may_be_short=bool(saved.get("short", True)))
    table.registers[:] = np.frombuffer(saved["registers"], np.uint8).reshape(layout.registers)
    if version > 1:
        registers = np.frombuffer(saved["text_registers"], np.uint8)
        table.text_registers[:] = registers.reshape(len(table.text_registers))
    table.nameless = bool(saved["nameless"])
    return table
