"""`windows`: an answer for each window of time, and alerts on the way."""

from collections.abc import Generator
from contextlib import ExitStack
from typing import Unpack

from sketchcs.alerts.options import AlertOptions
from sketchcs.alerts.setup import alerters_for
from sketchcs.base.errors import UsageError
from sketchcs.base.options import option
from sketchcs.base.quantities import Duration, parse_duration
from sketchcs.base.threads import takes_threads
from sketchcs.counting.answer import Answer
from sketchcs.counting.api import Input, ListOptions, answers_by_window
from sketchcs.counting.window import Window


class WindowOptions(ListOptions, AlertOptions, total=False):
    pass


@takes_threads
def windows(
    *inputs: Input, every: Duration | None = None, **options: Unpack[WindowOptions]
) -> Generator[Answer, None, None]:
    """An answer for each window of the records' own times, as `sketchcs top --every` prints them.

    `every` is a number of seconds, or text such as "5m". With `follow=True` one growing file is read until
    the loop is left; with no `every`, each answer is then the running total. The other options are those of
    `top`. `write` saves the sum of all windows when the inputs end. Saved windows are placed by their spans,
    and one that is longer than `every` gives one longer answer.

    `alert` is a level such as "100kpps", or several. Each event goes to `notify`, which is a function, a
    program or a URL, or else becomes a warning. `alert_key` alerts by a coarser key.
    """
    if every is None and any(options.get(name) for name in AlertOptions.__annotations__):
        raise UsageError(f"{option('alert')} needs windows: give {option('every')} too")
    alerters, others = alerters_for(options, 0 if every is None else parse_duration(every))
    if not alerters:
        return answers_by_window(inputs, every, others)

    def check(window: Window, known_seconds: float | None) -> None:
        for alerter in alerters:
            alerter.check(window, known_seconds)

    answers = answers_by_window(inputs, every, others, check)

    def with_alerts() -> Generator[Answer, None, None]:
        with ExitStack() as closing:
            for alerter in alerters:
                closing.callback(alerter.close)
            yield from answers

    return with_alerts()
