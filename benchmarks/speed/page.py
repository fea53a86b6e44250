"""The results page, from the numbers of whichever sections have been run."""

from __future__ import annotations

from collections.abc import Iterator
from importlib.util import find_spec
from statistics import median
from typing import Any

from benchmarks import report
from benchmarks.speed import plots, scaling

Results = dict[str, dict[str, Any]]

RACES = {
    "striped": "`StripedSketch` batch update",
    "keyed": "`KeyedSketch` batch update, IPv4, names kept",
    "overloaded": "The same, past capacity",
    "scalar": "One `update(i)` call from Python",
    "keyed-scalar": "One `KeyedSketch.update(address)` call",
    "pcap": "`top` on a capture",
    "csv": "`top` on a CSV file",
    "gzip": "`top` on a gzipped CSV file",
    "jsonl": "`top` on JSON lines",
    "jsonl-many": "`top` on JSON lines, millions of keys",
    "log": "`top` on an access log",
    "small": "`top` on a folder of small logs",
    "srcip": "A flood as CSV, by `srcip`",
    "pairs": "A flood as CSV, by `pairs`",
    "flow": "A flood as CSV, by `flow`",
    "path": "A million paths, by `path`",
    "regex": r"A million paths, `--regex 'GET (\S+)'`",
    "choice": r"The same with `(?:GET|POST)`",
    "where": "A million paths, `--where 'path~^/item/1'`",
}
AGAINST_ITSELF = {"keys": "A flood's capture, by other keys", "windows": "Windows of three packets each"}
# Each section, and the role whose fastest entry it is compared with.
COMPARISONS = (("striped", "bare"), *((name, "peer") for name in RACES))
TIMES = "\N{MULTIPLICATION SIGN}"


def write(results: Results, quick: bool) -> None:
    races = {title: results[name] for name, title in RACES.items() if name in results}
    can_plot = find_spec("matplotlib") is not None
    blocks = [
        "Rates are millions of events a second: the median run, and in brackets the slowest and the fastest. "
        "[The method](../speed.md) says what each tool is given.",
        report.table(["Work", "Beside", "sketchcs", "It", "Ratio", "Only reading"], _ratios(results), 2),
    ]
    if races and can_plot:
        blocks.append(f"![Rates of sketchcs and its peers]({plots.races(races, quick)})")
    for title, race in races.items():
        rows = [[one["name"], one["note"], _spread(one["rates"])] for one in race["entries"]]
        blocks += [
            f"## {title}",
            _setting(race),
            report.table(["Tool", "Answer", "Million a second"], rows, 2),
        ]
    for name, title in AGAINST_ITSELF.items():
        blocks += [f"## {title}", _setting(results[name]), _as_long(results[name])] if name in results else []
    if "cores" in results:
        blocks += [
            "## One core, two, and a projection",
            _setting(results["cores"]),
            _scaling(results["cores"]),
        ]
    if "sweeps" in results:
        blocks += ["## The cost of one update", _setting(results["sweeps"]), "Nanoseconds an event."]
        if can_plot:
            blocks.append(
                f"![Update cost against K, m and n]({plots.sweeps(results['sweeps']['sweeps'], quick)})"
            )
        blocks += [_sweep(name, series) for name, series in results["sweeps"]["sweeps"].items()]
    if "memory" in results:
        blocks += [
            "## Peak memory at the default size",
            _setting(results["memory"]),
            *_memory(results["memory"]),
        ]
    if "start" in results:
        blocks += ["## `top` on a small file", _setting(results["start"]), *_start(results["start"])]
    report.write_page("speed.md", "Speed", "python -m benchmarks.speed", blocks, quick)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _spread(values: list[float]) -> str:
    return (
        f"{_number(median(values))} ({_number(min(values))} to {_number(max(values))})"
        if values
        else "absent"
    )


def _setting(section: dict[str, Any]) -> str:
    elsewhere = "" if section["hardware"] == report.hardware() else f"Measured on {section['hardware']}"
    return ". ".join(filter(None, [section.get("work"), f"Versions: {section['versions']}", elsewhere])) + "."


def _ratios(results: Results) -> Iterator[list[str]]:
    for name, role in COMPARISONS:
        if name not in results:
            yield [RACES[name], "not run", "", "", "", ""]
            continue
        ours, *others = results[name]["entries"]
        rivals = [one for one in others if one["role"] == role and one["rates"]]
        if not rivals:
            yield [RACES[name], "absent", _number(median(ours["rates"])), "", "", ""]
            continue
        rival = max(rivals, key=lambda one: median(one["rates"]))
        rates = median(ours["rates"]), median(rival["rates"])
        ratio = rates[0] / rates[1]
        beside = plots.short_name(rival["name"])
        limit = "".join(_number(median(one["rates"])) for one in others if one["role"] == "limit")
        yield [RACES[name], beside, *map(_number, rates), f"**{_number(ratio)}{TIMES}**", limit]


def _as_long(section: dict[str, Any]) -> str:
    first = median(section["entries"][0]["rates"])
    rows = [
        [one["name"], one["note"], _spread(one["rates"]), f"**{first / median(one['rates']):.2f}**"]
        for one in section["entries"]
    ]
    return report.table(["Flags", "Answer", "Million a second", "Times as long"], rows, 2)


def _scaling(section: dict[str, Any]) -> str:
    header = ["Work", "One core", "Two", "Start-up", "Reading and counting", "Serial", "Decoding", "Serial"]
    columns = ["one", "two", "start", "count", "count_serial", "decode", "decode_serial", "projected"]
    rows = [
        [row["name"], *(format(row[name], ".0%" if "serial" in name else ".2f") for name in columns)]
        for row in section["rows"]
    ]
    return report.table([*header, f"Projected for {scaling.PROJECTED_CORES}"], rows)


def _sweep(name: str, series: dict[str, list[Any]]) -> str:
    columns = {label: dict(points) for label, points in series.items()}
    rows = [
        [f"{x:,}", *(_spread(column[x]) if x in column else "too large" for column in columns.values())]
        for x in next(iter(columns.values()))
    ]
    return report.table([plots.AXES[name], *columns], rows, 0)


def _memory(section: dict[str, Any]) -> list[str]:
    base: dict[str, float] = {}
    rows = []
    for row in section["rows"]:
        growth = row["megabytes"] / base.setdefault(row["format"], row["megabytes"]) - 1
        sizes = f"{row['records']:,}", f"{row['keys']:,}", f"{row['seconds']:.1f}", f"{row['megabytes']:.0f}"
        rows.append([row["format"], row["case"], row["answer"], *sizes, f"{growth:+.1%}"])
    header = ["Format", "Input", "Answer", "Records", "Keys", "Seconds", "Peak MB", "Growth"]
    return [report.table(header, rows, 3)]


def _start(section: dict[str, Any]) -> list[str]:
    rows = [
        [row["format"], _spread(row["warm"]), _number(row["first"]), row["first_megabytes"]]
        for row in section["rows"]
    ]
    header = ["Format", "Warm, seconds", "First run, seconds", "First run, peak MB"]
    return [report.table(header, rows)]
