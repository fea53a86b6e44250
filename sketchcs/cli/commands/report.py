"""`sketchcs report`: an overview from one reading, for the terminal, as JSON or as a web page."""

from collections.abc import Sequence
from typing import Any

import click

import sketchcs
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.base import CountingCommand, named_or_piped
from sketchcs.cli.output.console import Console


@click.command(cls=CountingCommand, short_help="Give an overview, in the terminal or as a web page.")
@click.argument("files", nargs=-1, metavar="[FILE]...", type=values.INPUT)
@click.option(
    "--html", type=click.Path(readable=False), metavar="FILE", help="Write it as one self-contained web page."
)
@click.option("-n", type=values.ROWS, help="List N keys in each section; 0 lists all.  [default: 10]")
@flags.by_option
@click.option(
    "-o", "--output", type=click.Choice(["table", "json"]), help="How to print it, also beside --html."
)
@flags.input_options
@flags.sketch_options
def report(
    console: Console, files: Sequence[str], html: str | None = None, output: str | None = None, **options: Any
) -> None:
    """Read the FILEs once, and give an overview of their traffic.

    It has the traffic over time, the top talkers, networks, ports and protocols, the most distinct peers and
    the patterns; or a log's own fields. --key adds a list, and --group names the networks.

    \b
      sketchcs report day.pcap
      sketchcs report sketches/ --from '1d ago' --by bytes --html day.html
    """
    from sketchcs.cli.output.report import print_report
    from sketchcs.reporting.destination import check_destination, write_page

    files = named_or_piped(files)
    if html is not None:
        check_destination(html, files)
        console.own_files = [html]
    overview = sketchcs.report(*files, **options)
    if html is not None:
        write_page(html, overview.to_html())
        console.inform(f"Wrote {html}.")
    if output or html is None:
        print_report(overview, output or "table")
