"""What a key is made of. A schema is parsed once, from the `key` option or from a sketch's label."""

from __future__ import annotations

import ipaddress
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from sketchcs.base.errors import SketchError
from sketchcs.keys.fields import ADDRESSES, EXPORT_FIELDS, FIELDS, FLOW_FIELDS, PACKET_FIELDS, NetworkField
from sketchcs.keys.notation import format_flow, parse_flow, split_packet, with_port
from sketchcs.keys.packed import KeyKind

KEY_CHOICES = (
    f"dstip, srcip, ip, dstport, srcport, proto, {', '.join(PACKET_FIELDS)}, pairs, flow, "
    "a prefix (dstip/24) or a list (srcip,dstport)"
)
DEFAULT_IPV6_PREFIX = 48
BOTH_ENDS = "ip"
GROUPED = " group"  # ends the label of keys that a table of prefixes has named
JOINER = " | "  # between the fields of a text key
SHORTHANDS = {"pair": "srcip,dstip", "pairs": "srcip,dstip", "flow": ",".join(FLOW_FIELDS)}

Prefix = tuple[int, int]  # the lengths for IPv4 and for IPv6
WHOLE_ADDRESS: Prefix = (32, 128)


class Part(NamedTuple):
    """One field of a key. A field that is not in `FIELDS` is a column of a table or log."""

    name: str
    prefix: Prefix = WHOLE_ADDRESS

    @property
    def field(self) -> NetworkField:
        return FIELDS["dstip" if self.name == BOTH_ENDS else self.name]

    @property
    def column(self) -> str:
        return self.field.column

    @property
    def is_address(self) -> bool:
        return self.column in ADDRESSES

    @property
    def is_prefix(self) -> bool:
        return self.prefix != WHOLE_ADDRESS

    def __str__(self) -> str:
        return "/".join(map(str, (self.name, *self.prefix))) if self.is_prefix else self.name

    def has_bits(self, prefix: Prefix) -> bool:
        """Whether it keeps enough of each address to tell prefixes of these lengths apart."""
        return prefix[0] <= self.prefix[0] and prefix[1] <= self.prefix[1]

    def show(self, value: Any) -> str:
        if self.is_prefix:
            return f"{value}/{self.prefix[':' in value]}"
        return self.field.show(value)

    def parse(self, text: str) -> str | int:
        """The inverse of `show`. An address stands for the prefix that holds it."""
        if not self.is_address:
            return self.field.parse(text)
        written, _, length = text.partition("/")
        try:
            address = ipaddress.ip_address(written)
        except ValueError:
            raise SketchError(f"{text!r} is not an IP address") from None
        address = getattr(address, "ipv4_mapped", None) or address
        kept = self.prefix[address.version == 6]
        if length and length != str(kept):
            raise SketchError(f"{text!r} is not a {self} key: its IPv{address.version} keys are /{kept}")
        return str(ipaddress.ip_network((address.packed, kept), strict=False).network_address)


@dataclass(frozen=True)
class KeySchema:
    kind: KeyKind
    label: str
    parts: tuple[Part, ...] = ()  # none if the keys are numbers or names that mean nothing more
    is_grouped: bool = False  # its addresses were replaced by names

    @staticmethod
    @lru_cache(maxsize=64)
    def parse(key: str | None) -> KeySchema | None:
        """The schema of a key of network fields, or None if it names anything else, such as a column."""
        typed = [name.strip() for name in (key or "").lower().split(",")]
        spellings = [spelling for name in typed for spelling in SHORTHANDS.get(name, name).split(",")]
        names = [spelling.split("/")[0] for spelling in spellings]
        if not set(names) <= {*FIELDS, BOTH_ENDS} or (BOTH_ENDS in names and len(names) > 1):
            return None
        if len(set(names)) < len(names):
            raise SketchError(f"the key {key!r} names a field twice")
        parts = dict(zip(names, map(_parse_part, spellings), strict=True))
        if not EXPORT_FIELDS.keys().isdisjoint(names):
            return KeySchema("text", ",".join(map(str, parts.values())), tuple(parts.values()))
        ordered = tuple(parts[name] for name in (*FIELDS, BOTH_ENDS) if name in parts)
        kind: KeyKind = "flow" if PACKET_FIELDS.keys().isdisjoint(names) else "packet"
        if len(ordered) == 1:
            kind = "ip" if ordered[0].is_address else "int"
        return KeySchema(kind, ",".join(map(str, ordered)).replace(SHORTHANDS["flow"], "flow"), ordered)

    @staticmethod
    def required(key: str) -> KeySchema:
        """As `parse`, for an input that has only network fields."""
        if schema := KeySchema.parse(key):
            return schema
        if any(name.strip().split("/")[0] == BOTH_ENDS for name in key.lower().split(",")):
            raise SketchError(f"the key {BOTH_ENDS} stands alone: in a list, use srcip or dstip")
        raise SketchError(f"this input has no key {key!r}; use {KEY_CHOICES}")

    @staticmethod
    @lru_cache(maxsize=64)
    def of(kind: KeyKind, label: str) -> KeySchema:
        """The schema of a sketch. Its label may be any text, so it counts only where it suits the kind."""
        if kind == "text":
            is_grouped = f" {label}".endswith(GROUPED)
            names = [label] if is_grouped else label.split(",")
            return KeySchema(kind, label, tuple(map(_text_part, names)), is_grouped)
        usual = {"ip": BOTH_ENDS, "flow": "flow", "packet": f"flow,{','.join(PACKET_FIELDS)}"}
        plain = "ip" if kind == "ipv4" else kind
        for key in (label, usual.get(plain)):
            with suppress(SketchError):
                if (schema := KeySchema.parse(key)) and schema.kind == plain:
                    return replace(schema, kind=kind, label=label)
        return KeySchema(kind, label)

    @cached_property
    def by_column(self) -> dict[str, Part]:
        """The parts of a network key, by their columns in `Records`."""
        return {part.column: part for part in self.parts}

    @property
    def is_address(self) -> bool:
        return self.kind in ("ip", "ipv4")

    @property
    def is_either_end(self) -> bool:
        """Whether an address may be a source or a destination, as with the key "ip"."""
        return self.is_address and self.parts[0].name == BOTH_ENDS

    @property
    def is_whole_flow(self) -> bool:
        """A whole flow counts a record that lacks ports or TCP flags. Any other key skips it."""
        return {Part(name) for name in FLOW_FIELDS} <= set(self.parts)

    @property
    def identity(self) -> str:
        """What the labels of two sketches must share to be added. A table's src_as is an export's srcas."""
        pairs = ((name, name.replace("_", "").lower()) for name in self.label.split(","))
        return ",".join(plain if plain in EXPORT_FIELDS else name for name, plain in pairs)

    def grouped(self) -> KeySchema:
        return KeySchema.of("text", (self.label + GROUPED).lstrip())

    def show(self, key: Any) -> str:
        """A sketch's key as people read it: "10.1.2.0/24", "10.0.0.1 > 10.0.0.2", "tcp * > *:443"."""
        if self.kind == "text" or not self.parts or self.is_whole_flow:
            return str(key)
        if len(self.parts) == 1:
            return self.parts[0].show(key)
        flow, details = split_packet(key)
        values = dict(zip(("src", "dst", "sport", "dport", "proto"), parse_flow(flow), strict=True))
        shown = {part.column: part.show(values[part.column]) for part in self.parts if part.column in values}
        return show_fields(shown, details)

    def parse_key(self, text: str) -> str | int:
        """The inverse of `show`."""
        if self.kind == "text" or self.is_whole_flow:
            return text
        if not self.parts:
            if not re.fullmatch(r"\s*[+-]?[0-9]{1,19}\s*", text):
                raise SketchError(f"this sketch's keys are whole numbers, and {text!r} is not one")
            return int(text)
        if len(self.parts) == 1:
            return self.parts[0].parse(text.strip())
        flow, details = split_packet(text)
        match = re.fullmatch(self._flow_pattern(), flow)
        if not match or details.keys() != PACKET_FIELDS.keys() & {part.name for part in self.parts}:
            extra = (f" {part.name}={part.show(1)}" for part in self.parts if part.name in PACKET_FIELDS)
            example = self.show("tcp 192.0.2.0:1024 > 198.51.100.0:443" + "".join(extra))
            raise SketchError(f"{text!r} is not a {self.label} key: write it like {example!r}")
        values: dict[str, Any] = {"src": "::", "dst": "::", "sport": 0, "dport": 0, "proto": 0}
        values |= {column: self.by_column[column].parse(cell) for column, cell in match.groupdict().items()}
        return format_flow(*values.values()) + "".join(f" {name}={cell}" for name, cell in details.items())

    def _flow_pattern(self) -> str:
        def end(address: str, port: str) -> str:
            pattern = rf"\[?(?P<{address}>[^\s\[\]>]+)\]?" if address in self.by_column else r"\*"
            return pattern + (rf":(?P<{port}>\d+)" if port in self.by_column else "")

        if all(part.name in PACKET_FIELDS for part in self.parts):
            return ""
        protocol = r"(?P<proto>\S+)\s+" if "proto" in self.by_column else ""
        return rf"{protocol}{end('src', 'sport')}\s*>\s*{end('dst', 'dport')}"


def show_fields(flow: dict[str, str], details: dict[str, str]) -> str:
    """One key from the fields of a flow, by their columns, and from a packet's other fields, by name."""
    source = with_port(flow.get("src", "*"), flow.get("sport"))
    destination = with_port(flow.get("dst", "*"), flow.get("dport"))
    ends = [f"{flow.get('proto', '')} {source} > {destination}".lstrip()] if flow else []
    return " ".join(ends + [f"{name}={value}" for name, value in details.items()])


def _parse_part(spelling: str) -> Part:
    name, *lengths = spelling.split("/")
    if not lengths:
        return Part(name)
    if re.fullmatch(r"(src|dst)?ip(/[0-9]{1,3}){1,2}", spelling):
        ipv4, ipv6, *_ = *map(int, lengths), DEFAULT_IPV6_PREFIX
        if ipv4 <= 32 and ipv6 <= 128:
            return Part(name, (ipv4, ipv6))
    raise SketchError(
        f"bad prefix in the key {spelling!r}: write dstip/24, or dstip/24/64 to set the IPv6 length too "
        "(at most 32 and 128)"
    )


def _text_part(name: str) -> Part:
    """The name of a column may hold a slash without being a prefix."""
    with suppress(SketchError):
        return _parse_part(name)
    return Part(name)
