"""`sketchcs collect`: count flow exports as they arrive."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING

import click

from sketchcs.adapters.batch import Options
from sketchcs.base.errors import SketchError
from sketchcs.cli.commands.help import Sectioned
from sketchcs.cli.commands.live import Outputs, Source, live_options, on_signals, publish
from sketchcs.cli.output.compiling import compile_notice
from sketchcs.cli.output.terminal import inform, warn
from sketchcs.counting.answer import View
from sketchcs.counting.settings import Settings
from sketchcs.live.clock import Closed
from sketchcs.live.sockets import Address, Reception

if TYPE_CHECKING:
    from sketchcs.live.clock_windows import ClockWindows


@click.command(cls=Sectioned, short_help="Count NetFlow, IPFIX and sFlow as they arrive.")
@click.option(
    "--listen",
    type=Address.parse,
    multiple=True,
    default=["127.0.0.1:2055"],
    show_default=True,
    metavar="[HOST:]PORT",
    help="A UDP address to listen on; may be repeated. For other machines to reach it: 0.0.0.0:2055.",
)
@live_options
def collect(
    listen: tuple[Address, ...], every: float, options: Options, settings: Settings, outputs: Outputs
) -> None:
    """Listen for NetFlow v5 and v9, IPFIX and sFlow v5. For each window of the clock, save a sketch and
    print its top keys.

    Ctrl-C or SIGTERM saves the unfinished window and ends the run.
    """
    with closing(Reception(listen)) as reception, compile_notice():
        with on_signals(reception.stop):  # datagrams are already arriving
            windows = _windows(options, settings, outputs.view, every)
            spare = windows.warm_up()
        title = f"sketchcs collect on {', '.join(map(str, reception.addresses))}"
        publish(
            outputs,
            Source(title, spare, windows.readings, lambda: _count(windows, reception), reception.stop),
        )


def _count(windows: ClockWindows, reception: Reception) -> Iterator[Closed]:
    inform(f"Listening on {', '.join(map(str, reception.addresses))}")
    yield from windows.count(reception, since=time.time())
    if not reception.stopping:
        raise SketchError("the receiving process ended unexpectedly; what it had passed on was counted")


def _windows(options: Options, settings: Settings, view: View, seconds: float) -> ClockWindows:
    from sketchcs.adapters.groups import Grouper
    from sketchcs.adapters.selector import Selector
    from sketchcs.live.clock_windows import ClockWindows

    selector = Selector(options)
    keys, label, grouper = selector.keys, selector.label, None
    if options.group is not None:
        grouper = Grouper(options.group, keys, label)
        keys, label = "text", grouper.label
        for note in grouper.notes:
            warn(note)
    sketch = settings.build(keys, label, True, view.by, has_sent=bool(selector.end))
    return ClockWindows(sketch, selector, options.scale, seconds, options.sampling_rate, grouper)
