"""What a count remembers of its inputs, in `sketch.meta`, which is saved and summed with the sketch."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sketchcs.adapters.batch import Report
    from sketchcs.sketches.keyed import KeyedSketch

SKIPPED = "skipped:"
UNIT = "unit:"
SUBTRACTED = "subtracted"


def note_report(sketch: KeyedSketch, report: Report, unit: str) -> None:
    """Add a reader's record counts to the sketch, so that they outlive saving and merging."""
    entries = {"records": report.records, "keyed": report.keyed, UNIT + unit: 1}
    entries |= {SKIPPED + reason: count for reason, count in report.skipped.items() if count}
    for name, count in entries.items():
        sketch.meta[name] = sketch.meta.get(name, 0) + int(count)
