"""Keys as people type them, in the form that a sketch takes."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sketchcs.adapters.filters import network_in
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.schema import KeySchema, Part

MOST_PREFIXES = 1 << 20
LONGEST_LINE = 1 << 16


def schema_of(sketch: Any) -> KeySchema:
    """The keys of a StripedSketch are its indices."""
    return KeySchema.of(getattr(sketch, "keys", "int"), getattr(sketch, "label", ""))


def read_candidates(sketch: Any, arguments: Sequence[str]) -> list[Any] | None:
    """The keys that `candidates` lists. CIDRs of addresses stay whole, for the decoder to expand."""
    schema = schema_of(sketch)
    keys: list[Any] = []
    for argument in arguments:
        is_file = os.path.exists(argument)
        named = f"{option('candidates')} {argument}"
        try:
            for text in _lines(argument, schema.kind) if is_file else argument.split(","):
                keys += _networks(schema.parts[0], text) if schema.is_address else [schema.parse_key(text)]
        except SketchError as error:
            raise SketchError(f"{named}: {'' if is_file else 'no such file, and '}{error}") from error
        if not is_file and schema.kind == "text" and re.fullmatch(r"[^,]+\.(txt|csv|list)", argument):
            raise SketchError(f"{named}: no such file")
    return keys if arguments else None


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


def _networks(part: Part, text: str) -> list[Any]:
    if (network := network_in(text.strip())) is None:
        raise SketchError(f"{text!r} is not an address or a CIDR")
    if not part.is_prefix:
        return [str(network if network.num_addresses > 1 else network.network_address)]
    length = part.prefix[network.version == 6]
    if network.prefixlen >= length:
        return [str(network.supernet(new_prefix=length).network_address)]
    if 1 << (length - network.prefixlen) > MOST_PREFIXES:
        raise SketchError(
            f"{text} holds more than {MOST_PREFIXES:,} /{length} prefixes: give a smaller network"
        )
    return [str(subnet.network_address) for subnet in network.subnets(new_prefix=length)]
