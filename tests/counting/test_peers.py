"""`distinct`: how many different values of a field each key was seen with."""

import io
from collections import defaultdict
from ipaddress import IPv4Address

import numpy as np
import pytest

from sketchcs import SketchError, count, diff, load, top, windows
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic_floods import SCANNERS, VICTIM
from support.commands import answer, refusal, run, write
from support.floods import capture, flooded


def peers_of(keys, values):
    found = defaultdict(set)
    for key, value in zip(keys.tolist(), values.tolist(), strict=True):
        found[key].add(value)
    return {key: len(some) for key, some in found.items()}


def listed(found):
    return {int(IPv4Address(row.key.split("/")[0])): row.details["distinct"] for row in found.rows}


@pytest.mark.parametrize(
    ("key", "field", "columns"),
    [
        ("srcip", "dstip", lambda t: (t.source, t.address)),
        ("dstip", "srcip/8", lambda t: (t.address, t.source >> 24)),
        ("srcip/8", "srcip", lambda t: (t.source >> 24 << 24, t.source)),
        (None, "srcport,length", lambda t: (t.address, t.source_port << 16 | t.length)),
    ],
)
def test_it_is_exact_while_the_pairs_fit(key, field, columns):
    traffic = flooded(3000, syn=2000, scan=500)
    found = top(capture(traffic), key=key, distinct=field, n=0)
    assert found.exact and listed(found) == peers_of(*columns(traffic))
    assert sum(row.count for row in found.rows) == len(traffic.port)
    assert found.columns()["distinct"] == sorted(found.columns()["distinct_high"], reverse=True)


@pytest.mark.parametrize("seed", range(3))
def test_past_capacity_it_has_intervals_and_counts_no_peer_twice(seed):
    traffic = flooded()
    halves = (traffic[:40_000], traffic[20_000:])
    parts = [count(capture(half), key="srcip", distinct="dstip", capacity=5000, seed=seed) for half in halves]
    scanners = top(*(load(part.to_bytes()) for part in parts), key="srcip", distinct="dstip", n=1)
    victims = top(*parts, key="dstip", distinct="srcip", protocols=(), nets="dst:10.0.0.0/8", n=1)
    for found, key, truth in (
        (scanners, SCANNERS[0], peers_of(traffic.source, traffic.address)),
        (victims, VICTIM, peers_of(traffic.address, traffic.source)),
    ):
        middle, low, high = found.rows[0].measure("distinct")
        assert not found.exact and list(listed(found)) == [key]
        assert middle == pytest.approx(truth[key], rel=0.2) and 0.02 * middle < high - low < 0.4 * middle
        assert low - 0.05 * middle <= truth[key] <= high + 0.05 * middle


def test_a_saved_sketch_answers_if_it_is_exact_or_holds_just_the_pairs():
    traffic = flooded()
    assert top(count(capture(traffic), key="flow"), key="dstip", distinct="srcip").exact
    for key in ("flow", "srcip,dstip,proto"):
        with pytest.raises(SketchError, match='save it by key="dstip,srcip"'):
            top(count(capture(traffic), key=key, capacity=3000), key="dstip", distinct="srcip")
    with pytest.raises(SketchError, match="it has no source address"):
        top(count(capture(traffic), key="dstip"), key="dstip", distinct="srcip")


def test_logs_and_tables():
    traffic = flooded(5000, http=6000)
    log = b"".join(synthetic.log([traffic]))
    paths = np.array([synthetic.REQUESTS[at].split()[1] for at in traffic.request])
    assert listed(top(io.BytesIO(log), distinct="path", n=0)) == peers_of(traffic.address, paths)
    truth = peers_of(paths, traffic.address)["/login"]
    (row,) = top(
        count(io.BytesIO(log), key="client,path", capacity=4000), key="path", distinct="client", n=1
    ).rows
    assert row.key == "/login" and row.details["distinct_low"] <= truth <= row.details["distinct_high"]
    table = b"page,note,user\n/a,x,ann\n/a,y,ann\n/a,x,bob\n/b,x,ann\n"
    numbered = b"path,note,client\n" + table.partition(b"\n")[2]
    for content, key, field in ((table, "page", "user"), (numbered, "1", "3")):
        found = top(io.BytesIO(content), key=key, distinct=field).columns()
        assert (found["key"], found["distinct"], found["count"]) == (["/a", "/b"], [2, 1], [3, 1])


def test_windows():
    traffic = flooded(3000, scan=2200)
    found = list(windows(capture(traffic), every=60, key="srcip", distinct="dstip", threshold=500))
    assert [list(listed(each).items()) for each in found] == [[], [], *[[(SCANNERS[0], 750)]] * 2, []]


def test_the_command(tmp_path):
    run("sample", path := tmp_path / "a.pcap", "--records", 2000, "--flood", "scan:2200")
    flags = path, "-k", "srcip", "--distinct", "dstip", "-n", 3
    assert answer("top", *flags) == top(path, key="srcip", distinct="dstip", n=3).to_dict()
    assert run("top", *flags).stdout.split()[:7] == [
        "#",
        "srcip",
        "distinct",
        "dstip",
        "packets",
        "bytes",
        "share",
    ]
    assert "distinct,distinct_low,distinct_high" in run("top", *flags, "-o", "csv").stdout
    run("top", *flags, "--plot", tmp_path / "a.svg")
    assert "distinct dstip" in (tmp_path / "a.svg").read_text()
    groups = write(tmp_path / "nets.csv", "10.0.0.0/8,Ours\n")
    for wrong, message in [
        (("-k", "srcip", "--distinct", "srcip"), "only one srcip"),
        (("-k", "ip", "--distinct", "srcport"), "not ip"),
        (("--distinct", "srcip", "--by", "bytes"), "number of peers"),
        (("--distinct", "srcip", "--group", groups), "leave one out"),
    ]:
        assert message in refusal("top", path, *wrong, status=2)
    with pytest.raises(SketchError, match="diff cannot take"):
        diff(path, path, distinct="srcip")
