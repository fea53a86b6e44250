"""`sketchcs bench`: update and decode rates on this machine, at the user's own sizes."""

import statistics
import time
from collections.abc import Callable, Mapping
from ipaddress import IPv4Address
from typing import Any, Literal

import click

from sketchcs.base.sizes import format_memory
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.base import CountingCommand
from sketchcs.cli.output.console import Console
from sketchcs.cli.output.footer import labelled
from sketchcs.cli.output.render import print_json
from sketchcs.counting.question import Question

BATCH = 1 << 18
REPEATS = 3
MOST_EVENTS = 200_000_000

_Kind = Literal["ipv4", "ip", "int", "index"]


@click.command(cls=CountingCommand, short_help="Measure update and decode rates on this machine.")
@click.option("--events", type=values.COUNT, default="5M", show_default=True, help="Events in the stream.")
@click.option("--keys", type=values.COUNT, default="200k", show_default=True, help="Keys to draw them from.")
@flags.skew_option
@click.option(
    "--kind",
    type=click.Choice(["ipv4", "ip", "int", "index"]),
    default="ipv4",
    show_default=True,
    help="A KeyedSketch's kind of key, or index for a StripedSketch.",
)
@click.option("--bytes", "with_bytes", is_flag=True, help="Carry byte totals beside the counts.")
@flags.sketch_options
@click.option(
    "-o", "--output", type=click.Choice(["table", "json"]), default="table", help="How to print it."
)
def bench(
    console: Console,
    events: int,
    keys: int,
    skew: float,
    kind: _Kind,
    with_bytes: bool,
    output: str,
    **given: Any,
) -> None:
    """Time a sketch on synthetic Zipf traffic held in memory, and check its answer.

    Each time is the median of three runs, after a first one that compiles.
    """
    settings = Question.of(given).settings
    if events > MOST_EVENTS:
        raise click.UsageError(f"--events may be at most {MOST_EVENTS:,}, since they are held in memory")
    if kind == "index" and (with_bytes or "invertible" in settings):
        raise click.UsageError("--bytes and --invertible need a KeyedSketch: choose another --kind")
    found = _measure(events, keys, skew, kind, with_bytes, settings)
    if output == "json":
        print_json(found)
        return
    seconds = found["decode_seconds"]
    answer = "exact" if found["exact"] else "estimated"
    lines = {
        "traffic": f"{events:,} events over {found['distinct']:,} {kind} keys, Zipf {skew:g}",
        "sketch": f"{format_memory(found['memory'])} in memory, {format_memory(found['saved_bytes'])} saved, "
        f"{found['counters']:,} counters",
        "update": f"{found['events_per_second'] / 1e6:,.1f} million events/s",
        "decode": f"{seconds:.3f} s, {found['distinct'] / seconds:,.0f} keys/s",
        "answer": f"{answer}; the ten largest counts are off by at most {found['top_ten_error']:.2%}",
    }
    click.echo("\n".join(labelled(label, text) for label, text in lines.items()))


def _measure(
    events: int, keys: int, skew: float, kind: _Kind, with_bytes: bool, settings: Mapping[str, Any]
) -> dict[str, Any]:
    import numpy as np

    from sketchcs import KeyedSketch, StripedSketch
    from sketchcs.adapters.synthetic import traffic

    parts = [(part.address, part.length) for part in traffic(events, keys, skew)]
    stream, lengths = (np.concatenate(column) for column in zip(*parts, strict=True))
    del parts
    if kind == "index":
        stream = np.unique(stream, return_inverse=True)[1]
    elif kind == "int":
        stream = stream.astype(np.int64)
    size: dict[str, Any] = {**settings} if "memory" in settings else {"capacity": keys, **settings}
    keyed = None if kind == "index" else KeyedSketch(kind, with_bytes=with_bytes, **settings)
    blank: Any = keyed or StripedSketch(keys, **size)

    def count() -> Any:
        sketch = blank.empty_like()
        for first in range(0, events, BATCH):
            batch = slice(first, first + BATCH)
            sketch.update(stream[batch], **({"bytes": lengths[batch]} if with_bytes else {}))
        return sketch

    sketch, update_seconds = _timed(count)
    result, decode_seconds = _timed(sketch.decode)
    present, truth = np.unique(stream, return_counts=True)
    spell = (lambda key: str(IPv4Address(key))) if kind.startswith("ip") else int
    errors = [abs(result[spell(int(present[i]))] / truth[i] - 1) for i in np.argsort(truth)[-10:]]
    return {
        "events": events,
        "distinct": len(present),
        "counters": sketch.m,
        "memory": sketch.nbytes,
        "saved_bytes": len(sketch.to_bytes()),
        "events_per_second": events / update_seconds,
        "decode_seconds": decode_seconds,
        "exact": bool(result.exact),
        "top_ten_error": float(max(errors)),
    }


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    outcome, seconds = work(), []
    for _ in range(REPEATS):
        started = time.perf_counter()
        outcome = work()
        seconds.append(time.perf_counter() - started)
    return outcome, statistics.median(seconds)
