"""The program in the real kernel, beside the capture reader. Its test-run call sends nothing."""

import io
import os
import random
import re
from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from ipaddress import IPv4Address
from pathlib import Path
from struct import pack

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.watch.isolation import dry_run, least_privilege
from sketchcs import KeyedSketch, count, load
from sketchcs.adapters.batch import Options
from sketchcs.adapters.capture.framing import Frames
from sketchcs.adapters.source import open_source
from sketchcs.live.bpf import headers
from sketchcs.live.bpf.counters import KernelCounters
from sketchcs.live.bpf.program import load_program
from sketchcs.live.bpf.selection import MOST_TESTS, KernelSelector
from sketchcs.sketches.stores.sampled import Sampled
from support.capture_builders import MACS, ethernet, ethertype, ip, pcap, tcp, udp
from support.drawn_filters import KEYS, filters
from support.traffic import mixed_packets

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.filterwarnings("ignore:.*outer header")]

V6 = "2001:db8::1", "2001:db8:5:6::7"
LONGEST_FRAME = 3000  # the test-run call takes less than a page


class Program:
    def __init__(self, closing, link=1, capacity=2000, seed=0, rank_by="count", **options):
        selector = KernelSelector(Options(**options))
        self.link, self.options = link, {"capacity": capacity, "seed": seed, "rank_by": rank_by, **options}
        blank = KeyedSketch(
            selector.schema.kind,
            capacity,
            seed=seed,
            with_bytes=True,
            rank_by=rank_by,
            label=selector.schema.label,
        )
        self.counters = KernelCounters(closing, blank)
        self.descriptor = load_program(
            closing, selector.settings(closing, link == 1, False), self.counters.tables
        )

    def count(self, frames, **offload):
        """The frames are dealt among the cores."""
        cores = sorted(os.sched_getaffinity(0))
        offload |= {} if self.link == 1 else {"protocol": 0x0800}
        try:
            for number, core in enumerate(cores):
                os.sched_setaffinity(0, {core})
                for frame in frames[number :: len(cores)]:
                    dry_run(self.descriptor, frame, **offload)
        finally:
            os.sched_setaffinity(0, cores)
        return self.counters.take().sketch

    def read(self, frames):
        sketch = count(io.BytesIO(pcap(frames, self.link)), **self.options)
        sketch.span = None  # it is the watcher that gives a window its own
        return sketch

    def check(self, frames):
        """The saved form holds the counters, totals, fingerprints, names and reasons for skipping."""
        ours, theirs = self.count(frames), self.read(frames)
        assert ours.meta == theirs.meta
        assert ours.to_bytes() == theirs.to_bytes()
        return ours


@contextmanager
def program(**options):
    with ExitStack() as closing:
        yield Program(closing, **options)


@pytest.fixture(scope="module")
def flows(kernel):
    with program(key="flow", seed=7) as loaded:
        yield loaded


@pytest.fixture(scope="module")
def addresses(kernel):
    with program() as loaded:
        yield loaded


def extension(following, words=0):
    return bytes([following, words]) + bytes(6 + 8 * words)


def fragment(following, offset):
    return pack(">BxHI", following, offset << 3 | 1, 1)


def without_length(packet):
    at = 4 if packet[0] >> 4 == 6 else 2
    return packet[:at] + bytes(2) + packet[at + 2 :]


PACKETS = [
    *(ip(proto=proto, body=tcp(443, 8080)) for proto in (1, 6, 17, 33, 47, 132, 136)),
    ip("10.1.2.3", "192.0.2.200", options=bytes(8)),
    ip("0.0.0.0", "0.0.0.0", body=udp(0, 0)),
    ip("255.255.255.255", "255.255.255.255", body=udp(65535, 65535)),
    ip(fragment=0x2000),
    ip(fragment=100),
    ip(body=b"") + udp(),  # padding is not a header
    without_length(ip()),
    b"\x44" + ip()[1:],
    b"\x55" + ip()[1:],
    ip(*V6),
    ip("::", "::"),
    ip("ffff::ffff:ffff", "::ffff:192.0.2.1"),
    without_length(ip(*V6, 6, tcp())),
    ip(*V6, 0, extension(43, 1) + extension(60) + extension(6, 2) + tcp()),
    ip(*V6, 44, fragment(17, 0) + udp()),
    ip(*V6, 44, fragment(17, 9) + udp()),
    ip(*V6, 44, fragment(60, 9) + extension(17) + udp()),
    ip(*V6, 60, extension(17, 200)[:30]),
    ip(*V6, 51, extension(17) + udp()),
    ip(*V6, 60, extension(60) * (headers.MOST_EXTENSIONS - 1) + extension(17) + udp()),
]
LABEL, LAST_LABEL = pack(">I", 100 << 12), pack(">I", 200 << 12 | 0x100)
FRAMINGS = [
    ethernet,
    lambda p: MACS + b"\x81\0\0\1" + ethertype(p) + p,
    lambda p: MACS + b"\x88\xa8\0\1\x91\0\0\2\x81\0\0\3" + ethertype(p) + p,
    lambda p: MACS + b"\x81\0\0\1" * headers.MOST_LAYERS + ethertype(p) + p,
    lambda p: MACS + b"\x88\x47" + LABEL + LAST_LABEL + p,
    lambda p: MACS + b"\x88\x47" + LAST_LABEL + bytes(4) + ethernet(p),
    lambda p: MACS + b"\x88\x64\x11\0\0\1\0\0\0\x21" + p,
    lambda p: MACS + b"\0\x40\xaa\xaa\x03\0\0\0" + ethertype(p) + p,
    lambda p: MACS + b"\x88\xe7\0\0\0\1" + ethernet(p),
    lambda p: MACS + b"\x08\x06" + p,
]
FRAMES = [framing(packet) for framing in FRAMINGS for packet in PACKETS]


def with_every_cut(frames):
    return [frame[:length] for frame in frames for length in {*range(1, min(len(frame), 130)), len(frame)}]


def test_odd_headers_cut_at_every_length(flows):
    sketch = flows.check(with_every_cut(FRAMES))
    assert sketch.decode().exact
    assert len([name for name in sketch.meta if name.startswith("skipped:")]) == 4


@pytest.mark.parametrize(
    "options",
    [
        {"key": "srcip/20/33", "nets": "src:192.0.2.0/24,::/0,dst:255.255.255.255"},
        {"key": "dstport", "protocols": "udp,132,60"},
        {
            "key": "proto",
            "ports": ["dst:8000-8080", "1000", "src:0"],
            "nets": ["0.0.0.0/0", "2001:db8:5::/48"],
        },
        {"nets": "!src:10.0.0.0/8,!2001:db8:5::/48", "ports": "!dst:53,1-9000", "protocols": "!132"},
        {"tcp_flags": ["A,!S", "F"], "nets": "0.0.0.0/0,!255.255.255.255"},
        {"where": ["dstport>52", "srcport!=7", "ip=10.0.0.0/8", "ip=2001:db8::/32"], "nets": "!10.9.9.9"},
        {"key": "flow,tcpflags,length,fragment"},
        {"key": "fragment", "where": ["length>=28", "srcport!=7"], "ports": "!9"},
        {"key": "pairs", "link": 101, "seed": 2**64 - 1},
        {"key": "dstip/0/0,srcport", "capacity": 20},
    ],
    ids=str,
)
def test_keys_and_filters(options):
    with program(**options) as loaded:
        frames = FRAMES if loaded.link == 1 else PACKETS
        cuts = with_every_cut(frames[: len(PACKETS)])
        if loaded.link != 1:  # the test-run call refuses less than an IP header
            cuts = [cut for cut in cuts if len(cut) >= headers.IPV4_BYTES]
        assert loaded.check(cuts + frames).total > 0


@settings(max_examples=5)
@given(st.sampled_from([key for key in KEYS if key != "ip"]), filters())
def test_drawn_keys_and_filters_mean_what_they_do_in_a_capture(key, drawn):
    (options, passes), packets = drawn, mixed_packets()
    with program(key=key, **options) as loaded:
        sketch = loaded.check([packet.frame for packet in packets])
    assert sketch.meta.get("skipped:filtered out", 0) == len(packets) - sum(map(passes, packets))


@settings(max_examples=25)
@given(st.randoms(use_true_random=True))
def test_damaged_frames(flows, chance):
    frames = [bytearray(chance.choice(FRAMES)) for _ in range(300)]
    for frame in frames:
        for _ in range(chance.randrange(4)):
            frame[chance.randrange(12, min(len(frame), 80))] = chance.choice(
                [0, 6, 44, 0x45, chance.randrange(256)]
            )
    room = 14 + 4 * headers.MOST_LAYERS + 3  # for no more layers than the limit
    flows.check([bytes(frame[:room]) for frame in frames])


def test_public_captures(flows, shared_data):
    checked = 0
    for path in sorted((shared_data / "captures").iterdir()):
        with open_source(path) as source:
            frames = [
                bytes(data[frame["start"] : frame["end"]][:LONGEST_FRAME])
                for data, found in Frames(source, False)
                for frame in found[found["link"] == 1][:1500]
            ]
        if frames:
            checked += flows.check([*frames[:1500], ethernet(ip())]).total
    assert checked > 5000


def test_headers_past_the_limits_are_reported(flows):
    tags = MACS + b"\x81\0\0\1" * (headers.MOST_LAYERS + 1) + ethernet(ip())[12:]
    chain = ethernet(ip(*V6, 60, extension(60) * headers.MOST_EXTENSIONS + extension(17) + udp()))
    meta = flows.count([tags, chain]).meta
    assert (meta["skipped:more than 16 link layers"], meta["skipped:no protocol"]) == (1, 1)


@pytest.mark.parametrize("privilege", [nullcontext, least_privilege])
def test_the_stated_memory_covers_what_the_kernel_takes(privilege):
    def taken():
        return 1024 * int(re.search(r"VmallocUsed:\s*(\d+)", Path("/proc/meminfo").read_text())[1])

    with ExitStack() as closing, privilege():
        before = taken()
        counters = KernelCounters(closing, KeyedSketch("ip", 262_144, with_bytes=True))
        assert taken() - before < 1.1 * counters.nbytes


def test_the_most_filter_values_load_with_the_least_privilege():
    nets = [f"src:192.0.{i}.0/24" for i in reversed(range(MOST_TESTS))]
    with ExitStack() as closing:
        with least_privilege():
            loaded = Program(closing, key="flow", nets=nets)
        assert loaded.check(FRAMES).total > 0


def tcp_with_options(payload):
    return tcp()[:12] + b"\x80" + tcp()[13:] + bytes(12) + payload


def inner(payload):
    return ip("10.0.0.1", "10.0.0.2", 6, tcp_with_options(payload))


OFFLOADED = {
    "tcp": lambda data: ip(proto=6, body=tcp_with_options(data)),
    "tcp, no length": lambda data: without_length(ip(proto=6, body=tcp() + data, options=bytes(4))),
    "udp": lambda data: ip(body=udp(payload=data)),
    "ipv6": lambda data: ip(*V6, 60, extension(6) + tcp() + data),
    "ip in ip": lambda data: ip(proto=4, body=inner(data)),
    "ipv6 in gre": lambda data: ip(proto=47, body=b"\x20\0\x86\xdd\0\0\0\1" + ip(*V6, 6, tcp() + data)),
    "ethernet in gre": lambda data: ip(proto=47, body=b"\0\0\x65\x58" + ethernet(inner(data))),
    "vxlan": lambda data: ip(body=udp(1, 4789, b"\x08" + bytes(7) + ethernet(inner(data)))),
    "geneve": lambda data: ip(body=udp(1, 6081, b"\2\0\x65\x58" + bytes(12) + ethernet(inner(data)))),
}


@pytest.mark.parametrize("name", OFFLOADED)
@pytest.mark.parametrize("segments", [3, 0], ids=["counted", "size alone"])
def test_an_offloaded_packet_counts_as_its_segments(flows, name, segments):
    whole, *wire = (ethernet(OFFLOADED[name](bytes(size))) for size in (2001, 1000, 1000, 1))
    assert (
        flows.count([whole], segments=segments, segment_size=1000).to_bytes() == flows.read(wire).to_bytes()
    )


def test_the_last_segment_has_its_own_length_and_flags():
    def segment(size, flags):
        return ethernet(ip(proto=6, body=tcp()[:13] + bytes([flags]) + tcp()[14:] + bytes(size)))

    with program(key="flow,tcpflags,length,fragment") as loaded:
        ours = loaded.count([segment(2001, 0x19)], segments=3, segment_size=1000)
        wire = [segment(1000, 0x10), segment(1000, 0x10), segment(1, 0x19)]
        assert ours.to_bytes() == loaded.read(wire).to_bytes()


def test_offloads_that_only_look_like_others(flows):
    vxlan = b"\x08" + bytes(7) + ethernet(inner(bytes(100)))
    whole, single = (ethernet(ip(body=udp(1, 4789, vxlan * times))) for times in (2, 1))
    assert flows.count([whole], segments=2, segment_size=len(vxlan)).total_bytes == 2 * len(single)
    big = ethernet(without_length(ip(*V6, 0, b"\6\0\xc2\4\0\0\x07\xec" + tcp() + bytes(2000))))
    assert flows.count([big], segments=2, segment_size=1000).total_bytes == 2 * (14 + 40 + 20 + 1000)


def test_fingerprints_carry(addresses):
    frame = ethernet(ip(proto=6, body=tcp() + bytes(2000)))
    sketch = addresses.count([frame], repeat=200_000, segments=2000, segment_size=1)
    result = sketch.decode()
    assert result.exact
    assert result.top(1)[0].bytes == 200_000 * 2000 * 55


def to_hosts(numbers, size=0):
    template = ethernet(ip(body=udp(payload=bytes(size))))
    return [template[:30] + pack(">I", number) + template[34:] for number in numbers]


def test_a_full_capacity_on_every_core_is_exact_window_after_window(addresses):
    for first in (0, 1 << 24, 5):
        frames = to_hosts(range(first, first + 2000))
        sketch = addresses.check(frames + frames[1:] + frames[:1] + frames)
        assert sketch.decode().exact
    assert addresses.count([]).total == 0


def test_a_compact_sketch_has_the_librarys_counters():
    with ExitStack() as closing:
        expected = KeyedSketch("ip", 2000, with_bytes=True, compact=True)
        counters = KernelCounters(closing, expected.empty_like())
        descriptor = load_program(
            closing, KernelSelector(Options()).settings(closing, True, False), counters.tables
        )
        for frame in to_hosts(range(1000)):
            dry_run(descriptor, frame)
        expected.update(np.arange(1000, dtype=np.uint32), bytes=42)
        sketch = counters.take().sketch
    assert np.array_equal(sketch.y, expected.y)
    assert sketch.decode().exact


def test_cores_that_each_fit_but_together_do_not(addresses):
    frames = to_hosts([*range(3000), *[77] * 500])
    ours = addresses.count(frames)
    assert np.array_equal(ours.y, addresses.read(frames).y)
    result = ours.decode()
    assert (result.exact, result.top(1)[0].key) == (False, "0.0.0.77")


@pytest.mark.parametrize("by", ["count", "bytes"])
def test_heavy_keys_that_start_late_in_a_flood_are_named(by):
    heavy = {0x0A000000 + i: (300 if by == "count" else 12) * (i + 1) for i in range(10)}
    spoofed = to_hosts(range(1 << 30, (1 << 30) + 80_000))
    late = spoofed[40_000:] + to_hosts(Counter(heavy).elements(), 0 if by == "count" else 1400)
    random.Random(0).shuffle(late)
    frames = spoofed[:40_000] + late
    with program(rank_by=by) as loaded:
        ours, theirs = loaded.count(frames), loaded.read(frames)
    assert ours.to_bytes(names=False) == theirs.to_bytes(names=False)
    assert np.array_equal(ours._state.store.registers, theirs._state.store.registers)
    for sketch, times in ((load(ours.to_bytes()), 1), (ours + theirs, 2)):
        result = sketch.decode()
        rows = result.top(10, by=by)
        assert not result.exact
        assert [row.key for row in rows] == [str(IPv4Address(number)) for number in reversed(heavy)]
        assert abs(rows[0].count - times * max(heavy.values())) < 60 * times


def test_the_kernels_sample_has_every_key_below_its_threshold_with_its_whole_count(addresses):
    rng = np.random.default_rng(0)
    frame = ethernet(ip("10.0.0.1", "10.0.0.2"))
    for keys in (60_000, 5000):  # more than the sample holds, and then a window that starts afresh
        hosts = rng.permutation(np.concatenate([np.arange(keys), rng.zipf(1.5, keys // 4) % keys])) + 1
        frames = [frame[:30] + host.to_bytes(4, "big") + frame[34:] for host in hosts.tolist()]
        sketch = addresses.count(frames)
        kind, ours = sketch._state.kind, sketch._state.store.sampled()
        distinct, truth = np.unique(hosts, return_counts=True)
        expected = Sampled.of(kind, kind.pack(distinct), np.outer(truth, [1, len(frame)]), ours.threshold)
        assert len(ours.draws) > 300 and not len(ours.plus(kind, expected, -1).draws)


@pytest.mark.parametrize("privilege", [nullcontext, least_privilege])
def test_cores_that_share_counters_give_the_same_sketch(privilege, monkeypatch):
    monkeypatch.setattr("sketchcs.live.bpf.counters.MOST_SHARES", 1)
    monkeypatch.setattr("sketchcs.live.bpf.counters.cores_present", lambda: os.cpu_count() + 1)
    frames = [ethernet(ip(dst=f"10.0.{host % 3}.{host % 250}")) for host in range(4000)]
    with privilege(), program(capacity=1000 * (os.cpu_count() + 1)) as loaded:
        assert loaded.counters.tables.counters_are_shared
        for _ in range(3):
            assert loaded.check(frames).decode().exact


def test_more_cores_than_eight_take_little_more_memory(monkeypatch):
    sizes = []
    for cores in (8, 64):
        monkeypatch.setattr("sketchcs.live.bpf.counters.cores_present", lambda cores=cores: cores)
        with ExitStack() as closing, least_privilege():
            sizes.append(KernelCounters(closing, KeyedSketch("ip", 32_768, with_bytes=True)).nbytes)
    assert sizes[1] < 1.3 * sizes[0]
