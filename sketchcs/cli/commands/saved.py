"""`sketchcs merge` and `query`: the commands on saved sketches."""

from collections.abc import Sequence
from typing import Any

import click

import sketchcs
from sketchcs.base.quantities import counted
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.base import CountingCommand, named_or_piped
from sketchcs.cli.output.console import Console
from sketchcs.cli.output.footer import totals_text
from sketchcs.cli.output.render import Printer
from sketchcs.counting.question import Question


def _saved(path: str) -> Any:
    """The source of a saved sketch. Any other file is refused."""
    from sketchcs.counting.opening import open_input

    return open_input(path, [Question(only_saved=True)])


@click.command(cls=CountingCommand, short_help="Add saved sketches into one.")
@click.argument("sketches", nargs=-1, required=True, metavar="SKETCH...", type=values.INPUT)
@click.option("-w", "--write", metavar="OUT.skcs", required=True, help="Where to save the sum.")
@flags.no_names_option
def merge(console: Console, sketches: Sequence[str], write: str, no_names: bool) -> None:
    """Add saved sketches, or folders of them.

    The sum has the same counters as one pass over all their traffic. The sketches must share their key and
    seed. One of another size must decode exactly.
    """
    from sketchcs.counting.pipeline import Pass, counter_for, opened
    from sketchcs.counting.ranking import facts_of
    from sketchcs.counting.saving import check_destination, save

    check_destination(write)
    with opened(named_or_piped(sketches), [Question(only_saved=True, own_file=write)]) as sources:
        counter = counter_for(sources)
        Pass(sources, [counter]).run()
    save(total := counter.window(), write, not no_names)
    if not console.failure:
        files = counted(len(sources), "file")
        console.inform(f"Wrote {write}: {totals_text(facts_of(total))}, from {files}.")


@click.command(cls=CountingCommand, short_help="Look up keys in a saved sketch.")
@click.argument("path", metavar="SKETCH", type=values.INPUT)
@click.argument("keys", nargs=-1, required=True, metavar="KEY...")
@flags.candidates_option
@flags.output_option
def query(console: Console, path: str, keys: Sequence[str], candidates: Sequence[str], output: str) -> None:
    """Print the count of each KEY, written as `top` prints it.

    A network, such as 10.0.0.0/8 or dst:10.0.0.0/8, gives the sum of the keys in it.
    Put -- before a key that starts with a dash.
    """
    Printer(output).show(sketchcs.query(_saved(path).sketch(), *keys, candidates=candidates))
