"""Quick tests on sampled cells. They only choose how to read an input; the kernels do the parsing."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from sketchcs.keys.protocols import find_protocol

_IPV4 = r"\d{1,3}(\.\d{1,3}){3}"
_IPV6 = r"(?=[\da-f:]*::|([\da-f]{1,4}:){7}[\da-f]|([\da-f]+:){6}\d+\.)[\da-f:]+(\.[\d.]+)?(%\w+)?"
_ADDRESS = re.compile(rf"({_IPV4}(:\d+|:\d*:[^,]*)?|{_IPV6}(:\d+)?|\[{_IPV6}\](:\d+)?) *(,|$)", re.IGNORECASE)
_WITH_PORT = re.compile(rf"({_IPV4}|\[.*\]):\d+(:.*)?")
_HOST_NAME = re.compile(rf"(?!{_IPV4}(\.[\w-]+)?$)(?=.*[A-Za-z])[\w-]+(\.[\w-]+)+")
_TIME_OR_ADDRESS = re.compile(r"\d\d:\d\d:\d\d|(^|[\s=\[(])\d{1,3}(\.\d{1,3}){3}(?![\d.])")
_WHOLE = re.compile(
    r"[-+\u2212]?(\d+|\d{1,3}([,. '\u00a0\u202f\u2019]\d{2,3})+)([.,]0*)?|\d[.,]?\d*[eE]\+?\d+"
)
_NUMERIC = re.compile(r"[-+\u2212]?\d[\d\s.,:/'TZ+-]*([eE][-+]?\d+)?")


def is_address(cell: str) -> bool:
    return bool(_ADDRESS.match(cell))


def has_port(cell: str) -> bool:
    return bool(_WITH_PORT.fullmatch(cell))


def is_host_name(cell: str) -> bool:
    """A name with a domain, or a name and a port with a dot between them."""
    return cell == "localhost" or bool(_HOST_NAME.fullmatch(cell))


def is_log_line(line: str) -> bool:
    return len(line.split()) > 1 and not is_address(line) and bool(_TIME_OR_ADDRESS.search(line))


def is_whole(cell: str) -> bool:
    return bool(_WHOLE.fullmatch(cell)) and not re.fullmatch(_IPV4, cell)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a time or an address, and so not a column's name."""
    return bool(_NUMERIC.fullmatch(cell)) or is_address(cell)


def mostly(test: Callable[[Any], object], cells: Sequence[Any]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def protocol_of(cell: str) -> int:
    """The IP protocol that a cell names, or -1."""
    word = cell.partition(",")[0].strip().lower().removeprefix("ip-proto-")
    word = re.sub(r"^(\d+)\.0+$", r"\1", word)  # pandas writes 6.0 in a column that has gaps
    number = find_protocol(word.partition("/")[0])  # as in "udp/dns"
    if number is None and " " in word:  # as in "ipv4 2 tcp 6 120"
        names = (name for name in word.split() if name[0].isalpha() and name not in ("ipv4", "ipv6"))
        number = next((found for name in names if (found := find_protocol(name)) is not None), None)
    return -1 if number is None else number


def decimal_mark(cells: Sequence[str]) -> str:
    """The mark that the cells use, or "" if they do not tell."""
    for mark in ",.":
        fraction = rf"-?(\d+[{mark}](\d\d?|\d{{4,}})|(0|\d{{4,}})[{mark}]\d+)"
        if any(re.fullmatch(fraction, cell) for cell in cells):
            return mark
    return ""


def has_thousands_dots(cells: Sequence[str]) -> bool:
    """Whether dots come exactly where thousands do: 12, 1.506 and 13.000, but not 12.000 and 13.000 alone."""
    if not all(re.fullmatch(r"-?(0|[1-9]\d{0,2}(\.\d{3})*)", cell) for cell in cells):
        return False
    dots = {cell.count(".") for cell in cells}
    return len(dots) > 1 or max(dots, default=0) > 1
