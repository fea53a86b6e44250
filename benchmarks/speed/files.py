"""Whole processes on large files: from start to the printed top ten, with packets and bytes."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks import report
from benchmarks.speed import queries
from benchmarks.speed.timing import SKETCHCS, Run, absent, cores, entry, run, timed
from benchmarks.speed.updates import OURS
from benchmarks.speed.workload import FLAT_SKEW, Sample, Workload, best, require

Parser = Callable[[str], list[list[Any]]]
Tool = tuple[str, Sequence[object], Parser]

_SMALL_LOG_LINES = 100
_ETHERNET = 14
_READ_BYTES = 1 << 18
AWK = '{ n[$1]++; b[$1] += $10 } END { for (k in n) printf "%s %d %.0f\\n", k, n[k], b[k] }'


def top_command(*paths: object) -> list[object]:
    return [*SKETCHCS, "top", *paths, "-o", "json"]


def exact_rows(output: str) -> list[list[Any]]:
    answer = json.loads(output)
    require(answer["exact"], f"sketchcs is not exact: {answer['reason']}")
    return [[row["key"], row["count"], row.get("bytes") or 0] for row in answer["top"]]


def _plain_rows(output: str) -> list[list[Any]]:
    rows = (line.rsplit(maxsplit=2) for line in output.splitlines())
    return [[key, int(count), int(size)] for key, count, size in rows]


def _tshark_rows(output: str) -> list[list[Any]]:
    """Each endpoint's received packets and bytes are the last two columns."""
    rows = (line.split() for line in output.splitlines() if line.startswith("10."))
    return [[row[0], int(row[-2]), int(row[-1])] for row in rows]


def _libtrace_rows(output: str) -> list[list[Any]]:
    """The last columns are an endpoint's received packets, IP bytes and payload."""
    rows = (line.split() for line in output.splitlines() if line.lstrip().startswith("10."))
    return [[row[0], int(row[-3]), int(row[-2]) + _ETHERNET * int(row[-3])] for row in rows]


def _read_whole(path: Path, share: int = 0, shares: int = 1) -> None:
    buffer = bytearray(_READ_BYTES)
    with path.open("rb", buffering=0) as stream:
        for at in range(share * _READ_BYTES, path.stat().st_size, shares * _READ_BYTES):
            os.preadv(stream.fileno(), [buffer], at)


def _limit(sample: Sample) -> dict[str, Any]:
    with cores(2), ThreadPoolExecutor(2) as pool:
        _, seconds = timed(list, lambda _: list(pool.map(_read_whole, [sample.path] * 2, (0, 1), (2, 2))), 3)
    return entry("two threads that only read the file", "limit", sample.records, seconds, "none")


def runs_in_turn(tools: Sequence[Tool], sample: Sample, repeats: int) -> list[list[Run]]:
    """The tools take turns, so that a machine whose speed drifts favours none."""
    with cores(2):
        turns = [[run(command) for _, command, _ in tools] for _ in range(repeats)]
    for turn in turns:
        for (name, _, parse), one in zip(tools, turn, strict=True):
            require(best(parse(one.output)) == sample.top, f"{name}'s top ten of {sample.path.name} is wrong")
    return [list(runs) for runs in zip(*turns, strict=True)]


def note_of(runs: list[Run]) -> str:
    seconds, megabytes = statistics.median(one.seconds for one in runs), max(one.megabytes for one in runs)
    return f"top ten exact; {seconds:.2f} s, {megabytes:.0f} MB"


def race(
    sample: Sample,
    work: Workload,
    noun: str,
    rivals: dict[str, Sequence[object] | None],
    versions: str,
    arguments: Sequence[object] = (),
    parse: Parser = _plain_rows,
) -> dict[str, Any]:
    """`rivals` has the command of each, or None if it is absent."""
    ours = top_command(*(arguments or [sample.path]))
    run(ours)  # compiles, if need be, and fills the page cache
    tools = [("sketchcs `top`", ours, exact_rows)]
    tools += [(name, command, parse) for name, command in rivals.items() if command]
    entries = [
        entry(
            name,
            "ours" if command is ours else "peer",
            sample.records,
            [r.seconds for r in runs],
            note_of(runs),
        )
        for (name, command, _), runs in zip(
            tools, runs_in_turn(tools, sample, work.sizes.process_repeats), strict=True
        )
    ]
    megabytes = sample.path.stat().st_size / 1e6
    return {
        "work": f"{sample.records:,} {noun}, {sample.distinct:,} keys, {megabytes:,.0f} MB, two cores",
        "versions": f"{report.versions(*OURS)}, {versions}".removesuffix(", "),
        "entries": [*entries, *(absent(name) for name in rivals if not rivals[name]), _limit(sample)],
    }


def _version(program: str, *flags: str) -> str:
    if not shutil.which(program):
        return f"{program} absent"
    said = subprocess.run([program, *flags], capture_output=True, text=True, stdin=subprocess.DEVNULL).stdout
    found = re.search(r"\d+\.\d+(\.\d+)?", said)
    return f"{program} {found[0] if found else 'of unknown version'}"


def pcap(work: Workload) -> dict[str, Any]:
    """tshark reads a part, so its start-up time, which the whole file would dwarf, is taken off."""
    sample = work.sample("pcap", work.sizes.packets)
    command = ["tracetopends", "-n", 100, "-A", "v4", "-p", "-d", f"pcapfile:{sample.path}"]
    rivals = {"tracetopends, from libtrace": command if shutil.which("tracetopends") else None}
    whole = race(sample, work, "packets", rivals, _version("tshark", "-v"), parse=_libtrace_rows)
    if not shutil.which("tshark"):
        whole["entries"].insert(2, absent("tshark"))
        return whole
    part, empty = work.sample("pcap", work.sizes.tshark_packets), work.sample("pcap", 1)

    def tshark_on(some: Sample) -> list[Run]:
        command = ["tshark", "-n", "-q", "-z", "endpoints,ip", "-r", some.path]
        return runs_in_turn([("tshark", command, _tshark_rows)], some, work.sizes.process_repeats)[0]

    runs, start_up = tshark_on(part), min(one.seconds for one in tshark_on(empty))
    name = f"`tshark -n -q -z endpoints,ip` on {part.records:,} packets, start-up not counted"
    seconds = [max(one.seconds - start_up, 1e-3) for one in runs]
    whole["entries"].insert(2, entry(name, "peer", part.records, seconds, note_of(runs)))
    return whole


def table(kind: str, many_keys: bool, work: Workload) -> dict[str, Any]:
    sizes = work.sizes
    sample = work.sample(kind, sizes.packets, *((sizes.many_keys, FLAT_SKEW) if many_keys else ()))
    syntax, key, size = ("ndjson", "dst_ip", "bytes") if kind == "jsonl" else ("csv", "ip.dst", "frame.len")
    rivals = {
        f"DuckDB `read_{syntax}`": queries.duckdb(sample.path, syntax, [key], size),
        f"Polars `scan_{syntax}`": queries.polars(sample.path, syntax, [key], size),
    }
    return race(sample, work, "rows", rivals, report.versions("duckdb", "polars"))


def log(work: Workload) -> dict[str, Any]:
    sample, rivals = work.sample("log", work.sizes.lines), {}
    for awk in ("mawk", "gawk"):
        pipeline = f"export LC_ALL=C; {shlex.join([awk, AWK, str(sample.path)])} | sort -k2,2nr | head -n 20"
        rivals[f"`{awk}` with `sort`"] = ["sh", "-c", pipeline] if shutil.which(awk) else None
    versions = f"{_version('mawk', '-W', 'version')}, {_version('gawk', '--version')}"
    return race(sample, work, "lines", rivals, versions)


def small_logs(work: Workload) -> dict[str, Any]:
    files = work.sizes.small_files
    sample = work.sample("log", files * _SMALL_LOG_LINES)
    lines = sample.path.read_bytes().splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(files):
            some = lines[number * _SMALL_LOG_LINES : (number + 1) * _SMALL_LOG_LINES]
            Path(folder, f"access-{number:05}.log").write_bytes(b"".join(some))
        rivals = {"sketchcs on the same lines in one file": top_command(sample.path)}
        return race(sample, work, f"lines in {files:,} files", rivals, "", [folder], exact_rows)
