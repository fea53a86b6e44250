"""Which files may be put end to end and read as one: those of one format, in which each line stands alone."""

from __future__ import annotations

import re
from dataclasses import dataclass

from sketchcs.adapters.batch import Options
from sketchcs.adapters.text.descriptions import Log
from sketchcs.adapters.text.detect import detect
from sketchcs.adapters.text.jsonl import JsonLines
from sketchcs.adapters.text.layout import SEARCHED_BYTES
from sketchcs.adapters.text.plan import make_plan
from sketchcs.adapters.text.stream import decode
from sketchcs.base.errors import SketchError

_FIRST_LINE = re.compile(rb"[^\r\n]*")
_JSON_NAME = re.compile(r'"[^"]*"(?=\s*:)')


@dataclass(frozen=True)
class Likeness:
    """How the files of one format start. It has one of these."""

    signature: re.Pattern[str] | None = None
    names: frozenset[str] | None = None
    header: bytes = b""

    def fits(self, text: bytes) -> bool:
        if b"\0" in text:  # a capture may hold lines of a log
            return False
        if self.signature:
            return self.signature.search(_first_line(text)) is not None
        if self.names:
            return text.startswith(b"{") and _json_names(text) == self.names
        return text.startswith(self.header)

    def body(self, text: bytes) -> bytes | None:
        """What a file adds to the whole. None if it has no rows, or a quote that another could close."""
        rows = text[len(self.header) :]
        if not self.fits(text) or not rows or rows.isspace() or (self.header and rows.count(b'"') % 2):
            return None
        return rows if rows.endswith(b"\n") else rows + b"\n"


def likeness_of(text: bytes, options: Options) -> Likeness | None:
    """Of a whole file, if others can be joined to it."""
    if options.encoding or options.regex or b"\0" in text or not text.endswith(b"\n"):
        return None
    try:
        plan = make_plan(detect(text, options), options, live=False)
    except SketchError:
        return None
    layout = plan.layout
    may_end_in_total = plan.keys == "text" and plan.counters.counts
    if layout.envelopes or layout.guessed or may_end_in_total:
        return None
    if isinstance(layout.format, Log):
        return None if layout.format.folded else Likeness(signature=re.compile(layout.format.signature))
    if isinstance(layout.splitter, JsonLines):
        return Likeness(names=names) if (names := _json_names(text)) else None
    return Likeness(header=text[: layout.preamble]) if layout.headed and layout.preamble else None


def _first_line(text: bytes) -> str:
    line = _FIRST_LINE.match(text, 0, SEARCHED_BYTES)
    return decode(line[0]) if line else ""


def _json_names(text: bytes) -> frozenset[str]:
    return frozenset(_JSON_NAME.findall(_first_line(text)))
