"""The observer of a command. It shows warnings and progress, and turns Ctrl-C into a request to stop."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import Observer
from sketchcs.cli.output import terminal
from sketchcs.cli.output.screen import Screen

_ONCE = "first use only; `sketchcs compile` does it all ahead"
_EVERY_RUN = "every run, unless NUMBA_CACHE_DIR names a folder that you can write to"


class Console(Observer):
    def __init__(self) -> None:
        self.failure: SketchError | None = None
        self.screen: Screen | None = None  # it is shown while a live input is read
        self.may_stop = False  # whether part of a live input makes an answer
        self.shows_progress = self.tells_of_compiling = True
        self._bar: terminal.ProgressBar | None = None
        self._saying = threading.Lock()

    def warn(self, message: str) -> None:
        with self._saying, suppress(OSError):  # a closed log must not cost the count
            terminal.warn(message)

    def inform(self, message: str) -> None:
        with self._saying, suppress(OSError):
            terminal.inform(message)

    def alert(self, message: str, has_recipient: bool) -> None:
        self.inform(f"Alert {message}")

    def fail(self, error: SketchError) -> None:
        self.failure = error

    def stop(self) -> None:
        self.wants_to_stop = True

    @contextmanager
    def working(self, is_live: bool = False) -> Iterator[None]:
        with ExitStack() as stack:
            if is_live and self.may_stop and threading.current_thread() is threading.main_thread():
                stack.enter_context(handling((signal.SIGINT, signal.SIGTERM), self._interrupt))
            if is_live and self.screen:
                stack.enter_context(self.screen.shown(self.stop))
            elif self.shows_progress:
                self._bar = stack.enter_context(terminal.ProgressBar())
                stack.callback(setattr, self, "_bar", None)
            yield

    def progress(self, doing: str, done: int, total: int | None) -> None:
        if self._bar:
            self._bar.show(doing, done, total)

    def compiling(self, can_cache: bool) -> None:
        if self.tells_of_compiling:
            self.tells_of_compiling = False
            self.inform(f"Compiling for this machine. This happens on {_ONCE if can_cache else _EVERY_RUN}.")

    def idle(self) -> None:
        if self.screen:
            self.screen.repeat()

    def _interrupt(self) -> None:
        """The first signal ends the reading between two batches. The second ends it at once."""
        if self.wants_to_stop:
            raise KeyboardInterrupt
        self.stop()


@contextmanager
def handling(signals: Iterable[int], handler: Callable[[], None]) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: handler()) for number in signals}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
