"""The commonest case in a loop of its own: counting by address, in a block of plain one-way flows."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.capture.bytes import le16, le32, u8
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.columns import LARGEST_COUNT
from sketchcs.adapters.nfcapd import records
from sketchcs.adapters.nfcapd.records import END_OF_TIME, FLOW, LONGEST_UPTIME, TAG_BYTES, place_of
from sketchcs.adapters.records import Records
from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.base.spans import Span
from sketchcs.base.vectors import eight_bytes_at
from sketchcs.keys.packed import IPV4_MAPPED

COLUMNS = {"src", "dst", "times"}

_NOT_PLAIN, _HAS_IPV6 = -1, -2
_GENERIC, _FIRST_AT = place_of(records.FIRST)
_LAST_AT, _PACKETS_AT, _BYTES_AT = (place_of(each)[1] for each in (records.LAST, field.PACKETS, field.BYTES))
_IPV4, _IPV6, _FIREWALL = (place_of(each)[0] for each in (field.SRC4, field.SRC6, field.EVENT))
_MISCELLANY, _DIRECTION_AT = place_of(field.DIRECTION)
_OUT, _OUT_PACKETS_AT = place_of(field.POST_PACKETS)


class PlainFlows(NamedTuple):
    records: Records
    span: Span


@kernel
def _read_plain(
    data: Array, sizes: Array, amounts: Array, narrow: Array, wide: Array
) -> tuple[int, int, int]:
    """Returns the number of flows or a reason to stop, the earliest start and the latest end."""
    at, row, earliest, latest = 0, np.uint64(0), END_OF_TIME, 0
    for _ in range(amounts.shape[1]):
        if at + TAG_BYTES > len(data) or not records.is_sound(data, at):
            return _NOT_PLAIN, 0, 0
        start, at = at, at + le16(data, at + 2)
        if le16(data, start) != FLOW:
            continue
        place, generic, ipv4, ipv6, more = start + records.FLOW_HEADER, 0, 0, 0, 0
        for _ in range(le16(data, start + 4)):
            size = records.element_size(data, place, at, sizes)
            if not size:
                return _NOT_PLAIN, 0, 0
            number = le16(data, place)
            generic = place if number == _GENERIC else generic
            ipv4 = place + TAG_BYTES if number == _IPV4 else ipv4
            ipv6 = place + TAG_BYTES if number == _IPV6 else ipv6
            if number == _MISCELLANY:
                more |= u8(data, place + _DIRECTION_AT)
            elif number == _OUT:
                more |= eight_bytes_at(data, place + _OUT_PACKETS_AT)
                more |= eight_bytes_at(data, place + _OUT_PACKETS_AT + 8)
            more |= number == _FIREWALL
            place += size
        if more or not generic or (ipv4 == 0) == (ipv6 == 0):
            return _NOT_PLAIN, 0, 0
        first, last = eight_bytes_at(data, generic + _FIRST_AT), eight_bytes_at(data, generic + _LAST_AT)
        packets, size = eight_bytes_at(data, generic + _PACKETS_AT), eight_bytes_at(data, generic + _BYTES_AT)
        earliest, latest = min(earliest, first), max(latest, max(first, last))
        if packets == 0 or np.uint64(packets | size) >= np.uint64(LARGEST_COUNT):
            return _NOT_PLAIN, 0, 0
        amounts[0, row], amounts[1, row], amounts[2, row] = packets, size, first
        if ipv6 and not wide.size:
            return _HAS_IPV6, 0, 0
        for side in range(2):
            if not wide.size:
                narrow[side, row] = le32(data, ipv4 + 4 * side)
            elif ipv4:
                wide[side, row, 0], wide[side, row, 1] = 0, IPV4_MAPPED | le32(data, ipv4 + 4 * side)
            else:
                wide[side, row, 0] = eight_bytes_at(data, ipv6 + 16 * side)
                wide[side, row, 1] = eight_bytes_at(data, ipv6 + 16 * side + 8)
        row += np.uint64(1)
    is_plain = at == len(data) and earliest >= LONGEST_UPTIME and latest < END_OF_TIME
    return int(np.int64(row)) if is_plain else _NOT_PLAIN, earliest, latest


def read_plain(data: Array, stated: int, needs: Collection[str]) -> PlainFlows | None:
    """None if the block has no flow, or needs more care: it has events, replies, egress, doubts or damage."""
    amounts, narrow = np.empty((3, stated), np.int64), np.empty((2, stated), np.uint32)
    for room in (0, stated):
        wide = np.empty((2, room, 2), np.uint64)
        flows, earliest, latest = _read_plain(data, records.ELEMENT_SIZES, amounts, narrow, wide)
        if flows != _HAS_IPV6:
            break
    if flows <= 0:
        return None
    addresses: Array = wide if room else narrow
    columns = {name: addresses[side, :flows] for side, name in enumerate(("src", "dst")) if name in needs}
    times = amounts[2, :flows] / 1000 if "times" in needs else None
    found = Records(counts=amounts[0, :flows], bytes=amounts[1, :flows], times=times, **columns)
    return PlainFlows(found, (earliest / 1000, latest / 1000))
