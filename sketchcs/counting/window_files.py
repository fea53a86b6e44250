"""Saved windows as files: their names, and how a sum tells which of them it replaces."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import count

from sketchcs.base.spans import Span, timestamp

_NAME = re.compile(r"([0-9]{8}T[0-9]{6}(?:\.[0-9]{3})?Z)(?:-[1-9][0-9]*)?\.skcs")
NAME_BYTES, MARK_BYTES = 8, 16


def names_for(start: float) -> Iterator[str]:
    """A name that is taken, as after a restart within a window, gets a number."""
    stem = timestamp(start).replace("-", "").replace(":", "")
    return (f"{stem}-{number}.skcs" if number else f"{stem}.skcs" for number in count())


def named_start(path: str) -> float | None:
    """None unless the file is named as a window is."""
    if found := _NAME.fullmatch(os.path.basename(path)):
        with suppress(ValueError):
            return datetime.fromisoformat(found[1]).timestamp()
    return None


def mark_of(path: str, checksum: bytes) -> bytes:
    """It depends on the content too, since a step of the clock can bring a name back."""
    name = hashlib.blake2b(os.fsencode(os.path.basename(path)), digest_size=NAME_BYTES).digest()
    return name + checksum[: MARK_BYTES - NAME_BYTES]


def marks_in(replaces: bytes) -> list[bytes]:
    return [replaces[at : at + MARK_BYTES] for at in range(0, len(replaces), MARK_BYTES)]


def span_or_start(path: str, span: Span | None) -> Span | None:
    """Format 1 has no span, so a window's name is all that places it in time."""
    start = named_start(path)
    return span or (None if start is None else (start, start))
