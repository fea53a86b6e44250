"""Flags that several commands share. Each has the name of the keyword that it gives to the library."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click

from sketchcs.adapters import FORMATS
from sketchcs.adapters.batch import KEY_TYPES, ROLES
from sketchcs.base.sizes import DEFAULT_CAPACITY
from sketchcs.cli.commands.values import COUNT, MEMORY, ROWS, SEED, SKEW, THRESHOLD
from sketchcs.counting.view import DEFAULT_ROWS
from sketchcs.keys.fields import EXPORT_FIELDS, FIELDS
from sketchcs.keys.schema import KEY_CHOICES

Decorator = Callable[[Any], Any]


def together(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


output_option = click.option(
    "-o",
    "--output",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="How to print the answer.",
)

by_option = click.option(
    "--by",
    type=click.Choice(["packets", "bytes", "count"]),
    help="What to rank by; packets and count are the same.",
)

view_options = together(
    click.option("-n", type=ROWS, help=f"List N keys; 0 lists all.  [default: {DEFAULT_ROWS}]"),
    by_option,
    click.option(
        "--threshold", type=THRESHOLD, help="List every key that reaches 1%, 5000, 10MB, 2kpps or 100Mbit/s."
    ),
    click.option(
        "--rates", is_flag=True, help="Add packets and bits a second, over the input's span or the window."
    ),
    output_option,
)

sketch_options = together(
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


_NETWORK_KEYS = (*FIELDS, "ip", "pairs", "flow")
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

# The first is for network records alone, and the second for any file.
network_options = together(_key_option(f"{_KEY_HELP}.", _NETWORK_KEYS), *_FILTERS)
input_options = together(
    _key_option(
        f"{_KEY_HELP}; a log field (path, status); "
        "or a column's name, number or dotted path. Repeat it to combine keys.",
        _NETWORK_KEYS + _LOG_KEYS,
    ),
    click.option("--key-type", type=click.Choice(KEY_TYPES), help="How to read a column's keys."),
    click.option("--weight", metavar="COLUMN", help="The column that holds each row's count."),
    click.option(
        "--field",
        "fields",
        multiple=True,
        metavar="ROLE=FIELD",
        help=f"Name the field of a table or log that plays a role: {', '.join(ROLES)}. Repeat it for more.",
    ),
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

distinct_option = click.option(
    "--distinct",
    metavar="FIELD",
    help="Rank each key by how many different values of FIELD it was seen with.",
)
alert_options = together(
    click.option(
        "--alert",
        type=THRESHOLD,
        multiple=True,
        metavar="LEVEL",
        help="Tell when a key passes 100kpps, 1Gbit/s, 20%, or with --distinct a number of peers.",
    ),
    click.option("--alert-key", metavar="KEY", help="Alert by this coarser key, such as dstip for flows."),
    click.option(
        "--notify",
        multiple=True,
        metavar="PROGRAM|URL",
        help="Give each alert to a program as JSON, or post it to Alertmanager.",
    ),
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
