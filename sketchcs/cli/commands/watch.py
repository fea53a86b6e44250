"""`sketchcs watch`: count an interface's packets in the Linux kernel."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from sketchcs.adapters.batch import Options
from sketchcs.cli.commands.help import Sectioned
from sketchcs.cli.commands.live import Outputs, Source, live_options, publish
from sketchcs.cli.output.compiling import compile_notice
from sketchcs.cli.output.terminal import inform, warn
from sketchcs.counting.answer import Window
from sketchcs.counting.settings import Settings
from sketchcs.live.clock import Closed
from sketchcs.live.interface import Direction

if TYPE_CHECKING:
    from sketchcs.live.watcher import Watcher


@click.command(cls=Sectioned, short_help="Count an interface's packets in the Linux kernel.")
@click.argument("interface")
@click.option(
    "--direction",
    type=click.Choice(["both", "in", "out"]),
    default="both",
    show_default=True,
    help="Count the packets received, those sent, or both.",
)
@live_options
def watch(
    interface: str, direction: Direction, every: float, options: Options, settings: Settings, outputs: Outputs
) -> None:
    """Count the packets and bytes of INTERFACE in the kernel, with eBPF. For each window of the clock, save
    a sketch and print its top keys.

    It needs Linux 5.8 or later, and root or the capabilities CAP_BPF and CAP_NET_RAW. Ctrl-C or SIGTERM saves
    the unfinished window and ends the run.
    """
    from sketchcs.live.watcher import Watcher

    with (
        compile_notice(),
        Watcher(interface, direction, every, options, settings, outputs.view.by) as watcher,
    ):
        per_core = watcher.nbytes / watcher.cores / 2**20
        inform(f"Kernel memory: {per_core:.1f} MiB per core, {watcher.nbytes / 2**20:.1f} MiB in all")
        publish(
            outputs,
            Source(
                f"sketchcs watch {interface}",
                watcher.warm_up(),
                watcher.readings,
                lambda: _windows(watcher, interface),
                watcher.stop,
            ),
        )


for flag in watch.params:  # these come with the flags of `collect`
    if isinstance(flag, click.Option) and flag.name in ("scale", "sampling_rate"):
        flag.hidden = True


def _warn(message: str) -> None:
    with suppress(OSError):  # a closed log must not cost a window
        warn(message)


def _windows(watcher: Watcher, interface: str) -> Iterator[Closed]:
    watcher.start(_warn)
    inform(f"Watching {interface}")
    return (Closed(Window(start, end), sketch) for start, end, sketch in watcher)
