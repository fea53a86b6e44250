"""The `names` field of a saved KeyedSketch, to and from a key store."""

from typing import Any

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import whole_number
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.keys.packed import TextKeys
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import Layout
from sketchcs.sketches.stores.store import KeyStore, no_entries
from sketchcs.sketches.stores.table import Entries
from sketchcs.storage.varint import pack, unpack


def store_fields(store: KeyStore) -> dict[str, Any]:
    if isinstance(store, KeySet):
        keys = store.keys()
        return _key_fields(keys[_canonical_order(store.kind, keys)])
    entries = store.entries()
    entries = entries.take(_canonical_order(store.kind, entries.keys))
    return _key_fields(entries.keys) | {
        "tallies": pack(entries.tallies.T),
        "whole": np.packbits(entries.whole).tobytes(),
        "priority": entries.priority.astype("<f4").tobytes(),
        "nameless": store.nameless,
        "registers": store.registers.tobytes(),
    }


def saved_store(saved: dict[str, Any] | None, layout: Layout, kind: Kind) -> KeyStore:
    if saved is None:
        nameless = HeavyHitters(layout, kind, no_entries(layout, kind))
        nameless.nameless = True
        return nameless
    count = whole_number("the number of names", saved["count"], 0, layout.most_names + 16)
    keys = _keys(saved, count, kind)
    if "tallies" not in saved:
        key_set = KeySet(layout, kind)
        if not key_set.insert(keys):
            raise SketchError("it has more names than its capacity allows")
        return key_set
    tallies = unpack(saved["tallies"], count * layout.measures).reshape(layout.measures, count).T
    whole = np.unpackbits(np.frombuffer(saved["whole"], np.uint8), count=count).astype(bool)
    priority = np.nan_to_num(np.frombuffer(saved["priority"], "<f4").reshape(count))
    table = HeavyHitters(layout, kind, Entries(keys, tallies, whole, priority))
    table.registers[:] = np.frombuffer(saved["registers"], np.uint8).reshape(layout.registers)
    table.nameless = bool(saved["nameless"])
    return table


def _canonical_order(kind: Kind, keys: Packed) -> Array:
    """Sorted keys have small gaps, and give the same bytes in whatever order they arrived."""
    return np.argsort(kind.identify(keys)[0]) if isinstance(keys, TextKeys) else np.lexsort(keys.T[::-1])


def _key_fields(keys: Packed) -> dict[str, Any]:
    if not isinstance(keys, TextKeys):
        columns = keys.T.astype(np.uint64).view(np.int64)
        return {"count": len(keys), "gaps": pack(np.diff(columns, prepend=0))}
    data, spans = keys.data.data, zip(keys.starts.tolist(), keys.ends.tolist(), strict=True)
    text = b"".join(data[start:end] for start, end in spans)
    return {"count": len(keys), "lengths": pack(keys.ends - keys.starts), "text": text}


def _keys(saved: dict[str, Any], count: int, kind: Kind) -> Packed:
    if kind.name != "text":
        gaps = unpack(saved["gaps"], count * kind.width).reshape(kind.width, count)
        return np.ascontiguousarray(np.cumsum(gaps, axis=1).view(np.uint64).T, kind.dtype)
    lengths = unpack(saved["lengths"], count)
    ends = np.cumsum(lengths)
    return kind.pack(TextKeys(np.frombuffer(saved["text"], np.uint8).copy(), ends - lengths, ends))
