"""Answers as a table, CSV or JSON on standard output."""

import csv
import json
import shutil
import sys
from typing import Any

import click

from sketchcs.cli.output.safe_text import spreadsheet_cell
from sketchcs.cli.output.table import table
from sketchcs.cli.output.terminal import warn
from sketchcs.counting.answer import Answer
from sketchcs.counting.outlets import Outlet

CSV_COLUMNS = ("rank", "key", "count", "bytes", "share", "low", "high", "bytes_low", "bytes_high", "exact")


class Printer(Outlet):
    """Prints a series of answers: CSV gets one header, JSON one object a line."""

    def __init__(self, output: str, rows: int | None = None) -> None:
        self._output, self.rows, self._most_rows = output, rows, rows
        self._last: Answer | None = None

    def show(self, answer: Answer) -> None:
        answer = answer.first(self._most_rows)
        if self._output == "json":
            print_json(answer.to_dict())
        elif self._output == "csv":
            _print_csv(answer, header=self._last is None)
        else:
            columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
            click.echo(("\n" if self._last else "") + "\n".join(table(answer, columns)))
        self._last = answer

    def finish(self) -> None:
        """Warn of what a table's footer would have said."""
        if (answer := self._last) is None or answer.window or self._output == "table":
            return
        if answer.rates and answer.rates[0] is None:
            warn("rates are not known, for want of a span of time")
        if self._output == "csv":
            for reason, count in answer.facts.skipped.items():
                warn(f"skipped {count:,} of {answer.facts.records:,} records: {reason}")
            if not answer.exact:
                warn(f"these counts are estimates: {answer.reason}")


def print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content))  # ASCII only, so no key can reach a terminal as an escape


def _print_csv(answer: Answer, header: bool) -> None:
    window = answer.window_fields()
    writer = csv.DictWriter(sys.stdout, [*window, *CSV_COLUMNS, *answer.details], lineterminator="\n")
    if header:
        writer.writeheader()
    shared = {
        name: str(value).lower() if isinstance(value, bool) else value
        for name, value in {**window, "exact": answer.exact}.items()
    }
    for rank, row in enumerate(answer.row_fields(), 1):
        row |= {"key": spreadsheet_cell(row["key"]), "rank": rank if answer.ranked else None}
        writer.writerow(shared | row)
    sys.stdout.flush()
