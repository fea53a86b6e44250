"""Detects a capture that is nearly all flow exports or tunnels, and suggests the option that looks inside."""

from collections import Counter

from sketchcs.adapters.capture.formats import ERSPAN_TYPES, GENEVE_PORT, GRE, TZSP_PORT, VXLAN_PORTS
from sketchcs.adapters.capture.packets import Packets
from sketchcs.base.arrays import Array
from sketchcs.base.options import option
from sketchcs.keys.protocols import UDP

# NetFlow v1 and v7: the bytes of a header and of a record. Other protocols, such as STUN, start as they do.
OLD_NETFLOW_BYTES = {1: (16, 48), 7: (24, 52)}

_EXPORTS = "flow exports"
_TUNNEL_PORTS = {**dict.fromkeys(VXLAN_PORTS, "VXLAN"), GENEVE_PORT: "Geneve", TZSP_PORT: "TZSP"}
_SAMPLED_FRAMES = 64
_NEARLY_ALL = 0.9


def may_be_export(udp: memoryview) -> bool:
    """Whether a UDP datagram, which may be cut short, starts as NetFlow, IPFIX or sFlow v5 does."""
    version, count = int.from_bytes(udp[8:10]), int.from_bytes(udp[10:12])
    if version in OLD_NETFLOW_BYTES:
        header, record = OLD_NETFLOW_BYTES[version]
        return count > 0 and int.from_bytes(udp[4:6]) == 8 + header + count * record
    return version in (5, 9, 10) or (version, count) == (0, 5)


class Contents:
    """Classifies a few frames from scans 1, 2, 4, 8 and so on, so that a long capture is not slowed."""

    def __init__(self) -> None:
        self._scans = 0
        # Add every key now, since `hints` may iterate over them on another thread while `sample` runs.
        self._kinds = Counter(dict.fromkeys(("", "GRE", "ERSPAN", _EXPORTS, *_TUNNEL_PORTS.values()), 0))

    def sample(self, data: Array, frames: Array) -> None:
        self._scans += bool(len(frames))
        if not len(frames) or self._scans.bit_count() > 1:
            return
        some = frames[:: -(-len(frames) // _SAMPLED_FRAMES)].copy()
        packets = Packets(len(some), {"dst", "proto"})
        packets.add(data, some)
        for protocol, port, start, end in packets.details[["proto", "dport", "payload", "end"]].tolist():
            if protocol == GRE:
                is_erspan = int.from_bytes(data.data[start:end][2:4]) in ERSPAN_TYPES
                self._kinds["ERSPAN" if is_erspan else "GRE"] += start < end
            elif protocol != UDP:
                self._kinds[""] += 1
            elif port >= 0:  # a later fragment tells nothing
                is_export = port > 1023 and may_be_export(data.data[start:end])
                self._kinds[_TUNNEL_PORTS.get(port, _EXPORTS if is_export else "")] += 1

    def hints(self, inner: bool) -> list[str]:
        kind, count = self._kinds.most_common(1)[0]
        if not kind or not count or count < _NEARLY_ALL * self._kinds.total():
            return []
        if kind == _EXPORTS:
            return [f"nearly all its packets are flow exports: {option('format', 'flows')} counts the flows"]
        advice = f"{option('inner', True)} counts the packets inside"
        hint = f"nearly all its packets are {kind}, counted by their outer header: {advice}"
        return [] if inner else [hint]
