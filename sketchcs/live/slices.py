"""A live count in slices, for whoever must see a window before it ends: alerts, and the live view."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextvars import copy_context
from typing import TYPE_CHECKING, TypeVar

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import warn
from sketchcs.counting.view import REFRESH_SECONDS
from sketchcs.counting.window import Window
from sketchcs.live.clock import LiveCount, joined

if TYPE_CHECKING:
    from sketchcs.alerts.alerter import Alerter

Count = TypeVar("Count", bound=LiveCount)

_SLICES_WAITING = 2


def sliced(
    make: Callable[[float], Count],
    every: float,
    alerters: list[Alerter],
    preview: Callable[[Window], None] | None = None,
) -> Count:
    """`make` is given the length of a slice. The count's finished windows last `every` seconds."""
    if not alerters and preview is None:
        return make(every)
    from sketchcs.alerts.alerter import SLICE_SECONDS

    source = make(every / math.ceil(every / (SLICE_SECONDS if alerters else REFRESH_SECONDS)))
    try:
        for alerter in alerters:
            alerter.take_slices()
            alerter.warm_up(source.warm_up())
    except SketchError:
        source.close()
        raise

    def assembled(slices: Iterator[Window]) -> Iterator[Window]:
        of_slices = [_Checker(alerter) for alerter in alerters if alerter.is_of_slices]
        of_windows = [_Checker(alerter) for alerter in alerters if not alerter.is_of_slices]
        for checker in (*of_slices, *of_windows):
            source.at_exit.callback(checker.finish)

        def so_far(window: Window) -> None:
            _offer(of_windows, window)
            if preview:
                preview(window)

        for window in joined((_offer(of_slices, each) for each in slices), every, so_far):
            yield _offer(of_windows, window)
        source.at_exit.close()

    source.assembled = assembled
    return source


def _offer(checkers: list[_Checker], window: Window) -> Window:
    for checker in checkers:
        checker.offer(window)
    return window


class _Checker:
    """Alerts have a thread of their own, so they wait neither for printing nor for older windows."""

    def __init__(self, alerter: Alerter) -> None:
        self._alerter, self._is_finished = alerter, False
        self._waiting: deque[Window] = deque(maxlen=_SLICES_WAITING)
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=copy_context().run, args=[self._run], daemon=True)
        self._thread.start()

    def offer(self, window: Window) -> None:
        with self._changed:
            self._waiting.append(window)
            self._changed.notify()

    def finish(self) -> None:
        with self._changed:
            self._is_finished = True
            self._changed.notify()
        self._thread.join()
        self._alerter.close()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_finished)
                if not self._waiting:
                    return
                window = self._waiting.popleft()
            try:
                self._alerter.check(window)
            except (SketchError, MemoryError) as error:
                warn(f"a slice of traffic could not be checked for alerts: {error}")
