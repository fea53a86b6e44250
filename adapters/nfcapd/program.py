"""Reads other layouts through an installed nfdump. Fields are asked for by name, since defaults change."""

import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import IO

import numpy as np

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Report
from sketchcs.adapters.flows import repeats
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.table import mask_of
from sketchcs.adapters.nfcapd import records
from sketchcs.adapters.nfcapd.blocks import Blocks, has_blocks
from sketchcs.adapters.nfcapd.records import Flows
from sketchcs.adapters.source import ByteSource
from sketchcs.base.errors import SketchError
from sketchcs.keys.protocols import protocol_number

_READ_BYTES = 1 << 21
_COMPLAINT_BYTES = 300
_MARK = b"flow"  # starts each line that was asked for
_FLAG_LETTERS = b"FSRPAUEC"
# nfdump 1.7.1 has no name for an update.
_EVENTS = {b"CRE": repeats.CREATED, b"DEL": repeats.DELETED, b"UPD": repeats.UPDATED, b"UNK": repeats.UPDATED}


def _milliseconds(text: bytes) -> int:
    return round(float(text) * 1000)


def _port(text: bytes) -> int:
    return 0 if b"." in text else int(text)  # ICMP's type and code


def _flags(text: bytes) -> int:
    if text.startswith(b"0x"):
        return int(text, 16)
    return sum(1 << bit for bit, letter in enumerate(_FLAG_LETTERS) if letter in text)


# The name of each field in nfdump's formats, its column, and how its text is read.
_Fields = dict[str, tuple[int, Callable[[bytes], int]]]
_FIELDS: _Fields = {
    "tsr": (records.FIRST, _milliseconds),
    "ter": (records.LAST, _milliseconds),
    "trr": (records.RECEIVED, _milliseconds),
    "pr": (field.PROTO, lambda text: protocol_number(text.decode())),
    "sp": (field.SPORT, _port),
    "dp": (field.DPORT, _port),
    "ipkt": (field.PACKETS, int),
    "ibyt": (field.BYTES, int),
    "opkt": (field.POST_PACKETS, int),
    "obyt": (field.POST_BYTES, int),
    "flg": (field.FLAGS, _flags),
    "in": (field.INTERFACE, int),
    "out": (field.EGRESS_INTERFACE, int),
    "sas": (field.SOURCE_AS, int),
    "das": (field.DESTINATION_AS, int),
    "dir": (field.DIRECTION, lambda text: text in (b"E", b"1")),
    "ra": (records.EXPORTER, lambda text: int.from_bytes(_packed(text)[-7:])),
}
_FIREWALL_FIELDS: _Fields = {
    "evt": (field.EVENT, lambda text: int(text) if text.isdigit() else _EVENTS.get(text[:3].upper(), 0)),
    "xevt": (records.EVENT_REASON, lambda text: text.lower() not in (b"0", b"ignore", b"<no-evt>")),
    "nfc": (field.FLOW_ID, int),
    "msec": (records.EVENT_TIME, int),
}


def find_nfdump(source: ByteSource) -> str:
    if program := shutil.which("nfdump"):
        return program
    raise SketchError(
        f"{source.name} is an nfcapd file, but not in the plain layout of nfdump 1.7. "
        "Install nfdump, through which sketchcs reads the others"
    )


def read_through(program: str, source: ByteSource, report: Report) -> Iterator[Flows]:
    with ExitStack() as closing:
        path = _checked_file(source, closing)
        for fields in (_FIELDS | _FIREWALL_FIELDS, _FIELDS):  # some builds know nothing of firewalls
            errors = closing.enter_context(tempfile.TemporaryFile())
            process, is_read = _started(program, path, fields, errors, closing), False
            assert process.stdout
            while lines := process.stdout.readlines(_READ_BYTES):
                if wanted := [line for line in lines if line.startswith(_MARK)]:
                    is_read = True
                    yield _parsed(wanted, fields, source)
            if not process.wait() or is_read:
                break
        errors.seek(0)
        complaint = " ".join(errors.read(_COMPLAINT_BYTES).decode(errors="replace").split())
    if process.returncode or (complaint and not is_read and not source.is_cut):
        cause = complaint or f"it ended with status {process.returncode}"
        raise SketchError(
            f"nfdump cannot read {source.name}, which is damaged or needs a newer nfdump: {cause}"
        )
    if complaint and not source.is_cut:  # nfdump 1.7.1 ends with status 0 all the same
        raise SketchError(f"{source.name} is damaged, and nfdump read only part of it: {complaint}")
    if fields is _FIELDS:
        report.caveats[caveats.NO_EVENTS] = 1


def _checked_file(source: ByteSource, closing: ExitStack) -> str:
    """A path that nfdump can open. The blocks are walked first, since nfdump may not tell of a cut."""
    file, write = source.seekable_file(), len
    if not (isinstance(path := getattr(file, "name", None), str) and os.path.isfile(path)):
        path = os.path.join(closing.enter_context(tempfile.TemporaryDirectory()), "nfcapd")
        write = closing.enter_context(open(path, "wb", buffering=0)).write  # type: ignore[assignment]  # noqa: SIM115
    if has_blocks(source):
        for _ in Blocks(source, write):
            pass
    piece = bytearray(_READ_BYTES)
    while (got := source.readinto(piece)) != 0:
        write(piece[: got or 0])
    return os.path.abspath(path)


def _started(
    program: str, path: str, fields: _Fields, errors: IO[bytes], closing: ExitStack
) -> subprocess.Popen[bytes]:
    names = "".join(f"|%{name}" for name in ("sa", "da", *fields))
    command = [program, "-r", path, "-q", "-N", "-6", "-o", f"fmt:{_MARK.decode()}{names}"]
    try:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors)
    except OSError as error:
        raise SketchError(f"cannot run {program}: {error.strerror}") from error
    closing.enter_context(process)
    closing.callback(process.kill)
    return process


def _packed(address: bytes) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if b":" in address else socket.AF_INET, address.decode())


def _each(parse: Callable[[bytes], object], cells: Sequence[bytes]) -> list[object]:
    """Most cells repeat, so each is parsed once."""
    return list(map({cell: parse(cell) for cell in set(cells)}.get, cells))


def _parsed(lines: list[bytes], fields: _Fields, source: ByteSource) -> Flows:
    table, width = np.zeros((records.COLUMNS, len(lines)), np.int64), 3 + len(fields)
    cells = b"".join(lines).translate(bytes.maketrans(b"\n", b"|"), b" \r").split(b"|")[: width * len(lines)]
    try:
        if cells[::width] != [_MARK] * len(lines):
            raise ValueError("a line has the wrong number of fields")
        for place, (column, parse) in enumerate(fields.values(), 3):
            table[column] = np.array(_each(parse, cells[place::width]), np.uint64)
        for place, narrow, wide in ((1, field.SRC4, field.SRC6), (2, field.DST4, field.DST6)):
            packed = _each(lambda text: _packed(text).rjust(16, b"\0"), cells[place::width])
            table[wide : wide + 2] = np.array(packed, "S16").view(">u8").reshape(-1, 2).T
            table[narrow] = table[wide + 1]
    except (ValueError, OverflowError, OSError, SketchError) as error:
        raise SketchError(f"cannot understand what nfdump prints for {source.name}: {error}") from error
    is_ipv6 = np.array([b":" in cell for cell in cells[1::width]])
    table[field.SRC4 : field.DST4 + 1, is_ipv6] = table[field.SRC6 : field.DST6 + 2, ~is_ipv6] = 0
    columns = np.where(is_ipv6, mask_of(field.SRC6, field.DST6), mask_of(field.SRC4, field.DST4))
    # nfdump prints 0 for a field that a record lacks.
    optional = (field.POST_PACKETS, field.POST_BYTES, field.EVENT)
    columns |= mask_of(*(column for column, _ in fields.values() if column not in optional))
    columns |= (table[field.EVENT] != 0) * mask_of(field.EVENT)
    has_out = table[field.POST_PACKETS] | table[field.POST_BYTES] != 0
    return Flows(table, columns | has_out * mask_of(field.POST_PACKETS, field.POST_BYTES))
