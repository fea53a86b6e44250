"""`sketchcs collect` as a real process on loopback, and its parts."""

import io
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner

from sketchcs import KeyedSketch, SketchError, collect, load, top
from sketchcs.base.spans import Slot
from sketchcs.cli import main
from sketchcs.counting.question import Question
from sketchcs.counting.reading import Reading
from sketchcs.counting.view import View
from sketchcs.counting.window import Window
from sketchcs.live import publisher
from sketchcs.live.collector import ArrivalCounter
from sketchcs.live.keeping import WindowFolder
from sketchcs.live.metrics import MetricsServer
from sketchcs.live.receiver import ENTRY, Relay
from sketchcs.live.sockets import Address, Arrivals
from support.capture_builders import ethernet, ip, pcap, udp
from support.commands import running
from support.flow_builders import BASIC, data, flow_sample, message, sampled_header, sflow, template, v5

FLOW = ("10.0.0.1", "10.0.0.2", 1000, 443, 6, 3, 180)
PATIENCE = 300  # seconds; only a hung process runs out of it


class Collector:
    def __init__(self, process, folder):
        self.process, self.folder, self.log = process, folder, ""
        while "Listening" not in self.log:
            line = process.stderr.readline()
            assert line, self.log
            self.log += line
        self.port = int(self.log.rpartition("127.0.0.1:")[2])

    def send(self, *datagrams):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in datagrams:
                sender.sendto(datagram, ("127.0.0.1", self.port))

    def end(self):
        """Send SIGTERM, and give the sum of the saved windows."""
        self.process.send_signal(signal.SIGTERM)
        self.log += self.process.communicate()[1]
        assert self.process.returncode == 0, self.log
        first, *others = map(load, self.folder.iterdir())
        return sum(others, first)


@contextmanager
def collecting(folder, *flags):
    command = [
        sys.executable,
        "-m",
        "sketchcs",
        "collect",
        "--listen",
        "0",
        "--capacity",
        "1000",
        "-w",
        folder,
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, *flags], text=True, **pipes) as process:
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.start()
        try:
            yield Collector(process, folder)
        finally:
            watchdog.cancel()
            process.kill()


def exact_rows(sketch):
    result = sketch.decode()
    assert result.exact
    return {row.key: (row.count, row.bytes) for row in result.top(None)}


def test_all_protocols_among_malformed_datagrams_are_saved_on_sigterm(tmp_path):
    with collecting(tmp_path) as collector:
        collector.send(
            b"",
            b"\xff" * 9000,
            v5([FLOW])[:-1],
            v5([FLOW]),
            v5([FLOW], sequence=8),
            message(9, template(9, BASIC), data(BASIC, [("10.0.0.9", 9, 900)])),
            message(10, data(BASIC, [("10.0.0.99", 1, 1)])),
            message(10, template(10, BASIC), data(BASIC, [("10.0.0.10", 10, 1000)])),
            sflow(flow_sample(sampled_header(ethernet(ip("::1", "::5")), 100), rate=50)),
        )
        total = collector.end()
    assert exact_rows(total) == {
        "10.0.0.2": (6, 360),
        "10.0.0.9": (9, 900),
        "10.0.0.10": (10, 1000),
        "::5": (50, 5000),
    }
    assert (total.meta["records"], total.meta["flows:missed_records"]) == (5, 7)
    for note in ("malformed export datagrams: 1", "sequence numbers: 1", "template had not arrived: 1"):
        assert note in collector.log


def test_a_given_rate_applies_and_each_socket_has_its_own_templates(tmp_path):
    with collecting(tmp_path, "--sampling-rate", "10", "--listen", "0") as collector:
        ports = [int(port) for port in re.findall(r"127\.0\.0\.1:(\d+)", collector.log)]
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(message(10, template(10, BASIC)), ("127.0.0.1", ports[0]))
            for port in ports:
                sender.sendto(message(10, data(BASIC, [("10.0.0.9", 9, 900)])), ("127.0.0.1", port))
        total = collector.end()
    assert (exact_rows(total), total.meta["flows:sets_without_template"]) == ({"10.0.0.9": (90, 9000)}, 1)


def test_a_threshold_may_be_a_rate(tmp_path):
    with collecting(tmp_path, "--threshold", "1kpps") as collector:
        collector.send(v5([FLOW]))
        assert collector.end().total == 3


def test_windows_are_printed_and_served_while_it_runs(tmp_path):
    parser = pytest.importorskip("prometheus_client.parser")
    flags = "--every", "1s", "--metrics", "0", "-o", "json", "--key", "dstip/24", "--no-scale"
    with collecting(tmp_path, *flags) as collector:
        port = int(re.search(r"http://127\.0\.0\.1:(\d+)/metrics", collector.log)[1])
        sent, samples = 0, {}
        while "sketchcs_top_packets" not in samples:
            collector.send(v5([FLOW], sent, sampling=100))
            sent += 1
            while not (answer := json.loads(collector.process.stdout.readline()))["top"]:
                pass
            assert (answer["exact"], answer["top"][0]["key"], answer["count"]) == (True, "10.0.0.0/24", 3)
            connection = HTTPConnection("127.0.0.1", port)
            connection.request("GET", "/metrics")
            families = parser.text_string_to_metric_families(connection.getresponse().read().decode())
            samples = {sample.name: sample for family in families for sample in family.samples}
            connection.close()
        assert samples["sketchcs_top_packets"][1:3] == ({"key": "10.0.0.0/24"}, 3)
        assert samples["sketchcs_datagrams_total"].value == sent
        assert samples["sketchcs_window_exact"].value == 1
        assert collector.end().total == 3 * sent


@pytest.mark.skipif(not shutil.which("softflowd"), reason="softflowd is not installed")
@pytest.mark.parametrize("export", ["5", "9", "10", "10 -b"])
def test_softflowd_replaying_a_capture(tmp_path, export):
    packets, counts, sizes = [], Counter(), Counter()
    for i in range(1200):
        is_ipv6 = export != "5" and i % 7 == 0
        ends = ("2001:db8::1", f"2001:db8::1:{i % 11}") if is_ipv6 else ("10.0.0.1", f"10.1.0.{i * i % 199}")
        ports = (1000 + i % 3, 53)
        if i % 5 == 0:
            ends, ports = ends[::-1], ports[::-1]
        packets.append(ip(*ends, body=udp(*ports, bytes(i % 100))))
        counts[ends[1]] += 1
        sizes[ends[1]] += len(packets[-1])
    (tmp_path / "in.pcap").write_bytes(pcap(map(ethernet, packets)))
    with collecting(tmp_path / "windows") as collector:
        replay = f"softflowd -d -6 -r in.pcap -p pid -c none -n 127.0.0.1:{collector.port} -v {export}"
        subprocess.run(replay.split(), cwd=tmp_path, check=True, capture_output=True, timeout=PATIENCE)
        total = collector.end()
    assert exact_rows(total) == {key: (counts[key], sizes[key]) for key in counts}
    assert "warning" not in collector.log


def test_a_closed_pipe_ends_the_run_quietly_with_the_windows_saved(tmp_path):
    with collecting(tmp_path, "--every", "200ms") as collector:
        collector.send(v5([FLOW]))
        collector.process.stdout.close()
        assert collector.process.wait() == 0
        assert not re.search("Traceback|Error|pipe$", collector.process.stderr.read(), re.MULTILINE)
    assert sum(load(path).total for path in tmp_path.iterdir()) == 3


def test_python_gets_the_windows_that_the_command_saves():
    with collect(0, every="1d", key="dstport", where="proto=tcp", capacity=100) as windows:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(v5([FLOW, (*FLOW[:4], 17, 9, 900)]), windows.addresses[0])
        windows.stop()
        found = list(windows)
    assert all(end - start == 86400 for start, end, _ in found)
    answer = top(*(sketch for _, _, sketch in found)).to_dict()
    assert (answer["top"][0]["key"], answer["count"], answer["skipped"]) == ("443", 3, {"filtered out": 1})
    with collect("127.0.0.1:0", capacity=100) as windows:
        pass
    assert list(windows) == []
    with pytest.raises(SketchError, match="cannot apply regex="):
        collect(0, regex="x")


def small_sketch():
    return KeyedSketch(keys="ip", capacity=100, with_bytes=True, label="dstip")


def test_datagrams_fall_in_the_window_of_their_arrival():
    datagram = v5([FLOW])
    arrivals = [(b"", -100), (b"r", 59.9), (b"r", 60), (b"r", 59.8), (b"", 120), (b"r", 600), (b"r", 300)]
    stream = [Arrivals(bytearray(datagram), [(who, 0, len(datagram), time) for who, time in arrivals], 4)]
    closed = list(ArrivalCounter(Question.of({"capacity": 100}), 60).count(stream))
    assert [(c.slot.start, c.sketch.total) for c in closed] == [
        (0, 3),
        (60, 6),
        (120, 0),
        (600, 3),
        (300, 3),
    ]
    assert sum(c.reading.health.get("dropped_datagrams", 0) for c in closed) == 4


def test_a_filter_on_a_field_that_the_exports_lack_is_warned_of():
    datagram = v5([FLOW])
    stream = [Arrivals(bytearray(datagram), [(b"r", 0, len(datagram), time) for time in (1, 61)], 0)]
    with pytest.warns(UserWarning, match="has the packet length") as warned:
        list(ArrivalCounter(Question.of({"capacity": 100, "where": "length>9"}), 60).count(stream))
    assert len(warned) == 1


def window(start):
    return Window(small_sketch(), Reading(), Slot(start, start + 60))


def publishing(folder):
    served = MetricsServer(tuple, rows=10)
    return publisher.Publisher([WindowFolder(folder, names=True), served], View(), stop=None), served


def test_a_window_never_replaces_a_file(tmp_path):
    (tmp_path / "19700101T000100Z.skcs").write_text("older")
    output, _ = publishing(tmp_path)
    for _ in range(2):
        output.take(window(60))
    output.finish_saving()
    output.finish_showing()
    assert (tmp_path / "19700101T000100Z.skcs").read_text() == "older"
    assert sorted(os.listdir(tmp_path)) == [f"19700101T000100Z{number}.skcs" for number in ("-1", "-2", "")]


@pytest.mark.filterwarnings("ignore:decoding is behind")
def test_a_stalled_decoder_holds_up_neither_counting_nor_saving(tmp_path, monkeypatch):
    released, ranked = threading.Event(), publisher.ranked
    monkeypatch.setattr(
        publisher,
        "ranked",
        lambda *args, **kwargs: released.wait(PATIENCE) and ranked(*args, **kwargs),
    )
    output, served = publishing(tmp_path)
    for number in range(10):
        output.take(window(60 * number))
    output.finish_saving()
    saved, latest = len(os.listdir(tmp_path)), served.latest
    released.set()
    output.finish_showing()
    assert (saved, latest) == (10, None)
    assert output.undecoded in (7, 8)  # by whether the decoder had yet begun on one
    assert served.latest.window.start == 540


def test_a_failed_save_is_reported_and_the_window_still_shown(tmp_path):
    output, served = publishing(tmp_path / "removed")
    (tmp_path / "removed").rmdir()
    with pytest.warns(UserWarning, match="not saved"):
        output.take(window(0))
        output.finish_saving()
    with pytest.raises(SketchError, match="could not be saved"):
        output.finish_showing()
    assert served.latest.exact


def test_a_full_queue_drops_datagrams_and_says_how_many():
    ours, theirs = socket.socketpair()
    with ours, theirs, socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        for _ in range(5):
            listener.sendto(b"x", listener.getsockname())
        ours.shutdown(socket.SHUT_WR)
        Relay(theirs, [listener], limit=0).run()
        assert ENTRY.unpack(ours.recv(1000))[1:] == (0, 5)


def test_addresses_mean_loopback_unless_they_name_a_host():
    texts = {"2055": "127.0.0.1:2055", ":9": "127.0.0.1:9", "0.0.0.0:1": "0.0.0.0:1", "[::1]:2": "[::1]:2"}
    assert {text: str(Address.parse(text)) for text in texts} == texts


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--listen 127.0.0.1:{busy}", 1, "cannot listen on 127.0.0.1"),
        ("--listen 70000", 2, "expected PORT"),
        ("--listen ::1:2055", 2, "expected PORT"),
        ("--listen 0 --every 1ms", 2, "at least"),
        ("--listen 0 --key path", 1, "no key 'path'"),
        ("--listen 0 --capacity 10 -w {file}", 1, "cannot make the folder"),
    ],
)
def test_bad_flags(flags, status, message):
    with socket.socket(type=socket.SOCK_DGRAM) as busy:
        busy.bind(("127.0.0.1", 0))
        arguments = [flag.format(busy=busy.getsockname()[1], file=__file__) for flag in flags.split()]
        result = CliRunner().invoke(main, ["collect", *arguments])
    assert result.exit_code == status
    assert message in result.output


def test_distinct_peers_are_printed_and_served(tmp_path):
    flows = [("10.0.0.1", f"10.0.1.{host}", *FLOW[2:]) for host in range(20)] + [("10.0.0.9", *FLOW[1:])] * 9
    flags = ["--listen", "0", "--no-write", "--every", "0.5", "-k", "srcip", "--distinct", "dstip"]
    with running("collect", *flags, "--capacity", 100) as (child, next_answer):
        while not (port := re.search(rb"Listening on .*:(\d+)", child.stderr.readline())):
            assert child.poll() is None
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(v5(flows), ("127.0.0.1", int(port[1])))
        while not (found := next_answer())["top"]:
            pass
    assert [(row["key"], row["distinct"]) for row in found["top"]] == [("10.0.0.1", 20), ("10.0.0.9", 1)]
    served = MetricsServer(tuple, rows=10)
    served.show(top(io.BytesIO(b"src,dst,bytes\n10.0.0.1,10.0.0.2,5\n"), key="srcip", distinct="dstip"))
    assert [each.samples[0].value for each in served.collect() if each.name == "sketchcs_top_distinct"] == [1]
