"""Counting files on the workers of a Dask cluster, and adding their sketches in a tree."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from sketchcs.adapters.batch import Options
from sketchcs.base.errors import SketchError
from sketchcs.base.options import named_as_flags, uses_flags
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.count import count_input, settle_complaints
from sketchcs.counting.folders import Warn, list_files
from sketchcs.counting.inputs import Input
from sketchcs.counting.settings import Settings
from sketchcs.keys.packed import Measure

_TASKS_PER_THREAD = 4  # enough to even out the load, few enough that all their sketches fit in memory
_FAN_IN = 4
_PATIENCE_SECONDS = 15


@dataclass
class _Part:
    """The sketch of some of the files, and what reading them had to say."""

    sketch: Any
    warnings: list[str]
    complaints: list[str | None]

    def __sizeof__(self) -> int:  # Dask places and spills results by their size
        return self.sketch.nbytes


def count_on_workers(
    cluster: Any,
    paths: Sequence[str],
    options: Options,
    settings: Settings,
    rank_by: Measure,
    warn: Warn,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    leave_out: Sequence[str] = (),
    candidates: Sequence[str] = (),
) -> tuple[Any, bool]:
    """The sketch, and whether a saved one was regrouped into it. The `candidates` are for that."""
    if not paths:
        raise SketchError("no files were given")
    if "-" in paths or options.follow:
        raise SketchError("workers cannot read standard input or follow a file: give them whole files")
    if options.group is not None:
        options = replace(options, group=os.path.abspath(options.group))
    candidates = [os.path.abspath(some) if os.path.exists(some) else some for some in candidates]
    with _connected(cluster) as client:
        from distributed import as_completed

        def submit(function: Callable[..., Any], *arguments: Any) -> Any:
            # Always a new key, since the files may have changed since last time.
            key = f"{function.__name__}-{os.urandom(16).hex()}"
            return client.submit(_task, uses_flags(), function, *arguments, key=key)

        listing = submit(_list, *([os.path.abspath(path) for path in some] for some in (paths, leave_out)))
        files, left_out = listing.result()
        groups = _split(files, _TASKS_PER_THREAD * sum(client.nthreads().values()))
        surveys = [submit(_survey, group, options, len(files) > 1, candidates) for group in groups]
        blank = submit(_blank, surveys, settings, rank_by)
        level = leaves = [submit(_count, blank, group) for group in surveys]
        while len(level) > 1:
            level = [submit(_add, *level[first : first + _FAN_IN]) for first in range(0, len(level), _FAN_IN)]
        whole = submit(_add, blank, level[0])
        for done, leaf in enumerate(as_completed(leaves, loop=client.loop), 1):
            if leaf.status == "error":
                leaf.result()
            on_progress(done, len(groups))
        part, is_regrouped = whole.result(), submit(_is_any_regrouped, surveys).result()
    for warning in left_out + part.warnings:
        warn(warning)
    settle_complaints(part.complaints, warn)
    return part.sketch, is_regrouped


@contextmanager
def _connected(cluster: Any) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
    except ImportError as error:
        raise SketchError("running on a cluster needs Dask: pip install 'sketchcs[dask]'") from error
    client = cluster
    if not isinstance(cluster, Client):
        try:
            if not cluster:  # Dask would start a cluster of its own
                raise ValueError("the address is empty")
            client = Client(cluster, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SketchError(f"cannot reach a Dask scheduler at {cluster}: {error}") from error
    try:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError as error:
            raise SketchError("the scheduler has no workers: start one with `dask worker ADDRESS`") from error
        yield client
    except (KilledWorker, FutureCancelledError) as error:
        raise SketchError(f"the cluster could not finish: {error}") from error
    finally:
        if client is not cluster:
            client.close()


def _split(files: list[str], most: int) -> list[list[str]]:
    groups = max(1, min(most, len(files)))
    return [files[start:end] for start, end in pairwise(len(files) * i // groups for i in range(groups + 1))]


# The tasks leave their arguments unchanged, since Dask runs a task again when its worker is lost.


def _task(as_flags: bool, function: Callable[..., Any], *arguments: Any) -> Any:
    with named_as_flags(as_flags):
        return function(*arguments)


def _list(paths: list[str], leave_out: list[str]) -> tuple[list[str], list[str]]:
    said: list[str] = []
    return list_files(paths, said.append, leave_out), said


def _survey(files: list[str], options: Options, several: bool, candidates: list[str]) -> list[Input]:
    for file in files:
        if os.path.exists(file) and not os.path.isfile(file):
            raise SketchError(
                f"{file} is not a regular file, so a worker could not read it again after a failure"
            )
    return [Input(file, options, among_others=several, candidates=candidates) for file in files]


def _is_any_regrouped(surveys: list[list[Input]]) -> bool:
    return any(item.is_regrouped for group in surveys for item in group)


def _blank(surveys: list[list[Input]], settings: Settings, rank_by: Measure) -> _Part:
    said: list[str] = []
    inputs = [copy(item) for group in surveys for item in group]
    return _Part(blank_for(inputs, settings, rank_by, said.append), said, [])


def _count(blank: _Part, inputs: list[Input]) -> _Part:
    part = _Part(blank.sketch.empty_like(), [], [])
    for item in inputs:
        part.complaints.append(count_input(part.sketch, copy(item), part.warnings.append))
    return part


def _add(first: _Part, *others: _Part) -> _Part:
    total = _Part(first.sketch.copy(), list(first.warnings), list(first.complaints))
    for part in others:
        total.sketch += part.sketch
        total.warnings += part.warnings
        total.complaints += part.complaints
    return total
