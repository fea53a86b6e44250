"""What real exporters send: other counters, scopes, repeats, fragments and files."""

import io
from struct import pack

import pytest

from sketchcs import SketchError, count
from sketchcs.adapters import caveats, read
from sketchcs.adapters.flows import datagrams, health
from support import capture_builders as packets
from support.commands import SMALL, answers
from support.flow_builders import (
    BASIC,
    VARIABLE,
    announcing,
    capture_of,
    data,
    flow_set,
    message,
    records,
    sampled_header,
    sflow,
    tagged,
    template,
)

HOST, OTHER = "10.0.0.2", "10.0.0.1"
ROW = (HOST, 3, 180)
FRAME = packets.ethernet(packets.ip(dst=HOST))


def outcome(*sent, **options):
    """Each record's (packets, bytes), and the caveats."""
    found, report = packets.events(capture_of(*sent), format="flows", **options)
    return [event[1:] for event in found], dict(report.caveats)


def test_an_asa_teardown_counts_only_without_updates():
    fields = [(8, 4), (12, 4), (148, 4), (233, 1), (298, 4), (231, 4), (299, 4), (232, 4)]
    created = records(fields[:4], (OTHER, HOST, 1, 1), version=9)
    rows = [(1, 5, 2, 100, 3, 900), (1, 5, 1, 50, 0, 0), (1, 2, 3, 150, 3, 900), (2, 2, 7, 70, 0, 0)]
    sent = [records(fields, (OTHER, HOST, *row), version=9) for row in rows]
    assert outcome(created, *sent) == ([(2, 100), (3, 900), (1, 50), (7, 70)], {})


def test_other_firewalls_teardowns_count():
    assert outcome(records([*BASIC, (233, 1)], (*ROW, 5), (*ROW, 2))) == ([ROW[1:]] * 2, {})


def test_post_counters_stand_in_and_never_add():
    rows = [(*ROW, 3, 180), (HOST, 0, 0, 7, 700)]
    assert outcome(records([*BASIC, (24, 4), (23, 4)], *rows)) == ([ROW[1:], (7, 700)], {})
    assert outcome(records([(12, 4), (24, 4), (23, 4)], ROW)) == ([ROW[1:]], {})
    assert outcome(records([(12, 4), (2, 4), (352, 8)], ROW)) == ([ROW[1:]], {})


def test_sampled_frames():
    sized = records([(312, 2), (315, VARIABLE), (34, 4)], (1000, FRAME, 10), (64, bytes(30), 10))
    assert outcome(sized, records([(315, VARIABLE)], (FRAME,))) == ([(10, 10000), (1, len(FRAME))], {})


@pytest.mark.parametrize("padding", [b"A", b"AB", b"ABC"])
@pytest.mark.parametrize("version", [9, 10])
def test_padding_need_not_be_zero(version, padding):
    sizes = (4, 4) if version == 9 else (2, 1)
    options = flow_set(1 if version == 9 else 3, pack(">7H", 300, *sizes, 1, 4, 41, 4) + padding)
    sets = flow_set(0 if version == 9 else 2, template(version, BASIC)[4:] + padding), data(BASIC, [ROW])
    assert outcome(message(version, options, *sets, padding)) == ([ROW[1:]], {})


def test_templates_belong_to_a_whole_session():
    layouts = {(HOST, 2055): BASIC, (HOST, 4739): BASIC[::-1], (OTHER, 2055): BASIC[1:] + BASIC[:1]}
    values = dict(zip(BASIC, ROW, strict=True))
    sent = [(end, template(10, fields)) for end, fields in layouts.items()]
    sent += [(end, data(fields, [[values[field] for field in fields]])) for end, fields in layouts.items()]
    frames = [packets.ip(dst=dst, body=packets.udp(9, port, message(10, body))) for (dst, port), body in sent]
    assert packets.events(packets.pcap(frames, 101), format="flows")[0] == [ROW] * 3


def test_a_rate_holds_within_its_scope():
    by_interface = announcing([(2, 4), (34, 4)], (1, 100), version=9)
    fields = [*BASIC, (10, 2), (14, 2), (61, 1)]
    found, said = outcome(
        by_interface, records(fields, (*ROW, 1, 2, 0), (*ROW, 2, 1, 0), (*ROW, 3, 1, 1), version=9)
    )
    assert (found, said) == ([(300, 18000), (3, 180), (300, 18000)], {caveats.UNSCALED: 1})
    system = announcing([(1, 4), (34, 4)], (0, 100), version=9)
    elsewhere = "192.0.2.9", records(BASIC, ROW, version=9)
    assert outcome(system, records(BASIC, ROW, version=9, domain=256), elsewhere) == (
        [(300, 18000), (3, 180)],
        {},
    )
    domains = announcing([(149, 4), (34, 4)], (1, 10), (2, 100))
    found, said = outcome(domains, *(records(BASIC, ROW, domain=number) for number in (1, 2, 3)))
    assert (found, said) == ([(30, 1800), (300, 18000), (3, 180)], {})


def test_a_record_that_names_no_sampler_takes_no_rate_of_several():
    samplers = [(48, 1), (50, 4)]
    assert outcome(announcing(samplers, (1, 10), (2, 10)), records(BASIC, ROW)) == ([(30, 1800)], {})
    assert outcome(announcing(samplers, (1, 10), (2, 99)), records(BASIC, ROW))[1] == {caveats.UNSCALED: 1}


def test_records_before_their_rate_are_reported_unless_a_rate_is_given():
    sent = records(BASIC, ROW, ROW), announcing([(144, 4), (34, 4)], (0, 100), domain=5)
    assert outcome(*sent) == ([ROW[1:]] * 2, {caveats.UNSCALED: 2})
    assert outcome(*sent, sampling_rate=10) == ([(30, 1800)] * 2, {})
    for options in ({"sampling_rate": 0}, {"sampling_rate": 10, "scale": False}):
        with pytest.raises(SketchError, match="sampling_rate="):
            outcome(*sent, **options)


@pytest.mark.parametrize("rate", [1, 100, 1000])
def test_a_byte_swapped_rate_is_put_right(rate):
    swapped = int.from_bytes(pack("<I", rate))
    expected = [(3 * rate, 180 * rate)], {caveats.SWAPPED_RATE: 1}
    assert outcome(records([*BASIC, (34, 4)], (*ROW, swapped))) == expected
    assert outcome(announcing([(149, 4), (34, 4)], (0, swapped)), records(BASIC, ROW)) == expected
    assert outcome(records([*BASIC, (34, 4)], (*ROW, 65536)))[1] == {}


def test_the_rates_that_are_named_are_bounded():
    sent = [records([*BASIC, (34, 4)], (*ROW, rate)) for rate in range(2, 42)]
    (note,) = packets.events(capture_of(*sent), format="flows")[1].warnings
    assert note.endswith("1 by 17, 24 by other rates")


@pytest.mark.parametrize(
    ("fields", "rows", "name"),
    [
        ([(12, 4), (1, 4)], [(HOST, 9)], health.NO_PACKET_COUNT),
        ([(12, 4), (86, 4), (85, 4), (136, 1)], [(*ROW, 2), (*ROW, 3)], health.RUNNING_TOTALS),
        ([*BASIC, (10, 2), (61, 1)], [(*ROW, 1, 1), (*ROW, 1, 0), (*ROW, 2, 1)], health.BOTH_DIRECTIONS),
        ([*BASIC, (61, 1)], [(*ROW, 1), (*ROW, 0), (OTHER, 3, 180, 1)], health.BOTH_DIRECTIONS),
    ],
)
def test_doubtful_records_are_reported(fields, rows, name):
    assert outcome(records(fields, *rows))[1] == {health.MEANINGS[name]: 1}


def test_sflow_drops_are_the_growth_of_each_sources_total():
    def sample(source, drops):
        return tagged(1, pack(">4xII4xI8xI", source, 1, drops, 1) + sampled_header(FRAME, 100))

    sent = sflow(sample(1, 50), sample(2, 0)), sflow(sample(1, 53), sample(2, 4), sample(2, 6), sequence=1)
    assert outcome(*sent)[1] == {health.MEANINGS[health.AGENT_DROPS]: 9}


@pytest.mark.parametrize("ends", [(OTHER, HOST), ("::1", "::2")])
def test_fragments_are_put_together(ends, monkeypatch):
    def pieces(identifier):
        return list(
            packets.fragments(*ends, 17, packets.udp(9, 2055, records(BASIC, *[ROW] * 20)), 96, identifier)
        )

    monkeypatch.setattr(datagrams, "MAX_UNFINISHED", 2)
    first, second = pieces(1), pieces(2)
    lost = [pieces(identifier)[0] for identifier in range(3, 8)]
    frames = [*lost, first[2], second[0], first[0], first[0], *second[1:], first[1]]
    found, report = packets.events(packets.pcap(frames, 101), format="flows")
    assert (found, report.caveats) == ([ROW] * 40, {health.MEANINGS[health.CUT]: 5})


def test_a_datagram_without_its_first_fragment_is_reported_if_an_exporter_sent_it():
    udp = packets.udp(9, 2055, records(BASIC, *[ROW] * 20))
    whole = packets.ip(OTHER, HOST, 17, udp)
    rests = [
        piece
        for host in (OTHER, "10.9.9.9")
        for piece in list(packets.fragments(host, HOST, 17, udp, 96, 1))[1:]
    ]
    _, report = packets.events(packets.pcap([whole, *rests], 101), format="flows")
    assert report.caveats == {health.MEANINGS[health.CUT]: 1}


def test_rotated_captures_keep_their_exporters_templates_and_rates(tmp_path):
    sent = [
        announcing([(149, 4), (34, 4)], (0, 100)),
        records(BASIC, ROW, sequence=1),
        message(10, data(BASIC, [ROW]), sequence=2),
    ]
    whole = capture_of(*sent)
    ends = [len(capture_of(*sent[:number])) for number in range(4)]
    for name, start, end in zip(("flows9", "flows10", "flows11"), ends, ends[1:], strict=False):
        (tmp_path / name).write_bytes(whole[: ends[0]] + whole[start:end])
    with pytest.warns(UserWarning, match="1 by 100"):
        assert count(tmp_path, format="flows", capacity=10).decode().to_dict() == {HOST: 600}
    windows = answers("top", tmp_path, "--format", "flows", "--every", "1s", *SMALL)
    assert [(window["count"], window["warnings"]) for window in windows] == [(300, [])] * 2


def test_a_filter_on_a_field_that_no_record_has_is_reported():
    _, report = packets.events(capture_of(records(BASIC, ROW)), format="flows", tcp_flags="S")
    assert "none of its records has the TCP flags" in report.warnings[0]


def test_an_ipfix_file():
    first = records(BASIC, ROW)
    content = first + message(10, data(BASIC, [ROW]), sequence=1)
    assert packets.events(packets.Trickle(content, 7))[0] == [ROW] * 2
    assert packets.events(content[:-1], format="flows")[1].caveats == {caveats.CUT_OFF: 1}
    assert next(
        iter(read(io.BytesIO(first[:4] + pack(">I", 99) + first[8:]), times=True))
    ).times.tolist() == [99]
    with pytest.raises(SketchError, match=f"damaged at byte {len(first)}"):
        packets.events(first + bytes(40))
