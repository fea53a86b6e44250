"""TCP's flags, as filters name them and as other tools print them."""

import re

from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

TCP_FLAGS_AT = 13  # in the header

_LETTERS = "FSRPAUEC"  # from the lowest bit
_NAMES = ("FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR")
_BITS = {name: 1 << place for names in (_LETTERS, _NAMES) for place, name in enumerate(names)}
_BITS |= {"ECN": _BITS["ECE"], "W": _BITS["CWR"], "PUSH": _BITS["PSH"]}
_NAME = re.compile(rf"\b({'|'.join(_NAMES)}|ECN)\b")
_TCPDUMP = re.compile(r"Flags \[([^\]]*)\]")


def wanted_flags(text: str) -> tuple[int, int]:
    """The flags that "S,!A" speaks of, and those of them that must be set."""
    present = absent = 0
    for item in text.upper().replace(" ", "").split(","):
        word = item.removeprefix("!")
        names = [word] if word in _BITS else list(word)
        if not names or not all(name in _BITS for name in names):
            raise SketchError(
                f"bad TCP flags {text!r}: join letters of {_LETTERS}, or names such as syn, as in 'S,!A'"
            )
        bits = sum({_BITS[name] for name in names})
        present, absent = (present | bits, absent) if word == item else (present, absent | bits)
    if present & absent:
        raise SketchError(f"the TCP flags {text!r} ask for a flag both set and clear: leave one out")
    return present | absent, present


def flag_letters(flags: int) -> str:
    return "".join(letter for letter in _LETTERS if flags & _BITS[letter]) or "none"


def flags_number(text: str) -> int:
    """The inverse of `flag_letters`. It also takes names, as in "syn,ack", and numbers."""
    if text.lower() == "none":
        return 0
    if re.fullmatch(r"0x[0-9a-fA-F]{1,4}|[0-9]{1,3}", text):
        return flags_in(text)
    if "!" in text:
        raise SketchError(f"{text!r} is not one set of TCP flags: give it to {option('tcp_flags')}")
    return wanted_flags(text)[1]


def flags_in(cell: str, base: int = 10) -> int:
    """From "0x0012", "18", "...A..S.", "[SYN, ACK]" or "Flags [S.]"; -1 if the cell shows none."""
    cell = cell.strip()
    if printed := _TCPDUMP.match(cell):
        return _bits_of(printed[1].replace(".", "A"))
    if names := _NAME.findall(cell):
        return sum({_BITS[name] for name in names})
    first = cell.partition(",")[0]  # of a tunnel's headers
    if re.fullmatch(r"0x[0-9a-fA-F]{1,4}", first) or (base == 16 and re.fullmatch("[0-9a-f]{2}", first)):
        return int(first, 16) & 0xFF
    if re.fullmatch("[0-9]{1,4}", first):
        return int(first) & 0xFF
    return _bits_of(first) if re.fullmatch(rf"[{_LETTERS}WN.\xb7 ]+", first) else -1


def _bits_of(letters: str) -> int:
    return sum({_BITS.get(letter, 0) for letter in letters})
