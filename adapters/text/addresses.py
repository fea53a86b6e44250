"""Parses cells into packed addresses and the ports written beside them."""

import numpy as np

from sketchcs.adapters.addresses import widen
from sketchcs.adapters.text.scan import (
    COLON,
    COMMA,
    DASH,
    DOT,
    EMPTY,
    GOOD,
    LOWER_CASE,
    MALFORMED,
    NINE,
    ODD,
    ZERO,
    eight_before,
    is_digit,
    trimmed,
)
from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import scratch
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import (
    VECTOR,
    between,
    bit_count,
    byte_at,
    eight_bytes_at,
    lowest_bit,
    without_lowest_bit,
)
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.services import MAX_PORT

_OPEN, _CLOSE, _PERCENT, _A, _F = b"[]%af"
_LONGEST_ENDPOINT = 63  # one vector holds it
_GROUPS = 8
_ZEROS, _DOT = int.from_bytes(b"0" * 8), DOT ^ ZERO
_BLOCK = 256


def read_addresses(data: Array, starts: Array, ends: Array, dotted_ports: bool) -> tuple[Array, Array, Array]:
    """Addresses, ports (-1 if absent) and statuses. A name or a MAC address is ODD.

    Of a comma-separated list, the first is taken: the outer header, or the original client.
    """
    addresses, status = np.empty(len(starts), np.uint32), np.empty(len(starts), np.uint8)
    ports = np.full(len(starts), -1, np.int32)
    if _read_bare_ipv4(data, starts, ends, addresses, status):
        wide = widen(addresses)
        groups = np.empty(_GROUPS, np.int64)
        if _read_endpoints(data, starts, ends, dotted_ports, (wide, ports, status), groups):
            return wide, ports, status
        addresses = wide[:, 1].astype(np.uint32)
    return addresses, ports, status


@helper
def _octet(one: int, two: int, three: int, four: int, backwards: bool) -> tuple[int, int]:
    """Parse an octet from four bytes, each xor "0". Return its value or -1, and its length with the dot."""
    is_short, is_long = two == _DOT, (two != _DOT) & (three != _DOT)
    pair = 10 * two + one if backwards else 10 * one + two
    value = one if is_short else pair + (100 * three if backwards else 9 * pair + three) * is_long
    least = 0 if is_short else 100 if is_long else 10  # a leading zero might mean octal
    is_sound = (one < 10) & (is_short | (two < 10)) & ((not is_long) | (three < 10) & (four == _DOT))
    return value if is_sound & (least <= value) & (value <= 255) else -1, 3 + is_long - is_short


@helper
def _dotted_quad(head: int, tail: int, length: int) -> int:
    """Parse an IPv4 address from a cell's first and last eight bytes. The result is negative if invalid.

    Each half holds two octets. There are no branches, so a loop over cells vectorises.
    """
    head, tail, value = head ^ _ZEROS, tail ^ _ZEROS, 0
    for turn in range(2):
        early, used = _octet(head & 255, head >> 8 & 255, head >> 16 & 255, head >> 24 & 255, False)
        late, also = _octet(tail >> 56 & 255, tail >> 48 & 255, tail >> 40 & 255, tail >> 32 & 255, True)
        value |= early << 24 - 8 * turn | late << 8 * turn
        head, tail, length = head >> 8 * used, tail << 8 * also, length - used - also
    return value if length == -1 else -1  # both have counted the middle dot


@helper
def _ipv4(data: Array, start: int, end: int) -> int:
    return _dotted_quad(eight_bytes_at(data, start), eight_before(data, end), end - start)


@kernel
def _read_bare_ipv4(data: Array, starts: Array, ends: Array, addresses: Array, status: Array) -> int:
    """Read the cells that are plain IPv4 addresses. Return how many are left for `_read_endpoints`."""
    heads, tails, odd = scratch(_BLOCK, np.int64), scratch(_BLOCK, np.int64), 0
    for block in range(0, len(starts), _BLOCK):
        first, size = np.uintp(block), np.uintp(min(_BLOCK, len(starts) - block))
        for b in range(size):
            start, end = starts[first + b], np.int64(ends[first + b])
            heads[b], tails[b] = eight_bytes_at(data, start), eight_before(data, end)
        for b in range(size):
            length = ends[first + b] - starts[first + b]
            value = _dotted_quad(heads[b], tails[b], length)
            addresses[first + b] = max(value, 0)
            status[first + b] = GOOD if value >= 0 else ODD if length else EMPTY
            odd += (value < 0) & (length != 0)
    return odd


@helper
def _hex_digit(byte: int) -> int:
    if is_digit(byte):
        return byte - ZERO
    return (byte | LOWER_CASE) - _A + 10 if _A <= byte | LOWER_CASE <= _F else -1


@helper
def _ipv6(data: Array, at: int, end: int, groups: Array) -> bool:
    """Fill the eight `groups`, if the text is an IPv6 address."""
    count, gap = 0, -1
    if byte_at(data, at) == COLON:
        if end - at < 2 or byte_at(data, at + 1) != COLON:
            return False
        at, gap = at + 2, 0
    while at < end:
        start, value = at, 0
        while at < end and at - start < 4 and _hex_digit(byte_at(data, at)) >= 0:
            value = value << 4 | _hex_digit(byte_at(data, at))
            at += 1
        if at == start or count == _GROUPS:
            return False
        if at < end and byte_at(data, at) == DOT:
            value = _ipv4(data, start, end)
            if value < 0 or count > _GROUPS - 2:
                return False
            groups[count] = value >> 16
            count, at = count + 1, end
        groups[count] = value & 0xFFFF
        count += 1
        if at < end:
            if byte_at(data, at) != COLON or at + 1 == end:
                return False
            at += 1
            if byte_at(data, at) == COLON and gap < 0:
                at, gap = at + 1, count
    missing = _GROUPS - count
    if (gap < 0) != (missing == 0):
        return False
    for group in range(_GROUPS - 1, gap - 1 if missing else _GROUPS, -1):
        groups[group] = groups[group - missing] if group - missing >= gap else 0
    return True


@helper
def _port(data: Array, start: int, end: int) -> int:
    port = 0 if 0 < end - start <= 5 else -1
    for at in range(start, end):
        port = port * 10 + byte_at(data, at) - ZERO if port >= 0 and is_digit(byte_at(data, at)) else -1
    return port if port <= MAX_PORT else -1


@helper
def _highest_bit(mask: int) -> int:
    while without_lowest_bit(mask):
        mask = without_lowest_bit(mask)
    return lowest_bit(mask)


@kernel
def _read_endpoints(
    data: Array,
    starts: Array,
    ends: Array,
    dotted_ports: bool,
    found: tuple[Array, Array, Array],
    groups: Array,
) -> int:
    """Reads the ODD cells again, in every spelling. Returns how many are IPv6."""
    wide, ports, status = found
    ipv6_count = 0
    for row in range(len(starts)):
        if status[row] != ODD:
            continue
        start, end = np.int64(starts[row]), np.int64(ends[row])
        comma = lowest_bit(between(data, start, COMMA, COMMA))
        start, end = trimmed(data, start, min(end, start + comma) if comma <= _LONGEST_ENDPOINT else end)
        if start == end or (end - start == 1 and byte_at(data, start) == DASH):
            status[row] = EMPTY
            continue
        dots, colons = between(data, start, DOT, DOT), between(data, start, COLON, COLON)
        second = lowest_bit(without_lowest_bit(colons))
        if lowest_bit(dots) < lowest_bit(colons) and second < min(end - start, VECTOR):
            # An interface follows the port, which may be empty: 10.0.0.1:443:X1.
            end = start + second - (second == lowest_bit(colons) + 1)
        if end - start > _LONGEST_ENDPOINT:
            continue
        inside = ~(-1 << (end - start))
        dots, colons = dots & inside, colons & inside
        is_numeric = (dots | between(data, start, ZERO, NINE)) & inside == inside
        stop = port_mark = end
        if byte_at(data, start) == _OPEN:
            stop = start + lowest_bit(between(data, start, _CLOSE, _CLOSE) & inside)
            if stop >= end or (stop + 1 < end and byte_at(data, stop + 1) != COLON):
                continue
            start, port_mark = start + 1, stop + 1
        elif dotted_ports and (bit_count(dots) == 4 or bit_count(dots) == 1):
            stop = port_mark = start + _highest_bit(dots)
        elif colons and (bit_count(colons) == 1 or _highest_bit(colons) > lowest_bit(dots)):
            stop = port_mark = start + _highest_bit(colons)
        port = _port(data, port_mark + 1, end)
        if port < 0 and port_mark < end and not dotted_ports:  # tcpdump may name a port
            continue
        value = _ipv4(data, start, stop)
        if value >= 0:
            wide[row, 1] = IPV4_MAPPED | value
        else:
            stop = min(stop, start + lowest_bit(between(data, start, _PERCENT, _PERCENT)))  # the zone
            if not colons or start == stop or not _ipv6(data, start, stop, groups):
                status[row] = MALFORMED if is_numeric and dots else ODD
                continue
            for half in range(2):
                at = 4 * half
                upper = groups[at] << 48 | groups[at + 1] << 32
                wide[row, half] = upper | groups[at + 2] << 16 | groups[at + 3]
            ipv6_count += 1
        ports[row], status[row] = port, GOOD
    return ipv6_count


def without_ports(data: Array, starts: Array, ends: Array, style: str) -> tuple[Array, Array]:
    """Cut the port off each address, in logs that always write one. Return the new ends and the ports."""
    stops, ports = np.empty(len(starts), np.int32), np.empty(len(starts), np.int32)
    (_cut_ports_by_family if style == "by_family" else _cut_ports)(data, starts, ends, stops, ports)
    return stops, ports


@kernel
def _cut_ports(data: Array, starts: Array, ends: Array, stops: Array, ports: Array) -> None:
    for row in range(len(starts)):
        at = end = np.int64(ends[row])
        while at > starts[row] and byte_at(data, at - 1) != COLON:
            at -= 1
        ports[row] = _port(data, at, end) if at > starts[row] else -1
        stops[row] = at - 1 if ports[row] >= 0 else end


@kernel
def _cut_ports_by_family(data: Array, starts: Array, ends: Array, stops: Array, ports: Array) -> None:
    """Cut 10.0.0.1:443 and 2001:db8::1.443. ICMP has a type and a code for a port: 10.0.0.1:3.1."""
    for row in range(len(starts)):
        start, end = np.int64(starts[row]), np.int64(ends[row])
        inside = ~(-1 << (end - start)) if end - start <= _LONGEST_ENDPOINT else 0
        colons, mark = between(data, start, COLON, COLON) & inside, end
        if bit_count(colons) == 1:
            mark = start + lowest_bit(colons)
        elif colons:
            dots = between(data, start, DOT, DOT) & inside & -1 << _highest_bit(colons)
            if bit_count(dots) > 3:  # the address ends in a dotted quad
                dots = without_lowest_bit(without_lowest_bit(without_lowest_bit(dots)))
            mark = min(end, start + lowest_bit(dots))
        stops[row], ports[row] = mark, _port(data, mark + 1, end)
