"""Decides which files can be concatenated and read as one: those of one format with standalone lines."""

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

_LINE = re.compile(rb"[^\r\n]*")
_JSON_NAME = re.compile(r'"[^"]*"(?=\s*:)')


@dataclass(frozen=True)
class Likeness:
    """How files of one format start: with a log's signature, the same JSON fields, or the same header."""

    notes: tuple[str, ...]  # what was assumed about the first file
    signature: re.Pattern[str] | None = None
    names: frozenset[str] | None = None
    header: bytes = b""

    def fits(self, head: bytes) -> bool:
        if b"\0" in head:  # a capture may hold lines of a log
            return False
        if self.signature:
            return self.signature.search(_line_at(head, 0)) is not None
        return _json_names(head, 0) == self.names if self.names else head.startswith(self.header)

    def joinable(self, text: bytes) -> bytes | None:
        """Return a whole file with a final line end; None if it differs, is empty or has an open quote."""
        has_open_quote = self.header and text.count(b'"') % 2
        if not self.fits(text) or not text[len(self.header) :].strip() or has_open_quote:
            return None
        text = text if text.endswith(b"\n") else text + b"\n"
        return text if not self.names or _is_uniform_json(text) else None


def likeness_of(text: bytes, options: Options) -> Likeness | None:
    """Describe how a whole file starts, or return None if no other file can be joined to it."""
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
        if layout.format.folded:
            return None
        return Likeness(plan.notes, signature=re.compile(layout.format.signature))
    if isinstance(layout.splitter, JsonLines):
        return Likeness(plan.notes, names=_json_names(text, 0)) if _is_uniform_json(text) else None
    return Likeness(plan.notes, header=text[: layout.preamble]) if layout.headed and layout.preamble else None


def _line_at(text: bytes, start: int) -> str:
    line = _LINE.match(text, start, start + SEARCHED_BYTES)
    return decode(line[0]) if line else ""


def _json_names(text: bytes, start: int) -> frozenset[str]:
    return frozenset(_JSON_NAME.findall(_line_at(text, start)) if text.startswith(b"{", start) else ())


def _is_uniform_json(text: bytes) -> bool:
    """Whether the lines average as many fields as the first, and the last has the same names as the first."""
    names, first = _json_names(text, 0), text[: text.find(b"\n")]
    if not names or text.count(b'":') != first.count(b'":') * text.count(b"\n"):
        return False
    return _json_names(text, text.rfind(b"\n", 0, -1) + 1) == names
