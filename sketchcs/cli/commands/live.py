"""What `collect` and `watch` share: their flags, and what becomes of each window."""

from __future__ import annotations

import functools
import math
import signal
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sketchcs.base.errors import SketchError
from sketchcs.cli.commands.flags import (
    Command,
    network_options,
    no_names_option,
    plain_option,
    sketch_options,
    view_options,
)
from sketchcs.cli.commands.reading import handling
from sketchcs.cli.commands.values import DURATION
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.screen import REFRESH_SECONDS, Screen, can_redraw
from sketchcs.cli.output.terminal import inform, warn
from sketchcs.counting.answer import View, top_answer
from sketchcs.live.clock import SHORTEST_WINDOW, Closed, joined
from sketchcs.live.metrics import Reading, serving
from sketchcs.live.publisher import Outlets, Publisher, prepare_folder
from sketchcs.live.sockets import Address

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch


@dataclass(frozen=True)
class Outputs:
    view: View
    folder: Path | None
    names: bool
    metrics: Address | None
    every: float
    redraws: bool


@dataclass(frozen=True)
class Source:
    """Where windows come from."""

    title: str
    spare: KeyedSketch  # like those of the windows, and with a key in it
    readings: Callable[[], Iterable[Reading]]
    start: Callable[[], Iterable[Closed]]
    stop: Callable[[], None]  # ends the windows, on a signal or a closed pipe


def live_options(command: Command) -> Command:
    """Gives the command `every`, `options`, `settings` and `outputs`.

    For a screen, `every` is a part of the window, and `publish` adds the parts up.
    """

    @click.option("--every", type=DURATION, default="60s", show_default=True, help="The length of a window.")
    @click.option(
        "-w",
        "--write",
        "folder",
        type=click.Path(path_type=Path, readable=False),
        default="sketches",
        show_default=True,
        metavar="FOLDER",
        help="Where each window's sketch is saved.",
    )
    @click.option("--no-write", is_flag=True, help="Save nothing.")
    @click.option(
        "--metrics",
        type=Address.parse,
        metavar="[HOST:]PORT",
        help="Serve top keys and health to Prometheus; on loopback unless a host is given.",
    )
    @network_options
    @view_options
    @sketch_options
    @no_names_option
    @plain_option
    @functools.wraps(command)
    def bundled(
        every: float,
        view: View,
        folder: Path,
        no_write: bool,
        no_names: bool,
        metrics: Address | None,
        plain: bool,
        **others: Any,
    ) -> Any:
        if every < SHORTEST_WINDOW:
            raise click.BadParameter(f"a window lasts at least {SHORTEST_WINDOW} s", param_hint="--every")
        outputs = Outputs(
            view, None if no_write else folder, not no_names, metrics, every, can_redraw(view, plain)
        )
        parts = math.ceil(every / REFRESH_SECONDS) if outputs.redraws else 1
        return command(every=every / parts, outputs=outputs, **others)

    return bundled


def publish(outputs: Outputs, source: Source) -> None:
    """Save, print and serve each window."""
    view, failure = outputs.view, None
    screen = Screen(source.title, view) if outputs.redraws else None
    outlets = Outlets(
        (screen or Printer(view.output)).print, inform, warn, source.stop, screen.view if screen else None
    )
    output = Publisher(outputs.folder, outputs.names, view, outlets)
    with ExitStack() as stack:
        with on_signals(source.stop):
            if outputs.metrics:
                served = stack.enter_context(serving(outputs.metrics, source.readings, output))
                inform(f"Serving metrics on http://{served}/metrics")
            if outputs.folder:
                prepare_folder(outputs.folder)
            source.spare.to_bytes()  # so that no window waits for kernels to compile
            top_answer(source.spare, view, is_running=True)
            if screen:
                stack.callback(screen.print_last)
                stack.enter_context(screen.shown(source.stop))
            try:
                windows = source.start()
                for closed in joined(windows, outputs.every, output.preview) if screen else windows:
                    output.take(closed)
            except SketchError as error:  # the windows before it are still shown
                failure = error
            finally:
                output.finish_saving()
        output.finish_showing()  # all is saved, so a second signal may cut this short
    if failure:
        raise failure


def on_signals(stop: Callable[[], None]) -> AbstractContextManager[None]:
    numbers = [signal.SIGTERM, signal.SIGINT]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup's choice stands
        numbers.append(signal.SIGHUP)
    return handling(numbers, stop)
