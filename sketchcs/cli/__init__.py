"""The `sketchcs` command. Nothing here may import numpy or numba before a command runs."""

import click

from sketchcs import __version__
from sketchcs.cli.program import Program

__all__ = ["main"]


@click.group(cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, "-V", "--version", prog_name="sketchcs", message="%(prog)s %(version)s")
def main() -> None:
    """Find the top talkers of captures, flow exports and logs, in bounded memory.

    Every answer is either verified exact, or marked as an estimate and given with intervals.

    \b
    Try it:  sketchcs sample demo.pcap && sketchcs top demo.pcap
    """
