"""Whoever a count reports to: Python's `warnings` by default, or the terminal for a command."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from sketchcs.base.errors import SketchError


class Observer:
    wants_to_stop = False  # reading then ends between two batches, and keeps what it has
    own_files: Sequence[str] = ()  # these are not counted when they lie in a folder that is

    def warn(self, message: str) -> None:
        frame, level = sys._getframe(), 1  # noqa: SLF001
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(("sketchcs.", "contextlib")):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, stacklevel=level)

    def inform(self, message: str) -> None:
        """Hear news that needs no action."""

    def alert(self, message: str, has_recipient: bool) -> None:
        if not has_recipient:
            self.warn(message)

    def fail(self, error: SketchError) -> None:
        """Hear of an error that leaves the answer whole. A command reports it after printing the answer."""
        raise error

    def working(self, is_live: bool = False) -> AbstractContextManager[object]:
        """A context round reading or decoding. Live reading ends only when its input does, or on request."""
        return nullcontext()

    def progress(self, doing: str, done: int, total: int | None) -> None:
        """Hear how far the work has come."""

    def compiling(self, can_cache: bool) -> None:
        """Hear that a kernel is about to be compiled."""

    def idle(self) -> None:
        """Hear that a running list was due, but has not changed."""


class Silent(Observer):
    """For work whose warnings are given elsewhere."""

    def warn(self, message: str) -> None:
        pass


_OBSERVER: ContextVar[Observer | None] = ContextVar("observer", default=None)


def observer() -> Observer:
    return _OBSERVER.get() or Observer()


def warn(message: str) -> None:
    observer().warn(message)


@contextmanager
def observed_by(chosen: Observer) -> Iterator[None]:
    """A thread that reports must run in a copy of its caller's context."""
    token = _OBSERVER.set(chosen)
    try:
        yield
    finally:
        _OBSERVER.reset(token)
