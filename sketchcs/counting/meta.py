"""What a count remembers of its inputs, in `sketch.meta`, which is saved and summed with the sketch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sketchcs.adapters import caveats
from sketchcs.base.spans import covering

if TYPE_CHECKING:
    from sketchcs.adapters.batch import Report
    from sketchcs.sketches.keyed import KeyedSketch

SKIPPED = "skipped:"
UNIT = "unit:"
CAVEAT = "warning:"
FLOW_HEALTH = "flows:"  # as the collector saves it


def note_report(sketch: KeyedSketch, report: Report, unit: str) -> None:
    """Add a reader's record counts and span to the sketch, so that they outlive saving and merging."""
    entries = {"records": report.records, "keyed": report.keyed, UNIT + unit: 1}
    entries |= {SKIPPED + reason: count for reason, count in report.skipped.items() if count}
    add_entries(sketch, entries)
    note_caveats(sketch, report.caveats)
    sketch.span = covering(sketch.span, report.span)


def note_caveats(sketch: KeyedSketch, found: Mapping[str, int]) -> None:
    add_entries(sketch, {CAVEAT + text: count for text, count in found.items() if count})


def add_entries(sketch: KeyedSketch, entries: Mapping[str, int]) -> None:
    for name, count in entries.items():
        sketch.meta[name] = sketch.meta.get(name, 0) + int(count)


def entries_under(prefix: str, meta: Mapping[str, int]) -> dict[str, int]:
    return {name.removeprefix(prefix): count for name, count in meta.items() if name.startswith(prefix)}


def warnings_of(meta: Mapping[str, int]) -> list[str]:
    """Why the sketch's counts, however exact, may not be those of the traffic."""
    found = Counter(entries_under(CAVEAT, meta))
    if health := entries_under(FLOW_HEALTH, meta):
        from sketchcs.adapters.flows.health import caveats_of

        found += caveats_of(health)
    return caveats.describe(dict(sorted(found.items())))


def unit_of(meta: Mapping[str, int]) -> str:
    units = list(entries_under(UNIT, meta))
    return units[0] if len(units) == 1 else "count"
