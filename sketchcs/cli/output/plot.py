"""--plot: a bar chart of one answer, or a time series of many."""

import io
import math
import warnings
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

from sketchcs.base.errors import SketchError, writing
from sketchcs.base.spans import Slot
from sketchcs.cli.output.footer import totals_text
from sketchcs.cli.output.safe_text import printable, shorten
from sketchcs.cli.output.terminal import warn
from sketchcs.counting.answer import Answer
from sketchcs.counting.outlets import Outlet
from sketchcs.storage.atomic import write_atomically

SUFFIXES = (".png", ".svg", ".pdf")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # safe for colour blindness
MOST_BARS = 40
LABEL_WIDTH = 56
MOST_WINDOWS, MOST_MARKED_WINDOWS = 3000, 60
KEYS_PER_WINDOW = 100


class Plot(Outlet):
    """It draws the last answer as bars, or with `seconds` the windows as a series."""

    def __init__(self, path: str, seconds: float | None, rows: int | None) -> None:
        """It fails before the counting, not after it."""
        if Path(path).suffix.lower() not in SUFFIXES:
            raise click.UsageError(f"--plot needs a name that ends in {', '.join(SUFFIXES)}")
        if find_spec("matplotlib") is None:
            raise SketchError("--plot needs matplotlib: pip install 'sketchcs[plot]'")
        # A key's line should go on where it drops out of the printed list.
        self._path, self._seconds, self.rows = path, seconds, KEYS_PER_WINDOW if seconds else rows
        self._answers: deque[Answer] = deque(maxlen=MOST_WINDOWS if seconds else 1)

    def show(self, answer: Answer) -> None:
        self._answers.append(answer.first(self.rows))

    def finish(self) -> None:
        if len(self._answers) == MOST_WINDOWS:
            warn(f"the plot shows the last {MOST_WINDOWS:,} windows; a longer --every would show more")
        if self._seconds:
            draw_series(self._answers, self._seconds, self._path)
        else:
            draw_bars(self._answers[0], self._path)


@contextmanager
def _axes(path: str, size: tuple[float, float]) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    style: Any = {
        "text.parse_math": False,  # a key with dollar signs is not a formula
        "text.usetex": False,
        "svg.fonttype": "none",
        "axes.axisbelow": True,
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
        "grid.color": "#e6e6e6",
    }
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = Figure(figsize=size, layout="constrained")
        yield figure.subplots()
        picture = io.BytesIO()
        figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=120)
        with writing(path):
            write_atomically(path, picture.getvalue(), overwrite=True)
    is_svg = Path(path).suffix.lower() == ".svg"  # its viewer chooses the fonts
    if not is_svg and any(str(warning.message).startswith("Glyph") for warning in caught):
        warn(f"the font lacks some characters of the keys, which are boxes in {path}: a .svg plot shows them")


def _label(key: str) -> str:
    return shorten(printable(key), LABEL_WIDTH)


def _unit(answer: Answer) -> str:
    if answer.peers:
        return _label(f"distinct {answer.peers}")
    return "bytes" if answer.by == "bytes" else printable(answer.facts.unit)


def _short_numbers(axis: Any, whole: bool = True) -> None:
    from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

    axis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))
    short = EngFormatter(sep="")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if abs(value) < 1 else short(value)))


def draw_bars(answer: Answer, path: str) -> None:
    lines, signed = answer.rows[:MOST_BARS], answer.facts.is_difference
    measures = [line.measure(answer.ranked_by) for line in lines]
    with _axes(path, (9, 1.5 + 0.28 * max(len(lines), 3))) as axes:
        for row, (value, low, high) in enumerate(measures):
            axes.barh(row, float(value), color=COLOURS[value < 0], alpha=1 if answer.exact else 0.55)
            if not answer.exact:
                axes.plot([float(low), float(high)], [row, row], color="black", marker="|", linewidth=1)
            axes.annotate(
                f"{'' if answer.exact else '~'}{value:{'+,' if signed else ','}}",
                (float(low if value < 0 else high), row),
                xytext=(-4 if value < 0 else 4, 0),
                textcoords="offset points",
                ha="right" if value < 0 else "left",
                va="center",
                fontsize=9,
            )
        least = min([0, *(low for _, low, _ in measures)])
        most = max([0, *(high for _, _, high in measures)])
        room = 0.14 * max(most - least, 1)
        axes.set_xlim(least - room if least < 0 else 0, most + room)
        axes.set_ylim(max(len(lines), 1) - 0.4, -0.6)
        axes.set_yticks(range(len(lines)), [_label(line.key) for line in lines])
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x")
        _short_numbers(axes.xaxis)
        axes.set_xlabel(f"change in {_unit(answer)}" if signed else _unit(answer))
        subject = "Largest changes" if signed else f"Top {len(lines)}"
        subject += f" by {_label(answer.facts.label or 'key')}"
        totals = f"{'net' if signed else 'of'} {totals_text(answer.facts)}"
        axes.set_title(f"{subject}: {_verdict([answer])}\n{totals}")


def draw_series(answers: Sequence[Answer], seconds: float, path: str) -> None:
    """The rates of the heaviest keys over time. Where a key is not in a window's list, its line has a gap."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    windows: dict[float, list[Answer]] = {}
    weights: Counter[str] = Counter()
    for answer in answers:
        assert answer.window is not None
        windows.setdefault(answer.window.start, []).append(answer)
        weights.update({line.key: abs(line.measure(answer.ranked_by)[0]) for line in answer.rows})
    starts = _with_ends_of_silences([answer.window for answer in answers if answer.window], seconds)
    moments = [datetime.fromtimestamp(start, UTC) for start in starts]
    marker = "o" if len(starts) <= MOST_MARKED_WINDOWS else "."
    with _axes(path, (10, 4.8)) as axes:
        heaviest, curves = [key for key, _ in weights.most_common(len(COLOURS))], []
        for key, colour in zip(heaviest, COLOURS, strict=False):
            measures = (_measure(key, windows.get(start, [])) for start in starts)
            values, lows, highs = zip(*measures, strict=True)
            curves += axes.plot(moments, values, color=colour, marker=marker, markersize=3.5, linewidth=1.4)
            axes.vlines(moments, lows, highs, color=colour, alpha=0.35, linewidth=4)
        axes.legend(curves, map(_label, heaviest), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        locator = AutoDateLocator(tz=UTC, minticks=3)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=UTC))
        if moments:
            ends = starts[0] - seconds / 2, starts[-1] + seconds / 2
            axes.set_xlim(*(datetime.fromtimestamp(end, UTC) for end in ends))
            kind = _verdict(answers)
            axes.set_title(f"Top {len(heaviest)} by {_label(answers[0].facts.label or 'key')}: {kind}")
            unit = "bits" if answers[0].by == "bytes" else _unit(answers[0])
            axes.set_ylabel(
                f"{unit}{'' if answers[0].peers else ' a second'}, in windows of {_duration(seconds)}"
            )
        axes.set_xlabel("start of window (UTC)")
        axes.set_ylim(bottom=min(0, axes.dataLim.y0))
        axes.grid()
        _short_numbers(axes.yaxis, whole=False)


def _duration(seconds: float) -> str:
    units = (("d", 86400), ("h", 3600), ("min", 60))
    whole = (f"{seconds / length:g} {name}" for name, length in units if seconds % length == 0)
    return next(whole, f"{seconds:g} s")


def _with_ends_of_silences(slots: list[Slot], seconds: float) -> list[float]:
    """Add the empty windows beside each busy one, so that lines fall to zero between them."""
    starts, ends = sorted(slot.start for slot in slots), {round(slot.end, 6) for slot in slots}
    before = {start - seconds for start in starts if round(start, 6) not in ends}
    beside = {round(start, 6) for start in (*starts, *ends, *before)}
    return sorted(start for start in beside if starts[0] <= start <= starts[-1])


def _measure(key: str, parts: list[Answer]) -> list[float]:
    """A key's rate and interval in one window, summed over its late parts."""
    total = [0.0, 0.0, 0.0]
    for answer in parts:
        line = next((line for line in answer.rows if line.key == key), None)
        if line is not None:
            seconds = 1 if answer.peers else answer.facts.seconds or math.nan  # peers have no rate
            factor = (8 if answer.by == "bytes" else 1) / seconds
            pairs = zip(total, line.measure(answer.ranked_by), strict=True)
            total = [so_far + factor * more for so_far, more in pairs]
        elif not answer.exact or len(answer.rows) < answer.distinct:
            return [math.nan] * 3
    return total


def _verdict(answers: Sequence[Answer]) -> str:
    is_exact = all(answer.exact for answer in answers)
    if any(answer.facts.warnings for answer in answers):
        return f"{'exact' if is_exact else 'estimated'} for the records as read, with warnings"
    return "exact" if is_exact else "estimated, with 95% intervals"
