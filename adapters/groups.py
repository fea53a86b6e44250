"""The `group` option: each address of a key is replaced by the name of its longest matching prefix."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sketchcs.adapters.batch import Batch, Reader
from sketchcs.adapters.maxmind import Database, is_database
from sketchcs.adapters.prefix_table import PrefixTable, read_prefixes
from sketchcs.adapters.selector import fields_of_flows, spelled
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.labels import GROUPED, key_parts, show_ends, show_part
from sketchcs.keys.packed import KeyKind, TextKeys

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
    """For batches of these keys. Its own are text."""

    def __init__(self, path: str, keys: KeyKind, label: str) -> None:
        self._parts = key_parts(label or "flow") if keys == "flow" else ()
        if keys not in ("ip", "ipv4") and not any(part.is_address for part in self._parts):
            raise SketchError(
                f"{option('group')} names addresses, but the key is {label or keys}: "
                f"give {option('key')} srcip, dstip, ip or pairs"
            )
        self._groups = load_groups(path)
        self._names = TextKeys.of([])
        self.label, self.notes = (label + GROUPED).lstrip(), self._groups.notes

    def __call__(self, batch: Batch) -> Batch:
        assert isinstance(batch.keys, np.ndarray)
        return replace(batch, keys=self._of_flows(batch.keys) if self._parts else self._of(batch.keys))

    def _of(self, addresses: Array) -> TextKeys:
        places, names = self._groups.find(addresses), self._groups.names
        if len(self._names) != len(names):  # a database's names come as they are needed
            self._names = TextKeys.of([name.encode() for name in names])
        return self._names[places]

    def _of_flows(self, keys: Array) -> TextKeys:
        fields, groups = fields_of_flows(keys), self._groups

        def spell(*numbers: int) -> str:
            pairs = zip(self._parts, numbers, strict=True)
            return show_ends(
                {p.column: groups.names[n] if p.is_address else show_part(p, n) for p, n in pairs}
            )

        return spelled(
            [(groups.find if p.is_address else np.asarray)(fields[p.column]) for p in self._parts], spell
        )


def grouped(reader: Reader, path: str) -> Reader:
    grouper = Grouper(path, reader.keys, reader.label)
    reader.report.warn(*grouper.notes)
    return replace(reader, keys="text", label=grouper.label, batches=map(grouper, reader.batches))
