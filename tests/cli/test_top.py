import csv
import gzip
import io
from collections import Counter
from ipaddress import ip_network

import pytest

from sketchcs import load
from support.commands import SMALL, Sample, answer, counts, refusal, run, write


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return Sample(tmp_path_factory.mktemp("top") / "demo.pcap")


@pytest.mark.parametrize("suffix", ["pcap", "csv", "log"])
def test_each_sample_format_is_counted_exactly(tmp_path, suffix):
    sample = Sample(tmp_path / f"demo.{suffix}")
    found = answer("top", sample, "-n", 0)
    assert found["exact"] and found["distinct"] == len(sample.counts) and found["records"] == 3000
    assert counts(found) == counts(found, "low") == counts(found, "high") == sample.counts
    assert counts(found, "bytes") == sample.bytes


def test_the_default_size_holds_250_000_addresses(tmp_path):
    run("sample", tmp_path / "wide.pcap", "--records", "1M", "--keys", "258k", "--skew", 0)
    found = answer("top", tmp_path / "wide.pcap")
    assert found["exact"] and found["distinct"] > 250_000


def test_ranking_by_bytes(capture):
    found = answer("top", capture, "--by", "bytes", "-n", 5, *SMALL)
    assert list(counts(found, "bytes").items()) == capture.bytes.most_common(5)
    assert found["top"][0]["share"] == pytest.approx(
        max(capture.bytes.values()) / capture.bytes.total(), 1e-5
    )


@pytest.mark.parametrize(("threshold", "least"), [("0.5%", 15), ("0.51%", 16), ("7", 7), ("100%", 3000)])
def test_threshold_lists_every_key_that_reaches_it(capture, threshold, least):
    found = answer("top", capture, "--threshold", threshold, *SMALL)
    assert counts(found) == {key: count for key, count in capture.counts.items() if count >= least}


def test_prefix_keys_and_filters(capture):
    wanted = Counter(
        str(ip_network(f"{key}/12", strict=False))
        for _, key, _ in capture.events
        if int(key.split(".")[1]) < 128
    )
    found = answer("top", capture, "--key", "dstip/12", "--net", "dst:10.0.0.0/9", "-n", 0, *SMALL)
    assert counts(found) == wanted and found["keyed"] == wanted.total() < found["records"]
    assert set(counts(answer("top", capture, "-k", "dstport", "--proto", "udp", *SMALL))) == {"53", "443"}
    assert set(counts(answer("top", capture, "-k", "proto", "--port", 22, *SMALL))) == {"tcp"}


@pytest.mark.parametrize("suffix", ["pcap", "csv"])
def test_a_filter_that_keeps_nothing_is_an_empty_answer(tmp_path, suffix):
    found = answer("top", Sample(tmp_path / f"a.{suffix}"), "--net", "203.0.113.0/24", *SMALL)
    assert found["top"] == [] and found["exact"] and found["records"] == 3000


def test_estimates_are_marked_in_every_output(tmp_path):
    sample = Sample(tmp_path / "crowded.pcap", records=30_000, keys=20_000)
    flags = ("top", sample, "--capacity", 300, "-n", 3)
    found = answer(*flags)
    assert not found["exact"] and found["reason"] and found["capacity_needed"] > 300
    assert list(counts(found)) == [key for key, _ in sample.counts.most_common(3)]
    table = run(*flags).stdout
    assert all(line.count("~") == 3 and line.count("..") == 2 for line in table.splitlines()[1:4])
    assert "95% interval" in table and "about " in table and "ESTIMATED" in table
    as_csv = run(*flags, "-o", "csv")
    assert {row["exact"] for row in csv.DictReader(io.StringIO(as_csv.stdout))} == {"false"}
    assert "estimates" in as_csv.stderr


def test_files_folders_and_standard_input_add_up(tmp_path, capture):
    (tmp_path / "day" / "night").mkdir(parents=True)
    table = Sample(tmp_path / "day" / "a.csv", seed=1)
    (tmp_path / "day" / "night" / "b.gz").write_bytes(gzip.compress(capture.path.read_bytes()))
    write(tmp_path / "day" / ".hidden", "not traffic")
    write(tmp_path / "day" / "rotated", "")
    write(tmp_path / "day" / "quiet.csv", "ip.src,ip.dst,frame.len\n")
    arguments = ("top", tmp_path / "day", "-", "-n", 0, *SMALL)
    found = answer(*arguments, stdin=capture.path.read_bytes())
    assert counts(found) == table.counts + capture.counts + capture.counts and found["records"] == 9000
    assert "rotated is empty" in run("top", tmp_path / "day", *SMALL).stderr


def test_a_saved_output_is_not_read_back_from_its_folder(tmp_path):
    Sample(tmp_path / "a.pcap")
    for _ in range(2):
        assert answer("top", tmp_path, "-w", tmp_path / "all.skcs", *SMALL)["count"] == 3000


def test_inputs_with_different_keys_are_refused(tmp_path, capture):
    message = refusal("top", capture, Sample(tmp_path / "web.log"), *SMALL)
    assert "demo.pcap" in message and "web.log" in message and "--key" in message
    by_source = run("top", capture, tmp_path / "web.log", "--key", "srcip", *SMALL)
    assert "packets and requests" in by_source.stderr and "6,000 events" in by_source.stdout
    numbers, words = (
        write(tmp_path / "a.txt", "10.0.0.1\n10.0.0.2\n"),
        write(tmp_path / "b.txt", "ant\nbee\nant\n"),
    )
    assert "--key" in refusal("top", numbers, words, *SMALL)


@pytest.mark.parametrize("order", [1, -1])
def test_bytes_are_left_out_when_one_input_has_none(tmp_path, capture, order):
    inputs = [capture, write(tmp_path / "bare.csv", "ip.src,ip.dst\n10.0.0.1,10.0.0.2\n")][::order]
    found = answer("top", *inputs, *SMALL)
    assert found["bytes"] is None and found["count"] == 3001 and found["top"][0]["bytes"] is None
    assert "bare.csv has no byte counts" in run("top", *inputs, *SMALL).stderr
    assert "bare.csv has no byte counts" in refusal("top", *inputs, "--by", "bytes", *SMALL)


def test_columns_and_patterns(tmp_path):
    table = write(tmp_path / "t.csv", "user,hits,note\nann,3,x\nbob,5,y\nann,4,z\n")
    assert counts(answer("top", table, "--key", "user", "--weight", "hits", *SMALL)) == {"ann": 7, "bob": 5}
    lines = write(
        tmp_path / "auth.log", "failed for root here\nfailed for ann here\nok\nfailed for root now\n"
    )
    assert counts(answer("top", lines, "--regex", r"for (\w+)", *SMALL)) == {"root": 2, "ann": 1}
    (tmp_path / "old.txt").write_bytes("\n".join(["привет"] * 2).encode("cp1251"))
    assert counts(answer("top", tmp_path / "old.txt", "--encoding", "cp1251", *SMALL)) == {"привет": 2}


def test_bad_rows_are_shown_and_strict_stops_at_the_first(tmp_path):
    table = write(tmp_path / "t.csv", "key,count\n" + "ant,1\n" * 20 + "bee,many\nant,2\n")
    result = run("top", table, *SMALL)
    assert "line 22" in result.stderr and "1 skipped" in result.stdout
    assert "line 22" in refusal("top", table, "--strict", *SMALL)


def test_nothing_to_count_is_an_error_unless_the_capture_is_valid(tmp_path, capture):
    assert "empty" in refusal("top", write(tmp_path / "empty", ""))
    assert "header.csv" in refusal("top", write(tmp_path / "header.csv", "ip.src,ip.dst\n"), *SMALL)
    assert "No such file" in refusal("top", capture, tmp_path / "missing.pcap")
    (tmp_path / "folder").mkdir()
    assert "no files" in refusal("top", tmp_path / "folder")
    (tmp_path / "quiet.pcap").write_bytes(capture.path.read_bytes()[:24])
    assert "No keys." in run("top", tmp_path / "quiet.pcap", *SMALL).stdout


def test_a_cut_off_capture_gives_its_whole_packets_and_a_warning(tmp_path, capture):
    (tmp_path / "cut.pcap").write_bytes(capture.path.read_bytes()[:-5])
    result = run("top", tmp_path / "cut.pcap", *SMALL)
    assert "2,999 packets" in result.stdout and result.stderr.count("warning") == 1


def test_a_failed_save_still_prints_the_answer(tmp_path, capture):
    result = run("top", capture, "-w", tmp_path / "missing" / "out.skcs", *SMALL, status=1)
    assert capture.counts.most_common(1)[0][0] in result.stdout and "out.skcs" in result.stderr


def test_only_a_sketch_is_overwritten(tmp_path, capture):
    precious = write(tmp_path / "precious.pcap", "irreplaceable")
    assert "not a sketch" in refusal("top", "-w", precious, capture)
    assert "not a sample" in refusal("sample", precious)
    assert precious.read_text() == "irreplaceable"
    for seed in (1, 2):
        run("top", capture, "-w", tmp_path / "out.skcs", "--seed", seed, *SMALL)
        assert load(tmp_path / "out.skcs").seed == seed


@pytest.mark.parametrize(
    "flags",
    [
        "--capacity 10 --memory 1MiB",
        "--capacity 0",
        "--capacity 1.5",
        "--capacity 1e999999999",
        "--memory lots",
        "--threshold 0%",
        "--threshold 101%",
        "--threshold nan",
        "--every 0s",
        "--every 5parsecs",
        "--seed -1",
        "-n -1",
        "--no-names",
        "--plot chart.bmp",
        "--format unheard-of",
        "--follow second.log",
        "--every 1s --scheduler tcp://127.0.0.1:1",
        "- -",
    ],
)
def test_bad_usage_exits_with_2(capture, flags):
    assert "Error" in refusal("top", capture, *flags.split(), status=2)


@pytest.mark.parametrize("kind", ["ipv4", "index"])
def test_bench_reports_rates_and_checks_its_answer(kind):
    flags = ("bench", "--events", "20k", "--keys", 1000, "--kind", kind, *SMALL)
    found = answer(*flags)
    assert found["exact"] and found["top_ten_error"] == 0 and found["events_per_second"] > 0
    assert "million events/s" in run(*flags).stdout
