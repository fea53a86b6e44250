"""`sketchcs info`: how an input is read, or what a saved sketch holds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.base import CountingCommand
from sketchcs.cli.output.console import Console
from sketchcs.cli.output.footer import format_text, labelled, summary
from sketchcs.cli.output.render import print_json
from sketchcs.cli.output.safe_text import printable
from sketchcs.counting.question import Question

if TYPE_CHECKING:
    from sketchcs.counting.preview import Preview

# The settings of a sketch, by attribute. A StripedSketch has only some.
SETTINGS = ("keys", "label", "n", "seed", "with_bytes", "rank_by", "invertible", "compact")
_LONGEST_CELL = 60


@click.command(cls=CountingCommand, short_help="Show how a file is read, or describe a saved sketch.")
@click.argument("path", metavar="FILE", type=values.INPUT)
@click.option(
    "-o", "--output", type=click.Choice(["table", "json"]), default="table", help="How to print it."
)
@flags.input_options
def info(console: Console, path: str, output: str, **options: Any) -> None:
    """Show the format of FILE, the fields that `top` would count, its other fields and its first records.

    For a saved sketch, check it, and print its settings and totals without decoding it.
    """
    from sketchcs.counting.preview import Preview, previewed

    found = previewed(path, Question.of(options))
    if not isinstance(found, Preview):
        _describe_sketch(found, output)
    elif output == "json":
        known = {name: getattr(found, name) for name in ("format", "unit", "fields", "records", "warnings")}
        read_as = found.read_as and vars(found.read_as)
        print_json(
            {"kind": "records", "key": found.label, "read_as": read_as, **known, "file_bytes": found.size}
        )
    else:
        click.echo("\n".join(_lines(found)))


def _file_line(name: str, size: int | None) -> str:
    return labelled("file", printable(name) + ("" if size is None else f", {size:,} bytes"))


def _describe_sketch(source: Any, output: str) -> None:
    from sketchcs.counting.ranking import facts_of
    from sketchcs.counting.reading import Reading
    from sketchcs.counting.window import Window

    sketch = source.sketch()
    facts = facts_of(Window(sketch, Reading.of_sketch(sketch)))
    kind = "KeyedSketch" if hasattr(sketch, "keys") else "StripedSketch"
    settings: dict[str, Any] = {name: getattr(sketch, name) for name in SETTINGS if hasattr(sketch, name)}
    if output == "json":
        unlisted = ("span", "bounds", "read_as", "left_out")
        known = {name: value for name, value in vars(facts).items() if name not in unlisted}
        print_json({"kind": kind, **settings, **known, **facts.span_fields(), "file_bytes": source.size})
        return
    shown = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    click.echo(_file_line(source.name, source.size))
    click.echo(labelled("kind", printable(f"{kind}({shown})")))
    click.echo("\n".join(summary(facts)))


def _lines(preview: Preview) -> Iterator[str]:
    yield _file_line(preview.name, preview.size)
    yield labelled("format", format_text(preview.read_as) if preview.read_as else preview.format)
    if any(preview.fields.values()):
        yield from _table("fields", [[name, value] for name, value in preview.fields.items()])
    else:
        yield labelled("fields", printable(", ".join(preview.fields)))
    if preview.records:
        headings = {"key": preview.label or "key", "count": preview.unit, "bytes": "bytes", "time": "time"}
        names = [name for name in headings if any(record[name] is not None for record in preview.records)]
        rows = ([str(record[name]) for name in names] for record in preview.records)
        yield from _table("records", [[headings[name] for name in names], *rows])
    yield from (labelled("warning", click.style(printable(text), fg="yellow")) for text in preview.warnings)


def _table(label: str, rows: list[list[str]]) -> Iterator[str]:
    cells = [
        [printable(cell[:_LONGEST_CELL]) + "..." * (len(cell) > _LONGEST_CELL) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for at, row in enumerate(cells):
        yield labelled("" if at else label, "  ".join(map(str.ljust, row, widths)).rstrip())
