"""Settles which of a record's counters give its packets and bytes in each direction."""

from collections import Counter

import numpy as np

from sketchcs.adapters.flows import health
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.table import BYTES, PACKETS, REVERSE_BYTES, REVERSE_PACKETS, has, mask_of, move
from sketchcs.base.arrays import Array

_REVERSE_INITIATOR = 2  # a biflowDirection: the record's source is the responder
_HEADER_BYTES = 128  # the most that link and tunnel headers are taken to add to a packet
_CONNECTION = range(field.INITIATOR_PACKETS, field.RESPONDER_BYTES + 1)


def settled(table: Array, columns: Array, counts: Counter[str]) -> Array:
    """Move what is to be counted into the forward and reverse columns of `table`. Returns the new masks."""
    is_unused = np.zeros(len(columns), bool)
    if has(columns, *_CONNECTION).any():
        columns, is_unused = _with_connection_counters(table, columns)
    if has(columns, field.POST_PACKETS, field.POST_BYTES).any():
        is_unused |= out_exceeds_in(table) & ~may_be_replies(columns)
        columns = _with_post_counters(table, columns, counts)
    if has(columns, field.UNUSED_PACKETS, field.UNUSED_BYTES).any():
        packets, size = table[PACKETS] + table[REVERSE_PACKETS], table[BYTES] + table[REVERSE_BYTES]
        is_unused |= _exceeds(table[field.UNUSED_PACKETS], table[field.UNUSED_BYTES], packets, size)
    counts[health.UNUSED_COUNTERS] += int(np.count_nonzero(is_unused))
    return columns


def fill_missing(table: Array, columns: Array, counts: Counter[str]) -> None:
    """Count a direction as one packet if it has bytes and no packets, or no packet counter at all."""
    counts[health.NO_BYTE_COUNT] += len(columns) - int(np.count_nonzero(columns & mask_of(BYTES)))
    is_guess = np.zeros(len(columns), bool)
    if not table[PACKETS].all():
        is_guess = (table[PACKETS] == 0) & ((table[BYTES] != 0) | ~has(columns, PACKETS))
        table[PACKETS, is_guess] = 1
    if table[REVERSE_BYTES].any():
        lacks_packets = (table[REVERSE_PACKETS] == 0) & (table[REVERSE_BYTES] != 0)
        table[REVERSE_PACKETS, lacks_packets] = 1
        is_guess |= lacks_packets
    counts[health.NO_PACKET_COUNT] += int(np.count_nonzero(is_guess))


def may_be_replies(columns: Array) -> Array:
    return has(columns, field.OUT_COUNTERS) & ~has(columns, REVERSE_PACKETS, REVERSE_BYTES)


def has_out(table: Array) -> Array:
    return table[field.POST_PACKETS] | table[field.POST_BYTES] != 0


def out_exceeds_in(table: Array) -> Array:
    """Mark the records whose fields 23 and 24 are too large to count the packets of fields 1 and 2 again."""
    packets, size = table[PACKETS], table[BYTES]
    more_packets, more_bytes = table[field.POST_PACKETS] * (packets > 0), table[field.POST_BYTES] * (size > 0)
    return _exceeds(more_packets, more_bytes, packets, size)


def out_differs(table: Array) -> Array:
    """Mark the records that have both pairs of counters, with different values."""
    differs = np.zeros(table.shape[1], bool)
    for own, post in ((PACKETS, field.POST_PACKETS), (BYTES, field.POST_BYTES)):
        differs |= (table[own] != table[post]) & (table[own] != 0) & (table[post] != 0)
    return differs


def _exceeds(other_packets: Array, other_bytes: Array, packets: Array, size: Array) -> Array:
    headers = np.where(packets > 0, _HEADER_BYTES * packets, size)
    return (other_packets > packets) | (other_bytes > size + headers)


def _with_post_counters(table: Array, columns: Array, counts: Counter[str]) -> Array:
    """Fields 23 and 24 are replies, or count the same packets on their way out. Then they only stand in."""
    is_out = may_be_replies(columns)
    is_reply = is_out & has(columns, field.OUT_IS_REPLY)
    counts[health.OUT_LEFT_OUT] += int(np.count_nonzero(is_out & ~is_reply & out_differs(table)))
    for own, reverse, post in (
        (PACKETS, REVERSE_PACKETS, field.POST_PACKETS),
        (BYTES, REVERSE_BYTES, field.POST_BYTES),
    ):
        columns = move(table, columns, post, reverse, is_reply)
        columns = move(table, columns, post, own, ~is_reply & (table[own] == 0))
    return columns


def _with_connection_counters(table: Array, columns: Array) -> tuple[Array, Array]:
    """Use the initiator's and responder's counters, if fields 1 and 2 are absent or agree with them.

    They agree if they equal the source's share, or the sum. Also marks the records in which they do not.
    """
    is_turned = (table[field.BIFLOW_DIRECTION] == _REVERSE_INITIATOR) & ~has(columns, field.CLIENT_FIRST)
    measures = (
        (BYTES, REVERSE_BYTES, field.INITIATOR_BYTES, field.RESPONDER_BYTES),
        (PACKETS, REVERSE_PACKETS, field.INITIATOR_PACKETS, field.RESPONDER_PACKETS),
    )
    agrees, is_larger = np.ones(len(columns), bool), np.zeros(len(columns), bool)
    is_one_way = is_larger
    for own, _, initiator, responder in measures:  # packets come last and decide, since bytes vary by layer
        sent = np.where(is_turned, table[responder], table[initiator])
        both = table[initiator] + table[responder]
        can_tell = (table[own] != 0) & (both != 0) & has(columns, initiator) & has(columns, responder)
        agrees = np.where(can_tell, (table[own] == sent) | ((table[own] == both) & (sent != 0)), agrees)
        is_larger = np.where(can_tell, both > table[own], is_larger)
        is_one_way = np.where(can_tell, (table[initiator] == 0) | (table[responder] == 0), is_one_way)
    # With one side's packets alone, fields 1 and 2 say in which direction they went.
    has_own = table[PACKETS] | table[BYTES] != 0
    is_used = agrees & ~(has_own & is_one_way) & ~has(columns, REVERSE_PACKETS, REVERSE_BYTES)
    for own, reverse, initiator, responder in measures:
        is_kept = (table[own] != 0) & (table[own] != table[initiator] + table[responder])
        for rows, forward, back in ((~is_turned, initiator, responder), (is_turned, responder, initiator)):
            columns = move(table, columns, forward, own, rows & np.where(is_used, ~is_kept, table[own] == 0))
            columns = move(table, columns, back, reverse, rows & is_used)
    return columns, ~agrees & is_larger
