"""What decoding costs in time and memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import report
from benchmarks.decoder.counts import DISTRIBUTIONS
from benchmarks.process import run_script
from sketchcs import KeyedSketch, counters_for

_SCRIPT = Path(__file__).with_name("one_decode.py")


class Case(NamedTuple):
    title: str
    counts: str
    k: int
    n: int
    m: int


def _cases(k: int, largest: int) -> list[Case]:
    return [
        Case("keys known, EM-BP", "real flows", k, k, 6 * k // 10),
        Case("keys known, EM-BP", "real flows", 10 * k, 10 * k, 6 * k),
        Case("keys known, EM-BP", "real flows", 100 * k, 100 * k, 60 * k),
        Case("keys known, peeled", "words_id", k, k, counters_for(k)),
        Case("keys known, peeled", "words_id", 10 * k, 10 * k, counters_for(10 * k)),
        Case("n = 10 k", "words_id", k, 10 * k, counters_for(k, 10 * k)),
        Case("n = 10 k", "words_id", 10 * k, 100 * k, counters_for(10 * k, 100 * k)),
        Case("n = 10 k", "byte-like", k, 10 * k, counters_for(k, 10 * k)),
        Case("overloaded", "words_id", 4 * k, 10 * k, counters_for(k, 10 * k)),
        Case("searched", "words_id", k // 2, largest, counters_for(k // 2, largest)),
    ]


def _row(case: Case, folder: str) -> list[str]:
    rng, path = np.random.default_rng(0), Path(folder, "keys.npz")
    indices = rng.choice(case.n, case.k, replace=False)
    np.savez(path, indices=indices, counts=DISTRIBUTIONS[case.counts](case.k, rng))
    arguments = _SCRIPT, path, case.n, case.m
    # Tracing allocations costs these decodes no measurable time, so that run counts as a second timing.
    runs = [run_script(*arguments, wanted) for wanted in ("time", "memory")]
    ours, allocated = min(runs, key=lambda run: run["seconds"]), runs[1]["allocated"]
    row = [case.title, case.counts, *(f"{size:,}" for size in case[2:5]), "yes" if ours["exact"] else "no"]
    return [*row, f"{ours['seconds']:.2f}", f"{ours['peak'] / 1e6:,.0f}", f"{allocated / case.k:,.0f}"]


def _wrong_candidates(folder: str, network: str) -> float:
    sketch, path = KeyedSketch("ip", 262_144, with_bytes=True), Path(folder, "one.skcs")
    sketch.update("192.0.2.1", 5, 300)
    sketch.save(path, names=False)
    for candidates in ("10.0.0.0/12", network):  # the first compiles
        started = time.perf_counter()
        command = [sys.executable, "-m", "sketchcs", "query", path, "10.0.0.1", "--candidates", candidates]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def speed(quick: bool) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        rows = [_row(case, folder) for case in (_cases(1000, 2**18) if quick else _cases(100_000, 2**24))]
        network = "10.0.0.0/12" if quick else "10.0.0.0/8"
        seconds = _wrong_candidates(folder, network)
    yield (
        "`StripedSketch.decode()` of k counts among n indices from m counters, in a fresh process with its "
        "kernels loaded; the quicker of two runs. Peak is the size of the whole process. Bytes a key are "
        "the most that the decode had allocated, result included."
    )
    header = ["Case", "Counts", "k", "n", "m", "Exact", "Seconds", "Peak MB", "Bytes a key"]
    yield report.table(header, rows, text_columns=2)
    yield (
        f"`sketchcs query --candidates {network}`, on a sketch of the default size whose one key lies "
        f"elsewhere and has no name, answers in {seconds:.1f} s."
    )
