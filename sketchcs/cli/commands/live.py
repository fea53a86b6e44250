"""`sketchcs collect` and `watch`: count flow exports or an interface, window after window."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sketchcs.alerts.setup import alerters_for
from sketchcs.base.errors import SketchError
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.base import CountingCommand
from sketchcs.cli.commands.rollup import keep_option
from sketchcs.cli.output.console import Console, handling
from sketchcs.cli.output.screen import Screen, display_for
from sketchcs.counting.outlets import Outlet, rows_wanted
from sketchcs.counting.question import Question
from sketchcs.counting.view import View, ViewOptions
from sketchcs.live.sockets import USUAL_ADDRESS, Address

if TYPE_CHECKING:
    from sketchcs.live.clock import LiveCount, Metric

_live_options = flags.together(
    click.option(
        "--every", type=values.DURATION, default="60s", show_default=True, help="The length of a window."
    ),
    click.option(
        "-w",
        "--write",
        "folder",
        type=click.Path(path_type=Path, readable=False),
        default="sketches",
        show_default=True,
        metavar="FOLDER",
        help="Where each window's sketch is saved.",
    ),
    click.option("--no-write", is_flag=True, help="Save nothing."),
    keep_option(),
    click.option(
        "--metrics",
        type=Address.parse,
        metavar="[HOST:]PORT",
        help="Serve top keys and health to Prometheus; on loopback unless a host is given.",
    ),
    flags.network_options,
    flags.distinct_option,
    flags.view_options,
    flags.alert_options,
    flags.sketch_options,
    flags.no_names_option,
    flags.plain_option,
)


@click.command(cls=CountingCommand, short_help="Count NetFlow, IPFIX and sFlow as they arrive.")
@click.option(
    "--listen",
    type=Address.parse,
    multiple=True,
    default=[USUAL_ADDRESS],
    show_default=True,
    metavar="[HOST:]PORT",
    help="A UDP address to listen on; may be repeated. For other machines to reach it: 0.0.0.0:2055.",
)
@_live_options
def collect(console: Console, listen: tuple[Address, ...], **options: Any) -> None:
    """Listen for NetFlow v5 and v9, IPFIX and sFlow v5. For each window of the clock, save a sketch and
    print its top keys.

    Ctrl-C or SIGTERM saves the unfinished window and ends the run.
    """
    from sketchcs.live.collector import Collector

    _publish(console, "collect", partial(Collector, list(listen)), **options)


@click.command(cls=CountingCommand, short_help="Count an interface's packets in the Linux kernel.")
@click.argument("interface")
@click.option(
    "--direction",
    type=click.Choice(["both", "in", "out"]),
    default="both",
    show_default=True,
    help="Count the packets received, those sent, or both.",
)
@_live_options
def watch(console: Console, interface: str, direction: Any, **options: Any) -> None:
    """Count the packets and bytes of INTERFACE in the kernel, with eBPF. For each window of the clock, save
    a sketch and print its top keys.

    It needs Linux 6.1 or later, and root or the capabilities CAP_BPF and CAP_NET_RAW. Ctrl-C or SIGTERM saves
    the unfinished window and ends the run.
    """
    from sketchcs.live.watcher import Watcher

    _publish(console, "watch", partial(Watcher, interface, direction), **options)


for flag in watch.params:  # these come with the flags of `collect`
    if isinstance(flag, click.Option) and flag.name in ("scale", "sampling_rate"):
        flag.hidden = True


def _publish(
    console: Console,
    name: str,
    make: Callable[[float, Question], LiveCount],
    every: float,
    folder: Path,
    no_write: bool,
    no_names: bool,
    output: str,
    plain: bool,
    metrics: Address | None = None,
    keep: Any = None,
    **options: Any,
) -> None:
    """Save, print and serve each window. A screen and alerts see it as it grows."""
    from sketchcs.counting.ranking import ranked
    from sketchcs.live.clock import window_seconds
    from sketchcs.live.keeping import HealthLog, WindowFolder
    from sketchcs.live.metrics import MetricsServer
    from sketchcs.live.publisher import Publisher
    from sketchcs.live.slices import sliced

    alerters, options = alerters_for(options, window_seconds(every))
    view, display, failure = View.of(options), display_for(f"sketchcs {name}", output, plain, options), None
    screen = display if isinstance(display, Screen) else None
    question = Question.of({**options, "rank_by": view.by}, ViewOptions.__annotations__)
    # nohup's choice to ignore SIGHUP stands.
    signals = [signal.SIGTERM, signal.SIGINT]
    signals += [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]

    source: LiveCount
    saved: WindowFolder
    publisher: Publisher

    def all_metrics() -> Iterator[Metric]:
        yield from (*source.metrics(), *saved.metrics(), *publisher.metrics())

    with ExitStack() as stack:
        preview = (lambda window: publisher.preview(window)) if screen else None
        source = stack.enter_context(sliced(lambda length: make(length, question), every, alerters, preview))
        with handling(signals, source.stop):
            saved = WindowFolder(None if no_write else folder, not no_names, keep)
            served = MetricsServer(all_metrics, view.rows)
            outlets: list[Outlet] = [saved, HealthLog(), served, display]
            publisher = Publisher(outlets, replace(view, rows=rows_wanted(outlets)), source.stop)
            if metrics:
                address = stack.enter_context(served.serving(metrics))
                console.inform(f"Serving metrics on http://{address}/metrics")
            spare = source.warm_up()
            spare.sketch.to_bytes()
            ranked(spare, view, is_live=True)
            if screen:
                stack.enter_context(screen.shown(source.stop, source.subject))
            try:
                source.start()
                for window in source.finished:
                    publisher.take(window)
            except SketchError as error:  # the windows before it are still shown
                failure = error
            finally:
                publisher.finish_saving()
        publisher.finish_showing()  # all is saved, so a second signal may cut this short
    if failure:
        raise failure
