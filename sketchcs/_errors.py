"""The errors that sketchcs raises on purpose."""


class SketchError(ValueError):
    """Bad input. The message names the cause and the fix, and nothing was changed."""


class IndexRangeError(SketchError, IndexError):
    """An index lies outside the sketch's universe."""


class CounterOverflowError(SketchError, OverflowError):
    """A count, or a counter after adding it, does not fit in 64 bits."""
