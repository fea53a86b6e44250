"""Captures, flow exports, tables and logs as batches of keys, in bounded memory."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from sketchcs._errors import SketchError
from sketchcs.adapters import text
from sketchcs.adapters._batch import Batch, Options, Reader, Report
from sketchcs.adapters._source import Source, open_source
from sketchcs.adapters.capture import is_capture, open_capture

__all__ = ["FORMATS", "Batch", "Reader", "Report", "read"]

_CAPTURE_FORMATS = ("pcap", "pcapng")
FORMATS: tuple[str, ...] = (*_CAPTURE_FORMATS, "flows", *text.FORMAT_NAMES)


def read(path: str | os.PathLike[str] | IO[bytes], **options: Any) -> Reader:
    """Open a file, "-" or a binary stream, and recognise its format by content.

    The options are format, key, key_type, weight, regex, encoding, nets, ports, protocols, times,
    scale, strict and follow. The file is closed when its batches run out.
    """
    chosen = Options(**options)
    source = open_source(path, chosen.follow)
    try:
        return open_reader(source, chosen)
    except BaseException:
        source.close()
        raise


def open_reader(source: Source, options: Options) -> Reader:
    """The reader closes `source` at the end, and takes the source's warnings into its report."""
    if options.format is not None and options.format not in FORMATS:
        raise SketchError(f"unknown format {options.format!r}: use one of {', '.join(FORMATS)}")
    if options.format == "flows":
        from sketchcs.adapters.flows._reader import open_flows

        reader = open_flows(source, options)
    elif options.format in _CAPTURE_FORMATS or (options.format is None and is_capture(source)):
        reader = open_capture(source, options)
    else:
        reader = text.open_text(source, options)
    return replace(reader, batches=_then_close(reader, source))


def _then_close(reader: Reader, source: Source) -> Iterator[Batch]:
    with source:
        yield from reader.batches
    warnings = reader.report.warnings
    warnings.extend(warning for warning in source.warnings if warning not in warnings)
