"""`watch` on live interfaces, each in a network namespace of the test's own, with loopback addresses only."""

import errno
import io
import json
import os
import platform
import re
import signal
import socket
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection
from itertools import islice
from pathlib import Path
from queue import Queue

import numpy as np
import pytest

from benchmarks.watch.loopback import Sender
from sketchcs import SketchError, count, load, top, watch
from sketchcs.live import watcher
from sketchcs.live.bpf import system
from support.capture_builders import MACS, ethernet, ip, pcap, tcp, udp
from support.commands import COMMAND, PATIENCE, refusal

LONG = 10**9  # seconds: no window ends during a test
PACKET = ip("127.0.0.2", "127.0.0.3")
LEAST_PRIVILEGE = ["bpf", "net_raw"]


def shell(*commands):
    for command in commands:
        subprocess.run(command.split(), check=True)


def watching(interface="lo", **options):
    return watch(interface, **{"every": LONG, "capacity": 1000, **options})


def finish(windows):
    windows.stop()
    return sum(sketch for _, _, sketch in windows)


def send(hosts):
    with ExitStack() as closing:
        Sender(closing).send(hosts)


def rows(sketch):
    result = sketch.decode()
    assert result.exact
    return {row.key: (row.count, row.bytes) for row in result.top(None)}


def test_loopback_counts_each_packet_once_and_delivers_it_unchanged(network):
    with watching(key="flow") as windows, watching(key="flow", direction="out") as sent:
        frames = []
        for family, host in ((socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")):
            with socket.socket(family, socket.SOCK_DGRAM) as both_ends:
                both_ends.bind((host, 5000))
                for size in range(50):
                    payload = os.urandom(size)
                    both_ends.sendto(payload, (host, 5000))
                    assert both_ends.recv(100) == payload
                    frames.append(ethernet(ip(host, host, body=udp(5000, 5000, payload))))
        expected = count(io.BytesIO(pcap(frames)), key="flow", capacity=1000)
        for sketch in (finish(windows), finish(sent)):
            assert 0 < sketch.span[1] - sketch.span[0] < PATIENCE
            sketch.span = expected.span
            assert sketch.to_bytes() == expected.to_bytes()


def test_both_ends_and_groups(network, tmp_path):
    (tmp_path / "nets.csv").write_text("127.0.0.0/8,Loop\n127.0.0.3,Three\n")
    with watching(key="ip") as ends, watching(key="ip", group=tmp_path / "nets.csv", compact=True) as groups:
        with (
            socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as source,
            socket.socket(type=socket.SOCK_DGRAM) as sink,
        ):
            source.bind(("127.0.0.2", 0))
            sink.bind(("127.0.0.3", 5000))
            for _ in range(7):
                source.sendto(b"", ("127.0.0.3", 5000))
                sink.recv(1)
        for windows, names in ((ends, ("127.0.0.2", "127.0.0.3")), (groups, ("Loop", "Three"))):
            found = top(finish(windows))
            assert found.exact and (found.facts.count, found.facts.records) == (7, 7)
            ways = {line.key: (line.details["sent"], line.details["received"]) for line in found.rows}
            assert ways == {names[0]: (7, 0), names[1]: (0, 7)}


def test_real_offloads_count_as_the_kernel_counts_them(network):
    with watching(key="proto") as windows:
        with socket.socket(type=socket.SOCK_DGRAM) as both_ends:
            both_ends.bind(("127.0.0.1", 0))
            both_ends.setsockopt(socket.IPPROTO_UDP, 103, 1000)  # UDP_SEGMENT
            both_ends.sendto(bytes(20_500), both_ends.getsockname())
        shell("ip link set lo mtu 1500")
        with socket.create_server(("127.0.0.1", 0)) as server:
            with socket.create_connection(server.getsockname()) as client, server.accept()[0] as accepted:
                for _ in range(20):
                    client.sendall(bytes(30_000))
                    accepted.recv(30_000, socket.MSG_WAITALL)
            time.sleep(0.2)
        found = rows(finish(windows))
    lines = [line.split() for line in Path("/proc/thread-self/net/snmp").read_text().splitlines()]
    counted = dict(zip(*(line for line in lines if line[0] == "Tcp:"), strict=True))
    segments = int(counted["OutSegs"]) + int(counted["RetransSegs"])
    assert found[17] == (21, 20_500 + 21 * 42)
    assert found[6][0] == segments > 2 * int(counted["InSegs"])


def test_directions_and_vlan_tags_that_the_kernel_holds_apart(network):
    shell("ip link add near type veth peer name far", "ip link set near up", "ip link set far up")
    received = [
        ethernet(PACKET),
        MACS + b"\x81\0\0\5\x08\0" + PACKET,
        MACS + b"\x88\xa8\0\1\x81\0\0\5\x08\0" + PACKET,
    ]
    sent = [ethernet(ip("127.0.0.3", "127.0.0.2"))]
    with (
        watching("near") as both,
        watching("near", direction="in") as inward,
        watching("near", direction="out") as outward,
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw,
    ):
        for interface, frames in (("far", received), ("near", sent)):
            for frame in frames:
                raw.sendto(frame, (interface, 0))
        found = [finish(windows) for windows in (both, inward, outward)]
    for sketch, frames in zip(found, (received + sent, received, sent), strict=True):
        expected = count(io.BytesIO(pcap(frames)), capacity=1000)
        sketch.span = expected.span
        assert sketch.to_bytes() == expected.to_bytes()


def test_a_bare_ip_interface_with_a_virtual_machines_offload(network):
    from fcntl import ioctl

    with open("/dev/net/tun", "r+b", buffering=0) as tun:
        ioctl(tun, 0x400454CA, struct.pack("16sH22x", b"tun0", 0x5001))  # a tun with virtio headers
        shell("ip link set tun0 up")
        with watching("tun0") as windows:
            tun.write(bytes(10) + PACKET)
            tun.write(bytes(10) + ip("::1", "::1"))
            offload = struct.pack("=BBHHHH", 1, 1, 40, 1000, 20, 16)
            tun.write(offload + ip("127.0.0.2", "127.0.0.4", 6, tcp() + bytes(4500)))
            assert rows(finish(windows)) == {"127.0.0.3": (1, 28), "::1": (1, 48), "127.0.0.4": (5, 4700)}


def test_a_bare_ip_interface_that_carries_other_protocols(network):
    """A GRE tunnel may. The label starts with the byte that starts an IPv4 header."""
    from fcntl import ioctl

    with open("/dev/net/tun", "r+b", buffering=0) as tun:
        ioctl(tun, 0x400454CA, struct.pack("16sH22x", b"tun0", 1))  # each packet comes after its EtherType
        shell("ip link set tun0 up")
        with watching("tun0", direction="in") as windows:
            for protocol, packet in ((0x0800, PACKET), (0x8847, b"\x45\0\1\x40" + PACKET), (0x2001, PACKET)):
                tun.write(struct.pack(">2xH", protocol) + packet)
            sketch = finish(windows)
    assert (rows(sketch), sketch.meta["skipped:not IP"]) == ({"127.0.0.3": (2, 60)}, 1)


def test_no_packet_is_lost_or_doubled_between_windows_with_all_cores_receiving(network):
    cores, hosts = os.sched_getaffinity(0), 1 + np.arange(50_000) % 500
    enough = threading.Event()

    def flood(core):
        os.sched_setaffinity(0, {core})
        rounds = 0
        while rounds < 400 and not enough.is_set():
            send(hosts)
            rounds += 1
        return rounds

    sketches, times = [], []
    with watching(every=0.1) as windows, ThreadPoolExecutor(len(cores)) as pool:
        floods = [pool.submit(flood, core) for core in cores]
        for start, end, sketch in windows:
            sketches.append(sketch)
            times += [start, end]
            if len(sketches) == 20:
                enough.set()
                rounds = sum(job.result() for job in floods)
                windows.stop()
    assert all(sketch.decode().exact for sketch in sketches)
    assert sum(sketch.total > 0 for sketch in sketches) >= 10
    assert set(rows(sum(sketches)).values()) == {(100 * rounds, 6400 * rounds)}
    assert times[1:-1:2] == times[2::2]


def test_windows_follow_a_clock_that_steps(network, monkeypatch):
    now = [100.0]
    monkeypatch.setattr(watcher.time, "time", lambda: now[0])
    with watching(every=60) as windows:
        found = []
        for now[0] in (120, 250, 30):
            found.append(next(iter(windows))[:2])
    assert found == [(60, 120), (120, 240), (240, 300)]


def test_a_core_that_is_added_is_reported(network, monkeypatch):
    with watching(every=0.1) as windows, pytest.warns(UserWarning, match="2 new cores are not counted"):
        monkeypatch.setattr(watcher, "cores_present", lambda: windows.cores + 2)
        list(islice(windows, 2))


@contextmanager
def command(*arguments, capabilities=None):
    """The command once it is counting, and a function that waits for words in its log."""
    prefix = [] if capabilities is None else limited_to(capabilities)
    line = [*prefix, *COMMAND, "watch", *map(str, arguments), "--capacity", "1000", "-o", "json"]
    with subprocess.Popen(line, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        watchdog, log = threading.Timer(PATIENCE, process.kill), []
        watchdog.start()

        def told(words):
            while words not in "".join(log):
                log.append(process.stderr.readline())
                assert log[-1], log
            return "".join(log)

        try:
            told(f"Watching {arguments[0]}\n")
            yield process, told
        finally:
            watchdog.cancel()
            process.kill()


def limited_to(capabilities):
    """Reading the checkout, whoever owns it, has nothing to do with the kernel's rules for BPF."""
    return [
        "setpriv",
        "--bounding-set=-all" + "".join(f",+{name}" for name in (*capabilities, "dac_override")),
    ]


def test_the_command_with_the_least_privilege_saves_prints_and_serves(network, tmp_path):
    with suppress(OSError):  # the default before Linux 6.9, which also made it a namespace's own
        Path("/proc/sys/net/core/optmem_max").write_text("20480")
    flags = (
        "--every",
        "500ms",
        "-w",
        tmp_path,
        "--metrics",
        "9464",
        "--proto",
        "udp",
        "--net",
        "dst:127.0.0.0/24",
    )
    with command("lo", *flags, capabilities=LEAST_PRIVILEGE) as (process, told):
        told("MiB per core")
        sent, served = 0, ""
        while 'sketchcs_top_packets{key="127.0.0.9"}' not in served and sent < 100:
            send(np.array([9, 1000]))
            sent += 1
            assert json.loads(process.stdout.readline())["exact"]
            connection = HTTPConnection("127.0.0.1", 9464)
            connection.request("GET", "/metrics")
            served = connection.getresponse().read().decode()
            connection.close()
        assert sent < 100 and "sketchcs_interface_up 1.0" in served
        send(np.array([9]))
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    assert rows(sum(map(load, tmp_path.iterdir()))) == {"127.0.0.9": (sent + 1, 64 * (sent + 1))}


@pytest.mark.parametrize("missing", LEAST_PRIVILEGE)
def test_without_a_capability_it_says_what_it_needs(network, missing):
    line = [*limited_to(set(LEAST_PRIVILEGE) - {missing}), *COMMAND, "watch", "lo", "--no-write"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 1
    assert re.fullmatch(
        r"Error: .*CAP_BPF and CAP_NET_RAW.*\n.*tcpdump -i lo .*sketchcs top -.*\n", done.stderr
    )


def kernel_objects(process):
    """The commands that open a program or a map by its number, with those that a process holds."""
    held = "".join(path.read_text() for path in Path(f"/proc/{process}/fdinfo").iterdir())
    return [(13 if kind == "prog" else 14, int(n)) for kind, n in re.findall(r"(prog|map)_id:\s*(\d+)", held)]


def still_exists(command, number):
    with suppress(FileNotFoundError):
        os.close(system.bpf(command, struct.pack("=III", number, 0, 0)))
        return True
    return False


def test_sigkill_leaves_nothing_in_the_kernel(network):
    with command("lo", "--no-write") as (process, _):
        objects = kernel_objects(process.pid)
        assert len(objects) >= 8 and all(still_exists(*each) for each in objects)
        process.kill()
        process.wait()
    deadline = time.monotonic() + 30  # the kernel frees them a little later
    while any(still_exists(*each) for each in objects):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert len(Path("/proc/thread-self/net/packet").read_text().splitlines()) == 1


def test_closing_releases_every_descriptor(network):
    watching().close()
    before = sorted(os.listdir("/proc/self/fd"))
    with watching() as windows:
        assert len(os.listdir("/proc/self/fd")) > len(before)
    assert sorted(os.listdir("/proc/self/fd")) == before
    assert list(windows) == []


def test_an_interface_that_goes_down_and_then_away(network, tmp_path):
    shell("ip link add near type veth peer name far", "ip link set near up", "ip link set far up")
    with command("near", "--every", "3000d", "-w", tmp_path) as (process, told):
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
            raw.sendto(ethernet(PACKET), ("far", 0))
            shell("ip link set near down")
            told("near is down")
            told("Saved")
            shell("ip link set near up")
            told("near is up again")
            for _ in range(2):
                raw.sendto(ethernet(PACKET), ("far", 0))
        shell("ip link delete near")
        told("Error: near went away")
        assert process.wait() == 1
        assert [json.loads(line)["count"] for line in process.stdout] == [1, 2]
    assert sorted(load(path).total for path in tmp_path.iterdir()) == [1, 2]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("any", 1, "no interface 'any': choose one of lo"),
        ("lo --key path", 1, "cannot count by 'path'"),
        ("lo --net 10.0.0.0/33", 1, "bad network"),
        ("lo --port 9-1", 1, "bad port range"),
        ("lo --port " + ",".join(map(str, range(129))), 1, "at most 256"),
        ("lo --where bytes>9", 1, "cannot apply that --where"),
        ("lo " + "".join(f"--where length>{n} " for n in range(63)), 1, "at most 58 conditions"),
        ("lo --invertible", 1, "leave out --invertible"),
        ("lo --every 10ms", 2, "at least"),
        ("lo --direction up", 2, "'both', 'in', 'out'"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_flags(network, flags, status, message):
    assert message in refusal("watch", *flags.split(), status=status)


def test_bad_arguments(network, monkeypatch):
    for arguments, message in (({"every": 0}, "every= must"), ({"direction": "up"}, "direction= must")):
        with pytest.raises(SketchError, match=message):
            watching(**arguments)
    with pytest.raises(SketchError, match="cannot apply weight="):
        watch("lo", weight="bytes")
    monkeypatch.setattr("sketchcs.live.bpf.counters.available_bytes", lambda: 10**6)
    with pytest.raises(SketchError, match="choose a smaller capacity="):
        watching()


def test_another_system_is_given_the_pipe(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "mips")
    assert re.search(r"needs Linux 6\.1 .*mips.*\n.*tcpdump -i en0 ", refusal("watch", "en0"))


@pytest.mark.parametrize(
    ("release", "code", "message"),
    [
        ("4.19.0-27-amd64", errno.EINVAL, r"Linux 6\.1 or later; this is 4\.19"),
        ("5.10.0", errno.EPERM, "ulimit -l"),
        ("6.1.0", errno.E2BIG, "CAP_PERFMON, a simpler key"),
        ("6.1.0", errno.ENOSYS, "a kernel that allows eBPF"),
    ],
)
def test_a_kernel_that_refuses_is_explained(network, monkeypatch, release, code, message):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(platform, "release", lambda: release)
    monkeypatch.setattr(system, "bpf", refuse)
    with pytest.raises(SketchError, match=message + r".*\n.*tcpdump -i lo "):
        watching()


@pytest.mark.parametrize("is_polled", [False, True])
def test_a_flood_can_be_asked_for_networks_and_peers(network, is_polled):
    hosts = np.random.default_rng(0).permutation(np.repeat(np.arange(1, 30_001), 2))
    with watching(key="srcip", distinct="dstip", capacity=4000) as windows, ThreadPoolExecutor(1) as pool:
        taken = pool.submit(list, windows) if is_polled else None
        for some in np.split(hosts, 20):
            send(some)
            time.sleep(0.12 * is_polled)
        windows.stop()
        sketch = sum(sketch for _, _, sketch in (taken.result() if taken else windows))
    assert sketch.total == len(hosts)
    peers = top(sketch, key="srcip", distinct="dstip").rows[0].details["distinct"]
    networks = top(sketch, key="dstip/18", n=1).rows[0]
    assert peers == pytest.approx(30_000, rel=0.1) and networks.count == pytest.approx(32_768, rel=0.15)


def test_an_alert_fires_within_its_window(network):
    events = Queue()
    with watching(alert="500pps", notify=events.put) as windows, ThreadPoolExecutor(1) as pool:
        taken = pool.submit(list, windows)
        send(np.concatenate([np.arange(10, 5000), np.full(4000, 7)]))
        event = events.get(timeout=PATIENCE)
        windows.stop()
        assert event["key"] == "127.0.0.7" and [sketch.total for _, _, sketch in taken.result()] == [8990]
