"""Finds the fields that say when a record happened. A time may be in several, such as a date and a zone."""

import math
import time
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.text import column_names, text_keys
from sketchcs.adapters.text.descriptions import Log
from sketchcs.adapters.text.fields import Fields
from sketchcs.adapters.text.layout import Field, Layout
from sketchcs.adapters.text.scan import Cells
from sketchcs.adapters.text.stream import Chunk
from sketchcs.adapters.text.template import WHOLE_LINE
from sketchcs.adapters.text.times import order_of, parse_time, read_times
from sketchcs.base.arrays import Array
from sketchcs.base.spans import DAY, FIRST_DATED
from sketchcs.keys.packed import TextKeys

_YEAR_2000 = 946_684_800
_EPOCH_DIGITS = 9
_HOUR_OF_UPTIME = 3_600_000
_CLOCK_WORDS, _DATE_WORDS = ("time", "hour", "clock"), ("date", "day")


class Clock(NamedTuple):
    parts: tuple[Field, ...]  # read as one text, with spaces between them
    is_prefix: bool = False  # see `parse_time` for this and `order`
    order: str = ""
    notes: tuple[str, ...] = ()  # for whoever relies on its times

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.parts)

    def spans(self, data: Array, cells: Cells, wanted: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """The text that holds the times, and where each starts and ends."""
        spans = [part.spans(data, cells, wanted) for part in self.parts]
        if len(spans) == 1:
            return data, *spans[0]
        parts = [TextKeys(data, starts.astype(np.int64), ends.astype(np.int64)) for starts, ends in spans]
        joined = text_keys.join(parts, " ")
        ends = np.where(np.less(*spans[0]), joined.ends, joined.starts)  # with no date, it is no time
        return Chunk.of(joined.data.tobytes()).data, joined.starts.astype(np.int32), ends.astype(np.int32)

    def read(self, data: Array, cells: Cells, wanted: tuple[int, ...]) -> Array:
        return read_times(*self.spans(data, cells, wanted), self.is_prefix, self.order)

    def first_unreadable(self, layout: Layout) -> str | None:
        """A prefix may have no time, since its envelope has one."""
        cells = [] if self.is_prefix else self.sample(layout)
        lengths = np.array([len(cell.encode()) for cell in cells], np.int32)
        ends = np.cumsum(lengths + 1, dtype=np.int32) - 1
        times = read_times(Chunk.of("\n".join(cells).encode()).data, ends - lengths, ends, order=self.order)
        return next((cell for cell, seconds in zip(cells, times, strict=True) if math.isnan(seconds)), None)

    def sample(self, layout: Layout) -> list[str]:
        if len(self.parts) == 1:
            return layout.sample(self.parts[0])
        return [" ".join(cells) for cells in zip(*map(layout.cells, self.parts), strict=True) if cells[0]]


def clock_of(fields: Fields, role: str = "time") -> Clock | None:
    """The record's time, or with another role its end or its beginning."""
    layout = fields.layout
    if isinstance(layout.format, Log):
        return _clock_of_log(fields, layout.format, role)
    parts = fields.chosen.get(role)
    if not (parts := _parts(fields, role) if parts is None else parts):
        return None
    first, notes = " ".join(map(layout.first, parts)), []
    if ":" in first and (zone := fields.by_role("zone")) and zone not in parts:
        offset = layout.first(zone)
        if math.isfinite(parse_time(f"2000-01-01 00:00 {offset}")):
            parts += (zone,) * (not _has_zone(first))
        elif not _has_zone(first):
            notes.append(f"read its times as UTC, since {zone.name[:60]!r} is {offset[:40]!r}, not a zone")
    if role not in fields.chosen and _may_be_uptime(layout, parts[0]):
        notes.append(
            f"read {parts[0].name[:60]!r} as seconds since 1970, but {first} may be an uptime "
            "in milliseconds. If so, its times and rates are wrong"
        )
    clock = Clock(parts, notes=tuple(notes))
    may_start_with_day = not first[:4].isdigit() and any(mark in first for mark in "/-")
    return clock._replace(order=order_of(clock.sample(layout))) if may_start_with_day else clock


def _clock_of_log(fields: Fields, log: Log, role: str) -> Clock | None:
    parts = fields.chosen.get(role)
    if parts is None and role == "time":
        parts = tuple(filter(None, map(fields.named, dict(log.roles).get(role, "date+time").split("+"))))
        parts = parts if len(parts) > 1 else ()
    if not parts and role not in fields.chosen:
        parts = tuple(fields.candidates(role)[:1])
    if not parts:
        return None
    runs = [parts[0]]
    for part in parts[1:]:  # what the line has between neighbours, such as a dot, is part of the time
        if (last := runs[-1]).columns[-1] + 1 == part.columns[0]:
            runs[-1] = Field(f"{last.name}+{part.name}", last.columns + part.columns, joined=True)
        else:
            runs.append(part)
    clock = Clock(tuple(runs), log.has_time_in_prefix)
    is_fixed = log.name != "custom" and log.templates
    return clock if is_fixed else clock._replace(order=order_of(clock.sample(fields.layout)))


def line_clock(fields: Fields) -> Clock | None:
    """A line that was split by a pattern may have a time near its start."""
    line = fields.named(WHOLE_LINE)
    return Clock((line,), is_prefix=True) if line else None


def _parts(fields: Fields, role: str) -> tuple[Field, ...]:
    layout, found = fields.layout, fields.candidates(role)
    if role == "time" and (not found or role not in dict(layout.format.roles)):
        date, clock = fields.named("date"), fields.named("time")
        first = layout.first(clock) if date and clock else ""
        if date and clock and (not first or _is_clock(first)):
            return date, clock
        if date and clock and found[:1] == [clock] and _is_small_number(first) and ":" in layout.first(date):
            found.insert(0, date)  # its "time" is how long something took
        found = found or fields.usual_candidates(role)
    field = next((field for field in found if not _may_be_uptime(layout, field)), None)
    if field is None:
        return tuple(found[:1] if role == "time" else ())
    first = layout.first(field)
    if _is_clock(first):
        dates = _named_like(layout, _DATE_WORDS, field)
        date = next((date for date in dates if _is_dated(layout, date, first)), None)
        return (date, field) if date else (field,)
    if ":" not in first and not first.replace(".", "", 1).isdigit():
        for clock in _named_like(layout, _CLOCK_WORDS, field):
            if _is_clock(cell := layout.first(clock)) and _is_dated(layout, field, cell):
                return field, clock
    return (field,)


def _is_clock(cell: str) -> bool:
    return cell[:1].isdigit() and ":" in cell[:3]


def _is_small_number(cell: str) -> bool:
    whole, _, fraction = cell.partition(".")
    return (whole + fraction).isdecimal() and len(whole) < _EPOCH_DIGITS


def _is_dated(layout: Layout, date: Field, clock: str) -> bool:
    return any(
        parse_time(f"{layout.first(date)} {clock}", order=each) >= FIRST_DATED for each in ("dmy", "mdy")
    )


def _has_zone(cell: str) -> bool:
    return any(mark in cell.partition(":")[2] for mark in ("Z", "UTC", "GMT", "+", "-"))


def _named_like(layout: Layout, words: tuple[str, ...], partner: Field) -> list[Field]:
    """The columns with one of the words in their names, those nearest to the partner first."""
    found = [
        Field(name, (at,))
        for at, name in enumerate(layout.columns)
        if any(word in name.lower() for word in words)
    ]
    return sorted(found, key=lambda field: abs(field.columns[0] - partner.columns[0] + 0.5))


def _may_be_uptime(layout: Layout, field: Field) -> bool:
    """Flow exports time their flows in milliseconds since the router started, in 32 bits."""
    if column_names.last_part(field.name) not in column_names.UPTIMES:
        return False
    if not (cell := layout.first(field)).isascii() or not cell.isdigit() or len(cell) > 10:
        return False
    uptimes = (Field(name, (at,)) for at, name in enumerate(layout.columns) if "uptime" in name.lower())
    nows = [int(now) for each in uptimes if (now := layout.first(each)).isdecimal() and len(now) <= 10]
    is_near_uptime = any(abs(now - int(cell)) < _HOUR_OF_UPTIME for now in nows)
    return is_near_uptime or not _YEAR_2000 <= int(cell) <= time.time() + 365 * DAY
