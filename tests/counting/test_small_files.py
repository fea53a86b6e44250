"""Many small files are read end to end, which must change nothing but the time."""

import gzip

import pytest

from sketchcs.counting import recognition, small_files
from support.commands import Sample, answer, refusal, run, write

FILES, ROWS = 50, 20


@pytest.fixture
def alone(monkeypatch):
    def one_by_one(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(recognition, "_MANY_FILES", 10**9)
            return run(*arguments, "-o", "json")

    return one_by_one


def cut_up(tmp_path, suffix):
    lines = Sample(tmp_path / f"whole.{suffix}", records=FILES * ROWS).path.read_text().splitlines(True)
    header = lines.pop(0) if suffix == "csv" else ""
    (tmp_path / "in").mkdir()
    return [
        write(tmp_path / "in" / f"{at:04}", header + "".join(lines[at : at + ROWS]))
        for at in range(0, len(lines), ROWS)
    ]


@pytest.mark.parametrize("suffix", ["log", "csv", "jsonl"])
def test_they_are_recognised_together_and_add_up_to_the_whole(tmp_path, suffix, monkeypatch):
    files = cut_up(tmp_path, suffix)
    files[3].write_bytes(files[3].read_bytes()[:-1])
    files[4].write_bytes(gzip.compress(files[4].read_bytes()))
    monkeypatch.setattr(small_files.SmallFiles, "_alone", None)
    assert answer("top", tmp_path / "in", "-n", 0) == answer("top", tmp_path / f"whole.{suffix}", "-n", 0)


@pytest.mark.parametrize("suffix", ["log", "csv", "jsonl"])
def test_faults_are_told_of_their_own_file_and_line(tmp_path, suffix, alone):
    files = cut_up(tmp_path, suffix)
    files[7].write_text(files[7].read_text() + 'oops,"\n')
    files[8].write_text(files[8].read_text() + 'a"\n')
    files[20].write_bytes(gzip.compress(files[20].read_bytes())[:-30])
    files[30].write_text("")
    together, apart = run("top", tmp_path / "in", "-o", "json"), alone("top", tmp_path / "in")
    assert together.stdout == apart.stdout
    assert sorted(together.stderr.splitlines()) == sorted(apart.stderr.splitlines())
    assert f"{files[7]}: line 2" in together.stderr
    assert str(files[7]) in refusal("top", tmp_path / "in", "--strict")


def test_files_of_other_formats_are_not_joined_to_them(tmp_path, alone):
    cut_up(tmp_path, "csv")
    Sample(tmp_path / "in" / "0500.pcap")
    write(tmp_path / "in" / "0600.csv", "frame.len,ip.dst\n70,192.0.2.1\n")
    assert run("top", tmp_path / "in", "-o", "json").stdout == alone("top", tmp_path / "in").stdout


def test_times_without_a_date_keep_a_clock_for_each_file(tmp_path, alone):
    for number in range(FILES):
        write(tmp_path / f"{number}.csv", "time,ip.dst\n00:10:00,192.0.2.1\n23:50:00,192.0.2.2\n")
    assert run("top", tmp_path, "-o", "json").stdout == alone("top", tmp_path).stdout


def test_a_file_that_starts_alike_but_has_other_keys_is_refused(tmp_path):
    for number in range(FILES):
        write(tmp_path / f"{number:02}.csv", "client,bytes\n192.0.2.1,5\n")
    write(tmp_path / "40.csv", "client,bytes\nalice,5\nbob,6\n")
    assert "40.csv" in refusal("top", tmp_path, "--key", "client")


REQUEST = '192.0.2.1 - - [31/Jan/2024:13:00:05 +0000] "GET / HTTP/1.1" 200 10\n'
TABLE, START = "srcip,dstip,packets\n192.0.2.1,192.0.2.2,5\n", '{"event":"start"}\n'


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        (TABLE, f"{TABLE}dstip,srcip,packets\n192.0.2.2,192.0.2.1,7\n"),
        (REQUEST, f"Jan 31 13:00:05 web nginx: {REQUEST}"),
        (START + '{"dst":"192.0.2.2"}\n' * 3, START + '{"dst":"192.0.2.2","packets":9}\n' * 3),
    ],
)
def test_one_file_that_only_starts_like_the_others_is_read_as_it_would_be_alone(tmp_path, alone, usual, odd):
    for number in range(FILES):
        write(tmp_path / f"{number:02}", odd if number == 5 else usual)
    assert run("top", tmp_path, "-o", "json").stdout == alone("top", tmp_path).stdout
