"""Sketches that keep names: addresses, flows, integers and text."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sketchcs.keyed.sketch import KeyedSketch

__all__ = ["KeyedSketch"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line can spell flows without importing numba.
    if name == "KeyedSketch":
        from sketchcs.keyed.sketch import KeyedSketch

        return KeyedSketch
    raise AttributeError(f"module 'sketchcs.keyed' has no attribute {name!r}")
