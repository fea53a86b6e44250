"""An overview as tables or JSON on standard output."""

import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace

import click

from sketchcs.base.quantities import counted
from sketchcs.base.spans import timestamp
from sketchcs.cli.output import footer, table
from sketchcs.cli.output.patterns import pattern_lines
from sketchcs.cli.output.render import print_json
from sketchcs.cli.output.safe_text import printable
from sketchcs.counting.answer import Facts
from sketchcs.reporting.overview import Overview
from sketchcs.reporting.timeline import Traffic, duration_text

_BARS = "▁▂▃▄▅▆▇█"
_MOST_BARS = 72


def print_report(overview: Overview, output: str) -> None:
    if output == "json":
        print_json(overview.to_dict())
    else:
        columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        click.echo("\n".join(_lines(overview, columns)))


def _lines(overview: Overview, columns: int | None) -> Iterator[str]:
    facts = overview.facts
    if traffic := overview.traffic:
        yield _heading(
            "Traffic over time",
            f"{counted(len(traffic.counts), 'bin')} of {duration_text(traffic.bin_seconds)}",
        )
        yield from _traffic_lines(traffic, facts, "bps" if overview.by == "bytes" else "pps", columns)
        yield ""
    for name, answer in overview.lists.items():
        yield _heading(overview.title_of(name), footer.keys_text(answer))
        for lines in table.rows(answer, list(table.number_columns(answer)), columns):
            yield from lines
        yield from [""] if answer.exact else [footer.verdict(answer, columns), ""]
    if patterns := overview.patterns:
        yield _heading("Patterns", f"of {patterns.facts.label}")
        yield from pattern_lines(patterns, columns)
        yield from [""] if patterns.exact else [footer.verdict(patterns, columns), ""]
    # The size of one sketch among many would mislead.
    size = footer.labelled("sketch", "")
    yield from (line for line in footer.summary(facts) if not line.startswith(size))
    for name, reason in overview.omitted.items():
        yield footer.labelled("omitted", printable(f"{overview.title_of(name)}: {reason}"))
    if overview.lists and overview.exact:
        yield footer.verdict(replace(next(iter(overview.lists.values())), facts=facts), columns)
    elif any(answer.exact for answer in overview.lists.values()):
        yield footer.labelled(
            "answer", "the lists with no ~ are exact, verified against the stream's fingerprint"
        )


def _heading(title: str, remark: str) -> str:
    return click.style(printable(title), bold=True, fg="cyan") + click.style(
        f" ({printable(remark)})", dim=True
    )


def _traffic_lines(traffic: Traffic, facts: Facts, name: str, columns: int | None) -> Iterator[str]:
    rates, levels = traffic.rates()[name], {each: traffic.levels(each) for each in traffic.rates()}
    # Where bins must share a bar, it shows their highest, so that no peak is lost.
    step, peak = -(-len(rates) // min(columns or _MOST_BARS, _MOST_BARS)), levels[name]["peak"]
    highest = (max(rates[at : at + step]) for at in range(0, len(rates), step))
    if (sys.stdout.encoding or "").lower().startswith("utf"):
        yield "".join(_BARS[round(7 * rate / peak)] if rate > 0 else " " for rate in highest)
    yield footer.labelled("from", timestamp(traffic.start))
    times = " and ".join(dict.fromkeys(each["peak_time"] for each in levels.values()))
    for label, level in (("peak", "peak"), ("95th", "p95"), ("mean", "mean")):
        text = footer.rates_text(facts, (levels["pps"][level], levels.get("bps", {}).get(level)))
        when = f"; from {times}" if level == "peak" else ""
        yield footer.labelled(label, "~" * traffic.is_estimate + text + when)
    yield from traffic.notes()
