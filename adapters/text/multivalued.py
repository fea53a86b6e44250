"""Realigns tshark's unquoted CSV, where a tunnel or an ICMP error puts several values in one column."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, islice

_MOST_READINGS = 500
_DATES = ("frame.time", "frame.time_utc")  # "Jan 31, 2024 12:00:05" is one value in two cells
_ADDRESS = re.compile(rb"[\d.]{7,15}|[\da-fA-F.]*:[\da-fA-F:.]+")
_NUMBER = re.compile(rb"\d+")


def first_values(
    line: bytes, columns: tuple[str, ...], wanted: tuple[int, ...]
) -> list[tuple[int, int]] | None:
    """The span of each wanted column's first value, if all readings of the row agree on them."""
    cells = line.rstrip(b"\r\n").split(b",")
    answers = {
        tuple(firsts[column] for column in wanted)
        for firsts in _readings(columns, len(cells) - len(columns))
        if all(_fits(name, cells[firsts[at] : firsts[at + 1]]) for at, name in enumerate(columns))
    }
    if len({tuple(cells[at] for at in answer) for answer in answers}) != 1:
        return None
    starts = [0, *accumulate(len(cell) + 1 for cell in cells)]
    widths = [1 + (columns[column].lower() in _DATES) for column in wanted]
    return [
        (starts[at], starts[min(at + (width if cells[at][:1].isalpha() else 1), len(cells))] - 1)
        for at, width in zip(answers.pop(), widths, strict=True)
    ]


def _layer(name: str) -> str | None:
    """Name a column's protocol layer, whose columns repeat together. Text with commas is its own layer."""
    name = name.lower()
    if name == "_ws.col.info" or name in _DATES:
        return name
    layer, dot, rest = name.partition(".")
    if not dot or layer in ("frame", "_ws"):
        return None
    return layer if re.fullmatch("(src|dst)(port)?|proto|nxt|p?len(gth)?|ttl|hlim", rest) else name


@lru_cache(maxsize=64)
def _readings(columns: tuple[str, ...], extra: int) -> list[list[int]]:
    """Where each column starts (and the last one ends), for every way to share out the extra cells."""
    layers = [_layer(name) for name in columns]
    names = [layer for layer in dict.fromkeys(layers) if layer]
    shares = list(islice(_shares([layers.count(name) for name in names], extra), _MOST_READINGS + 1))
    if len(shares) > _MOST_READINGS:
        return []
    repeats = (dict(zip(names, share, strict=True)) for share in shares)
    return [[0, *accumulate(1 + repeat.get(layer or "", 0) for layer in layers)] for repeat in repeats]


def _shares(sizes: list[int], extra: int) -> Iterator[tuple[int, ...]]:
    if len(sizes) == 1 and extra % sizes[0] == 0:
        yield (extra // sizes[0],)
    elif len(sizes) > 1 and extra <= 64:
        for repeats in range(extra // sizes[0] + 1):
            for rest in _shares(sizes[1:], extra - repeats * sizes[0]):
                yield (repeats, *rest)


def _fits(name: str, values: list[bytes]) -> bool:
    if values == [b""]:
        return True
    name = name.lower()
    if name in _DATES:
        return len(values) == 1 + values[0][:1].isalpha()
    if re.fullmatch(r"ip(v6)?\.(src|dst)", name):
        return all(_ADDRESS.fullmatch(value) for value in values)
    if name.endswith(("port", ".len", ".proto", ".nxt", ".number")):
        return all(_NUMBER.fullmatch(value) for value in values)
    return name == "_ws.col.info" or all(values)
