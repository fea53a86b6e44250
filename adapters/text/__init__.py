"""Tables and logs: recognised by content, parsed by compiled kernels."""

from sketchcs.adapters.text.formats import FORMAT_NAMES

__all__ = ["FORMAT_NAMES"]
