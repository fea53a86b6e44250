"""The same datagram, or the same packets, exported more than once."""

from struct import pack

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs.adapters import Report
from sketchcs.adapters.flows import copies, health
from sketchcs.adapters.flows.decoder import FlowDecoder
from sketchcs.base.hashing import WORD_MASK, mix_int
from support import capture_builders as packets
from support.flow_builders import (
    BASIC,
    announcing,
    capture_of,
    data,
    flow_sample,
    message,
    records,
    sampled_header,
    sflow,
    v5,
)

ROUTER, COLLECTOR, OTHER = "192.0.2.1", "192.0.2.2", "192.0.2.3"
ROW = ("10.0.0.2", 3, 180)
HEADER = sampled_header(packets.ethernet(packets.ip(dst=ROW[0])), 60)
FIRST = (ROUTER, COLLECTOR, 2055)
EXPORTS = {
    "v5": lambda n: v5([("10.0.0.1", ROW[0], 1, 2, 6, 3, 180)], sequence=n),
    "v9": lambda n: records(BASIC, ROW, version=9, sequence=n),
    "ipfix": lambda n: records(BASIC, ROW, sequence=n),
    "sflow": lambda n: sflow(flow_sample(HEADER, rate=3), sequence=n),
}


def captured(*sent):
    """Each datagram comes as (milliseconds, (sender, receiver, port), payload)."""
    content = packets.pcap([], 101)
    for time, (sender, receiver, port), payload in sent:
        packet = packets.ip(sender, receiver, 17, packets.udp(4000, port, payload))
        content += pack("<4I", time // 1000, time % 1000 * 1000, len(packet), len(packet)) + packet
    return packets.events(content, format="flows")


@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
@pytest.mark.parametrize(
    "path", [FIRST, (ROUTER, OTHER, 2055), (ROUTER, COLLECTOR, 9995), (COLLECTOR, OTHER, 2055)]
)
def test_a_copy_is_counted_once(export, path):
    orders = [(FIRST, path), (FIRST, path), (FIRST, path) if path[0] == COLLECTOR else (path, FIRST)]
    found, report = captured(*((n, way, export(n)) for n, ways in enumerate(orders) for way in ways))
    assert (found, report.caveats) == ([ROW] * 3, {})
    assert f"{health.MEANINGS[health.COPIES]}: 3" in report.warnings


def test_the_same_bytes_much_later_or_from_another_exporter_are_counted():
    export = EXPORTS["v9"](0)
    found, report = captured(
        (0, FIRST, export), (900, FIRST, export), (901, (OTHER, COLLECTOR, 2055), export)
    )
    assert (found, report.caveats) == ([ROW] * 3, {health.MEANINGS[health.IDENTICAL]: 1})


def test_a_copy_gives_its_session_templates_and_rates():
    second, shared = (
        (ROUTER, OTHER, 2055),
        [announcing([(149, 4), (34, 4)], (0, 10)), records(BASIC, ROW, sequence=1)],
    )
    own = (9, second, message(10, data(BASIC, [ROW]), sequence=2))
    found, report = captured(*((0, way, payload) for payload in shared for way in (FIRST, second)), own)
    assert (found, report.caveats) == ([(ROW[0], 30, 1800)] * 2, {})


def test_a_copy_is_counted_if_the_first_lacked_its_template():
    second, rows = (ROUTER, OTHER, 2055), message(10, data(BASIC, [ROW]))
    assert captured((0, second, records(BASIC)), (1, FIRST, rows), (2, second, rows))[0] == [ROW]


def test_a_second_collector_with_sequence_numbers_of_its_own_is_reported():
    export = EXPORTS["v9"]
    found, report = captured((0, FIRST, export(0)), (1, (ROUTER, OTHER, 2055), export(77)))
    assert (found, report.caveats) == ([ROW] * 2, {health.MEANINGS[health.SECOND_COLLECTOR]: 1})


def test_live_copies_are_those_that_reach_another_socket(monkeypatch):
    monkeypatch.setattr(copies, "REMEMBERED", 2)
    decoder, counted = FlowDecoder({"dst"}, True), 0
    for sequence in range(50):
        payload = np.frombuffer(bytearray(EXPORTS["v5"](sequence)), np.uint8)
        for session in (b"192.0.2.1 4000 3", b"192.0.2.1 4001 4", b"192.0.2.1 4000 3"):
            counted += len(
                decoder.decode(payload, [(session, 0, len(payload), 0.0)], Report()).column("counts")
            )
    assert (counted, +decoder.health) == (100, {"datagrams": 150, health.COPIES: 50, health.IDENTICAL: 50})
    assert len(decoder._copies._recent) <= 16


@given(st.binary(max_size=70), st.integers(0, 9))
def test_the_digest_kernel(content, start):
    def stirred(digest, word):
        return ((digest ^ digest >> 32) * 0x2545F4914F6CDD1D + int.from_bytes(word, "little")) & WORD_MASK

    first, second, whole = len(content), 0, len(content) // 16 * 16
    for at in range(0, whole, 16):
        first, second = stirred(first, content[at : at + 8]), stirred(second, content[at + 8 : at + 16])
    for byte in content[whole:]:
        first = stirred(first, [byte])
    array, digests = np.frombuffer(bytearray(start) + content, np.uint8), np.zeros(1, np.uint64)
    copies.digest_spans(array, np.array([start]), np.array([len(array)]), digests)
    assert digests[0] == (first + mix_int(second)) & WORD_MASK


@pytest.mark.parametrize("expanded", [False, True])
@pytest.mark.parametrize(
    ("samples", "twice"),
    [
        ([(1, 1, 2), (2, 2, 1)], 0),
        ([(2, 1, 2), (1, 2, 1)], 0),
        ([(1, 1, 2), (1, 2, 1)], 0),
        ([(1, 1, 2), (2, 1, 2), (3, 1, 3), (3, 2, 3)], 2),
    ],
    ids=["ingress", "egress", "both ways of one port", "both ways of all ports"],
)
def test_sflow_on_ingress_and_egress(samples, twice, expanded):
    sent = (flow_sample(HEADER, expanded=expanded, source=port, ports=ports) for port, *ports in samples)
    elsewhere = sflow(
        flow_sample(HEADER, source=2, ports=(9, 2)), flow_sample(HEADER, source=2, ports=(1, 2)), agent=OTHER
    )
    _, report = packets.events(capture_of(sflow(*sent), elsewhere), format="flows")
    assert report.caveats[health.MEANINGS[health.BOTH_DIRECTIONS]] == twice
