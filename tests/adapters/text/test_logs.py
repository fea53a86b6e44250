"""Logs in the user's own format, and what real logs hold besides their records."""
# ruff: noqa: E501

import gzip
import json
import re
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError
from sketchcs.adapters import caveats
from support.text_reading import totals
from support.text_samples import CLF, FORTIGATE, SAMPLES, TIME, V6, A, B, C

WHEN = "31/Jan/2024:12:00:05 +0000"
REQUEST = f"{A} - - {CLF} 10\n"


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        ('$host [$time_local] $status "$request" $remote_addr $bytes_sent', f'x [{WHEN}] 200 "GET /a?b H" {A} 7'),
        ("$time_local $request $upstream_addr $remote_addr $body_bytes_sent", f"{WHEN} GET /a H {B}:80, {C}:80 : {B}:81 {A} 7"),
        ("${msec}|$http_x_forwarded_for|$scheme://$host$request_uri|$bytes_sent", f"{TIME}.000|{A}, {B}|https://x/a?b|7"),
        ('{"t":"$time_iso8601","c":"$remote_addr","u":"$uri","b":$bytes_sent}', f'{{"t":"2024-01-31T12:00:05Z","c":"{A}","u":"/a","b":7}}'),
        ("log_format main '$msec\\t$remote_addr '\n  '$uri $bytes_sent';", f"{TIME}.0\t{A} /a 7"),
        ('LogFormat "%v:%p %{c}a %t \\"%r\\" %>s %O %D" mine', f'x:80 {A} [{WHEN}] "GET /a H" 200 7 12'),
        ("%{%Y-%m-%d %H:%M:%S}t 5%% %h %U%q %B", f"2024-01-31 12:00:05 5% {A} /a?b 7"),
        ("$remote_addr $uri $bytes_sent", f"2024-01-31T12:00:05Z stdout F {A} /a 7"),
    ],
)  # fmt: skip
def test_log_format(log_format, line):
    result = totals(line + "\n", log_format=log_format, times=True, strict=True)
    assert (result.counts, result.bytes, result.times) == ({A: 1}, {A: 7}, [TIME])
    assert totals(line + "\n", log_format=log_format, key="path").counts == {"/a": 1}


def test_a_log_format_that_does_not_fit_is_refused():
    with pytest.raises(SketchError, match="single quotes"):
        totals(REQUEST, log_format=" -  [] ")
    with pytest.raises(SketchError, match="does not fit"):
        totals(REQUEST, log_format="$status|$remote_addr")


@pytest.mark.parametrize(
    "line",
    [
        f'2024/01/31 12:00:05 [error] 4#4: *9 limited, excess: 1.3, client: {A}, host: "x"',
        "Jan 31 12:00:05 host app[1]: retries left, 3",
        f"2024-01-31T12:00:05Z stdout F refused {A}",
    ],
)
def test_an_unknown_log_is_shown_and_not_called_a_table(line):
    with pytest.raises(SketchError, match=re.escape(line) + ".*log_format=.*regex="):
        totals(f"{line}\n" * 3)


def test_other_nfdump_layouts_are_named():
    text = SAMPLES["nfdump text"][1].replace("Packets    Bytes", "Bytes    Packets")
    with pytest.raises(SketchError, match="-o csv"):
        totals(text)


@pytest.mark.parametrize("name", ["application balancer", "squid"])
def test_a_path_has_no_host(name):
    assert totals(SAMPLES[name][1], key="path").counts["/a"] == 1


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("pfsense", {"key": "dstport"}, {22: 1, 53: 1}),
        ("mikrotik", {"key": "dstport"}, {80: 1, 53: 2}),
        ("nfdump text", {"key": "dstport"}, {443: 1000, 53: 3}),
        ("fortigate", {"key": "dstip"}, {B: 2, A: 3, V6: 1}),
        ("fortigate", {"key": "devname"}, {"a b=c": 6}),
        ("suricata", {"key": "srcip"}, {A: 2, B: 3}),
        ("suricata", {"key": "event_type"}, {"alert": 1, "flow": 1, "http": 1}),
        ("sshd", {"key": "result"}, {"Failed": 3, "Accepted": 1}),
        ("goflow2", {"scale": False}, {B: 2}),
        ("goflow2", {"sampling_rate": 10}, {B: 20}),
        ("nprobe", {"sampling_rate": 10}, {B: 20, A: 30}),
    ],
)
def test_questions(name, options, counts):
    assert totals(SAMPLES[name][1], **options).counts == counts


@pytest.mark.parametrize(
    ("url", "host"),
    [
        ("http://example.com/a:1", "example.com"),
        ("https://example.com:8443?q=/", "example.com"),
        ("example.com:443", "example.com"),
        ("http://[2001:db8::1]:80/", "[2001:db8::1]"),
        ("http://192.0.2.80", "192.0.2.80"),
    ],
)
def test_a_proxys_url_names_the_host(url, host):
    line = f"{TIME}.000 5 {A} TCP_MISS/200 10 GET {url} - DIRECT/{B} -\n"
    assert totals(line, key="host", key_type="text").counts == {host: 1}


def test_statuses_can_be_listed():
    text = "".join(f'{A} - - [{WHEN}] "GET /" {status} 1\n' for status in (200, 403, 404, 500, 502))
    assert totals(text, key="status", where="status=404,5xx").counts == {"404": 1, "500": 1, "502": 1}
    assert totals(text, key="status", where="status!=4xx,5XX").counts == {"200": 1}


def test_suricatas_other_events_can_be_asked_for():
    flow = {"flow_id": 1, "src_ip": A, "dest_ip": B, "flow": {"pkts_toserver": 5, "pkts_toclient": 2}}
    events = [
        {"event_type": "stats", "stats": {"capture": {"kernel_drops": 9}}},
        flow | {"event_type": "flow"},
        flow | {"event_type": "alert", "alert": {"severity": 2}},
    ]
    text = "\n".join(map(json.dumps, events))
    for where, count in [("event_type=alert", 1), ("alert.severity=2", 1), ("event_type!=alert", 7)]:
        found = totals(text, where=where)
        assert (found.counts, found.report.caveats) == ({B: count}, {caveats.SENSOR_DROPS: 1})


def test_a_reported_flow_spans_its_own_times():
    times = {"time_received_ns": TIME + 61, "time_flow_start_ns": TIME, "time_flow_end_ns": TIME + 60}
    flow = {name: time * 10**9 for name, time in times.items()} | {"sampling_rate": 0, "dst_addr": B}
    assert totals(json.dumps(flow)).report.span == (TIME, TIME + 61)


def test_times_of_day_choose_a_stretch_across_midnight():
    clocks = ("23:00:00", "23:59:59", "00:00:00", "23:59:59", "00:00:01", "00:30:00", "02:00:00")
    text = "".join(f"{clock}.000000 IP {A}.1 > {B}.2: UDP, length 1\n" for clock in clocks)
    for since, until, count, seconds in [("23:30", "01:00", 5, 5400), ("00:00", "03:00", 4, 7200)]:
        found = totals(text, since=since, until=until, times=True)
        assert (found.counts, found.report.span[1] - found.report.span[0]) == ({B: count}, seconds)
        assert not found.report.warnings
    with pytest.raises(SketchError, match="passes midnight"):
        totals(text, since="23:30")


def test_suricata_without_flow_events_counts_lines_and_says_so():
    result = totals(SAMPLES["suricata"][1].splitlines()[0])
    assert (result.counts, result.reader.has_bytes) == ({B: 1}, False)
    assert "each line counts once" in result.report.warnings[0]


@given(st.permutations([*json.loads(SAMPLES["ecs"][1].splitlines()[0]).items(), ("http", {"bytes": 1})]))
def test_the_order_of_fields_does_not_matter(fields):
    assert totals(json.dumps(dict(fields))).bytes == {B: 1000}


@given(
    st.dictionaries(st.sampled_from(["a", "ab", "b.c", "key"]), st.text('x =",\\', min_size=1), min_size=1)
)
def test_pairs_give_back_what_was_written(pairs):
    line = "a prefix = " + " ".join(f"{name}={json.dumps(value)}" for name, value in pairs.items())
    for name, value in pairs.items():
        assert totals(line, format="keyvalue", key=name).counts == {value: 1}


NFDUMP = f"ts,te,td,sa,da,ipkt,ibyt,opkt,obyt\n0,0,0,{A},{B},"
ZEEK = "#fields\tid.orig_h\tid.resp_h\torig_pkts\tresp_pkts\ttunnel_parents\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f'{B} - - {CLF} 10 "-" "x" "{A}, {C}"\n', {caveats.PROXIES: 1}),
        (f'{{"remote_addr":"{B}","http_x_forwarded_for":"{A}"}}\n', {caveats.PROXIES: 1}),
        (f'{A} - - {CLF} 10 "-" "x" "{A}"\n{B} - - {CLF} 10 "-" "x" "-"\n', {}),
        (f"{B} {A}, {C} - - {CLF} 10\n", {caveats.PROXIES: 1}),
        (f"{A}, {C} - - {CLF} 10\n", {}),
        (f'{A} - - {CLF} 10 "-" "x" "{B}:8080"\n', {}),
        (NFDUMP + "5,500,5,500\n", {caveats.EGRESS_OR_REPLY: 1}),
        (NFDUMP + "0,0,5,500\n", {caveats.EGRESS_OR_REPLY: 1}),
        (NFDUMP + "5,500,5,900\n", {}),
        (ZEEK + "".join(f"{A}\t{B}\t1\t1\t{parent}\n" for parent in ("-", "(empty)", "C1")), {caveats.TUNNELLED: 1}),
        (SAMPLES["vpc without a header"][1].replace("NODATA", "SKIPDATA"), {caveats.SKIPDATA: 1}),
        (SAMPLES["vpc without a header"][1], {}),
        (SAMPLES["nfdump text"][1], {caveats.ROUNDED: 1}),
        (SAMPLES["tcpdump -e"][1] + "7 packets dropped by kernel\n", {caveats.CAPTURE_DROPS: 7}),
        (SAMPLES["tcpdump -e"][1] + "0 packets dropped by kernel\n", {}),
        (f"dst_ip,packets,sampling_rate\n{B},1,100\n", {caveats.RATE_COLUMN: 1}),
        (
            SAMPLES["fortigate"][1] + "".join(f"{FORTIGATE.format(13, 'traffic')} dstip={B} {end}\n" for end in ("", "sentpkt=0")),
            {caveats.NO_PACKET_COUNT: 1, caveats.ZERO_PACKETS: 1},
        ),
    ],
)  # fmt: skip
def test_doubtful_readings_are_reported(text, expected):
    report = totals(text).report
    assert +report.caveats == expected
    assert all(any(caveat in warning for warning in report.warnings) for caveat in expected)


def test_the_forwarded_client_can_be_counted():
    result = totals(f'{B} - - {CLF} 10 "-" "x" "{A}, {C}"\n', key="forwarded[1]")
    assert (result.counts, result.report.warnings) == ({A: 1}, [])


def test_a_packet_out_of_order_at_midnight_moves_no_other():
    clocks = ("23:59:59.5", "00:00:00.5", "23:59:59.75", "00:00:01.0")
    text = "".join(f"{clock} IP {A} > {B}: ICMP echo\n" for clock in clocks)
    assert totals(text, times=True).times == [86399.5, 86400.5, 86399.75, 86401]


@pytest.mark.parametrize("run", [4, 5000, 6 << 20])
@pytest.mark.parametrize("line", [REQUEST, f"{A}\n"])
def test_nul_runs_are_passed_over(run, line):
    hole, lines = "\0" * run, line * 30_000
    assert totals(hole + lines + hole + lines + hole, strict=True).counts == {A: 60_000}


@pytest.mark.parametrize("lines", [3, 100_000])
def test_the_half_line_of_a_cut_archive_is_left_out(lines):
    packer = zlib.compressobj(wbits=31)
    cut = packer.compress(f"{B}\n".encode() * lines + B[:-1].encode()) + packer.flush(zlib.Z_SYNC_FLUSH)
    result = totals(cut)
    assert (result.counts, result.report.caveats) == ({B: lines}, {caveats.CUT_OFF: 1})
    with pytest.raises(SketchError, match="cut off"):
        totals(cut, strict=True)
    assert totals(gzip.compress(B.encode()), strict=True).counts == {B: 1}


def test_faults_of_json_are_named():
    japanese = f'{{"ip":"{A}","agent":"\u8868\u793a"}}\n'.encode("shift_jis")
    with pytest.raises(SketchError, match="encoding="):
        totals(japanese)
    assert totals(japanese, encoding="shift_jis").counts == {A: 1}
    deep = f'{{"ip":"{A}"}}\n{{"x":{"[" * 300}{"]" * 300}}}\n'
    assert "limit of 256" in totals(deep).report.bad_rows[0]
