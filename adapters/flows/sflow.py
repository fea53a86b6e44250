"""The framing of sFlow v5 datagrams, as sflow.org's sflow_version_5.txt defines it."""

from itertools import chain
from struct import Struct

import numpy as np

from sketchcs.adapters.capture import links
from sketchcs.adapters.capture.bytes import be32
from sketchcs.adapters.flows import elements as ie
from sketchcs.adapters.flows.health import MalformedError
from sketchcs.adapters.flows.table import ROUTING
from sketchcs.adapters.flows.templates import Template
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel

MAGIC = b"\0\0\0\5"

# `link` is the link type of the sampled header at data[start:end], or one of the three values below.
# `drops` is the running total of the samples that the agent has lost for this `source`.
_SAMPLE_FIELDS = ("message", "rate", "source", "drops", "link", "start", "end", "wire", *ROUTING)
SAMPLE = np.dtype([(name, "i8") for name in _SAMPLE_FIELDS])
NO_PACKET, _IPV4_SUMMARY, _IPV6_SUMMARY = -1, -3, -4
_SUMMARY_START = [(ie.OCTET_DELTA_COUNT, 4), (ie.PROTOCOL_IDENTIFIER, 4)]
_IPV4_ADDRESSES = [(ie.SOURCE_IPV4_ADDRESS, 4), (ie.DESTINATION_IPV4_ADDRESS, 4)]
_IPV6_ADDRESSES = [(ie.SOURCE_IPV6_ADDRESS, 16), (ie.DESTINATION_IPV6_ADDRESS, 16)]
_SUMMARY_END = [(ie.SOURCE_TRANSPORT_PORT, 4), (ie.DESTINATION_TRANSPORT_PORT, 4), (ie.TCP_CONTROL_BITS, 4)]
SUMMARIES = {
    _IPV4_SUMMARY: Template(_SUMMARY_START + _IPV4_ADDRESSES + _SUMMARY_END),
    _IPV6_SUMMARY: Template(_SUMMARY_START + _IPV6_ADDRESSES + _SUMMARY_END),
}
_IPV4_SUMMARY_BYTES, _IPV6_SUMMARY_BYTES = (template.shortest for template in SUMMARIES.values())

# By the type of the agent's address: that address, the sub-agent, the sequence and the number of samples.
_HEADERS = {kind: Struct(f">8x{size}sII4xI") for kind, size in enumerate((0, 4, 16))}
_ADDRESS_TYPE = Struct(">4xI")
_FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE = 1, 3
_SHORTEST_FLOW_SAMPLE = 40
_RAW_HEADER, _SAMPLED_IPV4, _SAMPLED_IPV6, _GATEWAY = 1, 3, 4, 1003
_SOURCE_TYPE_SHIFT = 24  # type 0 is an ifIndex, so a source that is an interface equals its number
_FORMAT_SHIFT = 30  # in a compact interface field, format 0 is an ifIndex; the others mean drops or copies
_HEADER_LINKS = np.full(16, NO_PACKET)  # by header_protocol
_HEADER_LINKS[[1, 4, 7, 14]] = links.LINK_ETHERNET, links.LINK_FDDI, links.LINK_PPP, links.LINK_PPP_HDLC
_HEADER_LINKS[[11, 12, 13, 15]] = links.LINK_RAW, links.LINK_RAW, links.LINK_MPLS, links.LINK_WIFI


def read_header(data: memoryview, start: int, end: int) -> tuple[tuple[bytes, int], int, int, int]:
    """The (agent, sub-agent), the sequence number, the first sample's offset and the number of samples."""
    header = _HEADERS.get(_ADDRESS_TYPE.unpack_from(data, start)[0]) if start + 8 <= end else None
    if header is None or start + header.size > end:
        raise MalformedError
    agent, sub_agent, sequence, count = header.unpack_from(data, start)
    return (agent, sub_agent), sequence, start + header.size, count


@helper
def _end_of_item(data: Array, at: int, end: int) -> int:
    """Return the end of a sample or record (a tag, a length and a body). It is past `end` if cut short."""
    return at + 8 + be32(data, at + 4) if at + 8 <= end else end + 1


@helper
def _interface(data: Array, at: int, expanded: bool) -> int:
    if expanded:
        return -1 if be32(data, at) else be32(data, at + 4)
    return -1 if be32(data, at) >> _FORMAT_SHIFT else be32(data, at)


@helper
def _read_gateway(data: Array, at: int, end: int, sample: np.record) -> None:
    """Read AS numbers. The destination's is the last of the path, or the router's if the path is empty."""
    if at + 4 > end:
        return
    at += 4 + (4 if be32(data, at) == 1 else 16 if be32(data, at) == 2 else 0)  # past the next hop
    if at + 16 > end:
        return
    sample.dstas, sample.srcas, segments = be32(data, at), be32(data, at + 4), be32(data, at + 12)
    at += 16
    while segments and at + 8 <= end and at + 8 + 4 * be32(data, at + 4) <= end:
        length = be32(data, at + 4)
        at, segments = at + 8 + 4 * length, segments - 1
        if length:
            sample.dstas = be32(data, at - 4)


@helper
def _read_flow_sample(data: Array, start: int, end: int, expanded: bool, sample: np.record) -> bool:
    at = start + (44 if expanded else 32)
    if at > end:
        return False
    rate = start + (12 if expanded else 8)
    sample.source, sample.rate, sample.drops = be32(data, rate - 4), be32(data, rate), be32(data, rate + 8)
    if expanded:
        sample.source |= (be32(data, rate - 8) & 0xFF) << _SOURCE_TYPE_SHIFT
    sample.link, sample.srcas, sample.dstas = NO_PACKET, -1, -1
    sample.inif = _interface(data, rate + 12, expanded)
    sample.outif = _interface(data, rate + (20 if expanded else 16), expanded)
    for _ in range(be32(data, at - 4)):
        following = _end_of_item(data, at, end)
        if following > end:
            return False
        tag, body = be32(data, at), at + 8
        if tag == _RAW_HEADER and sample.link < 0:
            if body + 16 > following or body + 16 + be32(data, body + 12) > following:
                return False
            protocol = be32(data, body)
            if protocol < len(_HEADER_LINKS) and _HEADER_LINKS[protocol] != NO_PACKET:
                sample.link, sample.wire = _HEADER_LINKS[protocol], be32(data, body + 4)
                sample.start, sample.end = body + 16, body + 16 + be32(data, body + 12)
        elif tag in (_SAMPLED_IPV4, _SAMPLED_IPV6) and sample.link == NO_PACKET:
            sample.link, sample.start = -tag, body
            sample.end = body + (_IPV4_SUMMARY_BYTES if tag == _SAMPLED_IPV4 else _IPV6_SUMMARY_BYTES)
            if sample.end > following:
                return False
        elif tag == _GATEWAY:
            _read_gateway(data, body, following, sample)
        at = following + (at - following) % 4
    return True


@kernel
def _read_samples(data: Array, bodies: Array, samples: Array) -> tuple[int, int]:
    filled = malformed = 0
    for number in range(len(bodies)):
        at, end, before = bodies[number, 1], bodies[number, 2], filled
        for _ in range(bodies[number, 3]):
            following = _end_of_item(data, at, end)
            is_sound = following <= end
            if is_sound and be32(data, at) in (_FLOW_SAMPLE, _EXPANDED_FLOW_SAMPLE):
                expanded = be32(data, at) == _EXPANDED_FLOW_SAMPLE
                is_sound = _read_flow_sample(data, at + 8, following, expanded, samples[filled])
                samples[filled].message = bodies[number, 0]
                filled += 1
            if not is_sound:
                filled = before
                malformed += 1
                break
            at = following + (at - following) % 4
    return filled, malformed


def read_samples(data: Array, bodies: list[tuple[int, int, int, int]]) -> tuple[Array, int]:
    """Read the flow samples of each (message, start, end, count). Also count the malformed messages."""
    spans = np.fromiter(chain.from_iterable(bodies), np.int64).reshape(-1, 4)
    most = np.minimum((spans[:, 2] - spans[:, 1]) // _SHORTEST_FLOW_SAMPLE, spans[:, 3]).sum()
    samples = np.zeros(most + 1, SAMPLE)
    filled, malformed = _read_samples(data, spans, samples)
    return samples[:filled], malformed
