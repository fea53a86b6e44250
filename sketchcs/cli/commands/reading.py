"""Counting inputs from a command: with a progress bar for files, and until told to stop for pipes."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import click

from sketchcs.cli.output.terminal import ProgressBar, warn
from sketchcs.counting.candidates import read_candidates
from sketchcs.counting.count import Add, count_input, settle_complaints
from sketchcs.counting.inputs import Input


def named_or_piped(files: Sequence[str]) -> Sequence[str]:
    if list(files).count("-") > 1:
        raise click.UsageError("standard input (-) can be read only once")
    if not files and (sys.stdin is None or sys.stdin.isatty()):
        raise click.UsageError("name a FILE, or pipe one in. For one to try: sketchcs sample demo.pcap")
    return files or ["-"]


def candidates_for(sketch: Any, inputs: Sequence[Input], arguments: Sequence[str]) -> Any:
    """Where a saved sketch is regrouped, --candidates are keys of that one, and not of the answer."""
    return None if any(item.is_regrouped for item in inputs) else read_candidates(sketch, arguments)


@contextmanager
def handling(signals: Iterable[int], handler: Callable[[], None]) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: handler()) for number in signals}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def stop_requests(stop: threading.Event) -> AbstractContextManager[None]:
    """Turn the first Ctrl-C or SIGTERM into `stop`, so that reading ends between two batches."""

    def request() -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    is_main = threading.current_thread() is threading.main_thread()
    return handling((signal.SIGINT, signal.SIGTERM) if is_main else (), request)


def count_inputs(
    sketch: Any, inputs: Sequence[Input], stop: threading.Event | None = None, add: Add | None = None
) -> None:
    """Add every input. With `stop`, Ctrl-C on a pipe sets it, and keeps what has arrived."""
    sizes = [item.size for item in inputs]
    total = None if None in sizes else sum(filter(None, sizes))
    done, complaints = 0, []

    def after_batch() -> bool:
        progress.show(f"reading {item.name}", done + item.position, total)
        return stop is not None and stop.is_set()

    with ProgressBar() as progress:
        for item in inputs:
            with stop_requests(stop) if stop and item.live and not item.is_saved else nullcontext():
                complaints += [count_input(sketch, part, warn, after_batch, add) for part in item.parts()]
            done += item.size or 0
            if after_batch():
                break
    settle_complaints(complaints, warn)
