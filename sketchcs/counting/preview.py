"""How an input would be read, found from its start alone."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from sketchcs.adapters import Batch, Reader
from sketchcs.adapters.batch import ReadAs
from sketchcs.adapters.source import open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.spans import FIRST_DATED, LAST_SECOND, timestamp
from sketchcs.counting.opening import open_input
from sketchcs.counting.question import Question
from sketchcs.counting.sources import RecordSource, Source
from sketchcs.keys.fields import EXPORT_FIELDS, FLOW_FIELDS, PACKET_FIELDS
from sketchcs.keys.kinds import KINDS

RECORDS_SHOWN = 5
_MOST_RECORDS = 1 << 20  # read in search of those to show


@dataclass(frozen=True)
class Preview:
    name: str
    size: int | None
    format: str
    fields: dict[str, str]  # each with a first value
    read_as: ReadAs | None = None  # None if it cannot be counted as asked, which a warning then explains
    label: str = ""
    unit: str = "count"
    records: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def previewed(path: str, question: Question) -> Preview | Source:
    """The preview of a capture, a table or a log, or else the source of a saved sketch."""
    refusals: list[str] = []
    # Its times may be missing or unreadable, and only a file can be tried again without them.
    is_file = path != "-" and os.path.isfile(path)
    for attempt in (question.with_options(times=True), question) if is_file else (question,):
        try:
            source = open_input(path, [attempt])
            if source.complaint:
                raise SketchError(source.complaint)
            if not isinstance(source, RecordSource):
                return source
            with closing(source):
                return _of_records(source, refusals)
        except SketchError as error:
            if not is_file:
                raise
            refusals.append(str(error))
    return _of_fields(path, question, refusals[-1])


def _of_records(source: RecordSource, refusals: list[str]) -> Preview:
    (reader,) = source.readers()
    records: list[dict[str, Any]] = []
    for batch in reader:
        records += _shown(reader, batch, RECORDS_SHOWN - len(records))
        if len(records) == RECORDS_SHOWN or reader.report.records > _MOST_RECORDS:
            break
    report, read_as = reader.report, reader.read_as
    report.warn_of_caveats()
    warnings = [*(refusals if read_as.time else ()), *report.warnings, *report.bad_rows]
    warnings += [
        f"skipped {rows:,} of its first {report.records:,} records: {why}"
        for why, rows in report.skipped.items()
    ]
    known = read_as, reader.label, reader.unit, records, warnings
    return Preview(source.name, source.size, reader.format, _fields_of(reader), *known)


def _fields_of(reader: Reader) -> dict[str, str]:
    if reader.origins:
        return reader.examples()
    is_capture = reader.format.startswith("pcap")
    return dict.fromkeys(
        FLOW_FIELDS | PACKET_FIELDS if is_capture else [*FLOW_FIELDS, "tcpflags", *EXPORT_FIELDS], ""
    )


def _shown(reader: Reader, batch: Batch, most: int) -> Iterator[dict[str, Any]]:
    batch, kind = batch[:most], KINDS[reader.keys]()
    for at, key in enumerate(kind.show(kind.pack_batch(batch.keys)) if len(batch.keys) else ()):
        yield {
            "key": reader.schema.show(key),
            "count": 1 if batch.counts is None else int(batch.counts[at]),
            "bytes": None if batch.bytes is None else int(batch.bytes[at]),
            "time": None if batch.times is None else _time_text(float(batch.times[at])),
        }


def _time_text(seconds: float) -> str | None:
    if not 0 <= seconds < LAST_SECOND:
        return None
    return timestamp(seconds) if seconds >= FIRST_DATED else f"{seconds:.12g} s"


def _of_fields(path: str, question: Question, refusal: str) -> Preview:
    """A table or log that cannot be counted as it is still has fields, from which to choose."""
    from sketchcs.adapters.text.reader import outline

    try:
        with open_source(path) as source:
            return Preview(source.name, source.size, *outline(source, question.options), warnings=[refusal])
    except SketchError:
        raise SketchError(refusal) from None
