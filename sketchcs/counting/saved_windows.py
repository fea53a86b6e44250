"""Adding saved sketches into windows of equal length. A sketch has no times inside, so it is never split."""

import math
from collections.abc import Iterator, Sequence

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import observer, warn
from sketchcs.base.options import either, option
from sketchcs.base.quantities import counted
from sketchcs.base.spans import Slot, Span
from sketchcs.counting.pipeline import Pass, counter_for, settle_complaints
from sketchcs.counting.reading import Reading
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.sources import Source
from sketchcs.counting.window import Window

_ROUNDING_SECONDS = 0.0005


def windows_of_saved(sources: Sequence[Source], seconds: float, grows: bool) -> Iterator[Window]:
    """Oldest first, with one sketch at a time."""
    saved = [source for source in sources if isinstance(source, SavedSource)]
    others = [source for source in sources if not isinstance(source, SavedSource)]
    if records := next((source for source in others if any(source.shapes)), None):
        raise SketchError(
            f"{saved[0].name} is a saved sketch, but {records.name} holds records: "
            f"give {option('every')} only one kind"
        )
    settle_complaints([source.complaint for source in sources])
    damage = sum(
        (source.readings[0] for source in others), Reading()
    )  # it has no time, so all windows get it
    for slot, parts in _by_slot([source for source in saved if not source.is_outside], seconds).items():
        counter = counter_for(parts, grows=grows)
        Pass(parts, [counter]).run()
        yield counter.window(slot, damage + Reading(span=counter.reading.span or (slot.start, slot.end)))
        if observer().wants_to_stop:
            return


def _by_slot(sources: list[SavedSource], seconds: float) -> dict[Slot, list[SavedSource]]:
    """A sketch goes where it starts. One that is longer than a window stretches it, by whole windows."""
    groups: list[tuple[int, int, list[SavedSource]]] = []  # the first window, and the one after the last
    longer = crossing = 0
    for (start, end), source in sorted(zip(map(_span_of, sources), sources, strict=True), key=lambda x: x[0]):
        first, after = (
            int((start + _ROUNDING_SECONDS) // seconds),
            math.ceil((end - _ROUNDING_SECONDS) / seconds),
        )
        is_longer = end - start > seconds + _ROUNDING_SECONDS
        longer, crossing = longer + is_longer, crossing + (not is_longer and after > first + 1)
        after = after if is_longer else first + 1
        parts: list[SavedSource] = []
        if groups and first < groups[-1][1]:
            first, reached, parts = groups.pop()
            after = max(after, reached)
        parts.append(source)
        groups.append((first, after, parts))
    if longer:
        warn(f"{counted(longer, 'saved window')} longer than {option('every')}: each is shown whole")
    if crossing:
        warn(
            f"{counted(crossing, 'saved window')} ending in the next window: each counts where it starts. "
            f"Make {option('every')} a multiple of their length"
        )
    return {
        Slot(round(first * seconds, 6), round(after * seconds, 6)): parts for first, after, parts in groups
    }


def _span_of(source: SavedSource) -> Span:
    if (span := source.span()) is None:
        fix = either("call top()", "leave out --every")
        raise SketchError(f"{source.name} is a saved sketch that holds no times: {fix}")
    source.close()
    return span
