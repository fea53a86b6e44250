"""Rates, both ends, filters, regrouping and changes, beside slow and obvious answers."""

import csv
import io
import shutil
import subprocess
from ipaddress import ip_address, ip_network

import pytest
from click.shell_completion import ShellComplete

from sketchcs import count, load
from sketchcs.cli import main
from support.commands import SMALL, Sample, answer, answers, counts, refusal, run, write
from support.traffic import ACK, SYN, amounts, mixed_packets, tally, write_capture

PACKETS = mixed_packets()
ALL = ("-n", 0, *SMALL)
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


def inside(address, network):
    return ip_address(address) in ip_network(network)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return write_capture(tmp_path_factory.mktemp("questions") / "mixed.pcap", PACKETS)


@pytest.fixture(scope="module")
def flows(capture):
    run("top", capture, "--key", "flow", "-w", capture.with_suffix(".skcs"), *SMALL)
    return capture.with_suffix(".skcs")


@pytest.fixture(scope="module")
def table(capture):
    lines = [
        f"{p.time},{p.src},{p.dst},{p.proto},{p.sport or ''},{p.dport or ''},{p.flags or 0},{p.size}"
        for p in PACKETS
    ]
    header = "time,src_ip,dst_ip,proto,src_port,dst_port,tcp_flags,bytes\n"
    return write(capture.with_suffix(".csv"), header + "\n".join(lines))


# Each with its meaning, tshark's spelling of it, and whether a saved sketch of flows can follow it.
FILTERS = [
    (["--tcp-flags", "S,!A"], lambda p: p.flags == SYN, "tcp.flags.syn==1 && tcp.flags.ack==0", False),
    (
        ["--tcp-flags", "syn,ack", "--tcp-flags", "F"],
        lambda p: p.flags in (SYN | ACK, 17),
        "tcp.flags in {18,17}",
        False,
    ),
    (["--tcp-flags", "!A"], lambda p: p.flags in (0, SYN), "tcp.flags.ack==0", False),
    (
        ["--net", "!10.0.0.0/8"],
        lambda p: not any(inside(a, "10.0.0.0/8") for a in p[1:3]),
        "!(ip.addr==10.0.0.0/8)",
        True,
    ),
    (
        ["--net", "src:10.0.0.0/8,src:!10.1.0.0/16"],
        lambda p: p.src == "10.200.0.1",
        "ip.src==10.0.0.0/8 && !(ip.src==10.1.0.0/16)",
        True,
    ),
    (["--port", "!dns"], lambda p: 53 not in (p.sport, p.dport), "!(tcp.port==53 || udp.port==53)", True),
    (
        ["--port", "dst:ssh,dst:HTTPS"],
        lambda p: p.dport in (22, 443),
        "tcp.dstport in {22,443} || udp.dstport in {22,443}",
        True,
    ),
    (["--proto", "!tcp", "--proto", "!17"], lambda p: p.proto == 1, "!tcp && !udp", True),
    (
        ["--where", "dstport<100", "--where", "dstport>22"],
        lambda p: p.dport == 53,
        "tcp.dstport==53 || udp.dstport==53",
        True,
    ),
    (
        ["--where", "dstip=fd00::/8", "--where", "dstip=10.1.2.3"],
        lambda p: p.dst in ("fd00::2", "10.1.2.3"),
        None,
        True,
    ),
    (
        ["--where", "bytes>=200", "--where", "proto!=udp"],
        lambda p: p.size >= 200 and p.proto != 17,
        "frame.len>=200 && !udp",
        False,
    ),
    (
        ["--from", "1100", "--to", "00:20"],
        lambda p: 1100 <= p.time < 1200,
        "frame.time_epoch>=1100 && frame.time_epoch<1200",
        False,
    ),
]


@pytest.mark.parametrize(
    ("flags", "keeps", "_", "on_saved"), FILTERS, ids=[" ".join(case[0]) for case in FILTERS]
)
def test_a_filter_means_the_same_for_every_input(capture, table, flows, flags, keeps, _, on_saved):
    kept = list(filter(keeps, PACKETS))
    for path in (capture, table, flows)[: 2 + on_saved]:
        found = answer("top", path, "--key", "srcip", *flags, *ALL)
        assert kept and found["exact"] and amounts(found) == tally(kept, lambda p: p.src), path
        assert path == flows or found["skipped"] == {"filtered out": len(PACKETS) - len(kept)}


@needs_tshark
def test_tshark_agrees_with_the_filters(capture):
    cases = [(keeps, spelled) for _, keeps, spelled, _ in FILTERS if spelled]
    options = [word for _, spelled in cases for word in ("-z", f"io,phs,{spelled}")]
    said = subprocess.run(
        ["tshark", "-nqr", capture, *options], capture_output=True, text=True, check=True
    ).stdout
    found = [
        int(line.split()[1].removeprefix("frames:"))
        for line in said.splitlines()
        if line.lstrip().startswith("eth ")
    ]
    assert found[::-1] == [sum(map(keeps, PACKETS)) for keeps, _ in cases]


def test_both_ends(capture, table, flows, tmp_path):
    sent, received = tally(PACKETS, lambda p: p.src), tally(PACKETS, lambda p: p.dst)
    saved = tmp_path / "ends.skcs"
    run("top", capture, "--key", "ip", "-w", saved, *SMALL)
    for inputs in ([capture, "-n", 0], [table, *ALL], [flows, *ALL], [saved, "-n", 0]):
        found = answer("top", *inputs, "--key", "ip")
        assert (found["key"], found["count"], found["exact"]) == ("ip", len(PACKETS), True)
        assert (
            amounts(found, "sent", "sent_bytes") == sent
            and amounts(found, "received", "received_bytes") == received
        )
        assert all(row["count"] == row["sent"] + row["received"] for row in found["top"])
    assert amounts(answer("top", saved, "--key", "srcip", *ALL)) == sent
    assert amounts(answer("top", saved, "--key", "dstip", *ALL)) == received
    assert (
        answer("top", saved, "--key", "ip/8/16", *ALL)["top"]
        == answer("top", capture, "--key", "ip/8/16", *ALL)["top"]
    )
    assert (
        answer("top", saved, capture, "--key", "ip")["top"][0]["sent"]
        == 2 * answer("top", saved)["top"][0]["sent"]
    )
    assert answer("query", saved, "10.1.2.3")["top"][0]["received"] == received["10.1.2.3"][0]
    windows = answers("top", capture, "--key", "ip", "--every", "100s", *ALL)
    assert amounts(windows[0], "sent", "sent_bytes") == tally(PACKETS[:100], lambda p: p.src)
    assert count(capture, key="ip").decode()["fd00::2"] == sent["fd00::2"][0] + received["fd00::2"][0]
    assert load(saved).resized(50).to_bytes() == count(capture, key="ip", capacity=50).to_bytes()
    assert count(capture, key="ip", memory="100kB").nbytes <= 100_000
    assert "takes no filter" in refusal("top", saved, "--net", "10.0.0.0/8")


def test_a_tables_own_ip_column_keeps_its_meaning(tmp_path):
    path = write(tmp_path / "own.csv", "src,dst,ip\n10.0.0.1,10.0.0.2,10.0.0.9\n")
    assert counts(answer("top", path, "--key", "ip", *SMALL)) == {"10.0.0.9": 1}
    assert "needs both ends" in refusal("top", Sample(tmp_path / "a.log", 20), "--key", "ip")


def test_rates_are_over_the_span_or_the_window(capture, table, flows):
    for path in (capture, table, flows):
        plain, found = (
            answer("top", path, "--key", "dstip", "--proto", "tcp", *more) for more in ([], ["--rates"])
        )
        assert plain["seconds"] == found["seconds"] == 399 and "pps" not in plain["top"][0]
        for row in (found, *found["top"]):
            assert (row["pps"], row["bps"]) == pytest.approx((row["count"] / 399, 8 * row["bytes"] / 399))
    assert answer("top", capture, "--from", 1100, "--to", 5000, *SMALL)["seconds"] == 299
    first = answers("top", capture, "--every", "50s", "--rates", *SMALL)[0]
    assert (first["seconds"], first["pps"]) == (50, 1)
    old, new = (
        next(csv.reader(io.StringIO(run("top", flows, "-o", "csv", *more).stdout)))
        for more in ([], ["--rates"])
    )
    assert new == [*old, "pps", "bps"]
    assert "399 s" in run("top", flows).stdout and "1.00 packets/s" in run("top", flows, "--rates").stdout


def test_a_span_covers_flows_to_their_ends_and_is_not_made_up(tmp_path):
    records = "ts,te,sa,da,packets\n2024-01-01 00:00:30,2024-01-01 00:01:40,10.0.0.1,10.0.0.2,5\n"
    path = write(
        tmp_path / "flows.csv", records + "2024-01-01 00:00:00,2024-01-01 00:00:01,10.0.0.1,10.0.0.2,5\n"
    )
    found = answer("top", path, *SMALL)
    assert (found["seconds"], found["first"], found["last"]) == (
        100,
        "2024-01-01T00:00:00Z",
        "2024-01-01T00:01:40Z",
    )
    latencies = write(tmp_path / "slow.csv", "time,key\n" + "0.5,a\n0.1,b\n0.3,a\n" * 20)
    untimed = write(tmp_path / "keys.txt", "a\nb\n")
    assert answer("top", latencies, *SMALL)["seconds"] is answer("top", untimed, *SMALL)["seconds"] is None
    assert "no time to take rates over" in refusal("top", untimed, "--rates")
    assert "no time to filter by" in refusal("top", untimed, "--from", "2024-01-01")
    assert "need them too" in refusal("top", path, "--from", "22:00", *SMALL)


def test_a_long_input_is_sampled_for_its_span_unless_rates_are_wanted(tmp_path, monkeypatch):
    monkeypatch.setattr("sketchcs.adapters.text.span.WHOLE_BYTES", 0)
    times = [*range(10**9, 10**9 + 3000), 10**9 + 9000, *range(10**9, 10**9 + 3001)]
    path = write(tmp_path / "long.csv", "time,key\n" + "".join(f"{time},a\n" for time in times))
    assert [answer("top", path, *more, *SMALL)["seconds"] for more in ([], ["--rates"])] == [3000, 9000]


@pytest.mark.parametrize(
    ("threshold", "field", "least"),
    [
        ("50", "count", 50),
        ("6kB", "bytes", 6000),
        ("6kb", "bytes", 6000),
        ("6KiB", "bytes", 6144),
        ("48kbit", "bytes", 6000),
        ("0.125pps", "count", 50),
        ("0.125/s", "count", 50),
        ("0.13kbps", "bytes", 130 * 399 / 8),
        ("130bit/s", "bytes", 130 * 399 / 8),
        ("17B/s", "bytes", 17 * 399),
    ],
)
def test_units_of_a_threshold(capture, threshold, field, least):
    every = counts(answer("top", capture, *ALL), field)
    listed = counts(answer("top", capture, "--threshold", threshold, *SMALL), field)
    assert listed == {key: n for key, n in every.items() if n >= least} and 0 < len(listed) < len(every)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--tcp-flags", "X"], 1, "bad TCP flags"),
        (["--tcp-flags", "S,!S"], 1, "both set and clear"),
        (["--port", "nosuchservice"], 1, "bad port"),
        (["--where", "status"], 1, "FIELD=VALUE"),
        (["--where", "status=404"], 1, "no such field"),
        (["--where", "srcip>1"], 1, "does not apply"),
        (["--where", "bytes>big"], 1, "not a number"),
        (["--from", "yesterdayish"], 1, "bad --from"),
        (["--from", "2024-01-02", "--to", "2024-01-01"], 1, "earlier than"),
        (["--key", "srcas"], 1, "--format flows"),
        (["--threshold", "1MB", "--by", "packets"], 2, "leave out --by"),
        (["--threshold", "5furlongs"], 2, "100Mbit/s"),
    ],
)
def test_bad_questions(capture, flags, status, message):
    assert message in refusal("top", capture, *flags, *SMALL, status=status)


def test_where_on_a_log_and_on_its_sketch(tmp_path):
    log, saved = Sample(tmp_path / "a.log").path, tmp_path / "a.skcs"
    rows = [
        (words[6], int(words[8]), int(words[9])) for words in map(str.split, log.read_text().splitlines())
    ]
    run("top", log, "--key", "path,status", "-w", saved, *SMALL)
    for conditions, keeps in [
        (["status=404"], lambda path, status, size: status == 404),
        (["status=404", "status = 500"], lambda path, status, size: status >= 404),
        (
            ["status!=200", "path~^/item/1"],
            lambda path, status, size: status != 200 and path.startswith("/item/1"),
        ),
        (
            ["status>200", "status<500", "path!~item"],
            lambda path, status, size: 200 < status < 500 and "item" not in path,
        ),
    ]:
        flags = [word for condition in conditions for word in ("--where", condition)]
        kept = [row[0] for row in rows if keeps(*row)]
        for source in (log, saved):
            assert counts(answer("top", source, "--key", "path", *flags, *ALL)) == {
                path: kept.count(path) for path in kept
            }
    assert answer("top", log, "--where", "bytes<100", *SMALL)["count"] == sum(
        size < 100 for _, _, size in rows
    )
    assert answer("top", log, "--from", "2024-01-01T01:04+01:00", *SMALL)["count"] == len(rows) // 5
    assert "no 'colour'" in refusal("top", log, "--where", "colour=red")
    assert "no 'agent'" in refusal("top", saved, "--key", "agent")


@pytest.mark.parametrize(
    "key", ["srcip", "dstip/24", "pairs", "dstport", "proto", "srcip/8/32,dstport", "flow"]
)
def test_a_saved_sketch_regroups_as_the_traffic_would_count(capture, flows, key):
    direct, regrouped = (
        answer("top", path, "--key", key, "--net", "!dst:10.1.2.3", *ALL) for path in (capture, flows)
    )
    assert [regrouped[name] for name in ("key", "top", "exact", "unit")] == [
        direct["key"],
        direct["top"],
        True,
        "packets",
    ]


def test_a_saved_sketch_refuses_what_it_does_not_hold(capture, tmp_path):
    saved = tmp_path / "nets.skcs"
    run("top", capture, "--key", "dstip/16", "-w", saved, "--seed", 5, *SMALL)
    for flags, message in [
        (["--key", "srcip"], "no source address"),
        (["--key", "dstip/24"], "first 16 bits"),
        (["--net", "10.1.2.0/24"], "first 16 bits"),
        (["--port", "53"], "no source port"),
        (["--key", "path"], "no 'path'"),
    ]:
        assert message in refusal("top", saved, *flags)
    assert "only the other end" in run("top", saved, "--net", "10.0.0.0/8").stderr
    assert count(saved, key="dstip/8").seed == 5


def test_regrouping_an_estimate_says_what_is_missing(capture, tmp_path):
    small, again = tmp_path / "small.skcs", tmp_path / "again.skcs"
    run("top", capture, "--key", "flow", "--capacity", 60, "-w", small)
    truth = tally(PACKETS, lambda p: p.src)
    for found in (answer("top", small, "--key", "srcip", "-w", again, *ALL), answer("top", again, "-n", 0)):
        assert not found["exact"] and f"{len(PACKETS) - sum(counts(found).values())}" in found["reason"]
        assert found["capacity_needed"] == answer("top", small)["capacity_needed"]
        assert (found["count"], found["bytes"]) == (len(PACKETS), sum(p.size for p in PACKETS))
        assert found["top"] and all(row["low"] <= truth[row["key"]][0] <= row["high"] for row in found["top"])
    assert (
        answer("top", again, "--key", "srcip/8")["count"]
        == answer("top", small, "--key", "ip")["count"]
        == len(PACKETS)
    )
    for size in ((), SMALL):
        assert answer("diff", small, capture, "--key", "srcip", *size)["count"] == 0
    assert "leave out nameless" in answer("top", small, "--proto", "tcp")["warnings"][0]
    assert not (load(again) + load(again).empty_like()).decode().exact
    (row,) = answer("query", small, "src:10.0.0.0/8")["top"]
    assert row["low"] <= sum(inside(p.src, "10.0.0.0/8") for p in PACKETS) <= row["high"]


def test_a_sketch_of_several_columns_is_asked_by_address(table, tmp_path):
    saved, groups = tmp_path / "a.skcs", write(tmp_path / "groups.csv", "10.1.0.0/16,Lab\n")
    run("top", table, "--key", "src_ip,dst_ip,dst_port,bytes", "-w", saved, *SMALL)
    for flags in (
        ["--key", "srcip"],
        ["--key", "dstip/24", "--net", "src:10.0.0.0/8"],
        ["--key", "ip"],
        ["--key", "dstport"],
        ["--key", "dst_ip", "--group", groups],
        ["--key", "bytes", "--net", "!10.1.0.0/16", "--port", "dst:443"],
    ):
        direct, regrouped = (answer("top", path, *flags, *ALL) for path in (table, saved))
        assert direct["top"] and (regrouped["key"], regrouped["top"]) == (direct["key"], direct["top"])
    assert counts(answer("query", saved, "dst:10.1.0.0/16", "fd00::2")) == {
        "dst:10.1.0.0/16": sum(inside(p.dst, "10.1.0.0/16") for p in PACKETS),
        "fd00::2": sum("fd00::2" in p[1:3] for p in PACKETS),
    }
    assert "no protocol" in refusal("top", saved, "--proto", "tcp")


def test_names_of_groups_are_no_addresses(capture, tmp_path):
    saved, groups = tmp_path / "a.skcs", write(tmp_path / "groups.csv", "10.1.0.0/16,Lab\n")
    run("top", capture, "--key", "srcip,dstip/24", "--group", groups, "-w", saved, *SMALL)
    assert "replaced by names" in refusal("top", saved, "--key", "srcip")
    assert "replaced by names" in refusal("query", saved, "10.1.2.3")


def test_query_sums_a_network(capture, flows, tmp_path):
    run("top", capture, "-w", tmp_path / "a.skcs", *SMALL)
    expected = {
        net: sum(inside(p.dst, net) for p in PACKETS) for net in ("10.1.0.0/16", "2001:db8::/32", "8.0.0.0/8")
    }
    assert counts(answer("query", tmp_path / "a.skcs", *expected)) == expected
    assert counts(answer("query", flows, "dst:10.1.0.0/16", "fd00::2")) == {
        "dst:10.1.0.0/16": expected["10.1.0.0/16"],
        "fd00::2": sum("fd00::2" in p[1:3] for p in PACKETS),
    }


def test_times_choose_among_saved_sketches(capture, tmp_path):
    for start in range(1000, 1400, 100):
        run("top", capture, "--from", start, "--to", start + 100, "-w", tmp_path / f"{start}.skcs", *SMALL)
    whole, partly = (answer("top", tmp_path, "--from", 1100, "--to", end) for end in (1300, 1250))
    assert (whole["count"], whole["seconds"], whole["warnings"]) == (200, 200, [])
    assert partly["count"] == 200 and "only partly" in partly["warnings"][0]


@pytest.mark.parametrize("size", [(), SMALL], ids=["growing", "fixed"])
def test_diff_shows_both_sides(tmp_path, size):
    sides = [
        write(tmp_path / name, "time,key,count\n" + rows)
        for name, rows in (
            ("a.csv", "1000000000,x,4\n1000000010,gone,2\n"),
            ("b.csv", "1000000100,x,5\n1000000120,new,3\n"),
        )
    ]
    rows = {row["key"]: row for row in answer("diff", *sides, "--rates", *size)["top"]}
    assert {key: (row["before"], row["after"], row["percent"]) for key, row in rows.items()} == {
        "x": (4, 5, 25),
        "gone": (2, 0, -100),
        "new": (0, 3, None),
    }
    assert rows["x"]["pps"] == pytest.approx(5 / 20 - 4 / 10)
    assert run("diff", *sides, *size).stdout.splitlines()[3].split() == ["3", "x", "4", "5", "+1", "+25.0%"]


def test_diff_leaves_out_sides_that_are_not_known(tmp_path):
    first = Sample(tmp_path / "a.csv")
    second = write(tmp_path / "b.csv", first.path.read_text().rsplit("\n", 2)[0])
    found = answer("diff", first, second, "--invertible", "--capacity", 20)
    assert found["exact"] and [(row["count"], row["before"], row["after"]) for row in found["top"]] == [
        (-1, None, None)
    ]


def test_help_is_grouped_and_values_complete():
    text = run("top", "--help").stdout
    assert (
        text.index("What to count:")
        < text.index("--group")
        < text.index("Which records:")
        < text.index("--where")
    )
    assert (
        text.split("Other:")[1].split()[:2] == ["-h,", "--help"] and text.split("Other:")[1].count("--") == 1
    )

    def completed(*words):
        return [
            item.value
            for item in ShellComplete(main, {}, "sketchcs", "_").get_completions(list(words[:-1]), words[-1])
        ]

    assert completed("top", "--key", "srcip,dstp") == ["srcip,dstport"]
    assert completed("top", "--format", "pcap") == ["pcap", "pcapng"]
