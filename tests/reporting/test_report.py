"""`report` against counts that are made the slow way, for every kind of input."""

import io
import json
import subprocess
from collections import Counter, defaultdict
from ipaddress import IPv4Address, ip_network

import numpy as np
import pytest

import sketchcs
from sketchcs.adapters import synthetic
from support import flow_builders
from support.commands import COMMAND, answer, counts, refusal, run, write
from support.floods import capture, flooded

TRAFFIC = flooded(4000, syn=3000, scan=440)
SECONDS = (TRAFFIC.microseconds // 10**6).astype(int)
LINE = '{} - - [01/Jan/2024:00:00:{:02} +0000] "GET {} HTTP/1.1" {} 100 "-" "curl"\n'


@pytest.fixture(scope="module")
def pcap(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "flood.pcap"
    path.write_bytes(capture(TRAFFIC).getvalue())
    return path


@pytest.fixture(scope="module")
def whole(pcap):
    return answer("report", pcap, "-n", 0)


def addresses(numbers):
    return [str(IPv4Address(number)) for number in numbers.tolist()]


def test_every_list_is_exact(whole):
    ends = {"srcip": addresses(TRAFFIC.source), "dstip": addresses(TRAFFIC.address)}
    truth = {name: Counter(keys) for name, keys in ends.items()}
    for name, keys in ends.items():
        truth[f"{name}_networks"] = Counter(str(ip_network(f"{key}/24", strict=False)) for key in keys)
    truth["dstport"] = Counter(map(str, TRAFFIC.port.tolist()))
    truth["srcport"] = Counter(map(str, TRAFFIC.source_port.tolist()))
    truth["proto"] = Counter({6: "tcp", 17: "udp"}[number] for number in TRAFFIC.protocol.tolist())
    for name, expected in truth.items():
        assert counts(whole["lists"][name]) == expected, name
    for name, other in (("srcip", "dstip"), ("dstip", "srcip")):
        peers = defaultdict(set)
        for key, peer in zip(ends[name], ends[other], strict=True):
            peers[key].add(peer)
        assert counts(whole["lists"][f"{name}_peers"], "distinct") == {k: len(v) for k, v in peers.items()}
    assert whole["exact"] and whole["omitted"] == {}
    assert whole["patterns"]["patterns"][0]["match"]["tcpflags"] == "S"


def test_traffic_over_time_with_its_peak_and_percentile(whole):
    traffic, bins = whole["traffic"], SECONDS - SECONDS.min()
    assert (traffic["bin_seconds"], traffic["start"]) == (1, "2024-01-01T00:00:00Z")
    assert traffic["counts"] == np.bincount(bins).tolist()
    bits = 8 * np.bincount(bins, TRAFFIC.length)
    assert traffic["bps"]["peak"] == bits.max()
    assert traffic["bps"]["p95"] == np.percentile(bits, 95, method="inverted_cdf")


def test_a_pipe_and_python_give_the_same(pcap, whole):
    command = [*COMMAND, "report", "-n", "0", "-o", "json"]
    piped = json.loads(
        subprocess.run(command, input=pcap.read_bytes(), capture_output=True, check=True).stdout
    )
    in_python = sketchcs.report(capture(TRAFFIC), n=0).to_dict()
    assert piped["inputs"] == ["standard input"]
    assert piped | {"inputs": []} == in_python | {"inputs": []} == whole | {"inputs": []}


def test_filters_the_measure_a_further_key_and_groups(pcap, tmp_path):
    asked, groups = ("--proto", "udp", "--by", "bytes"), write(tmp_path / "groups.csv", "10.0.0.0/8,ours\n")
    found = answer("report", pcap, *asked, "-k", "pairs", "--group", groups)
    assert found["lists"]["key"]["top"] == answer("top", pcap, *asked, "-k", "pairs")["top"]
    assert sum(found["traffic"]["bytes"]) == TRAFFIC.length[TRAFFIC.protocol == 17].sum() == found["bytes"]
    assert counts(found["lists"]["dstip_networks"]) == {"ours": found["count"]}
    assert "absent.csv" in refusal("report", pcap, "--group", tmp_path / "absent.csv")


def test_a_small_sketch_gives_marked_estimates(pcap, whole):
    found = answer("report", pcap, "--capacity", 1000, "-n", 1)
    (row,), truth = found["lists"]["srcip_networks"]["top"], whole["lists"]["srcip_networks"]["top"][0]
    assert not found["exact"] and not found["lists"]["srcip"]["exact"] and found["lists"]["proto"]["exact"]
    assert row["key"] == truth["key"] and row["low"] <= truth["count"] <= row["high"]
    assert "ESTIMATED" in run("report", pcap, "--capacity", 1000).stdout


def test_saved_windows_give_their_traffic_by_their_spans(pcap, whole, tmp_path):
    for minute in range(5):
        period = {"since": f"2024-01-01 00:0{minute}", "until": f"2024-01-01 00:0{minute + 1}"}
        sketchcs.count(pcap, key="flow", capacity=9000, **period).save(tmp_path / f"{minute}.skcs")
    found = answer("report", tmp_path, "-n", 0)
    assert found["traffic"]["spread"] and found["traffic"]["bin_seconds"] == 60
    assert found["traffic"]["counts"] == np.bincount((SECONDS - SECONDS.min()) // 60).tolist()
    assert {name: each["top"] for name, each in found["lists"].items()} == {
        name: each["top"] for name, each in whole["lists"].items()
    }


@pytest.mark.parametrize(
    ("key", "lists"),
    [
        ("ip", ["ip"]),
        ("srcip/16", ["srcip"]),
        ("tcpflags", ["tcpflags"]),
        ("dstip,proto", ["dstip", "dstip_networks", "proto"]),
    ],
)
def test_a_saved_sketch_gives_what_it_has(pcap, key, lists):
    found = sketchcs.report(sketchcs.count(pcap, key=key, capacity=9000)).to_dict()
    assert list(found["lists"]) == lists and {"traffic", "peers"} <= found["omitted"].keys()


def test_a_history_whose_key_changed_gives_what_all_its_windows_have(pcap):
    flows, hosts = (sketchcs.count(pcap, key=key, capacity=9000) for key in ("flow", "dstip"))
    assert list(sketchcs.report(*[flows] * 5, hosts).to_dict()["lists"]) == ["dstip", "dstip_networks"]


def test_a_sketch_without_names_says_so(pcap, tmp_path):
    sketchcs.count(pcap, key="dstport", capacity=9000).save(path := tmp_path / "a.skcs", names=False)
    found = sketchcs.report(path).to_dict()
    assert "without names" in found["omitted"]["dstport"] and found["patterns"] is None


def test_a_warning_of_one_list_names_it(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "srcip,dstip,packets\n" + "1.1.1.1,2.2.2.2,5\n" * 9 + "1.1.1.1,,70\n"
    )
    assert any(each.endswith("70 (in the count by dstip)") for each in answer("report", path)["warnings"])


def test_an_overloaded_sketch_of_flows_gives_no_peers_and_says_why(pcap):
    found = sketchcs.report(sketchcs.count(pcap, key="flow", capacity=2000)).to_dict()
    assert "fair sample" in found["omitted"]["srcip_peers"] and not found["lists"]["dstip"]["exact"]


def test_flow_exports_and_tables():
    exports = flow_builders.capture_of(flow_builders.v5([("10.0.0.1", "10.0.0.2", 1024, 53, 17, 3, 180)]))
    found = sketchcs.report(io.BytesIO(exports), format="flows").to_dict()
    assert counts(found["lists"]["dstport"], "bytes") == {"53": 180}
    table = sketchcs.report(io.BytesIO(b"".join(synthetic.flow_csv([TRAFFIC])))).to_dict()
    assert sum(table["traffic"]["counts"]) == table["count"] == table["lists"]["proto"]["count"] > 0


def test_a_log_has_its_own_fields_and_its_warnings(tmp_path):
    lines = [LINE.format(f"host{n % 3}.example", n, f"/\x1b[31m{n % 2}", 200) for n in range(30)]
    log = write(tmp_path / "access.log", "".join(lines))
    found = answer("report", log)
    assert counts(found["lists"]["client_peers"], "distinct") == {f"host{n}.example": 2 for n in range(3)}
    assert counts(found["lists"]["status"]) == {"200": 30} and found["traffic"]["counts"] == [1] * 30
    assert "client_networks" in found["omitted"]
    printed = run("report", log).stdout
    assert "\x1b" not in printed and r"/\x1b[31m0" in printed


def test_sections_that_an_input_cannot_give_are_left_out(tmp_path):
    words = answer("report", write(tmp_path / "words.txt", "a\nb\na\n"))
    assert counts(words["lists"]["key"]) == {"a": 2, "b": 1} and words["bytes"] is words["traffic"] is None
    ping = "Jan  1 00:00:01 fw kernel: IN=eth0 OUT= SRC=10.0.0.1 DST=10.0.0.2 LEN=84 PROTO=ICMP TYPE=8\n"
    pings = answer("report", write(tmp_path / "kern.log", ping * 3))
    assert counts(pings["lists"]["proto"]) == {"icmp": 3} and "dstport" in pings["omitted"]


@pytest.mark.parametrize("content", [b"", b"srcip,dstip,bytes\n", capture(TRAFFIC).read(24)], ids=len)
def test_an_empty_input_is_no_error(tmp_path, content):
    (tmp_path / "empty").write_bytes(content)
    printed = run("report", tmp_path / "empty", "--html", tmp_path / "page.html", "-o", "table").stdout
    assert "no traffic" in printed and "no traffic" in (tmp_path / "page.html").read_text()


def test_bins_are_bounded_and_stray_times_do_not_stretch_them(tmp_path):
    times = np.random.default_rng(0).permutation(86400)[:20_000] + 1704067200
    rows = [f"{time},10.0.0.1\n" for time in [*times.tolist(), 1000000000, "", 1900000000]]
    traffic = answer("report", write(tmp_path / "day.csv", "time,srcip\n" + "".join(rows)))["traffic"]
    assert (traffic["bin_seconds"], traffic["unplaced"], traffic["bytes"]) == (300, 3, None)
    assert traffic["counts"] == np.bincount((times - 1704067200) // 300).tolist()


def test_rows_count_even_if_no_time_can_be_read(tmp_path):
    found = answer("report", write(tmp_path / "masked.csv", "time,srcip\n" + "XXXX.XX,10.0.0.1\n" * 3))
    assert counts(found["lists"]["srcip"]) == {"10.0.0.1": 3} and "traffic" in found["omitted"]


def test_a_page_replaces_only_an_earlier_page(tmp_path):
    words, page = write(tmp_path / "words.txt", "a\nb\n"), tmp_path / "page.html"
    for _ in range(2):  # the first page is not counted with its folder
        assert answer("report", tmp_path, "--html", page)["count"] == 2
    other = write(tmp_path / "other.html", "<!doctype html><p>mine")
    assert "is not a report" in refusal("report", words, "--html", other)
    assert "is an input" in refusal("report", page, "--html", page)
    assert "no folder" in refusal("report", words, "--html", tmp_path / "absent" / "page.html")
    assert other.read_text().endswith("mine")
    assert "cannot open" in refusal("report", tmp_path / "absent.pcap")
