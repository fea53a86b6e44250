import threading

import pytest

import sketchcs
from sketchcs import SketchError
from sketchcs.base import cgroups, threads
from support.commands import Sample, answer, refusal, run


@pytest.fixture
def many_cores(monkeypatch):
    """With small steps, so that a small file gives every thread some work."""
    monkeypatch.setattr(threads, "usable_cores", lambda: 32)
    monkeypatch.setattr("sketchcs.adapters.text.stream.CHUNK_BYTES", 1 << 14)
    monkeypatch.setattr("sketchcs.sketches.keyed.DEFAULT_CAPACITY", 100)
    monkeypatch.setattr("sketchcs.sketches.writer.LONG_BATCH", 1500)
    monkeypatch.setattr("sketchcs.decoder.peel._WORTH_A_THREAD", 1000)


@pytest.fixture
def started(monkeypatch):
    names, start = [], threading.Thread.start
    monkeypatch.setattr(
        threading.Thread, "start", lambda thread: (names.append(thread.name), start(thread))[1]
    )
    return names


@pytest.mark.parametrize(("name", "key"), [("a.pcap", "ip"), ("a.csv", "pairs"), ("a.log", "client,path")])
def test_answers_and_saved_sketches_do_not_depend_on_the_threads(name, key, many_cores, tmp_path):
    sample, outcomes = Sample(tmp_path / name, records=20_000, keys=5000), []
    for number in (1, 2, 7, 32):
        saved, flags = tmp_path / f"{number}.skcs", ("-k", key, "--threads", number)
        run("top", sample, *flags, "--capacity", 300, "-w", saved)
        grown = sketchcs.count(sample.path, key=key, threads=number).to_bytes()
        outcomes.append((answer("top", sample, *flags, "-n", 0), saved.read_bytes(), grown))
    assert outcomes[0][0]["exact"] and outcomes[1:] == outcomes[:-1]


def test_one_thread_starts_no_other(many_cores, started, tmp_path, monkeypatch):
    sample = Sample(tmp_path / "a.csv", records=20_000, keys=5000)
    run("top", sample, "--threads", 1)
    assert len(list(sketchcs.windows(sample.path, every=100, threads=1))) == 3
    sketchcs.report(sample.path, threads=1)
    monkeypatch.setenv("SKETCHCS_THREADS", "1")
    sketchcs.explain(sample.path)
    assert not started
    run("top", sample, "--threads", 7)
    assert 0 < len({name for name in started if "map" in name}) <= 7


def test_the_limit_ends_with_the_call(many_cores, tmp_path):
    for _ in sketchcs.windows(Sample(tmp_path / "a.csv").path, every=100, threads=1):
        assert threads.threads() == 32


def test_a_bad_number_is_refused(tmp_path, monkeypatch):
    sample = Sample(tmp_path / "a.csv")
    assert "--threads" in refusal("top", sample, "--threads", 0, status=2)
    with pytest.raises(SketchError, match="threads"):
        sketchcs.top(sample.path, threads="all")
    monkeypatch.setenv("SKETCHCS_THREADS", "many")
    assert "SKETCHCS_THREADS" in refusal("top", sample)


@pytest.mark.parametrize(
    ("membership", "kind", "files", "cores"),
    [
        ("0::/a/b", "cgroup2", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/a", "cgroup2", {"a/cpu.max": "max 100000"}, None),
        ("3:cpu,cpuacct:/a", "cgroup", {"a/cpu.cfs_quota_us": "5000", "a/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/a", "cgroup", {"a/cpu.cfs_quota_us": "-1", "a/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_the_tightest_quota_limits_the_cores(membership, kind, files, cores, tmp_path, monkeypatch):
    mount = f"40 36 0:36 / {tmp_path} rw shared:9 - {kind} cgroup rw"
    for name, content in (files | {"self/cgroup": membership, "self/mountinfo": mount}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "PROC", tmp_path)
    monkeypatch.setattr(threads, "cores_in_quota", threads.cores_in_quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    assert threads.threads() == (cores or 8)
