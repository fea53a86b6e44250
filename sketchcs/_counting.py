"""From readers into a sketch: how large to make it, how to feed it, and what to remember of the input."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sketchcs._errors import SketchError

if TYPE_CHECKING:
    from sketchcs.adapters._batch import Batch, Report
    from sketchcs.keyed import KeyedSketch

DEFAULT_CAPACITY = 262_144

# Entries of `sketch.meta`, which is saved with a sketch and summed when sketches are.
SKIPPED = "skipped:"
UNIT = "unit:"
SUBTRACTED = "subtracted"


@dataclass(frozen=True)
class Size:
    """How to make a sketch. None leaves the choice to the default, or to a saved sketch among the inputs."""

    capacity: int | None = None
    memory: int | str | None = None
    seed: int | None = None
    invertible: bool = False

    def build(self, keys: str, label: str, with_bytes: bool, rank_by: str = "count") -> KeyedSketch:
        from sketchcs.keyed import KeyedSketch

        if rank_by == "bytes" and not with_bytes:
            raise SketchError("cannot rank by bytes: the input has no byte counts. Leave out --by bytes")
        unsized = self.capacity is None and self.memory is None
        return KeyedSketch(
            keys=keys,
            capacity=DEFAULT_CAPACITY if unsized else self.capacity,
            memory=self.memory,
            seed=self.seed or 0,
            with_bytes=with_bytes,
            rank_by=rank_by,
            invertible=self.invertible,
            label=label,
        )


def add_batch(sketch: KeyedSketch, batch: Batch) -> None:
    if len(batch.keys):
        sketch.update(batch.keys, batch.counts, batch.bytes if sketch.with_bytes else None)


def note_report(sketch: KeyedSketch, report: Report, unit: str) -> None:
    """Add a reader's record counts to the sketch, so that they outlive saving and merging."""
    entries = {"records": report.records, "keyed": report.keyed, UNIT + unit: 1}
    entries |= {SKIPPED + reason: count for reason, count in report.skipped.items() if count}
    for name, count in entries.items():
        sketch.meta[name] = sketch.meta.get(name, 0) + int(count)
