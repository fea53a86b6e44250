"""The `group` option: each address of a key is replaced by the name of its longest matching prefix."""

import os
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sketchcs.adapters.batch import Batch, Reader
from sketchcs.adapters.key_columns import spelled, unpack
from sketchcs.adapters.maxmind import Database, is_database
from sketchcs.adapters.prefix_table import PrefixTable, read_prefixes
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.fields import FLOW_FIELDS
from sketchcs.keys.packed import TextKeys
from sketchcs.keys.schema import KeySchema, show_fields

# `find` gives each address its place in `names`, of which the first is that of the unmatched.
Groups = Database | PrefixTable


def load_groups(path: str) -> Groups:
    try:
        status = os.stat(path)
    except OSError as error:
        raise SketchError(f"cannot open {option('group', path)}: {error.strerror}") from error
    return _load(path, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=1)
def _load(path: str, version: tuple[int, ...]) -> Groups:
    return Database(path) if is_database(path) else read_prefixes(path)


class Grouper:
    """Turns batches with keys of this schema into batches of text keys."""

    def __init__(self, path: str, schema: KeySchema) -> None:
        if schema.kind == "text" or not any(part.is_address for part in schema.parts):
            raise SketchError(
                f"{option('group')} names addresses, but the key is {schema.label or schema.kind}: "
                f"give {option('key')} srcip, dstip, ip or pairs"
            )
        self._schema, self._groups = schema, load_groups(path)
        self._names = TextKeys.of([])
        self.notes = self._groups.notes

    def __call__(self, batch: Batch) -> Batch:
        assert isinstance(batch.keys, np.ndarray)
        named = self._of_addresses if self._schema.is_address else self._of_flows
        return replace(batch, keys=named(batch.keys))

    def _of_addresses(self, addresses: Array) -> TextKeys:
        places, names = self._groups.find(addresses), self._groups.names
        if len(self._names) != len(names):  # a database's names come as they are needed
            self._names = TextKeys.of([name.encode() for name in names])
        return self._names[places]

    def _of_flows(self, keys: Array) -> TextKeys:
        parts, records, groups = self._schema.parts, unpack(self._schema, keys), self._groups

        def spell(*numbers: int) -> str:
            flow, details = {}, {}
            for part, number in zip(parts, numbers, strict=True):
                if part.is_address:
                    flow[part.column] = groups.names[number]
                elif part.name in FLOW_FIELDS:
                    flow[part.column] = part.show(max(number, 0))
                elif number >= 0:
                    details[part.name] = part.show(number)
            return show_fields(flow, details)

        columns = ((part, records.column(part.column)) for part in parts)
        numbers = [groups.find(values) if part.is_address else values for part, values in columns]
        return spelled(numbers, spell)


def grouped(reader: Reader, path: str) -> Reader:
    grouper = Grouper(path, reader.schema)
    reader.report.warn(*grouper.notes)
    label = reader.schema.grouped().label
    return replace(reader, keys="text", label=label, batches=map(grouper, reader.batches))
