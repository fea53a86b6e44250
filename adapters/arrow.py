"""Parquet files and tables in memory. pyarrow writes their rows as CSV, which is read as any table is."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from sketchcs.adapters.batch import Options, Reader
from sketchcs.adapters.source import ByteSource, open_source
from sketchcs.adapters.text import column_names
from sketchcs.adapters.text.reader import open_text
from sketchcs.base.errors import SketchError

_BATCH_ROWS = 1 << 14
_BUFFER_BYTES = 1 << 20  # without a buffer, pyarrow reads a whole row group at once


def open_table(source: ByteSource, asked: Sequence[Options]) -> list[Reader]:
    import pyarrow

    is_file = source.table is None

    def unreadable(error: Exception) -> SketchError:
        return SketchError(f"cannot read {source.name} as {'Parquet' if is_file else 'a table'}: {error}")

    def as_csv(batches: Iterable[Any]) -> Iterator[bytes]:
        try:
            yield from (_csv_of(_flat(pyarrow.table(batch)), is_file) for batch in batches)
        except (pyarrow.ArrowException, OSError) as error:
            raise unreadable(error) from error

    try:
        schema, batches = _parquet(source) if is_file else _in_memory(source.table)
        columns = tuple(_flat(schema.empty_table()).column_names)
    except (pyarrow.ArrowException, OSError) as error:
        raise unreadable(error) from error
    if not columns:
        raise SketchError(f"{source.name} has no column of text, numbers or times")
    rows = open_source(io.BufferedReader(_Stream(source.name, as_csv(batches))))
    readers = open_text(rows, asked, columns, "parquet" if is_file else "table")
    for reader in readers:
        if not is_file and (asked[0].regex or asked[0].log_format or asked[0].format):
            reader.report.warn("a table is read by its columns, so format, regex and log_format do not apply")
    return readers


def _parquet(source: ByteSource) -> tuple[Any, Iterable[Any]]:
    from pyarrow import parquet

    if (file := source.seekable_file()) is None:
        raise SketchError(f"{source.name} is Parquet, whose index is at its end: give it as a plain file")
    table = parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
    return table.schema_arrow, table.iter_batches(_BATCH_ROWS)


def _in_memory(table: Any) -> tuple[Any, Iterable[Any]]:
    import pyarrow

    table = table.to_frame() if hasattr(table, "to_frame") else table
    if hasattr(table, "select_dtypes"):  # pandas
        table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
        table = pyarrow.table([_of_pandas(each) for _, each in table.items()], list(map(str, table.columns)))
    elif hasattr(table, "iter_columns"):  # Polars, whose 128-bit integers Arrow lacks
        table = table.cast({name: str for name, kind in table.schema.items() if "Int128" in str(kind)})
    stream = pyarrow.RecordBatchReader.from_stream(table)
    steps = ((batch, start) for batch in stream for start in range(0, len(batch), _BATCH_ROWS))
    return stream.schema, (batch.slice(start, _BATCH_ROWS) for batch, start in steps)


def _of_pandas(column: Any) -> Any:
    """Objects that Arrow cannot print, such as addresses, become text. What cannot be text reads as empty."""
    import pyarrow

    for convert in (lambda: column, lambda: column.astype("string")):
        with suppress(pyarrow.ArrowException, TypeError, ValueError, OverflowError):
            converted = pyarrow.chunked_array(pyarrow.array(convert(), from_pandas=True))
            if "extension" not in str(converted.type):
                _textual(converted[:1]).cast("string")
                return converted
    return pyarrow.nulls(len(column), pyarrow.string())


def _flat(table: Any) -> Any:
    """Members of structs get dotted names. Lists, maps and fixed-size binaries are left out."""
    from pyarrow import types

    while any(map(types.is_struct, table.schema.types)):
        table = table.flatten()
    kinds = enumerate(table.schema.types)
    kept = (at for at, kind in kinds if not types.is_nested(kind) and not types.is_fixed_size_binary(kind))
    return table.select(list(kept))


def _csv_of(table: Any, is_file: bool) -> bytes:
    import pyarrow
    from pyarrow import csv

    named = zip(table.column_names, map(_textual, table.columns), strict=True)
    columns = [_dotted(each) if not is_file and _holds_ipv4(name, each) else each for name, each in named]
    text = io.BytesIO()
    csv.write_csv(pyarrow.table(columns, table.column_names), text, csv.WriteOptions(include_header=False))
    return text.getvalue()


def _holds_ipv4(name: str, column: Any) -> bool:
    """A table in memory may hold IPv4 addresses as numbers, as `KeyedSketch.update` takes them."""
    from pyarrow import types

    is_address = any(column_names.candidates(role, [name]) for role in ("src", "dst", "client"))
    is_number = types.is_integer(column.type) or types.is_floating(column.type)  # a null makes pandas' floats
    return is_address and is_number and bool(re.search("ip|addr", name.lower()))


def _dotted(numbers: Any) -> Any:
    """A number that is no address stays as it is, so that its row is reported."""
    from pyarrow import compute

    words = numbers.cast("uint32", safe=False)
    octets = (compute.bit_wise_and(compute.shift_right(words, shift), 255) for shift in (24, 16, 8, 0))
    dotted = compute.binary_join_element_wise(*(octet.cast("string") for octet in octets), ".")
    fits = compute.equal(words.cast(numbers.type, safe=False), numbers)  # an int32 may be negative
    return compute.if_else(fits, dotted, numbers.cast("string"))


def _textual(column: Any) -> Any:
    """Some writers store text as binary or as a dictionary. Binary that is not text reads as empty."""
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        chunks = [_textual(chunk.dictionary).take(chunk.indices) for chunk in column.chunks]
        return pyarrow.chunked_array(chunks)
    if not re.search("binary|view", str(column.type)):
        return column
    try:
        return column.cast(pyarrow.string())
    except pyarrow.ArrowInvalid:
        return pyarrow.nulls(len(column), pyarrow.string())


class _Stream(io.RawIOBase):
    def __init__(self, name: str, pieces: Iterator[bytes]) -> None:
        self.name, self._pieces, self._rest = name, filter(None, pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._pieces, b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count
