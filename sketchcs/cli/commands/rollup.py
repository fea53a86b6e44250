"""`sketchcs rollup`: keep a folder of saved windows in bounded space."""

import time
from typing import Any

import click

from sketchcs.base.quantities import counted
from sketchcs.cli.commands import values
from sketchcs.cli.commands.base import CountingCommand
from sketchcs.cli.output.console import Console
from sketchcs.cli.output.safe_text import printable
from sketchcs.history.schedule import Schedule


def keep_option(required: bool = False) -> Any:
    return click.option(
        "--keep",
        type=values.Parsed("length:age,...", Schedule.parse),
        required=required,
        help="Add old windows into longer ones, and delete the oldest. 1m:2d,1h:90d keeps minutes for 2 "
        "days, then hours up to 90 days.",
    )


@click.command(cls=CountingCommand, short_help="Add old saved windows into longer ones; delete the oldest.")
@click.argument("folder", type=click.Path(readable=False))
@keep_option(required=True)
@click.option("--dry-run", is_flag=True, help="Print what would be done, and change nothing.")
def rollup(console: Console, folder: str, keep: Schedule, dry_run: bool) -> None:
    """Add the old windows in FOLDER into longer ones, and delete the oldest.

    It touches only saved sketches that are named by their start, as collect and watch name them. It may run
    beside those, beside readers and beside another rollup, and may be killed at any moment.
    """
    from sketchcs.history.folder import Folder, WritableFolder
    from sketchcs.history.rollup import changes

    add, delete = ("Would add", "Would delete") if dry_run else ("Added", "Deleted")
    change = None
    for change in changes((Folder if dry_run else WritableFolder)(folder), keep, time.time()):
        summed = f"{add} {counted(len(change.windows), 'window')} into {change.into}"
        click.echo(printable(summed if change.into else f"{delete} {change.windows[0]}"))
    if change is None:
        console.inform(f"No window in {folder} was changed.")
