"""Warnings reach the answer, and no file is passed over or harmed in silence."""

import errno
import os

import pytest

from sketchcs import KeyedSketch
from sketchcs.adapters import caveats
from sketchcs.cli.output.safe_text import spreadsheet_cell
from sketchcs.storage.atomic import write_atomically
from support.capture_builders import ethernet, ip, pcap
from support.commands import SMALL, answer, answers, counts, refusal, run, write
from support.text_samples import SAMPLES, A, B


@pytest.fixture
def lossy(tmp_path):
    return write(tmp_path / "vpc.log", SAMPLES["vpc without a header"][1].replace("NODATA", "SKIPDATA"))


def test_a_warning_is_in_every_form_of_the_answer(lossy):
    said = f"{caveats.SKIPDATA}: 1"
    table = run("top", lossy, *SMALL)
    assert f"warning  {said}" in table.stdout and "exact for the records as read" in table.stdout
    assert table.stderr.count(said) == run("top", lossy, *SMALL, "-o", "csv").stderr.count(said) == 1
    assert answer("top", lossy, *SMALL)["warnings"] == [said]
    assert [window["warnings"] for window in answers("top", lossy, *SMALL, "--every", "1m")] == [[said]]
    assert said in run("top", lossy, *SMALL, "--every", "1m").stdout
    assert answer("top", "-", *SMALL, stdin=f"{A}\n")["warnings"] == []


def test_warnings_outlive_saving_merging_and_subtracting(lossy, tmp_path):
    one, two, said = tmp_path / "one.skcs", tmp_path / "two.skcs", f"{caveats.SKIPDATA}: 2"
    run("top", lossy, *SMALL, "-w", one)
    run("merge", one, one, "-w", two)
    for command in (["top", two], ["query", two, B], ["info", two], ["diff", one, lossy]):
        assert answer(*command)["warnings"] == [said]
    assert said in run("top", two, "-o", "csv").stderr


def test_a_collected_window_tells_of_its_losses(tmp_path):
    sketch = KeyedSketch("ip", 10)
    sketch.meta.update({"flows:datagrams": 5, "flows:dropped_datagrams": 3})
    sketch.save(tmp_path / "window.skcs")
    (warning,) = answer("top", tmp_path / "window.skcs")["warnings"]
    assert "dropped" in warning and warning.endswith(": 3")


def test_links_are_followed_once_or_reported(tmp_path):
    folder, other = tmp_path / "logs", tmp_path / "other"
    for place, key in ((folder, A), (other, B)):
        place.mkdir()
        write(place / "a.txt", f"{key}\n")
    for name, target in {"linked": other, "loop": folder, "same": "a.txt", "gone": "nowhere"}.items():
        (folder / name).symlink_to(target)
    assert counts(answer("top", folder, *SMALL)) == {A: 1, B: 1}
    said = run("top", folder, *SMALL).stderr
    assert "gone: a dangling link" in said and "loop: the same as" in said and "same: the same as" in said


def test_damaged_files_can_be_passed(tmp_path):
    sound = pcap([ethernet(ip(dst=B))])
    files = {"a": sound, "b": bytes(range(256)), "c": sound + b"\xff" * 40, "d": sound[:24] + b"\xff" * 40}
    for name, content in {**files, "e": KeyedSketch("ip", 10).to_bytes()[:-3]}.items():
        (tmp_path / name).write_bytes(content)
    assert "--skip-damaged" in refusal("top", tmp_path, *SMALL)
    assert "--skip-damaged" in refusal("top", tmp_path / "a", tmp_path / "c", *SMALL)
    found = answer("top", tmp_path, *SMALL, "--skip-damaged")
    assert (counts(found), found["warnings"]) == ({B: 2}, [f"{caveats.DAMAGED}: 4"])
    said = run("top", tmp_path, *SMALL, "--skip-damaged", "--every", "1m").stderr
    assert all(str(tmp_path / name) in said for name in "bcde")
    assert "neither a capture nor text" in refusal("top", tmp_path / "b", "--skip-damaged")


def test_repeated_keys_combine(lossy):
    assert answer("top", lossy, *SMALL, "-k", "srcip", "-k", "dstport")["key"] == "srcip,dstport"


def test_a_folder_is_no_name_for_a_sketch(lossy, tmp_path):
    assert "not a folder" in refusal("top", lossy, "-w", f"{tmp_path}/out/")
    with pytest.raises(IsADirectoryError):
        KeyedSketch("ip", 10).save(f"{tmp_path}/out/")
    assert not (tmp_path / "out").exists()


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_no_file_that_is_named_is_passed_over(lossy, tmp_path):
    picture = tmp_path / "a.svg"
    assert "the same file" in refusal("top", lossy, "-w", picture, "--plot", picture)
    assert "one file" in refusal("top", lossy, "--group", lossy, "--group", lossy, status=2)


def test_a_plot_tells_of_warnings(lossy, tmp_path):
    pytest.importorskip("matplotlib")
    run("top", lossy, "--plot", tmp_path / "a.svg", *SMALL)
    assert "with warnings" in (tmp_path / "a.svg").read_text()


def test_a_failed_plot_leaves_the_old_picture(lossy, tmp_path, monkeypatch):
    picture = write(tmp_path / "top.svg", "old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    assert "cannot write" in run("top", lossy, *SMALL, "--plot", picture, status=1).stderr
    assert picture.read_text() == "old"


def test_saving_needs_no_hard_links(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    write_atomically(tmp_path / "a", b"first", overwrite=False)
    with pytest.raises(FileExistsError):
        write_atomically(tmp_path / "a", b"second", overwrite=False)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first"]


@pytest.mark.parametrize(
    ("key", "cell"),
    [
        ("x;=1+1", "x;'=1+1"),
        ('=a;@b; =c;"-d', "'=a;'@b;' =c;'\"-d"),
        ("bot (a; +https://example.com)", "bot (a; +https://example.com)"),
    ],
)
def test_no_formula_follows_a_semicolon(key, cell):
    assert spreadsheet_cell(key) == cell
