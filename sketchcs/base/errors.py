"""The errors that sketchcs raises on purpose."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class SketchError(ValueError):
    """Bad input. The message names the cause and the fix, and nothing was changed."""


class IndexRangeError(SketchError, IndexError):
    """An index lies outside the sketch's universe."""


class UsageError(SketchError):
    """Options that are malformed or do not go together, whatever the input."""


class UnknownOptionError(SketchError, TypeError):
    """A keyword argument that the function does not take."""


class CounterOverflowError(SketchError, OverflowError):
    """A count, or a counter after adding it, does not fit in 64 bits."""


def describe(error: OSError) -> str:
    cause = error.strerror or str(error)
    return cause if error.filename is None else f"{os.fsdecode(error.filename)}: {cause}"


@contextmanager
def writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SketchError(f"cannot write {path}: {error.strerror or error}") from error
