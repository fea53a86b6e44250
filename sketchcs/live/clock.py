"""What the collector and the watcher share: they count into one window of the clock after another."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple, Self

from sketchcs.alerts.options import AlertOptions
from sketchcs.base.errors import CounterOverflowError, SketchError, UsageError
from sketchcs.base.options import option
from sketchcs.base.quantities import Duration, parse_duration
from sketchcs.base.spans import Slot
from sketchcs.base.threads import each_with_at_most
from sketchcs.counting.question import CountOptions, Question
from sketchcs.counting.window import Window, WindowCounter
from sketchcs.sketches.keyed import KeyedSketch

SHORTEST_WINDOW = 0.1
CLOCK_SLACK_SECONDS = 1  # a smaller step back of the clock stays in the current window
_ROUNDING_SECONDS = 0.001
_ALWAYS_APPLIED = ("key", "group", "nets", "ports", "protocols", "tcp_flags", "where", "scale", "rates")


class LiveOptions(CountOptions, AlertOptions, total=False):
    pass


class Metric(NamedTuple):
    name: str
    meaning: str
    value: int
    is_total: bool = True


def window_seconds(every: Duration) -> float:
    seconds = float(every) if isinstance(every, Real) else parse_duration(every)
    if not SHORTEST_WINDOW <= seconds < math.inf:
        raise UsageError(f"{option('every')} must be at least {SHORTEST_WINDOW} seconds, not {every!r}")
    return seconds


class LiveCount(ABC):
    """Iterate it for `(start, end, sketch)` as each window ends. The times are seconds since the epoch."""

    subject: str  # what is being counted, for people
    windows: Iterator[Window]  # once it has started

    def __init__(self, name: str, every: Duration, question: Question, applied: Collection[str] = ()) -> None:
        """`applied` names the options that it can apply, besides the key, the groups and the filters."""
        self._seconds, self.at_exit = window_seconds(every), ExitStack()
        self.assembled: Callable[[Iterator[Window]], Iterator[Window]] = iter  # it may join slices
        options, self._threads = question.options, question.threads
        given = [each.name for each in fields(options) if getattr(options, each.name) != each.default]
        given += question.settings.keys() & {"keys", "with_bytes", "label"}
        for refused in sorted(set(given) - {*_ALWAYS_APPLIED, *applied}):
            raise SketchError(f"{name} cannot apply {option(refused)}: leave it out")

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None:
        """End the loop after the unfinished window. A signal handler or another thread may call it."""

    @abstractmethod
    def close(self) -> None:
        """Stop counting, and discard the unfinished window."""

    @abstractmethod
    def warm_up(self) -> Window:
        """A spare window with one key. Making it compiles the kernels, so no traffic waits for them."""

    @abstractmethod
    def metrics(self) -> Iterable[Metric]: ...

    def __iter__(self) -> Iterator[tuple[float, float, KeyedSketch]]:
        """Raises `SketchError`, after the last window, if the interface or the receiver goes away."""
        return ((each.slot.start, each.slot.end, each.sketch) for each in self.finished if each.slot)

    @cached_property
    def finished(self) -> Iterator[Window]:
        return each_with_at_most(self._threads, self.assembled(self.windows))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self.at_exit.close()


def joined(pieces: Iterable[Window], seconds: float, so_far: Callable[[Window], None]) -> Iterator[Window]:
    """Windows of `seconds`, as sums of shorter ones. `so_far` is shown each while it is unfinished."""
    whole: Window | None = None
    try:
        for piece in pieces:
            assert piece.slot
            start, end = (piece.slot.start + _ROUNDING_SECONDS) // seconds * seconds, piece.slot.end
            try:
                if whole and whole.slot and whole.slot.start == start:
                    counter = WindowCounter(whole.sketch + piece.sketch)
                    piece, whole = counter.window(None, whole.reading + piece.reading), None
            except CounterOverflowError:  # the window is then saved in two files
                pass
            if whole:
                yield whole
            is_late = end > start + seconds + _ROUNDING_SECONDS
            whole = replace(piece, slot=Slot(start, end if is_late else start + seconds))
            if end < start + seconds - _ROUNDING_SECONDS:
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
