"""`explain`, on synthetic floods over flows of heavy-tailed lengths."""

import csv
import io
import warnings
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from benchmarks.flood import minute
from benchmarks.flood.shapes import SHAPES, as_ipv6, matched
from sketchcs import SketchError, count, explain
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic import Traffic
from sketchcs.adapters.synthetic_floods import VICTIM
from support.commands import answer, refusal, run
from support.floods import capture

KEY = "flow,tcpflags,length,fragment"
SYN_FLOOD = {"dstip": "10.231.229.245", "dstport": "443", "proto": "tcp", "tcpflags": "S", "length": "46"}
REFLECTION = {"srcport": "123", "dstip": "10.231.224.0/21", "proto": "udp", "length": "468"}


def heavy_tailed_flows(k, rng):
    packets = (rng.pareto(0.9, k) + 1).astype(np.int64)
    return packets, packets * np.where(packets > 20, 1200, 150)


@pytest.fixture(scope="module")
def minutes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(minute, "real_flows", heavy_tailed_flows)
        return [minute.background(4000, seed, longest=5000) for seed in range(4)]


def flooded(traffic, **floods):
    return Traffic.joined([traffic, *minute.laid_over(floods, 0)])


def matches(found):
    return [pattern.match for pattern in found.patterns]


@pytest.mark.parametrize("name", SHAPES)
def test_the_patterns_match_the_flood_and_little_else(minutes, name):
    before, wanted, flood = *minutes[:2], Traffic.joined(SHAPES[name](15_000, 0))
    found = explain(capture(wanted), capture(flood), baseline=capture(before))
    each = [matched(flood, match) for match in matches(found)]
    harmed = reduce(np.logical_or, (matched(wanted, match) for match in matches(found)))
    assert found.exact and len(each) <= 6 and np.any(each, axis=0).mean() >= 0.95
    assert harmed[wanted.address != VICTIM].mean() <= 0.002
    assert harmed[wanted.address == VICTIM].mean() <= (0.1 if "wanted" in name or "TCP" in name else 0.005)
    assert sum(pattern.count for pattern in found.patterns) == np.any(each, axis=0).sum() + harmed.sum()


@pytest.mark.filterwarnings("ignore:the traffic's rate is")
def test_an_ordinary_minute_gives_no_pattern_even_if_it_is_busier(minutes):
    sketches = [count(capture(each), key=KEY) for each in minutes]
    for now in (*sketches[1:], sum(sketches[1:])):
        found = explain(now, baseline=sketches[0])
        assert found.patterns == [] and found.rules("pcap") == "less 0\n"
        assert found.transfers and all(each.is_transfer and each.sources == 1 for each in found.transfers)


def test_a_short_baseline_of_whole_flows_gives_no_pattern(minutes):
    for seed in range(4):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(minute, "real_flows", heavy_tailed_flows)
            short = minute.background(4000 // 12, 10 + seed, longest=400)
        baseline = capture(replace(short, microseconds=short.microseconds // 12))
        with warnings.catch_warnings(action="ignore"):
            assert explain(capture(minutes[seed]), baseline=baseline).patterns == []


def test_more_variants_than_patterns_are_matched_by_a_wider_one(minutes):
    (flood,) = minute.laid_over({"syn": 16_000}, 0)
    flood = replace(flood, length=100 + 4 * (np.arange(16_000) % 8))
    found = explain(capture(minutes[1]), capture(flood), baseline=capture(minutes[0]))
    assert np.any([matched(flood, match) for match in matches(found)], axis=0).all()


def test_a_flood_is_found_in_its_victims_traffic_alone_and_rules_tell_of_the_filter(minutes):
    (flood,) = minute.laid_over({"syn": 30_000}, 0)
    found = explain(capture(flood), baseline=capture(flood[::100]), nets="dst:10.231.229.245")
    assert matches(found) == [SYN_FLOOD] and "after filters" in found.rules("nftables")


def test_rates_are_compared(minutes):
    now = flooded(minutes[0], syn=9000)
    slower = replace(now, microseconds=4 * now.microseconds)
    assert explain(capture(slower), baseline=capture(now)).patterns == []
    thinner = Traffic.joined([*minutes[1:], *minute.laid_over({"syn": 1500}, 1)])
    (pattern,) = explain(
        capture(now), baseline=capture(replace(thinner, microseconds=3 * thinner.microseconds))
    ).patterns
    assert pattern.match == SYN_FLOOD and pattern.baseline_share == 1500 / len(thinner.port)


def test_one_large_transfer_is_no_flood(minutes, tmp_path):
    times = np.arange(40_000) * 1400
    download = Traffic.of(times, address=VICTIM, source=0x08080808, source_port=443, port=50_000, length=1514)
    for name, traffic in (("now", Traffic.joined([minutes[1], download])), ("before", minutes[0])):
        (tmp_path / name).write_bytes(capture(traffic).getvalue())
    found = answer("explain", tmp_path / "now", "--baseline", tmp_path / "before")
    assert found["patterns"] == [] and found["transfers"][0]["count"] == 40_000
    shown = run("explain", tmp_path / "now", "--baseline", tmp_path / "before").stdout
    assert "No pattern" in shown and "tcp from 8.8.8.8 port 443 to 10.231.229.245 port 50000" in shown
    assert "one transfer: tcp from 8.8.8.8" in run("explain", tmp_path / "now").stdout


def test_overloaded_sketches_give_the_fields_that_they_kept(minutes):
    now = flooded(minutes[1], syn=30_000, reflection=15_000)
    saved = {
        key: [count(capture(t), key=key, capacity=8000) for t in (now, minutes[0])] for key in (KEY, "flow")
    }
    found = explain(saved[KEY][0], baseline=saved[KEY][1])
    assert not found.exact and matches(found) == [SYN_FLOOD, REFLECTION]
    for pattern, truth, sources in zip(found.patterns, (30_000, 15_000), (30_000, 6800), strict=True):
        assert 0.8 * truth < pattern.low < pattern.count < pattern.high < 1.2 * truth
        assert pattern.sources == pytest.approx(sources, rel=0.6)
    for baseline in (saved["flow"][1], saved[KEY][1], capture(minutes[0])):
        fewer = explain(saved["flow"][0], baseline=baseline)
        assert {"srcport": "123", "dstip": "10.231.224.0/21", "proto": "udp"} in matches(fewer)
    with pytest.warns(UserWarning, match="has no sources"):
        assert matches(explain(saved["flow"][0], baseline=saved["flow"][1], key="dstip/24", n=1))


def test_ipv6_bytes_filters_and_no_baseline(minutes):
    now = flooded(minutes[1], syn=20_000, reflection=20_000)
    found = explain(
        *(io.BytesIO(b"".join(as_ipv6(now))),), baseline=io.BytesIO(b"".join(as_ipv6(minutes[0])))
    )
    assert {match["dstip"] for match in matches(found)} == {"2001:db8:ae7:e5f5::1", "2001:db8:ae7:e000::/53"}
    assert matches(explain(capture(now), baseline=capture(minutes[0]), by="bytes", threshold="5%")) == [
        REFLECTION
    ]
    assert matches(explain(capture(now), baseline=capture(minutes[0]), protocols="tcp")) == [SYN_FLOOD]
    alone = explain(capture(now))
    assert SYN_FLOOD in matches(alone) and REFLECTION in matches(alone)
    assert all(pattern.baseline_share is None for pattern in alone.patterns)
    assert sum(pattern.count for pattern in alone.patterns) <= len(now.port)


def test_tables_and_pipes(minutes, tmp_path):
    now = flooded(minutes[1], reflection=20_000)
    (tmp_path / "before.csv").write_bytes(b"".join(synthetic.flow_csv([minutes[0]])))
    table = b"".join(synthetic.flow_csv([now]))
    found = answer("explain", "--baseline", tmp_path / "before.csv", stdin=table)
    assert [each["match"] for each in found["patterns"]] == [
        {k: v for k, v in REFLECTION.items() if k != "length"}
    ]
    saved = count(capture(now), key=KEY).to_bytes()
    again = answer("explain", "-", "--baseline", tmp_path / "before.csv", stdin=saved)
    assert again["patterns"] == found["patterns"]


def test_a_log_and_its_text_stays_text(tmp_path):
    line = '{} - - [01/Jan/2024:00:0{}:00 +0000] "GET {} HTTP/1.1" 200 9 "-" "{}"\n'
    agent = "=cmd(); } flush ruleset # \x1b[2J<b>"
    ordinary = "".join(
        line.format(f"10.0.{n % 200}.1", n % 5, f"/page/{n % 9}", "Browser") for n in range(3000)
    )
    flood = "".join(
        line.format(f"100.64.{n % 8}.{n % 251}", n % 5, f"/search/{n}", agent) for n in range(2000)
    )
    (before := tmp_path / "before.log").write_text(ordinary)
    (now := tmp_path / "now.log").write_text(ordinary + flood)
    found = explain(now, baseline=before)
    expected = {
        "client": "100.64.0.0/21",
        "method": "GET",
        "path": "/search/*",
        "status": "200",
        "agent": agent,
    }
    assert matches(found) == [expected] and found.to_dict()["patterns"][0]["filter"] is None
    assert "<b>" not in found._repr_html_() and "\x1b" not in repr(found) + run("explain", now).stdout
    for syntax in ("pcap", "nftables", "flowspec", "nfdump"):
        rules = run("explain", now, "--baseline", before, "--rules", syntax).stdout
        assert "100.64.0.0/21" in rules and "matches more than it counted" in rules and "flush" not in rules
    (row,) = csv.DictReader(io.StringIO(run("explain", now, "--baseline", before, "-o", "csv").stdout))
    assert row["count"] == "2000" and "\x1b" not in row["pattern"]


def test_refusals_and_empty_inputs(minutes, tmp_path):
    sketch = count(capture(minutes[0]), key="flow")
    log = io.BytesIO(b"".join(synthetic.log(synthetic.traffic(100, 10))))
    for call, message in [
        (lambda: explain(sketch - sketch), "a difference"),
        (lambda: explain(count(capture(minutes[0]), key="ip")), "no fields to make patterns of"),
        (lambda: explain(sketch, baseline=log), "no field in common"),
        (lambda: explain(sketch, threshold=1), "at least 0.1%"),
        (lambda: explain(sketch, distinct="srcip"), "leave out distinct="),
        (lambda: explain(sketch).rules("iptables"), "use pcap, nftables"),
        (lambda: explain(tmp_path / "absent.pcap"), "cannot open"),
        (explain, "no files"),
    ]:
        with pytest.raises(SketchError, match=message):
            call()
    assert explain(sketch, nets="203.0.113.0/24").patterns == []
    with pytest.warns(UserWarning, match="no traffic|not known"):
        assert explain(sketch, baseline=sketch.empty_like()).patterns
    assert "not both" in refusal("explain", "x", "--rules", "pcap", "-o", "json", status=2)
