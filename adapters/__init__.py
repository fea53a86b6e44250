"""Captures, flow exports, tables and logs as batches of keys, in bounded memory."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Unpack

from sketchcs.adapters import caveats, signatures, text
from sketchcs.adapters.batch import Batch, Options, Reader, ReadOptions, Report, Sessions
from sketchcs.adapters.capture import is_capture
from sketchcs.adapters.source import ByteSource, Readable, open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

__all__ = ["FORMATS", "Batch", "Reader", "Report", "read"]

_CAPTURE_FORMATS = ("pcap", "pcapng")
FORMATS: tuple[str, ...] = (*_CAPTURE_FORMATS, "flows", "nfcapd", "parquet", *text.FORMAT_NAMES)


def read(path: Readable, **options: Unpack[ReadOptions]) -> Reader:
    """Open a file, "-" or a binary stream, and recognise its format by content.

    The options are those of `sketchcs top`, and docs/api.md lists them. The file is closed when its batches
    run out, or with the reader.

    Raises `SketchError` if the input cannot be opened or recognised, or an option does not suit it.
    """
    chosen = Options.of(options)
    source = open_source(path, chosen.follow)
    try:
        (reader,) = open_readers(source, [chosen])
    except BaseException:
        source.close()
        raise
    if reader.keys == "flow":
        reader.batches = _with_whole_flows(reader.batches)
    return reader


def _with_whole_flows(batches: Iterator[Batch]) -> Iterator[Batch]:
    """The short form of a flow is not public."""
    from sketchcs.keys.kinds import Flows

    flows = Flows()
    return (replace(batch, keys=flows.full(batch.keys)) for batch in batches)


def open_readers(
    source: ByteSource, asked: Sequence[Options], sessions: Sessions | None = None
) -> list[Reader]:
    """A reader for each of the options, which may differ in their keys, filters and groups.

    The input is read only once, so take the readers' batches in turn. They close `source` at the end.
    """
    if asked[0].format is not None and asked[0].format not in FORMATS:
        raise SketchError(f"unknown format {asked[0].format!r}: use one of {', '.join(FORMATS)}")
    readers = _open_by_format(source, asked, sessions)
    return [_completed(reader, source, options) for reader, options in zip(readers, asked, strict=True)]


def _open_by_format(source: ByteSource, asked: Sequence[Options], sessions: Sessions | None) -> list[Reader]:
    """Each format is imported only when it is met, which shortens the start of every command."""
    chosen = asked[0].format
    if source.table is not None or chosen == "parquet" or (chosen is None and signatures.is_parquet(source)):
        from sketchcs.adapters.arrow import open_table

        return open_table(source, asked)
    if chosen == "nfcapd" or (chosen in (None, "flows", "nfdump") and signatures.is_nfcapd(source)):
        from sketchcs.adapters.nfcapd.reader import open_nfcapd

        return open_nfcapd(source, asked, sessions)
    if chosen == "flows" or (chosen is None and signatures.is_ipfix(source)):
        from sketchcs.adapters.flows.reader import open_flows

        return open_flows(source, asked, sessions)
    if chosen in _CAPTURE_FORMATS or (chosen is None and is_capture(source)):
        from sketchcs.adapters.capture.reader import open_capture

        return open_capture(source, asked)
    from sketchcs.adapters.text.reader import open_text

    return open_text(source, asked)


def _completed(reader: Reader, source: ByteSource, options: Options) -> Reader:
    """Add what every format shares: grouping, the report of damage, and closing."""
    if options.group is not None:
        from sketchcs.adapters.groups import grouped

        reader = grouped(reader, options.group)
    batches = _then_close(reader, reader.batches, source, options)

    def close() -> None:
        batches.close()
        source.close()

    reader.batches, reader.on_close = batches, close
    return reader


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
