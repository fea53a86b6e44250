"""Release 0.1.0 offered `KeyedSketch` here too."""

from sketchcs.sketches.keyed import KeyedSketch

__all__ = ["KeyedSketch"]
