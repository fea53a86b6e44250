"""A sorted list of keys, and perhaps their counts, as fields of a saved sketch."""

from typing import Any

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.jit import kernel
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.keys.packed import MAX_TEXT_BYTES, TextKeys
from sketchcs.storage import integers, varint

_PORT_BITS = 16


def sorted_order(kind: Kind, keys: Packed) -> Array:
    """Sorted keys have small gaps, and give the same bytes in whatever order they arrived."""
    if not isinstance(keys, TextKeys):
        return np.argsort(keys[:, 0]) if keys.shape[1] == 1 else np.lexsort(kind.full(keys).T[::-1])
    data = keys.data.tobytes()
    texts = [data[start:end] for start, end in zip(keys.starts.tolist(), keys.ends.tolist(), strict=True)]
    return np.array(sorted(range(len(texts)), key=texts.__getitem__), np.intp)


def key_fields(kind: Kind, keys: Packed) -> dict[str, Any]:
    if isinstance(keys, TextKeys):
        return {"count": len(keys), **_text_fields(keys)}
    form = kind.short_form
    is_short = kind.name == "ip" and form is not None and form.fits(keys) is None
    keys = form.shortened(keys) if is_short and form else kind.full(keys)
    columns = list(keys.T.astype(np.uint64).view(np.int64))
    if kind.name == "flow":
        rest = columns.pop()
        columns += [rest >> 2 * _PORT_BITS, rest >> _PORT_BITS & 0xFFFF, rest & 0xFFFF]
    return {"count": len(keys), "keys": [integers.encode(column) for column in columns]}


def saved_keys(saved: dict[str, Any], count: int, version: int, kind: Kind, most_text: int) -> Packed:
    if kind.name == "text":
        return kind.pack(_saved_text(saved, count, version, most_text))
    if version == 1:
        gaps = varint.unpack(saved["gaps"], count * kind.width).reshape(kind.width, count)
        columns = list(np.cumsum(gaps, axis=1))
    else:
        columns = [integers.decode(column, count) for column in saved["keys"]]
        if kind.name == "flow":
            columns[-3:] = [columns[-3] << 2 * _PORT_BITS | columns[-2] << _PORT_BITS | columns[-1]]
    is_short = kind.name == "ip" and len(columns) == 1
    if len(columns) != kind.width and not is_short:
        raise SketchError(f"its keys have {len(columns)} parts")
    rows = np.stack(columns, axis=1) if len(columns) > 1 else columns[0][:, None]
    return rows.view(np.uint64).astype(np.uint32 if is_short else kind.dtype)


def count_fields(counts: Array) -> list[bytes]:
    """Bytes follow packets, so they are given as a quotient and a remainder where that is shorter."""
    packets, *sizes = counts.T
    coded = [integers.encode(packets)]
    if sizes:
        divided = [integers.encode(part) for part in np.divmod(sizes[0], _divisors(packets))]
        coded += min([integers.encode(sizes[0])], divided, key=lambda parts: sum(map(len, parts)))
    return coded


def saved_counts(coded: list[bytes], count: int) -> Array:
    """A row for each measure."""
    columns = [integers.decode(column, count) for column in coded[:3]]
    if len(columns) == 3:
        columns[1:] = [columns[1] * _divisors(columns[0]) + columns[2]]
    return np.array(columns)


def _divisors(packets: Array) -> Array:
    return packets if packets.all() else np.where(packets == 0, 1, packets)


def _text_fields(keys: TextKeys) -> dict[str, bytes]:
    """Front coding: each key is what it shares with the one before, and the rest."""
    shared, text = np.zeros(len(keys), np.int64), np.empty(int((keys.ends - keys.starts).sum()), np.uint8)
    length = _drop_prefixes(keys.data, keys.starts, keys.ends, shared, text)
    rests = integers.encode(keys.ends - keys.starts - shared)
    return {"shared": integers.encode(shared), "lengths": rests, "text": integers.deflate(text[:length])}


def _saved_text(saved: dict[str, Any], count: int, version: int, most_text: int) -> TextKeys:
    if version == 1:
        lengths = varint.unpack(saved["lengths"], count)
        ends = np.cumsum(lengths)
        return TextKeys(np.frombuffer(saved["text"], np.uint8).copy(), ends - lengths, ends)
    shared, rests = integers.decode(saved["shared"], count), integers.decode(saved["lengths"], count)
    text, lengths = np.frombuffer(integers.inflate(saved["text"], most_text), np.uint8), shared + rests
    is_in_range = (shared >= 0) & (rests >= 0) & (rests <= MAX_TEXT_BYTES)
    is_sound = (is_in_range & (shared <= np.append(0, lengths[:-1]))).all()
    if not is_sound or rests.sum() != len(text) or lengths.sum() > most_text:
        raise SketchError("the lengths of its keys do not fit their text")
    ends, data = np.cumsum(lengths), np.empty(lengths.sum(), np.uint8)
    _add_prefixes(text, shared, rests, data)
    return TextKeys(data, ends - lengths, ends)


@kernel
def _drop_prefixes(data: Array, starts: Array, ends: Array, shared: Array, text: Array) -> int:
    length = 0
    for key in range(len(starts)):
        most = min(ends[key] - starts[key], ends[key - 1] - starts[key - 1]) if key else 0
        while shared[key] < most and data[starts[key] + shared[key]] == data[starts[key - 1] + shared[key]]:
            shared[key] += 1
        for at in range(starts[key] + shared[key], ends[key]):
            text[length] = data[at]
            length += 1
    return length


@kernel
def _add_prefixes(text: Array, shared: Array, rests: Array, data: Array) -> None:
    start = before = read = 0
    for key in range(len(shared)):
        for at in range(shared[key]):
            data[start + at] = data[before + at]
        for at in range(rests[key]):
            data[start + shared[key] + at] = text[read + at]
        before, start, read = start, start + shared[key] + rests[key], read + rests[key]
