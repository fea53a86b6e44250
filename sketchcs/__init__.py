"""Streaming sketches for network counters: fixed memory, verified exact counts, honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sketchcs import ensembles
    from sketchcs.base.errors import SketchError
    from sketchcs.counting.count import count
    from sketchcs.decoder.result import Result, Row
    from sketchcs.linear.sizing import capacity_of, counters_for
    from sketchcs.live.watcher import watch
    from sketchcs.paper import embp
    from sketchcs.sketches.keyed import KeyedSketch
    from sketchcs.sketches.loading import load
    from sketchcs.sketches.striped import StripedSketch

__version__ = "0.2.0"

__all__ = [
    "KeyedSketch",
    "Result",
    "Row",
    "SketchError",
    "StripedSketch",
    "capacity_of",
    "count",
    "counters_for",
    "embp",
    "ensembles",
    "load",
    "watch",
]

# Names load on first use, so that `sketchcs --help` never pays for importing numpy.
_HOMES = {
    "KeyedSketch": "sketches.keyed",
    "Result": "decoder.result",
    "Row": "decoder.result",
    "SketchError": "base.errors",
    "StripedSketch": "sketches.striped",
    "capacity_of": "linear.sizing",
    "count": "counting.count",
    "counters_for": "linear.sizing",
    "embp": "paper",
    "load": "sketches.loading",
    "watch": "live.watcher",
}


def _load(name: str) -> Any:
    if name == "ensembles":
        return import_module("sketchcs.ensembles")
    if name in _HOMES:
        return getattr(import_module(f"sketchcs.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sketchcs' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
