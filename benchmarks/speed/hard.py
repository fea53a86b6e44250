"""Whole processes on inputs with millions of keys, beside the fastest tool for each job."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks import report
from benchmarks.speed import hard_inputs, queries
from benchmarks.speed.files import exact_rows, note_of, race, top_command
from benchmarks.speed.timing import cores, entry, run
from benchmarks.speed.updates import OURS
from benchmarks.speed.workload import Sample, Workload, best, require

# For each key: its columns, and how sketchcs shows them.
_COLUMNS = {
    "srcip": (["src_ip"], "{}"),
    "pairs": (["src_ip", "dst_ip"], "{} > {}"),
    "flow": (["proto", "src_ip", "src_port", "dst_ip", "dst_port"], "{} {}:{} > {}:{}"),
}
_PATH, _BYTES = "(splitByChar(' ', line, 10) AS words)[7]", "toUInt64(words[10])"
# For each question: the flags, and ClickHouse's key, bytes and condition.
_QUESTIONS = {
    "path": (["--key", "path"], _PATH, _BYTES, "1"),
    "regex": (["--regex", r"GET (\S+)"], r"extract(line, 'GET (\\S+)')", "0", "1"),
    "where": (["--key", "path", "--where", "path~^/item/1"], _PATH, _BYTES, "match(key, '^/item/1')"),
    "choice": (["--regex", r"(?:GET|POST) (\S+)"], r"extract(line, '(?:GET|POST) (\\S+)')", "0", "1"),
}
_LOG_FIELDS = (
    "client String, ident String, user String, time String, zone String, request String, status UInt16, "
    "size UInt64, referer String, agent String"
)
_SPACED = ", format_custom_field_delimiter = ' ', format_custom_escaping_rule = 'CSV'"
_FEW_RECORDS = 3  # in each window


def _race_of(path: Path, flags: Sequence[str], work: Workload, noun: str, rivals: Any, package: str) -> Any:
    """The generator keeps no tally of these keys, so the tools must agree with each other."""
    output = run(top_command(path, *flags)).output
    answer = json.loads(output)
    sample = Sample(path, answer["records"], answer["distinct"], best(exact_rows(output)))
    return race(sample, work, noun, rivals, report.versions(package), [path, *flags])


def flood_table(key: str, work: Workload) -> dict[str, Any]:
    path, (columns, shown) = hard_inputs.flood(work, "csv"), _COLUMNS[key]
    rivals = {"Polars `scan_csv`": queries.polars(path, "csv", columns, "bytes", shown)}
    return _race_of(path, ["--key", key], work, "rows", rivals, "polars")


def paths(question: str, work: Workload) -> dict[str, Any]:
    path, (flags, *query) = hard_inputs.many_paths(work), _QUESTIONS[question]
    rivals = {"ClickHouse `chdb`": queries.clickhouse(f"file('{path}', 'LineAsString')", *query)}
    if question == "path":
        table, key = f"file('{path}', 'CustomSeparated', '{_LOG_FIELDS}')", "splitByChar(' ', request)[2]"
        parsing = queries.clickhouse(table, key, "size", "1", _SPACED)
        rivals["ClickHouse `chdb`, parsing every field"] = parsing
    return _race_of(path, flags, work, "lines", rivals, "chdb")


def _against_itself(commands: dict[str, list[object]], records: int, work: Workload) -> dict[str, Any]:
    """The first command is the yardstick of the others."""
    with cores(2):
        turns = [list(map(run, commands.values())) for _ in range(work.sizes.process_repeats + 1)][1:]
    entries = []
    for name, runs in zip(commands, zip(*turns, strict=True), strict=True):
        answers = map(json.loads, runs[0].output.splitlines())
        require(all(answer["exact"] for answer in answers), f"{name} is not exact")
        entries.append(entry(name, "ours", records, [one.seconds for one in runs], note_of(list(runs))))
    return {"work": f"{records:,} packets, two cores", "versions": report.versions(*OURS), "entries": entries}


def flood_keys(work: Workload) -> dict[str, Any]:
    path = hard_inputs.flood(work, "pcap")
    commands = {f"`--key {key}`": top_command(path, "--key", key) for key in ("dstip", "srcip", "flow", "ip")}
    return _against_itself(commands, json.loads(run(top_command(path)).output)["records"], work)


def small_windows(work: Workload) -> dict[str, Any]:
    sample = work.sample("pcap", _FEW_RECORDS * work.sizes.windows)
    command = top_command(sample.path, "--every", f"{300 / work.sizes.windows}s")
    commands = {"`--capacity 100`": [*command, "--capacity", 100], "`--every`, at the default size": command}
    return _against_itself(commands, sample.records, work)
