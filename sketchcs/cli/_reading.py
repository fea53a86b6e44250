"""Counting inputs from a command: with a progress bar for files, and until told to stop for pipes."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from sketchcs._counting import add_batch
from sketchcs._errors import SketchError
from sketchcs._inputs import Input, count_input, settle_complaints
from sketchcs.cli._terminal import Progress, warn


def named_or_piped(files: Sequence[str]) -> Sequence[str]:
    if list(files).count("-") > 1:
        raise click.UsageError("standard input (-) can be read only once")
    if not files and (sys.stdin is None or sys.stdin.isatty()):
        raise click.UsageError("name a FILE, or pipe one in. For one to try: sketchcs sample demo.pcap")
    return files or ["-"]


@contextmanager
def stop_requests(stop: threading.Event) -> Iterator[None]:
    """Turn the first Ctrl-C or SIGTERM into `stop`, so that reading ends between two batches."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def request(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def count_inputs(sketch: Any, inputs: Sequence[Input], stop: threading.Event | None = None) -> None:
    """Add every input. With `stop`, Ctrl-C on a pipe sets it and keeps what has arrived."""
    sizes = [item.size for item in inputs]
    total = None if None in sizes else sum(filter(None, sizes))
    done, complaints = 0, []
    with Progress() as progress:
        for item in inputs:

            def show(item: Input = item, done: int = done) -> None:
                progress.show(f"reading {item.name}", done + item.position, total)

            if stop is not None and item.live and item.keys:
                complaints.append(count_live(sketch, item, stop, show))
                if stop.is_set():
                    return
            else:
                complaints.append(count_input(sketch, item, warn, show))
            done += item.size or 0
            show()
    settle_complaints(complaints, warn)


def count_live(
    sketch: Any, item: Input, stop: threading.Event, after_batch: Callable[[], None]
) -> str | None:
    """Count without reading ahead, so that at every pause the reader's report matches the sketch."""
    with stop_requests(stop):
        try:
            for batch in item.reader():
                add_batch(sketch, batch)
                item.pass_on_warnings(warn)
                after_batch()
                if stop.is_set():
                    break
        except SketchError as error:
            raise item.blamed(error) from error
    return item.finish(sketch, warn)
