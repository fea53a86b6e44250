"""Keys in the form that adapters produce and sketches consume without a Python loop.

ipv4    uint32 (n,)
ip      uint64 (n, 2): high and low half, IPv4 mapped to ::ffff:a.b.c.d; or uint32 (n,) if all are IPv4
flow    uint64 (n, 5): source high, low; destination high, low; protocol << 32 | source port << 16 | port
packet  uint64 (n, 6): a flow, then the word of `fields.PACKET_FIELDS`
int     int64 (n,)
text    TextKeys
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array

KeyKind = Literal["ipv4", "ip", "flow", "packet", "int", "text"]
Measure = Literal["count", "bytes"]

IPV4_MAPPED = 0xFFFF << 32
MAX_TEXT_BYTES = 8192


@dataclass(frozen=True)
class TextKeys:
    """UTF-8 keys: key i is data[starts[i]:ends[i]]. Spans may repeat, overlap and leave gaps."""

    data: Array  # uint8
    starts: Array  # int64
    ends: Array  # int64

    @classmethod
    def of(cls, encoded: list[bytes]) -> TextKeys:
        import numpy as np  # the command's help imports this file

        lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
        ends = np.cumsum(lengths)
        return cls(np.frombuffer(bytearray(b"".join(encoded)), np.uint8), ends - lengths, ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: slice | Array) -> TextKeys:
        return TextKeys(self.data, self.starts[which], self.ends[which])

    def alone(self) -> TextKeys:
        """The same keys, without the rest of the text that they lie in."""
        import numpy as np

        from sketchcs.keys.text_copy import copy_texts

        size = int(self.ends.sum() - self.starts.sum())
        data, edges = np.empty(size, np.uint8), np.empty(len(self) + 1, np.int64)
        copy_texts(self.data, self.starts, self.ends, data, edges)
        return TextKeys(data, edges[:-1], edges[1:])
