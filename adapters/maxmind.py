"""A MaxMind-format database of countries or autonomous systems, through the maxminddb package."""

import ipaddress
import os
import threading
from typing import Any

import numpy as np

from sketchcs.adapters.ranges import LONGEST_NAME, UNMATCHED, Ranges, by_family, no_prefixes
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError

_MARKER = b"\xab\xcd\xefMaxMind.com"
_METADATA_BYTES = 128 << 10  # the marker is within this many bytes of the end
_MOST_REMEMBERED = 1 << 18
# Where a record has its name, best first: as MaxMind and DB-IP lay it out, then IPinfo.
_NAMES = (
    ("autonomous_system_number", "autonomous_system_organization"),
    ("country.iso_code",),
    ("registered_country.iso_code",),
    ("asn", "as_name", "name"),
    ("country_code",),
    ("country",),
    ("label",),
    ("name",),
)


def is_database(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - _METADATA_BYTES, 0))
        return _MARKER in file.read() or path.endswith(".mmdb")


class Database:
    """Looks up addresses. Each lookup returns a whole block, which is cached for its other addresses."""

    def __init__(self, path: str) -> None:
        try:
            import maxminddb
        except ImportError as error:
            raise SketchError(
                f"{path} is a MaxMind database, which needs maxminddb: pip install 'sketchcs[maxmind]'"
            ) from error
        self._path, self._faults = path, (maxminddb.InvalidDatabaseError, ValueError, OSError)
        try:
            self._reader = maxminddb.open_database(path)
        except self._faults as error:
            raise self._damaged(error) from error
        self.names, self._places = [UNMATCHED], {UNMATCHED: 0}
        self.notes: list[str] = []
        self._lock = threading.Lock()
        self._blocks = no_prefixes()
        self._known = {size: Ranges(size, *blocks) for size, blocks in self._blocks.items()}

    def find(self, addresses: Array) -> Array:
        places = np.zeros(len(addresses), np.int32)
        with self._lock:
            for which, rows in by_family(addresses):
                if rows.shape[1] == 4 or self._reader.metadata().ip_version == 6:
                    places[which] = self._find(rows)
        return places

    def _find(self, rows: Array) -> Array:
        """Return each address's place in `names`. The cache stores that plus 1, since 0 means a miss."""
        size = rows.shape[1]
        found = self._known[size].find(rows)
        if not found.all():
            if len(self._blocks[size][0]) > _MOST_REMEMBERED:
                self._blocks[size], found[:] = ([], [], []), 0
            self._learn(np.unique(rows[found == 0].view(f"V{size}")).tolist(), size)
            self._known[size] = Ranges(size, *self._blocks[size])
            found = self._known[size].find(rows)
        return found - 1

    def _learn(self, rising: list[bytes], size: int) -> None:
        (networks, lengths, values), last = self._blocks[size], -1
        for packed in rising:
            if (number := int.from_bytes(packed)) <= last:
                continue
            try:
                record, length = self._reader.get_with_prefix_len(ipaddress.ip_address(packed))
            except self._faults as error:
                raise self._damaged(error) from error
            name = _name_of(record)[:LONGEST_NAME] or UNMATCHED
            if self._places.setdefault(name, len(self.names)) == len(self.names):
                self.names.append(name)
            networks.append(packed)
            lengths.append(length)
            values.append(self._places[name] + 1)
            last = number | (1 << 8 * size - length) - 1

    def _damaged(self, error: Exception) -> SketchError:
        return SketchError(f"cannot read {self._path} as a MaxMind database ({error}): fetch it again")


def _name_of(record: Any) -> str:
    if not isinstance(record, dict):
        return "" if record is None else str(record)
    for paths in _NAMES:
        first, *others = (_field(record, path) for path in paths)
        if first:
            return " ".join(filter(None, [f"AS{first}" if first.isdigit() and others else first, *others]))
    return next(filter(None, (_field(record, name) for name in record)), "")


def _field(record: Any, path: str) -> str:
    for name in path.split("."):
        record = record.get(name) if isinstance(record, dict) else None
    return str(record) if isinstance(record, str | int) else ""
