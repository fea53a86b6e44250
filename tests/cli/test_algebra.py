import gzip
from collections import Counter

import numpy as np
import pytest

from sketchcs import KeyedSketch, StripedSketch, load
from support.commands import SMALL, Sample, answer, counts, refusal, run, write

UNREAD = {"read_as": []}  # a saved sketch does not keep how its inputs were read


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pair():
    """a.pcap and b.pcap, saved as a.skcs and b.skcs."""
    samples = Sample("a.pcap", seed=1), Sample("b.pcap", records=2000, seed=2)
    for sample in samples:
        run("top", sample, "-w", sample.path.with_suffix(".skcs"), *SMALL)
    return samples


def changes(before, after):
    return {key: after[key] - before[key] for key in before | after if after[key] != before[key]}


def test_a_saved_sketch_gives_the_answer_of_its_input(pair, tmp_path):
    direct = answer("top", "a.pcap", *SMALL)
    saved = (tmp_path / "a.skcs").read_bytes()
    (tmp_path / "packed").write_bytes(gzip.compress(saved))
    assert (
        answer("top", "a.skcs")
        == answer("top", "packed")
        == answer("top", "-", stdin=saved)
        == direct | UNREAD
    )


def test_a_sketch_past_its_capacity_loses_nothing_by_being_saved():
    direct = answer("top", Sample("a.pcap", records=20_000, keys=5000), "--capacity", 50, "-w", "a.skcs")
    assert not direct["exact"] and answer("top", "a.skcs") == direct | UNREAD


def test_merging_equals_one_pass(pair):
    run("merge", "b.skcs", "a.skcs", "-w", "sum.skcs")
    whole = answer("top", "a.pcap", "b.pcap", "-w", "whole.skcs", "-n", 0, *SMALL)
    assert np.array_equal(load("sum.skcs").y, load("whole.skcs").y)
    assert counts(whole) == pair[0].counts + pair[1].counts
    for inputs in (["sum.skcs"], ["a.skcs", "b.skcs"], ["a.pcap", "b.skcs"]):
        assert answer("top", *inputs, "-n", 0) | UNREAD == whole | UNREAD


def test_merge_can_add_into_one_of_its_inputs(pair):
    run("merge", "a.skcs", "b.skcs", "-w", "a.skcs")
    assert answer("info", "a.skcs")["count"] == 5000


@pytest.mark.parametrize(
    ("flags", "field"),
    [(["--seed", 9, *SMALL], "seed"), (["--key", "srcip", *SMALL], "srcip")],
)
def test_a_mismatch_names_the_file_and_the_field_and_writes_nothing(pair, tmp_path, flags, field):
    run("top", "b.pcap", "-w", "odd.skcs", *flags)
    message = refusal("merge", "a.skcs", "odd.skcs", "-w", "sum.skcs")
    assert "odd.skcs" in message and any(spelling in message for spelling in field.split("|"))
    assert not (tmp_path / "sum.skcs").exists()


@pytest.mark.parametrize("flags", ["--seed 5", "--capacity 9000", "--invertible"])
def test_flags_that_a_saved_sketch_cannot_obey_are_refused(pair, flags):
    assert flags.split()[0] in refusal("top", "a.skcs", *flags.split())


def test_flags_that_a_saved_sketch_already_obeys_are_accepted(pair):
    assert answer("top", "a.skcs", "b.pcap", "--key", "DstIP", "--seed", 0, *SMALL)["count"] == 5000


def test_an_input_that_does_not_fit_a_saved_sketch_is_refused(pair, tmp_path):
    assert "byte counts" in refusal(
        "top", "a.skcs", write(tmp_path / "t.csv", "ip.src,ip.dst\n10.0.0.1,10.0.0.2\n")
    )
    assert "counted by" in refusal("diff", "a.skcs", Sample("web.log"))
    assert "not a saved sketch" in refusal("merge", "a.skcs", "b.pcap", "-w", "sum.skcs")
    (tmp_path / "cut.skcs").write_bytes((tmp_path / "a.skcs").read_bytes()[:-9])
    assert "cut.skcs" in refusal("info", "cut.skcs")


@pytest.mark.parametrize("inputs", ["a.pcap b.pcap", "a.skcs b.skcs", "a.skcs b.pcap", "a.pcap b.skcs"])
def test_diff_is_after_minus_before_by_size_of_change(pair, inputs):
    found = answer("diff", *inputs.split(), "-n", 0, *SMALL)
    by_count = changes(pair[0].counts, pair[1].counts)
    assert found["exact"] and found["count"] == -1000
    assert {key: count for key, count in counts(found).items() if count} == by_count
    assert {key: n for key, n in counts(found, "bytes").items() if n} == changes(pair[0].bytes, pair[1].bytes)
    sizes = [abs(row["count"]) for row in found["top"]]
    assert sizes == sorted(sizes, reverse=True) and found["top"][0]["share"] is None


def test_diff_thresholds_signs_and_saving(pair):
    wanted = {key: n for key, n in changes(pair[1].counts, pair[0].counts).items() if abs(n) >= 20}
    assert counts(answer("diff", "b.skcs", "a.skcs", "--threshold", "1%", "-w", "change.skcs")) == wanted
    table = run("top", "change.skcs").stdout
    assert "+1,000 packets" in table and "share" not in table
    assert "a count" in refusal("top", "change.skcs", "--threshold", "1%")
    assert "No differences." in run("diff", "a.skcs", "a.pcap").stdout


def test_invertible_sketches_name_lost_packets_far_past_their_capacity(tmp_path):
    sent = Sample("sent.csv", records=30_000, keys=50_000)
    header, *rows = sent.path.read_text().splitlines(keepends=True)
    write(tmp_path / "received.csv", header + "".join(row for at, row in enumerate(rows) if at % 300))
    for name in ("sent", "received"):
        run("top", f"{name}.csv", "--invertible", "--capacity", 300, "-w", f"{name}.skcs", "--no-names")
    found = answer("diff", "received.skcs", "sent.skcs", "-n", 0)
    assert found["exact"] and counts(found) == Counter(key for _, key, _ in sent.events[::300])


def test_a_sketch_without_names_decodes_over_candidates(tmp_path):
    truth = {f"10.1.{index % 4}.{index}": index for index in range(1, 200)} | {"2001:db8::1": 5}
    write(tmp_path / "t.csv", "dst_ip,packets\n" + "".join(f"{key},{n}\n" for key, n in truth.items()))
    run("top", "t.csv", "-w", "bare.skcs", "--no-names", *SMALL)
    assert not answer("query", "bare.skcs", "10.1.1.1")["exact"]
    (tmp_path / "keys.txt").write_text("# our hosts\r\n" + "\r\n".join(truth), encoding="utf-16")
    for candidates in ("keys.txt", "10.1.0.0/22,2001:DB8::1"):
        found = answer("top", "bare.skcs", "--candidates", candidates, "-n", 0)
        assert found["exact"] and counts(found) == truth
    assert "no such file" in refusal("top", "bare.skcs", "--candidates", "kyes.txt")


def test_cidr_candidates_of_a_prefix_sketch_are_its_prefixes(pair):
    direct = answer("top", "a.pcap", "--key", "dstip/16", "-w", "bare.skcs", "--no-names", *SMALL)
    assert answer("top", "bare.skcs", "--candidates", "10.0.0.0/8")["top"] == direct["top"]


@pytest.mark.parametrize("key", ["dstip", "dstip/24", "dstport", "proto", "pairs", "srcip,dstport", "flow"])
def test_query_takes_keys_as_top_prints_them(key):
    top = counts(answer("top", Sample("a.pcap", records=1000), "--key", key, "-w", "a.skcs", "-n", 2, *SMALL))
    found = answer("query", "a.skcs", *top)
    assert found["exact"] and counts(found) == top and len(top) == 2


def test_query_of_absent_and_malformed_keys(pair):
    assert counts(answer("query", "a.skcs", "203.0.113.9")) == {"203.0.113.9": 0}
    assert "'nonsense'" in refusal("query", "a.skcs", "nonsense")


def test_info_gives_settings_and_totals(pair):
    found = answer("info", "a.skcs")
    assert (found["label"], found["capacity"], found["records"]) == ("dstip", 2000, 3000)
    assert f"{pair[0].bytes.total():,} bytes" in run("info", "a.skcs").stdout


def test_sketches_saved_from_python():
    for name, amount in (("a.skcs", 3), ("b.skcs", 10)):
        sketch = StripedSketch(n=1000, capacity=100)
        sketch.update([7, 8], [amount, 1])
        sketch.save(name)
    run("merge", "a.skcs", "b.skcs", "-w", "sum.skcs")
    assert counts(answer("top", "sum.skcs")) == {"7": 13, "8": 2}
    assert counts(answer("diff", "b.skcs", "a.skcs")) == {"7": -7}
    assert counts(answer("query", "a.skcs", 7, 9)) == {"7": 3, "9": 0}
    assert "n=1000" in run("info", "a.skcs").stdout
    sample = Sample("a.pcap")
    assert "indices" in refusal("top", "a.skcs", sample)
    keyed = KeyedSketch(keys="ipv4", capacity=2000)
    keyed.update(["192.0.2.1"], [9])
    keyed.save("keyed.skcs")
    assert counts(answer("top", "keyed.skcs", sample, "-n", 0)) == sample.counts + Counter({"192.0.2.1": 9})


def test_commands_search_when_a_key_with_no_name_belongs_in_the_list(tmp_path):
    sample = Sample(tmp_path / "a.pcap")
    expected = answer("top", sample, "--key", "dstip/24", *SMALL)
    run("top", sample, "--key", "dstip/24", "--capacity", 5000, "--no-names", "-w", tmp_path / "a.skcs")
    found = answer("top", tmp_path / "a.skcs")
    assert found["exact"] and found["top"] == expected["top"]


def test_a_key_that_no_search_can_name_is_said_to_be_unlisted(tmp_path):
    sketch = KeyedSketch("text", 100)
    sketch.update("secret", 12_345)
    sketch.save(tmp_path / "a.skcs", names=False)
    assert "a key with a count of about 12,000 is unlisted" in run("top", tmp_path / "a.skcs").stdout
