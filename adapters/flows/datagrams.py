"""Where export datagrams come from: the UDP packets of a capture, or the messages of an IPFIX file."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from struct import unpack_from

import numpy as np

from sketchcs.adapters.capture.formats import IPV6_FRAGMENT, IPV6_OPTIONS
from sketchcs.adapters.capture.hints import may_be_export
from sketchcs.adapters.capture.packets import Packets
from sketchcs.adapters.flows import health
from sketchcs.adapters.flows.copies import Datagram
from sketchcs.adapters.flows.exporters import MAX_DOMAINS
from sketchcs.adapters.flows.netflow import IPFIX
from sketchcs.adapters.source import ByteSource
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.keys.protocols import UDP

MAX_UNFINISHED = 256
_LONGEST_DATAGRAM = 65535
_FRAGMENT_SECONDS = 30  # as long as Linux waits
_UDP_HEADER, _PORTS = 8, 4
_IPFIX_HEADER = 16
_READ_BYTES = 1 << 20

_Fragment = tuple[memoryview, int, bool, memoryview]  # identifier, offset, whether it is the last, content


@dataclass
class _Unfinished:
    since: float
    pieces: dict[int, bytes] = field(default_factory=dict)  # by offset
    held: int = 0
    length: int | None = None  # known from the last fragment

    def add(self, offset: int, piece: bytes, is_last: bool) -> bytes | None:
        """Add a fragment. Return the whole datagram if it is now complete."""
        if piece and offset not in self.pieces and self.held + len(piece) <= _LONGEST_DATAGRAM:
            self.pieces[offset] = piece
            self.held += len(piece)
        if is_last:
            self.length = offset + len(piece)
        if self.held != self.length:
            return None
        whole = bytearray()
        for start in sorted(self.pieces):
            if start != len(whole):
                return None
            whole += self.pieces[start]
        return bytes(whole)


class UdpDatagrams:
    """Puts fragments together, and names each datagram's session by both addresses and both ports."""

    def __init__(self, counts: Counter[str]) -> None:
        self._health = counts
        self._unfinished: dict[tuple[bytes, bytes], _Unfinished] = {}
        self._headless: Counter[bytes] = Counter()  # for each pair of hosts: datagrams with no first fragment

    def take(self, data: Array, packets: Packets) -> tuple[Array, list[Datagram]]:
        """The datagrams that these packets finish, and the array that holds them."""
        details = packets.details[packets.details["proto"] == UDP]
        sessions, lengths, is_plain = _plain_datagrams(data, details)
        starts, ends = details["payload"] + _UDP_HEADER, details["payload"] + lengths
        columns = starts.tolist(), ends.tolist(), details["time"].tolist()
        found: list[Datagram | None] = list(zip(sessions, *columns, strict=True))
        size, joined = int(details["end"].max(initial=0)), bytearray()
        for row in np.flatnonzero(~is_plain).tolist():
            found[row] = self._other_datagram(data.data, details[row], size, joined)
        data = np.concatenate([data[:size], np.frombuffer(joined, np.uint8)]) if joined else data
        return data, list(filter(None, found))

    def _other_datagram(
        self, view: memoryview, detail: Array, size: int, joined: bytearray
    ) -> Datagram | None:
        """Handle IPv6, fragments and cut datagrams. Reassembled ones go in `joined`, after view[:size]."""
        header, start, end, time = detail[["header", "payload", "end", "time"]].item()
        is_ipv4 = view[header] >> 4 == 4
        hosts = bytes(view[header + 12 : header + 20] if is_ipv4 else view[header + 8 : header + 40])
        udp = view[start:end]
        if fragment := (_ipv4_fragment if is_ipv4 else _ipv6_fragment)(view[header:end]):
            if (whole := self._reassembled(hosts, fragment, time)) is None:
                return None
            udp, start = memoryview(whole), size + len(joined)
            joined += whole
        length = int.from_bytes(udp[4:6])
        if _UDP_HEADER <= length <= len(udp):
            return hosts + udp[:_PORTS], start + _UDP_HEADER, start + length, time
        self._note_lost(udp)
        return None

    def finish(self, sessions: Iterable[Hashable]) -> None:
        """Report unfinished datagrams. One with no first fragment counts only between hosts that export."""
        while self._unfinished:
            self._give_up(next(iter(self._unfinished)))
        hosts = {session[:-_PORTS] for session in sessions if isinstance(session, bytes)}
        self._health[health.CUT] += sum(self._headless[pair] for pair in hosts)

    def _reassembled(self, hosts: bytes, fragment: _Fragment, time: float) -> bytes | None:
        identifier, offset, is_last, piece = fragment
        key = hosts, bytes(identifier)
        if key in self._unfinished and abs(time - self._unfinished[key].since) > _FRAGMENT_SECONDS:
            self._give_up(key)  # its identifier has come round again
        whole = self._unfinished.setdefault(key, _Unfinished(time)).add(offset, bytes(piece), is_last)
        if whole is not None:
            del self._unfinished[key]
        elif len(self._unfinished) > MAX_UNFINISHED:
            self._give_up(next(iter(self._unfinished)))
        return whole

    def _give_up(self, key: tuple[bytes, bytes]) -> None:
        if first := self._unfinished.pop(key).pieces.get(0):
            self._note_lost(memoryview(first))
        elif key[0] in self._headless or len(self._headless) < MAX_DOMAINS:
            self._headless[key[0]] += 1

    def _note_lost(self, udp: memoryview) -> None:
        self._health[health.CUT] += len(udp) < _UDP_HEADER + 4 or may_be_export(udp)


def _plain_datagrams(data: Array, details: Array) -> tuple[list[bytes], Array, Array]:
    """Handle the common case in bulk. Return sessions, UDP lengths, and which are whole IPv4 datagrams."""
    header, udp = details["header"], np.minimum(details["payload"], details["end"] - _UDP_HEADER)
    ends = np.hstack([data[header[:, None] + np.arange(12, 20)], data[udp[:, None] + np.arange(4)]])
    lengths = data[udp + 4].astype(np.int64) << 8 | data[udp + 5]
    is_whole = (lengths >= _UDP_HEADER) & (details["payload"] + lengths <= details["end"])
    is_plain = is_whole & (data[header] >> 4 == 4) & (data[header + 6] & 0x3F == 0)
    return ends.view("V12").ravel().tolist(), lengths, is_plain


def _ipv4_fragment(packet: memoryview) -> _Fragment | None:
    if len(packet) < 20 or not (place := packet[6] << 8 & 0x3F00 | packet[7]):
        return None
    return packet[4:6], (place & 0x1FFF) * 8, not place & 0x2000, packet[(packet[0] & 15) * 4 :]


def _ipv6_fragment(packet: memoryview) -> _Fragment | None:
    kind, at = packet[6], 40
    while kind in IPV6_OPTIONS and at + 8 <= len(packet):
        kind, at = packet[at], at + 8 + 8 * packet[at + 1]
    if kind != IPV6_FRAGMENT or at + 8 > len(packet):
        return None
    place = packet[at + 2] << 8 | packet[at + 3]
    return packet[at + 4 : at + 8], place & 0xFFF8, not place & 1, packet[at + 8 :]


def file_messages(source: ByteSource) -> Iterator[tuple[Array, list[Datagram]]]:
    """An IPFIX file is one session, and each message has the time at which it was exported."""
    held, offset, piece = b"", 0, bytearray(_READ_BYTES)
    while (got := source.readinto(piece)) != 0:
        held += piece[: got or 0]
        at, is_damaged = 0, False
        found: list[Datagram] = []
        while at + _IPFIX_HEADER <= len(held):
            version, length, time = unpack_from(">HHI", held, at)
            if (is_damaged := version != IPFIX or length < _IPFIX_HEADER) or at + length > len(held):
                break
            found.append(("file", at, at + length, float(time)))
            at += length
        yield np.frombuffer(bytearray(held), np.uint8), found
        held, offset = held[at:], offset + at
        if is_damaged:
            raise SketchError(f"{source.name} is damaged at byte {offset:,}: no IPFIX message starts there")
    if held:
        source.is_cut = True
        source.warnings.append(f"the file is cut off {len(held):,} bytes into a message")
