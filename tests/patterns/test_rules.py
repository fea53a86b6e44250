"""The rules, in the programs that they are for. Nothing is loaded or sent."""

import re
import shutil
import subprocess
from itertools import product
from struct import pack

import numpy as np
import pytest

from sketchcs import explain, top
from sketchcs.patterns.rules import rules_of, tcpdump_filter
from support.capture_builders import ethernet, ip, pcap, tcp, udp
from support.commands import run

VALUES = {
    "srcip": ["192.0.2.0/25", "2001:db8::1"],
    "dstip": ["198.51.100.7", "2001:db8:1::/48"],
    "proto": ["tcp", "udp", "sctp", "icmp"],
    "srcport": ["53"],
    "dstport": ["443"],
    "tcpflags": ["S", "none"],
    "length": ["28", "40", "60", "68"],
    "fragment": ["none", "first", "later"],
}


def program(name):
    return shutil.which(name, path="/usr/sbin:/usr/bin:/usr/local/bin") or pytest.skip(
        f"{name} is not installed"
    )


def said(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout


def drawn_matches(count):
    """Such as `explain` can give: of one version of IP, and with the protocol of any port or flag."""
    rng, found = np.random.default_rng(0), []
    while len(found) < count:
        match = {name: str(rng.choice(values)) for name, values in VALUES.items() if rng.random() < 0.35}
        if match.keys() & {"srcport", "dstport", "tcpflags"}:
            match["proto"] = "tcp" if "tcpflags" in match else str(rng.choice(VALUES["proto"][:3]))
            if match.get("fragment") == "later":
                continue
        versions = {":" in match[name] for name in ("srcip", "dstip") if name in match}
        if match and len(versions) < 2 and not (True in versions and match.get("length") == "28"):
            found.append(match)
    return found


def packets():
    ends = [("192.0.2.1", "198.51.100.7"), ("192.0.2.200", "198.51.100.8"), ("2001:db8::1", "2001:db8:1::5")]
    for (source, target), ports, offset in product(ends, [(53, 443), (443, 53)], (None, 0, 185)):
        segments = [(6, tcp(*ports)[:13] + bytes([flags]) + tcp()[14:]) for flags in (0, 2, 0x12)]
        for protocol, body in [*segments, (17, udp(*ports)), (132, udp(*ports, bytes(12))), (1, udp(*ports))]:
            if offset is None or ":" not in source:
                yield ip(source, target, protocol, body, fragment=0 if offset is None else offset or 0x2000)
            else:
                yield ip(source, target, 44, pack(">BxHI", protocol, offset << 3 | 1, 1) + body)


def test_tcpdump_counts_what_each_pattern_counts(tmp_path):
    (path := tmp_path / "a.pcap").write_bytes(pcap(map(ethernet, packets())))
    counted = []
    for match in drawn_matches(120):
        ours = top(path, where=[f"{name}={value}" for name, value in match.items()], capacity=50).facts.count
        command = [program("tcpdump"), "-r", "-", "--count", tcpdump_filter(match, ())]
        done = subprocess.run(command, input=path.read_bytes(), capture_output=True)
        theirs = 0 if b"rejects all packets" in done.stderr else int(done.stdout.split()[0])
        assert ours == theirs, match
        counted.append(ours > 0)
    assert sum(counted) > 50


@pytest.fixture(scope="module")
def flood(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    kinds = [part for kind in ("syn", "reflection", "synack") for part in ("--flood", f"{kind}:3000")]
    run("sample", folder / "now.pcap", "--records", 8000, *kinds)
    run("sample", folder / "before.pcap", "--records", 8000, "--seed", 1)
    return folder


@pytest.mark.parametrize("has_baseline", [True, False])
def test_tcpdump_counts_what_explain_did(flood, has_baseline):
    found = explain(flood / "now.pcap", baseline=flood / "before.pcap" if has_baseline else None)

    def counted(*arguments):
        with open(flood / "now.pcap", "rb") as capture:
            return int(
                subprocess.check_output(
                    [program("tcpdump"), "-r", "-", "--count", *arguments], stdin=capture
                ).split()[0]
            )

    assert counted(found.rules("pcap")) == sum(pattern.count for pattern in found.patterns) >= 9000
    assert all(counted(each["filter"]) == each["count"] for each in found.to_dict()["patterns"])


def test_nfdump_counts_what_explain_did(flood):
    found = explain(flood / "now.pcap", baseline=flood / "before.pcap")
    (flood / "flows").mkdir()
    said(program("nfpcapd"), "-r", flood / "now.pcap", "-w", flood / "flows")
    (flood / "filter").write_text(found.rules("nfdump"))
    summary = said(program("nfdump"), "-R", flood / "flows", "-N", "-f", flood / "filter", "-s", "proto")
    assert (
        int(re.findall(r"total packets: (\d+)", summary)[0])
        == sum(each.count for each in found.patterns)
        == 9000
    )


@pytest.mark.parametrize("matches", [drawn_matches(120), [], [{"dstport": "53"}, {"path": "/"}]], ids=len)
@pytest.mark.parametrize(
    ("syntax", "command"),
    [
        ("nftables", ["nft", "-c", "-f"]),
        ("flowspec", ["bird", "-p", "-c"]),
        ("nfdump", ["nfdump", "-Z", "-f"]),
    ],
)
def test_each_program_accepts_its_rules(tmp_path, syntax, command, matches):
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed here (they need root)")
    (path := tmp_path / "rules").write_text(
        rules_of(matches, syntax, is_of_packets=False, has_baseline=False)
    )
    said("unshare", "--net", program(command[0]), *command[1:], path)
    path.write_text(path.read_text() + "{ nonsense\n")
    with pytest.raises(AssertionError):
        said("unshare", "--net", program(command[0]), *command[1:], path)
