"""One core against two, each stage's serial share, and what that projects for 16 cores."""

from __future__ import annotations

import json
import sys
from statistics import median
from typing import Any

from benchmarks import report
from benchmarks.speed import hard_inputs
from benchmarks.speed.timing import cores, run
from benchmarks.speed.updates import OURS
from benchmarks.speed.workload import Workload

PROJECTED_CORES = 16


def measure(work: Workload) -> dict[str, Any]:
    log, capture, table = (
        hard_inputs.many_paths(work),
        *(hard_inputs.flood(work, kind) for kind in ("pcap", "csv")),
    )
    jobs = {
        "Log by `client`": [log],
        "Log by `path`": [log, "--key", "path"],
        "CSV by `dstip`": [table],
        "CSV by `flow`": [table, "--key", "flow"],
        "Capture by `dstip`": [capture],
        "Capture by `flow`": [capture, "--key", "flow"],
    }
    rows = [
        {"name": name, **_of_job(arguments, work.sizes.process_repeats)} for name, arguments in jobs.items()
    ]
    return {
        "work": "Seconds, on the inputs with millions of keys",
        "versions": report.versions(*OURS),
        "rows": rows,
    }


def _of_job(arguments: list[object], repeats: int) -> dict[str, float]:
    turns = [_figures(*(_stages(count, arguments) for count in (1, 2))) for _ in range(repeats)]
    return {name: median(turn[name] for turn in turns) for name in turns[0]}


def _stages(count: int, arguments: list[object]) -> dict[str, Any]:
    with cores(count):
        done = run([sys.executable, "-m", "benchmarks.speed.stages", count, *arguments])
    return json.loads(done.output) | {"whole": done.seconds}


def _figures(one: dict[str, Any], two: dict[str, Any]) -> dict[str, float]:
    """Counting cannot beat its busiest thread, and a decode has work for only two."""
    count, decode = two["count"], two["decode"]
    start = two["whole"] - count["wall"] - decode["wall"]
    return {
        "one": one["whole"],
        "two": two["whole"],
        "start": start,
        "count": count["wall"],
        "count_serial": count["busiest"] / count["work"],
        "decode": decode["wall"],
        "decode_serial": decode["busiest"] / decode["work"],
        "projected": start + max(count["busiest"], count["work"] / PROJECTED_CORES) + decode["wall"],
    }
