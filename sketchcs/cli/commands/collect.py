"""`sketchcs collect`: count flow exports as they arrive."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sketchcs.adapters.batch import Options
from sketchcs.base.errors import SketchError
from sketchcs.cli.commands.flags import (
    DURATION,
    network_options,
    no_names_option,
    sketch_options,
    view_options,
)
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.terminal import compile_notice, inform, warn
from sketchcs.counting.answer import View, top_answer
from sketchcs.counting.settings import Settings
from sketchcs.live.metrics import serving
from sketchcs.live.publisher import Outlets, Publisher, prepare_folder
from sketchcs.live.sockets import Address, Reception

if TYPE_CHECKING:
    from sketchcs.live.clock_windows import ClockWindows

SHORTEST_WINDOW = 0.1


@click.command(short_help="Count NetFlow, IPFIX and sFlow as they arrive.")
@click.option(
    "--listen",
    type=Address.parse,
    multiple=True,
    default=["127.0.0.1:2055"],
    show_default=True,
    metavar="[HOST:]PORT",
    help="A UDP address to listen on; may be repeated. For other machines to reach it: 0.0.0.0:2055.",
)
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
def collect(
    listen: tuple[Address, ...],
    every: float,
    folder: Path,
    no_write: bool,
    metrics: Address | None,
    options: Options,
    view: View,
    settings: Settings,
    no_names: bool,
) -> None:
    """Listen for NetFlow v5 and v9, IPFIX and sFlow v5. For each window of the clock, save a sketch and
    print its top keys.

    Ctrl-C or SIGTERM saves the unfinished window and ends the run.
    """
    if every < SHORTEST_WINDOW:
        raise click.BadParameter(f"a window lasts at least {SHORTEST_WINDOW} s", param_hint="--every")
    with ExitStack() as stack:
        reception = stack.enter_context(closing(Reception(listen)))
        output = Publisher(
            None if no_write else folder,
            not no_names,
            view,
            Outlets(Printer(view.output).print, inform, warn, reception.stop),
        )
        with _on_signals(reception.stop), compile_notice():
            windows = _windows(options, settings, view, every)
            if metrics:
                served = stack.enter_context(serving(metrics, windows, output))
                inform(f"Serving metrics on http://{served}/metrics")
            if not no_write:
                prepare_folder(folder)
            _warm_up(windows, view)
            inform(f"Listening on {', '.join(map(str, reception.addresses))}")
            try:
                for closed in windows.count(reception, since=time.time()):
                    output.take(closed)
            finally:
                output.finish_saving()
        asked_to_stop = reception.stopping
        output.finish_showing()  # all is saved, so a second signal may cut this short
    if not asked_to_stop:
        raise SketchError("the receiving process ended unexpectedly; what it had passed on was counted")


def _windows(options: Options, settings: Settings, view: View, seconds: float) -> ClockWindows:
    from sketchcs.adapters.records import Selector
    from sketchcs.keys.labels import key_parts
    from sketchcs.live.clock_windows import ClockWindows

    key_parts(options.key or "dstip")  # refuses any other key
    selector = Selector(options)
    sketch = settings.build(selector.keys, selector.label, with_bytes=True, rank_by=view.by)
    return ClockWindows(sketch, selector, options.scale, seconds, options.sampling_rate)


def _warm_up(windows: ClockWindows, view: View) -> None:
    sketch = windows.warm_up()
    sketch.to_bytes()
    top_answer(sketch, view)


@contextmanager
def _on_signals(stop: Callable[[], None]) -> Iterator[None]:
    numbers = [signal.SIGTERM, signal.SIGINT]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup's choice stands
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
