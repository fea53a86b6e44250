"""nfdump 1.7's layout, as the tests' own writer makes it."""

import gzip
import io
from contextlib import suppress
from struct import pack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError, count, top, windows
from sketchcs.adapters import caveats, read
from sketchcs.adapters.flows import health
from sketchcs.adapters.nfcapd import blocks
from support.capture_builders import Trickle, events, events_of
from support.commands import refusal
from support.nfcapd_builders import COMPRESSORS, START, Flow, block, elements, file_of, nfcapd, record, tagged

FLOW, SIX = Flow(), Flow("2001:db8::1", "2001:db8:1::2", 53, 5353, 17, 2, 2**40)
SENT, REPLY = ("10.0.0.2", 3, 180), ("10.0.0.1", 5, 900)
UPDATE, TEARDOWN = (Flow(out=(5, 900), event=(7, *event)) for event in ((0, 5), (2031, 2)))
ODD = [UPDATE, Flow(out=(0, 0)), Flow(out=(0, 9)), Flow(direction=1), Flow(packets=0), Flow(bytes=2**63)]
ODD += [Flow(first=first) for first in (0, 5000, 2**62, 2**63)]


def outcome(content, **options):
    found, report = events(content, **options)
    return found, dict(report.caveats)


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_each_compression_from_a_file_a_pipe_and_an_archive(compression):
    content = nfcapd([FLOW, SIX], [FLOW], compression=compression)
    expected = [flow[:5] for flow in (FLOW, SIX, FLOW)], {}
    for source in (content, Trickle(content, 7), gzip.compress(content)):
        found, said = outcome(source, key="flow")
        assert ([key for key, *_ in found], said) == expected
    assert outcome(content + content)[0] == [SENT, (SIX.dst, 2, 2**40), SENT] * 2


def numbers(bits, least=0):
    return st.integers(least, 2**bits - 1)


flows = st.sampled_from([4, 6]).flatmap(
    lambda version: st.tuples(
        *[st.ip_addresses(network="10.0.0.0/8" if version == 4 else "2000::/3").map(str)] * 2,
        *(numbers(16), numbers(16), st.sampled_from([6, 17]), numbers(48, 1), numbers(48)),
    ).map(lambda values: Flow(*values))
)
unknown = st.builds(tagged, st.sampled_from([6, 14, 29, 999]), st.binary(max_size=9))


@given(st.lists(st.tuples(flows, st.lists(unknown, max_size=2)), max_size=4), st.randoms())
def test_elements_in_any_order_among_unknown_ones(drawn, random):
    written = [tagged(7, bytes(28))]
    for flow, more in drawn:
        random.shuffle(parts := elements(flow) + more)
        written.append(record(flow, parts))
    content = file_of([block(written), block([b"an array"], kind=4)])
    assert outcome(content, key="flow") == ([(flow[:5], *flow[5:7]) for flow, _ in drawn], {})


@given(st.lists(flows | st.sampled_from([FLOW] * 9 + ODD), max_size=5), st.sampled_from(["srcip", "dstip"]))
def test_the_loop_for_plain_blocks_agrees_with_the_general_one(drawn, key):
    def reading(**options):
        reader = read(io.BytesIO(nfcapd(drawn)), key=key, times=True, **options)
        return [(events_of(batch, "ip"), batch.times.tolist()) for batch in reader], reader.report

    assert reading() == reading(scale=False)


def test_keys_and_filters():
    ping = Flow(dst="10.9.0.1", dport=0x800, proto=1, routing=(0, 4, 1, 2))
    physical = record(ping, [*elements(ping), tagged(38, pack("<8xII16x", 77, 78))])
    content = file_of([block([record(FLOW), record(SIX), physical])])

    def counted(**options):
        return count(io.BytesIO(content), capacity=10, **options).decode().to_dict()

    assert counted(key="dstport") == {443: 3, 5353: 2}
    assert counted(key="inif,dstas") == {"1 | 64501": 5, "77 | 2": 3}
    assert counted(key="srcip/16/32", protocols="udp") == {"2001:db8::": 2}
    assert counted(tcp_flags="S,A") == counted(nets="dst:10.0.0.0/24") == {"10.0.0.2": 3}


def test_a_flow_is_timed_by_its_start_or_else_by_its_event_or_arrival():
    content = nfcapd([FLOW, Flow(first=START + 61_000), Flow(first=START + 1000)])
    found = windows(io.BytesIO(content), every=60, capacity=10)
    assert [answer.to_dict()["count"] for answer in found] == [6, 3]
    assert outcome(content, since="2026-01-01T00:00:01Z", until="2026-01-01T00:01Z")[0] == [SENT]
    assert events(content)[1].span == (START / 1000, START / 1000 + 61.5)
    reader = read(io.BytesIO(nfcapd([Flow(first=5000), Flow(first=0, event=(1, 0, 2))])), times=True)
    assert [time for batch in reader for time in batch.times] == [START / 1000 + 60, START / 1000 + 0.009]
    assert reader.report.warnings == ["records with an uptime or no time, placed at their arrival: 1"]


def test_out_counters_are_replies_unless_an_exporter_only_repeats_the_others():
    assert outcome(nfcapd([Flow(out=(5, 900)), Flow(out=(3, 180))])) == (
        [SENT, SENT, REPLY, (REPLY[0], 3, 180)],
        {},
    )
    on_egress = Flow(out=(3, 180), exporter=2), Flow(packets=0, bytes=0, out=(3, 180), exporter=2)
    found, said = outcome(nfcapd([Flow(out=(5, 900)), *on_egress]))
    assert (found, said) == ([SENT] * 3 + [REPLY], {health.MEANINGS[health.OUT_LEFT_OUT]: 2})


def test_an_asa_teardown_counts_only_without_updates_in_any_file_of_a_folder(tmp_path):
    created = Flow(packets=0, bytes=0, event=(7, 0, 1))
    (tmp_path / "nfcapd.202601010000").write_bytes(nfcapd([created, UPDATE]))
    (tmp_path / "nfcapd.202601010005").write_bytes(nfcapd())
    (tmp_path / "nfcapd.202601010010").write_bytes(nfcapd([TEARDOWN._replace(exporter=2), TEARDOWN]))
    (tmp_path / "nfcapd.current.99").write_bytes(nfcapd([FLOW], is_closed=False))
    (tmp_path / ".nfstat").write_text("first=1\n")
    with pytest.warns(UserWarning, match="left out .*nfcapd.current.99: nfcapd has not finished it"):
        answer = top(tmp_path, capacity=10).to_dict()
    assert [(row["key"], row["count"]) for row in answer["top"]] == [(REPLY[0], 10), (SENT[0], 6)]
    assert answer["skipped"] == {"notice of a new flow": 1, "teardown that repeats its updates": 1}
    files = [tmp_path / f"nfcapd.2026010100{minute}" for minute in ("00", "10")]
    files[1].write_bytes(nfcapd([TEARDOWN]))
    with pytest.warns(UserWarning, match="skipped 1 of 4"):
        assert [each.to_dict()["count"] for each in windows(*files, every=60, capacity=10)] == [8]


def test_other_firewalls_teardowns_and_bytes_without_packets_count():
    assert outcome(nfcapd([Flow(event=(7, 0, 5)), Flow(event=(7, 0, 2))])) == ([SENT] * 2, {})
    found = outcome(nfcapd([UPDATE._replace(packets=0, out=(0, 900))]))
    assert found == ([(SENT[0], 1, 180), (REPLY[0], 1, 900)], {caveats.NO_PACKET_COUNT: 1})


def test_ingress_and_egress_are_reported():
    said = outcome(nfcapd([FLOW, Flow(direction=1), Flow(direction=1, exporter=2)]))[1]
    assert said == {health.MEANINGS[health.BOTH_DIRECTIONS]: 1}


def test_counters_are_never_scaled_again():
    content = nfcapd([Flow(is_scaled=True), FLOW])
    for options, second in (
        ({}, SENT),
        ({"scale": False}, SENT),
        ({"sampling_rate": 10}, (SENT[0], 30, 1800)),
    ):
        found, report = events(content, **options)
        assert found == [SENT, second]
        assert any("nfcapd had scaled" in warning for warning in report.warnings) == bool(options)


@pytest.mark.parametrize("compression", ["none", "lz4"])
def test_a_cut_anywhere_is_noticed(compression):
    content, lengths = nfcapd([FLOW] * 2, [FLOW], compression=compression), set()
    for length in range(4, len(content), 3):
        found, said = outcome(content[:length])
        assert said == {caveats.CUT_OFF: 1}
        lengths.add(len(found))
    assert lengths == ({0, 1, 2, 3} if compression == "none" else {0, 2, 3})
    with pytest.raises(SketchError, match="cut off"):
        events(content[:-1], strict=True)
    assert outcome(nfcapd([FLOW], is_closed=False)) == ([SENT], {caveats.CUT_OFF: 1})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (pack("<IIHH", 1, 2**31, 3, 0), "the limits are"),
        (pack("<IIHH", 2**31, 0, 3, 0), "the limits are"),
        (block([record(FLOW)], kind=9), "unknown type 9"),
        (block([record(FLOW) * 2]), "invalid after 1"),
        (block([record(FLOW), b""]), "invalid after 1"),
        (block([tagged(10, bytes(40))]), "invalid after 0"),
        (block([record(FLOW, [tagged(1, bytes(8))])]), "invalid after 0"),
    ],
    ids=range(7),
)
def test_damage_is_an_error_and_what_came_before_can_be_counted(damage, message):
    content = file_of([sound := block([record(FLOW)]), damage])
    with pytest.raises(SketchError, match=f"damaged at byte {40 + len(sound)}: .*{message}"):
        events(content)
    assert outcome(content, skip_damaged=True) == ([SENT], {caveats.DAMAGED: 1})


@pytest.mark.parametrize("compression", list(COMPRESSORS)[1:])
def test_a_block_does_not_grow_past_the_limit(compression, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_BLOCK_BYTES", 2000)
    content = nfcapd([FLOW] * 100, compression=compression)
    with pytest.raises(SketchError, match=r"cannot be decompressed|the limits are"):
        events(content)


@given(
    st.sampled_from(list(COMPRESSORS)),
    st.dictionaries(st.integers(18, 400), numbers(8), max_size=3),
    st.sampled_from(["flow", "dstip"]),
)
def test_any_corruption_gives_an_answer_or_a_clear_error(compression, changes, key):
    sound = nfcapd([FLOW, SIX], [UPDATE], compression=compression)
    with suppress(SketchError):
        found, _ = events(bytes(changes.get(at, byte) for at, byte in enumerate(sound)), key=key, times=True)
        assert len(found) <= 6


def test_the_command_refuses_what_does_not_apply(tmp_path):
    (path := tmp_path / "flows").write_bytes(file_of([block([tagged(10, bytes(40))])]))
    assert "damaged at byte 40" in refusal("top", path)
    assert "cannot be followed" in refusal("top", path, "--follow")
    assert "is an nfcapd file, and --weight" in refusal("top", path, "--weight", "2")
    assert "not an nfcapd file" in refusal("top", __file__, "--format", "nfcapd")
