"""Read addresses, ports and sizes from frames into columns."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters.addresses import widen
from sketchcs.adapters.capture.bytes import be16, be32, be64, u8
from sketchcs.adapters.capture.formats import IPV6_EXTENSIONS, IPV6_FRAGMENT, PLAIN_IPV4
from sketchcs.adapters.capture.ip_fields import read_ip_fields
from sketchcs.adapters.capture.links import (
    BAD_IP,
    CUT_SHORT,
    IPV4,
    IPV6,
    LINK_ETHERNET,
    LINK_LATER_FRAGMENT,
    LINKS_WITHOUT_IP,
    NOT_IP,
    REASONS,
    UNKNOWN_LINK,
    UNSUPPORTED_LINKS,
    VLAN,
    find_ip,
)
from sketchcs.adapters.records import Records
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.protocols import PROTOCOLS_WITH_PORTS, TCP
from sketchcs.keys.tcp_flags import TCP_FLAGS_AT

# The IP header is at `header`; `payload` and `end` bound what follows the IP headers.
# `frame` numbers the packet within one `add`.
DETAIL = np.dtype(
    [(name, "i4") for name in ("proto", "sport", "dport", "flags", "header", "payload", "end", "frame")]
    + [("time", "f8")]
)
UNSUPPORTED = "unsupported link type"

_SOURCE, _DESTINATION = 0, 1
_ARP = 0x0806
_NO_PORTS = np.array([0 if protocol in PROTOCOLS_WITH_PORTS else -1 for protocol in range(256)], np.int8)
_IP_FIELDS = {"length", "fragment"}


class _Columns(NamedTuple):
    sides: tuple[int, int]  # the range of _SOURCE and _DESTINATION that is wanted
    narrow: Array  # addresses by side, while all are IPv4
    wide: Array  # the same in 128 bits; empty until then
    sizes: Array
    details: Array  # empty unless wanted


@helper
def _after_ipv4(data: Array, at: int, captured_end: int) -> tuple[int, int, int]:
    """The protocol, and where its header starts and its data ends. A later fragment has no header."""
    length = be16(data, at + 2)  # 0 under segmentation offload
    end = min(captured_end, at + length) if length else captured_end
    is_later_fragment = be16(data, at + 6) & 0x1FFF != 0
    return u8(data, at + 9), end if is_later_fragment else at + (u8(data, at) & 15) * 4, end


@helper
def _after_ipv6(data: Array, start: int, captured_end: int) -> tuple[int, int, int]:
    length = be16(data, start + 4)  # 0 in a jumbogram
    end = min(captured_end, start + 40 + length) if length else captured_end
    protocol, at = u8(data, start + 6), start + 40
    while protocol in IPV6_EXTENSIONS:
        if at + 4 > end:
            return -1, end, end
        if protocol == IPV6_FRAGMENT and be16(data, at + 2) & 0xFFF8:
            return u8(data, at), end, end
        size = 8 if protocol == IPV6_FRAGMENT else 8 + u8(data, at + 1) * 8
        protocol = u8(data, at)
        at += size
    return protocol, at, end


@helper
def after_ip(data: Array, at: int, end: int) -> tuple[int, int, int]:
    """The fixed header at `at` must be whole."""
    return _after_ipv4(data, at, end) if u8(data, at) >> 4 == 4 else _after_ipv6(data, at, end)


@helper
def _plain_header(data: Array, frame: Any, length: int) -> int:
    """Where the IP header is in the commonest case: IPv4 on Ethernet, one tag at most. Otherwise -1.

    So many bytes of the packet must have been captured.
    """
    at: Any = np.int64(frame.start)
    if frame.link != LINK_ETHERNET or at + 14 + length > frame.end:
        return -1
    if be16(data, at + 12) == VLAN:
        at += 4
    return -1 if at + 14 + length > frame.end or be32(data, at + 12) >> 8 != PLAIN_IPV4 else at + 14


@helper
def _read_plain(data: Array, frames: Array, side: int, addresses: Array, sizes: Array) -> int:
    """One address of the commonest frames, in a loop of its own. Returns how many it read."""
    for number in range(len(frames)):
        at = _plain_header(data, frames[number], 20)
        if at < 0:
            return number
        addresses[number], sizes[number] = be32(data, at + 12 + 4 * side), frames[number].wire
    return len(frames)


@helper
def _read_plain_in_full(data: Array, frames: Array, first: int, columns: _Columns, filled: int) -> int:
    """The same for both addresses and any details. It never branches on the protocol, which varies."""
    _, narrow, _, sizes, details = columns
    for number in range(first, len(frames)):
        frame, row = frames[np.uintp(number)], np.uintp(filled + number - first)
        at = _plain_header(data, frame, 20 + TCP_FLAGS_AT + 1 if len(details) else 20)
        if at < 0:
            return number - first
        narrow[_SOURCE, row], narrow[_DESTINATION, row] = be32(data, at + 12), be32(data, at + 16)
        sizes[row] = frame.wire
        if len(details):
            protocol, payload, end = _after_ipv4(data, at, np.int64(frame.end))
            no_ports = _NO_PORTS[np.uintp(protocol)] | (end - payload - 4) >> 63
            no_flags = -np.int64(protocol != TCP) | (end - payload - TCP_FLAGS_AT - 1) >> 63
            detail = details[row]
            detail.sport, detail.dport = be16(data, at + 20) | no_ports, be16(data, at + 22) | no_ports
            detail.flags, detail.header = u8(data, at + 20 + TCP_FLAGS_AT) | no_flags, at
            detail.proto, detail.payload, detail.end = protocol, payload, end
            detail.frame, detail.time = number, frame.time
    return len(frames) - first


@kernel
def _find_headers(data: Array, frames: Array, first: int, headers: Array) -> None:
    """The layer and the offset that `find_ip` gives, for frames[first:]."""
    for number in range(first, len(frames)):
        frame = frames[number]
        found = find_ip(data, np.int64(frame.link), np.int64(frame.start), np.int64(frame.end))
        headers[number, 0], headers[number, 1] = found


@kernel
def _read_packets(
    data: Array,
    frames: Array,
    headers: Array,
    first: int,
    columns: _Columns,
    filled: int,
    skipped: Array,
) -> tuple[int, int, bool]:
    """Append frames[first:] to the columns.

    Stops early at a rare kind of frame if `headers` is empty, and at an IPv6 packet if `wide` is.
    Returns the next frame, the rows filled, and whether `headers` are wanted.
    """
    sides, narrow, wide, sizes, details = columns
    has_one_column = sides[1] - sides[0] == 1 and len(details) == 0
    number = first - 1
    while number + 1 < len(frames):
        number += 1
        if wide.shape[1] == 0:
            if has_one_column:
                taken = _read_plain(
                    data, frames[number:], sides[0], narrow[sides[0], filled:], sizes[filled:]
                )
            else:
                taken = _read_plain_in_full(data, frames, number, columns, filled)
            number += taken
            filled += taken
            if number == len(frames):
                break
        frame = frames[number]
        at, end = np.int64(frame.start), np.int64(frame.end)
        layer = be16(data, at + 12) if frame.link == LINK_ETHERNET and at + 18 <= end else 0
        if layer == VLAN:
            layer, at = be16(data, at + 16), at + 4
        if layer in (IPV4, IPV6):
            at += 14
        elif layer == _ARP and at + 18 <= end:
            layer = NOT_IP
        elif len(headers):
            layer, at = headers[number, 0], headers[number, 1]
        else:
            return number, filled, True
        version = 0
        if layer >= 0:
            version = u8(data, at) >> 4 if at < end else 4
            if at + (40 if version == 6 else 20) > end:
                layer = CUT_SHORT
            elif version != 6 and (version != 4 or u8(data, at) & 15 < 5):
                layer = BAD_IP
        if layer < 0:
            skipped[-layer] += 1
            if layer == UNKNOWN_LINK:
                frame.end = UNKNOWN_LINK  # marks it for the caller, who names the link types
            continue
        if version == 6 and wide.shape[1] == 0:
            return number, filled, False
        for side in range(sides[0], sides[1]):
            if wide.shape[1] == 0:
                narrow[side, filled] = be32(data, at + 12 + 4 * side)
            elif version == 4:
                wide[side, filled, 0] = 0
                wide[side, filled, 1] = IPV4_MAPPED | be32(data, at + 12 + 4 * side)
            else:
                wide[side, filled, 0] = be64(data, at + 8 + 16 * side)
                wide[side, filled, 1] = be64(data, at + 16 + 16 * side)
        sizes[filled] = frame.wire
        if len(details):
            detail = details[filled]
            detail.header = at
            protocol, at, end = after_ip(data, at, end)
            has_ports = protocol in PROTOCOLS_WITH_PORTS and at + 4 <= end
            detail.sport = be16(data, at) if has_ports else -1
            detail.dport = be16(data, at + 2) if has_ports else -1
            detail.flags = u8(data, at + TCP_FLAGS_AT) if protocol == TCP and at + TCP_FLAGS_AT < end else -1
            detail.proto, detail.payload, detail.end = protocol, at, end
            detail.frame, detail.time = number, frame.time
        filled += 1
    return len(frames), filled, False


class Packets:
    """Columns for up to `capacity` IP packets. Addresses stay 32 bits wide until the first IPv6 packet."""

    def __init__(self, capacity: int, needs: Collection[str]) -> None:
        """`needs` holds names of `Records` columns."""
        self.filled = 0
        self.skipped: Counter[str] = Counter()
        self._needs = needs
        first = _SOURCE if "src" in needs else _DESTINATION
        last = _DESTINATION if "dst" in needs else _SOURCE
        self._sides = first, last + 1
        self._narrow = np.empty((2, capacity), np.uint32)
        self._wide = np.empty((2, 0, 2), np.uint64)
        self._sizes = np.empty(capacity, np.int64)
        self._details = np.empty(capacity if set(needs) - {"src", "dst"} else 0, DETAIL)
        wanted = () if _IP_FIELDS.isdisjoint(needs) else sorted(_IP_FIELDS)
        self._ip_fields = {name: np.empty(capacity, np.int32) for name in wanted}

    @property
    def room(self) -> int:
        return len(self._sizes) - self.filled

    @property
    def details(self) -> Array:
        return self._details[: self.filled]

    def add(self, data: Array, frames: Array) -> None:
        """There must be room for all of `frames`."""
        skipped = np.zeros(1 - UNKNOWN_LINK, np.int64)
        first, done, headers = self.filled, 0, np.empty((0, 2), np.int64)
        while True:
            columns = _Columns(self._sides, self._narrow, self._wide, self._sizes, self._details)
            done, self.filled, is_rare = _read_packets(
                data, frames, headers, done, columns, self.filled, skipped
            )
            if done == len(frames):
                break
            if is_rare:  # a kernel of its own, which most captures never need to compile
                headers = np.empty((len(frames), 2), np.int64)
                _find_headers(data, frames, done, headers)
                continue
            self._wide = np.empty((2, len(self._sizes), 2), np.uint64)
            for side in range(*self._sides):
                self._wide[side, : self.filled] = widen(self._narrow[side, : self.filled])
        if self._ip_fields:
            lengths, fragments = self._ip_fields["length"][first:], self._ip_fields["fragment"][first:]
            read_ip_fields(data, frames, self.details[first:], lengths, fragments)
        if not skipped.any():
            return
        for code, reason in REASONS.items():
            if skipped[-code]:
                self.skipped[reason] += int(skipped[-code])
        if skipped[-UNKNOWN_LINK]:
            links, counts = np.unique(frames["link"][frames["end"] == UNKNOWN_LINK], return_counts=True)
            for link, count in zip(links.tolist(), counts.tolist(), strict=True):
                self.skipped[_link_reason(link)] += count

    def records(self) -> Records:
        addresses = self._wide if self._wide.size else self._narrow
        columns: dict[str, Array] = {"bytes": self._sizes[: self.filled]}
        for name in self._needs:
            if name in ("src", "dst"):
                columns[name] = addresses[_SOURCE if name == "src" else _DESTINATION, : self.filled]
            elif name in _IP_FIELDS:
                columns[name] = self._ip_fields[name][: self.filled]
            else:
                columns[name] = self.details["time" if name == "times" else name].copy()
        return Records(**columns)


def _link_reason(link: int) -> str:
    if link == LINK_LATER_FRAGMENT:
        return "later fragment of a tunnel's packet"
    if link in LINKS_WITHOUT_IP:
        return f"link type {link} ({LINKS_WITHOUT_IP[link]}) carries no IP"
    name = "reserved for private use" if 147 <= link <= 162 else UNSUPPORTED_LINKS.get(link)
    return f"{UNSUPPORTED} {link} ({name})" if name else f"{UNSUPPORTED} {link}"
