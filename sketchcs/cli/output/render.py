"""Answers as a table, CSV or JSON on standard output."""

from __future__ import annotations

import csv
import json
import shutil
import sys
from typing import Any

import click

from sketchcs.cli.output.safe_text import spreadsheet_cell
from sketchcs.cli.output.table import table
from sketchcs.counting.answer import RATES, Answer, Facts, Line, Window, timestamp

_NUMBERS = ("count", "low", "high", "bytes", "bytes_low", "bytes_high")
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
            click.echo(("" if self._first else "\n") + "\n".join(table(answer, columns)))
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
        **span_fields(facts),
        **(_rounded(dict(zip(RATES, answer.rates, strict=True))) if answer.rates else {}),
        "exact": answer.exact,
        "reason": answer.reason,
        "warnings": list(facts.warnings),
        "capacity_needed": answer.capacity_needed,
        "sketch": {"capacity": facts.capacity, "counters": facts.counters, "memory": facts.memory},
        "top": [_line_fields(line, share) for line, share in zip(answer.lines, answer.shares(), strict=True)],
    }


def _line_fields(line: Line, share: float | None) -> dict[str, Any]:
    numbers = {name: getattr(line, name) for name in _NUMBERS}
    return {"key": line.key, **numbers, "share": share and float(f"{share:.6g}"), **_rounded(line.details)}


def _rounded(numbers: dict[str, float | None]) -> dict[str, float | None]:
    return {name: float(f"{n:.12g}") if isinstance(n, float) else n for name, n in numbers.items()}


def span_fields(facts: Facts) -> dict[str, Any]:
    first, last = map(timestamp, facts.span) if facts.span else (None, None)
    return {"seconds": facts.seconds, "first": first, "last": last}


def _window_fields(window: Window | None) -> dict[str, Any]:
    if window is None:
        return {}
    return {"start": timestamp(window.start), "end": timestamp(window.end), "late": window.late}


def _print_csv(answer: Answer, header: bool) -> None:
    window = _window_fields(answer.window)
    writer = csv.DictWriter(sys.stdout, [*window, *CSV_COLUMNS, *answer.details], lineterminator="\n")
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
