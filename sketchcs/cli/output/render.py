"""Answers as a table, CSV or JSON on standard output."""

from __future__ import annotations

import csv
import json
import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

import click

from sketchcs.cli.output.safe_text import printable, shorten, spreadsheet_cell, width
from sketchcs.counting.answer import Answer, Facts, Line, Window, timestamp

GAP = "  "
WIDEST_PADDED_KEY = 100  # in a file, a longer key overhangs its column rather than widening every row
NARROWEST_KEY = 39  # a terminal shortens long keys, but never an IPv6 address
CSV_COLUMNS = ("rank", "key", "count", "bytes", "share", "low", "high", "bytes_low", "bytes_high", "exact")


class Printer:
    """Prints a series of answers: CSV gets one header, JSON one object a line."""

    def __init__(self, output: str) -> None:
        self._output = output
        self._first = True

    def print(self, answer: Answer) -> None:
        if self._output == "json":
            print_json(as_json(answer))
        elif self._output == "csv":
            _print_csv(answer, header=self._first)
        else:
            columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
            click.echo(("" if self._first else "\n") + "\n".join(_table(answer, columns)))
        self._first = False


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content))  # ASCII only, so no key can reach a terminal as an escape


def as_json(answer: Answer) -> dict[str, Any]:
    facts = answer.facts
    return {
        **_window_fields(answer.window),
        "key": facts.label,
        "unit": facts.unit,
        "records": facts.records,
        "keyed": facts.keyed,
        "skipped": facts.skipped,
        "distinct": answer.distinct,
        "count": facts.count,
        "bytes": facts.bytes,
        "exact": answer.exact,
        "reason": answer.reason,
        "warnings": list(facts.warnings),
        "capacity_needed": answer.capacity_needed,
        "sketch": {"capacity": facts.capacity, "counters": facts.counters, "memory": facts.memory},
        "top": [_line_fields(line, share) for line, share in zip(answer.lines, answer.shares(), strict=True)],
    }


def _line_fields(line: Line, share: float | None) -> dict[str, Any]:
    return {**vars(line), "share": None if share is None else float(f"{share:.6g}")}


def _window_fields(window: Window | None) -> dict[str, Any]:
    if window is None:
        return {}
    return {"start": timestamp(window.start), "end": timestamp(window.end), "late": window.late}


def _print_csv(answer: Answer, header: bool) -> None:
    window = _window_fields(answer.window)
    writer = csv.DictWriter(sys.stdout, [*window, *CSV_COLUMNS], lineterminator="\n")
    if header:
        writer.writeheader()
    shared = {
        name: str(value).lower() if isinstance(value, bool) else value
        for name, value in {**window, "exact": answer.exact}.items()
    }
    for rank, (line, share) in enumerate(zip(answer.lines, answer.shares(), strict=True), 1):
        row = {**shared, **_line_fields(line, share), "key": spreadsheet_cell(line.key)}
        writer.writerow({**row, "rank": rank if answer.ranked else None})
    sys.stdout.flush()


def _table(answer: Answer, terminal_columns: int | None) -> Iterator[str]:
    if answer.window is not None:
        late = " (late records)" if answer.window.late else ""
        yield click.style(
            f"{timestamp(answer.window.start)} to {timestamp(answer.window.end)}{late}", bold=True
        )
    if answer.lines:
        header, *rows = _aligned(answer, terminal_columns)
        yield click.style(header, bold=True)
        yield from rows
    else:
        yield "No key reaches the threshold." if answer.exact and answer.distinct else _no_keys(answer)
    if answer.window is None:
        yield ""
        yield from summary(answer.facts, _keys(answer))
        yield _verdict(answer, terminal_columns)
    else:
        totals = f"{totals_text(answer.facts)}, {_keys(answer)}"
        yield f"{totals}; exact" if answer.exact else f"{totals}\n{_verdict(answer, terminal_columns)}"
        yield from _warnings(answer.facts)


def _no_keys(answer: Answer) -> str:
    if not answer.exact:
        return "No key could be listed."
    return "No differences." if answer.facts.is_difference else "No keys."


def _aligned(answer: Answer, terminal_columns: int | None) -> list[str]:
    ranks = _right(["#", *map(str, range(1, len(answer.lines) + 1))])
    numbers = _numbers(answer, intervals=("count", "bytes"))
    keys = [printable(key) for key in (answer.facts.label or "key", *(line.key for line in answer.lines))]
    if terminal_columns is not None:
        room = terminal_columns - len(ranks[0]) - 2 * len(GAP)
        if max(map(width, keys)) + len(numbers[0]) > room:
            numbers = _numbers(answer, intervals=(answer.by,))
        keys = [shorten(key, max(room - len(numbers[0]), NARROWEST_KEY)) for key in keys]
    key_width = min(max(map(width, keys)), terminal_columns or WIDEST_PADDED_KEY)
    keys = [key + " " * (key_width - width(key)) for key in keys]
    columns = (ranks, keys, numbers) if answer.ranked else (keys, numbers)
    return [GAP.join(row) for row in zip(*columns, strict=True)]


def _right(cells: list[str]) -> list[str]:
    widest = max(map(len, cells))
    return [cell.rjust(widest) for cell in cells]


def _numbers(answer: Answer, intervals: tuple[str, ...]) -> list[str]:
    return [GAP.join(row) for row in zip(*map(_right, _number_columns(answer, intervals)), strict=True)]


def _number_columns(answer: Answer, intervals: tuple[str, ...]) -> Iterator[list[str]]:
    facts, mark = answer.facts, "" if answer.exact else "~"
    style = "+," if facts.is_difference else ","
    for by in ("count",) if facts.bytes is None else ("count", "bytes"):
        measures = [line.measure(by) for line in answer.lines]
        heading = "bytes" if by == "bytes" else printable(facts.unit)
        yield [heading, *(f"{mark}{value:{style}}" for value, _, _ in measures)]
        if not answer.exact and by in intervals:
            yield ["95% interval", *(f"{low:{style}}..{high:{style}}" for _, low, high in measures)]
    if answer.has_shares:
        yield ["share", *(f"{mark}{share:.2%}" for share in answer.shares())]


def _keys(answer: Answer) -> str:
    noun = "changed key" if answer.facts.is_difference else "key"
    return ("" if answer.exact else "about ") + counted(answer.distinct, noun)


def counted(number: int, noun: str, style: str = ",") -> str:
    return f"{number:{style}} {noun}{'' if abs(number) == 1 else 's'}"


def totals_text(facts: Facts) -> str:
    style = "+," if facts.is_difference else ","
    noun = "event" if facts.unit == "count" else printable(facts.unit).removesuffix("s")
    text = counted(facts.count, noun, style)
    return text if facts.bytes is None else f"{text}, {counted(facts.bytes, 'byte', style)}"


def summary(facts: Facts, keys: str = "") -> Iterator[str]:
    """The totals, the records read and the sketch's size."""
    from sketchcs.base.sizes import format_memory

    yield labelled(
        "net" if facts.is_difference else "total", ", ".join(filter(None, [totals_text(facts), keys]))
    )
    if facts.records is not None:
        skipped = sum(facts.skipped.values())
        where = " in the two inputs" if facts.is_difference else ""
        yield labelled(
            "read", counted(facts.records, "record") + where + (f", {skipped:,} skipped" if skipped else "")
        )
    for reason, count in facts.skipped.items():
        yield labelled("skipped", f"{count:,}: {printable(reason)}")
    capacity = f", capacity {counted(facts.capacity, 'key')}"
    yield labelled("sketch", f"{format_memory(facts.memory)}, {counted(facts.counters, 'counter')}{capacity}")
    yield from _warnings(facts)


def _warnings(facts: Facts) -> Iterator[str]:
    return (labelled("warning", click.style(printable(text), fg="yellow")) for text in facts.warnings)


def labelled(label: str, text: str) -> str:
    return click.style(f"{label:<9}", dim=True) + text


def _verdict(answer: Answer, terminal_columns: int | None) -> str:
    if answer.exact:
        exact = "exact for the records as read" if answer.facts.warnings else click.style("exact", fg="green")
        return labelled("answer", f"{exact}, verified against the stream's fingerprint")
    text = f"ESTIMATED (~): {printable(answer.reason)}"
    if terminal_columns is not None:
        text = ("\n" + " " * 9).join(
            textwrap.wrap(text, max(terminal_columns - 10, 30), break_on_hyphens=False)
        )
    return labelled("answer", click.style(text, fg="yellow"))
