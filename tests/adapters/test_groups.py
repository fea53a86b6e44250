"""Longest matching prefixes, from tables and databases; and the fields that exports have of their own."""

import gzip
from ipaddress import ip_address, ip_network
from struct import pack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError, count
from sketchcs.adapters.prefix_table import read_prefixes
from sketchcs.keys.kinds import Addresses
from sketchcs.keys.tcp_flags import flags_in
from support import flow_builders as flows
from support.capture_builders import ethernet, ip, tcp
from support.commands import SMALL, answer, counts, refusal, run, write
from support.traffic import amounts, mixed_packets, tally, write_capture

PACKETS = mixed_packets()
NAMES = {
    "10.0.0.0/8": "Campus",
    "10.1.0.0/16": "Lab, east",
    "10.1.2.3/32": "Printer",
    "2001:db8::/32": "Campus",
}
TABLE = "".join(f'{prefix},"{name}"\n' for prefix, name in NAMES.items())


def name_of(address, names=NAMES):
    holders = [prefix for prefix in names if ip_address(address) in ip_network(prefix)]
    return names[max(holders, key=lambda prefix: ip_network(prefix).prefixlen)] if holders else "(unmatched)"


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return write_capture(tmp_path_factory.mktemp("groups") / "mixed.pcap", PACKETS)


# Few different bytes, so that prefixes nest, touch and reach both ends of the space.
ADDRESSES = (
    st.sampled_from([4, 16])
    .flatmap(lambda size: st.lists(st.sampled_from([0, 1, 255]), min_size=size, max_size=size))
    .map(lambda parts: ip_address(bytes(parts)))
    .filter(lambda address: not getattr(address, "ipv4_mapped", None))
)


@given(st.lists(st.tuples(ADDRESSES, st.integers(0, 128)), min_size=1), st.lists(ADDRESSES, min_size=1))
def test_the_longest_prefix_wins(tmp_path_factory, prefixes, asked):
    networks = {str(ip_network((a, length % (a.max_prefixlen + 1)), strict=False)) for a, length in prefixes}
    names = {network: f"n{network}" for network in sorted(networks) if not network.startswith("::ffff:")} | {
        "9.0.0.0/8": "x"
    }
    path = write(tmp_path_factory.getbasetemp() / "laws.csv", "".join(f"{p},{n}\n" for p, n in names.items()))
    table, asked = read_prefixes(str(path)), [str(address) for address in (*asked, *(a for a, _ in prefixes))]
    assert [table.names[at] for at in table.find(Addresses().pack(asked))] == [
        name_of(a, names) for a in asked
    ]


@given(st.sampled_from([4, 16]), st.lists(st.integers(0, 2**32 - 1), min_size=3, max_size=3))
def test_a_range_holds_its_ends_and_nothing_beyond(tmp_path_factory, size, numbers):
    first, last = sorted(
        number + 1 if size == 4 else (number << 70) + 2**100 for number in (n // 2 for n in numbers[:2])
    )
    numbers = [first, last, first - 1, last + 1, first + numbers[2] % (last - first + 1)]
    addresses = [str(ip_address(number.to_bytes(size))) for number in numbers]
    table = read_prefixes(
        str(write(tmp_path_factory.getbasetemp() / "range.csv", "{},{},x".format(*addresses)))
    )
    assert table.find(Addresses().pack(addresses)).tolist() == [1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("10.1.0.0\t16\t64500", "64500"),
        ("10.1.0.0 255.255.0.0 Lab east", "Lab east"),
        ("start_ip,end_ip,country,label\n10.1.0.0,10.1.2.3,NO,Lab", "Lab"),
        ("host,gateway,site\n10.1.2.3,10.1.2.254,Lab", "10.1.2.254"),
        ("10.1.2.3,16", "16"),
    ],
)
def test_other_ways_to_write_a_network(tmp_path, text, name):
    table = read_prefixes(str(write(tmp_path / "table.txt", text)))
    assert [table.names[at] for at in table.find(Addresses().pack(["10.1.2.3", "10.2.0.0"]))] == [
        name,
        "(unmatched)",
    ]


def test_groups_of_each_kind_of_key(capture, tmp_path):
    table, saved = write(tmp_path / "nets.csv", TABLE), tmp_path / "flows.skcs"
    run("top", capture, "--key", "flow", "-w", saved, *SMALL)
    for source in (capture, saved):

        def top(key, source=source):
            return answer("top", source, "--key", key, "--group", table, "-n", 0, *SMALL)

        assert amounts(top("dstip")) == tally(PACKETS, lambda p: name_of(p.dst))
        assert amounts(top("ip"), "sent", "sent_bytes") == tally(PACKETS, lambda p: name_of(p.src))
        assert amounts(top("pairs")) == tally(PACKETS, lambda p: f"{name_of(p.src)} > {name_of(p.dst)}")
    assert "names addresses" in refusal("top", capture, "--key", "dstport", "--group", table)


@pytest.mark.parametrize(
    "saved",
    [
        lambda: ("prefix,label\n" + TABLE).encode("utf-16"),
        lambda: gzip.compress(("# ours\n\n" + TABLE).replace("\n", "\r\n").encode("utf-8-sig")),
        lambda: "".join(f"{p};{n}\n" for p, n in NAMES.items()).encode(),
        lambda: b"; routes\n" + "\r".join(f"{p}\t{n}" for p, n in NAMES.items()).encode(),
        lambda: "".join(f" {p}   {n} \n" for p, n in NAMES.items()).encode(),
        lambda: TABLE.replace('"', "").replace("/32,P", ",P").replace("10.0.0.0", "10.9.9.9").encode(),
        lambda: ("network,id,label\n" + TABLE.replace(',"', ',7,"')).encode(),
        lambda: (TABLE + "10.0.0.0/8,Other\n").replace("10.1.0.0/16", "::ffff:10.1.0.0/112").encode(),
    ],
)
def test_a_table_as_people_save_it(capture, tmp_path, saved):
    (tmp_path / "nets").write_bytes(saved())
    found = answer("top", capture, "--group", tmp_path / "nets", *SMALL)
    assert amounts(found) == tally(PACKETS, lambda p: name_of(p.dst))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "names no prefixes"),
        ("10.0.0.0/33,a\n", "line 1"),
        ("10.0.0.0/8\n", "line 1"),
        (TABLE + "oops,a\n", "line 5"),
    ],
)
def test_a_bad_table_is_refused(capture, tmp_path, text, message):
    with pytest.raises(SketchError, match=message):
        count(capture, group=write(tmp_path / "nets.csv", text))


@pytest.mark.parametrize(
    ("record", "shown"),
    [
        (lambda name: {"country": {"iso_code": name}}, "{}"),
        (
            lambda name: {"autonomous_system_number": 64500, "autonomous_system_organization": name},
            "AS64500 {}",
        ),
    ],
)
def test_a_maxmind_database(capture, tmp_path, record, shown, monkeypatch):
    pytest.importorskip("maxminddb")
    netaddr, writing = pytest.importorskip("netaddr"), pytest.importorskip("mmdb_writer")
    writer, path = writing.MMDBWriter(ip_version=6, ipv4_compatible=True), tmp_path / "synthetic.mmdb"
    for prefix, name in NAMES.items():
        writer.insert_network(netaddr.IPSet([prefix]), record(name))
    writer.to_db_file(str(path))
    monkeypatch.setattr("sketchcs.adapters.maxmind._MOST_REMEMBERED", 1)
    names = {prefix: shown.format(name) for prefix, name in NAMES.items()}
    for flags in (["--net", "dst:10.1.0.0/16"], []):  # the second meets blocks that the first did not
        found = answer("top", capture, "--group", path, *flags, *SMALL)
    assert amounts(found) == tally(PACKETS, lambda p: name_of(p.dst, names))
    path.write_bytes(path.read_bytes()[:-30])
    assert "as a MaxMind database" in refusal("top", capture, "--group", path)


def test_exports_have_systems_interfaces_and_flags(tmp_path):
    fields = [(8, 4), (12, 4), (4, 1), (6, 2), (16, 4), (17, 2), (10, 4), (14, 4), (2, 4), (2, 4, 29305)]
    row = ("10.0.0.1", "10.0.0.2", 6, 2, 4_200_000_000, 64500, 7, 8, 5, 3)
    ipfix = flows.message(10, flows.template(10, fields), flows.data(fields, [row]))
    v5 = pack(">HH20x8s4xHHII13xBBxHH4x", 5, 1, bytes(8), 1, 2, 10, 400, 18, 6, 64501, 64502)
    gateway = flows.tagged(1003, pack(">I4x4I", 1, 64510, 64511, 64512, 1) + pack(">4I", 2, 2, 64513, 64514))
    header = flows.sampled_header(ethernet(ip(proto=6, body=tcp())), 99)
    summary = flows.tagged(3, pack(">II8x4I", 60, 6, 1, 2, 2, 0))
    samples = [
        flows.tagged(1, pack(">8xI8x3I", rate, 3, 4, 2) + gateway + packet)
        for rate, packet in ((100, header), (1000, summary))
    ]
    path = tmp_path / "exports.pcap"
    path.write_bytes(flows.capture_of(ipfix, v5, flows.sflow(*samples)))

    def top(key, *flags):
        return counts(answer("top", path, "--format", "flows", "--key", key, *flags, *SMALL))

    assert top("srcas,dstas") == {
        "4200000000 | 64500": 5,
        "64500 | 4200000000": 3,
        "64501 | 64502": 10,
        "64511 | 64514": 1100,
    }
    assert top("inif,outif") == {"7 | 8": 5, "8 | 7": 3, "1 | 2": 10, "3 | 4": 1100}
    assert top("inif", "--tcp-flags", "S,!A") == {"7": 5, "3": 1000}
    assert top("dstip/24,dstas,proto", "--where", "inif=7") == {"10.0.0.0/24 | 64500 | tcp": 5}
    table = write(tmp_path / "flows.csv", "sa,da,sas,das,packets\n10.0.0.1,10.0.0.2,64501,64502,1\n")
    assert counts(answer("top", table, "--key", "srcas,dstas", *SMALL)) == {"64501 | 64502": 1}


@pytest.mark.parametrize(
    "line",
    [
        "12:00:00.000001 IP 10.0.0.1.5 > 10.0.0.2.80: Flags [{short}], seq 1, win 5, length 0",
        "Jan  1 00:00:00 fw kernel: IN=e0 OUT= SRC=10.0.0.1 DST=10.0.0.2 LEN=60 PROTO=TCP "
        "SPT=5 DPT=80 WINDOW=5 RES=0x00 {words} URGP=0",
        "firewall,info input: in:e1 out:e2, proto TCP ({commas}), 10.0.0.1:5->10.0.0.2:80, len 60",
        "5,,,1000,em0,match,block,in,4,0x0,,64,1,0,DF,6,tcp,60,10.0.0.1,10.0.0.2,5,80,0,{letters},1,,5,,mss",
        "    1   0.000000     10.0.0.1 \u2192 10.0.0.2     TCP 60 5 \u2192 80 [{commas}] Seq=0 Win=5 Len=0",
        "2024-01-01 00:00:00.000     0.000 TCP  10.0.0.1:5 ->  10.0.0.2:80 {dotted}   0   1   60   1",
    ],
)
def test_logs_show_tcp_flags(tmp_path, line):
    syn = {"short": "S", "words": "SYN", "commas": "SYN", "letters": "S", "dotted": "......S."}
    both = {"short": "S.", "words": "ACK SYN", "commas": "SYN,ACK", "letters": "SA", "dotted": "...A..S."}
    path = write(tmp_path / "a.log", "".join(line.format(**flags) + "\n" for flags in (syn, both, both)))
    assert [answer("top", path, "--tcp-flags", flags, *SMALL)["count"] for flags in ("S,!A", "SA", "F")] == [
        1,
        2,
        0,
    ]


def test_spellings_of_flags():
    assert {flags_in(cell) for cell in ("0x0012", "18", "0x12,0x02", " S  A", "SYN-ACK")} | {
        flags_in("12", 16)
    } == {18}
    assert {flags_in(cell) for cell in ("", "-", "Standard query")} == {-1}


def test_a_header_may_put_the_prefix_later_and_a_stray_byte_spoils_one_label(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_bytes('id;label;Network\n1;"Zoë; Ltd";10.0.0.0/8\n\n'.encode() + b"2;Ren\xe9;2001:db8::/32\n")
    table = read_prefixes(str(path))
    assert table.names[1:] == ["Zoë; Ltd", "René"] and "Windows-1252" in table.notes[0]
