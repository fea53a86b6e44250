"""Answers and `info` show how an input was read."""

import pytest

import sketchcs
from support.commands import SMALL, Sample, answer, counts, refusal, run

A, B = "192.0.2.1", "198.51.100.2"
TABLE = (
    f"ts,dst_ip,pkts,len,note\n1706702405,{A},3,70,\x1b[2J\n1706702406,{B},1,30,x\n1706702407,gw,96,900,y\n"
)
READ_AS = {"format": "csv", "key": "dst_ip", "count": "pkts", "bytes": "len", "time": "ts"}


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "a.csv").write_text(TABLE)
    return path


def test_an_answer_shows_its_fields_and_weighs_what_it_left_out(table):
    found, shown = answer("top", table, *SMALL), run("top", table, *SMALL)
    assert found["read_as"] == [READ_AS] and len(found["warnings"]) == 1
    assert found["left_out"] == {
        "count": 96,
        "bytes": 900,
        "count_share": 0.96,
        "bytes_share": 0.9,
        "heaviest": "gw",
    }
    assert "format   csv: key=dst_ip, count=pkts, bytes=len, time=ts\n" in shown.stdout
    assert "left out 96% of the count and 90% of the bytes; the heaviest is gw\n" in shown.stdout
    assert "'gw'" in shown.stderr and "96%" in shown.stderr


def test_each_way_of_reading_is_listed_once(table, tmp_path):
    captures = [Sample(tmp_path / f"{name}.pcap", records=50, keys=5) for name in "ab"]
    assert [each["format"] for each in answer("top", *captures, table, *SMALL)["read_as"]] == ["pcap", "csv"]
    assert "leave out --field" in refusal("top", captures[0], "--field", "bytes=a")


def test_info_shows_fields_and_records(table):
    found = answer("info", table)
    assert found["read_as"] == READ_AS and list(found["fields"]) == ["ts", "dst_ip", "pkts", "len", "note"]
    assert found["records"][0] == {"key": A, "count": 3, "bytes": 70, "time": "2024-01-31T12:00:05Z"}
    assert answer("info", table, "--field", "bytes=pkts")["records"][1]["bytes"] == 1
    assert answer("info", "-", stdin=TABLE)["read_as"] == READ_AS
    assert "\x1b" not in run("info", table).stdout


@pytest.mark.parametrize("name", ["a.pcap", "a.log", "a.jsonl"])
def test_info_agrees_with_the_samples(name, tmp_path):
    sample = Sample(tmp_path / name, records=50, keys=5)
    records = answer("info", sample)["records"]
    assert [(each["key"], each["bytes"]) for each in records] == [event[1:] for event in sample.events[:5]]


def test_info_shows_the_fields_of_a_table_that_cannot_be_counted(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"a,b,n\n{A},{B},500\n")
    found = answer("info", path)
    assert found["fields"] == {"a": A, "b": B, "n": "500"} and found["read_as"] is None
    assert "--field 'dstip=b'" in found["warnings"][0]
    assert "--field 'bytes=n'" in refusal("top", path, "--field", "dstip=b", "--by", "bytes")
    path.write_bytes(bytes(range(256)))
    assert "neither a capture nor text" in refusal("info", path)


def test_a_file_that_is_named_twice_counts_once(table):
    for inputs in (
        (table, table),
        (table.parent, table),
        (table, table.parent),
        (table.parent, table.parent),
    ):
        assert counts(answer("top", *inputs, *SMALL)) == {A: 3, B: 1}
        assert f"warning: left out {table.parent}" in run("top", *inputs, *SMALL).stderr


def test_a_saved_sketch_that_is_named_twice_is_added_twice_aloud(table, tmp_path):
    run("top", table, "-w", saved := tmp_path / "a.skcs", *SMALL)
    assert counts(answer("top", saved, saved)) == {A: 6, B: 2} and "again" in run("top", saved, saved).stderr


def test_messages_about_a_table_in_memory_speak_of_rows():
    pyarrow = pytest.importorskip("pyarrow")
    frame = pyarrow.table({"dst": [A, "192.0.2.999"], "note": ["two\nlines", ""]})
    with pytest.raises(sketchcs.SketchError, match="row 2: 'dst'"):
        sketchcs.top(frame, strict=True)
    for options in ({"key": "absent"}, {"key": "note", "key_type": "int"}):
        with pytest.raises(sketchcs.SketchError) as refused:
            sketchcs.top(frame, **options)
        assert "csv" not in str(refused.value) and "line " not in str(refused.value)
