import io
from typing import get_args

import pytest

from sketchcs import SketchError, StripedSketch, count
from sketchcs.adapters import FORMATS, read
from sketchcs.adapters.batch import Format
from support.commands import Sample, refusal, run, write


def test_count_gives_the_sketch_that_top_saves(tmp_path):
    (tmp_path / "in").mkdir()
    Sample(tmp_path / "in" / "a.pcap"), Sample(tmp_path / "b.csv", seed=1)
    paths = tmp_path / "in", tmp_path / "b.csv"
    run("top", *paths, "--key", "dstip/24", "--proto", "tcp", "--capacity", 500, "-w", tmp_path / "a.skcs")
    sketch = count(*paths, key="dstip/24", protocols="tcp", capacity=500)
    assert sketch.to_bytes() == (tmp_path / "a.skcs").read_bytes()
    assert count(tmp_path / "a.skcs", tmp_path / "a.skcs").total == 2 * sketch.total


def test_count_takes_streams_and_the_arguments_of_the_sketch(tmp_path):
    sample = Sample(tmp_path / "a.pcap")
    sketch = count(
        io.BytesIO(sample.path.read_bytes()), keys="ipv4", with_bytes=False, label="x", memory="64KiB"
    )
    assert (sketch.keys, sketch.with_bytes, sketch.label) == ("ipv4", False, "x")
    assert sketch.decode().to_dict() == sample.counts


def test_count_warns_of_bad_rows(tmp_path):
    with pytest.warns(UserWarning, match="line 3"):
        assert count(write(tmp_path / "a.csv", "key,count\na,1\nb,x\n"), capacity=9).total == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"follow": True}, "never return"),
        ({"with_bytes": True}, "no byte counts"),
        ({"keys": "int"}, "has text keys"),
        ({"proto": "tcp"}, "no option proto=.*protocols"),
    ],
)
def test_count_refuses(tmp_path, options, message):
    with pytest.raises(SketchError, match=message):
        count(write(tmp_path / "a.txt", "ant\nbee\n"), **options)


def test_count_refuses_no_files_and_a_striped_sketch(tmp_path):
    StripedSketch(9, 1).save(tmp_path / "a.skcs")
    for paths, message in (((), "no files"), ([tmp_path / "a.skcs"], "load")):
        with pytest.raises(SketchError, match=message):
            count(*paths)


@pytest.mark.parametrize(
    ("text", "options", "flags", "argument", "flag"),
    [
        ("a,b,c\nx,y,z\n", {"key": "d"}, ["--key", "d"], "key= takes", "--key takes"),
        ("ant\nbee\n", {"rank_by": "bytes"}, ["--by", "bytes"], 'rank_by="bytes"', "--by bytes"),
        ("key,count\na,1\nb,x\n", {"strict": True}, ["--strict"], "strict=True", "--strict"),
        # This one is worded on a parsing thread.
        ("k\n007\n", {"key_type": "int"}, ["--key-type", "int"], 'key_type="text"', "--key-type text"),
    ],
)
def test_errors_name_arguments_in_python_and_flags_in_the_command(
    tmp_path, text, options, flags, argument, flag
):
    path = write(tmp_path / "a.csv", text)
    assert flag in refusal("top", path, "--capacity", 9, *flags)
    with pytest.raises(SketchError, match=argument) as raised:
        count(path, capacity=9, **options)
    assert " --" not in str(raised.value)


def test_a_reader_is_read_once_and_can_be_closed(tmp_path):
    path = Sample(tmp_path / "a.pcap").path
    finished = read(path)
    assert sum(len(batch.keys) for batch in finished) == 3000
    with read(path) as unread, read(path) as started:
        next(iter(started))
    for reader in (finished, unread, started):
        reader.close()
        with pytest.raises(SketchError, match="call read"):
            iter(reader)


def test_the_type_of_format_lists_every_format():
    assert get_args(Format) == FORMATS
