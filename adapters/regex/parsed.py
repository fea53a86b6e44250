"""What Python's own parser makes of a pattern. A later Python may move it: then `re` does all the work."""

import re
import sys
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

Item = tuple[Any, Any]  # a kind, and what that kind needs
CHARACTERS = ("LITERAL", "NOT_LITERAL", "ANY", "IN")  # the kinds that match one character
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


def ranges_of(item: Item, flags: int, in_ascii: bool) -> list[tuple[int, int]]:
    """The first and last of each run of characters that the item matches, found by trying them all."""
    if str(item[0]) == "LITERAL" and not flags & re.IGNORECASE:
        return [(item[1], item[1])] if item[1] < 128 or not in_ascii else []
    parser, compiler = import_module("re._parser"), import_module("re._compiler")
    state = parser.State()
    state.flags = flags
    repeated = (parser.MAX_REPEAT, (1, parser.MAXREPEAT, parser.SubPattern(state, [item])))
    runs = compiler.compile(parser.SubPattern(state, [repeated]), flags).finditer(_alphabet(in_ascii))
    return [(run.start(), run.end() - 1) for run in runs]


@cache
def _alphabet(is_ascii: bool) -> str:
    """Every character, each at the place of its own number."""
    numbers = np.arange(128 if is_ascii else sys.maxunicode + 1, dtype="<u4")
    return numbers.tobytes().decode("utf-32-le", "surrogatepass")
