"""Captures, flow exports, tables and logs as batches of keys, in bounded memory."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Unpack

from sketchcs.adapters import caveats, signatures, text
from sketchcs.adapters.batch import Batch, Options, Reader, ReadOptions, Report, Sessions
from sketchcs.adapters.capture import is_capture, open_capture
from sketchcs.adapters.source import ByteSource, Readable, open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

__all__ = ["FORMATS", "Batch", "Reader", "Report", "read"]

_CAPTURE_FORMATS = ("pcap", "pcapng")
FORMATS: tuple[str, ...] = (*_CAPTURE_FORMATS, "flows", "parquet", *text.FORMAT_NAMES)


def read(path: Readable, **options: Unpack[ReadOptions]) -> Reader:
    """Open a file, "-" or a binary stream, and recognise its format by content.

    The options are those of `sketchcs top`, and docs/api.md lists them. The file is closed when its batches
    run out, or with the reader.

    Raises `SketchError` if the input cannot be opened or recognised, or an option does not suit it.
    """
    chosen = Options.of(options)
    source = open_source(path, chosen.follow)
    try:
        return open_reader(source, chosen)
    except BaseException:
        source.close()
        raise


def open_reader(source: ByteSource, options: Options, sessions: Sessions | None = None) -> Reader:
    """The reader closes `source` at the end, and takes the source's warnings into its report."""
    if options.format is not None and options.format not in FORMATS:
        raise SketchError(f"unknown format {options.format!r}: use one of {', '.join(FORMATS)}")
    reader = _open_by_format(source, options, sessions)
    if options.group is not None:
        from sketchcs.adapters.groups import grouped

        reader = grouped(reader, options.group)
    batches = _then_close(reader, reader.batches, source, options)

    def close() -> None:
        batches.close()
        source.close()

    reader.batches, reader.on_close = batches, close
    return reader


def _open_by_format(source: ByteSource, options: Options, sessions: Sessions | None) -> Reader:
    chosen = options.format
    if chosen == "flows" or (chosen is None and signatures.is_ipfix(source)):
        from sketchcs.adapters.flows.reader import open_flows

        return open_flows(source, options, sessions)
    if chosen in _CAPTURE_FORMATS or (chosen is None and is_capture(source)):
        return open_capture(source, options)
    if chosen == "parquet" or (chosen is None and signatures.is_parquet(source)):
        from sketchcs.adapters.parquet import open_parquet

        return open_parquet(source, options)
    return text.open_text(source, options)


def _then_close(
    reader: Reader, batches: Iterator[Batch], source: ByteSource, options: Options
) -> Generator[Batch, None, None]:
    report = reader.report
    try:
        with source:
            yield from batches
        if source.is_cut and options.strict:
            raise SketchError(
                f"{source.name} is cut off; leave out {option('strict', True)} to count what it holds"
            )
    except SketchError as error:
        if not options.skip_damaged or not report.keyed:
            raise
        report.caveats[caveats.DAMAGED] = 1
        report.warn(f"left out all but the first {report.records:,} records: {error}")
    finally:
        reader.closed = True
    if source.is_cut:
        report.caveats[caveats.CUT_OFF] = 1
    report.warn_of_caveats()
    report.warn(*source.warnings)
