"""Network keys by name: what the `key` option means, and how such keys are shown and typed."""

from __future__ import annotations

import ipaddress
import re
from dataclasses import dataclass
from functools import lru_cache

from sketchcs.base.errors import SketchError
from sketchcs.keys.notation import format_flow, parse_flow
from sketchcs.keys.protocols import PROTOCOL_NAMES, protocol_number
from sketchcs.keys.services import port_number

KEY_CHOICES = (
    "dstip, srcip, ip, dstport, srcport, proto, pairs, flow, a prefix (dstip/24) or a list (srcip,dstport)"
)
EXPORT_FIELDS = ("srcas", "dstas", "inif", "outif")
DEFAULT_IPV6_PREFIX = 48
BOTH_ENDS = "ip"
GROUPED = " group"  # ends the label of keys that a table of prefixes has named
JOINER = " | "  # between the fields of a text key

_COLUMNS = {"srcip": "src", "srcport": "sport", "dstip": "dst", "dstport": "dport", "proto": "proto"}
SHORTHANDS = {"pair": "srcip,dstip", "pairs": "srcip,dstip", "flow": ",".join(_COLUMNS)}
_WHOLE_ADDRESS = (32, 128)


@dataclass(frozen=True)
class Part:
    """One field of a key."""

    name: str
    prefix: tuple[int, int] | None = None  # lengths for IPv4 and IPv6

    @property
    def column(self) -> str:
        return _COLUMNS.get(self.name, self.name)

    @property
    def is_address(self) -> bool:
        return self.name.endswith("ip")

    def __str__(self) -> str:
        return "/".join(map(str, (self.name, *(self.prefix or ()))))


def _spellings(key: str) -> list[str]:
    key = key.strip().lower()
    return [spelling.strip() for spelling in SHORTHANDS.get(key, key).split(",")]


def is_network_key(key: str | None) -> bool:
    """Whether `key` is made of addresses, ports and the protocol, rather than naming a column or field."""
    if key is None or key.endswith(GROUPED):
        return False
    return all(spelling.split("/")[0] in _COLUMNS for spelling in _spellings(key))


@lru_cache(maxsize=64)
def key_parts(key: str) -> tuple[Part, ...]:
    """The fields of a network key, in canonical order."""
    if "," in key and any(map(either_end, _spellings(key))):
        raise SketchError(f"the key {BOTH_ENDS} stands alone: in a list, use srcip or dstip")
    if not is_network_key(key):
        raise SketchError(f"this input has no key {key!r}; use {KEY_CHOICES}")
    parts = {part.name: part for part in map(_parse_part, _spellings(key))}
    if len(parts) < len(_spellings(key)):
        raise SketchError(f"the key {key!r} names a field twice")
    return tuple(parts[name] for name in _COLUMNS if name in parts)


def either_end(key: str | None) -> Part | None:
    """For "ip" and "ip/24", which count a record under both of its addresses."""
    spelling = (key or "").strip().lower()
    return _parse_part(spelling) if re.fullmatch(rf"{BOTH_ENDS}(/[^,]*)?", spelling) else None


def export_parts(key: str | None) -> tuple[Part, ...]:
    """The fields of a key that has an AS or an interface, in the order given. Empty for any other key."""
    spellings = _spellings(key or "")
    names = {spelling.split("/")[0] for spelling in spellings}
    is_export_key = names & set(EXPORT_FIELDS) and names <= {*EXPORT_FIELDS, *_COLUMNS}
    return tuple(map(_parse_part, spellings)) if is_export_key else ()


def parts_of_label(label: str) -> tuple[Part, ...]:
    """Empty unless the label's keys are shown and typed as network fields."""
    if re.fullmatch(rf"{BOTH_ENDS}/[0-9]+/[0-9]+", label):
        return (_parse_part(label),)
    return key_parts(label) if label != "flow" and is_network_key(label) else ()


def ipv4_prefix_length(label: str) -> int:
    """24 for "dstip/24/48", and 32 for any label that is not one prefix."""
    prefix = re.fullmatch(r"(?:src|dst)?ip/([12]?[0-9]|3[01])(?:/[0-9]+)?", label)
    return int(prefix[1]) if prefix else 32


def comparable(label: str) -> str:
    """A table's src_as is an export's srcas."""
    pairs = ((name, name.replace("_", "").lower()) for name in label.split(","))
    return ",".join(plain if plain in EXPORT_FIELDS else name for name, plain in pairs)


def label_of(parts: tuple[Part, ...]) -> str:
    label = ",".join(map(str, parts))
    return "flow" if label == SHORTHANDS["flow"] else label


def _parse_part(spelling: str) -> Part:
    name, *lengths = spelling.split("/")
    if not lengths:
        return Part(name)
    if re.fullmatch(r"(src|dst)?ip(/[0-9]{1,3}){1,2}", spelling):
        ipv4, ipv6, *_ = *map(int, lengths), DEFAULT_IPV6_PREFIX
        if ipv4 <= 32 and ipv6 <= 128:
            return Part(name, None if (ipv4, ipv6) == _WHOLE_ADDRESS else (ipv4, ipv6))
    raise SketchError(
        f"bad prefix in the key {spelling!r}: write dstip/24, or dstip/24/64 to set the IPv6 length too "
        "(at most 32 and 128)"
    )


def show_key(label: str, key: str | int) -> str:
    """A sketch's key as people read it: "10.1.2.0/24", "10.0.0.1 > 10.0.0.2", "tcp * > *:443"."""
    if not (parts := parts_of_label(label)):
        return str(key)
    if len(parts) == 1:
        return show_part(parts[0], key)
    values = dict(zip(("src", "dst", "sport", "dport", "proto"), parse_flow(str(key)), strict=True))
    return show_ends({part.column: show_part(part, values[part.column]) for part in parts})


def show_ends(shown: dict[str, str]) -> str:
    """Several fields, by their columns, as one key."""
    source = _show_end(shown.get("src"), shown.get("sport"))
    destination = _show_end(shown.get("dst"), shown.get("dport"))
    return f"{shown.get('proto', '')} {source} > {destination}".lstrip()


def show_part(part: Part, value: object) -> str:
    if part.prefix:
        return f"{value}/{part.prefix[':' in str(value)]}"
    if part.name == "proto":
        return PROTOCOL_NAMES.get(int(str(value)), str(value))
    return str(value)


def _show_end(address: str | None, port: str | None) -> str:
    address = address or "*"
    if port is None:
        return address
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def parse_key(label: str, text: str) -> str | int:
    """The inverse of `show_key`. An address stands for the prefix that holds it."""
    if not (parts := parts_of_label(label)):
        return text
    if len(parts) == 1:
        return _parse_value(parts[0], text.strip())
    columns = {part.column for part in parts}
    pattern = r"\s*{}{}\s*>\s*{}\s*".format(
        r"(?P<proto>\S+)\s+" if "proto" in columns else "",
        _end_pattern("src", "sport", columns),
        _end_pattern("dst", "dport", columns),
    )
    if not (match := re.fullmatch(pattern, text)):
        example = show_key(label, "tcp 192.0.2.0:1024 > 198.51.100.0:443")
        raise SketchError(f"{text!r} is not a {label} key: write it like {example!r}")
    values: dict = {"src": "::", "dst": "::", "sport": 0, "dport": 0, "proto": 0}
    values.update({part.column: _parse_value(part, match[part.column]) for part in parts})
    return format_flow(*values.values())


def _end_pattern(address: str, port: str, columns: set[str]) -> str:
    pattern = rf"\[?(?P<{address}>[^\s\[\]>]+)\]?" if address in columns else r"\*"
    return pattern + (rf":(?P<{port}>\d+)" if port in columns else "")


def _parse_value(part: Part, text: str) -> str | int:
    if not part.is_address:
        return protocol_number(text) if part.name == "proto" else port_number(text)
    written, _, length = text.partition("/")
    try:
        address = ipaddress.ip_address(written)
    except ValueError:
        raise SketchError(f"{text!r} is not an IP address") from None
    address = getattr(address, "ipv4_mapped", None) or address
    kept = (part.prefix or _WHOLE_ADDRESS)[address.version == 6]
    if length and length != str(kept):
        raise SketchError(f"{text!r} is not a {part} key: its IPv{address.version} keys are /{kept}")
    return str(ipaddress.ip_network((address, kept), strict=False).network_address)
