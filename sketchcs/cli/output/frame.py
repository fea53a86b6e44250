"""What the live view shows: the latest answer, with a bar and a short history for each key."""

import textwrap
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import click

from sketchcs.base.spans import timestamp
from sketchcs.cli.output import footer
from sketchcs.cli.output.safe_text import printable, shorten, width
from sketchcs.cli.output.table import ESSENTIAL, FIRST_TO_GO, SPARE, Column, number_columns, rows
from sketchcs.counting.answer import RATES, Answer, rates_of

_MOST_SAMPLES = 30
_QUIT = "q quits"


class Glyphs(NamedTuple):
    """Each from the emptiest to the fullest."""

    bar: str
    history: str


BLOCKS = Glyphs(
    "\u258f\u258e\u258d\u258c\u258b\u258a\u2589\u2588", "\u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588"
)
ASCII = Glyphs("#", "_.-=*#")


class _Step(NamedTuple):
    """What each listed key gained in a second, since the answer before."""

    rates: dict[str | None, tuple[float, float]]  # of the count, and of the bytes
    is_complete: bool  # any other key gained nothing


class Frame:
    def __init__(self, title: str, glyphs: Glyphs) -> None:
        self.answer: Answer | None = None
        self.title, self._glyphs = title, glyphs
        self._steps: deque[_Step] = deque(maxlen=_MOST_SAMPLES)
        self._clock = 0.0

    def take(self, answer: Answer) -> None:
        """An answer goes on from the one before, unless it is of another window."""
        before = self.answer
        clock = (answer.facts.seconds or 0) if answer.window else time.monotonic()
        if answer.window and not (before and before.window and before.window.start == answer.window.start):
            self._steps.append(_step(answer, None, clock))
        elif before:
            self._steps.append(_step(answer, before, clock - self._clock))
        self.answer, self._clock = answer, clock

    def lines(self, columns: int, height: int, most_rows: int | None, messages: Sequence[str]) -> list[str]:
        title = shorten(printable(self.title), max(columns - len(_QUIT) - 2, 2))
        top = [click.style(title + _QUIT.rjust(columns - width(title)), reverse=True)]
        notes = [line for message in messages for line in _wrapped(click.unstyle(message), columns)]
        bottom = [click.style(line, dim=True) for line in notes[-max(height // 6, 1) :]]
        if self.answer is None:
            return [*top, "Waiting for the first counts.", *bottom][:height]
        answer = self._with_rates(self.answer.first(most_rows).first(height))
        top += [*list(_status(answer, columns))[: max(height // 2 - 1, 2)], ""]
        for row in rows(answer, self._columns(answer, columns), columns):
            if len(top) + len(row) + len(bottom) > height:
                break
            top += row
        return [*top, *[""] * (height - len(top) - len(bottom)), *bottom][:height]

    def _with_rates(self, answer: Answer) -> Answer:
        """A followed file's are those since the last answer: its older lines say nothing of the present."""
        if answer.window or not self._steps:
            return answer if answer.rates else answer.with_rates()
        latest = self._steps[-1].rates

        def rates(key: str | None) -> tuple[float | None, float | None]:
            count, size = latest.get(key, (None, None))
            return rates_of(count, None if answer.facts.bytes is None else size, 1)

        answer = answer.with_details(RATES, [rates(line.key) for line in answer.rows])
        return replace(answer, rates=rates(None))

    def _columns(self, answer: Answer, columns: int) -> list[Column]:
        size = min(max(columns // 8, 7), _MOST_SAMPLES)
        amounts = [abs(line.measure(answer.ranked_by)[0]) for line in answer.rows]
        bars = [self._bar(amount / max(*amounts, 1), size) for amount in amounts]
        histories = [self._history(line.key, answer.by == "bytes", size) for line in answer.rows]
        numbers = [_ranked_for_screen(column, answer) for column in number_columns(answer)]
        return [*numbers, Column([" " * size, *bars]), Column(["history".rjust(size), *histories])]

    def _bar(self, share: float, size: int) -> str:
        marks = self._glyphs.bar
        whole, part = divmod(max(round(share * size * len(marks)), 1), len(marks))
        return (marks[-1] * whole + (marks[part - 1] if part else "")).ljust(size)

    def _history(self, key: str, by_bytes: bool, size: int) -> str:
        """Each key on its own scale, and blank where its rate is not known."""
        steps = list(self._steps)[-size:]
        rates = [
            step.rates[key][by_bytes] if key in step.rates else 0 if step.is_complete else None
            for step in steps
        ]
        marks, most = self._glyphs.history, max(filter(None, rates), default=0)
        levels = (
            None if rate is None else round(max(rate, 0) / (most if most > 0 else 1) * (len(marks) - 1))
            for rate in rates
        )
        return "".join(" " if level is None else marks[level] for level in levels).rjust(size)


def _ranked_for_screen(column: Column, answer: Answer) -> Column:
    """Where room is short, the bar stands in for the share, and a rate for its amount."""
    heading = column.cells[0]
    if heading == "share":
        return column._replace(need=FIRST_TO_GO)
    if (
        column.need == ESSENTIAL
        and heading in ("bytes", answer.facts.unit)
        and answer.rates
        and answer.rates[0] is not None
    ):
        return column._replace(need=SPARE)
    return column


def _step(answer: Answer, before: Answer | None, seconds: float) -> _Step:
    earlier = _amounts(before) if before else {}
    knows_all = before is None or _is_complete(before)
    rates = {}
    for key, (count, size) in _amounts(answer).items() if seconds > 0 else ():
        if knows_all or key in earlier:
            old_count, old_size = earlier.get(key, (0, 0))
            rates[key] = (count - old_count) / seconds, (size - old_size) / seconds
    return _Step(rates, knows_all and _is_complete(answer))


def _amounts(answer: Answer) -> dict[str | None, tuple[int, int]]:
    """Of each listed key, and under None of them all."""
    listed: dict[str | None, tuple[int, int]] = {
        line.key: (line.count, line.bytes or 0) for line in answer.rows
    }
    return listed | {None: (answer.facts.count, answer.facts.bytes or 0)}


def _is_complete(answer: Answer) -> bool:
    return answer.exact and len(answer.rows) == answer.distinct


def _status(answer: Answer, columns: int) -> Iterator[str]:
    facts, window = answer.facts, answer.window
    known = answer.rates if answer.rates and answer.rates[0] is not None else None
    rates = f"{footer.rates_text(facts, known)}; " if known else ""
    yield from _wrapped(f"{rates}{footer.totals_text(facts)}, {footer.keys_text(answer)}", columns)
    when = ""
    if window:
        seconds = footer.seconds_text(round(window.end - window.start, 3))
        is_whole = (facts.seconds or 0) >= window.end - window.start - 0.001
        so_far = "" if is_whole else f"{facts.seconds or 0:.0f} of "
        when = f"window {timestamp(window.start)}, {so_far}{seconds}: "
    verdict = "exact" if answer.exact else f"ESTIMATED (~): {printable(answer.reason)}"
    losses = [f"warning: {printable(text)}" for text in facts.warnings]
    skipped = [f"skipped {count:,}: {printable(reason)}" for reason, count in facts.skipped.items()]
    coloured = [(when + verdict, "green" if answer.exact else "yellow")]
    coloured += [(text, "yellow") for text in losses]
    for text, colour in coloured:
        yield from (click.style(line, fg=colour) for line in _wrapped(text, columns)[:2])
    yield from _wrapped("; ".join(skipped), columns)[:1]


def _wrapped(text: str, columns: int) -> list[str]:
    return [shorten(line, columns) for line in textwrap.wrap(text, columns)]
