"""Run the sections, keep each one's numbers, and write the page from all the numbers at hand."""

from __future__ import annotations

import argparse
import compileall
import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import sketchcs
from benchmarks import report
from benchmarks.speed import files, footprint, hard, page, scaling, sweeps, updates
from benchmarks.speed.workload import FULL, QUICK, Workload
from sketchcs import adapters

SECTIONS = {
    "striped": updates.striped,
    "keyed": partial(updates.keyed, 1),
    "overloaded": partial(updates.keyed, 10),
    "scalar": updates.scalar,
    "keyed-scalar": updates.keyed_scalar,
    "sweeps": sweeps.measure,
    "pcap": files.pcap,
    "csv": partial(files.table, "csv", False),
    "gzip": partial(files.table, "csv.gz", False),
    "jsonl": partial(files.table, "jsonl", False),
    "jsonl-many": partial(files.table, "jsonl", True),
    "log": files.log,
    "small": files.small_logs,
    **{key: partial(hard.flood_table, key) for key in ("srcip", "pairs", "flow")},
    **{question: partial(hard.paths, question) for question in ("path", "regex", "choice", "where")},
    "keys": hard.flood_keys,
    "windows": hard.small_windows,
    "cores": scaling.measure,
    "memory": footprint.memory,
    "start": footprint.start,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", action="append", choices=SECTIONS, help="run this section; may be repeated")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(tempfile.gettempdir()) / "sketchcs-speed",
        help="where the generated files are kept and reused, about 12 GB (default: %(default)s)",
    )
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes, to check that it runs; leaves docs/ alone"
    )
    arguments = parser.parse_args()
    for package in (sketchcs, adapters):  # as pip does, so that no timed run compiles the Python sources
        compileall.compile_dir(package.__path__[0], quiet=2)
    workload = Workload(QUICK if arguments.quick else FULL, arguments.data)
    stored = {name: report.output_path(f"speed-{name}.json", arguments.quick) for name in SECTIONS}
    for name in arguments.only or SECTIONS:
        started = time.monotonic()
        numbers = {"hardware": report.hardware(), **SECTIONS[name](workload)}
        stored[name].write_text(json.dumps(numbers) + "\n")
        print(f"{name}: {time.monotonic() - started:.0f} s", file=sys.stderr)
    results = {name: json.loads(path.read_text()) for name, path in stored.items() if path.exists()}
    page.write(results, arguments.quick)


if __name__ == "__main__":
    main()
