"""What Python's own parser makes of a pattern. A later Python may move it: then `re` does all the work."""

import re
import sys
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import numpy as np

Item = tuple[Any, Any]  # a kind, and what that kind needs
Ranges = tuple[tuple[int, int], ...]
CHARACTERS = ("LITERAL", "NOT_LITERAL", "ANY", "IN")  # the kinds that match one character
_CASED = 0x20000  # no later character has another case
_ALPHABETS = re.ASCII | re.UNICODE


class UnsupportedError(Exception):
    pass


def parsed(pattern: str) -> tuple[Any, int]:
    """Its items and its flags."""
    try:
        items = import_module("re._parser").parse(pattern)
        return items, items.state.flags
    except (ImportError, AttributeError) as error:
        raise UnsupportedError from error


def flags_inside(flags: int, added: int, removed: int) -> int:
    return (flags & ~int(_ALPHABETS) if added & _ALPHABETS else flags) & ~removed | added


def ranges_of(item: Item, flags: int, in_ascii: bool) -> Ranges:
    """The first and last of each run of characters that the item matches, found by trying them all."""
    kind, value = item
    if str(kind) == "LITERAL" and not (flags & re.IGNORECASE and value < _CASED):
        return ((value, value),) if value < 128 or not in_ascii else ()
    tried = 128 if in_ascii else _CASED if str(kind) == "LITERAL" else sys.maxunicode + 1
    return _ranges((kind, tuple(value) if isinstance(value, list) else value), flags, tried)


@lru_cache(maxsize=4096)
def _ranges(item: Item, flags: int, tried: int) -> Ranges:
    parser, compiler = import_module("re._parser"), import_module("re._compiler")
    state = parser.State()
    state.flags = flags
    repeated = (parser.MAX_REPEAT, (1, parser.MAXREPEAT, parser.SubPattern(state, [item])))
    runs = compiler.compile(parser.SubPattern(state, [repeated]), flags).finditer(_characters(tried))
    return tuple((run.start(), run.end() - 1) for run in runs)


@cache
def _characters(count: int) -> str:
    """The first so many, each at the place of its own number."""
    return np.arange(count, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")
