"""python -m benchmarks.screenshot: the README's picture, of a terminal that follows synthetic packets."""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from benchmarks import report
from sketchcs.adapters import synthetic

COLUMNS, LINES = 100, 12
_SECONDS, _PACKETS_A_SECOND = 28, 60_000
_PAPER, _INK, _COLOURS = "#14181d", "#d8dee9", {"green": "#7fd18b", "brown": "#e5c07b"}
_EIGHTHS_ACROSS, _EIGHTHS_UP = (
    "\u258f\u258e\u258d\u258c\u258b\u258a\u2589\u2588",
    "\u2581\u2582\u2583\u2584\u2585\u2586\u2587",
)


def _traffic(second: int) -> bytes:
    """Steady, but for one address that is flooded in the second half."""
    packets = round(_PACKETS_A_SECOND * (1 + 0.3 * np.sin(second / 3)))
    parts = list(synthetic.traffic(packets, 50_000, seed=second))
    parts[0].address[: 1200 * max(second - _SECONDS // 2, 0)] = 0x0A002A07
    return b"".join(synthetic.pcap(parts))


def _draw(screen: Any) -> Figure:
    picture = Figure(figsize=(COLUMNS / 12 + 0.2, LINES / 5.4 + 0.2), facecolor=_PAPER)
    axes = picture.add_axes((0.012, 0.03, 0.976, 0.94), xlim=(0, COLUMNS), ylim=(LINES, 0))
    axes.set_axis_off()
    for row in range(LINES):
        for column in range(COLUMNS):
            cell = screen.buffer[row][column]
            ink = _PAPER if cell.reverse else _COLOURS.get(cell.fg, _INK)
            across, up = (_EIGHTHS_ACROSS.find(cell.data) + 1) / 8, (_EIGHTHS_UP.find(cell.data) + 1) / 8
            if cell.reverse:
                axes.add_patch(Rectangle((column, row), 1, 1, color=_INK))
            if across or up:  # a terminal draws blocks to fill their cells, and a font does not
                axes.add_patch(
                    Rectangle(
                        (column, row + 0.9),
                        across or 1,
                        -0.8 * (up or 1),
                        color=ink,
                        linewidth=0,
                        antialiased=False,
                    )
                )
            else:
                weight = "bold" if cell.bold else "normal"
                axes.text(
                    column, row + 0.75, cell.data, color=ink, family="monospace", size=9.7, weight=weight
                )
    return picture


def main() -> None:
    sys.path.insert(0, str(report.DOCS.parent / "tests"))
    from support.terminal import in_terminal

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        path = Path("synthetic.pcap")
        path.write_bytes(_traffic(0))
        with in_terminal("top", path, "--follow", columns=COLUMNS, lines=LINES) as terminal:
            terminal.wait_for("exact")
            started = time.monotonic()
            for second in range(1, _SECONDS):
                with path.open("ab") as file:
                    file.write(_traffic(second))
                terminal.read()
                time.sleep(max(started + second - time.monotonic(), 0))
            _draw(terminal.screen).savefig(report.output_path("live.png", quick=False), dpi=130)


if __name__ == "__main__":
    main()
