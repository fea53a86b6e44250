"""Synthetic packets and capture files, and ways to see what a reader made of them."""

import io
from collections import Counter
from ipaddress import IPv4Address, IPv6Address, ip_address
from struct import pack

from sketchcs.adapters import read

MACS = bytes.fromhex("020000000001 020000000002")


def udp(sport=1000, dport=53, payload=b""):
    return pack(">HHHH", sport, dport, 8 + len(payload), 0) + payload


def tcp(sport=1000, dport=80):
    return pack(">HHIIHHHH", sport, dport, 1, 1, 0x5010, 1000, 0, 0)


def ip(src="192.0.2.1", dst="198.51.100.7", proto=17, body=None, options=b"", fragment=0):
    body = udp() if body is None else body
    addresses = ip_address(src).packed + ip_address(dst).packed
    if len(addresses) == 32:
        return pack(">IHBB", 6 << 28, len(body), proto, 64) + addresses + body
    length = 20 + len(options)
    head = pack(">BxHHHBBH", 0x40 | length // 4, length + len(body), 1, fragment, 64, proto, 0)
    return head + addresses + options + body


def ethertype(packet):
    return b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"


def ethernet(packet):
    return MACS + ethertype(packet) + packet


def pcap(frames, link=1, order="<", magic=0xA1B2C3D4, snaplen=1 << 18, fraction=0):
    """Frame i has the time 1000 + i seconds, and `fraction` ticks."""
    extra = bytes(8 * (magic == 0xA1B2CD34))
    records = (
        pack(order + "IIII", 1000 + i, fraction, len(frame[:snaplen]), len(frame)) + extra + frame[:snaplen]
        for i, frame in enumerate(frames)
    )
    return pack(order + "IHHiIII", magic, 2, 4, 0, 0, snaplen, link) + b"".join(records)


def padded(data):
    return data + bytes(-len(data) % 4)


def block(kind, body, order="<"):
    length = pack(order + "I", len(padded(body)) + 12)
    return pack(order + "I", kind) + length + padded(body) + length


def section(order="<"):
    return block(0x0A0D0D0A, pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=1, order="<", snaplen=0, options=()):
    listed = b"".join(pack(order + "HH", code, len(value)) + padded(value) for code, value in options)
    return block(1, pack(order + "HxxI", link, snaplen) + listed, order)


def packet_block(frame, order="<", number=0, ticks=0):
    return block(6, pack(order + "5I", number, *divmod(ticks, 2**32), len(frame), len(frame)) + frame, order)


class Trickle(io.RawIOBase):
    """A file that gives at most `step` bytes to each read."""

    def __init__(self, data, step):
        self.rest, self.step = memoryview(data), step

    def readinto(self, buffer):
        count = min(self.step, len(buffer), len(self.rest))
        buffer[:count], self.rest = self.rest[:count], self.rest[count:]
        return count


def address(*words):
    if len(words) == 1:
        return str(IPv4Address(words[0]))
    wide = IPv6Address(words[0] << 64 | words[1])
    return str(wide.ipv4_mapped or wide)


def keys_of(batch, kind):
    """Addresses as text, and flows as (src, dst, sport, dport, proto)."""
    keys = batch.keys.tolist()
    if kind == "flow":
        return [
            (address(*k[:2]), address(*k[2:4]), k[4] >> 16 & 0xFFFF, k[4] & 0xFFFF, k[4] >> 32) for k in keys
        ]
    if kind == "ip":
        return [address(*key) if batch.keys.ndim == 2 else address(key) for key in keys]
    return keys


def events_of(batch, kind):
    counts = [1] * len(batch.keys) if batch.counts is None else batch.counts.tolist()
    return list(zip(keys_of(batch, kind), counts, batch.bytes.tolist(), strict=True))


def events(source, **options):
    """Each (key, count, bytes) in order, and the report."""
    reader = read(io.BytesIO(source) if isinstance(source, bytes) else source, **options)
    found = [event for batch in reader for event in events_of(batch, reader.keys)]
    assert reader.report.keyed == len(found) == reader.report.records - reader.report.skipped.total()
    return found, reader.report


def keys(source, **options):
    return [key for key, _, _ in events(source, **options)[0]]


def summary(path, **options):
    """A file's answer in the shape of expected.json."""
    found, report = events(path, **options)
    counts, sizes = Counter(), Counter()
    for key, count, size in found:
        counts[key] += count
        sizes[key] += size
    top = sorted(counts, key=lambda key: (-counts[key], key))[:10]
    return {
        "records": report.records,
        "keyed": report.keyed,
        "distinct": len(counts),
        "count": counts.total(),
        "bytes": sizes.total(),
        "top": [[key, counts[key], sizes[key]] for key in top],
    }


def fragments(src, dst, proto, body, size, identifier=7):
    """The IP packets that carry `body` in pieces of `size` bytes, a multiple of 8."""
    for at in range(0, len(body), size):
        more, piece = at + size < len(body), body[at : at + size]
        if ":" in src:
            yield ip(src, dst, 44, pack(">BxHI", proto, at | more, identifier) + piece)
        else:
            packet = ip(src, dst, proto, piece, fragment=more << 13 | at // 8)
            yield packet[:4] + pack(">H", identifier) + packet[6:]
