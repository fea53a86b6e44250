"""Parses cells into epoch seconds. A kernel reads minutes and seconds, and Python each distinct hour once."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from sketchcs.adapters.text.scan import COLON, COMMA, DOT, SPACE, ZERO, is_digit, mixed
from sketchcs.adapters.text.stream import decode
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.spans import DAY
from sketchcs.base.vectors import byte_at, four_bytes_at

_LATEST_ARRIVAL = 60  # seconds
_OPEN, _CLOSE = b"[]"
_SEARCHED = 160  # bytes of a line in which its time must start
_ZONE_BYTES = 12
_EPOCH_DIGITS = 9
_TWO_SPACES = 0x2020
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_ABBREVIATION = r"(?-i:(?!GMT)[A-Z]{1,4}T|MSK)"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d([.,]\d+)?))?( ?(?P<half>[ap])\.? ?m\b\.?)?"
    r"( ?(?P<utc>gmt|utc|z)(?![a-z]))?"
    r"( ?(?P<sign>[-+])(?P<zone>[01]\d|\d(?![\w.]))(:?(?P<zone_minutes>\d\d))?)?"
)
_THEN_CLOCK = rf'(([\s:,;|"@T_-]{{1,4}}|,? at ){_CLOCK}|$)'
_NUMERIC_DATE = r"(?<![\d:/-])(?P<one>\d\d?)[-/](?P<two>\d\d?)[-/](?P<three>\d{4}|\d\d)(?!\d)"
# They are compiled when first needed, and most files need only the first.
_SPELLINGS = (
    rf"(?<!\d)(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)((\D{{1,3}}|\W+time=\W?){_CLOCK}|$)",
    rf"(?P<day>\d\d?)[-/ ]{_MONTH}[-/ ](?P<year>\d{{4}}){_THEN_CLOCK}",
    rf"{_MONTH} +(?P<day>\d\d?),? (?P<year>\d{{4}}){_THEN_CLOCK}",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}}){_THEN_CLOCK}",
    rf"{_MONTH} +(?P<day>\d\d?) {_CLOCK}(( (?P<named>{_ABBREVIATION}))? (?P<year>\d{{4}})\b)?",
    _NUMERIC_DATE + _THEN_CLOCK,
    rf"^(?P<year>(19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)[ T]{_CLOCK}",
    rf"^\s*(?!\d\d?:\d\d[.,]\d){_CLOCK}",  # a spreadsheet's "05:03.2" has lost its hour
)
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?)?"
_ZONE_NAME = rf"utc|gmt|(?P<named>{_ABBREVIATION}|[a-z. ]+ time)|(?P<place>[a-z_]+(/[\w+-]+)+)"
_PUNCTUATION = ' \t"[]()'
_ORDERS = ("dmy", "mdy", "ymd")


def read_times(data: Array, starts: Array, ends: Array, is_prefix: bool = False, order: str = "") -> Array:
    """NaN where a cell holds no time. See `parse_time` for the other arguments."""
    seconds, hours = np.empty(len(starts), np.float64), np.empty(len(starts), np.int64)
    _read_clocks(data, starts, ends, is_prefix, seconds, hours)
    dated = np.flatnonzero(hours)
    _, firsts, hour_of = np.unique(hours[dated], return_index=True, return_inverse=True)
    rows = dated[firsts]
    cells = (decode(data[starts[row] : ends[row]][: 2 * _SEARCHED].tobytes()) for row in rows)
    whole = [parse_time(cell, is_prefix, order) for cell in cells]
    seconds[dated] += np.round(np.array(whole, np.float64) - seconds[rows], 6)[hour_of]
    return seconds


def parse_time(text: str, is_prefix: bool = False, order: str = "") -> float:
    """Parse a time, or return NaN. No zone means UTC; no year, the past twelve months; no date, day 0.

    Text that is left over makes it NaN, unless `text` is the prefix of a log's line. `order`, such as "dmy",
    says how to read 01/02/2024.
    """
    if (part := _parts(text, is_prefix)) is None:
        is_number = re.fullmatch(r"\s*\d+(\.\d+)?[eE][-+]?\d\d?\s*", text)
        return _in_seconds.function(float(text)) if is_number else math.nan
    hour, minute = int(part.get("hour", 0)), int(part.get("minute", 0))
    if "half" in part:
        hour = hour % 12 + 12 * (part["half"] in "pP")
    if hour > 24 or minute > 59:
        return math.nan
    clock = hour * 3600 + minute * 60 + float(part.get("second", "0").replace(",", "."))
    zone = int(part.get("zone", 0)) * 3600 + int(part.get("zone_minutes", 0)) * 60
    zone = -zone if part.get("sign") == "-" else zone
    if not part.keys() & {"day", "one"}:
        return clock - zone
    if (date := _date(part, order)) is None:
        return math.nan
    if "place" in part and not part.keys() & {"sign", "utc"}:
        return _in_place(date + timedelta(seconds=clock), part["place"])
    return date.timestamp() + clock - zone


def unapplied_zone(text: str) -> str | None:
    """The name of a time's zone, if it was read as UTC because such names are ambiguous."""
    part = _parts(text, is_prefix=False) or {}
    return None if "sign" in part or part.get("named") == "WET" else part.get("named")


def order_of(cells: Sequence[str]) -> str:
    """The only order of day, month and year in which the cells can be read, or "" if there is none such."""
    dates = {found[0]: found.groupdict() for cell in cells if (found := re.search(_NUMERIC_DATE, cell))}
    readings = [{order for order in _ORDERS if _date(part, order)} for part in dates.values()]
    common = set(_ORDERS).intersection(*filter(None, readings))
    return common.pop() if len(common) == 1 else ""


def _parts(text: str, is_prefix: bool) -> dict[str, str] | None:
    text = unicodedata.normalize("NFKC", text).replace("\\/", "/").replace("\u2212", "-").strip()
    match = next(filter(None, (re.search(each, text, re.IGNORECASE) for each in _SPELLINGS)), None)
    if not match:
        return None
    groups = match.groupdict()
    before, after = text[: match.start()].strip(_PUNCTUATION), text[match.end() :].strip(_PUNCTUATION)
    if not is_prefix and (before or after):
        zone = re.fullmatch(f"({_ZONE_NAME})?", after, re.IGNORECASE)
        if not zone or not re.fullmatch(_WEEKDAY, before, re.IGNORECASE):
            return None
        groups |= {name: value for name, value in zone.groupdict().items() if value}
    return {name: value for name, value in groups.items() if value}


def _date(part: dict[str, str], order: str) -> datetime | None:
    if "one" in part and not order:
        dates = {date for each in _ORDERS if (date := _date(part, each))}
        return dates.pop() if len(dates) == 1 else None
    if "one" in part:
        numbers = dict(zip(order, (part["one"], part["two"], part["three"]), strict=True))
        year = "20" * (len(numbers["y"]) == 2) + numbers["y"]
        if len(year) != 4:
            return None
        part = {"day": numbers["d"], "month": numbers["m"], "year": year}
    month = int(part["month"]) if part["month"].isdigit() else _MONTHS.index(part["month"].casefold()) + 1
    latest = datetime.now(UTC) + timedelta(days=2)
    for number in [int(part["year"])] if "year" in part else range(latest.year, latest.year - 8, -1):
        with suppress(ValueError):
            date = datetime(number, month, int(part["day"]), tzinfo=UTC)
            if "year" in part or date <= latest:
                return date
    return None


def _in_place(local: datetime, place: str) -> float:
    from zoneinfo import ZoneInfo

    try:
        return local.replace(tzinfo=ZoneInfo(place)).timestamp()
    except (KeyError, ValueError, OSError, OverflowError):
        return math.nan


class Midnights:
    """Keeps times of day, as tcpdump prints them, rising across midnight."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._days = 0

    def unwrap(self, times: Array) -> None:
        if len(times) and times.max() < DAY:
            steps = np.diff(times, prepend=times[0] if self._last is None else self._last)
            # A packet that is out of order at midnight steps back into the day before.
            days = self._days + np.cumsum(steps < 3600 - DAY) - np.cumsum(steps > DAY - _LATEST_ARRIVAL)
            self._last, self._days = times[-1], days[-1]
            np.maximum(times + days * DAY, 0, out=times)


@helper
def _digits(data: Array, at: int, end: int) -> tuple[float, float, int]:
    """A run of digits: its value, 10 to the power of its length, and its end."""
    value, scale = 0.0, 1.0
    while at < end and is_digit(byte_at(data, at)):
        value, scale = value * 10 + (byte_at(data, at) - ZERO), scale * 10
        at += 1
    return value, scale, at


@helper
def _decimal(data: Array, at: int, end: int) -> tuple[float, bool, int]:
    """A number, whether it has a fraction, and its end."""
    whole, _, at = _digits(data, at, end)
    if at + 1 < end and (byte_at(data, at) == DOT or byte_at(data, at) == COMMA):
        fraction, scale, stop = _digits(data, at + 1, end)
        if stop > at + 1:
            return whole + fraction / scale, True, stop
    return whole, False, at


@helper
def _after_ipv4(data: Array, start: int, end: int) -> int:
    """The end of a word such as 192.0.2.1, or `start` if there is none."""
    at = start
    for mark in (DOT, DOT, DOT, SPACE):
        stop = _digits(data, at, end)[2]
        if not at < stop <= at + 3 or stop == end or byte_at(data, stop) != mark:
            return start
        at = stop + 1
    return at


@helper
def _in_seconds(epoch: float) -> float:
    """Convert an epoch time to seconds. Its size tells seconds from milli-, micro- and nanoseconds."""
    for unit in (1.0, 1e3, 1e6, 1e9):
        if epoch < 1e10 * unit:
            return epoch / unit if unit == 1.0 or epoch >= 1e8 * unit else np.nan
    return np.nan


@kernel
def _read_clocks(
    data: Array, starts: Array, ends: Array, is_prefix: bool, seconds: Array, hours: Array
) -> None:
    """Parse each cell. A plain number goes to seconds[row] whole, and hours[row] is 0.

    For other cells, seconds[row] is the ":MM:SS.fff" part, and hours[row] is a hash of the text around it.
    """
    for row in range(len(starts)):
        start, end = np.int64(starts[row]), np.int64(ends[row])
        while start < end and (byte_at(data, start) == SPACE or byte_at(data, start) == _OPEN):
            start += 1
        while start < end and (byte_at(data, end - 1) == SPACE or byte_at(data, end - 1) == _CLOSE):
            end -= 1
        number, has_fraction, stop = _decimal(data, start, end)
        if (
            is_prefix
            and not has_fraction
            and stop + 2 < end
            and four_bytes_at(data, stop) & 0xFFFF == _TWO_SPACES
        ):
            start = stop + 2  # that was the packet number of tcpdump -#
            number, has_fraction, stop = _decimal(data, start, end)
        ends_word = is_prefix and (byte_at(data, stop) == SPACE or byte_at(data, stop) == _CLOSE)
        if stop > start and (stop == end or (ends_word and (has_fraction or stop - start >= _EPOCH_DIGITS))):
            seconds[row], hours[row] = _in_seconds(number), 0
            continue
        at, end, digest, within_hour, found = start, min(end, start + _SEARCHED), np.int64(1), 0.0, False
        after = _after_ipv4(data, at, end) if is_prefix else at
        if after > at:  # or each client would cost a parse
            at, digest = after, np.int64(2)
        while at < end:
            if not found and byte_at(data, at) == COLON and at + 6 <= end and byte_at(data, at + 3) == COLON:
                minutes, _, minutes_end = _digits(data, at + 1, end)
                number, _, stop = _decimal(data, at + 4, end)
                if minutes_end == at + 3 and stop >= at + 6 and (stop == end or byte_at(data, stop) != COLON):
                    within_hour, found = minutes * 60 + number, True
                    at, end = stop, min(end, stop + _ZONE_BYTES) if is_prefix else end
                    continue
            digest = mixed(digest, byte_at(data, at))
            at += 1
        seconds[row], hours[row] = within_hour, digest | 1
