"""The public tables and logs give the answers that other tools computed for them."""

import json

import pytest

from support.text_reading import totals

FLAGS = {"real_custom_columns.csv.gz": {"key": "Ip[2]"}}


def summary(result):
    has_bytes = result.reader.has_bytes
    top = sorted(result.counts.items(), key=lambda item: (-item[1], item[0]))[:10]
    return {
        "records": result.report.records,
        "keyed": result.report.keyed,
        "distinct": len(result.counts),
        "count": result.counts.total(),
        "bytes": result.bytes.total() if has_bytes else None,
        "top": [[key, count, result.bytes[key] if has_bytes else None] for key, count in top],
    }


@pytest.fixture(scope="module")
def expected(shared_data):
    return json.loads((shared_data / "expected.json").read_text(encoding="utf-8"))


def check(path, answer, **options):
    result = totals(path, strict=True, **options)
    found = summary(result)
    assert found == {name: answer[name] for name in found}, path.name


@pytest.mark.parametrize("folder", ["csv", "flows", "logs", "distributions"])
def test_every_file_needs_no_flags(shared_data, expected, folder):
    paths = [path for path in (shared_data / folder).iterdir() if path.suffix != ".pcap"]
    assert len(paths) >= 6
    for path in sorted(paths):
        answer = expected[f"{folder}/{path.name}"]
        check(path, answer.get("both_directions", answer), **FLAGS.get(path.name, {}))


@pytest.mark.parametrize(
    ("reading", "options"),
    [
        ("any_destination", {"key_type": "text"}),
        ("by_source", {"key": "srcip"}),
        ("both_directions", {"key": "id.resp_h", "weight": "orig_pkts+resp_pkts"}),
    ],
)
def test_second_readings(shared_data, expected, reading, options):
    names = [name for name, answer in expected.items() if reading in answer and ".pcap" not in name]
    assert names
    for name in names:
        check(shared_data / name, expected[name][reading], **options)


@pytest.mark.parametrize("name", ["1996.log.gz", "wikipedia.log", "wikipedia.jsonl"])
def test_zeek_by_responder(shared_data, expected, name):
    check(shared_data / f"flows/zeek_conn_{name}", expected[f"flows/zeek_conn_{name}"], key="id.resp_h")


@pytest.mark.parametrize("key", ["dstip", "srcip", "dstport", "proto", "flow"])
@pytest.mark.parametrize(
    ("log", "capture"),
    [
        ("flows/zeek_conn_wikipedia.log", "wikipedia.pcap"),
        ("flows/zeek_conn_wikipedia.jsonl", "wikipedia.pcap"),
        ("csv/tcpdump_nn_tt_q_wikipedia.txt", "wikipedia.pcap"),
        ("csv/tcpdump_nn_gnutella.txt.gz", "p2p_gnutella.pcap"),
    ],
)
def test_logs_agree_with_their_capture(shared_data, log, capture, key):
    assert (
        totals(shared_data / log, key=key).counts
        == totals(shared_data / "captures" / capture, key=key).counts
    )


def test_two_addresses_in_one_cell_are_not_guessed(shared_data):
    with pytest.raises(ValueError, match=r'key="Ip\[2\]"'):
        totals(shared_data / "csv/real_custom_columns.csv.gz")
