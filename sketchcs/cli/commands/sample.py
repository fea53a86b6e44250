"""`sketchcs sample`: synthetic traffic to try the other commands on."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from sketchcs.base.errors import SketchError, writing
from sketchcs.base.quantities import parse_count
from sketchcs.cli.commands.flags import skew_option
from sketchcs.cli.commands.values import COUNT, SEED
from sketchcs.cli.output.terminal import inform

FORMAT_OF_SUFFIX = {".pcap": "pcap", ".cap": "pcap", ".csv": "csv", ".jsonl": "jsonl", ".log": "log"}


FLOODS = ("syn", "reflection", "synack", "fragments", "scan", "http")


def _flood(text: str) -> tuple[str, int | None]:
    kind, colon, records = text.partition(":")
    if kind not in FLOODS:
        raise ValueError(f"there is no flood {kind!r}: use {', '.join(FLOODS)}")
    return kind, parse_count(records) if colon else None


@click.command(short_help="Write synthetic traffic to try the other commands on.")
@click.argument("file", default="-")
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["pcap", "csv", "jsonl", "log"]),
    help="A capture, a tshark table, JSON lines or an Apache log.  [default: by the name of FILE]",
)
@click.option("--records", type=COUNT, default="50000", show_default=True, help="How many records to write.")
@click.option(
    "--keys", type=COUNT, default="5000", show_default=True, help="How many addresses to draw from."
)
@skew_option
@click.option("--seed", type=SEED, metavar="N", default=0, help="The same seed gives the same file.")
@click.option(
    "--flood",
    "floods",
    type=_flood,
    multiple=True,
    metavar="KIND[:N]",
    help=f"Add N records (half of --records) in the third and fourth minutes: {', '.join(FLOODS)}.",
)
def sample(
    file: str,
    format_name: str | None,
    records: int,
    keys: int,
    skew: float,
    seed: int,
    floods: Sequence[tuple[str, int | None]],
) -> None:
    """Write five minutes of synthetic traffic to FILE, or to standard output.

    A few addresses get most of it, as on a real link. Only an earlier sample is ever overwritten.
    """
    format_name = format_name or ("csv" if file == "-" else FORMAT_OF_SUFFIX.get(Path(file).suffix.lower()))
    if format_name is None:
        raise click.UsageError("end the name in .pcap, .csv, .jsonl or .log, or give --format")
    if file == "-" and format_name == "pcap" and sys.stdout.isatty():
        raise click.UsageError("a capture is binary: name a file, or pipe it")
    if any((kind == "http") != (format_name == "log") for kind, _ in floods):
        raise click.UsageError("the flood http is for a .log, and the others are for packets: change one")

    from sketchcs.adapters.synthetic import WRITERS, traffic
    from sketchcs.adapters.synthetic_floods import flood, interleaved

    added = [(kind, size or (records + 1) // 2) for kind, size in floods]
    parts = traffic(records, keys, skew, seed)
    if added:
        parts = interleaved([parts, *(flood(kind, size, seed) for kind, size in added)])
    chunks, records = WRITERS[format_name](parts), records + sum(size for _, size in added)
    if file == "-":
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
        return
    _refuse_to_overwrite_data(Path(file))
    with writing(file), open(file, "wb") as stream:
        stream.writelines(chunks)
    inform(f"Wrote {records:,} synthetic records to {file}.")


def _refuse_to_overwrite_data(path: Path) -> None:
    from sketchcs.adapters.synthetic import is_sample

    if path.is_file():
        with path.open("rb") as stream:
            head = stream.read(256)
        if head and not is_sample(head):
            raise SketchError(f"{path} exists and is not a sample: choose another name, or remove it first")
