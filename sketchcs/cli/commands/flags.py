"""Flags that several commands share. Each decorator hands its command one object in place of its flags."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from sketchcs.adapters import FORMATS
from sketchcs.adapters.batch import KEY_TYPES, Options
from sketchcs.base.sizes import DEFAULT_CAPACITY
from sketchcs.cli.commands.values import COUNT, MEMORY, ROWS, SEED, SKEW, THRESHOLD
from sketchcs.counting.answer import Threshold, View
from sketchcs.counting.settings import Settings
from sketchcs.keys.labels import EXPORT_FIELDS, KEY_CHOICES
from sketchcs.keys.packed import Measure

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

DEFAULT_ROWS = 10


def _bundle(name: str, build: Callable[..., Any], flags: tuple[str, ...], *options: Decorator) -> Decorator:
    """Add the options, and pass `name=build(**those flags)` to the command."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def bundled(**values: Any) -> Any:
            chosen = {flag: values.pop(flag) for flag in flags if flag in values}
            return command(**values, **{name: build(**chosen)})

        decorated: Command = bundled
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _settings(
    capacity: int | None, memory: int | None, seed: int | None, invertible: bool, compact: bool
) -> Settings:
    if capacity is not None and memory is not None:
        raise click.UsageError("give --capacity or --memory, not both")
    return Settings(capacity, memory, seed, invertible, compact)


def _view(rows: int | None, by: str | None, threshold: Threshold | None, rates: bool, output: str) -> View:
    unit = threshold and threshold.by
    measure: Measure = "bytes" if (by or unit) == "bytes" else "count"
    if unit and unit != measure:
        raise click.UsageError(f"the unit of --threshold does not go with --by {by}: leave out --by")
    is_default = rows is None and threshold is None
    rates |= bool(threshold and threshold.is_rate)
    return View(DEFAULT_ROWS if is_default else rows or None, measure, threshold, output, rates, is_default)


output_option = click.option(
    "-o",
    "--output",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="How to print the answer.",
)

view_options = _bundle(
    "view",
    _view,
    ("rows", "by", "threshold", "rates", "output"),
    click.option(
        "-n",
        "rows",
        type=ROWS,
        help=f"List N keys; 0 lists all.  [default: {DEFAULT_ROWS}]",
    ),
    click.option(
        "--by",
        type=click.Choice(["packets", "bytes", "count"]),
        help="What to rank by; packets and count are the same.",
    ),
    click.option(
        "--threshold", type=THRESHOLD, help="List every key that reaches 1%, 5000, 10MB, 2kpps or 100Mbit/s."
    ),
    click.option(
        "--rates", is_flag=True, help="Add packets and bits a second, over the input's span or the window."
    ),
    output_option,
)

sketch_options = _bundle(
    "settings",
    _settings,
    ("capacity", "memory", "seed", "invertible", "compact"),
    click.option(
        "--capacity",
        type=COUNT,
        help=f"Distinct keys to hold exactly.  [default: {DEFAULT_CAPACITY}; top and diff on files grow it]",
    ),
    click.option("--memory", type=MEMORY, help="Size the sketch by memory instead, such as 16MiB."),
    click.option(
        "--compact", is_flag=True, help="Use a third of the memory, for counts like those of real traffic."
    ),
    click.option(
        "--seed",
        type=SEED,
        metavar="N",
        envvar="SKETCHCS_SEED",
        show_envvar=True,
        help="Hash seed, 0 unless given. Only sketches with the same seed merge.",
    ),
    click.option(
        "--invertible", is_flag=True, help="Keep key sums, so that a difference can name its keys itself."
    ),
)


def _only_one(context: click.Context, parameter: click.Parameter, paths: tuple[str, ...]) -> str | None:
    if len(paths) > 1:
        raise click.BadParameter("give one file: tables of prefixes can be joined with cat")
    return next(iter(paths), None)


_FILTERS = (
    click.option(
        "--net",
        "nets",
        multiple=True,
        metavar="CIDR",
        help="Keep a network: CIDR, src:CIDR or dst:CIDR. '!CIDR' excludes.",
    ),
    click.option(
        "--port",
        "ports",
        multiple=True,
        metavar="PORT",
        help="Keep a port: 443, https, 8000-8080, dst:53. '!22' excludes.",
    ),
    click.option(
        "--proto",
        "protocols",
        multiple=True,
        metavar="NAME",
        help="Keep a protocol: tcp, udp, 47. '!tcp' excludes.",
    ),
    click.option(
        "--tcp-flags", multiple=True, metavar="FLAGS", help="Keep TCP with flags set and clear: 'S,!A'."
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="FIELD=VALUE",
        help="Keep by any field; also !=, <, > and ~ (a pattern).",
    ),
    click.option(
        "--group",
        multiple=True,
        callback=_only_one,
        type=click.Path(readable=False),
        metavar="FILE",
        help="Name addresses by their longest prefix in a prefix,label table or a MaxMind database.",
    ),
    click.option(
        "--no-scale",
        "scale",
        is_flag=True,
        flag_value=False,
        default=True,
        help="Do not multiply flow exports by their sampling rates.",
    ),
    click.option(
        "--sampling-rate",
        type=COUNT,
        help="Multiply flow records by N, whatever rate their exporter announces.",
    ),
)


def _joined_keys(context: click.Context, parameter: click.Parameter, keys: tuple[str, ...]) -> str | None:
    return ",".join(dict.fromkeys(keys)) or None


def _key_option(help: str, usual: tuple[str, ...]) -> Decorator:
    def complete(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
        earlier, comma, last = typed.rpartition(",")
        return [earlier + comma + key for key in usual if key.startswith(last)]

    return click.option(
        "-k", "--key", multiple=True, callback=_joined_keys, shell_complete=complete, metavar="KEY", help=help
    )


_NETWORK_KEYS = ("dstip", "srcip", "ip", "dstport", "srcport", "proto", "pairs", "flow", *EXPORT_FIELDS)
_LOG_KEYS = (
    "client",
    "path",
    "url",
    "status",
    "method",
    "host",
    "agent",
    "referer",
    "forwarded",
    "responder",
)
_KEY_HELP = f"Count by {KEY_CHOICES}; in flow exports, {', '.join(EXPORT_FIELDS)}"
_OPTION_FIELDS = tuple(field.name for field in fields(Options) if field.name != "rates")  # that is the view's

# Both give the command `options: Options`. The first is for flow exports alone, the second for any file.
network_options = _bundle(
    "options",
    Options,
    _OPTION_FIELDS,
    _key_option(f"{_KEY_HELP}.", _NETWORK_KEYS),
    *_FILTERS,
)
input_options = _bundle(
    "options",
    Options,
    _OPTION_FIELDS,
    _key_option(
        f"{_KEY_HELP}; a log field (path, status); "
        "or a column's name, number or dotted path. Repeat it to combine keys.",
        _NETWORK_KEYS + _LOG_KEYS,
    ),
    click.option("--key-type", type=click.Choice(KEY_TYPES), help="How to read a column's keys."),
    click.option("--weight", metavar="COLUMN", help="The column that holds each row's count."),
    click.option("--regex", metavar="PATTERN", help="Take each line's key from the pattern's first group."),
    click.option("--log-format", metavar="STRING", help="The log's nginx log_format or Apache LogFormat."),
    click.option("--inner", is_flag=True, help="Count the packets inside tunnels and mirror feeds."),
    click.option(
        "--format",
        type=click.Choice(FORMATS),
        metavar="NAME",
        help=f"Read as this format, whatever the content suggests: {', '.join(FORMATS)}.",
    ),
    click.option("--encoding", metavar="NAME", help="The encoding of text input, such as cp1251."),
    click.option("--strict", is_flag=True, help="Stop at the first bad row."),
    click.option("--skip-damaged", is_flag=True, help="Go past files that cannot be read, with a warning."),
    *_FILTERS,
    click.option(
        "--from", "since", metavar="TIME", help="Keep from a time: '2024-01-31 22:00' (UTC), '8h ago'."
    ),
    click.option("--to", "until", metavar="TIME", help="Keep what came before a time."),
)

candidates_option = click.option(
    "--candidates",
    multiple=True,
    metavar="FILE|KEYS",
    help="More keys to decode over: a file with one per line, or keys and CIDRs joined by commas.",
)
no_names_option = click.option(
    "--no-names", is_flag=True, help="Save the counters alone, for a reader who knows the keys."
)
skew_option = click.option(
    "--skew", type=SKEW, default="1.1", show_default=True, help="The Zipf exponent; 0 is uniform."
)
plain_option = click.option("--plain", is_flag=True, help="Print one list after another, also on a terminal.")
plot_option = click.option(
    "--plot",
    type=click.Path(readable=False),
    metavar="FILE",
    help="Draw the answer in a .png, .svg or .pdf file.",
)
