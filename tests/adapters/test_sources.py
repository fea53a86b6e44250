"""Sources, decompression and the thread helpers."""

import bz2
import gzip
import io
import lzma
import os
import sys
import tracemalloc
import zlib
from functools import partial

import pytest
import zstandard

from sketchcs import SketchError
from sketchcs.adapters.compression import Decompressor
from sketchcs.adapters.source import open_source
from sketchcs.base.parallel import LOOK_AHEAD, ordered_map, read_ahead
from support.capture_builders import Trickle

TEXT = b"".join(b"%d\n" % (i * i) for i in range(3000))
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": partial(lzma.compress, preset=0),
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
}
each_kind = pytest.mark.parametrize("kind", COMPRESSORS)


def take(source, size=1000):
    buffer = bytearray(size)
    got = source.readinto(buffer)
    return None if got is None else bytes(buffer[:got])


def drain(source):
    return b"".join(iter(partial(take, source), b""))


@each_kind
@pytest.mark.parametrize("step", [1, 10**6])
def test_archives_of_several_members(kind, step):
    compress = COMPRESSORS[kind]
    source = open_source(Trickle(compress(TEXT) + compress(b"") + compress(b"end") + bytes(8), step))
    assert source.peek(100) == TEXT[:100]
    assert drain(source) == TEXT + b"end"
    assert source.warnings == []


@each_kind
def test_a_cut_archive_gives_what_it_holds(kind):
    source = open_source(io.BytesIO((COMPRESSORS[kind](TEXT) * 2)[:-100]))
    data = drain(source)
    assert len(data) >= len(TEXT)
    assert (TEXT * 2).startswith(data)
    assert "cut off" in source.warnings[0]


@each_kind
def test_damage_is_an_error_and_trailing_bytes_a_warning(kind):
    archive = COMPRESSORS[kind](TEXT)
    with pytest.raises(SketchError, match=f"{kind} data is damaged"):
        drain(open_source(io.BytesIO(archive[:500] + bytes([archive[500] ^ 1]) + archive[501:])))
    source = open_source(io.BytesIO(archive + b"a signature, perhaps"))
    assert drain(source) == TEXT
    assert "ignored" in source.warnings[0]


@pytest.mark.parametrize("kind", ["gzip", "zstd"])
def test_a_highly_compressed_archive_is_not_inflated_at_once(kind):
    source = open_source(io.BytesIO(COMPRESSORS[kind](bytes(16 << 20)) * 40))
    tracemalloc.start()
    assert take(source) == bytes(1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20


@pytest.mark.parametrize("data", [b"", b"B", b"BZh9 is a key\n", b"\x1f"])
def test_text_that_starts_like_an_archive_is_text(data):
    assert drain(open_source(io.BytesIO(data))) == data


def test_what_cannot_be_read_is_named(tmp_path):
    for path, message in (
        (tmp_path / "absent", "absent"),
        (tmp_path, "directory"),
        (io.StringIO(), "binary"),
    ):
        with pytest.raises(SketchError, match=message):
            open_source(path)


def test_a_pipe_gives_what_has_arrived():
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        source = open_source(pipe)
        os.write(writing, b"one\n")
        assert (source.live, source.size, source.peek(100)) == (True, None, b"one\n")
        assert [take(source), take(source)] == [b"one\n", None]
        os.close(writing)
        assert take(source) == b""


def test_following_survives_rotation_and_truncation(tmp_path):
    path = tmp_path / "log"
    with path.open("wb", buffering=0) as old, open_source(path, follow=True) as source:
        old.write(b"first\n")
        assert take(source) == b"first\n"
        path.rename(tmp_path / "log.1")
        path.touch()
        assert take(source) is None
        old.write(b"late\n")
        path.write_bytes(b"the new file\n")
        assert [take(source) for _ in range(3)] == [b"late\n", None, b"the new file\n"]
        path.write_bytes(b"short\n")
        assert [take(source), take(source), source.restarts] == [None, b"short\n", 2]


@pytest.mark.parametrize("threaded", [partial(ordered_map, abs), read_ahead])
def test_threads_keep_order_look_little_ahead_and_fail_last(threaded):
    produced, consumed = [], []

    def items():
        for item in range(50):
            produced.append(item)
            yield item
        raise SketchError("the end")

    with pytest.raises(SketchError, match="the end"):
        for item in threaded(items()):
            consumed.append(item)
            assert len(produced) <= len(consumed) + LOOK_AHEAD
    assert consumed == list(range(50))


def test_gzip_is_read_without_isal(monkeypatch):
    monkeypatch.setitem(sys.modules, "isal", None)
    with open_source(io.BytesIO(gzip.compress(b"one ") + gzip.compress(b"two" * 10**5))) as source:
        assert source.peek(10**6) == b"one " + b"two" * 10**5


@pytest.mark.parametrize("flags", range(0, 32, 2))
def test_a_gzip_header_with_any_fields_may_arrive_in_pieces(flags):
    plain = gzip.compress(b"text" * 9)
    fields = {4: b"\4\0AB\0\0", 8: b"name\0", 16: b"comment\0"}
    head = plain[:3] + bytes([flags]) + plain[4:10] + b"".join(fields[bit] for bit in fields if flags & bit)
    member = head + zlib.crc32(head).to_bytes(4, "little")[: flags & 2] + plain[10:]
    for cut in range(3, len(member)):
        archive = Decompressor("gzip", "a.gz", member[:cut])
        first = archive.read(99)
        archive.feed(member[cut:])
        assert first + archive.read(99) == b"text" * 9
