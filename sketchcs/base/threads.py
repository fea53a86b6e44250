"""How many threads to work on: one for each core that the process may use, unless the caller wants fewer."""

import math
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, TypeVar, cast

from sketchcs.base.cgroups import cgroups
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.sizes import whole_number

VARIABLE = "SKETCHCS_THREADS"
_QUOTA_FILES = {"cgroup2": ("cpu.max",), "cgroup": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}
_limit: ContextVar[int | None] = ContextVar("threads", default=None)

Item = TypeVar("Item")
Function = TypeVar("Function", bound=Callable[..., Any])


def threads() -> int:
    cores = usable_cores()
    return min(_limit.get() or _limit_in_environment() or cores, cores)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, cores_in_quota() or cores)


@cache
def cores_in_quota() -> int | None:
    """The tightest quota of processor time, rounded up to whole cores."""
    quotas = []
    for folder, version in cgroups("cpu"):
        with suppress(OSError, ValueError):  # it has no such controller, or its quota is "max"
            words = " ".join((folder / name).read_text() for name in _QUOTA_FILES[version]).split()
            quota, period = map(int, words)
            quotas += [math.ceil(quota / period)] if quota > 0 < period else []
    return min(quotas, default=None)


@contextmanager
def at_most(limit: int | None) -> Iterator[None]:
    """Limit the threads of the work inside. None keeps the limit that there is."""
    _limit_in_environment()  # a bad value is refused now, and not blamed on an input
    token = _limit.set(_limit.get() if limit is None else whole_number(option("threads"), limit, 1))
    try:
        yield
    finally:
        _limit.reset(token)


def each_with_at_most(limit: int | None, items: Iterator[Item]) -> Generator[Item, None, None]:
    """The limit holds while an item is made, and not in the caller's loop."""
    try:
        while True:
            with at_most(limit):
                try:
                    item = next(items)
                except StopIteration:
                    return
            yield item
            del item
    finally:
        if isinstance(items, Generator):
            items.close()


def takes_threads(function: Function) -> Function:
    """Apply a public function's keyword `threads`."""

    @wraps(function)
    def limited(*arguments: Any, **keywords: Any) -> Any:
        with at_most(limit := keywords.get("threads")):
            result = function(*arguments, **keywords)
        return each_with_at_most(limit, result) if limit and isinstance(result, Generator) else result

    return cast(Function, limited)


def _limit_in_environment() -> int | None:
    if not (text := os.environ.get(VARIABLE)):
        return None
    if not text.isdecimal() or len(text) > 9 or not int(text):
        raise SketchError(f"{VARIABLE} is {text!r:.40}: set it to a number of threads, such as 4")
    return int(text)
