"""A slow, obvious capture reader, for Ethernet and raw IP: the oracle of the compiled one."""

from ipaddress import ip_address
from struct import unpack_from

from sketchcs.adapters.capture.formats import MAX_BLOCK_BYTES, MAX_PACKET_BYTES

WHOLE, CUT, DAMAGED = "whole", "cut", "damaged"


def number(data):
    return int.from_bytes(data, "big")


def pcap_frames(data):
    """Each (link, captured bytes, wire length), and how the file ends. The header must be sound."""
    order = ">" if data[0] == 0xA1 else "<"
    link, data, frames = unpack_from(order + "I", data, 20)[0] & 0xFFFF, data[24:], []
    while len(data) >= 16:
        captured, wire = unpack_from(order + "II", data, 8)
        if captured > MAX_PACKET_BYTES or captured == wire == 0:
            return frames, DAMAGED
        if len(data) < 16 + captured:
            break
        frames.append((link, data[16 : 16 + captured], wire))
        data = data[16 + captured :]
    return frames, CUT if data else WHOLE


def pcapng_frames(data):
    frames, interfaces, order = [], [], "<"
    while len(data) >= 12:
        if data[:4] == b"\n\r\r\n":
            order = {0x1A2B3C4D: ">", 0x4D3C2B1A: "<"}.get(number(data[8:12]))
            if order is None:
                return frames, DAMAGED
        kind, length = unpack_from(order + "II", data)
        if not {0x0A0D0D0A: 28, 1: 20}.get(kind, 12) <= length <= MAX_BLOCK_BYTES or length % 4:
            return frames, DAMAGED
        if len(data) < length:
            break
        if data[length - 4 : length] != data[4:8]:
            return frames, DAMAGED
        body, data = data[8 : length - 4], data[length:]
        if kind == 0x0A0D0D0A:
            if unpack_from(order + "H", body, 4)[0] != 1:
                return frames, DAMAGED
            interfaces = []
        elif kind == 1:
            interfaces.append(unpack_from(order + "HxxI", body))
        elif kind == 3:
            if len(body) < 4 or not interfaces:
                return frames, DAMAGED
            (wire,), (link, snaplen) = unpack_from(order + "I", body), interfaces[0]
            frames.append((link, body[4:][:wire][: snaplen or None], wire))
        elif kind in (2, 6):
            if len(body) < 20:
                return frames, DAMAGED
            which, captured, wire = unpack_from(order + ("I8xII" if kind == 6 else "H10xII"), body)
            if which >= len(interfaces) or captured > len(body) - 20:
                return frames, DAMAGED
            frames.append((interfaces[which][0], body[20 : 20 + captured], wire))
    return frames, CUT if data else WHOLE


def ip_in_ethernet(frame):
    kind, rest = number(frame[12:14]), frame[14:]
    while kind in (0x8100, 0x88A8, 0x9100, 0x9200):
        kind, rest = number(rest[2:4]), rest[4:]
    if kind in (0x8847, 0x8848):
        while len(rest) > 4 and not rest[2] & 1:
            rest = rest[4:]
        rest = rest[4:]
        return ip_in_ethernet(rest[4:]) if rest and rest[0] >> 4 == 0 else rest
    return rest if kind in (0x0800, 0x86DD) else b""


def fields(link, frame):
    """(src, dst, sport, dport, proto) with None for what is absent; None if there is no IP header."""
    packet = {1: ip_in_ethernet(frame), 101: frame}[link]
    if len(packet) >= 20 and 0x45 <= packet[0] <= 0x4F:
        src, dst, proto = packet[12:16], packet[16:20], packet[9]
        body = packet[: number(packet[2:4]) or None][packet[0] % 16 * 4 :]
        if number(packet[6:8]) & 0x1FFF:
            body = b""
    elif len(packet) >= 40 and packet[0] >> 4 == 6:
        src, dst = packet[8:24], packet[24:40]
        proto, body = after_extensions(packet[6], packet[40:][: number(packet[4:6]) or None])
    else:
        return None
    ports = unpack_from(">HH", body) if proto in (6, 17, 33, 132, 136) and len(body) >= 4 else (None, None)
    return text(src), text(dst), *ports, proto


def after_extensions(proto, body):
    if proto not in (0, 43, 44, 60):
        return proto, body
    if len(body) < 4:
        return None, b""
    if proto == 44 and number(body[2:4]) >> 3:
        return body[0], b""
    return after_extensions(body[0], body[8 if proto == 44 else 8 * (body[1] + 1) :])


def text(packed):
    address = ip_address(packed)
    return str(getattr(address, "ipv4_mapped", None) or address)
