"""Streaming sketches for network counters: fixed memory, verified exact counts, honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sketchcs import ensembles
    from sketchcs._errors import SketchError
    from sketchcs._files import load
    from sketchcs._result import Result, Row
    from sketchcs._sizing import capacity_of, counters_for
    from sketchcs._striped import StripedSketch
    from sketchcs.keyed import KeyedSketch
    from sketchcs.paper import embp

__version__ = "0.1.0"

__all__ = [
    "KeyedSketch",
    "Result",
    "Row",
    "SketchError",
    "StripedSketch",
    "capacity_of",
    "counters_for",
    "embp",
    "ensembles",
    "load",
]

# Names load on first use, so that `sketchcs --help` never pays for importing numba.
_HOMES = {
    "KeyedSketch": "keyed",
    "Result": "_result",
    "Row": "_result",
    "SketchError": "_errors",
    "StripedSketch": "_striped",
    "capacity_of": "_sizing",
    "counters_for": "_sizing",
    "embp": "paper",
    "load": "_files",
}


def __getattr__(name: str) -> Any:
    if name == "ensembles":
        return import_module("sketchcs.ensembles")
    if name in _HOMES:
        return getattr(import_module(f"sketchcs.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sketchcs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
