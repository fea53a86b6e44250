"""A table of `prefix,label` lines, as a longest-prefix match."""

import csv
import re
import socket
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.ranges import LONGEST_NAME, UNMATCHED, Ranges, by_family, no_prefixes
from sketchcs.adapters.source import open_source
from sketchcs.adapters.text.stream import TextStream, decode
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError

_MOST_TITLE_LINES = 50
_ROW = re.compile(
    r'\s*"?\s*([0-9.]{7,15}|[0-9a-fA-F.]*:[0-9a-fA-F:.]+)(?:/([0-9]{1,3}))?\s*"?(\s*[,;|]|\s)(.*)'
)
_EXTENT = re.compile(r'\s*"?([0-9a-fA-F:.]+)"?(?:\s*[,;|]|\s)\s*(\S.*)')
_EXTENT_TITLE = re.compile("end|last|stop|high|mask|len|bits|prefix|(^|[^a-z])to")
_NO_ROW = re.compile(r'[\s,;|"\x1a]*(#.*)?|;.*')
_LOOKS_LIKE_ROW = re.compile(r'[\s"]*([0-9]+\.[0-9]+|[0-9a-fA-F]*:[0-9a-fA-F]*:)')
_TITLE = "(?:prefix|network|cidr|subnet)"
_LATER_COLUMN = re.compile(rf'(?!#|"?{_TITLE}\b).*?([,;|\t])(?=[ "]*{_TITLE}[ "]*(?:\1|$))', re.IGNORECASE)
_MAPPED = bytes(10) + b"\xff\xff"


class PrefixTable(NamedTuple):
    names: list[str]
    notes: list[str]
    families: list[Ranges]

    def find(self, addresses: Array) -> Array:
        places = np.zeros(len(addresses), np.int32)
        for ranges, (which, rows) in zip(self.families, by_family(addresses), strict=True):
            places[which] = ranges.find(rows)
        return places


def read_prefixes(path: str) -> PrefixTable:
    places = {UNMATCHED: 0}
    notes: list[str] = []
    found = no_prefixes()
    for network, length, name in _rows(path, notes):
        networks, lengths, values = found[len(network)]
        networks.append(network)
        lengths.append(length)
        values.append(places.setdefault(name, len(places)))
    if len(places) == 1:
        raise SketchError(f"{path} names no prefixes: give lines such as 192.0.2.0/24,Office")
    families = [Ranges(size, *columns) for size, columns in found.items()]
    conflicts = sum(ranges.conflicts for ranges in families)
    note = f"{path} names a prefix again with another label, and the first holds. Such lines: {conflicts:,}"
    return PrefixTable(list(places), [*notes, note] if conflicts else notes, families)


def _lines(path: str, notes: list[str]) -> Iterator[str]:
    with open_source(path) as source:
        for chunk in TextStream(source, None).chunks(folded=False):
            try:
                text = chunk.text().decode()
            except UnicodeDecodeError:
                text = "".join(map(decode, chunk.text().splitlines(keepends=True)))
                notes[:] = [f"some labels in {path} are not UTF-8, and were read as Windows-1252"]
            yield from re.split(r"\r\n?|\n", text.replace("\ufeff", ""))[:-1]
        if source.is_cut:
            raise SketchError(f"{path} is cut off: copy it again")


def _with_prefix_first(lines: Iterator[str]) -> Iterator[str]:
    """Move the column of prefixes to the front, if the header says that it is a later one."""
    header = next(lines, "")
    found = None if _LOOKS_LIKE_ROW.match(header) else _LATER_COLUMN.match(header)
    if found is None:
        yield from chain([header], lines)
        return
    separator, place = found[1], found[0].count(found[1])
    for line in chain([header], lines):
        cells = next(csv.reader([line[: LONGEST_NAME * 9]], delimiter=separator), [])
        cells = cells[place : place + 1] + cells[:place] + cells[place + 1 :]
        quoted = ('"{}"'.format(cell.replace('"', '""')) for cell in cells)
        yield line if _NO_ROW.fullmatch(line) else separator.join(quoted)


def _rows(path: str, notes: list[str]) -> Iterator[tuple[bytes, int, str]]:
    titles: list[str] = []
    has_rows = False
    for number, line in enumerate(_with_prefix_first(_lines(path, notes)), 1):
        if row := _ROW.match(line):
            parsed, separator, rest = _prefix(row[1], row[2]), row[3][-1], row[4]
            prefixes = [parsed] if parsed else []
            columns = _titles(titles[-1], separator) if titles else ()
            if parsed and not row[2] and (wider := _with_extent(parsed[0], rest, columns)):
                (prefixes, rest), columns = wider, columns[1:]
            name = _name(rest, separator, columns)
            if prefixes and name and len(name) <= LONGEST_NAME:
                has_rows = True
                for network, length in prefixes:
                    yield network, length, name
                continue
        elif _NO_ROW.fullmatch(line) or line in titles:
            continue
        elif not has_rows and len(titles) < _MOST_TITLE_LINES and not _LOOKS_LIKE_ROW.match(line):
            titles.append(line)
            continue
        raise SketchError(
            f"{path}, line {number}: {line[:80]!r} is not a prefix and a label. "
            "Write it like 192.0.2.0/24,Office"
        )


@lru_cache(maxsize=1)
def _titles(header: str, separator: str) -> tuple[str, ...]:
    """Return the names of the columns after the first."""
    return tuple(name.strip(' "').lower() for name in header.split(separator)[1:])


def _prefix(address: str, written_length: str | None) -> tuple[bytes, int] | None:
    try:
        network = socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)
    except OSError:
        return None
    length = 8 * len(network) if written_length is None else int(written_length)
    if length > 8 * len(network):
        return None
    is_mapped = length >= 8 * len(_MAPPED) and network.startswith(_MAPPED)
    return (network[len(_MAPPED) :], length - 8 * len(_MAPPED)) if is_mapped else (network, length)


def _with_extent(
    first: bytes, rest: str, columns: tuple[str, ...]
) -> tuple[list[tuple[bytes, int]], str] | None:
    """Parse a length, mask or last address after an address. Return the prefixes and the remaining text."""
    found = _EXTENT.fullmatch(rest)
    if not found or (columns and columns[0] and not _EXTENT_TITLE.search(columns[0])):
        return None
    bits, start, other = 8 * len(first), int.from_bytes(first), _prefix(found[1], None)
    if found[1].isdigit() and len(found[1]) <= 3 and int(found[1]) <= bits:
        size = 1 << bits - int(found[1])
    elif other and len(other[0]) == len(first):
        last = int.from_bytes(other[0])
        is_mask = first[0] != 255 == other[0][0] and ((1 << bits) - last).bit_count() == 1
        size = (1 << bits) - last if is_mask and start % ((1 << bits) - last) == 0 else last - start + 1
    else:
        return None
    if size < 1 or (found[1].isdigit() and start % size):
        return None
    prefixes, end = [], start + size
    while start < end:
        step = min(start & -start or 1 << bits, 1 << (end - start).bit_length() - 1)
        prefixes.append((start.to_bytes(len(first)), bits + 1 - step.bit_length()))
        start += step
    return prefixes, found[2]


def _name(rest: str, separator: str, columns: tuple[str, ...]) -> str:
    """Return the label: the rest of the line or, under a wider header, the "label" or second column."""
    rest = rest.strip()
    if separator not in rest and '"' not in rest:
        return rest
    cells = next(csv.reader([rest[: LONGEST_NAME * 9]], delimiter=separator, skipinitialspace=True))
    if len(list(filter(None, columns))) > 1 and separator != " ":
        cells = cells[columns.index("label") if "label" in columns else 0 :][:1]
    return rest if any(cells[1:]) else "".join(cells).strip()
