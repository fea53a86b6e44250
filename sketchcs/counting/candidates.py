"""Keys as people type them, in the form that a sketch takes."""

from __future__ import annotations

import io
import ipaddress
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.keys.labels import parse_key, parts_of_label

MOST_PREFIXES = 1 << 20
LONGEST_LINE = 1 << 16


def _kind(sketch: Any) -> str:
    return getattr(sketch, "keys", "int")  # a StripedSketch's keys are its indices


def typed_key(sketch: Any, text: str) -> str | int:
    key = text if _kind(sketch) == "text" else parse_key(getattr(sketch, "label", ""), text)
    if _kind(sketch) != "int" or isinstance(key, int):
        return key
    if not re.fullmatch(r"\s*[+-]?[0-9]{1,19}\s*", key):
        raise SketchError(f"this sketch's keys are whole numbers, and {text!r} is not one")
    return int(key)


def read_candidates(sketch: Any, arguments: Sequence[str]) -> list[Any] | None:
    """The keys that --candidates lists. CIDRs of addresses stay whole, for the decoder to expand."""
    if not arguments:
        return None
    kind = _kind(sketch)
    keys: list[Any] = []
    for argument in arguments:
        is_file = os.path.exists(argument)
        try:
            for text in _lines(argument, kind) if is_file else argument.split(","):
                keys += _expand(sketch, text)
        except SketchError as error:
            raise SketchError(
                f"--candidates {argument}: {'' if is_file else 'no such file, and '}{error}"
            ) from error
        if not is_file and kind == "text" and re.fullmatch(r"[^,]+\.(txt|csv|list)", argument):
            raise SketchError(f"--candidates {argument}: no such file")
    return keys


def _lines(path: str, kind: str) -> Iterator[str]:
    with open(path, "rb") as stream:
        encoding = "utf-16" if stream.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        text = io.TextIOWrapper(stream, encoding)
        try:
            while line := text.readline(LONGEST_LINE):
                if len(line) == LONGEST_LINE:
                    raise SketchError(f"a line is over {LONGEST_LINE:,} characters long: give one key a line")
                key = line.removesuffix("\n") if kind == "text" else line.partition("#")[0].strip()
                if key:
                    yield key
        except UnicodeError:
            raise SketchError("it is not UTF-8 or UTF-16 text: give one key a line") from None


def _expand(sketch: Any, text: str) -> list[Any]:
    if _kind(sketch) not in ("ip", "ipv4"):
        return [typed_key(sketch, text)]
    try:
        network = ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise SketchError(f"{text!r} is not an address or a CIDR") from None
    prefix = next((part.prefix for part in parts_of_label(sketch.label)), None)
    if prefix is None:
        return [str(network if network.num_addresses > 1 else network.network_address)]
    length = prefix[network.version == 6]
    if network.prefixlen >= length:
        return [str(network.supernet(new_prefix=length).network_address)]
    if 1 << (length - network.prefixlen) > MOST_PREFIXES:
        raise SketchError(
            f"{text} holds more than {MOST_PREFIXES:,} /{length} prefixes: give a smaller network"
        )
    return [str(subnet.network_address) for subnet in network.subnets(new_prefix=length)]
