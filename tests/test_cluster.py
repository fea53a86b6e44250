"""A real Dask cluster on loopback, with its workers in separate processes."""

import os
import signal
import socket
import struct
import sys

import numpy as np
import pytest

from sketchcs import SketchError, cluster, count, load
from sketchcs.counting import cutting, workers
from support.commands import SMALL, Sample, answer, refusal, run, write

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Eleven captures, and beside their folder the sketch that one process makes of them."""
    folder = tmp_path_factory.mktemp("cluster") / "captures"
    folder.mkdir()
    for seed in range(11):
        Sample(folder / f"{seed}.pcap", records=500, seed=seed)
    run("top", folder, "-w", folder.with_suffix(".skcs"), *SMALL)
    return folder


@pytest.fixture(scope="module")
def client(folder):
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def assert_same_as_one_process(sketch, folder):
    alone = load(folder.with_suffix(".skcs"))
    assert np.array_equal(sketch.y, alone.y) and sketch.meta == alone.meta and sketch.total == 5500
    assert sketch.decode().to_dict() == alone.decode().to_dict()


def test_counters_equal_those_of_one_process(client, folder):
    assert_same_as_one_process(cluster.sketch_files(client, folder, capacity=2000), folder)
    assert os.getpid() not in client.run(os.getpid).values()


def test_the_command_prints_what_it_would_alone(client, folder):
    flags = ("top", folder, "--key", "dstport", "--proto", "tcp", *SMALL)
    assert answer(*flags, "--scheduler", client.scheduler.address) == answer(*flags)


def test_candidates_name_the_keys_of_a_sketch_that_is_regrouped(client, tmp_path):
    keys, saved = write(tmp_path / "keys.txt", "a\nb\nb\n"), tmp_path / "bare.skcs"
    run(
        "top",
        write(tmp_path / "a.csv", "name\na\nb\nb\n"),
        "--key",
        "name",
        "-w",
        saved,
        "--no-names",
        *SMALL,
    )
    found = answer(
        "top", saved, "--where", "name=b", "--candidates", keys, "--scheduler", client.scheduler.address
    )
    assert (found["exact"], found["count"]) == (True, 2)


def test_saved_sketches_and_captures_mix(client, folder):
    assert cluster.sketch_files(client, [folder, folder.with_suffix(".skcs")]).total == 11_000


def test_errors_and_warnings_come_back_from_the_workers(client, folder, tmp_path):
    with pytest.raises(SketchError, match=r"missing\.pcap"):
        cluster.sketch_files(client, [folder, tmp_path / "missing.pcap"], capacity=2000)
    with pytest.warns(UserWarning, match="is empty"):
        sketch = cluster.sketch_files(client, [folder, write(tmp_path / "e", "")], capacity=2000, ports=22)
    assert 0 < sketch.total < 5500
    assert "standard input" in refusal("top", "-", "--scheduler", client.scheduler.address)


def test_a_scheduler_that_is_not_there(folder, monkeypatch):
    monkeypatch.setattr("sketchcs.counting.workers._PATIENCE_SECONDS", 0.3)
    with socket.socket() as ours:  # bound but not listening, so the port is ours and refuses
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "cannot reach" in refusal("top", folder, "--scheduler", address)


class DieOnThirdCount(distributed.WorkerPlugin):
    """Kills the first worker that has two sketches in its memory and starts on a third."""

    def __init__(self, marker):
        self.marker, self.started = marker, 0

    def transition(self, key, start, finish, **_):
        if finish == "executing" and str(key).startswith("_count"):
            self.started += 1
            if self.started == 3 and not self.marker.exists():
                self.marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)


def test_a_worker_killed_midway_changes_nothing(client, folder, tmp_path):
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    before = set(client.run(os.getpid).values())
    client.register_plugin(DieOnThirdCount(tmp_path / "killed"))
    sketch = cluster.sketch_files(client, folder, capacity=2000)
    assert (tmp_path / "killed").exists() and not before <= set(client.run(os.getpid).values())
    assert_same_as_one_process(sketch, folder)


@pytest.fixture
def small_parts(client):
    def limit(size):
        from sketchcs.counting import cutting

        cutting.LEAST_PART_BYTES = size

    client.wait_for_workers(2)  # an earlier test kills one
    client.run(limit, 100_000)
    yield
    client.run(limit, cutting.LEAST_PART_BYTES)


def as_pcapng(pcap, with_late_interface=False):
    """Of the generator's capture, whose records all have one length."""
    interface = struct.pack("<2IH2x2I", 1, 20, 1, 0, 20)
    blocks = [struct.pack("<3I2HqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28), interface]
    for number, at in enumerate(range(24, len(pcap), 70)):
        is_late = with_late_interface and number > 100
        blocks += [interface] * (is_late and number == 101)
        sizes, packet = pcap[at + 8 : at + 16], pcap[at + 16 : at + 70]
        blocks.append(
            struct.pack("<5I", 6, 88, is_late, 400_000, number) + sizes + packet + struct.pack("<2xI", 88)
        )
    return b"".join(blocks)


def in_the_middle(text, line):
    at = text.index(b"\n", len(text) // 2 - 2000) + 1
    return text[:at] + line + text[at:]


ROW = b"1704067300.0,192.0.2.1,10.0.0.1,%s,60\n"
LARGE_FILES = {
    "pcap": ("a.pcap", bytes, True),
    "pcapng": ("a.pcap", as_pcapng, True),
    "csv": ("a.csv", bytes, True),
    "jsonl": ("a.jsonl", bytes, True),
    "log": ("a.log", bytes, True),
    "an interface described late": ("a.pcap", lambda pcap: as_pcapng(pcap, True), False),
    "a capture that is cut off": ("a.pcap", lambda pcap: pcap[:-5], False),
    "rows inside a quoted cell": (
        "a.csv",
        lambda text: in_the_middle(text, ROW % b'"%s"' % (ROW % b"6" * 200)),
        False,
    ),
    "a second header": (
        "a.csv",
        lambda text: in_the_middle(text, b"frame.time_epoch,ip.dst,ip.src,ip.proto,frame.len\n"),
        False,
    ),
    "UTF-16": ("a.csv", lambda text: text.decode().encode("utf-16"), False),
}


@pytest.mark.filterwarnings("ignore:.*cut off")
@pytest.mark.parametrize("case", LARGE_FILES)
def test_one_large_file_is_cut_unless_that_would_change_the_count(
    case, client, small_parts, tmp_path, monkeypatch
):
    (name, change, is_cut), groups, counted = LARGE_FILES[case], [], workers._counted
    path = Sample(tmp_path / name, records=16_000).path
    path.write_bytes(change(path.read_bytes()))
    monkeypatch.setattr(workers, "_counted", lambda *given: (groups.append(given[1]), counted(*given))[1])
    found, alone = cluster.sketch_files(client, path, capacity=2000), count(path, capacity=2000)
    assert len(groups[-1]) == (2 if is_cut else 1)
    assert np.array_equal(found.y, alone.y) and (found.meta, found.span) == (alone.meta, alone.span)
