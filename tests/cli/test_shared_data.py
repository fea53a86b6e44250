"""Every public file gives its independently computed answer through the command."""

import json

import pytest

from support.commands import ROOT, answer, counts, run

EXPECTED_FILE = ROOT.parent / "shared" / "data" / "expected.json"
EXPECTED = json.loads(EXPECTED_FILE.read_text(encoding="utf-8")) if EXPECTED_FILE.exists() else {}
TOTALS = ("records", "keyed", "distinct", "count", "bytes")
ISP = "captures/isp_10k_truncated.pcap"


def readings():
    """Each file with its flags and the answer that they should give."""
    for name, entry in EXPECTED.items():
        if "udp_port" in entry:
            yield name, ["--format", "flows", "--no-scale"], entry
            yield name, [], entry["as_capture"]
        elif name.startswith("flows/zeek"):
            silent = sum(
                count == 0 for _, count, _ in entry["top"]
            )  # a key with no packets is not in a sketch
            listed = {"distinct": entry["distinct"] - silent, "top": [row for row in entry["top"] if row[1]]}
            yield name, ["--key", "id.resp_h"], entry | listed
            yield name, [], entry["both_directions"]
        elif name.startswith("csv/real_custom"):
            yield name, ["--key", "Ip[2]"], entry
        else:
            yield name, ["--capacity", "400k"] if entry["distinct"] > 250_000 else [], entry
        if "scaled" in entry:
            yield name, ["--format", "flows"], entry["scaled"]
        if "by_source" in entry:
            yield name, ["--key", "srcip"], entry["by_source"]
        if "any_destination" in entry:
            yield name, ["--key-type", "text"], entry["any_destination"]


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [pytest.param(*case, id=" ".join([case[0], *case[1]])) for case in readings()],
)
def test_file_gives_its_expected_answer(shared_data, name, flags, expected):
    found = answer("top", shared_data / name, *flags)
    assert found["exact"], found["reason"]
    assert {field: found[field] for field in TOTALS} == {field: expected[field] for field in TOTALS}
    assert [[row["key"], row["count"], row["bytes"]] for row in found["top"]] == expected["top"]
    assert sum(found["skipped"].values()) == found["records"] - found["keyed"]


@pytest.mark.parametrize("name", ["flows/zeek_conn_wikipedia.log", "flows/zeek_conn_wikipedia.jsonl"])
def test_zeek_counts_both_directions_and_so_agrees_with_its_capture(shared_data, name):
    found, both = answer("top", shared_data / name, "--key", "dstip"), EXPECTED[name]["both_directions"]
    assert found["exact"] and (found["count"], found["bytes"]) == (both["count"], both["bytes"])
    assert counts(found) == {key: count for key, count, _ in EXPECTED["captures/wikipedia.pcap"]["top"]}


def test_busy_link_as_a_table(shared_data):
    text = run("top", shared_data / ISP).stdout
    assert text.splitlines()[0].split() == ["#", "dstip", "packets", "bytes", "share"]
    assert text.splitlines()[1].split() == ["1", "172.141.81.92", "217", "282,286", "2.17%"]
    assert "1,872 keys" in text and "exact" in text and "~" not in text


def test_busy_link_in_little_memory_keeps_its_leader_and_marks_estimates(shared_data):
    found = answer("top", shared_data / ISP, "--memory", "32KiB")
    leader = found["top"][0]
    assert leader["key"] == "172.141.81.92" and leader["low"] <= 217 <= leader["high"]
    assert found["sketch"]["memory"] <= 32 * 1024
    text = run("top", shared_data / ISP, "--memory", "32KiB").stdout
    assert all(("~" in line) != found["exact"] for line in text.splitlines()[1:11])
