"""Overlap reading and parsing with the consumer. Kernels release the GIL, so threads are enough."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

THREADS = 2
LOOK_AHEAD = 3


def ordered_map(function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """`map` on two threads, with at most LOOK_AHEAD items in flight. `items` runs on the caller's thread."""
    pending: deque[Future[Outcome]] = deque()
    remaining = iter(items)
    failure = None
    pool = ThreadPoolExecutor(THREADS, thread_name_prefix="sketchcs-parse")
    try:
        while True:
            try:
                pending.append(pool.submit(copy_context().run, function, next(remaining)))
            except StopIteration:
                break
            except Exception as error:  # what was read before the fault still counts
                failure = error
                break
            while pending and (len(pending) >= LOOK_AHEAD or pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
        if failure:
            raise failure
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Yield `items`, which a second thread produces up to LOOK_AHEAD steps early."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="sketchcs-read")
    context = copy_context()
    pending = deque(pool.submit(context.run, items.__next__) for _ in range(LOOK_AHEAD))
    try:
        while not isinstance(pending[0].exception(), StopIteration):
            item = pending.popleft().result()
            pending.append(pool.submit(context.run, items.__next__))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)
