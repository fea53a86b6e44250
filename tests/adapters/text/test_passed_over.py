"""Nothing that looks like traffic is left out without a word, and any role can be named."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import SketchError, top
from sketchcs.adapters import caveats
from sketchcs.adapters.text import jsonl, named_fields, pairs, scan
from sketchcs.adapters.text.json_arrays import JsonBatches, whole_lists
from sketchcs.adapters.text.stream import Chunk
from support.text_reading import totals
from support.text_samples import SAMPLES, TIME, A, B, C

FORWARD = [
    "{}",
    "sent_{}",
    "{}_sent",
    "orig_{}",
    "{}_out",
    "src{}",
    "tx_{}",
    "{}_a",
    "{}_toserver",
    "total_{}",
]
REVERSE = ["{}", "rcvd_{}", "{}_received", "resp_{}", "{}_in", "dst{}", "reverse_{}", "{}_b", "{}_toclient"]
WORDS = {"packets": ["packets", "pkts", "Packets"], "bytes": ["bytes", "octets", "Bytes"]}


def as_json(members):
    """Unlike a dictionary, a list of members can repeat a name."""
    values = (as_json(value) if isinstance(value, list) else json.dumps(value) for _, value in members)
    return "{" + ",".join(f'"{name}":{value}' for (name, _), value in zip(members, values, strict=True)) + "}"


def written(records, syntax, wrapper):
    if syntax == "csv":
        rows = [[name for name, _ in records[0]], *([value for _, value in record] for record in records)]
        return "".join(",".join(map(str, row)) + "\n" for row in rows)
    if syntax != "json":
        return "".join(syntax.join(f"{name}={value}" for name, value in record) + "\n" for record in records)
    if wrapper == "array":
        return '{"records":[' + ",".join(map(as_json, records)) + "]}\n"
    if wrapper == "each":
        records = [[(f"part{at}", [member]) for at, member in enumerate(record)] for record in records]
    return "".join(
        as_json([("flow", record)] if wrapper == "object" else record) + "\n" for record in records
    )


@st.composite
def layouts(draw):
    """Records of two directions under drawn names, in a drawn order, and their true totals."""
    names = ["src_ip", "dst_ip"]
    for words in WORDS.values():
        word = draw(st.sampled_from(words))
        names += [draw(st.sampled_from(FORWARD)).format(word), draw(st.sampled_from(REVERSE)).format(word)]
    # A reply is the larger, so that no forward field could be the total of both.
    amounts = st.tuples(
        st.integers(1, 9), st.integers(10, 99), st.integers(100, 999), st.integers(1000, 9999)
    )
    rows = [(A, B, *each) for each in draw(st.lists(amounts, min_size=2, max_size=4))]
    order = draw(st.permutations(range(len(names))))
    records = [[(names[at], row[at]) for at in order] for row in rows]
    syntax = draw(st.sampled_from(["csv", "json", "json", " ", "|", "\t"]))
    text = written(records, syntax, draw(st.sampled_from(["", "object", "each", "array"])))
    return text, sum(sum(row[2:4]) for row in rows), sum(sum(row[4:]) for row in rows)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(layouts(), st.sampled_from([None, "dstip", "pairs", "dst_ip"]))
def test_renamed_repeated_reordered_or_wrapped_fields_give_the_same_answer_or_a_warning(layout, key):
    text, packets, size = layout
    found = totals(text, key=key)
    said = " ".join(found.report.warnings)
    assert found.counts.total() == packets or re.search("(?i)packets|pkts", said)
    assert found.bytes.total() == size or re.search("(?i)bytes|octets", said)
    assert found.report.caveats or (found.counts.total(), found.bytes.total()) == (packets, size)


@pytest.mark.parametrize(
    "header",
    [
        "Spkts,Dpkts,sbytes,dbytes",
        "packets_sent,packets_received,bytes_sent,bytes_received",
        "PacketsSrcToDest,PacketsDestToSrc,BytesSrcToDest,BytesDestToSrc",
        "pkts_to_server,pkts_to_client,bytes_to_server,bytes_to_client",
        "packetDeltaCount,reversePacketDeltaCount,octetDeltaCount,reverseOctetDeltaCount",
    ],
)
def test_directions_are_told_from_names(header):
    found = totals(f"src,dst,{header}\n{A},{B},2,3,100,900\n", key="dstip")
    assert (found.counts, found.bytes, found.report.warnings) == ({B: 2, A: 3}, {B: 100, A: 900}, [])


@pytest.mark.parametrize(
    "text",
    [
        f"src,dst,bytes,bytes_in,bytes_out\n{A},{B},1000,100,900\n",
        f"src,dst,packetDeltaCount,initiatorPackets,responderPackets,bytes\n{A},{B},5,0,5,1000\n",
        f"src,dst,bytes,dropped_bytes,bytes/s,post_bytes,other_bytes\n{A},{B},1000,7,8,1000,0\n",
        f'{{"client_ip":"{B}","status":200,"method":"GET","bytes_sent":1000,"bytes_received":9}}\n',
    ],
)
def test_parts_copies_and_statistics_are_not_more_traffic(text):
    found = totals(text)
    assert (found.bytes, found.report.warnings) == ({B: 1000}, [])


def test_the_advice_for_an_unread_field_works():
    text = f"src,dst,bytes,bytes\n{A},{B},100,900\n"
    adds, replies, hides = re.findall(r'fields="(.*?)"', totals(text).report.warnings[0])
    for advice, sizes in ((adds, {B: 1000}), (replies, {B: 100, A: 900}), (hides, {B: 100})):
        found = totals(text, fields=advice, key="dstip")
        assert (found.bytes, found.report.warnings) == (sizes, [])


@pytest.mark.parametrize(
    ("text", "options", "caveat", "words"),
    [
        (f"dst,dst\n{A},{B}\n", {}, caveats.REPEATED_NAME, "take that as '2'"),
        (f"src,dst,sent,received\n{A},{B},5,70\n", {}, caveats.MORE_TRAFFIC, "'sent', 'received'"),
        (f"dst={A} dst={B} a=1\n", {}, caveats.REPEATED_NAME, "dst#2"),
        (f'{{"dst":"{A}","dst":"{B}"}}\n', {}, caveats.REPEATED_NAME, "only the last"),
        (f'{{"a":{{"dst":"{A}"}},"b":{{"dst":"{B}"}}}}\n', {}, caveats.REPEATED_NAME, "b.dst"),
        (f'{{"dst":["{A}"]}}\n' * 300 + f'{{"dst":["{A}","{B}"]}}\n', {}, caveats.FURTHER_ELEMENTS, "'dst'"),
        (f'{{"dst":"{A}","a":[{{"n":1}},{{"n":2}}]}}\n', {"key": "a.n"}, caveats.FURTHER_ELEMENTS, "jq -c"),
        (
            f"dst,event,packets\n{A},flow_start,1\n{A},flow_end,9\n",
            {},
            caveats.STARTS_AND_ENDS,
            "!=flow_start",
        ),
        ("".join(f"dst={A} a=1 cnt={900 + n}\n" for n in range(9)), {}, caveats.SERIAL_COUNT, "'cnt'"),
        (SAMPLES["gcp"][1].replace("SRC", "DEST"), {}, caveats.BOTH_REPORTERS, "reporter=SRC"),
        (f"sa,da,ipkt,ibyt,opkt,obyt\n{A},{B},0,5,0,7\n", {}, caveats.BYTES_ONLY, "0 packets"),
        (
            f"dst,packets\n{A},1\n{B},1\nmon01,5\n,90\n",
            {},
            caveats.SKIPPED_TRAFFIC,
            "95; the heaviest is 'mon01'",
        ),
    ],
)
def test_doubts_are_named_and_kept(text, options, caveat, words):
    report = totals(text, **options).report
    assert list(report.caveats) == [caveat] and words in " ".join(report.warnings)


def test_a_condition_on_the_reporter_settles_it():
    text = SAMPLES["gcp"][1] + SAMPLES["gcp"][1].replace("SRC", "DEST")
    found = totals(text, where="reporter=DEST")
    assert (found.counts, found.report.warnings) == ({B: 3}, [])


def test_a_port_may_first_appear_late_under_another_protocol():
    tcp, udp = (f'{{"flow":{line}}}\n' for line in SAMPLES["hubble"][1].splitlines())
    assert totals(tcp * 300 + udp, key="dstport").counts == {80: 300, 53: 1}


def test_a_value_that_may_go_on_after_a_space_warns():
    assert "'Allow web'" in totals(f"dst={A} rule=Allow web a=1\n", key="rule").report.warnings[0]


def test_bytes_without_packets_are_kept():
    assert totals(f"sa,da,ipkt,ibyt,opkt,obyt\n{A},{B},0,5,0,7\n").bytes == {B: 5, A: 7}
    found = totals(f"dst,packets,bytes\n{A},,500\n{B},0,5\n{C},,\n")
    assert (found.counts, found.bytes) == ({A: 1, B: 0}, {A: 500, B: 5})
    assert (found.report.caveats, found.report.skipped) == ({caveats.NO_PACKET_COUNT: 1}, {"bad row": 1})


@pytest.mark.parametrize("mark", "|;^,")
def test_pairs_inside_a_value_do_not_choose_the_separator(mark):
    value = mark.join(f"{name}=1" for name in "abcdefg")
    assert totals(f"src={A} dst={B} bytes=5 x={value}\n").bytes == {B: 5}


@pytest.mark.parametrize("key", [None, "dstip"])
@pytest.mark.parametrize("name", ["conntrack", "nprobe", "leef", "cicflowmeter"])
def test_conditions_on_amounts_test_both_directions(name, key):
    text = SAMPLES[name][1]
    for where, size in (("bytes>999", 1000), ("bytes>1000", 0), ("packets=5", 1000), ("packets=2", 0)):
        assert totals(text, key=key, where=where).bytes.total() == size


@pytest.mark.parametrize("options", [{}, {"key": "client"}])
@pytest.mark.parametrize("name", ["localhost", "a.example.net"])
def test_names_among_addresses_are_keys(name, options):
    text = f"client,bytes,note\n{A},1,x\n{name},5,x\n{B},1,x\n"
    assert totals(text, **options).bytes == {A: 1, name: 5, B: 1}
    assert totals(text, key="srcip").report.left_out == (1, 5, ((name, 1),))


def test_filtered_rows_are_not_weighed():
    text = f"dst,proto,bytes\n{A},tcp,1\n{B},tcp,1\n{C},tcp,1\nx,tcp,5\ny,udp,7\n"
    assert totals(text, protocols="tcp").report.left_out == (1, 5, (("x", 1),))


@pytest.mark.parametrize("flags", ['["ACK", "PSH"]', '["a","p"]'])
def test_all_of_an_array_of_flags_is_read(flags):
    text = f'{{"dst":"{A}","tcp_flags":{flags}}}\n{{"dst":"{B}","tcp_flags":["ACK"]}}\n'
    found = totals(text, tcp_flags="P")
    assert (found.counts, found.report.warnings) == ({A: 1}, [])


UNKNOWN = f"a,b,c,d,e,f,g,h,i,j\n{A},{B},5,443,tcp,{TIME},100002,100003,100100,100900\n"
ROLES = "srcip dstip srcport dstport proto time packets reply_packets bytes reply_bytes"


@pytest.mark.parametrize("names", ["abcdefghij", range(1, 11)])
def test_every_role_can_be_named(names):
    found = totals(UNKNOWN, fields=dict(zip(ROLES.split(), names, strict=True)), key="flow", times=True)
    there, back = (A, 5, B, 443, 6), (B, 443, A, 5, 6)
    assert (found.counts, found.bytes) == ({there: 100002, back: 100003}, {there: 100100, back: 100900})
    assert found.times == [TIME, TIME] and found.report.warnings == [] and found.reader.unit == "packets"
    assert vars(found.reader.read_as) == {
        "format": "csv",
        "key": "a,c,b,d,e",
        "count": "g+h",
        "bytes": "i+j",
        "time": "f",
    }


def test_a_named_role_replaces_the_usual_one():
    text = f"src,dst,v6,packets\n{A},{B},,3\n,{B},::1,4\n"
    assert totals(text, fields=["dstip=src|v6", "packets="]).counts == {A: 1, "::1": 1}


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "dstip=b"),
        ({"key": "srcip/24"}, "srcip=a"),
        ({"key": "ip"}, "srcip=a"),
        ({"key": "a", "ports": "dst:443"}, "dstport=c\" (or 'd'"),
        ({"key": "proto"}, "proto=c\" (or 'e'"),
        ({"key": "a", "times": True}, "time=f"),
        ({"key": "a", "rates": True}, "time=f"),
        ({"key": "a", "where": "bytes>5"}, "bytes=c"),
    ],
)
def test_a_missing_role_is_refused_with_the_likely_fields(options, advice):
    with pytest.raises(SketchError, match=re.escape(f'fields="{advice}')):
        totals(UNKNOWN, **options)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ("peer=a", "The roles are"),
        (["time=a", "time=b"], "two fields"),
        ("srcip=z", "no 'z'"),
        ("srcip=a+b", "joined"),
    ],
)
def test_bad_roles_are_refused(fields, words):
    with pytest.raises(SketchError, match=words):
        totals(UNKNOWN, fields=fields)


def cells_of(splitter, text, wanted):
    chunk = Chunk.of(text.encode())
    cells = splitter.split(chunk, scan.count_lines(chunk.data, chunk.size), wanted)
    rows = cells.spans[: len(wanted)].transpose(2, 0, 1).tolist()
    return [[chunk.text(*span).decode() for span in row] for row in rows]


VALUES = st.recursive(
    st.integers(0, 9) | st.text('a,]}"\\', max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("rx"), inner, max_size=2),
    max_leaves=4,
)


@given(st.lists(st.tuples(st.integers(0, 9), VALUES, st.lists(st.integers(0, 9), max_size=3)), min_size=1))
def test_batches_agree_with_json(lines):
    objects = [{"x": noise, "r": [{"x": noise, "n": n} for n in some], "t": t} for t, noise, some in lines]
    text = "".join(json.dumps(each) + "\r\n" for each in objects)
    expected = [[str(n), str(t)] for t, _, some in lines for n in some or [""]]
    assert cells_of(JsonBatches(("r.n", "t"), path="r", name="r", depth=1), text, (0, 1)) == expected


@given(st.lists(st.lists(st.integers(0, 99) | st.text("ab", min_size=1), max_size=3), min_size=1, max_size=4))
def test_whole_lists_agree_with_json(lists):
    chunk = Chunk.of("".join(json.dumps({"a": each, "b": [1, 2]}) + "\n" for each in lists).encode())
    starts, ends = jsonl.JsonLines(("a",)).split(chunk, len(lists), (0,)).spans[0]
    found = map(chunk.text, starts, whole_lists(chunk.data, starts, ends))
    assert [text.decode().replace('"', "") for text in found] == [", ".join(map(str, each)) for each in lists]


@pytest.mark.parametrize("separator", " |^\t")
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.from_regex(r"(x|y z|u\?v=w|\\=){0,2}", fullmatch=True)),
        min_size=1,
        max_size=5,
    )
)
def test_repeated_names_and_values_with_spaces_are_read_back(separator, members):
    line = separator.join(f"{name}={value}" for name, value in members)
    names = pairs.names_in(line, separator, spaced=True)
    assert [name[0] for name in names] == [name for name, _ in members]
    splitter = pairs.Pairs(tuple(names), separator, spaced=True)
    for at, (_, value) in enumerate(members):
        assert cells_of(splitter, line + "\n", (at,)) == [[value]]


def test_a_survey_finds_arrays_and_repeated_names():
    survey = named_fields.Survey([named_fields.parse_object('{"a":{"b":1,"b":2},"c":[{"d":[1]},{"e":1}]}')])
    assert (list(survey.paths), list(survey.repeated)) == (["a.b", "c.d", "c.e"], ["a.b"])
    assert (survey.arrays, survey.batches) == ({"c": 2, "c.d": 1}, {"c": ("c", 1)})


def test_protocol_numbers_may_be_written_with_a_point(tmp_path):
    rows = "".join(f"192.0.2.1,192.0.2.2,{number},1.0,2.0\n" for number in ("6.0", "17.00", "6.0"))
    path = tmp_path / "a.csv"
    path.write_text("src_ip,dst_ip,proto,sport,dport\n" + rows)
    assert {row.key: row.count for row in top(path, key="proto").rows} == {"tcp": 2, "udp": 1}
