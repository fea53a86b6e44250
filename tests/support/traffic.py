"""A small capture of mixed traffic, with each packet's fields at hand for slow and obvious answers."""

import random
from collections import Counter
from struct import pack
from typing import NamedTuple

from support.capture_builders import ethernet, ip, pcap, udp

HOSTS = (
    ["192.0.2.10", "192.0.2.77", "10.1.2.3", "10.1.9.9", "10.200.0.1"],
    ["2001:db8::1", "2001:db8:5::7", "fd00::2"],
)
SYN, ACK, FIN = 2, 16, 1


class Packet(NamedTuple):
    time: int
    src: str
    dst: str
    proto: int
    sport: int | None
    dport: int | None
    flags: int | None
    frame: bytes

    @property
    def size(self):
        return len(self.frame)

    @property
    def length(self):
        """Of the IP packet."""
        return len(self.frame) - 14


def mixed_packets(count=400, seed=0):
    chance, packets = random.Random(seed), []
    for number in range(count):
        src, dst = chance.choices(chance.choice(HOSTS), k=2)
        proto, ports = (
            chance.choice([6, 6, 17, 1]),
            (chance.choice([53, 40000, 40001]), chance.choice([22, 53, 443])),
        )
        flags = chance.choice([SYN, SYN | ACK, ACK, FIN | ACK, 0]) if proto == 6 else None
        header = udp(*ports) if flags is None else pack(">HHIIBBHHH", *ports, 1, 1, 0x50, flags, 1000, 0, 0)
        frame = ethernet(ip(src, dst, proto, header + bytes(chance.randrange(200))))
        packets.append(
            Packet(1000 + number, src, dst, proto, *((None, None) if proto == 1 else ports), flags, frame)
        )
    return packets


def write_capture(path, packets):
    path.write_bytes(pcap([packet.frame for packet in packets]))
    return path


def tally(packets, key):
    """{key: (packets, bytes)}"""
    counts, sizes = Counter(), Counter()
    for packet in packets:
        counts[key(packet)] += 1
        sizes[key(packet)] += packet.size
    return {name: (counts[name], sizes[name]) for name in counts}


def amounts(found, count="count", size="bytes"):
    """The same from a command's JSON."""
    return {row["key"]: (row[count], row[size]) for row in found["top"] if row[count]}
