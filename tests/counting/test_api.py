"""`top`, `diff`, `query` and `windows` give what their commands print."""

import pickle
import threading
from datetime import timedelta
from ipaddress import IPv4Address, ip_network

import numpy as np
import pytest

from sketchcs import KeyedSketch, SketchError, StripedSketch, count, diff, load, query, top, windows
from support.commands import SMALL, Sample, answer, answers, write


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    return Sample(folder / "a.pcap"), Sample(folder / "b.csv", seed=1)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("-k srcip/24 -n 3 --by bytes --rates", {"key": "srcip/24", "n": 3, "by": "bytes", "rates": True}),
        ("-k ip --threshold 1% --proto tcp", {"key": "ip", "threshold": "1%", "protocols": "tcp"}),
        (
            "-k pairs --threshold 9 --capacity 30 --seed 4",
            {"key": "pairs", "threshold": 9, "capacity": 30, "seed": 4},
        ),
        ("-n 0 --compact", {"n": None, "compact": True}),
    ],
)
def test_top_and_diff(samples, flags, options):
    paths = [sample.path for sample in samples]
    assert top(*paths, **options).to_dict() == answer("top", *paths, *flags.split())
    assert diff(*paths, **options).to_dict() == answer("diff", *paths, *flags.split())


def test_query_and_windows(samples, tmp_path):
    path, saved = samples[0].path, tmp_path / "a.skcs"
    for every in ("1m", 60, timedelta(minutes=1)):
        found = [each.to_dict() for each in windows(path, every=every, n=3, capacity=2000, write=saved)]
        assert len(found) == 5 and found == answers("top", path, "--every", "60s", "-n", 3, *SMALL)
    heaviest = samples[0].counts.most_common(1)[0]
    found = query(saved, "10.0.0.0/8", IPv4Address(heaviest[0]))
    assert found.to_dict() == answer("query", saved, "10.0.0.0/8", heaviest[0])
    assert [row.count for row in found.rows] == [3000, heaviest[1]]
    assert query(load(saved), heaviest[0]).rows == query(path, heaviest[0]).rows == found.rows[1:]


def test_following_gives_the_running_total_until_the_loop_is_left(tmp_path):
    path, threads = write(tmp_path / "a.csv", "key,count\n" + "a,1\n" * 30), threading.active_count()
    running = windows(path, follow=True, capacity=10)
    assert next(running).columns()["count"] == [30]
    with path.open("a") as file:
        file.write("b,50\n")
    assert next(running).columns()["key"] == ["b", "a"]
    running.close()
    for thread in threading.enumerate():
        if thread.name.startswith("sketchcs-map"):
            thread.join()
    assert threading.active_count() <= threads


def test_sketches_are_inputs_and_stay_unchanged(samples):
    path = samples[0].path
    sketch = count(path, key="flow", capacity=4000)
    before = sketch.to_bytes()
    assert top(sketch, path, key="dstip").rows[0].count == 2 * top(path).rows[0].count
    assert diff(sketch, path, key="dstport").rows == [] and top(sketch, sketch).to_dict()["count"] == 6000
    assert sketch.to_bytes() == before
    indices = StripedSketch(100, 10)
    indices.update([7, 7, 3])
    assert top(indices).columns()["key"] == ["7", "3"] and query(indices, 7).rows[0].count == 2


def test_what_a_count_adds_to_a_sketch_survives_sums_and_pickles(samples):
    both = count(samples[0].path, key="ip", capacity=2000)
    estimate = count(count(samples[0].path, key="flow", capacity=50), key="dstip", capacity=500)
    plain = KeyedSketch("ip", 500, with_bytes=True)
    for total in (plain + estimate, estimate + plain, plain - estimate, sum([plain, estimate])):
        assert not total.decode().exact and abs(total.total) == 3000
    plain += estimate
    assert not plain.decode().exact
    released = KeyedSketch.__new__(KeyedSketch)  # as a pickle of release 0.2.0 makes it
    released.__setstate__(both.to_bytes())
    assert released.to_bytes() == pickle.loads(pickle.dumps(both)).to_bytes() == both.to_bytes()
    with pytest.raises(SketchError, match="number of ends"):
        KeyedSketch("ip", 2000, with_bytes=True) + both


def test_a_warning_is_saved_under_its_name_and_older_words_still_add_up(tmp_path):
    cut = tmp_path / "cut.pcap"
    cut.write_bytes(Sample(tmp_path / "a.pcap").path.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="cut") as caught:
        new = count(cut, capacity=500)
    assert new.meta["warning:cut_off"] == 1 and caught[0].filename == __file__
    old = new.empty_like()
    old.meta = {"warning:inputs that are cut off, and were counted up to there": 2, "mine": -5}
    with pytest.warns(UserWarning, match="cut"):
        assert top(old, new).to_dict()["warnings"] == [
            "inputs that are cut off, and were counted up to there: 3"
        ]
        assert count(old, new).meta["mine"] == -5


def frame_of(library, columns):
    module = pytest.importorskip(library)
    return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_tables_in_memory(library, samples):
    times, addresses, sizes = map(list, zip(*samples[0].events, strict=True))
    numbers = np.array([int(IPv4Address(address)) for address in addresses], np.uint32)
    moments = np.array([int(1e6 * (1.7e9 + time)) for time in times], "datetime64[us]")
    expected = {key: (n, samples[0].bytes[key]) for key, n in samples[0].counts.items()}
    for column in (addresses, numbers, numbers.astype(np.int64)):
        frame = frame_of(library, {"time": moments, "dst_ip": column, "bytes": sizes})
        assert {row.key: (row.count, row.bytes) for row in top(frame, n=0).rows} == expected
    assert top(frame, samples[0].path, key="dstip/8").rows[0].count == 6000
    assert sum(each.to_dict()["count"] for each in windows(frame, every=100, capacity=500)) == 3000
    assert frame_of(library, top(frame, n=2).columns()).shape == (2, 8)
    with pytest.raises(SketchError, match=r"the (DataFrame|Table).*no 'colour'"):
        top(frame, key="colour")


def test_awkward_columns_of_pandas():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        {
            "client": [IPv4Address("10.0.0.1"), None, "10.0.0.1"],
            "path": pandas.Categorical(['/a,"b"\n', "/c", None]),
            "port": [443.0, np.nan, 443.0],
            "tags": [[1], [], None],
        },
        index=pandas.Index(["x", "y", "y"], name="host"),
    )
    found = {
        key: {row.key: row.count for row in top(frame, key=key).rows}
        for key in ("client", "path", "port", "host")
    }
    assert found == {
        "client": {"10.0.0.1": 2},
        "path": {'/a,"b"\n': 1, "/c": 1},
        "port": {"443": 2},
        "host": {"y": 2, "x": 1},
    }
    with pytest.raises(SketchError, match="is empty"):
        top(frame[:0], key="host")


def test_an_answer_shows_its_keys_as_text():
    sketch = KeyedSketch("text", 10, label="<b>")
    sketch.update(["<script>", "\x1b[2J"], [2, 1])
    found = top(sketch)
    assert "&lt;script&gt;" in found._repr_html_() and "<b>" not in found._repr_html_()
    assert "\x1b" not in repr(found) and repr(found).endswith("2 of 2 keys, total 3; exact")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda path: top(path, follow=True), "windows"),
        (lambda path: top(path, by="size"), "by= must be"),
        (lambda path: top(path, n=-1), "n must be"),
        (lambda path: top(path, threshold=0.01), "such as 1%"),
        (lambda path: top(path, rows=3), "no option rows=.*threshold"),
        (lambda path: top(path, write=path), "not a sketch"),
        (lambda path: top([path]), "expected a path"),
        (lambda path: top(), "no files"),
        (lambda path: windows(path), "every="),
        (lambda path: windows(path, every="soon"), "length of time"),
        (lambda path: diff(path, path, threshold="1kpps"), "not by rates"),
    ],
)
def test_refusals_name_the_keyword(samples, call, message):
    with pytest.raises(SketchError, match=message) as raised:
        call(samples[0].path)
    assert " --" not in str(raised.value)


@pytest.mark.parametrize("kind", ["float64", "Int64", "category", "object"])
def test_a_null_does_not_turn_addresses_into_numbers(kind):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"dst_ip": pd.Series([0xC0000201, None, 0xC0000201, 1], dtype=kind)})
    found = top(frame, nets="192.0.2.0/24")
    assert found.columns()["key"] == ["192.0.2.1"]
    assert found.to_dict()["records"] == 4


def test_signed_and_oversized_addresses():
    pd = pytest.importorskip("pandas")
    signed = pd.DataFrame({"dst_ip": np.array([0xC0000201], np.uint32).view(np.int32)})
    assert top(signed).columns()["key"] == ["192.0.2.1"]
    found = top(pd.DataFrame({"dst_ip": [1] * 20 + [2**32]})).to_dict()
    assert (found["records"], found["keyed"], found["top"][0]["key"]) == (21, 20, "0.0.0.1")


def test_columns_that_are_not_used_may_hold_anything():
    pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")
    odd = {
        "raw": [b"\xff\x00", b"a"],
        "sparse": pd.arrays.SparseArray([0, 1]),
        "surrogate": pd.Series(["\udcff", "a"], dtype=object),
        "bins": pd.cut([1, 5], 2),
        "month": pd.period_range("2024-01", periods=2, freq="M"),
        "complex": [1j, 2j],
        "lists": [[1], [2, 3]],
        "huge": [2**70, 1],
        "is_new": [True, False],
    }
    frame = pd.DataFrame({"dst_ip": ["192.0.2.1", "192.0.2.2"], **odd})
    frame.insert(1, "raw", "again", allow_duplicates=True)
    assert top(frame, where="is_new=True").columns()["key"] == ["192.0.2.1"]
    wide = pl.DataFrame({"dst_ip": ["192.0.2.1"], "id": pl.Series([2**70], dtype=pl.Int128), "note": ["a"]})
    assert top(wide).columns()["key"] == top(wide["dst_ip"]).columns()["key"] == ["192.0.2.1"]
    with pytest.warns(UserWarning, match="is empty"):
        assert top(frame["dst_ip"], frame[:0]).to_dict()["count"] == 2
    with pytest.warns(UserWarning, match="do not apply"):
        top(frame, regex="(.)")


def test_options_take_what_python_programs_hold(samples):
    path = samples[0].path
    typed = top(path, key="srcip,dstport", nets="10.0.0.0/8", ports="443,80", capacity=25_000).to_dict()
    held = {"key": ["srcip", "dstport"], "nets": ip_network("10.0.0.0/8"), "ports": np.array([443, 80])}
    assert typed["top"]
    assert top(path, **held, capacity="25k").to_dict() == typed
    for wrong, message in [
        ({"group": {}}, "path of a file"),
        ({"write": True}, "path of a file"),
        ({"port": 80}, "use ports$"),
        ({"ports": 1.5}, "1.5"),
        ({"where": "tcpflags=S,SA"}, "repeat the condition"),
    ]:
        with pytest.raises(SketchError, match=message):
            top(path, **wrong)
    with pytest.raises(SketchError, match=r"\*paths"):
        top([path])


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("ip", 0xC0000201),
        ("text", b"abc"),
        ("flow", ("192.0.2.1", "192.0.2.2", 1, 2, "udp")),
        ("int", 7),
    ],
)
def test_query_takes_keys_as_update_does(kind, key):
    sketch = KeyedSketch(keys=kind, capacity=10)
    sketch.update(key, 3)
    assert query(sketch, key, [key, key]).columns()["count"] == [3, 3, 3]
