"""Files that nfdump's own programs wrote, and older layouts that an installed nfdump reads."""

import csv
import gzip
import io
import shutil
import socket
import subprocess
import sys
from collections import Counter

import pytest

from sketchcs import SketchError, count
from sketchcs.adapters import caveats, read, synthetic
from support.capture_builders import events
from support.flow_builders import capture_of, records, v5
from support.nfcapd_builders import START, Flow, nfcapd, old_nfcapd

needs_nfdump = pytest.mark.skipif(not shutil.which("nfdump"), reason="nfdump is not installed")
FLOWS = [
    Flow(out=(5, 900), first=START + 123),
    Flow("2001:db8::1", "2001:db8:1::", 53, 5353, 17, 2, 2**31, routing=(3, 4, 5, 2**32 - 1)),
    Flow(dst="10.0.0.0", sport=0, dport=0x800, proto=1),
    Flow(dst="10.0.0.3", out=(1, 60), event=(7, 0, 5)),
    Flow(dst="10.0.0.3", out=(1, 60), event=(7, 2031, 2)),
    Flow(dst="10.0.0.4", flags=0xC1, out=(1, 60), event=(8, 2031, 2)),
]


def run(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


@needs_nfdump
@pytest.mark.parametrize("compression", ["0", "1", "2", "3"], ids=["none", "lzo", "bzip2", "lz4"])
def test_what_nfpcapd_writes_is_read_as_nfdump_reads_it(compression, tmp_path):
    capture, folder = tmp_path / "demo.pcap", tmp_path / "flows"
    capture.write_bytes(b"".join(synthetic.WRITERS["pcap"](synthetic.traffic(3000, 300, 1.1))))
    folder.mkdir()
    run("nfpcapd", "-r", capture, "-w", folder)
    for path in folder.glob("nfcapd.*"):
        run("nfdump", "-r", path, "-J", compression)
    expected = Counter()
    for address, packets in csv.reader(
        run("nfdump", "-R", folder, "-qN6", "-o", "fmt:%da,%pkt").splitlines()
    ):
        expected[address.strip()] += int(packets)
    assert expected.total() > 2000
    assert count(folder, capacity=1000).decode().to_dict() == expected


@needs_nfdump
def test_what_nfcapd_collects_gives_the_answer_of_the_exports_themselves(tmp_path):
    ends = [(7, 2), (11, 2), (4, 1)]
    asa = [(8, 4), (12, 4), *ends, (148, 4), (233, 1), (298, 8), (231, 8), (299, 8), (232, 8)]
    connection, six = ("10.0.0.7", "10.0.0.8", 9, 443, 6, 1), [(27, 16), (28, 16), *ends, (2, 4), (1, 4)]
    sent = [
        v5([Flow()[:7]], sampling=0x4000 | 100),
        records(asa, *((*connection, event, 2, 100, 3, 900) for event in (5, 2)), version=9),
        records(six, FLOWS[1][:7]),
    ]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            address = spare.getsockname()
        command = [
            "nfcapd",
            "-b",
            address[0],
            "-p",
            str(address[1]),
            "-w",
            tmp_path,
            "-y",
            "-t",
            "86400",
            "-E",
        ]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen(["timeout", "60", "stdbuf", "-oL", *command], **pipes) as collector:
            assert any("Startup" in line for line in collector.stdout)
            for datagram in sent:
                sender.sendto(datagram, address)
            assert any("2001:db8" in line for line in collector.stdout)
            collector.terminate()
            collector.communicate()
    with pytest.warns(UserWarning):
        expected = count(io.BytesIO(capture_of(*sent)), format="flows", key="flow", capacity=10)
        assert count(tmp_path, key="flow", capacity=10).decode().top(None) == expected.decode().top(None)


@needs_nfdump
def test_nfdump_reads_the_tests_own_files(tmp_path):
    (tmp_path / "ours").write_bytes(nfcapd(FLOWS, compression="lzo"))
    run("nfdump", "-r", tmp_path / "ours", "-y", "-w", tmp_path / "theirs")
    assert events(tmp_path / "theirs", key="flow")[0] == events(tmp_path / "ours", key="flow")[0] != []


@needs_nfdump
@pytest.mark.parametrize("key", ["flow", "tcpflags", "srcas,dstas,inif,outif"])
def test_the_layout_of_1_6_gives_the_same_answer(key, tmp_path):
    (path := tmp_path / "-old; file").write_bytes(old_nfcapd(FLOWS[:4], FLOWS[4:]))
    expected = count(io.BytesIO(nfcapd(FLOWS)), key=key, capacity=100)
    for source in (path, io.BytesIO(gzip.compress(path.read_bytes()))):
        found = count(source, key=key, capacity=100)
        assert (found.decode().top(None), found.meta) == (expected.decode().top(None), expected.meta)
    assert max(next(iter(read(path, times=True))).times) == (START + 123) / 1000


@needs_nfdump
def test_a_cut_or_damaged_file_of_1_6_is_noticed():
    content, first = old_nfcapd(FLOWS[1:2], FLOWS[2:3]), len(old_nfcapd(FLOWS[1:2]))
    for length in (first, first + 5, len(content) - 1):
        found, report = events(content[:length])
        assert (len(found), report.caveats) == (1, {caveats.CUT_OFF: 1})
    with pytest.raises(SketchError, match="damaged"):
        events(content[: first + 54] + b"\xff\xff" + content[first + 56 :])
    with pytest.raises(SketchError, match="needs a newer nfdump"):
        events(b"\x0c\xa5\x09\0" + bytes(100))


def test_without_nfdump_it_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SketchError, match="Install nfdump"):
        events(old_nfcapd(FLOWS))


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a shell script")
def test_an_nfdump_without_firewall_fields_or_with_other_output(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(line):
        (tmp_path / "nfdump").write_text(f"#!/bin/sh\ncase $* in *%evt*) exit 255;; esac\necho '{line}'\n")
        (tmp_path / "nfdump").chmod(0o755)

    install("flow|::1|::2|1.5|2.5|0|TCP|1|2|3|180|0|0|0x12|1|2|3|4|0|0.0.0.0")
    found, report = events(old_nfcapd(FLOWS))
    assert (found, report.caveats) == ([("::2", 3, 180)], {caveats.NO_EVENTS: 1})
    install("flow|::1|::2|1.2 M")
    with pytest.raises(SketchError, match="cannot understand what nfdump prints"):
        events(old_nfcapd(FLOWS))
