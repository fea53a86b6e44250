"""What `sketchcs top` costs at the default size besides throughput: peak memory, and time to start."""

from __future__ import annotations

import json
import tempfile
from typing import Any

from benchmarks import report
from benchmarks.speed.files import exact_rows, top_command
from benchmarks.speed.timing import cores, run
from benchmarks.speed.updates import OURS, TOLERANCE
from benchmarks.speed.workload import Sample, Workload, require

KEYS_TO_SEE_TEN_TIMES_AS_MANY = 40  # most of a Zipf tail never appears
SMALL_RECORDS, SMALL_KEYS = 10_000, 2_000


def memory(work: Workload) -> dict[str, Any]:
    sizes, rows = work.sizes, []
    for kind, records in (("pcap", sizes.packets), ("csv", sizes.packets), ("log", sizes.lines)):
        sample = work.sample(kind, records)
        run(top_command(sample.path))  # compiling has its own peak, which `start` reports
        tenth = work.sample(kind, records // 10)
        rows += [_peak(kind, "a tenth of the input", tenth), _peak(kind, "as timed", sample)]
        if kind == "pcap":
            crowded = work.sample(kind, records, KEYS_TO_SEE_TEN_TIMES_AS_MANY * sizes.file_keys)
            run(top_command(work.sample(kind, SMALL_RECORDS, SMALL_KEYS).path, "--capacity", 100))
            rows.append(_peak(kind, "ten times the keys", crowded))
    return {"versions": report.versions(*OURS), "rows": rows}


def _peak(kind: str, case: str, sample: Sample) -> dict[str, Any]:
    with cores(2):
        done = run(top_command(sample.path))
    answer = json.loads(done.output)
    found = {row["key"]: row["count"] for row in answer["top"]}
    error = max(abs(found.get(key, 0) / count - 1) for key, count, _ in sample.top)
    require(
        error <= (0 if answer["exact"] else TOLERANCE), f"{kind}, {case}: the top ten is off by {error:.1%}"
    )
    return {
        "format": kind,
        "case": case,
        "records": sample.records,
        "keys": sample.distinct,
        "megabytes": round(done.megabytes, 1),
        "seconds": round(done.seconds, 2),
        "answer": "exact" if answer["exact"] else f"estimated, top ten within {error:.3%}",
    }


def start(work: Workload) -> dict[str, Any]:
    """The first commands of a new install, and the same commands again."""
    samples = {kind: work.sample(kind, SMALL_RECORDS, SMALL_KEYS) for kind in ("pcap", "csv", "log")}
    cases = [(kind, sample, ()) for kind, sample in samples.items()]
    cases.append(("pcap, past capacity", samples["pcap"], ("--capacity", 100)))
    rows = []
    with tempfile.TemporaryDirectory() as cache, cores(2):
        for name, sample, flags in cases:
            command = top_command(sample.path, *flags)
            runs = [run(command, NUMBA_CACHE_DIR=cache) for _ in range(work.sizes.repeats + 1)]
            require(
                bool(flags) or all(exact_rows(one.output) == sample.top for one in runs),
                f"the small {name} file is miscounted",
            )
            first, *warm = (round(one.seconds, 3) for one in runs)
            rows.append(
                {"format": name, "first": first, "warm": warm, "first_megabytes": round(runs[0].megabytes)}
            )
    work_done = f"{SMALL_RECORDS:,} records; the first runs share one cache, which starts empty"
    return {"work": work_done, "versions": report.versions(*OURS), "rows": rows}
