"""Handing over a finished count: save it, print it, draw it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sketchcs.base.allocator import return_freed_memory
from sketchcs.base.errors import SketchError, writing
from sketchcs.cli.output.plot import draw_bars
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.terminal import decoding_progress, warn
from sketchcs.counting.answer import Answer, Facts, View, top_answer
from sketchcs.counting.inputs import starts_with
from sketchcs.storage.envelope import MAGIC

_LARGE_SKETCH = 16 << 20


def check_destination(path: str | None, plot: str | None = None) -> None:
    """A slip such as `top -w a.pcap b.pcap` must not destroy a capture."""
    if path == "-":
        raise SketchError("-w needs a file name: standard output carries the answer")
    if path is not None and plot is not None and os.path.realpath(path) == os.path.realpath(plot):
        raise SketchError("-w and --plot name the same file: give each its own")
    if path is not None and not os.path.basename(path):
        raise SketchError(f"-w needs a file name, not a folder: try {os.path.join(path, 'out.skcs')}")
    if path is not None and os.path.isfile(path) and os.path.getsize(path) and not starts_with(path, MAGIC):
        raise SketchError(f"{path} exists and is not a sketch: give -w another name, or remove it first")


def save(sketch: Any, path: str, no_names: bool) -> None:
    with writing(path):
        sketch.save(path, names=not no_names)


@contextmanager
def saved_first(sketch: Any, path: str | None, no_names: bool) -> Iterator[None]:
    """Save before the block, so nothing in it can lose the sketch; report a failure after, so it runs."""
    failure = None
    if path is not None:
        try:
            save(sketch, path, no_names)
        except SketchError as error:
            failure = error
    try:
        yield
    finally:
        if failure is not None:
            raise failure


def final_answer(sketch: Any, view: View, candidates: Any, whole: int | None = None) -> Answer:
    if sketch.nbytes > _LARGE_SKETCH:
        return_freed_memory()
    with decoding_progress():
        return top_answer(sketch, view, candidates, whole=whole, may_search=True)


def present(sketch: Any, answer: Answer, view: View, plot: str | None, printer: Printer) -> None:
    try:
        printer.print(answer)
    finally:  # also when the pipe was closed
        if plot is not None:
            draw_bars(answer, plot)
    if not answer.exact and getattr(sketch, "rank_by", view.by) != view.by:
        warn(f"the sketch ranks by {sketch.rank_by}, so keys that are heavy by {view.by} may be missing")
    if answer.rates and answer.rates[0] is None and view.output != "table":
        warn("rates are not known, for want of a span of time")
    if view.output == "csv":  # a table and JSON say this themselves
        warn_of_skipped(answer.facts)
        if not answer.exact:
            warn(f"these counts are estimates: {answer.reason}")


def warn_of_skipped(facts: Facts) -> None:
    for reason, count in facts.skipped.items():
        warn(f"skipped {count:,} of {facts.records:,} records: {reason}")
