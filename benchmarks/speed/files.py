"""Whole processes on large files: from start to the printed top ten, with packets and bytes."""

from __future__ import annotations

import json
import re
import shlex
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

from benchmarks import report
from benchmarks.speed.timing import SKETCHCS, Run, absent, cores, entry, run
from benchmarks.speed.updates import OURS
from benchmarks.speed.workload import Sample, Workload, best, require

Parser = Callable[[str], list[list[Any]]]

DUCKDB = """
import sys, duckdb
query = '''SELECT "ip.dst", count(*) AS n, sum("frame.len") FROM read_csv(?)
           GROUP BY 1 ORDER BY n DESC, 1 LIMIT 10'''
database = duckdb.connect(config={"threads": 2})
database.execute("SET enable_progress_bar = false")
for row in database.execute(query, [sys.argv[1]]).fetchall():
    print(*row)
"""
POLARS = """
import sys, polars as pl
totals = pl.scan_csv(sys.argv[1]).group_by("ip.dst").agg(pl.len(), pl.col("frame.len").sum())
for row in totals.top_k(20, by="len").collect(engine="streaming").iter_rows():
    print(*row)
"""
AWK = '{ n[$1]++; b[$1] += $10 } END { for (k in n) printf "%s %d %.0f\\n", k, n[k], b[k] }'


def top_command(*paths: object) -> list[object]:
    return [*SKETCHCS, "top", *paths, "-o", "json"]


def exact_rows(output: str) -> list[list[Any]]:
    answer = json.loads(output)
    require(answer["exact"], f"sketchcs is not exact: {answer['reason']}")
    return [[row["key"], row["count"], row["bytes"]] for row in answer["top"]]


def _plain_rows(output: str) -> list[list[Any]]:
    return [[key, int(count), int(size)] for key, count, size in map(str.split, output.splitlines())]


def _tshark_rows(output: str) -> list[list[Any]]:
    """Each endpoint's received packets and bytes are the last two columns."""
    rows = (line.split() for line in output.splitlines() if line.startswith("10."))
    return [[row[0], int(row[-2]), int(row[-1])] for row in rows]


def _runs(name: str, command: Sequence[object], parse: Parser, sample: Sample, repeats: int) -> list[Run]:
    with sample.path.open("rb") as stream:  # into the page cache
        while stream.read(1 << 24):
            pass
    with cores(2):
        runs = [run(command) for _ in range(repeats)]
    for one in runs:
        require(best(parse(one.output)) == sample.top, f"{name}'s top ten of {sample.path.name} is wrong")
    return runs


def _note(runs: list[Run]) -> str:
    seconds, megabytes = statistics.median(one.seconds for one in runs), max(one.megabytes for one in runs)
    return f"top ten exact; {seconds:.2f} s, {megabytes:.0f} MB"


def _race(name: str, command: Sequence[object], sample: Sample, work: Workload) -> dict[str, Any]:
    ours = name.startswith("sketchcs")
    runs = _runs(name, command, exact_rows if ours else _plain_rows, sample, work.sizes.process_repeats)
    return entry(name, "ours" if ours else "peer", sample.records, [one.seconds for one in runs], _note(runs))


def _section(sample: Sample, work: Workload, noun: str, rivals: list[Any], versions: str) -> dict[str, Any]:
    run(top_command(sample.path))  # compiles, if need be
    megabytes = sample.path.stat().st_size / 1e6
    return {
        "work": f"{sample.records:,} {noun}, {sample.distinct:,} addresses, {megabytes:,.0f} MB, two cores",
        "versions": f"{report.versions(*OURS)}, {versions}",
        "entries": [_race("sketchcs `top`", top_command(sample.path), sample, work), *rivals],
    }


def _version(program: str, *flags: str) -> str:
    if not shutil.which(program):
        return f"{program} absent"
    said = subprocess.run([program, *flags], capture_output=True, text=True, stdin=subprocess.DEVNULL).stdout
    found = re.search(r"\d+\.\d+(\.\d+)?", said)
    return f"{program} {found[0] if found else 'of unknown version'}"


def pcap(work: Workload) -> dict[str, Any]:
    rival = _tshark(work) if shutil.which("tshark") else absent("tshark")
    return _section(
        work.sample("pcap", work.sizes.packets), work, "packets", [rival], _version("tshark", "-v")
    )


def _tshark(work: Workload) -> dict[str, Any]:
    """tshark reads a part, so its start-up time, which the whole file would dwarf, is taken off."""
    part, single = work.sample("pcap", work.sizes.tshark_packets), work.sample("pcap", 1)
    command, repeats = ["tshark", "-n", "-q", "-z", "endpoints,ip", "-r"], work.sizes.process_repeats
    start_up = min(one.seconds for one in _runs("tshark", [*command, single.path], _tshark_rows, single, 2))
    runs = _runs("tshark", [*command, part.path], _tshark_rows, part, repeats)
    seconds = [max(one.seconds - start_up, 1e-3) for one in runs]
    name = f"`tshark -n -q -z endpoints,ip` on {part.records:,} packets, start-up not counted"
    return entry(name, "peer", part.records, seconds, _note(runs))


def csv(work: Workload) -> dict[str, Any]:
    sample = work.sample("csv", work.sizes.packets)
    rivals = [
        _race(name, [sys.executable, "-c", script, sample.path], sample, work)
        if find_spec(module)
        else absent(name)
        for name, module, script in (
            ("DuckDB `read_csv`", "duckdb", DUCKDB),
            ("Polars `scan_csv`", "polars", POLARS),
        )
    ]
    return _section(sample, work, "rows", rivals, report.versions("duckdb", "polars"))


def log(work: Workload) -> dict[str, Any]:
    sample, rivals = work.sample("log", work.sizes.lines), []
    for awk in ("mawk", "gawk"):
        name = f"`{awk}` with `sort`"
        pipeline = f"export LC_ALL=C; {shlex.join([awk, AWK, str(sample.path)])} | sort -k2,2nr | head -n 20"
        rivals.append(
            _race(name, ["sh", "-c", pipeline], sample, work) if shutil.which(awk) else absent(name)
        )
    versions = f"{_version('mawk', '-W', 'version')}, {_version('gawk', '--version')}"
    return _section(sample, work, "lines", rivals, versions)
