"""The fields that might play a role, judged by what they hold, for a message to suggest."""

from collections.abc import Callable

from sketchcs.adapters.batch import ROLES
from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.layout import Field, Layout
from sketchcs.adapters.text.times import parse_time
from sketchcs.base.options import option
from sketchcs.base.spans import FIRST_DATED
from sketchcs.keys.services import MAX_PORT
from sketchcs.keys.tcp_flags import flags_in

_JUDGED_COLUMNS, _JUDGED_CELLS, _SUGGESTED = 300, 20, 4
_EPOCH_DIGITS = (10, 13, 16, 19)


def _is_port(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= 5 and int(cell) <= MAX_PORT


def _is_time(cell: str) -> bool:
    whole = cell.partition(".")[0]
    is_epoch = whole.isdecimal() and whole[0] == "1" and len(whole) in _EPOCH_DIGITS
    return is_epoch or any(parse_time(cell, order=order) >= FIRST_DATED for order in ("dmy", "mdy"))


def _is_amount(cell: str) -> bool:
    return guess.is_whole(cell) and not _is_time(cell)


# For each role, a test of its cells and the words that its name is likely to have.
_SIGNS: dict[str, tuple[Callable[[str], bool], str]] = {
    "src": (guess.is_address, "src source from client orig local"),
    "dst": (guess.is_address, "dst dest to server resp target remote"),
    "sport": (_is_port, "port src source from"),
    "dport": (_is_port, "port dst dest to service"),
    "proto": (lambda cell: guess.protocol_of(cell) >= 0, "proto transport l4"),
    "flags": (lambda cell: flags_in(cell) >= 0, "flag tcp"),
    "time": (_is_time, "time date stamp start"),
    "count": (_is_amount, "pkt packet count"),
    "bytes": (_is_amount, "byt octet size len vol"),
}


def advice(layout: Layout, role: str) -> str:
    """How to name the field for a role, with the likeliest fields. Some roles cannot be named."""
    if role not in _SIGNS:
        return ""
    (fits, words), flag_role = _SIGNS[role], next(name for name, own in ROLES.items() if own == role)
    likely = [
        name or str(at + 1)
        for at, name in enumerate(layout.columns[:_JUDGED_COLUMNS])
        if guess.mostly(fits, layout.sample(Field(name, (at,)))[:_JUDGED_CELLS])
    ]
    hints = {name: sum(word in name.lower() for word in words.split()) for name in likely}
    known = {name for name in likely if column_names.plain(name.partition("#")[0]) in column_names.KNOWN}
    # A number that has another role is no candidate, unless its name also suits this one.
    likely = [name for name in likely if hints[name] or name not in known or role in ("src", "dst", "time")]
    likely.sort(key=lambda name: (-hints[name], name in known))
    if role == "dst" and len(likely) > 1 and not hints[likely[0]]:
        likely[:2] = likely[1], likely[0]  # the source usually comes first
    if not likely:
        return f"{option('fields', f'{flag_role}=FIELD')} names it, but no field looks like it"
    text = f"Name it as in {option('fields', f'{flag_role}={likely[0][:60]}')}"
    others = ", ".join(repr(name[:60]) for name in likely[1:_SUGGESTED])
    return f"{text} (or {others})" if others else text
