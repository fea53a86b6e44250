"""`sketchcs explain`: what a surge has in common, and the rule that stops it."""

from collections.abc import Sequence
from typing import Any

import click

import sketchcs
from sketchcs.base.errors import UsageError
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.base import CountingCommand, named_or_piped
from sketchcs.cli.output.console import Console


@click.command(cls=CountingCommand, short_help="List the patterns of a surge, or the rules that stop it.")
@click.argument("files", nargs=-1, metavar="[FILE]...", type=values.INPUT)
@click.option(
    "--baseline", multiple=True, metavar="FILE", type=values.INPUT, help="Ordinary traffic; may be repeated."
)
@click.option(
    "--rules",
    type=click.Choice(["pcap", "nftables", "flowspec", "nfdump"]),
    help="Print the patterns as rules for that program. Nothing is applied.",
)
@click.option("-n", type=values.ROWS, help="List at most N patterns.  [default: 6]")
@flags.by_option
@click.option("--threshold", type=values.THRESHOLD, help="The least that a pattern needs.  [default: 1%]")
@flags.output_option
@flags.input_options
@flags.sketch_options
def explain(
    console: Console,
    files: Sequence[str],
    baseline: Sequence[str],
    output: str,
    rules: Any = None,
    **options: Any,
) -> None:
    """List the few patterns that account for the traffic in the FILEs, or for its rise over a baseline.

    A pattern fixes some of the addresses' prefixes, the ports, the protocol, the TCP flags, the length and
    fragments; or in a log the client's network, method, path, status and user agent. --key chooses other
    fields.

    \b
      sketchcs explain now.pcap --baseline before.pcap
      sketchcs explain now.skcs --baseline an-hour-ago.skcs --rules nftables
    """
    from sketchcs.cli.output.patterns import print_patterns

    files = named_or_piped(files)
    named_or_piped([*files, *baseline])
    if rules and output != "table":
        raise UsageError("give --rules or --output, not both")
    explanation = sketchcs.explain(*files, baseline=list(baseline), **options)
    if rules:
        click.echo(explanation.rules(rules), nl=False)
    else:
        print_patterns(explanation, output)


for flag in explain.params:  # it comes with the flags of `top`
    if isinstance(flag, click.Option) and flag.name == "group":
        flag.hidden = True
