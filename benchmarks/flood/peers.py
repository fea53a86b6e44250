"""Distinct peers, beside DuckDB's exact count and a HyperLogLog for each key, each as a whole process."""

import json
import sys
import tempfile
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import report
from benchmarks.flood.minute import flooded, flow_keys
from benchmarks.speed.timing import run
from sketchcs import KeyedSketch, top
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic_floods import SCANNERS, VICTIM

_TURNS, _SEEDS = 3, 30
_DUCKDB = """
import json, sys, duckdb
key, field = sys.argv[2:]
query = f"SELECT {key}, count(DISTINCT {field}) FROM read_csv(?) GROUP BY 1 ORDER BY 2 DESC LIMIT 10"
print(json.dumps(dict(duckdb.execute(query, [sys.argv[1]]).fetchall())))
"""
# It has no batch call, so Arrow reads the file and a loop feeds it. A sketch with few items is a short list.
_HLL = """
import json, sys
from datasketches import hll_sketch
from pyarrow import csv
sketches = {}
for batch in csv.open_csv(sys.argv[1], convert_options=csv.ConvertOptions(include_columns=sys.argv[2:])):
    for key, value in zip(*(column.to_pylist() for column in batch.columns)):
        (sketches.get(key) or sketches.setdefault(key, hll_sketch(12))).update(value)
estimates = sorted(((sketch.get_estimate(), key) for key, sketch in sketches.items()), reverse=True)
print(json.dumps({key: estimate for estimate, key in estimates[:10]}))
"""


def _truths(traffic: synthetic.Traffic) -> dict[tuple[str, str], dict[str, int]]:
    """For each question, the peers of the keys that it is meant to find."""
    victim = {str(IPv4Address(VICTIM)): len(np.unique(traffic.source[traffic.address == VICTIM]))}
    scanners = {
        str(IPv4Address(s)): len(np.unique(traffic.address[traffic.source == s])) for s in SCANNERS.tolist()
    }
    return {("dstip", "srcip"): victim, ("srcip", "dstip"): scanners}


def _race(path: Path, key: str, field: str, truth: dict[str, int]) -> Iterator[list[str]]:
    ours = ["-m", "sketchcs", "top", path, "-k", key, "--distinct", field, "-o", "json"]
    columns = [name.replace("ip", "_ip") for name in (key, field)]
    tools = {
        "sketchcs, 17 MiB": [*ours, "--memory", "17MiB"],
        "sketchcs, no size given": ours,
        "DuckDB": ["-c", _DUCKDB, path, *columns],
        "DataSketches HLL, 2^12 registers": ["-c", _HLL, path, *columns],
    }
    for name, arguments in tools.items():
        runs = [run([sys.executable, *arguments]) for _ in range(_TURNS)]
        found = json.loads(runs[0].output)
        found = {row["key"]: row["distinct"] for row in found["top"]} if "top" in found else found
        errors = ", ".join(f"{abs(found.get(each, 0) / peers - 1):.1%}" for each, peers in truth.items())
        seconds, peak = median(each.seconds for each in runs), max(each.megabytes for each in runs)
        yield [f"`-k {key} --distinct {field}`", name, errors, f"{seconds:.2f}", f"{peak:,.0f}"]


def _over_seeds(traffic: synthetic.Traffic, memory: int, seeds: int) -> Iterator[list[str]]:
    pairs, truths = flow_keys(traffic, ("source", "address")), _truths(traffic)
    found: dict[tuple[str, int], list[tuple[float, bool]]] = {}
    for seed in range(seeds):
        sketch = KeyedSketch("flow", memory=memory, seed=seed, with_bytes=True, label="srcip,dstip")
        for start in range(0, len(pairs), 2**20):
            sketch.update(pairs[start : start + 2**20], bytes=1)
        for (key, field), truth in truths.items():
            rows = {row.key: row.measure("distinct") for row in top(sketch, key=key, distinct=field).rows}
            for each, peers in truth.items():
                middle, low, high = rows.get(each, (0, 0, 0))
                found.setdefault((key, peers), []).append((abs(middle / peers - 1), low <= peers <= high))
    for (key, peers), trials in found.items():
        errors, covered = zip(*trials, strict=True)
        name = "The victim" if key == "dstip" else "A scanner"
        yield [
            name,
            f"{peers:,}",
            f"{np.mean(errors):.2%}",
            f"{max(errors):.2%}",
            f"{sum(covered)} of {seeds}",
        ]


def peers(quick: bool) -> Iterator[str]:
    scale, seeds = (20, 2) if quick else (1, _SEEDS)
    traffic = flooded(0, scale)
    yield f"[The synthetic minute](../floods.md#measurements), of {len(traffic.port):,} packets."
    yield "## Error from 17 MiB"
    yield f"One sketch of pairs answers both questions. It is made with {seeds} seeds."
    rows = _over_seeds(traffic, 17 * 2**20 // scale, seeds)
    yield report.table(["Key", "Its peers", "Mean error", "Worst", "Intervals that cover"], rows)
    yield "## Beside other tools"
    yield (
        f"Each reads the packets from one CSV file. Errors are of the victim, or of the three scanners. "
        f"Times are medians of {_TURNS}. Versions: {report.versions('duckdb', 'datasketches', 'pyarrow')}."
    )
    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder, "minute.csv"), "wb") as file:
            file.writelines(synthetic.flow_csv([traffic]))
        races = [row for question, truth in _truths(traffic).items() for row in _race(path, *question, truth)]
    yield report.table(["Question", "Tool", "Error", "Seconds", "Peak MB"], races, text_columns=2)
