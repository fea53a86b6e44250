"""Which counters of a record are counted, in which direction, and what is said of the others."""

import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import count
from sketchcs.adapters import read
from sketchcs.adapters.flows import health, repeats
from sketchcs.adapters.flows.fields import _FIELDS
from support import capture_builders as packets
from support.flow_builders import VARIABLE, announcing, capture_of, old_netflow, records

CLIENT, SERVER = "10.0.0.1", "10.0.0.2"
ENDS, OWN, OUT = [(8, 4), (12, 4)], [(2, 4), (1, 4)], [(24, 4), (23, 4)]
CONNECTION = [(298, 4), (231, 4), (299, 4), (232, 4)]
SENT, REPLY = (SERVER, 3, 180), (CLIENT, 5, 5000)


def outcome(*sent, **options):
    """The records, and the names of what put them in doubt."""
    found, report = packets.events(capture_of(*sent), format="flows", **options)
    return found, {
        name: report.caveats[text] for name, text in health.MEANINGS.items() if report.caveats[text]
    }


def counters(fields, *rows, **header):
    return records([*ENDS, *fields], *((CLIENT, SERVER, *row) for row in rows), **header)


@pytest.mark.parametrize(("version", "mark"), [(9, (57590, 2)), (10, (118, 2, 35632))])
def test_nprobe_is_known_by_its_own_fields(version, mark):
    sent = counters([*OWN, *OUT, mark], (3, 180, 2, 100, 0), version=version)
    assert outcome(sent) == ([SENT, (CLIENT, 2, 100)], {})


def test_out_counters_are_replies_from_when_one_is_too_large_for_the_same_packets():
    smaller, larger = (counters([*OWN, *OUT], row) for row in ((3, 180, 2, 100), (3, 180, 5, 5000)))
    assert outcome(smaller) == ([SENT], {health.OUT_LEFT_OUT: 1})
    found, said = outcome(larger, smaller, ("192.0.2.9", smaller))
    assert found == [SENT, REPLY, SENT, (CLIENT, 2, 100), SENT]
    assert said == {health.OUT_AS_REPLIES: 2, health.OUT_LEFT_OUT: 1}
    assert outcome(counters([*OWN, *OUT], (3, 180, 3, 330)))[0] == [SENT]  # with a tunnel's headers


@pytest.mark.parametrize("numbers", [(2, 1), (24, 23), (2, 352), (402, 401)])
def test_any_counter_has_a_reverse(numbers):
    fields = [(number, 4, *enterprise) for enterprise in ((), (29305,)) for number in numbers]
    assert outcome(counters(fields, (3, 180, 5, 5000))) == ([SENT, REPLY], {})


@pytest.mark.parametrize(
    ("row", "expected", "said"),
    [
        ((3, 180, 3, 180, 0, 0, 1), [SENT], {}),
        ((3, 180, 0, 0, 3, 120, 2), [SENT], {}),
        ((3, 180, 0, 0, 3, 120, 0), [SENT], {}),
        ((3, 180, 3, 120, 5, 5000, 1), [SENT, REPLY], {}),
        ((8, 5180, 3, 180, 5, 5000, 1), [SENT, REPLY], {}),
        ((8, 5180, 5, 5000, 3, 180, 2), [SENT, REPLY], {}),
        ((0, 0, 3, 180, 5, 5000, 1), [SENT, REPLY], {}),
        ((3, 180, 40, 999, 50, 999, 1), [SENT], {health.UNUSED_COUNTERS: 1}),
    ],
)
def test_two_sets_of_counters_count_each_packet_once(row, expected, said):
    assert outcome(counters([*OWN, *CONNECTION, (239, 1)], row)) == (expected, said)


def test_a_responders_counters_may_come_without_the_initiators():
    fields = [*OWN, *CONNECTION[2:], (239, 1)]
    assert outcome(counters(fields, (3, 180, 5, 5000, 1))) == ([SENT, REPLY], {})
    assert outcome(counters(fields, (3, 180, 3, 180, 2))) == ([SENT], {})


@pytest.mark.parametrize("version", [9, 10])
@pytest.mark.parametrize("ends", [(CLIENT, SERVER), ("2001:db8::1", "2001:db8::2")])
def test_cisco_avc(version, ends):
    addresses = [(12238, 16), (12239, 16)] if ":" in ends[0] else [(12236, 4), (12237, 4)]
    own = [*addresses, (12240, 2), (12241, 2), (8338, 8), (8337, 8)]
    own = [(number, size, 9) if version == 10 else (number | 0x8000, size) for number, size in own]
    sent = records(
        [*own, *CONNECTION, (4, 1), (239, 1)], (*ends, 9, 443, 180, 5000, 3, 1, 5, 1, 6, 2), version=version
    )
    assert outcome(sent, key="flow") == (
        [((*ends, 9, 443, 6), 3, 180), ((*ends[::-1], 443, 9, 6), 5, 5000)],
        {},
    )


def test_bytes_without_packets_count_as_one_packet():
    sent = counters([*OWN, (2, 4, 29305), (1, 4, 29305)], (0, 180, 0, 900), (3, 180, 0, 0))
    assert outcome(sent) == ([(SERVER, 1, 180), SENT, (CLIENT, 1, 900)], {health.NO_PACKET_COUNT: 1})
    assert outcome(counters(OWN[:1], (3,))) == ([(SERVER, 3, 0)], {health.NO_BYTE_COUNT: 1})


@given(
    st.lists(st.sampled_from([1, 2, 12, 19, 20, 23, 24, 132, 133, 401, 402, 417]), min_size=1, max_size=3),
    st.booleans(),
    st.randoms(),
)
def test_a_further_large_counter_or_a_repeated_field_is_counted_or_reported(numbers, is_reverse, random):
    cells = list(zip([*ENDS, *OWN], (CLIENT, *SENT), strict=True))
    cells += [
        ((number, 4, 29305) if is_reverse and number != 12 else (number, 4), 10**6) for number in numbers
    ]
    random.shuffle(cells)
    found, said = outcome(records(*zip(*cells, strict=True)))
    assert said or any(10**6 in record for record in found)


def test_a_counter_of_a_wrong_length_is_reported():
    assert outcome(counters([*OWN, (2, 16, 29305)], (3, 180, 5))) == ([SENT], {health.UNREAD_FIELDS: 1})


@pytest.mark.parametrize(("probability", "rate"), [(1 / 64, 64), (0.001, 1000), (0.4, 2.5)])
def test_a_probability_of_four_bytes(probability, rate):
    sent = announcing([(149, 4), (311, 4)], (0, probability)), counters(OWN, (2, 10**6 * 4))
    assert outcome(*sent)[0] == [(SERVER, 2 * rate, pytest.approx(10**6 * 4 * rate, abs=rate % 1))]


def test_a_physical_interface_stands_in_for_a_logical_one():
    physical = counters([*OWN, (252, 4), (253, 4), (2, 4, 29305)], (3, 180, 7, 8, 5))
    both = counters([*OWN, (252, 4), (10, 4)], (3, 180, 7, 1), (3, 180, 7, 0))
    sketch = count(io.BytesIO(capture_of(physical, both)), format="flows", key="inif", capacity=10)
    assert sketch.decode().to_dict() == {"7": 6, "8": 5, "1": 3}
    rates = announcing([(252, 4), (34, 4)], (7, 10), (9, 100))
    assert outcome(rates, counters([*OWN, (252, 4)], (3, 180, 7)))[0] == [(SERVER, 30, 1800)]


def test_a_section_is_measured_without_its_padding_and_beyond_its_end():
    packet = packets.ip(dst=SERVER, body=packets.udp(payload=bytes(72)))
    frame = packets.ethernet(packet)
    padded = int.from_bytes(frame.ljust(200, b"\0"))
    sent = [
        records([(315, 200), (410, 2)], (padded, len(frame) + 4)),
        records([(315, 200)], (padded,)),
        records([(315, VARIABLE)], (frame[:64],)),
        records([(313, VARIABLE)], (packet[:40],)),
    ]
    assert outcome(*sent) == ([(SERVER, 1, size) for size in (118, 114, 114, 100)], {})


@pytest.mark.parametrize("version", [1, 7])
def test_netflow_v1_and_v7(version):
    flow = (CLIENT, SERVER, 9, 443, 6, 3, 180)
    stun = b"\0\1\0\0\x21\x12\xa4\x42" + bytes(12)
    sent = old_netflow(version, [flow] * 2), stun, old_netflow(version, [flow], 2)
    assert outcome(*sent, key="flow", tcp_flags="S") == ([(flow[:5], 3, 180)] * 3, {})
    assert "flow exports" in packets.events(capture_of(sent[0]))[1].warnings[0]
    assert not packets.events(capture_of(stun))[1].warnings


def test_the_updated_connections_that_are_remembered_are_bounded(monkeypatch):
    monkeypatch.setattr(repeats, "MAX_UPDATED", 8)
    sent = counters([*CONNECTION, (233, 1), (148, 4)], *((3, 180, 0, 0, 5, number) for number in range(10)))
    assert outcome(sent)[1] == {health.FORGOTTEN_UPDATES: 3}


@settings(max_examples=200)
@given(st.randoms(use_true_random=True))
def test_any_mixture_of_known_fields_and_values_is_read(random):
    known = sorted({number for numbers in _FIELDS.values() for number in numbers} | {19, 20})
    layout = []
    for number in random.sample(known, random.randint(1, 14)):
        length = random.choice([1, 4, 4, 4, 8, 16])
        layout.append((number & 0xFFFF, length, number >> 16) if number >> 16 else (number & 0x7FFF, length))
    rows = [[random.choice([0, 1, 2, 5, 256 ** field[1] - 1]) for field in layout] for _ in range(3)]
    sent = capture_of(
        announcing(layout, *rows),
        records(layout, *rows),
        records(ENDS + layout, *([1, 2, *row] for row in rows)),
    )
    reader = read(io.BytesIO(sent), format="flows", key=random.choice(["dstip", "flow", "inif,outif"]))
    assert all((batch.counts >= 0).all() and (batch.counts[batch.bytes > 0] > 0).all() for batch in reader)
    assert reader.report.records == reader.report.keyed + reader.report.skipped.total() >= 6
