"""What every benchmark shares: where results go, the hardware line, tables and the look of plots."""

from __future__ import annotations

import argparse
import os
import platform
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parent.parent / "docs"
OURS = "#0072b2"
PEER = "#9a9a9a"
PALETTE = (
    OURS,
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#000000",
)  # safe for colour blindness


def output_path(name: str, quick: bool) -> Path:
    """Where a result goes: docs/img/ for a picture, else docs/results/. A quick run never touches docs/."""
    root = Path(tempfile.gettempdir()) / "sketchcs-quick" if quick else DOCS
    folder = root / ("img" if name.endswith((".png", ".svg")) else "results")
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def hardware() -> str:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
        f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    )


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or "unknown processor"


def versions(*packages: str) -> str:
    """`numpy 2.4.6, duckdb absent`"""
    return ", ".join(f"{package} {_version(package)}" for package in packages)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """A Markdown table. The first `text_columns` are aligned left, the others right."""
    rule = ["---" if column < text_columns else "--:" for column in range(len(header))]
    lines = [[str(cell).replace("|", "\\|") for cell in row] for row in (header, rule, *rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_page(name: str, title: str, command: str, blocks: Iterable[str], quick: bool) -> Path:
    """Write and print a results page that says which command made it, and on what."""
    text = "\n\n".join([f"# {title}", f"Written by `{command}` on {hardware()}.", *blocks]) + "\n"
    path = output_path(name, quick)
    path.write_text(text, encoding="utf-8")
    print(f"{text}\nwrote {path}")
    return path


def figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (8, 4.5)) -> tuple[Any, Any]:
    """A figure and its axes, as from `pyplot.subplots`, in the style of the docs."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(
        {
            "axes.axisbelow": True,
            "axes.grid": True,
            "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 11,
            "grid.color": "#e6e6e6",
            "legend.frameon": False,
        }
    )
    picture = Figure(figsize=size, layout="constrained")
    return picture, picture.subplots(rows, columns)


def save_figure(picture: Any, name: str, quick: bool) -> str:
    """Save a figure, and return its address as seen from a results page."""
    picture.savefig(output_path(name, quick), dpi=110)
    return f"../img/{name}"


def run_sections(name: str, sections: Mapping[str, tuple[str, Callable[[bool], Iterable[str]]]]) -> None:
    """The command of a benchmark whose sections each have a title, and give the blocks of a page."""
    from benchmarks.decoder.counts import DATA

    parser = argparse.ArgumentParser(
        description=f"Run the {name} benchmark, and write its results into docs/."
    )
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--quick", action="store_true", help="small sizes; leaves docs/ alone")
    options = parser.parse_args()
    if not DATA.is_dir():
        parser.exit(1, f"the public count files are not in {DATA}: set SKETCHCS_COUNTS to their folder\n")
    for section in options.only:
        title, measure = sections[section]
        started = time.perf_counter()
        command = f"python -m benchmarks.{name} --only {section}"
        write_page(f"{name}-{section}.md", title, command, measure(options.quick), options.quick)
        print(f"{section}: {time.perf_counter() - started:.0f} s", flush=True)
