"""What a command says on standard error while it works."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from sketchcs.cli.output.safe_text import printable

QUIET_SECONDS = 0.7  # shorter jobs show no bar, and so never import rich
WARNING = click.style("warning: ", fg="yellow")

_listeners: list[Callable[[str], None]] = []


def warn(message: str) -> None:
    _say(WARNING + printable(message))


def inform(message: str) -> None:
    _say(printable(message))


@contextmanager
def messages_to(listener: Callable[[str], None]) -> Iterator[None]:
    """In place of standard error, for every thread."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


def _say(text: str) -> None:
    if _listeners:
        return _listeners[-1](text)
    # sys.stderr is looked up late: a progress bar replaces it to keep messages above itself.
    return click.echo(text, file=sys.stderr, color=sys.stderr.isatty())


class ProgressBar:
    """A bar on a terminal, once a job has run long enough to need one. It leaves no trace."""

    def __init__(self) -> None:
        self._due = time.monotonic() + QUIET_SECONDS if sys.stderr.isatty() else float("inf")
        self._bar: Any = None

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def show(self, doing: str, done: int = 0, total: int | None = None) -> None:
        if time.monotonic() < self._due:
            return
        if self._bar is None:
            self._bar = _start_bar()
        task = self._bar.tasks[0]
        task.total = total  # update() cannot go back to an unknown total
        self._bar.update(task.id, description=printable(doing), completed=done)


def _start_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(compact=True),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
    bar.add_task("", total=None)
    bar.start()
    return bar
