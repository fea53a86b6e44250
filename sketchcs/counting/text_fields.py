"""The fields of a sketch's text keys, which its label names and a joiner separates."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence

import numpy as np

from sketchcs.adapters.text import column_names, guess
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.keys.labels import GROUPED, JOINER, is_network_key, key_parts
from sketchcs.keys.packed import IPV4_MAPPED, TextKeys

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class TextFields:
    def __init__(self, label: str) -> None:
        self.label = label
        self.names = [label] if label.endswith(GROUPED) else label.split(",")

    def place(self, name: str) -> int | None:
        """Of a field, by its name or its role."""
        name = name.strip()
        if (at := column_names.position(name, self.names)) is not None:
            return at
        if is_network_key(name) and len(parts := key_parts(name)) == 1:
            return None if parts[0].prefix else self._whole(self.place_of_role(parts[0].column))
        return self.place_of_role(name.lower())

    def place_of_role(self, role: str) -> int | None:
        if role not in column_names.ROLES or role == "flags":
            return None
        bare = [name.partition("/")[0] if is_network_key(name) else name for name in self.names]
        roles = ("src", "client") if role in ("src", "client") else (role,)
        found = (group[0] for one in roles for group in column_names.candidates(one, bare, nested=True))
        return None if self.label.endswith(GROUPED) else next(found, None)

    def prefix(self, place: int) -> tuple[int, int] | None:
        name = self.names[place]
        return key_parts(name)[0].prefix if is_network_key(name) else None

    def split(self, keys: TextKeys) -> list[list[str]]:
        """A key has more cells than there are names if one of its fields holds the joiner."""
        data = keys.data.tobytes()
        spans = zip(keys.starts.tolist(), keys.ends.tolist(), strict=True)
        texts = (data[start:end].decode(errors="surrogateescape") for start, end in spans)
        return [text.split(JOINER) if len(self.names) > 1 else [text] for text in texts]

    def refusal(self, lack: str, fix: str) -> SketchError:
        if self.label.endswith(GROUPED):
            return SketchError(
                f"it is a saved sketch by {self.label}, whose addresses were replaced by names. "
                "Save the addresses, and give the groups when you read them"
            )
        return SketchError(
            f"it is a saved sketch of text, by {self.label or 'unnamed keys'}, so it has no {lack}: {fix}"
        )

    def _whole(self, place: int | None) -> int | None:
        return None if place is None or self.prefix(place) else place


def network_in(cell: str) -> Network | None:
    try:
        network = ipaddress.ip_network(cell, strict=False)
    except ValueError:
        return None
    mapped = getattr(network.network_address, "ipv4_mapped", None)
    return ipaddress.ip_network((mapped, network.prefixlen - 96)) if mapped else network


def addresses_in(cells: Sequence[str]) -> tuple[Array, Array]:
    """Packed, and which cells hold one."""
    numbers = {
        cell: int(network.network_address) | (IPV4_MAPPED if network.version == 4 else 0)
        for cell in set(cells)
        if (network := network_in(cell))
    }
    packed = np.array([divmod(numbers.get(cell, 0), 2**64) for cell in cells], np.uint64).reshape(-1, 2)
    return packed, np.array([cell in numbers for cell in cells], bool)


def numbers_in(cells: Sequence[str], role: str) -> Array:
    """-1 where there is none."""
    if role == "proto":
        return np.array([guess.protocol_of(cell) for cell in cells], np.int64)
    limit = 2**16 if role.endswith("port") else 2**32
    numbers = (int(cell) if cell.isascii() and cell.isdigit() and len(cell) <= 10 else -1 for cell in cells)
    return np.array([number if number < limit else -1 for number in numbers], np.int64)
