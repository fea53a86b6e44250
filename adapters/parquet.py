"""Parquet files. pyarrow turns their rows into CSV, so columns mean what they mean in any table."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

from sketchcs.adapters.batch import Options, Reader
from sketchcs.adapters.source import ByteSource, open_source
from sketchcs.adapters.text.reader import open_reader
from sketchcs.base.errors import SketchError

_BATCH_ROWS = 1 << 14
_BUFFER_BYTES = 1 << 20  # without a buffer, pyarrow reads a whole row group at once


def open_parquet(source: ByteSource, options: Options) -> Reader:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise SketchError(
            f"{source.name} is a Parquet file, which needs pyarrow: pip install 'sketchcs[parquet]'"
        ) from error
    if (file := source.seekable_file()) is None:
        raise SketchError(f"{source.name} is Parquet, whose index is at its end: give it as a plain file")
    try:
        table = parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        columns = tuple(_flat(table.schema_arrow.empty_table()).column_names)
    except (pyarrow.ArrowException, OSError) as error:
        raise _damaged(source.name, error) from error
    if not columns:
        raise SketchError(f"{source.name} has no column of text, numbers or times")
    rows = _Stream(source.name, _as_csv(source.name, table))
    reader = open_reader(open_source(io.BufferedReader(rows)), options, columns)
    reader.format = "parquet"
    return reader


def _damaged(name: str, error: Exception) -> SketchError:
    return SketchError(f"cannot read {name} as Parquet: {error}")


def _flat(table: Any) -> Any:
    """Members of structs get dotted names. Lists, maps and fixed-size binaries are left out."""
    from pyarrow import types

    while any(map(types.is_struct, table.schema.types)):
        table = table.flatten()
    kinds = enumerate(table.schema.types)
    return table.select(
        [at for at, kind in kinds if not types.is_nested(kind) and not types.is_fixed_size_binary(kind)]
    )


def _textual(column: Any) -> Any:
    """Some writers store text as binary. Binary that is not text reads as empty."""
    import pyarrow

    if column.type not in (pyarrow.binary(), pyarrow.large_binary()):
        return column
    try:
        return column.cast(pyarrow.string())
    except pyarrow.ArrowInvalid:
        return pyarrow.nulls(len(column), pyarrow.string())


def _as_csv(name: str, table: Any) -> Iterator[bytes]:
    import pyarrow
    from pyarrow import csv

    try:
        for batch in table.iter_batches(_BATCH_ROWS):
            text = io.BytesIO()
            flat = _flat(pyarrow.table(batch))
            csv.write_csv(
                pyarrow.table(list(map(_textual, flat.columns)), flat.column_names),
                text,
                csv.WriteOptions(include_header=False),
            )
            yield text.getvalue()
    except (pyarrow.ArrowException, OSError) as error:
        raise _damaged(name, error) from error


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
