"""Detects a capture that is nearly all flow exports or tunnels, and suggests the option that looks inside."""

from collections import Counter

from sketchcs.adapters.capture.formats import ERSPAN_TYPES, GENEVE_PORT, GRE, TZSP_PORT, VXLAN_PORTS
from sketchcs.adapters.capture.packets import Packets
from sketchcs.base.arrays import Array
from sketchcs.base.options import option
from sketchcs.keys.protocols import UDP

_EXPORTS = "flow exports"
_TUNNEL_PORTS = {**dict.fromkeys(VXLAN_PORTS, "VXLAN"), GENEVE_PORT: "Geneve", TZSP_PORT: "TZSP"}
_SAMPLED_FRAMES = 64
_NEARLY_ALL = 0.9


def may_be_export(payload: memoryview) -> bool:
    """Whether a UDP payload starts as NetFlow v5 or v9, IPFIX or sFlow v5 does."""
    return payload[:2] in (b"\0\5", b"\0\x09", b"\0\x0a") or payload[:4] == b"\0\0\0\5"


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
                is_export = port > 1023 and may_be_export(data.data[start + 8 : end])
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
