"""A packet's length and its place among fragments. They are read only when a key or a filter needs them."""

import numpy as np

from sketchcs.adapters.capture.bytes import be16, u8
from sketchcs.adapters.capture.formats import IPV6_EXTENSIONS, IPV6_FRAGMENT
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.fields import FIRST_FRAGMENT, LATER_FRAGMENT, WHOLE_PACKET

_NO_NEXT_HEADER = 59


@helper
def ip_length(data: Array, at: int, rest_of_frame: int) -> int:
    """The IP packet's length. An offloaded packet or a jumbogram states 0, and fills its frame."""
    if u8(data, at) >> 4 == 4:
        return be16(data, at + 2) or rest_of_frame
    payload = be16(data, at + 4)
    return 40 + payload if payload or u8(data, at + 6) == _NO_NEXT_HEADER else rest_of_frame


@helper
def fragment_of(offset: int, more_follow: int) -> int:
    return LATER_FRAGMENT if offset else FIRST_FRAGMENT if more_follow else WHOLE_PACKET


@helper
def _fragment(data: Array, at: int) -> int:
    """The extension headers must be whole, up to the transport header or a later fragment's data."""
    if u8(data, at) >> 4 == 4:
        return fragment_of(be16(data, at + 6) & 0x1FFF, u8(data, at + 6) & 0x20)
    protocol, at, offset, more_follow = u8(data, at + 6), at + 40, 0, 0
    while protocol in IPV6_EXTENSIONS and not offset:
        if protocol == IPV6_FRAGMENT:
            offset, more_follow = be16(data, at + 2) >> 3, more_follow | u8(data, at + 3) & 1
        protocol, at = u8(data, at), at + (8 if protocol == IPV6_FRAGMENT else 8 + u8(data, at + 1) * 8)
    return fragment_of(offset, more_follow)


@kernel
def read_ip_fields(data: Array, frames: Array, details: Array, lengths: Array, fragments: Array) -> None:
    for row in range(len(details)):
        detail = details[row]
        frame, at = frames[detail.frame], np.int64(detail.header)
        lengths[row] = min(ip_length(data, at, max(frame.wire - (at - frame.start), 0)), 2**31 - 1)
        fragments[row] = _fragment(data, at) if detail.proto >= 0 else -1
