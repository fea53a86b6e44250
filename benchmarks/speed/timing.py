"""Clocks: for a call, and for a whole process with its peak memory."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

SKETCHCS = (sys.executable, "-m", "sketchcs")
Job = tuple[Callable[[], Any], Callable[[Any], object]]  # what makes a subject, and what is timed on it
Timed = tuple[Any, list[float]]  # the last subject, and the seconds of each run

# A child's peak memory starts from its parent's, so a small process stands between it and this large one.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print("\\n", time.perf_counter() - started, peak, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str


def run(command: Sequence[object], **environment: str) -> Run:
    words = list(map(str, command))
    done = subprocess.run(
        [sys.executable, "-ISc", _LAUNCHER, *words],
        env={**os.environ, **environment},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stderr}")
    seconds, peak = done.stderr.split()[-2:]
    return Run(float(seconds), int(peak) / 1e6, done.stdout)


def timed(make: Callable[[], Any], work: Callable[[Any], object], repeats: int) -> Timed:
    """Seconds for `work(make())`, `make` untimed, after one run to compile and to warm the caches."""
    return timed_in_turn([(make, work)], repeats)[0]


def timed_in_turn(jobs: Sequence[Job], repeats: int) -> list[Timed]:
    """As `timed`. The jobs take turns, so that a machine whose speed drifts favours none."""
    subjects: list[Any] = [None] * len(jobs)
    seconds: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for place, (make, work) in enumerate(jobs):
            subjects[place] = make()
            started = time.perf_counter()
            work(subjects[place])
            seconds[place].append(time.perf_counter() - started)
    return [(subject, some[1:]) for subject, some in zip(subjects, seconds, strict=True)]


@contextmanager
def cores(count: int) -> Iterator[None]:
    """Confine this thread, and the threads and processes that it starts, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def entry(name: str, role: str, events: int, seconds: Sequence[float], note: str = "") -> dict[str, Any]:
    """One tool's runs, in millions of events a second. The role is ours, peer, bare or reference."""
    return {
        "name": name,
        "role": role,
        "rates": [float(f"{events / s / 1e6:.4g}") for s in seconds],
        "note": note,
    }


def absent(name: str) -> dict[str, Any]:
    return entry(name, "peer", 0, [], "absent")
