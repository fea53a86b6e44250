"""Counting files on the workers of a Dask cluster, and adding their sketches in a tree."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

from sketchcs.adapters.file_parts import BadCutError, FilePart
from sketchcs.base.errors import SketchError
from sketchcs.base.observer import Observer, observed_by, observer, warn
from sketchcs.base.options import named_as_flags, uses_flags
from sketchcs.base.threads import at_most
from sketchcs.counting.cutting import in_parts
from sketchcs.counting.folders import list_files
from sketchcs.counting.opening import open_input
from sketchcs.counting.pipeline import Pass, counter_for, settle_complaints
from sketchcs.counting.question import Question
from sketchcs.counting.saved import within
from sketchcs.counting.snapshot import Snapshot
from sketchcs.counting.sources import Source
from sketchcs.counting.window import Window, WindowCounter

_TASKS_PER_THREAD = 4  # enough to even out the load, few enough that all their sketches fit in memory
_THREADS_PER_TASK = 2  # Dask already runs a task on each core
_FAN_IN = 4
_PATIENCE_SECONDS = 15


@dataclass
class _Outcome(Observer):
    """What a task gives, and what it had to say."""

    value: Any = None
    warnings: list[str] = field(default_factory=list)
    complaints: list[str | None] = field(default_factory=list)
    has_bad_cut: bool = False

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def __sizeof__(self) -> int:  # Dask places and spills results by their size
        return self.value.sketch.nbytes if isinstance(self.value, Window) else super().__sizeof__()


def count_on_workers(cluster: Any, inputs: Sequence[Any], question: Question) -> Window:
    if not inputs:
        raise SketchError("no files were given")
    are_files = all(isinstance(path, str | os.PathLike) and path != "-" for path in inputs)
    if question.options.follow or not are_files:
        raise SketchError("workers cannot read standard input or follow a file: give them whole files")
    if question.options.group is not None:
        question = question.with_options(group=os.path.abspath(question.options.group))
    candidates = (os.path.abspath(some) if os.path.exists(some) else some for some in question.candidates)
    question = replace(question, candidates=tuple(candidates))
    with _connected(cluster) as client, observer().working():
        submit = partial(_submit, client, question.threads or _THREADS_PER_TASK)
        paths = (list(map(os.path.abspath, some)) for some in (inputs, question.left_out))
        listing = submit(_list, *paths, question).result()
        files, snapshot = listing.value
        slots = sum(client.nthreads().values())
        parts = submit(in_parts, files, question, slots).result().value
        outcome = _counted(submit, _split(parts, _TASKS_PER_THREAD * slots), question, len(files) > 1)
        if outcome.has_bad_cut:
            outcome = _counted(submit, _split(files, _TASKS_PER_THREAD * slots), question, len(files) > 1)
        submit(Snapshot.check, snapshot).result()
    for warning in dict.fromkeys(listing.warnings + outcome.warnings):
        warn(warning)
    settle_complaints(outcome.complaints)
    return outcome.value


def _submit(client: Any, threads: int, function: Callable[..., Any], *arguments: Any) -> Any:
    key = f"{function.__name__}-{os.urandom(16).hex()}"  # always new, since the files may have changed
    return client.submit(_task, uses_flags(), threads, function, *arguments, key=key)


def _counted(
    submit: Callable[..., Any], groups: list[list[Any]], question: Question, among_others: bool
) -> _Outcome:
    from distributed import as_completed

    recognised = [submit(_recognise, group, question, among_others) for group in groups]
    blank = submit(_blank, *recognised)
    level = leaves = [submit(_count, blank, group) for group in recognised]
    while len(level) > 1:
        level = [submit(_add, *level[first : first + _FAN_IN]) for first in range(0, len(level), _FAN_IN)]
    whole = submit(_add, blank, level[0])
    for done, leaf in enumerate(as_completed(leaves, loop=blank.client.loop), 1):
        if leaf.status == "error":
            leaf.result()
        observer().progress("reading on the workers", done, len(groups))
    return whole.result()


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
        except (OSError, TypeError, ValueError) as error:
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


def _split(files: list[Any], most: int) -> list[list[Any]]:
    groups = max(1, min(most, len(files)))
    return [files[start:end] for start, end in pairwise(len(files) * i // groups for i in range(groups + 1))]


# The tasks leave their arguments unchanged, since Dask runs a task again when its worker is lost.


def _task(as_flags: bool, threads: int, function: Callable[..., Any], *arguments: Any) -> _Outcome:
    """A bad cut is passed on and not raised, since Dask would log it as a failure."""
    if any(isinstance(each, _Outcome) and each.has_bad_cut for each in arguments):
        return _Outcome(has_bad_cut=True)
    outcome = _Outcome()
    with named_as_flags(as_flags), observed_by(outcome), at_most(threads):
        try:
            outcome.value = function(*arguments)
        except BadCutError:
            outcome.has_bad_cut = True
    return outcome


def _own_outcome() -> _Outcome:
    outcome = observer()
    assert isinstance(outcome, _Outcome)
    return outcome


def _list(inputs: list[str], left_out: list[str], question: Question) -> tuple[list[str], Snapshot]:
    with Snapshot() as snapshot:
        return within(question.options.period, list_files(inputs, left_out, snapshot)), snapshot


def _recognise(files: list[str | FilePart], question: Question, among_others: bool) -> list[Source]:
    sources = []
    for file in files:
        if os.path.exists(file) and not os.path.isfile(file):
            raise SketchError(
                f"{file} is not a regular file, so a worker could not read it again after a failure"
            )
        # A part must fail where it is damaged, so that the file is read whole.
        asked = question.with_options(skip_damaged=False) if isinstance(file, FilePart) else question
        sources.append(open_input(file, [asked], among_others))
        sources[-1].close()
    return sources


def _blank(*recognised: _Outcome) -> Window:
    return counter_for([copy(source) for group in recognised for source in group.value]).window()


def _count(blank: _Outcome, recognised: _Outcome) -> Window:
    counter = WindowCounter(blank.value.sketch.empty_like())
    one_pass = Pass(deepcopy(recognised.value), [counter])
    has_parts = any(isinstance(source.path, FilePart) for source in recognised.value)
    try:
        for _ in one_pass.steps():
            pass
    except SketchError as error:
        if has_parts:  # the whole file will tell the place of the fault
            raise BadCutError from error
        raise
    if has_parts and any(one_pass.complaints):
        raise BadCutError
    _own_outcome().complaints += one_pass.complaints
    return counter.window()


def _add(*parts: _Outcome) -> Window:
    first, total = parts[0].value, _own_outcome()
    counter = WindowCounter(first.sketch.copy(), first.candidates)
    for part in parts:
        if part is not parts[0]:
            counter.add(part.value.sketch)
        counter.note(part.value.reading)
        total.warnings += part.warnings
        total.complaints += part.complaints
    return counter.window()
