"""Filtering a sketch's text keys, and counting them again by some of their fields."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sketchcs.adapters.batch import Batch, Options, Report
from sketchcs.adapters.conditions import alternatives, any_of
from sketchcs.adapters.filters import ADDRESSES
from sketchcs.adapters.records import COLUMN_NAMES, Records, drop
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.text.fields import ADDRESS_LABELS
from sketchcs.base.arrays import Array
from sketchcs.base.options import option
from sketchcs.counting.saved_fields import is_too_coarse, prefix_needed
from sketchcs.counting.text_fields import TextFields, addresses_in, numbers_in
from sketchcs.keys.labels import JOINER, either_end, is_network_key
from sketchcs.keys.packed import KeyKind, TextKeys


class TextRegrouping:
    """Raises `SketchError` unless the label has the fields that the options need."""

    def __init__(self, label: str, options: Options, report: Report) -> None:
        self._fields = fields = TextFields(label)
        self._report = report
        self._tests = [(self._place(some[0].field), any_of(some)) for some in alternatives(options.where)]
        key = self._network_key(options)
        self._selector = selector = Selector(replace(options, key=key, where=()))
        self._is_network = key is not None
        names = options.key.split(",") if options.key and not key else ()
        self._chosen = list(map(self._place, names)) or range(len(fields.names))
        self._places = self._places_of_columns()
        self.keys: KeyKind = selector.keys if key else "text"
        self.label = selector.label if key else ",".join(fields.names[at] for at in self._chosen)
        self.has_sent = selector.end is not None

    def batch(self, keys: TextKeys, counts: Array, sizes: Array | None) -> tuple[Batch, Array]:
        """Also which keys could not be split into their fields."""
        rows = self._fields.split(keys)
        is_whole = np.array([len(cells) == len(self._fields.names) for cells in rows], bool)
        kept = [row for row in np.flatnonzero(is_whole).tolist() if self._is_kept(rows[row])]
        rows, amounts = [rows[row] for row in kept], Records(counts=counts, bytes=sizes)
        records, is_sound = self._with_columns(amounts[np.array(kept, np.intp)], rows)
        if self._is_network:
            records = drop(records, is_sound, "no address", self._report)
            return self._selector.select(records, self._report), ~is_whole
        passed = self._selector.keep(records)
        at = np.flatnonzero(is_sound if passed is None else is_sound & passed)
        texts = (JOINER.join(rows[row][place] for place in self._chosen) for row in at.tolist())
        keys = TextKeys.of([text.encode(errors="surrogateescape") for text in texts])
        return Batch(keys, records[at].counts, records[at].bytes), ~is_whole

    def _is_kept(self, cells: list[str]) -> bool:
        if not any(cells[place] for place in self._chosen):
            self._report.skipped["no key"] += 1
            return False
        return all(test(cells[place]) for place, test in self._tests)

    def _with_columns(self, records: Records, rows: list[list[str]]) -> tuple[Records, Array]:
        """Also which rows have an address wherever one is needed."""
        columns, is_sound = {}, np.ones(len(rows), bool)
        for name, place in self._places.items():
            cells = [cells[place] for cells in rows]
            if name in ADDRESSES:
                columns[name], is_address = addresses_in(cells)
                is_sound &= is_address
            else:
                columns[name] = numbers_in(cells, name)
        if others := np.count_nonzero(~is_sound):
            self._report.warn(f"keys with no IP address were left out: {others:,}")
        return replace(records, **columns), is_sound

    def _network_key(self, options: Options) -> str | None:
        """The key, if it is read as addresses or numbers. So is a field that is to be grouped."""
        key, fields = options.key, self._fields
        if key and (is_network_key(key) or (either_end(key) and fields.place(key) is None)):
            return key
        place = fields.place(key) if key else 0 if len(fields.names) == 1 else None
        if options.group is None or place is None:
            return None
        return next(
            (key for role, key in ADDRESS_LABELS.items() if fields.place_of_role(role) == place), None
        )

    def _place(self, name: str) -> int:
        if (place := self._fields.place(name)) is None:
            fix = f"give {option('key')} and {option('where')} its own fields"
            raise self._fields.refusal(repr(name.strip()), fix)
        return place

    def _places_of_columns(self) -> dict[str, int]:
        """The field for each column of `Records` that the key and the filters need."""
        selector, fields = self._selector, self._fields
        places: dict[str, int] = {}
        needed = [(test.columns, prefix_needed(test)) for tests in selector.filters for test in tests]
        for at, column in enumerate(selector.key_columns if self._is_network else ()):
            needed.append(((column,), (selector.end or selector.parts[at]).prefix))
        for columns, prefix in needed:
            found = {name: place for name in columns if (place := fields.place_of_role(name)) is not None}
            if not found:
                raise fields.refusal(COLUMN_NAMES[columns[0]], "choose another key or filter")
            if any(is_too_coarse(fields.prefix(place), prefix) for place in found.values()):
                raise fields.refusal("addresses of that length", "count the traffic itself")
            if absent := set(columns) - found.keys():
                self._report.warn(
                    f"it has no {COLUMN_NAMES[absent.pop()]}, so only the other end is filtered"
                )
            places |= found
        return places
