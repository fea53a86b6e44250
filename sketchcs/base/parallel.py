"""Work on other cores. Kernels release the GIL, so threads are enough."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from typing import Self, TypeVar

from sketchcs.base.threads import threads

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

LOOK_AHEAD = 4
MOST_THREADS = 16  # for one step, since each holds an item and its work in memory
_NICENESS = 5


def ordered_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], gives_way: bool = False
) -> Iterator[Outcome]:
    """`map` on several threads, with a few more items in flight. `items` runs on the caller's thread.

    With `gives_way`, that thread is the slowest step, and should never wait for a core.
    """
    if (count := min(threads(), MOST_THREADS)) == 1:
        yield from map(function, items)
        return
    in_flight = count + max(count // 2, 2)
    pending: deque[Future[Outcome]] = deque()
    remaining = iter(items)
    failure = None
    pool = ThreadPoolExecutor(count, "sketchcs-map", _lower_priority if gives_way else None)
    try:
        while True:
            try:
                pending.append(pool.submit(copy_context().run, function, next(remaining)))
            except StopIteration:
                break
            except Exception as error:  # what was read before the fault still counts
                failure = error
                break
            while pending and (len(pending) >= in_flight or pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
        if failure:
            raise failure
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _lower_priority() -> None:
    if sys.platform == "linux":  # elsewhere it would be that of the whole process
        with suppress(OSError):
            os.nice(_NICENESS)


def read_ahead(items: Iterator[Item], steps: int = LOOK_AHEAD) -> Iterator[Item]:
    """Yield `items`, which a second thread produces up to so many steps early."""
    if threads() == 1:
        yield from items
        return
    pool = ThreadPoolExecutor(1, thread_name_prefix="sketchcs-read")
    context = copy_context()
    pending = deque(pool.submit(context.run, items.__next__) for _ in range(steps))
    try:
        while not isinstance(pending[0].exception(), StopIteration):
            item = pending.popleft().result()
            pending.append(pool.submit(context.run, items.__next__))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)


def shared(items: Iterator[Item], readers: int) -> list[Iterator[Item]]:
    """`itertools.tee` that frees each item once all have had it, and raises an error in every reader."""
    queues: list[deque[Item]] = [deque() for _ in range(readers)]
    failures: list[Exception] = []

    def each(own: deque[Item]) -> Iterator[Item]:
        while own or not failures:
            try:
                if not own:
                    item = next(items)
                    for queue in queues:
                        queue.append(item)
                    del item
            except Exception as error:
                failures.append(error)
            else:
                yield own.popleft()
        if not isinstance(failures[0], StopIteration):
            raise failures[0]

    return [items] if readers == 1 else list(map(each, queues))


class Worker:
    """A thread that does one job at a time, while the caller prepares the next."""

    def __init__(self, threaded: bool = True) -> None:
        threaded = threaded and threads() > 1
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="sketchcs-count") if threaded else None
        self._jobs: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()
        if failure is None:
            self.wait()

    def start(self, job: Callable[[], None], behind: int = 0) -> None:
        """The job may be queued behind so many others."""
        self.wait(behind)
        if self._pool:
            self._jobs.append(self._pool.submit(copy_context().run, job))
        else:
            job()

    def wait(self, left: int = 0) -> None:
        """Wait until only so many jobs are left. Raises what the others raised."""
        while len(self._jobs) > left:
            self._jobs.popleft().result()
