"""The fields that a saved KeyedSketch has besides its counters: settings, names and key sums."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from sketchcs._errors import SketchError
from sketchcs._jit import Array
from sketchcs._packed import TextKeys
from sketchcs._sizing import whole_number
from sketchcs._varint import pack, unpack
from sketchcs.keyed.book import Book, no_entries
from sketchcs.keyed.kinds import Kind, Packed
from sketchcs.keyed.layout import Layout
from sketchcs.keyed.leaders import Leaders
from sketchcs.keyed.roster import Roster
from sketchcs.keyed.sketch import KeyedSketch, checked_layout
from sketchcs.keyed.table import Entries


def keyed_fields(sketch: KeyedSketch, names: bool) -> dict[str, Any]:
    return {
        "kind": "keyed",
        **asdict(sketch._layout),
        "label": sketch.label,
        "names": _book_fields(sketch._book) if names else None,
        "key_sums": sketch._key_sums.astype("<i8").tobytes(),
    }


def rebuild_keyed(saved: dict[str, Any], check_size: Callable[[int], None]) -> KeyedSketch:
    layout = checked_layout(**{field.name: saved[field.name] for field in fields(Layout)})
    check_size(layout.nbytes)
    sketch = KeyedSketch(**asdict(layout), label=saved["label"])
    sketch._key_sums[:] = np.frombuffer(saved["key_sums"], "<i8").reshape(sketch._key_sums.shape)
    sketch._book = _book(saved["names"], layout, sketch._kind)
    return sketch


def _book_fields(book: Book) -> dict[str, Any]:
    if isinstance(book, Roster):
        keys = book.keys()
        return _key_fields(keys[_canonical_order(book.kind, keys)])
    entries = book.entries()
    entries = entries.take(_canonical_order(book.kind, entries.keys))
    return _key_fields(entries.keys) | {
        "tallies": pack(entries.tallies.T),
        "whole": np.packbits(entries.whole).tobytes(),
        "priority": entries.priority.astype("<f4").tobytes(),
        "nameless": book.nameless,
        "registers": book.registers.tobytes(),
    }


def _book(saved: dict[str, Any] | None, layout: Layout, kind: Kind) -> Book:
    if saved is None:
        nameless = Leaders(layout, kind, no_entries(layout, kind))
        nameless.nameless = True
        return nameless
    count = whole_number("the number of names", saved["count"], 0, layout.most_names + 16)
    keys = _keys(saved, count, kind)
    if "tallies" not in saved:
        roster = Roster(layout, kind)
        if not roster.enrol(keys):
            raise SketchError("it has more names than its capacity allows")
        return roster
    tallies = unpack(saved["tallies"], count * layout.planes).reshape(layout.planes, count).T
    whole = np.unpackbits(np.frombuffer(saved["whole"], np.uint8), count=count).astype(bool)
    priority = np.nan_to_num(np.frombuffer(saved["priority"], "<f4").reshape(count))
    leaders = Leaders(layout, kind, Entries(keys, tallies, whole, priority))
    leaders.registers[:] = np.frombuffer(saved["registers"], np.uint8).reshape(layout.registers)
    leaders.nameless = bool(saved["nameless"])
    return leaders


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
