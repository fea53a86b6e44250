"""NetFlow, IPFIX and sFlow, read from captures."""

import io
import json
from ipaddress import ip_address
from struct import pack

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import SketchError
from sketchcs.adapters import Report, caveats, read
from sketchcs.adapters.flows import exporters
from sketchcs.adapters.flows.decoder import FlowDecoder
from support import capture_builders as packets
from support.flow_builders import (
    BASIC,
    VARIABLE,
    capture_of,
    data,
    flow_sample,
    flow_set,
    message,
    options_template,
    sampled_header,
    sflow,
    tagged,
    template,
    v5,
)

FLOW = ("10.0.0.1", "10.0.0.2", 1000, 443, 6, 3, 180)
ROW = ("10.0.0.2", 3, 180)
HEADER = sampled_header(packets.ethernet(packets.ip(dst="10.0.0.2")), 1000)
UNTOLD = ("datagrams", "identical_datagrams")
both_versions = pytest.mark.parametrize("version", [9, 10])


def flows(*datagrams, **options):
    return packets.events(capture_of(*datagrams), format="flows", **options)


def counts(*datagrams, **options):
    return [count for _, count, _ in flows(*datagrams, **options)[0]]


def decode(decoder, datagram):
    """The datagram ends the array, so bounds checks see any overrun."""
    report = Report()
    array = np.frombuffer(bytearray(datagram), np.uint8)
    records = decoder.decode(array, [("router", 0, len(datagram), 0.0)], report)
    assert len(records.column("counts")) == report.records - report.skipped.total()
    return records


def health_after(*datagrams):
    decoder = FlowDecoder({"dst"}, True)
    for datagram in datagrams:
        decode(decoder, datagram)
    return {name: count for name, count in decoder.health.items() if count and name not in UNTOLD}


def test_v5():
    ping = ("10.0.0.1", "10.0.0.3", 0, 0x0800, 1, 1, 84)
    assert flows(v5([FLOW, ping]), key="flow")[0] == [(FLOW[:5], 3, 180), ((*ping[:2], 0, 0, 1), 1, 84)]
    assert flows(v5([FLOW], sampling=0x4000 | 100))[0] == [("10.0.0.2", 300, 18000)]
    assert flows(v5([FLOW], sampling=0x4000 | 100), scale=False)[0] == [ROW]


@st.composite
def layouts(draw):
    """A version, fields in any order among unknown ones, and rows by field number."""
    version, width = draw(st.sampled_from([9, 10])), draw(st.sampled_from([4, 16]))
    known = [(8, 4), (12, 4)] if width == 4 else [(27, 16), (28, 16)]
    known += [(7, 2), (11, 2), (2, draw(st.integers(1, 8))), (1, draw(st.integers(1, 8)))]
    unknown = [(82, VARIABLE), (152, 8), (210, 0), (5, 1)] + [(12, 4, 9), (1, VARIABLE, 9)] * (version == 10)
    fields = draw(st.permutations(known + draw(st.lists(st.sampled_from(unknown), max_size=5))))

    def cell(length):
        if length == VARIABLE:
            return st.sampled_from([b"", b"eth0", b"x" * 254, b"y" * 255, b"z" * 300])
        return st.integers(2**64, 2**128 - 1) if length == 16 else st.integers(0, min(256**length - 1, 2**48))

    rows = draw(st.lists(st.tuples(*(cell(field[1]) for field in fields)), max_size=4))
    return version, fields, rows, known


@given(layouts(), st.integers(0, 3))
def test_any_layout_gives_back_what_was_encoded(layout, padding):
    version, fields, rows, known = layout
    expected = []
    for row in rows:
        src, dst, sport, dport, count, size = (row[fields.index(field)] for field in known)
        expected.append(
            ((str(ip_address(src)), str(ip_address(dst)), sport, dport, 6), count or min(size, 1), size)
        )
    with_tcp = [*fields, (4, 1)]
    records = flow_set(256, data(with_tcp, [(*row, 6) for row in rows])[4:] + bytes(padding))
    assert flows(message(version, template(version, with_tcp), records), key="flow")[0] == expected


@both_versions
def test_templates_belong_to_an_exporter_and_domain_and_can_be_replaced(version):
    other = BASIC[::-1]
    found, report = flows(
        message(version, data(BASIC, [ROW])),
        message(version, template(version, BASIC)),
        ("2001:db8::9", message(version, template(version, other))),
        message(version, data(BASIC, [ROW]), domain=7),
        message(version, data(BASIC, [ROW]), template(version, other), data(other, [ROW[::-1]])),
        ("2001:db8::9", message(version, data(other, [ROW[::-1]]))),
    )
    assert found == [ROW] * 3
    assert report.warnings == ["data sets skipped because their template had not arrived: 2"]


def test_a_faulty_template_retires_the_one_it_replaces():
    faulty = flow_set(2, pack(">HHHH", 256, 5, 12, 4))
    sent = [message(10, body) for body in (template(10, BASIC), faulty, data(BASIC, [ROW]))]
    assert health_after(*sent) == {"malformed_datagrams": 1, "sets_without_template": 1}


def test_memory_of_exporters_is_bounded_and_keeps_what_is_in_use(monkeypatch):
    monkeypatch.setattr(exporters, "MAX_TEMPLATES", 8)
    monkeypatch.setattr(exporters, "MAX_DOMAINS", 4)
    decoder = FlowDecoder({"dst"}, True)
    for domain in range(30):
        decode(decoder, message(9, template(9, BASIC), domain=domain))
        assert decode(decoder, message(9, data(BASIC, [ROW]))).column("counts").tolist() == [3]
    assert decoder.exporters.sizes() == {"domains": 4, "templates": 8}
    assert decoder.health["evicted_templates"] == 22


@pytest.mark.parametrize(
    ("version", "fields", "row"),
    [
        (9, [(3, 4), (34, 4)], (0, 100)),
        (10, [(302, 1), (396, 1), (397, 2)], (1, 1, 99)),
        (9, [(2, 4), (34, 4)], (5, 100)),
        (9, [(5, 2), (50, 2)], (256, 100)),
        (10, [(149, 4), (305, 4), (306, 4)], (0, 2, 198)),
        (10, [(145, 2), (309, 4), (310, 4)], (256, 5, 500)),
        (10, [(302, 8), (311, 8)], (1, 0.01)),
    ],
)
def test_an_announced_rate_applies_from_then_on(version, fields, row):
    records = data(BASIC, [ROW])
    announcement = options_template(version, fields) + data(fields, [row], 300)
    sent = [
        message(version, template(version, BASIC), records, announcement, records),
        message(version, template(version, BASIC), records, domain=1),
    ]
    assert counts(*sent) == [3, 300, 3]
    assert counts(*sent, scale=False) == [3, 3, 3]


def test_each_sampler_has_its_rate_and_a_record_may_state_its_own():
    options, fields = [(1, 4), (48, 1), (50, 4)], [*BASIC, (48, 1), (34, 4)]
    found, report = flows(
        message(9, options_template(9, options), data(options, [(0, 1, 10), (0, 2, 1000)], 300)),
        message(
            9, template(9, fields), data(fields, [(*ROW, 2, 0), (*ROW, 1, 0), (*ROW, 3, 0), (*ROW, 1, 7)])
        ),
    )
    assert [count for _, count, _ in found] == [3000, 30, 3, 21]
    assert report.caveats == {caveats.UNSCALED: 1}
    assert report.warnings[0].endswith("1 by 7, 1 by 10, 1 by 1000")


def test_a_biflow_counts_both_directions():
    fields = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (2, 4), (1, 4), (2, 4, 29305), (1, 4, 29305)]
    sent = message(10, template(10, fields), data(fields, [(*FLOW, 2, 3000), (*FLOW, 0, 0)]))
    back = (("10.0.0.2", "10.0.0.1", 443, 1000, 6), 2, 3000)
    assert flows(sent, key="flow")[0] == [(FLOW[:5], 3, 180), (FLOW[:5], 3, 180), back]


def test_records_that_cannot_be_counted_are_skipped_by_reason():
    cases = {
        "no address": ([(2, 4)], (1,)),
        "no destination address": ([(8, 4)], ("10.0.0.1",)),
        "impossibly large count": ([(12, 4), (1, 8)], ("10.0.0.1", 2**64 - 1)),
    }
    found, report = flows(*(message(10, template(10, f), data(f, [row])) for f, row in cases.values()))
    assert (found, report.skipped) == ([], dict.fromkeys(cases, 1))


def test_a_template_may_hold_both_families():
    fields = [(12, 4), (28, 16)]
    sent = message(10, template(10, fields), data(fields, [("10.0.0.2", 0), (0, "2001:db8::2"), (0, 0)]))
    assert flows(sent)[0] == [("10.0.0.2", 1, 0), ("2001:db8::2", 1, 0), ("0.0.0.0", 1, 0)]


def test_sflow():
    summary = tagged(3, pack(">II4s4s4I", 500, 6, bytes(4), bytes([10, 0, 0, 9]), 1, 2, 0, 0))
    sent = sflow(
        tagged(2, bytes(40)),
        flow_sample(tagged(1001, bytes(16)), summary, HEADER, rate=10),
        flow_sample(sampled_header(packets.ip("::1", "::2"), 99, protocol=12), rate=20, expanded=True),
        flow_sample(summary, rate=30),
        flow_sample(sampled_header(packets.MACS + b"\x08\x06" + bytes(28), 64)),
        flow_sample(),
        agent="2001:db8::1",
    )
    found, report = flows(sent)
    assert found == [("10.0.0.2", 10, 10000), ("::2", 20, 1980), ("10.0.0.9", 30, 15000)]
    assert report.skipped == {"not IP": 1, "no packet in the sample": 1}


def test_mixed_protocols_keep_their_order_and_times():
    sent = capture_of(v5([FLOW]), sflow(flow_sample(HEADER)), v5([FLOW], 1))
    (batch,) = read(io.BytesIO(sent), format="flows", times=True)
    assert (batch.counts.tolist(), batch.times.tolist()) == ([3, 1, 3], [1000, 1001, 1002])


@pytest.mark.parametrize(
    ("sequences", "missed"),
    [((0, 2, 4), 0), ((0, 2, 10, 12), 6), ((2**32 - 2, 0, 4), 2), ((10**6, 0, 2), 0), ((0, 2, 4, 0, 6), 0)],
)
def test_sequence_gaps(sequences, missed):
    expected = {"sequence_gaps": 1, "missed_records": missed} if missed else {}
    assert health_after(*(v5([FLOW] * 2, sequence) for sequence in sequences)) == expected
    body = template(10, BASIC) + data(BASIC, [ROW] * 2)
    assert health_after(*(message(10, body, sequence=sequence) for sequence in sequences)) == expected
    expected = {"sequence_gaps": 1, "missed_datagrams": missed // 2} if missed else {}
    halves = [(sequence - 2**32 if sequence > 2**31 else sequence) // 2 % 2**32 for sequence in sequences]
    assert health_after(*(message(9, sequence=half) for half in halves)) == expected
    assert health_after(*(sflow(sequence=half) for half in halves)) == expected


OPTIONS, NAMED = [(1, 4), (34, 4)], [*BASIC, (82, VARIABLE)]
SOUND = [
    v5([FLOW] * 2),
    sflow(flow_sample(HEADER, rate=5), flow_sample(HEADER, expanded=True)),
    *(
        message(
            v,
            options_template(v, OPTIONS),
            data(OPTIONS, [(0, 9)], 300),
            template(v, NAMED),
            data(NAMED, [(*ROW, b"a")]),
        )
        for v in (9, 10)
    ),
]


@pytest.mark.parametrize("datagram", SOUND, ids=["v5", "sflow", "v9", "ipfix"])
def test_a_truncated_datagram_gives_no_records(datagram):
    for length in range(len(datagram)):
        assert len(decode(FlowDecoder({"dst"}, True), datagram[:length]).column("counts")) == 0


@settings(max_examples=500)
@given(
    st.sampled_from(SOUND),
    st.dictionaries(st.integers(2, 130), st.sampled_from([0, 1, 2, 3, 4, 8, 12, 28, 128, 255]), max_size=4),
)
def test_a_corrupt_datagram_does_no_harm_to_the_next(datagram, changes):
    decoder = FlowDecoder({"src", "dst", "sport", "dport", "proto"}, True)
    records = decode(decoder, bytes(changes.get(at, byte) for at, byte in enumerate(datagram)))
    assert (records.column("counts") >= 0).all()
    assert decode(decoder, v5([FLOW])).column("counts").tolist() == [3]


def test_other_traffic_and_cut_datagrams_are_reported():
    with pytest.raises(SketchError, match=r"holds no readable NetFlow.*not NetFlow.*: 1"):
        flows(b"a name query")
    exports = [packets.ip(body=packets.udp(payload=v5([FLOW] * n))) for n in (1, 2)]
    cut = packets.pcap(exports, 101, snaplen=120)
    found, report = packets.events(cut, format="flows")
    assert found == [ROW]
    assert "snap length" in report.warnings[0]
    with pytest.raises(SketchError, match="snap length"):
        packets.events(cut, format="flows", strict=True)


def test_public_exports(shared_data):
    answers = json.loads((shared_data / "expected.json").read_text())
    exports = {name: answer for name, answer in answers.items() if "udp_port" in answer}
    assert len(exports) == len(list((shared_data / "flows").glob("*.pcap")))
    for name, answer in exports.items():
        for scale, expected in ((False, answer), (True, answer.get("scaled"))):
            found = packets.summary(shared_data / name, format="flows", scale=scale)
            assert expected is None or found == {field: expected[field] for field in found}, name
    # The rates that tshark shows in these two files' options records.
    for name, rate in (("flows/netflow9.pcap", 30000), ("flows/ipfix_dual_address.pcap", 1000)):
        assert packets.summary(shared_data / name, format="flows")["bytes"] == rate * answers[name]["bytes"]
