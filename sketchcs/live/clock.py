"""What the collector and the watcher share: windows of the clock."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sketchcs.counting.answer import Window

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch

SHORTEST_WINDOW = 0.1
CLOCK_SLACK_SECONDS = 1  # a smaller step back of the clock stays in the current window


@dataclass(frozen=True)
class Closed:
    """A finished window. Nothing changes its sketch any more."""

    window: Window
    sketch: KeyedSketch
    health: Counter[str] = field(default_factory=Counter)  # of flow exports
