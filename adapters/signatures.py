"""Recognises binary files by their first bytes. IPFIX, nfcapd and Parquet are read, and others refused."""

import re
from struct import unpack_from

from sketchcs.adapters.source import ByteSource
from sketchcs.base.errors import SketchError

HEAD_BYTES = 4096

_IPFIX_START = 20  # a message header, and the header of its first set
_TO_PCAP = "convert it with editcap -F pcap"
_OTHER_FILES = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel file: save it as CSV",
    rb".{257}ustar[\0 ]": "a tar archive: unpack it, and name the folder",
    rb"\x02\x21\x4c\x18": "in lz4's legacy format: pipe it in with lz4 -dc FILE",
    rb"snoop\0\0\0": f"a snoop capture: {_TO_PCAP} FILE OUT.pcap",
    rb"GMBU.[\x01\x02]": f"a Network Monitor capture: {_TO_PCAP} FILE OUT.pcap",
}
_ERF_HEADER = 16
_ERF_TYPES = (*range(1, 30), 48)
_ERF_SECONDS = range(1 << 29, 1 << 32)  # from 1987


def is_ipfix(source: ByteSource) -> bool:
    """A file of IPFIX messages (RFC 5655) has no magic number, but starts with a set of templates."""
    if not b"\0\x0a".startswith(source.peek(2)):
        return False
    head = source.peek(_IPFIX_START, at_least=_IPFIX_START)
    if len(head) < _IPFIX_START:
        return False
    version, length, first_set, set_length = unpack_from(">HH12xHH", head)
    return version == 10 and first_set in (2, 3) and 4 <= set_length <= length - 16


def is_nfcapd(source: ByteSource) -> bool:
    """Check the magic number and a small number for the layout, in either byte order."""
    if source.peek(1) not in (b"\x0c", b"\xa5"):
        return False
    return re.match(rb"\x0c\xa5[\1-\x0f]\0|\xa5\x0c\0[\1-\x0f]", source.peek(4, at_least=4)) is not None


def is_parquet(source: ByteSource) -> bool:
    """Check the magic number and the next byte, which rules out text that starts with "PAR1"."""
    head = source.peek(5)
    return head[:4] == b"PAR1" and head[4:] in (b"\x15", b"\0")


def refuse_other_files(head: bytes) -> None:
    if b"\0" not in head:
        return
    for pattern, what in _OTHER_FILES.items():
        if re.match(pattern, head, re.DOTALL):
            raise SketchError(f"it is {what}")
    if _is_erf(head):
        raise SketchError(f"it is an ERF capture: {_TO_PCAP} -T ether FILE OUT.pcap")


def _is_erf(head: bytes) -> bool:
    """ERF has no file header, so check for a chain of valid records with times within one day."""
    at, times = 0, []
    while at + _ERF_HEADER <= len(head):
        seconds, kind = unpack_from("<4xIB", head, at)
        (length,) = unpack_from(">H", head, at + 10)
        if kind & 0x7F not in _ERF_TYPES or length < _ERF_HEADER or seconds not in _ERF_SECONDS:
            return False
        times.append(seconds)
        at += length
    is_whole = len(times) > 1 or at == len(head)
    return bool(times) and is_whole and max(times) - min(times) < 86400
