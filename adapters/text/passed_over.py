"""Finds what a reading passes over, or may count wrongly: more traffic, a repeated name, more elements."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from operator import add, le
from typing import NamedTuple

from sketchcs.adapters import caveats
from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.amounts import REPLY_ROLES, AmountFields, AmountFinder, Sum, is_packets
from sketchcs.adapters.text.descriptions import Table
from sketchcs.adapters.text.layout import SEARCHED_BYTES, Field, Layout
from sketchcs.adapters.text.stream import decode
from sketchcs.base.options import option

_FLAG_ROLES = {"count": "packets", "bytes": "bytes"}
_KINDS_OF_ROW = ("type", "event", "action", "state", "cat", "subtype")  # how such a column's name ends
_STARTS = {"start", "begin", "create", "created", "open", "opened", "new", "update", "interim"}
_ENDS = {"end", "stop", "close", "closed", "destroy", "delete", "deleted", "teardown"}
_BARE_DIRECTIONS = (
    ("sent", "received"),
    ("sent", "recv"),
    ("tx", "rx"),
    ("upload", "download"),
    ("up", "down"),
)
_FEWEST_SERIALS = 8
_MOST_PARTS = 16


class Doubt(NamedTuple):
    note: str  # which names the fields, and the cure
    caveat: str  # which the answer keeps


def doubts(
    finder: AmountFinder, counters: AmountFields, read: Sequence[Field], ruled: Sum
) -> Iterator[Doubt]:
    """`read` are the fields of the key and the filter, and `ruled` those that rules or conditions test."""
    layout = finder.layout
    for measure in _FLAG_ROLES:
        yield from _more_traffic(finder, counters, measure, read)
    if not isinstance(layout.format, Table):
        return
    for field in dict.fromkeys((*read, *counters.fields)):
        yield from _further_elements(layout, field)
        if field in read or not column_names.mentions_traffic(field.name) or field.name in layout.repeated:
            yield from _repeated_name(finder, field, (*read, *counters.fields))
    if counters.fields:
        yield from _starts_and_ends(layout, counters, ruled)
    if (
        layout.nested
        and len(counters.counts) == 1
        and not (finder.options.weight or "count" in finder.chosen)
    ):
        yield from _serial_number(layout, counters.counts[0])


def _is_explained(finder: AmountFinder, name: str) -> bool:
    described = finder.layout.format
    patterns = (
        finder.two_way and finder.two_way.explained,
        isinstance(described, Table) and described.explained,
    )
    return any(pattern == ".*" or re.fullmatch(pattern, name) for pattern in patterns if pattern)


def _numbers(layout: Layout, fields: Sum) -> list[int]:
    """The sum of the fields in each of the first rows. A cell that is no plain number is 0."""
    rows = zip(*map(layout.cells, fields), strict=True)
    digits = ([cell.removesuffix(".0").replace(",", "") for cell in row] for row in rows)
    return [sum(int(cell) for cell in row if cell.isdecimal() and len(cell) < 20) for row in digits]


def _more_traffic(
    finder: AmountFinder, counters: AmountFields, measure: str, read: Sequence[Field]
) -> Iterator[Doubt]:
    layout, counted, both = finder.layout, counters.of(measure), finder.directions
    is_of_rows = both.two_way and both.two_way.column_keys == "rows" and not counters.two_way
    if is_of_rows or (measure == "count" and finder.options.weight):
        return
    taken = {column for field in (*counters.fields, *read) for column in field.columns}
    others = [field for field in both.of(measure) if field.columns[0] not in taken]
    if isinstance(layout.format, Table) and not finder.chosen.keys() & {measure, REPLY_ROLES[measure]}:
        others += _named_as_traffic(finder, measure, counted, taken)
        others += _bare_directions(finder, taken) if measure == "bytes" and not counters.fields else ()
    sums = _numbers(layout, counted) if others else []
    if others and sums == _numbers(layout, tuple(dict.fromkeys(others))):
        return
    others = [
        field for field in dict.fromkeys(others) if any(cells := _numbers(layout, (field,))) and cells != sums
    ]
    if not others:
        return
    role, first = _FLAG_ROLES[measure], _spelled(layout, others[0])
    listed = ", ".join(repr(field.name[:60]) for field in others[:4])
    if not counted:
        what = "counted each row once" if measure == "count" else "counted no bytes"
        hiding = option("weight", "rows") if measure == "count" else option("fields", "bytes=")
        cure = option("weight", first) if measure == "count" else option("fields", f"bytes={first}")
        note = f"{what}, and left out {listed}; {cure} counts the first, and {hiding} hides this warning"
    else:
        own = "+".join(_spelled(layout, field) for field in counted)
        note = f"took {own[:120]!r} for the {role}, and left out {listed}; "
        note += f"{option('fields', f'{role}={own}+{first}')} adds the first, "
        if others[0] not in both.fields:
            note += f"{option('fields', f'reply_{role}={first}')} counts it as replies, "
        note += f"and {option('fields', f'{role}={own}')} hides this warning"
    yield Doubt(note, caveats.MORE_TRAFFIC)


def _named_as_traffic(finder: AmountFinder, measure: str, counted: Sum, taken: set[int]) -> list[Field]:
    """The other columns whose names say that they hold this measure, without the parts of a counted total."""
    layout = finder.layout
    fields = [
        Field(name, (at,))
        for at, name in enumerate(layout.columns)
        if at not in taken and column_names.mentions_traffic(name) and not _is_explained(finder, name)
    ]
    if not fields or (finder.is_access_log() and (counted or measure == "count")):
        return [field for field in fields if any(_is_again(field.name, each.name) for each in counted)]
    from sketchcs.adapters.text.traffic_names import understood

    named = {field: name for field in fields if (name := understood(field.name)) and name.measure == measure}
    whole = understood(counted[0].name) if len(counted) == 1 else None
    if not whole or whole.direction:
        return list(named)
    # A field is a total if its name says so, or if two directions add up to it.
    sums = _numbers(layout, counted)
    directed = {field: _numbers(layout, (field,)) for field, name in named.items() if name.direction}
    twos = combinations(list(directed.values())[:_MOST_PARTS], 2)
    is_total = whole.is_total or any(list(map(add, *two)) == sums for two in twos)
    parts = [field for field, numbers in directed.items() if is_total and all(map(le, numbers, sums))]
    return [field for field in named if field not in parts]


def _bare_directions(finder: AmountFinder, taken: set[int]) -> list[Field]:
    """Two columns that are called only by their directions most likely hold bytes."""
    pairs = (list(filter(None, map(finder.named, names))) for names in _BARE_DIRECTIONS)
    return next(
        (pair for pair in pairs if len(pair) == 2 and taken.isdisjoint(pair[0].columns + pair[1].columns)), []
    )


def _spelled(layout: Layout, field: Field) -> str:
    """A column that shares its name is told by its number."""
    return str(field.columns[0] + 1) if layout.columns.count(field.name) > 1 else field.name


def _is_again(other: str, name: str) -> bool:
    return column_names.plain(other.partition("#")[0]) == column_names.plain(name)


def _repeated_name(finder: AmountFinder, field: Field, used: Sum) -> Iterator[Doubt]:
    layout, name = finder.layout, finder.layout.columns[field.columns[0]]
    if any(f"{name}.".startswith(f"{path}.") for path in layout.repeated):
        yield Doubt(f"some lines have {name[:60]!r} twice: read only the last", caveats.REPEATED_NAME)
        return
    asked = (
        finder.options.key or "",
        finder.options.weight or "",
        *finder.options.fields,
        *finder.options.where,
    )
    is_named = any(name in text for text in asked)
    if not name or (not layout.nested and any(str(field.columns[0] + 1) in text for text in asked)):
        return
    # A field that was found by the end of its path is no likelier than another with the same end.
    by_end = layout.nested and not is_named and column_names.plain(name) not in column_names.KNOWN
    for at, other in enumerate(layout.columns):
        is_alike = _is_again(other, name) or (
            by_end and column_names.last_part(other) == column_names.last_part(name)
        )
        if not is_alike or any(at in each.columns for each in used) or _is_explained(finder, other):
            continue
        rival = Field(other, (at,))
        pairs = zip(layout.cells(Field(name, field.columns)), layout.cells(rival), strict=True)
        is_same_kind = not by_end or guess.is_address(layout.first(rival)) == guess.is_address(
            layout.first(field)
        )
        if is_same_kind and any(theirs not in ("", own) for own, theirs in pairs):
            yield Doubt(
                f"read {name[:60]!r}, and not the second field of that name; "
                f"{option('key')} and {option('fields')} take that as {_spelled(layout, rival)[:60]!r}",
                caveats.REPEATED_NAME,
            )
            return


def _further_elements(layout: Layout, field: Field) -> Iterator[Doubt]:
    """Arrays of plain values are left to the converter, which sees every row."""
    name = layout.columns[field.columns[0]]
    for path, length in layout.arrays:
        if length > 1 and name.startswith(path + "."):
            yield Doubt(
                f"read {name[:60]!r} from only the first element of the array {path[:60]!r}, which has up to "
                f"{length:,}; jq -c '.{path[:60]}[]' makes a line of each",
                caveats.FURTHER_ELEMENTS,
            )


def _starts_and_ends(layout: Layout, counters: AmountFields, ruled: Sum) -> Iterator[Doubt]:
    for at, name in enumerate(layout.columns):
        if not column_names.plain(name).endswith(_KINDS_OF_ROW) or any(
            at in field.columns for field in ruled
        ):
            continue
        cells = layout.cells(Field(name, (at,)))
        words = {
            cell: cell.lower().replace("-", " ").replace("_", " ").rpartition(" ")[2] for cell in set(cells)
        }
        if not (_ENDS & set(words.values()) and _STARTS & set(words.values())):
            continue
        amounts = zip(cells, _numbers(layout, counters.fields), strict=True)
        if start := next((cell for cell, amount in amounts if amount and words[cell] in _STARTS), None):
            yield Doubt(
                f"counted the rows whose {name[:60]!r} is {start[:60]!r}, though a session's last row "
                f"may repeat their traffic; {option('where', f'{name[:60]}!={start[:60]}')} leaves them out",
                caveats.STARTS_AND_ENDS,
            )
            return


def _serial_number(layout: Layout, count: Field) -> Iterator[Doubt]:
    if is_packets(count) or len(numbers := [n for n in _numbers(layout, (count,)) if n]) < _FEWEST_SERIALS:
        return
    # Each kind of message may have its own series, so a number need only follow some earlier one.
    rises = sum(0 < later - earlier <= earlier // 100 for earlier, later in pairwise(numbers))
    firsts = {number: at for at, number in reversed(list(enumerate(numbers)))}
    follows = sum(firsts.get(number - 1, at) < at for number, at in firsts.items())
    if 3 * max(rises, follows) > 2 * len(numbers):
        yield Doubt(
            f"added up {count.name[:60]!r}, though it rises as a serial number does; "
            f"{option('weight', 'rows')} counts each row once",
            caveats.SERIAL_COUNT,
        )


def cut_value_notes(layout: Layout, key: Sequence[Field]) -> Iterator[str]:
    """Warn if a key's value in key=value pairs seems to go on after a space."""
    if not layout.is_pairs or getattr(layout.splitter, "spaced", True):
        return
    text = decode(layout.body.text(0, min(layout.body.size, 16 * SEARCHED_BYTES)))
    for field in key:
        name = layout.columns[field.columns[0]]
        if found := re.search(rf'(?<![\w.@-]){re.escape(name)}=([^\s",;]+ [^\W\d][\w-]*)(?=[\s,])', text):
            yield (
                f"read {name[:60]!r} up to its first space, though it may go on, as in {found[1][:60]!r}; "
                f"{option('regex')} can take more"
            )
