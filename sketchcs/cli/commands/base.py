"""What the counting commands share: help in sections, and a console for the library to report to."""

import sys
from collections.abc import Sequence
from typing import Any

import click

from sketchcs.base.errors import UsageError
from sketchcs.base.observer import observed_by
from sketchcs.base.threads import at_most
from sketchcs.cli.output.console import Console
from sketchcs.cli.output.safe_text import printable

_SECTIONS = {
    "What to count": "--baseline --key --distinct --group --weight --direction --inner --no-scale "
    "--sampling-rate",
    "Which records": "--net --port --proto --tcp-flags --where --from --to",
    "What to show": "-n --by --threshold --rates --output --rules --html --plot --metrics",
    "Windows and live input": "--listen --every --follow --plain",
    "Alerts": "--alert --alert-key --notify",
    "Reading files": "--format --field --log-format --regex --key-type --encoding --strict --skip-damaged",
    "The sketch": "--capacity --memory --compact --invertible --seed --candidates",
    "Cores and clusters": "--threads --scheduler",
    "Saving": "--write --no-write --no-names --keep --dry-run",
}


class CountingCommand(click.Command):
    """Its function is given `console`, which hears what the library reports, and the flags that were set."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        meaning = "Work on at most N threads.  [default: one for each core that the process may use]"
        self.params.append(click.Option(["--threads"], type=click.IntRange(1), metavar="N", help=meaning))

    def invoke(self, ctx: click.Context) -> Any:
        assert self.callback
        console = Console()
        flags = {name: value for name, value in ctx.params.items() if value is not None}
        try:
            with observed_by(console), at_most(flags.pop("threads", None)):
                self.callback(console, **flags)
        except UsageError as error:
            ctx.fail(printable(str(error)))
        finally:
            if console.failure:
                raise console.failure

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = (flag for flag in self.get_params(ctx) if isinstance(flag, click.Option))
        records = {flag.opts[-1]: flag.get_help_record(ctx) for flag in flags}
        sections = {
            title: [records.pop(name, None) for name in names.split()] for title, names in _SECTIONS.items()
        }
        for title, section in (sections | {"Other": list(records.values())}).items():
            if rows := list(filter(None, section)):
                with formatter.section(title):
                    formatter.write_dl(rows)


def named_or_piped(files: Sequence[str]) -> Sequence[str]:
    if list(files).count("-") > 1:
        raise UsageError("standard input (-) can be read only once")
    if not files and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("name a FILE, or pipe one in. For one to try: sketchcs sample demo.pcap")
    return files or ["-"]
