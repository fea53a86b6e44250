"""Tables and logs: recognised by content, parsed by compiled kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sketchcs.adapters.text.formats import FORMAT_NAMES

if TYPE_CHECKING:
    from sketchcs.adapters.batch import Options, Reader
    from sketchcs.adapters.source import ByteSource

__all__ = ["FORMAT_NAMES", "open_text"]


def open_text(source: ByteSource, options: Options) -> Reader:
    """Recognise the table or log in `source` from its first lines, and return its reader."""
    from sketchcs.adapters.text.reader import open_reader

    return open_reader(source, options)
