"""Archives, Parquet, and the binary files that are only named."""

import gzip
import io
import lzma
import zlib
from datetime import UTC, datetime
from struct import pack

import lz4.frame
import pyarrow
import pytest
import zstandard
from pyarrow import parquet

from sketchcs import SketchError
from support.capture_builders import ethernet, ip
from support.text_reading import totals
from support.text_samples import TIME, A, B

LINES = f"{A}\n".encode() * 3
SKIPPABLE = pack("<II", 0x184D2A5B, 3) + b"abc"


@pytest.mark.parametrize("compress", [lz4.frame.compress, zstandard.compress])
def test_frames_may_be_joined_and_skipped(compress):
    many = compress(LINES * 200_000)
    result = totals(SKIPPABLE + compress(LINES) + SKIPPABLE + many + SKIPPABLE)
    assert (result.counts, result.report.warnings) == ({A: 600_003}, [])


def test_an_archive_that_needs_too_much_memory_is_not_called_damaged():
    long_window = b"\x28\xb5\x2f\xfd\x00\xa0" + (len(LINES) << 3 | 1).to_bytes(3, "little") + LINES
    with pytest.raises(SketchError, match="--long"):
        totals(long_window)
    archive = bytearray(lzma.compress(LINES))
    archive[16] = 36  # the dictionary's size, in the first block's header: 1 GiB
    archive[20:24] = pack("<I", zlib.crc32(archive[12:20]))
    with pytest.raises(SketchError, match="xz -d"):
        totals(bytes(archive))


def erf(frame):
    return pack("<II", 0, TIME) + pack(">BBHHHxx", 2, 4, 18 + len(frame), 0, len(frame)) + frame


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (erf(ethernet(ip())), "ERF.*editcap"),
        (erf(ethernet(ip())) * 200, "ERF.*editcap"),
        (b"snoop\0\0\0" + pack(">II", 2, 4), "snoop.*editcap"),
    ],
    ids=["erf of one packet", "erf", "snoop"],
)
def test_other_files_are_named_with_their_converter(content, message):
    with pytest.raises(SketchError, match=message):
        totals(content)


def as_parquet(**columns):
    file = io.BytesIO()
    parquet.write_table(pyarrow.table(columns), file, row_group_size=20_000)
    return file.getvalue()


def test_parquet():
    rows = {
        "destination": [{"ip": B}, {"ip": A}, None],
        "tags": [[1], [], None],
        "note": ['a "b",\nc', "d", None],
        "blob": [b"\xff", b"", None],
        "packets": [2, 3, 4],
        "bytes": [1e6, None, 5.0],
        "time": [datetime.fromtimestamp(TIME, UTC)] * 3,
    }
    content = as_parquet(**{name: values * 15_000 for name, values in rows.items()})
    result = totals(content, times=True, strict=True)
    assert (result.reader.format, result.counts) == ("parquet", {B: 30_000, A: 45_000})
    assert (result.bytes[B], set(result.times)) == (15_000 * 10**6, {TIME})
    assert totals(content, key="note").counts == {'a "b",\nc': 30_000, "d": 45_000}


def test_parquet_keys_may_be_binary_or_from_a_dictionary():
    for keys in ([b"a", b"a"], pyarrow.array(["a", "a"]).dictionary_encode()):
        assert totals(as_parquet(word=keys)).counts == {"a": 2}


def test_parquet_that_cannot_be_read():
    content = as_parquet(key=["a"])
    with pytest.raises(SketchError, match="as Parquet"):
        totals(content[:-9])
    with pytest.raises(SketchError, match="plain file"):
        totals(gzip.compress(content))
