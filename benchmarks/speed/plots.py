"""The two pictures of the results page."""

from __future__ import annotations

import math
import re
from statistics import median
from typing import Any

from benchmarks import report

AXES = {"K": "K, entries in a column", "m": "m, counters", "n": "n, possible keys"}
COLOUR_OF_ROLE = {"ours": report.OURS, "peer": report.PEER}
YARDSTICK = "#d9d9d9"  # the bare loop and the dense array


def short_name(name: str) -> str:
    return re.split(r",| with `| `| -", name.lstrip("`"))[0].replace("`", "")


def races(sections: dict[str, dict[str, Any]], quick: bool) -> str:
    rows = math.ceil(len(sections) / 2)
    picture, grid = report.figure(rows, 2, (11, 2.3 * rows + 0.3))
    panels = list(grid.T.flat)
    for axes, (title, section) in zip(panels, sections.items(), strict=False):
        entries = [one for one in section["entries"] if one["rates"] and one["role"] != "limit"]
        for row, one in enumerate(entries):
            rate, slowest, fastest = median(one["rates"]), min(one["rates"]), max(one["rates"])
            axes.barh(row, rate, height=0.65, color=COLOUR_OF_ROLE.get(one["role"], YARDSTICK))
            axes.plot([slowest, fastest], [row, row], color="black", linewidth=1)
            label = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
            axes.annotate(label, (fastest, row), xytext=(4, 0), textcoords="offset points", va="center")
        axes.set_yticks(range(len(entries)), [short_name(one["name"]) for one in entries])
        axes.set_ylim(max(len(entries), 3) - 0.4, -0.6)
        axes.margins(x=0.14)
        axes.grid(visible=False, axis="y")
        axes.set_title(title.replace("`", ""))
    for axes in panels[len(sections) :]:
        axes.set_visible(False)
    picture.supxlabel("millions of events a second; longer is faster", fontsize=10)
    return report.save_figure(picture, "speed.png", quick)


def sweeps(numbers: dict[str, dict[str, list[Any]]], quick: bool) -> str:
    picture, panels = report.figure(1, len(numbers), (11, 3.6))
    for axes, (name, series) in zip(panels, numbers.items(), strict=True):
        for label, points in series.items():
            xs, runs = zip(*points, strict=True)
            colour, style = report.PALETTE["uniform" in label], "x--" if "dense" in label else "o-"
            axes.plot(xs, list(map(median, runs)), style, markersize=5, color=colour, label=label)
            axes.vlines(xs, list(map(min, runs)), list(map(max, runs)), color=colour, linewidth=1)
        axes.set(xlabel=AXES[name], xscale="linear" if name == "K" else "log", ylim=(0, None))
    panels[0].set_ylabel("nanoseconds an event")
    picture.legend(*panels[-1].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return report.save_figure(picture, "speed-sweeps.png", quick)
