"""`sketchcs top` and `diff`: the heaviest keys of files, and those that changed most."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

import click

import sketchcs
from sketchcs.alerts.options import AlertOptions
from sketchcs.base.errors import SketchError, UsageError
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.base import CountingCommand, named_or_piped
from sketchcs.cli.output.console import Console
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.screen import Screen, display_for
from sketchcs.cli.program import INTERRUPTED
from sketchcs.counting.answer import Answer
from sketchcs.counting.outlets import Outlet, rows_wanted


@click.command(cls=CountingCommand, short_help="List the top talkers of captures, logs and saved sketches.")
@click.argument("files", nargs=-1, metavar="[FILE]...", type=values.INPUT)
@flags.view_options
@flags.input_options
@flags.distinct_option
@click.option("--every", type=values.DURATION, help="Print a list for each window of time, such as 60s.")
@click.option("-f", "--follow", is_flag=True, help="Keep reading a growing file or pipe until Ctrl-C.")
@flags.alert_options
@flags.plain_option
@flags.sketch_options
@flags.candidates_option
@click.option("-w", "--write", metavar="OUT.skcs", help="Save the sketch.")
@flags.no_names_option
@flags.plot_option
@click.option("--scheduler", metavar="ADDRESS", help="Read the files on the workers of this Dask scheduler.")
def top(console: Console, files: Sequence[str], output: str, plain: bool, **options: Any) -> None:
    """List the heaviest keys of all the FILEs together.

    A FILE is a capture, a table, a log, a saved sketch, a folder of these, or - for standard input.
    Formats and compression are recognised by content.

    \b
      sketchcs top traffic.pcap --key srcip/24 --by bytes
      sketchcs top /var/log/nginx/access.log --key path --threshold 1%
      tcpdump -U -w - | sketchcs top - --every 10s
    """
    files, follows = named_or_piped(files), options["follow"]
    display = display_for(f"sketchcs top {files[0]}", output, plain or not follows, options)
    outlets = _outlets(console, display, options)
    console.may_stop, console.screen = True, display if isinstance(display, Screen) else None
    if not follows and not any(options.get(name) for name in ("every", *AlertOptions.__annotations__)):
        del options["alert"], options["notify"]
        _show(console, [sketchcs.top(*files, **options)], outlets, options)
    elif "scheduler" in options:
        raise UsageError("--scheduler counts whole files, so it cannot go with --every or --follow")
    else:
        console.shows_progress = not sys.stdout.isatty() and not follows  # a bar would cover the lists
        with closing(sketchcs.windows(*files, **options)) as answers:
            _show(console, answers, outlets, options)
    if console.wants_to_stop and not follows:
        console.warn("interrupted: the answer covers what had arrived")
        raise click.exceptions.Exit(INTERRUPTED)


@click.command(cls=CountingCommand, short_help="List the keys that changed most between two inputs.")
@click.argument("before", type=values.INPUT)
@click.argument("after", type=values.INPUT)
@flags.view_options
@flags.input_options
@flags.sketch_options
@flags.candidates_option
@click.option("-w", "--write", metavar="OUT.skcs", help="Save the difference.")
@flags.plot_option
def diff(console: Console, before: str, after: str, output: str, **options: Any) -> None:
    """List AFTER minus BEFORE, by the size of the change.

    Each is a capture, a table, a log, a saved sketch, a folder of these, or - for standard input.
    A --threshold in percent is a share of BEFORE's total. With --invertible, only the keys that differ
    need to fit in the sketch, however many each side has seen.
    """
    named_or_piped([before, after])
    outlets = _outlets(console, display_for("", output, True, options), options)
    _show(console, [sketchcs.diff(before, after, **options)], outlets, options)


def _outlets(console: Console, display: Outlet, options: dict[str, Any]) -> list[Outlet]:
    """Take the plot out of the options, and ask for as many keys as any outlet wants."""
    outlets = [display]
    if (plot := options.pop("plot", None)) is not None:
        from sketchcs.cli.output.plot import Plot

        outlets.insert(0, Plot(plot, options.get("every"), display.rows))
        console.own_files = [plot]
        if "write" in options and os.path.realpath(options["write"]) == os.path.realpath(plot):
            raise SketchError("-w and --plot name the same file: give each its own")
    options["n"] = rows_wanted(outlets)
    return outlets


def _show(
    console: Console, answers: Iterable[Answer], outlets: list[Outlet], options: dict[str, Any]
) -> None:
    for answer in answers:
        try:
            for outlet in outlets:
                outlet.show(answer)
        except BrokenPipeError:  # the files that were asked for are still due
            outlets = [outlet for outlet in outlets if not isinstance(outlet, Printer)]
            if not outlets and "write" not in options:
                raise
            if options.get("follow") and "every" not in options:
                console.stop()
    for outlet in outlets:
        outlet.finish()
