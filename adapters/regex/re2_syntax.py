"""A pattern of Python's `re`, rewritten for RE2 so that it matches the same text.

The two differ in their syntax, and in which characters are digits, letters and spaces. So Python parses the
pattern, and is asked which characters each class holds.
"""

import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from sketchcs.adapters.regex.alphabet import Alphabet
from sketchcs.adapters.regex.parsed import (
    CHARACTERS,
    Item,
    Ranges,
    UnsupportedError,
    flags_inside,
    parsed,
    ranges_of,
)

_NOTHING = r"[^\x{0}-\x{ff}]"
_PLACES = {"AT_BEGINNING": "^", "AT_BEGINNING_STRING": "^", "AT_END": r"(?:\n?\z)", "AT_END_STRING": r"\z"}
_PLACES_IN_LINES = {"AT_BEGINNING": "(?m:^)", "AT_END": "(?m:$)"}
_WORD_EDGES = {"AT_BOUNDARY": r"\b", "AT_NON_BOUNDARY": r"\B"}


class Syntax(NamedTuple):
    written: str
    alphabet: Alphabet | None  # in which to respell the texts


def for_re2(pattern: str, groups: Collection[int], for_ascii: bool) -> Syntax | None:
    """Only these groups capture, named "g1" and so on; 0 is the whole match. None if RE2 cannot do it.

    The form `for_ascii` is right only for text that is all ASCII.
    """
    try:
        items, flags = parsed(pattern)
        alphabet = None if for_ascii else _alphabet_for(items, flags)

        def bytes_of(item: Item, flags: int) -> Ranges:
            ranges = ranges_of(item, flags, for_ascii)
            return alphabet.bytes_of(ranges) if alphabet else ranges

        written = _Writer(groups, bytes_of).sequence(items, flags)
    except (UnsupportedError, RecursionError):
        return None
    return Syntax(f"(?P<g0>{written})" if 0 in groups else written, alphabet)


def _alphabet_for(items: Any, flags: int) -> Alphabet:
    classes: list[Ranges] = []

    def noted(item: Item, flags: int) -> Ranges:
        classes.append(ranges_of(item, flags, in_ascii=False))
        return ()

    (writer := _Writer((), noted)).sequence(items, flags)
    words = [ranges_of(parsed(r"\w")[0][0], each, in_ascii=False) for each in writer.kinds_of_word]
    if len(words) > 1:
        raise UnsupportedError
    return Alphabet.of(classes, words[0] if words else None)


class _Writer:
    def __init__(self, groups: Collection[int], bytes_of: Callable[[Item, int], Ranges]) -> None:
        self._groups, self._bytes_of = groups, bytes_of
        self.kinds_of_word: set[int] = set()  # the flags that say what the edges of words mean

    def sequence(self, items: Any, flags: int) -> str:
        return "".join(self._item(item, flags) for item in items)

    def _item(self, item: Item, flags: int) -> str:
        kind, value = str(item[0]), item[1]
        if kind in CHARACTERS:
            ranges = self._bytes_of(item, flags)
            written = "".join(f"\\x{{{first:x}}}-\\x{{{last:x}}}" for first, last in ranges)
            return f"[{written}]" if ranges else _NOTHING
        if kind == "AT":
            return self._place(str(value), flags)
        if kind == "BRANCH":
            return f"(?:{'|'.join(self.sequence(branch, flags) for branch in value[1])})"
        if kind == "SUBPATTERN":
            group, added, removed, items = value
            opening = f"(?P<g{group}>" if group in self._groups else "(?:"
            return f"{opening}{self.sequence(items, flags_inside(flags, added, removed))})"
        if kind in ("MAX_REPEAT", "MIN_REPEAT"):
            least, most, items = value
            times = f"{{{least},{'' if str(most) == 'MAXREPEAT' else most}}}"
            return f"(?:{self.sequence(items, flags)}){times}{'?' * (kind == 'MIN_REPEAT')}"
        raise UnsupportedError  # a backreference, a lookaround, or a group that never backtracks

    def _place(self, name: str, flags: int) -> str:
        if name not in _WORD_EDGES:
            return (_PLACES | (_PLACES_IN_LINES if flags & re.MULTILINE else {}))[name]
        self.kinds_of_word.add(flags & (re.ASCII | re.UNICODE))
        return _WORD_EDGES[name]
