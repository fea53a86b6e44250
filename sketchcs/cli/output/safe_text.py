"""Keys come from strangers. These functions keep them from acting as anything but text."""

import re
import unicodedata

_FORMULA_START = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Where a spreadsheet splits on semicolons, each starts a cell, and a comma's quotes do not hold it together.
# After a space only "=" is a danger, which spares the "; +https://" of user agents.
_INNER_FORMULA = re.compile(r""";(?=["]*[+\-@\uff0b\uff0d\uff20]|[\s"]*[=\uff1d])""")
_HARMLESS = re.compile(r"-|-\d+(\.\d+)?")
_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling of Persian words and of emoji


def printable(text: str) -> str:
    """Spell out control, direction and other invisible characters as backslash escapes."""
    if text.isprintable():
        return text
    escaped = {char for char in text if not char.isprintable() and char not in _JOINERS}
    return "".join(char.encode("unicode_escape").decode() if char in escaped else char for char in text)


def spreadsheet_cell(text: str) -> str:
    """Printable text, with an apostrophe before whatever a spreadsheet would take for a formula."""
    text = _INNER_FORMULA.sub(";'", printable(text))
    return f"'{text}" if _FORMULA_START.match(text) and not _HARMLESS.fullmatch(text) else text


def width(text: str) -> int:
    """The number of terminal columns that printable text fills."""
    return len(text) if text.isascii() else sum(map(_char_width, text))


def _char_width(char: str) -> int:
    if unicodedata.category(char) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(char) in "WF" else 1


def shorten(text: str, columns: int) -> str:
    """Cut out the middle, since long keys often differ only at one end."""
    if width(text) <= columns:
        return text
    head, tail = text[: columns // 2], text[-(columns // 2) :]
    while width(head) + 1 + width(tail) > columns:
        head, tail = (head[:-1], tail) if width(head) > width(tail) else (head, tail[1:])
    return f"{head}…{tail}"


def wrapped(text: str, columns: int) -> list[str]:
    """Lines that hold all of the text. A flow breaks between its two ends."""
    lines = []
    while width(text) > columns:
        head = text[: max(columns, 1)]
        while width(head) > columns and len(head) > 1:
            head = head[:-1]
        end = head.rfind(" >") if " >" in head[1:] else len(head)
        lines.append(text[:end])
        text = text[end + (end < len(head)) :]
    return [*lines, text]
