"""Guessing where a packet starts, in the middle of a capture."""

import struct
from collections.abc import Callable

from sketchcs.adapters.capture.formats import MAX_PACKET_BYTES, PCAP_VARIANTS, PCAPNG_MAGIC

_RUN = 8  # records in a row that must look right
_PCAP_HEADER, _PACKET_BLOCKS, _LEAST_BLOCK = 24, (2, 3, 6), 12
_YEAR = 366 * 86_400

Following = Callable[[bytes, int], int | None]  # where the next record starts, if one seems to start here


def head_and_cutter(start: bytes) -> tuple[int, Callable[[bytes], int | None]]:
    """From a capture's first bytes: how many come before its packets, and what finds a packet in others."""
    head, following = _of_pcapng(start) if start[:4] == PCAPNG_MAGIC else _of_pcap(start)

    def starts_a_run(data: bytes, at: int | None) -> bool:
        try:
            for _ in range(_RUN):
                at = at if at is None else following(data, at)
        except struct.error:
            return False
        return at is not None

    return head, lambda data: next((at for at in range(len(data)) if starts_a_run(data, at)), None)


def _of_pcap(start: bytes) -> tuple[int, Following]:
    order = ">" if start[:4] in PCAP_VARIANTS else "<"
    ticks_per_second, header = PCAP_VARIANTS[start[:4] if order == ">" else start[3::-1]]
    (first_time,) = struct.unpack_from(order + "I", start, _PCAP_HEADER)

    def following(data: bytes, at: int) -> int | None:
        seconds, ticks, captured, wire = struct.unpack_from(order + "4I", data, at)
        is_timely = abs(seconds - first_time) < _YEAR and ticks < ticks_per_second
        return at + header + captured if is_timely and 0 < captured <= wire <= MAX_PACKET_BYTES else None

    return _PCAP_HEADER, following


def _of_pcapng(start: bytes) -> tuple[int, Following]:
    order, head = ">" if start[8] == 0x1A else "<", 0
    while head + 8 <= len(start):
        kind, length = struct.unpack_from(order + "II", start, head)
        if kind in _PACKET_BLOCKS or length < _LEAST_BLOCK:
            break
        head += length

    def following(data: bytes, at: int) -> int | None:
        kind, length = struct.unpack_from(order + "II", data, at)
        is_packet = kind in _PACKET_BLOCKS and length >= _LEAST_BLOCK and not length % 4
        return (
            at + length
            if is_packet and data[at + length - 4 : at + length] == data[at + 4 : at + 8]
            else None
        )

    return head, following
