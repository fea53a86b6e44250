"""An answer as a table. On a terminal it gives up its least important columns, and then wraps its keys."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import click

from sketchcs.base.spans import timestamp
from sketchcs.cli.output import footer
from sketchcs.cli.output.safe_text import printable, shorten, width, wrapped
from sketchcs.counting.answer import Answer

GAP = "  "
WIDEST_PADDED_KEY = 100  # in a file, a longer key overhangs its column rather than widening every row
_USEFUL_KEY = 24  # columns give way to keep so much room for the keys
_LONGEST_FLOW = 102  # a shorter key is never cut: "icmp6 [...]:65535 > [...]:65535"
ESSENTIAL, USEFUL, SPARE, FIRST_TO_GO = range(4)


class Column(NamedTuple):
    cells: list[str]  # the heading first
    need: int = ESSENTIAL


def table(answer: Answer, terminal_columns: int | None) -> Iterator[str]:
    facts = answer.facts
    if answer.window is not None:
        late = " (late records)" if answer.window.late else ""
        start, end = map(timestamp, answer.window[:2])
        yield click.style(f"{start} to {end}{late}", bold=True)
    for lines in rows(answer, list(number_columns(answer)), terminal_columns):
        yield from lines
    if answer.window is None:
        yield ""
        yield from footer.summary(facts, footer.keys_text(answer), answer.rates)
        yield footer.verdict(answer, terminal_columns)
    else:
        rates = f", {footer.rates_text(facts, answer.rates)}" if answer.rates else ""
        totals = f"{footer.totals_text(facts)}{rates}, {footer.keys_text(answer)}"
        yield f"{totals}; exact" if answer.exact else f"{totals}\n{footer.verdict(answer, terminal_columns)}"
        yield from footer.warning_lines(facts)


def rows(answer: Answer, columns: Sequence[Column], terminal_columns: int | None) -> list[list[str]]:
    """The lines of the heading, and of each key."""
    if not answer.rows:
        return [[_no_keys(answer)]]
    keys = [answer.facts.label or "key", *(line.key for line in answer.rows)]
    return lines_of(keys, columns, terminal_columns, answer.ranked)


def lines_of(
    keys: Sequence[str], columns: Sequence[Column], terminal_columns: int | None, is_ranked: bool = True
) -> list[list[str]]:
    """The first of the keys is their heading."""
    ranks = [rank + GAP if is_ranked else "" for rank in _right(["#", *map(str, range(1, len(keys)))])]
    keys = list(map(printable, keys))
    widest = max(map(width, keys))
    if terminal_columns is None:
        numbers, room = _joined(columns, FIRST_TO_GO), min(widest, WIDEST_PADDED_KEY)
        cells = [[key] for key in keys]
    else:
        line = terminal_columns - len(ranks[0])
        numbers, room = _fitted(columns, line, widest)
        cells = _key_lines(keys, room, line)
        room = max(width(lines[-1]) for lines in cells)
    found = []
    for rank, (*earlier, last), row in zip(ranks, cells, numbers, strict=True):
        lines = [*earlier, last + " " * (room - width(last)) + GAP + row]
        found.append([(" " * len(rank) if at else rank) + text for at, text in enumerate(lines)])
    found[0] = [click.style(text, bold=True) for text in found[0]]
    return found


def _fitted(columns: Sequence[Column], line: int, widest_key: int) -> tuple[list[str], int]:
    """The numbers that fit beside the keys, and the room that they leave."""
    for need in (FIRST_TO_GO, SPARE, USEFUL, ESSENTIAL):
        numbers = _joined(columns, need)
        room = line - len(GAP) - len(numbers[0])
        if room >= (widest_key if need == FIRST_TO_GO else min(widest_key, _USEFUL_KEY)):
            break
    return numbers, max(room, 0)


def _key_lines(keys: list[str], room: int, line: int) -> list[list[str]]:
    """Each key's lines, of which the last goes beside the numbers. No two keys come out the same."""
    cut = [key if width(key) <= _LONGEST_FLOW else shorten(key, max(room, _USEFUL_KEY)) for key in keys]
    pieces = [
        wrapped(short if cut.count(short) == 1 or short == key else key, line)
        for key, short in zip(keys, cut, strict=True)
    ]
    return [lines if width(lines[-1]) <= room else [*lines, ""] for lines in pieces]


def _no_keys(answer: Answer) -> str:
    if not answer.exact:
        return "No key could be listed."
    if answer.distinct:
        return "No key reaches the threshold."
    return "No differences." if answer.facts.is_difference else "No keys."


def _right(cells: list[str]) -> list[str]:
    widest = max(map(len, cells))
    return [cell.rjust(widest) for cell in cells]


def _joined(columns: Sequence[Column], need: int) -> list[str]:
    kept = [_right(column.cells) for column in columns if column.need <= need]
    return [GAP.join(row) for row in zip(*kept, strict=True)]


def number_columns(answer: Answer) -> Iterator[Column]:
    facts, mark = answer.facts, "" if answer.exact else "~"
    style = "+," if facts.is_difference else ","

    def detail(name: str, heading: str, need: int, shown: str) -> Iterator[Column]:
        values = [line.details.get(name) for line in answer.rows]
        if any(value is not None for value in values):
            yield Column([heading, *("" if value is None else shown.format(value) for value in values)], need)

    headings = {"distinct": printable(f"distinct {answer.peers}"), "count": printable(facts.unit)}
    for by in ["distinct"] * bool(answer.peers) + ["count"] + ["bytes"] * (facts.bytes is not None):
        is_ranked, suffix = by == answer.ranked_by, "_bytes" * (by == "bytes")
        for name in ("before", "after") if is_ranked else ():
            yield from detail(name + suffix, name, USEFUL, "{:,}")
        for name in ("sent", "received"):
            heading, need = (name + suffix).replace("_", " "), USEFUL if is_ranked else FIRST_TO_GO
            yield from detail(name + suffix, heading, need, f"{mark}{{:{style}}}")
        measures = [line.measure(by) for line in answer.rows]
        amounts = (f"{mark}{value:{style}}" for value, _, _ in measures)
        yield Column([headings.get(by, by), *amounts], ESSENTIAL if is_ranked else SPARE)
        if not answer.exact:
            intervals = (f"{low:{style}}..{high:{style}}" for _, low, high in measures)
            yield Column(["95% interval", *intervals], USEFUL if is_ranked else FIRST_TO_GO)
        if is_ranked and any(line.details.get("before") is not None for line in answer.rows):
            yield Column(["change", *(_change(line.details) for line in answer.rows)], USEFUL)
    for name, heading in (("pps", "pps" if facts.unit == "packets" else "per second"), ("bps", "bit/s")):
        rates = [line.details.get(name) for line in answer.rows]
        if any(rate is not None for rate in rates):
            signed, is_ranked = facts.is_difference, (name == "bps") == (answer.by == "bytes")
            cells = ("" if rate is None else mark + footer.short_number(rate, signed) for rate in rates)
            yield Column([heading, *cells], ESSENTIAL if is_ranked else USEFUL)
    if answer.has_shares:
        yield Column(["share", *(f"{mark}{share:.2%}" for share in answer.shares())], SPARE)


def _change(details: dict[str, Any]) -> str:
    if details["percent"] is not None:
        return f"{details['percent']:+,.1f}%"
    return "new" if details["before"] == 0 and details["after"] else "-"
