import numpy as np
import pytest

from sketchcs import KeyedSketch, count, load
from sketchcs.sketches import growth, writer
from support import naive_sketch as naive
from support.commands import Sample, answer, counts, run, write


@pytest.fixture(autouse=True)
def small_default(monkeypatch):
    monkeypatch.setattr("sketchcs.sketches.keyed.DEFAULT_CAPACITY", 100)
    monkeypatch.setattr(growth, "_MANY_EVENTS", 1000)
    monkeypatch.setattr(growth, "_CHECK_EVERY", 64)
    monkeypatch.setattr(writer, "_ENOUGH_FOR_A_BACKLOG", 1000)
    monkeypatch.setattr("sketchcs.decoder.peel._WORTH_A_THREAD", 1000)


@pytest.mark.parametrize("backlog_share", [growth._BACKLOG_SHARE, 3_000_000])  # the second fills many times
@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("kind", ["ipv4", "ip", "flow", "int", "text"])
def test_a_growing_sketch_is_exact_whatever_the_counts(kind, compact, backlog_share, monkeypatch):
    monkeypatch.setattr(growth, "_BACKLOG_SHARE", backlog_share)
    rng, keys = np.random.default_rng(0), naive.sample_keys(kind, 5000)
    keys = [key * 20 for key in keys] if kind == "text" else keys
    amounts, sketch = rng.integers(1, 2**40, 5000), KeyedSketch(kind, 100, with_bytes=True, compact=compact)
    growing = writer.Writer(sketch, buffered=True, growth=growth.Growth(sketch))
    for start in range(0, 5000, 700):
        part = slice(start, start + 700)
        growing.update(keys[part], amounts[part], amounts[part] + 1)
    growing.flush()
    result = sketch.decode()
    assert result.exact and result.to_dict() == naive.tally(keys, amounts)


def test_top_and_count_grow_unless_a_size_is_given_or_the_sketch_is_saved(tmp_path):
    sample = Sample(tmp_path / "a.csv", records=20_000, keys=5000)
    found = answer("top", sample, "-n", 0)
    assert found["exact"] and counts(found) == sample.counts == count(sample.path).decode().to_dict()
    for flags in (("--capacity", 100), ("-w", tmp_path / "a.skcs")):
        found = answer("top", sample, *flags)
        assert (found["exact"], found["sketch"]["capacity"]) == (False, 100)


def test_diff_grows(tmp_path):
    before, after = (Sample(tmp_path / f"{seed}.csv", records=9000, keys=3000, seed=seed) for seed in (0, 1))
    change = {key: after.counts[key] - before.counts[key] for key in before.counts | after.counts}
    found = answer("diff", before, after, "--threshold", "0.1%")
    assert found["exact"] and counts(found) == {key: n for key, n in change.items() if abs(n) >= 9}


def test_past_the_budget_it_estimates(tmp_path, monkeypatch):
    monkeypatch.setattr(growth, "BUDGET", 150_000)
    sample = Sample(tmp_path / "a.csv", records=20_000, keys=5000)
    found = answer("top", sample, "-n", 3)
    assert not found["exact"] and 500 < found["sketch"]["capacity"] < 1500
    assert list(counts(found)) == [key for key, _ in sample.counts.most_common(3)]


def test_a_command_widens_a_compact_sketch_and_goes_on(tmp_path):
    path = write(tmp_path / "a.csv", "key,count\n" + "".join(f"k{key},{key + 10**9}\n" for key in range(500)))
    found = answer("top", path, "--compact", "--capacity", 1000, "-n", 0, "-w", tmp_path / "a.skcs")
    assert found["exact"] and counts(found) == {f"k{key}": key + 10**9 for key in range(500)}
    assert (
        load(tmp_path / "a.skcs").nbytes
        == found["sketch"]["memory"]
        > KeyedSketch("text", 1000, compact=True).nbytes
    )


def test_saved_sketches_of_different_sizes_merge(tmp_path):
    samples = [Sample(tmp_path / f"{seed}.csv", seed=seed) for seed in (0, 1)]
    run("top", samples[0], "--capacity", 400, "-w", tmp_path / "a.skcs")
    run("top", samples[1], "--capacity", 900, "--compact", "-w", tmp_path / "b.skcs")
    run("merge", tmp_path / "a.skcs", tmp_path / "b.skcs", "-w", tmp_path / "c.skcs")
    assert counts(answer("top", tmp_path / "c.skcs", "-n", 0)) == samples[0].counts + samples[1].counts


def test_a_command_reads_a_sketch_past_the_limit_of_load(tmp_path):
    run("top", Sample(tmp_path / "a.csv"), "--memory", "2100MiB", "-w", tmp_path / "a.skcs")
    assert answer("info", tmp_path / "a.skcs")["memory"] > 2**31


@pytest.mark.parametrize("later_keys", [50, 3000])
def test_counts_that_waited_from_the_start_are_kept_whether_or_not_it_grows(later_keys):
    rng, sketch = np.random.default_rng(0), KeyedSketch("int", 100)
    batches = [rng.integers(0, keys, 1200) for keys in (50, 50, later_keys)]
    growing = writer.Writer(sketch, buffered=False, growth=growth.Growth(sketch))
    for batch in batches:
        growing.update(batch, None, None)
    growing.flush()
    assert sketch.decode().to_dict() == naive.tally(np.concatenate(batches).tolist())
    assert (sketch.capacity == 100) == (later_keys == 50)


@pytest.mark.parametrize("amount", [2**26, 2**62, -80])
def test_an_amount_that_needs_a_word_of_its_own_may_come_late(amount):
    sketch, keys = KeyedSketch("int", 100, with_bytes=True), np.arange(3000)
    growing = writer.Writer(sketch, buffered=False, growth=growth.Growth(sketch))
    for some, each in ((keys, 1), (keys[:1], amount // 8), (keys[:1], amount // 16), (keys + 2000, 1)):
        growing.update(some, np.full(len(some), each), np.full(len(some), 2**39))
    growing.flush()
    expected = naive.tally([*keys, 0, 0, *keys + 2000], [1] * 3000 + [amount // 8, amount // 16] + [1] * 3000)
    assert sketch.decode().exact and sketch.decode().to_dict() == expected


def test_keys_that_come_again_do_not_make_it_grow():
    sketch, keys = KeyedSketch("ip", 10_000, compact=True), naive.sample_keys("ip", 3000)
    for _ in range(4):
        growing = writer.Writer(sketch, buffered=False, growth=growth.Growth(sketch))
        growing.update(keys, None, None)
        growing.flush()
    assert sketch.capacity == 10_000 and sketch.decode().to_dict() == dict.fromkeys(keys, 4)
