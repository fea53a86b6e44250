"""Parses cells into whole numbers. A kernel reads plain digits, and Python reads spreadsheets' spellings."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

import numpy as np

from sketchcs.adapters.text.scan import DASH, EMPTY, GOOD, MALFORMED, NINE, ODD, ZERO, eight_before
from sketchcs.adapters.text.stream import decode
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import between, byte_at, lowest_bit

_SAFE_DIGITS = 18
_LONGEST = 64
_EVERY_BYTE = np.uint64(0x0101010101010101)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[,. '\u2019_])(\d{2,3}(?P=mark))*\d{3}(?P<rest>[.,]\d*)?")
_DECIMAL = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d{1,2})?")
_SCALED = re.compile(r"(\d+(?:\.\d+)?) ([KMGT])")
_ONE_MARK = re.compile(rb"-?[1-9]\d{0,2}([.,])\d{3}")
_ROUNDED = re.compile(rb"-?\d([.,]\d{1,5})?E\+1[1-8]")  # how spreadsheets save twelve digits or more


def read_numbers(
    data: Array, starts: Array, ends: Array, style: str, warnings: list[str] | None = None
) -> tuple[Array, Array]:
    """Values (0 unless GOOD) and statuses. See `whole_number` for `style`. Ambiguities go to `warnings`."""
    values, status = np.empty(len(starts), np.int64), np.empty(len(starts), np.uint8)
    if _read_digits(data, starts, ends, values, status):
        odd = np.flatnonzero(status == ODD)
        text = data.data
        spans = zip(starts[odd].tolist(), np.minimum(ends[odd], starts[odd] + _LONGEST).tolist(), strict=True)
        cells = [bytes(text[start:end]) for start, end in spans]
        numbers = [whole_number(cell, style) for cell in cells]
        if warnings is not None:
            warnings += sorted({warning for cell in set(cells) if (warning := _warning(cell, style))})
        values[odd] = [number or 0 for number in numbers]
        status[odd] = [MALFORMED if number is None else GOOD for number in numbers]
    return values, status


def read_known(data: Array, starts: Array, ends: Array, style: str, largest: int) -> Array:
    """-1 where a cell holds no number up to `largest`."""
    numbers = np.empty(len(starts), np.int32)
    _keep_known(data, starts, read_numbers(data, starts, ends, style), largest, numbers)
    return numbers


@kernel
def _keep_known(data: Array, starts: Array, read: tuple[Array, Array], largest: int, numbers: Array) -> None:
    values, status = read
    for row in range(len(numbers)):
        is_known = status[row] == GOOD and 0 <= values[row] <= largest
        numbers[row] = values[row] if is_known and (values[row] or data[starts[row]] != DASH) else -1


@lru_cache(maxsize=1 << 14)
def _warning(cell: bytes, style: str) -> str | None:
    """Warn of an ambiguous number. The text does not quote the cell, so that a file warns only once."""
    if _ROUNDED.fullmatch(cell):
        return "numbers like 1.23457E+11 have been rounded by a spreadsheet, and their sums with them"
    if style == "list" or not (marked := _ONE_MARK.fullmatch(cell)):
        return None
    mark = marked[1].decode()
    if mark == style:
        return (
            f"took the mark in numbers like 1{mark}000 for a decimal mark, so that is 1. "
            "If it separates thousands, the answer is wrong: save the file without separators"
        )
    return None if style else f"read the mark in numbers like 1{mark}000 as a thousands separator"


@lru_cache(maxsize=1 << 14)
def whole_number(cell: bytes, style: str) -> int | None:
    """Parse a cell as an int64, or return None.

    `style` is the file's decimal mark, or "" if that is unknown. It is "list" where commas separate values,
    and "scaled" where "1.2 M" is a number.
    """
    text = unicodedata.normalize("NFKC", decode(cell)).strip().replace("\u2212", "-")
    if len(cell) >= _LONGEST:
        return None
    if text == "-":
        return 0
    if style == "scaled" and (scaled := _SCALED.fullmatch(text)):
        return min(int(Decimal(scaled[1]) * 1000 ** ("KMGT".index(scaled[2]) + 1)), (1 << 63) - 1)
    if style == "list":
        text = text.partition(",")[0]
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["mark"] != style or text.count(style) > 1):
        if (grouped["rest"] or "").startswith(grouped["mark"]):
            return None
        text = text.replace(grouped["mark"], "").replace(",", ".")
    elif style != ".":
        text = text.replace(",", ".")
    if not _DECIMAL.fullmatch(text):
        return None
    numerator, denominator = Decimal(text).as_integer_ratio()
    return numerator if denominator == 1 and -(1 << 63) <= numerator < 1 << 63 else None


@helper
def _eight_digits(text: int, digits: int) -> int:
    """Parse the last `digits` of eight bytes, or return -1. Neighbouring digits merge in three steps."""
    kept = np.uint64(2**64 - 1) << np.uint64(8 * (8 - max(digits, 1))) if digits else np.uint64(0)
    word = (np.uint64(text) ^ np.uint64(ZERO) * _EVERY_BYTE) & kept
    faults = (word + np.uint64(0x80 - 10) * _EVERY_BYTE | word) & np.uint64(0x80) * _EVERY_BYTE
    word = word * np.uint64(10) + (word >> np.uint64(8)) & np.uint64(0x00FF00FF00FF00FF)
    word = word * np.uint64(100) + (word >> np.uint64(16)) & np.uint64(0x0000FFFF0000FFFF)
    word = word * np.uint64(10_000) + (word >> np.uint64(32)) & np.uint64(0xFFFFFFFF)
    return -1 if faults else int(np.int64(word))


@kernel
def _read_digits(data: Array, starts: Array, ends: Array, values: Array, status: Array) -> int:
    """Read the cells of plain digits, and return how many others are ODD. "-" is 0, as logs write it."""
    count, others, odd = np.uintp(len(starts)), 0, 0
    for row in range(count):
        values[row] = eight_before(data, np.int64(ends[row]))
    for row in range(count):  # the commonest cells, in a loop that vectorises
        digits = ends[row] - starts[row]
        values[row] = value = _eight_digits(values[row], min(digits, 8))
        status[row] = ODD if (value < 0) | (digits > 8) else GOOD if digits else EMPTY
        others += (value < 0) | (digits > 8)
    for row in range(count if others else np.uintp(0)):
        if status[row] == ODD:
            start, end = np.int64(starts[row]), np.int64(ends[row])
            negative = byte_at(data, start) == DASH
            start += negative
            is_plain = end - start <= min(_SAFE_DIGITS, lowest_bit(~between(data, start, ZERO, NINE)))
            value = 0
            for at in range(start, end if is_plain else start):
                value = 10 * value + byte_at(data, at) - ZERO
            values[row], status[row] = -value if negative else value, GOOD if is_plain else ODD
            odd += not is_plain
    return odd
