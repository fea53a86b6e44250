"""Captures, flow exports, tables and logs as batches of keys, in bounded memory."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Unpack

from sketchcs.adapters import text
from sketchcs.adapters.batch import Batch, Options, Reader, ReadOptions, Report
from sketchcs.adapters.capture import is_capture, open_capture
from sketchcs.adapters.source import Readable, Source, open_source
from sketchcs.base.errors import SketchError

__all__ = ["FORMATS", "Batch", "Reader", "Report", "read"]

_CAPTURE_FORMATS = ("pcap", "pcapng")
FORMATS: tuple[str, ...] = (*_CAPTURE_FORMATS, "flows", *text.FORMAT_NAMES)


def read(path: Readable, **options: Unpack[ReadOptions]) -> Reader:
    """Open a file, "-" or a binary stream, and recognise its format by content.

    The options are format, key, key_type, weight, regex, encoding, nets, ports, protocols, times,
    scale, strict and follow. The file is closed when its batches run out, or with the reader.

    Raises `SketchError` if the input cannot be opened or recognised, or an option does not suit it.
    """
    chosen = Options.of(options)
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
        from sketchcs.adapters.flows.reader import open_flows

        reader = open_flows(source, options)
    elif options.format in _CAPTURE_FORMATS or (options.format is None and is_capture(source)):
        reader = open_capture(source, options)
    else:
        reader = text.open_text(source, options)
    batches = _then_close(reader, reader.batches, source)

    def close() -> None:
        batches.close()
        source.close()

    reader.batches, reader.on_close = batches, close
    return reader


def _then_close(reader: Reader, batches: Iterator[Batch], source: Source) -> Generator[Batch, None, None]:
    try:
        with source:
            yield from batches
    finally:
        reader.closed = True
    warnings = reader.report.warnings
    warnings.extend(warning for warning in source.warnings if warning not in warnings)
