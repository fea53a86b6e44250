"""An overview as one web page. This file works out what is shown, and `page.html` lays it out."""

import base64
import hashlib
import math
import os
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from sketchcs.base.spans import FIRST_DATED, timestamp
from sketchcs.counting.answer import Answer
from sketchcs.patterns.explanation import Explanation
from sketchcs.reporting.timeline import Traffic, duration_text

_NAMES_SHOWN = 3


class Amount(NamedTuple):
    value: int
    low: int | None = None
    high: int | None = None


class Row(NamedTuple):
    key: str
    amounts: list[Amount]  # the first ranks the rows
    share: float | None


def page_of(overview: Any) -> str:
    """Of an `Overview`, whose file imports this one."""
    folder = files("sketchcs.reporting")
    script, style, layout = (
        folder.joinpath(f"page.{kind}").read_text("utf-8") for kind in ("js", "css", "html")
    )
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"short": _short, "duration": duration_text, "moment": _moment}
    environment.filters["commas"] = "{:,}".format
    facts, traffic, patterns = overview.facts, overview.traffic, overview.patterns
    unit = "events" if facts.unit == "count" else facts.unit
    names = [os.path.basename(name) for name in overview.inputs]
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    measures = {"count": unit, **({} if facts.bytes is None else {"bytes": "bytes"})}
    measures = {overview.by: measures.get(overview.by, "bytes")} | measures
    rate_units = {"pps": f"{unit}/s", "bps": "bit/s"}
    return environment.from_string(layout).render(
        report=overview,
        facts=facts,
        unit=unit,
        subject=", ".join(names[:_NAMES_SHOWN]) + more,
        charts=[_chart(traffic, name, rate_units[name]) for name in traffic.rates()] if traffic else [],
        tables={name: _list_table(answer, measures) for name, answer in overview.lists.items()},
        patterns=patterns and _pattern_table(patterns, measures),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=Markup(style),
        first_dated=FIRST_DATED,
    )


def _visible(value: Any) -> Any:
    """Spell out control and direction characters, and bytes that are no text. Escaping follows."""
    if isinstance(value, Markup) or not isinstance(value, str) or value.isprintable():
        return value
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in value)


def _short(value: float, unit: str = "") -> str:
    """As in "1.39 Mbit/s" or "1.39M packets/s"."""
    rounded = float(f"{value:.3g}")
    power = min(int(math.log10(max(abs(rounded), 1))) // 3, 6)
    number, multiple = f"{rounded / 1000**power:g}", " kMGTPE"[power].strip()
    return f"{number} {multiple}{unit}" if unit in ("bit/s", "B") else f"{number}{multiple} {unit}".strip()


def _moment(seconds: float) -> str:
    """An input may have only uptimes, or times of day."""
    return timestamp(int(seconds)).replace("T", " ")[:-1] if seconds >= FIRST_DATED else f"{seconds:,.0f} s"


def _chart(traffic: Traffic, name: str, unit: str) -> dict[str, Any]:
    """Its outline is drawn in a box that is a unit wide for each bin, and 100 high."""
    rates, levels = traffic.rates()[name], traffic.levels(name)
    power = 10 ** math.floor(math.log10(levels["peak"])) if levels["peak"] > 0 else 1
    top = next(step * power for step in (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10) if step * power >= levels["peak"])
    heights = [round(100 - 100 * max(rate, 0) / top, 2) for rate in rates]
    times = [traffic.start + at * traffic.bin_seconds for at in range(len(rates) + 1)]
    mark = "~" * traffic.is_estimate
    return levels | {
        "name": name,
        "unit": unit,
        "mark": mark,
        "top": top,
        "outline": f"M0 {heights[0]}" + "".join(f"V{height}h1" for height in heights),
        "times": times,
        "peak_at": times[rates.index(levels["peak"])],
        "labels": [
            f"{_moment(at)}: {mark}{_short(rate, unit)}" for at, rate in zip(times, rates, strict=False)
        ],
    }


def _list_table(answer: Answer, measures: dict[str, str]) -> dict[str, Any]:
    if answer.peers:
        measures = {"distinct": f"distinct {answer.peers}", "count": measures["count"]}
    elif answer.facts.bytes is None:
        measures = {"count": measures["count"]}
    shares = [None] * len(answer.rows) if answer.peers else answer.shares()
    rows = [
        Row(line.key, [Amount(*line.measure(by)) for by in measures], share)
        for line, share in zip(answer.rows, shares, strict=True)
    ]
    return _table(answer, answer.facts.label or "key", list(measures.values()), rows) | {
        "keys": answer.distinct
    }


def _pattern_table(explanation: Explanation, measures: dict[str, str]) -> dict[str, Any]:
    rows = []
    for each in explanation.patterns:
        amounts = {
            "count": (each.count, each.low, each.high),
            "bytes": (each.bytes or 0, each.bytes_low, each.bytes_high),
        }
        besides = ", ".join(map(str, explanation.numbers_of(each.besides)))
        name = f"{each} (besides {besides})" if besides else str(each)
        sources = [] if each.sources is None else [Amount(each.sources)]
        rows.append(Row(name, [*(Amount(*amounts[by]) for by in measures), *sources], each.share))
    headings = [*measures.values(), "sources"][: len(rows[0].amounts) if rows else 0]
    return _table(explanation, "pattern", headings, rows) | {"keys": None}


def _table(answer: Answer | Explanation, label: str, headings: list[str], rows: list[Row]) -> dict[str, Any]:
    largest = max((abs(row.amounts[0].value) for row in rows), default=0) or 1
    return {"answer": answer, "label": label, "headings": headings, "rows": rows, "largest": largest}
