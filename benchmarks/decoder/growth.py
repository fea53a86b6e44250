"""`top` with no size given, on files of many keys: time and peak memory beside DuckDB."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import report
from benchmarks.speed import queries
from benchmarks.speed.files import exact_rows, top_command
from benchmarks.speed.timing import SKETCHCS, Run, run
from benchmarks.speed.workload import TOP


def _cost(runs: list[Run]) -> tuple[float, float]:
    return median(one.seconds for one in runs), max(one.megabytes for one in runs)


def _row(path: Path, records: int, keys: int, skew: float, repeats: int) -> list[str]:
    run([*SKETCHCS, "sample", path, "--records", records, "--keys", keys, "--skew", skew])
    first = run(top_command(path))  # compiles, and reads the file into the page cache
    answer = json.loads(first.output)
    commands = list(filter(None, [top_command(path), queries.duckdb(path, "csv", ["ip.dst"], "frame.len")]))
    ours, *peer = zip(*([run(command) for command in commands] for _ in range(repeats)), strict=True)
    seconds, peak = _cost(list(ours))
    row = [f"{records:,}", f"{skew}", f"{answer['distinct']:,}", "yes" if answer["exact"] else "no"]
    row += [f"{seconds:.2f}", f"{peak:,.0f}"]
    if not peer:
        return [*row, "absent", "", "", ""]
    theirs = [int(line.split()[1]) for line in peer[0][0].output.splitlines()[:TOP]]
    if answer["exact"] and [count for _, count, _ in exact_rows(first.output)] != theirs:
        raise SystemExit("sketchcs and DuckDB disagree")
    their_seconds, their_peak = _cost(list(peer[0]))
    ratios = f"{their_seconds / seconds:.2f}", f"{peak / their_peak:.2f}"
    return [*row, f"{their_seconds:.2f}", f"{their_peak:,.0f}", *ratios]


def growth(quick: bool) -> Iterator[str]:
    scale = 100 if quick else 1
    cases = [(20_000_000, 8_000_000, 0.9, 5), (20_000_000, 16_000_000, 0.1, 1)]
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            _row(Path(folder, f"{skew}.csv"), records // scale, keys // scale, skew, repeats)
            for records, keys, skew, repeats in cases
        ]
    yield (
        "`sketchcs top` on CSV files from `sketchcs sample`, counting packets and bytes; whole processes, "
        f"taking turns with DuckDB ({report.versions('duckdb')}). The first row is a median of five runs, "
        "and the second one run."
    )
    header = ["Rows", "Skew", "Keys", "Exact", "Seconds", "Peak MB", "DuckDB: seconds", "DuckDB: peak MB"]
    yield report.table([*header, "Times faster", "Share of its memory"], rows, text_columns=0)
