"""Streaming sketches for network counters: bounded memory, verified exact counts, honest intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sketchcs import ensembles
    from sketchcs.alerts.api import windows
    from sketchcs.base.errors import SketchError
    from sketchcs.counting.answer import Answer
    from sketchcs.counting.api import count, diff, query, top
    from sketchcs.decoder.result import Result, Row
    from sketchcs.history.rollup import rollup
    from sketchcs.linear.sizing import capacity_of, counters_for
    from sketchcs.live.collector import collect
    from sketchcs.live.watcher import watch
    from sketchcs.paper import embp
    from sketchcs.patterns.api import explain
    from sketchcs.patterns.explanation import Explanation
    from sketchcs.reporting.api import report
    from sketchcs.sketches.keyed import KeyedSketch
    from sketchcs.sketches.loading import load
    from sketchcs.sketches.striped import StripedSketch

__version__ = "0.3.0"

__all__ = [
    "Answer",
    "Explanation",
    "KeyedSketch",
    "Result",
    "Row",
    "SketchError",
    "StripedSketch",
    "capacity_of",
    "collect",
    "count",
    "counters_for",
    "diff",
    "embp",
    "ensembles",
    "explain",
    "load",
    "query",
    "report",
    "rollup",
    "top",
    "watch",
    "windows",
]

# Names load on first use, so that `sketchcs --help` never pays for importing numpy.
_HOMES = {
    "Answer": "counting.answer",
    "KeyedSketch": "sketches.keyed",
    "SketchError": "base.errors",
    "StripedSketch": "sketches.striped",
    "collect": "live.collector",
    "embp": "paper",
    "explain": "patterns.api",
    "Explanation": "patterns.explanation",
    "report": "reporting.api",
    "load": "sketches.loading",
    "rollup": "history.rollup",
    "watch": "live.watcher",
    **dict.fromkeys(("Result", "Row"), "decoder.result"),
    **dict.fromkeys(("capacity_of", "counters_for"), "linear.sizing"),
    **dict.fromkeys(("count", "diff", "query", "top"), "counting.api"),
    "windows": "alerts.api",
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
