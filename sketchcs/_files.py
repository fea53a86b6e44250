"""Pickles of release 0.1.0 name `sketchcs._files.load`."""

from sketchcs.sketches.loading import load

__all__ = ["load"]
