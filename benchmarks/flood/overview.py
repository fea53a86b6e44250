"""The time and memory of `report`, beside `top` by the same fields, each as a whole process."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import report
from benchmarks.flood.minute import FLOWS, background, flooded
from benchmarks.speed.timing import run
from sketchcs.adapters import synthetic

_TURNS = 5
_COMMAND = [sys.executable, "-m", "sketchcs"]
_LOG_KEY = "client,method,path,status,agent"


def _race(name: str, path: Path, key: str, turns: int) -> list[str]:
    top = [*_COMMAND, "top", path, "-k", key, "-o", "json"]
    whole = [*_COMMAND, "report", path, "--html", path.with_suffix(".html"), "-o", "json"]
    tops, reports = zip(
        *[(run(top), run(whole)) for _ in range(1 + turns)][1:], strict=True
    )  # the first warms up
    seconds = [median(each.seconds for each in runs) for runs in (tops, reports)]
    counted, lists = json.loads(tops[0].output), json.loads(reports[0].output)["lists"]
    return [
        name,
        f"{counted['records']:,}",
        f"{counted['distinct']:,}",
        *(f"{each:.2f}" for each in seconds),
        f"{seconds[1] / seconds[0]:.1f}",
        *(f"{max(each.megabytes for each in runs):,.0f}" for runs in (tops, reports)),
        f"{sum(each['exact'] for each in lists.values())} of {len(lists)}",
    ]


def overview(quick: bool) -> Iterator[str]:
    scale, turns = (50, 1) if quick else (1, _TURNS)
    yield (
        f"`report --html` beside `top -k flow`, or for the log `top -k {_LOG_KEY}`. "
        f"Times are medians of {turns}. The first two inputs are "
        "[the synthetic minute](../floods.md#measurements), and the others come from `sketchcs sample`."
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.pcap")
        for name, traffic in (("with floods", flooded(0, scale)), ("alone", background(FLOWS // scale, 0))):
            with open(path, "wb") as file:
                file.writelines(synthetic.pcap([traffic]))
            rows.append(_race(f"The minute {name}", path, "flow", turns))
        for name, records, key in (
            ("small.pcap", 50_000, "flow"),
            ("large.pcap", 5_000_000, "flow"),
            ("access.log", 2_000_000, _LOG_KEY),
        ):
            run([*_COMMAND, "sample", path := Path(folder, name), "--records", records // scale])
            rows.append(_race(name, path, key, turns))
    header = ["Input", "Records", "Keys", "`top`, s", "`report`, s", "Ratio", "`top`, MB", "`report`, MB"]
    yield report.table([*header, "Exact lists"], rows)
