"""An explanation as a table, CSV or JSON on standard output."""

import csv
import shutil
import sys
from collections.abc import Iterator, Sequence

import click

from sketchcs.cli.output import footer
from sketchcs.cli.output.render import print_json
from sketchcs.cli.output.safe_text import printable, spreadsheet_cell
from sketchcs.cli.output.table import ESSENTIAL, SPARE, USEFUL, Column, lines_of
from sketchcs.counting.answer import rates_of
from sketchcs.patterns.explanation import Explanation, Pattern

_CSV_COLUMNS = "pattern count low high bytes share baseline_share pps bps sources transfer filter".split()  # noqa: SIM905


def print_patterns(explanation: Explanation, output: str) -> None:
    if output == "json":
        print_json(explanation.to_dict())
    elif output == "csv":
        writer = csv.DictWriter(sys.stdout, _CSV_COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for pattern in (*explanation.patterns, *explanation.transfers):
            writer.writerow(explanation.fields_of(pattern) | {"pattern": spreadsheet_cell(str(pattern))})
        sys.stdout.flush()
    else:
        columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        click.echo("\n".join(_table(explanation, columns)))


def pattern_lines(explanation: Explanation, terminal_columns: int | None) -> Iterator[str]:
    baseline, patterns = explanation.baseline, explanation.patterns
    if patterns:
        names = [_name(pattern, explanation) for pattern in patterns]
        for lines in lines_of(["pattern", *names], list(_columns(explanation, patterns)), terminal_columns):
            yield from lines
    else:
        yield "No pattern stands out from the baseline." if baseline else "No pattern reaches the threshold."


def _table(explanation: Explanation, terminal_columns: int | None) -> Iterator[str]:
    facts, baseline = explanation.facts, explanation.baseline
    yield from pattern_lines(explanation, terminal_columns)
    if explanation.transfers:
        yield ""
        is_of_log = "client" in explanation.transfers[0].match
        heading = (
            "large new clients, which get no rule" if is_of_log else "large new transfers, which are no flood"
        )
        names = [heading, *map(str, explanation.transfers)]
        columns = list(_columns(explanation, explanation.transfers))[:-1]
        for lines in lines_of(names, columns, terminal_columns, is_ranked=False):
            yield from lines
    yield ""
    for label, side in (("total", facts), ("baseline", baseline)):
        if side is not None:
            span = f", in {footer.seconds_text(side.seconds)}" if side.seconds else ""
            yield footer.labelled(label, footer.totals_text(side) + span)
    yield from footer.reading_lines(facts)
    yield from footer.warning_lines(facts)
    yield footer.verdict(explanation, terminal_columns)


def _name(pattern: Pattern, explanation: Explanation) -> str:
    besides = ", ".join(map(str, explanation.numbers_of(pattern.besides)))
    return f"{'one transfer: ' * pattern.is_transfer}{pattern}{f' (besides {besides})' * bool(besides)}"


def _columns(explanation: Explanation, patterns: Sequence[Pattern]) -> Iterator[Column]:
    facts, mark, by_bytes = explanation.facts, "" if explanation.exact else "~", explanation.by == "bytes"
    yield Column(["share", *(f"{mark}{each.share:.1%}" for each in patterns)], ESSENTIAL)
    if explanation.baseline:
        yield Column(["baseline", *(_small_share(each.baseline_share or 0) for each in patterns)], ESSENTIAL)
    amounts = [
        (p.bytes, p.bytes_low, p.bytes_high) if by_bytes else (p.count, p.low, p.high) for p in patterns
    ]
    unit = "bytes" if by_bytes else printable(facts.unit)
    yield Column(
        [unit, *(f"{mark}{amount:,}" for amount, _, _ in amounts)], SPARE if facts.seconds else USEFUL
    )
    if not explanation.exact:
        yield Column(["95% interval", *(f"{low:,}..{high:,}" for _, low, high in amounts)], SPARE)
    if facts.seconds:
        rates = (rates_of(each.count, each.bytes, facts.seconds)[by_bytes] or 0 for each in patterns)
        heading = "bit/s" if by_bytes else "pps" if facts.unit == "packets" else "per second"
        yield Column([heading, *(mark + footer.short_number(rate) for rate in rates)], USEFUL)
    if patterns[0].sources is not None:
        yield Column(["sources", *(f"{mark}{each.sources:,}" for each in patterns)], USEFUL)


def _small_share(share: float) -> str:
    """A little harm is not shown as none."""
    return "<0.01%" if 0 < share < 0.0001 else f"{share:.2%}"
