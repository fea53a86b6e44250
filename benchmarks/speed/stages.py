"""One run of `top` in this process. It prints the seconds of each stage and of its threads.

python -m benchmarks.speed.stages THREADS TOP_ARGUMENTS...
"""

from __future__ import annotations

import contextlib
import json
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sketchcs.cli import main
from sketchcs.counting import api

stages: dict[str, dict[str, float]] = {}
busy: Counter[Any] = Counter()  # processor seconds, by pool


def _metered(submit: Any) -> Any:
    def metered(pool: Any, job: Any, *arguments: Any) -> Any:
        def timed() -> Any:
            started = time.thread_time()
            try:
                return job(*arguments)
            finally:
                busy[pool] += time.thread_time() - started

        return submit(pool, timed)

    return metered


def _staged(name: str, function: Any) -> Any:
    def staged(*arguments: Any, **keywords: Any) -> Any:
        busy.clear()
        wall, own = time.perf_counter(), time.thread_time()
        result = function(*arguments, **keywords)
        wall, own = time.perf_counter() - wall, time.thread_time() - own
        alone = [seconds for pool, seconds in busy.items() if pool._max_workers == 1]  # noqa: SLF001
        stages[name] = {"wall": wall, "work": own + busy.total(), "busiest": max([own, *alone])}
        if len(stages) == 2:
            print(json.dumps(stages), file=sys.__stdout__, flush=True)
        return result

    return staged


if __name__ == "__main__":
    ThreadPoolExecutor.submit = _metered(ThreadPoolExecutor.submit)
    api.count_windows, api.ranked = _staged("count", api.count_windows), _staged("decode", api.ranked)
    with contextlib.redirect_stdout(sys.stderr):
        main(["top", "--threads", *sys.argv[1:]])
