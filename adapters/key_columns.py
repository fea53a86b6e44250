"""Packed keys from the columns of records, and those columns back from the keys."""

from collections.abc import Callable, Sequence

import numpy as np

from sketchcs.adapters.addresses import masked, widen
from sketchcs.adapters.records import Records
from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.keys.fields import PACKET_FIELDS
from sketchcs.keys.ipv4_form import short_flows, whole_flows
from sketchcs.keys.notation import format_address
from sketchcs.keys.packed import IPV4_MAPPED, TextKeys
from sketchcs.keys.protocols import PROTOCOLS_WITH_PORTS
from sketchcs.keys.schema import JOINER, KeySchema, Part

_ADDRESS_WORDS = {"src": 0, "dst": 2}
_FLOW_WORD, _PACKET_WORD = 4, 5


def pack(schema: KeySchema, records: Records) -> Array | TextKeys:
    """Flows whose addresses are all IPv4 come in the short form."""
    columns = {part: masked(records.column(part.column), part.prefix) for part in schema.parts}
    first = columns[schema.parts[0]]
    if schema.kind == "text":
        return _joined_fields(columns)
    if len(columns) == 1:
        return first if schema.is_address else first.astype(np.int64)
    key_words = 1 + (_FLOW_WORD if schema.kind == "flow" else _PACKET_WORD)
    words = np.zeros((key_words - _FLOW_WORD, len(first)), np.uint64)  # the flow's last one, and the packet's
    addresses: dict[str, Array | None] = {"src": None, "dst": None}
    for part, values in columns.items():
        if part.is_address:
            addresses[part.column] = np.ascontiguousarray(values).reshape(-1)
        else:
            (shift, width), is_detail = part.field.bits, part.name in PACKET_FIELDS
            _merge_field(
                np.ascontiguousarray(values, np.int32), is_detail << width, shift, words[int(is_detail)]
            )
    if schema.kind == "flow" and all(some is None or some.dtype == np.uint32 for some in addresses.values()):
        return short_flows(addresses["src"], addresses["dst"], words[0])
    keys, none = np.empty((len(first), key_words), np.uint64), np.empty(0, np.uint32)
    narrow = (
        values if values is not None and values.dtype == np.uint32 else none for values in addresses.values()
    )
    _fill_keys(*narrow, words, keys)
    for column, wide in addresses.items():
        if wide is not None and wide.dtype != np.uint32:
            keys[:, _ADDRESS_WORDS[column]], keys[:, _ADDRESS_WORDS[column] + 1] = wide[0::2], wide[1::2]
    return keys


def unpack(schema: KeySchema, keys: Array) -> Records:
    """The inverse of `pack`, for any kind but text. The keys have a row each, as a sketch holds them."""
    if len(schema.parts) == 1:
        values = keys if keys.shape[1] == 2 else keys[:, 0]
        return Records(**{schema.parts[0].column: values if schema.is_address else values.astype(np.int64)})
    keys = keys if keys.shape[1] > _FLOW_WORD else whole_flows(keys)
    columns = {column: _field_of(keys, part) for column, part in schema.by_column.items()}
    if schema.is_whole_flow:  # it has ports 0 where its packets had none
        has_none = columns["sport"] | columns["dport"] == 0
        has_none |= ~np.isin(columns["proto"], PROTOCOLS_WITH_PORTS)
        columns["sport"][has_none] = columns["dport"][has_none] = -1
    return Records(**columns)


def spelled(columns: Sequence[Array], spell: Callable[..., str]) -> TextKeys:
    """Text keys from `spell` of each row's numbers. It is called once for each different row."""
    rows = np.stack([column.astype(np.int64) for column in columns], axis=1)
    flat = rows[:, 0] if len(columns) == 1 else rows.view(f"V{rows.itemsize * len(columns)}")[:, 0]
    _, firsts, which = np.unique(flat, return_index=True, return_inverse=True)
    return TextKeys.of([spell(*row).encode() for row in rows[firsts].tolist()])[which]


def _field_of(keys: Array, part: Part) -> Array:
    if part.is_address:
        return keys[:, _ADDRESS_WORDS[part.column] :][:, :2]
    (shift, width), is_detail = part.field.bits, part.name in PACKET_FIELDS
    above, values = np.divmod(keys[:, _FLOW_WORD + is_detail].astype(np.int64) >> shift, 1 << width)
    return np.where(above & 1, values, -1) if is_detail else values


def _joined_fields(columns: dict[Part, Array]) -> TextKeys:
    """The fields are joined as a table's columns are, so that the sketches of both can be added."""

    def spell(*numbers: int) -> str:
        rest = (number % 2**64 for number in numbers)
        values = (
            format_address(next(rest) << 64 | next(rest)) if p.is_address else next(rest) for p in columns
        )
        return JOINER.join(map(Part.show, columns, values))

    words = (widen(values).T if part.is_address else [values] for part, values in columns.items())
    return spelled([word for some in words for word in some], spell)


@kernel
def _merge_field(values: Array, present: int, shift: int, words: Array) -> None:
    for row in range(len(words)):
        words[row] |= np.uint64((values[row] | present if values[row] >= 0 else 0) << shift)


@kernel
def _fill_keys(sources: Array, destinations: Array, words: Array, keys: Array) -> None:
    """Write each key in one go. An empty column of IPv4 addresses gives zeros."""
    for row in range(len(keys)):
        keys[row, 0] = keys[row, 2] = 0
        keys[row, 1] = sources[row] | IPV4_MAPPED if len(sources) else 0
        keys[row, 3] = destinations[row] | IPV4_MAPPED if len(destinations) else 0
        keys[row, _FLOW_WORD] = words[0, row]
        if keys.shape[1] > _PACKET_WORD:
            keys[row, _PACKET_WORD] = words[1, row]
