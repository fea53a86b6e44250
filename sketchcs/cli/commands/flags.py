"""Flags that several commands share. Each decorator hands its command one object in place of its flags."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import fields
from fractions import Fraction
from typing import Any

import click

from sketchcs.adapters import FORMATS
from sketchcs.adapters.batch import Options
from sketchcs.base.errors import SketchError
from sketchcs.counting.answer import Threshold, View
from sketchcs.counting.settings import DEFAULT_CAPACITY, Settings

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

DEFAULT_ROWS = 10
SECONDS_IN: dict[str, Fraction | int] = {
    "ms": Fraction(1, 1000),
    "s": 1,
    "m": 60,
    "min": 60,
    "h": 3600,
    "d": 86400,
    "": 1,
}
MULTIPLES = {"k": 10**3, "m": 10**6, "g": 10**9, "": 1}


def _scaled(text: str, units: dict[str, Any]) -> Fraction:
    """A decimal number followed by one of the units."""
    text = text.strip().lower().replace("_", "")
    number = text.rstrip("abcdefghijklmnopqrstuvwxyz%")
    if len(number.partition("e")[2]) > 2 or "/" in number:
        raise ValueError(text)
    return Fraction(number) * units[text[len(number) :]]


class _Parsed(click.ParamType):
    """A value read by a function that raises on bad text."""

    def __init__(self, name: str, parse: Callable[[str], Any], expected: str) -> None:
        self.name, self._parse, self._expected = name, parse, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value)
        except (ValueError, KeyError, OverflowError, SketchError):
            self.fail(f"expected {self._expected}, found {value!r}", param, ctx)


def _parse_count(text: str) -> int:
    count = _scaled(text, MULTIPLES)
    if count.denominator != 1 or not 0 < count < 2**63:
        raise ValueError(text)
    return int(count)


def _parse_natural(text: str) -> int:
    if not 0 <= int(text) < 2**64:
        raise ValueError(text)
    return int(text)


def _parse_duration(text: str) -> float:
    seconds = _scaled(text, SECONDS_IN)
    if not SECONDS_IN["ms"] <= seconds <= 3660 * SECONDS_IN["d"]:
        raise ValueError(text)
    return float(seconds)


def _parse_skew(text: str) -> float:
    if not 0 <= float(text) <= 10:
        raise ValueError(text)
    return float(text)


def _parse_memory(text: str) -> int:
    from sketchcs.base.sizes import parse_memory

    return parse_memory(text)


def _parse_threshold(text: str) -> Threshold:
    if not text.rstrip().endswith("%"):
        return Threshold(count=_parse_count(text))
    share = _scaled(text, {"%": Fraction(1, 100)})
    if not 0 < share <= 1:
        raise ValueError(text)
    return Threshold(share=share)


SKEW = _Parsed("x", _parse_skew, "a number from 0 to 10")
COUNT = _Parsed("n", _parse_count, "a positive whole number such as 50000, 250k or 2M")
DURATION = _Parsed("duration", _parse_duration, "a length of time such as 500ms, 60s, 5m, 1h or 1d")
MEMORY = _Parsed("size", _parse_memory, "a size such as 512KiB or 16MiB")
THRESHOLD = _Parsed("share|n", _parse_threshold, "a share such as 1% or a count such as 5000")
SEED = _Parsed("n", _parse_natural, "a whole number from 0 to 2**64 - 1")
INPUT = click.Path(readable=False, allow_dash=True)  # a missing file is bad input, not bad usage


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


def _view(rows: int | None, by: str, threshold: Threshold | None, output: str) -> View:
    if rows is None and threshold is None:
        rows = DEFAULT_ROWS
    return View(rows or None, "bytes" if by == "bytes" else "count", threshold, output)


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
    ("rows", "by", "threshold", "output"),
    click.option(
        "-n",
        "rows",
        type=_Parsed("n", _parse_natural, "a whole number, or 0 for all"),
        help=f"List N keys; 0 lists all.  [default: {DEFAULT_ROWS}]",
    ),
    click.option(
        "--by",
        type=click.Choice(["packets", "bytes", "count"]),
        default="count",
        help="What to rank by; packets and count are the same.",
    ),
    click.option("--threshold", type=THRESHOLD, help="List every key that reaches a share (1%) or a count."),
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

_FILTERS = (
    click.option(
        "--net", "nets", multiple=True, metavar="CIDR", help="Keep one network: CIDR, src:CIDR or dst:CIDR."
    ),
    click.option(
        "--port", "ports", multiple=True, metavar="PORT", help="Keep a port: 443, 8000-8080, src:53, dst:53."
    ),
    click.option(
        "--proto", "protocols", multiple=True, metavar="NAME", help="Keep a protocol: tcp, udp, 47."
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


def _key_option(help: str) -> Decorator:
    return click.option("-k", "--key", multiple=True, callback=_joined_keys, metavar="KEY", help=help)


_NETWORK_KEYS = "dstip, srcip, dstport, srcport, proto, flow, a pair (srcip,dstport) or a prefix (dstip/24)"
_OPTION_FIELDS = tuple(field.name for field in fields(Options))

# Both give the command `options: Options`. The first is for flow exports alone, the second for any file.
network_options = _bundle(
    "options",
    Options,
    _OPTION_FIELDS,
    _key_option(f"Count by {_NETWORK_KEYS}."),
    *_FILTERS,
)
input_options = _bundle(
    "options",
    Options,
    _OPTION_FIELDS,
    _key_option(
        f"Count by {_NETWORK_KEYS}; a log field (path, status); "
        "or a column's name, number or dotted path. Repeat it to combine keys.",
    ),
    click.option("--key-type", type=click.Choice(["ip", "int", "text"]), help="How to read a column's keys."),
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
plot_option = click.option("--plot", metavar="FILE", help="Draw the answer in a .png, .svg or .pdf file.")
