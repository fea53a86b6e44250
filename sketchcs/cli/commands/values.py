"""The values that flags take: counts, sizes, lengths of time and thresholds."""

from collections.abc import Callable
from typing import Any

import click

from sketchcs.base.errors import SketchError
from sketchcs.base.quantities import parse_count, parse_duration
from sketchcs.base.sizes import parse_memory
from sketchcs.counting.view import Threshold


class Parsed(click.ParamType):
    """A value read by a function that raises on bad text. A `SketchError` says itself what was expected."""

    def __init__(self, name: str, parse: Callable[[str], Any], expected: str = "") -> None:
        self.name, self._parse, self._expected = name, parse, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except SketchError as error:
            self.fail(str(error), param, ctx)
        except ValueError:
            self.fail(f"expected {self._expected}, found {value!r}", param, ctx)


def _parse_natural(text: str) -> int:
    if not 0 <= int(text) < 2**64:
        raise ValueError(text)
    return int(text)


def _parse_skew(text: str) -> float:
    if not 0 <= float(text) <= 10:
        raise ValueError(text)
    return float(text)


SKEW = Parsed("x", _parse_skew, "a number from 0 to 10")
COUNT = Parsed("n", parse_count)
DURATION = Parsed("duration", parse_duration)
MEMORY = Parsed("size", parse_memory)
THRESHOLD = Parsed("share|n", lambda text: Threshold.of(text) and text)
ROWS = Parsed("n", _parse_natural, "a whole number, or 0 for all")
SEED = Parsed("n", _parse_natural, "a whole number from 0 to 2**64 - 1")
INPUT = click.Path(readable=False, allow_dash=True)  # a missing file is bad input, not bad usage
