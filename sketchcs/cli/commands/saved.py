"""`sketchcs merge`, `query` and `info`: the commands on saved sketches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

from sketchcs.adapters.batch import Options
from sketchcs.base.errors import SketchError
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.reading import count_inputs, named_or_piped
from sketchcs.cli.output.compiling import compile_notice
from sketchcs.cli.output.delivery import check_destination, save
from sketchcs.cli.output.footer import counted, labelled, summary, totals_text
from sketchcs.cli.output.render import Printer, print_json, span_fields
from sketchcs.cli.output.safe_text import printable
from sketchcs.cli.output.terminal import decoding_progress, inform, warn
from sketchcs.counting.answer import Facts
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.folders import list_files
from sketchcs.counting.inputs import Input
from sketchcs.counting.settings import Settings

# The settings of a sketch, by attribute. A StripedSketch has only some.
SETTINGS = ("keys", "label", "n", "seed", "with_bytes", "rank_by", "invertible", "compact")


def _saved(path: str) -> Input:
    item = Input(path, Options(), records_too=False)
    if not item.is_saved:
        raise SketchError(f"{item.name} is not a saved sketch. To make one: sketchcs top FILE -w OUT.skcs")
    return item


@click.command(short_help="Add saved sketches into one.")
@click.argument("sketches", nargs=-1, required=True, metavar="SKETCH...", type=values.INPUT)
@click.option("-w", "--write", metavar="OUT.skcs", required=True, help="Where to save the sum.")
@flags.no_names_option
def merge(sketches: Sequence[str], write: str, no_names: bool) -> None:
    """Add saved sketches, or folders of them.

    The sum has the same counters as one pass over all their traffic. The sketches must share their key and
    seed. One of another size must decode exactly.
    """
    with compile_notice():
        check_destination(write)
        inputs = [_saved(path) for path in list_files(named_or_piped(sketches), warn, leave_out=[write])]
        total = blank_for(inputs, Settings(), "count", warn)
        count_inputs(total, inputs)
        save(total, write, no_names)
    inform(f"Wrote {write}: {totals_text(Facts.of(total))}, from {counted(len(inputs), 'file')}.")


@click.command(short_help="Look up keys in a saved sketch.")
@click.argument("path", metavar="SKETCH", type=values.INPUT)
@click.argument("keys", nargs=-1, required=True, metavar="KEY...")
@flags.candidates_option
@flags.output_option
def query(path: str, keys: Sequence[str], candidates: Sequence[str], output: str) -> None:
    """Print the count of each KEY, written as `top` prints it.

    A network, such as 10.0.0.0/8 or dst:10.0.0.0/8, gives the sum of the keys in it.
    Put -- before a key that starts with a dash.
    """
    from sketchcs.counting.query import query_answer

    with compile_notice():
        sketch = _saved(path).sketch()
        with decoding_progress():
            answer = query_answer(sketch, keys, candidates)
        Printer(output).print(answer)
    for warning in answer.facts.warnings:
        warn(warning)


@click.command(short_help="Describe a saved sketch without decoding it.")
@click.argument("path", metavar="SKETCH", type=values.INPUT)
@click.option(
    "-o", "--output", type=click.Choice(["table", "json"]), default="table", help="How to print it."
)
def info(path: str, output: str) -> None:
    """Check a saved sketch, and print its settings and totals."""
    with compile_notice():
        item = _saved(path)
        sketch = item.sketch()
        facts = Facts.of(sketch)
    settings: dict[str, Any] = {name: getattr(sketch, name) for name in SETTINGS if hasattr(sketch, name)}
    if output == "json":
        known = {name: value for name, value in vars(facts).items() if name != "span"} | span_fields(facts)
        print_json({"kind": type(sketch).__name__, **settings, **known, "file_bytes": item.size})
        return
    stored = "" if item.size is None else f", {item.size:,} bytes"
    shown = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    click.echo(labelled("file", printable(item.name) + stored))
    click.echo(labelled("kind", printable(f"{type(sketch).__name__}({shown})")))
    click.echo("\n".join(summary(facts)))
