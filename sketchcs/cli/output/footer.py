"""What stands under a list: totals, the span, the records read, and whether the answer is exact."""

import re
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from sketchcs.adapters.batch import ReadAs
from sketchcs.base.quantities import counted
from sketchcs.base.sizes import format_memory
from sketchcs.base.spans import FIRST_DATED, timestamp
from sketchcs.cli.output.safe_text import printable
from sketchcs.counting.answer import Answer, Facts, Rates

if TYPE_CHECKING:
    from sketchcs.patterns.explanation import Explanation

_LABEL_WIDTH = 9
_LONGEST_FIELDS = 120


def keys_text(answer: Answer) -> str:
    noun = "changed key" if answer.facts.is_difference else "key"
    text = ("" if answer.exact else "about ") + counted(answer.distinct, noun)
    return text + _interval(*answer.distinct_bounds or (None, None))


def _interval(low: int | None, high: int | None) -> str:
    return "" if low == high else f" ({low:,}..{high:,})"


def totals_text(facts: Facts) -> str:
    style = "+," if facts.is_difference else ","
    noun = "event" if facts.unit == "count" else printable(facts.unit).removesuffix("s")
    amounts = (
        (facts.count, noun, _interval(*facts.bounds[:2])),
        (facts.bytes, "byte", _interval(*facts.bounds[2:])),
    )
    known = ((counted(total, unit, style), doubt) for total, unit, doubt in amounts if total is not None)
    return ", ".join(f"~{text}{doubt}" if doubt else text for text, doubt in known)


def seconds_text(seconds: float) -> str:
    return f"{seconds:,.{3 if seconds >= 1 else 6}f}".rstrip("0").removesuffix(".") + " s"


def short_number(value: float, signed: bool = False) -> str:
    """Three digits and a multiple: "1.39M"."""
    size, multiple = abs(value), ""
    for larger in "kMGTPE":
        if size >= 999.5:
            size, multiple = size / 1000, larger
    digits = f"{size:#.3g}".removesuffix(".") if size >= 0.01 else f"{size:.1g}"
    return ("-" if value < 0 else "+" * signed) + digits + multiple


def rates_text(facts: Facts, rates: Rates) -> str:
    units = ("events/s" if facts.unit == "count" else f"{printable(facts.unit)}/s", "bit/s")
    known = ((rate, unit) for rate, unit in zip(rates, units, strict=True) if rate is not None)
    shown = [(short_number(rate, facts.is_difference), unit) for rate, unit in known]
    spaced = [re.sub(r"([kMGTPE]?) bit", r" \1bit", f"{number} {unit}") for number, unit in shown]
    return ", ".join(spaced) or "not known, for want of a span of time"


def format_text(read_as: ReadAs) -> str:
    parts = {
        "key": read_as.key,
        "count": read_as.count or "1 each",
        "bytes": read_as.bytes,
        "time": read_as.time,
    }
    shown = ", ".join(f"{role}={fields[:_LONGEST_FIELDS]}" for role, fields in parts.items() if fields)
    return printable(f"{read_as.format}: {shown}")


def summary(facts: Facts, keys: str = "", rates: Rates | None = None) -> Iterator[str]:
    """The totals, the span, the records read and the sketch's size."""
    totals = ", ".join(filter(None, [totals_text(facts), keys]))
    yield labelled("net" if facts.is_difference else "total", totals)
    if rates is not None:
        yield labelled("rate", rates_text(facts, rates))
    if facts.span is not None:
        ends = f", from {' to '.join(map(timestamp, facts.span))}" if facts.span[0] >= FIRST_DATED else ""
        yield labelled("span", f"{seconds_text(facts.seconds or 0)}{ends}")
    if facts.records is not None:
        skipped = sum(facts.skipped.values())
        where = " in the two inputs" if facts.is_difference else ""
        read = counted(facts.records, "record") + where
        yield labelled("read", f"{read}, {skipped:,} skipped" if skipped else read)
    yield from reading_lines(facts)
    capacity = f", capacity {counted(facts.capacity, 'key')}"
    yield labelled("sketch", f"{format_memory(facts.memory)}, {counted(facts.counters, 'counter')}{capacity}")
    yield from warning_lines(facts)


def reading_lines(facts: Facts) -> Iterator[str]:
    yield from (labelled("format", format_text(read_as)) for read_as in facts.read_as)
    for reason, count in facts.skipped.items():
        yield labelled("skipped", f"{count:,}: {printable(reason)}")
    if lost := facts.left_out:
        heaviest = f"; the heaviest is {printable(lost.heaviest)}" if lost.heaviest else ""
        yield labelled("left out", lost.describe(facts.count, facts.bytes) + heaviest)


def warning_lines(facts: Facts) -> Iterator[str]:
    return (labelled("warning", click.style(printable(text), fg="yellow")) for text in facts.warnings)


def labelled(label: str, text: str) -> str:
    return click.style(f"{label:<{_LABEL_WIDTH}}", dim=True) + text


def verdict(answer: "Answer | Explanation", terminal_columns: int | None) -> str:
    if answer.exact:
        exact = "exact for the records as read" if answer.facts.warnings else click.style("exact", fg="green")
        return labelled("answer", f"{exact}, verified against the stream's fingerprint")
    text = f"ESTIMATED (~): {printable(answer.reason)}"
    if terminal_columns is not None:
        lines = textwrap.wrap(text, max(terminal_columns - _LABEL_WIDTH - 1, 30), break_on_hyphens=False)
        text = ("\n" + " " * _LABEL_WIDTH).join(lines)
    return labelled("answer", click.style(text, fg="yellow"))
