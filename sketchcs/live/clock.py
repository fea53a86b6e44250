"""What the collector and the watcher share: windows of the clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sketchcs.base.errors import CounterOverflowError, SketchError
from sketchcs.counting.answer import Window

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch

_ROUNDING_SECONDS = 0.001
SHORTEST_WINDOW = 0.1
CLOCK_SLACK_SECONDS = 1  # a smaller step back of the clock stays in the current window


@dataclass(frozen=True)
class Closed:
    """A finished window. Nothing changes its sketch any more."""

    window: Window
    sketch: KeyedSketch
    health: Counter[str] = field(default_factory=Counter)  # of flow exports


def joined(pieces: Iterable[Closed], seconds: float, so_far: Callable[[Closed], None]) -> Iterator[Closed]:
    """Windows of `seconds`, as sums of shorter ones. `so_far` is shown each while it is unfinished."""
    whole: Closed | None = None
    try:
        for piece in pieces:
            start = (piece.window.start + _ROUNDING_SECONDS) // seconds * seconds
            sketch, health = piece.sketch, piece.health
            try:
                if whole and whole.window.start == start:
                    sketch, health, whole = whole.sketch + sketch, whole.health + health, None
            except CounterOverflowError:  # the window is then saved in two files
                pass
            if whole:
                yield whole
            is_late = piece.window.end > start + seconds + _ROUNDING_SECONDS
            whole = Closed(Window(start, piece.window.end if is_late else start + seconds), sketch, health)
            if piece.window.end < whole.window.end - _ROUNDING_SECONDS:
                so_far(whole)
            else:
                yield whole
                whole = None
    except SketchError:
        if whole:
            yield whole
        raise
    if whole:
        yield whole
