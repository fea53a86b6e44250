"""Files as people save them, cut anywhere, damaged, oversized or still being written."""

import codecs
import contextlib
import os
import tracemalloc

import numpy as np
import pytest

from sketchcs.adapters import read
from sketchcs.adapters.text import reader as text_reader
from sketchcs.adapters.text import stream
from sketchcs.base.errors import SketchError
from support.text_reading import key_list, totals
from support.text_samples import CLF, SAMPLES, A, B, C

HEADER, ROWS = "city,count,bytes\n", "Málaga,1200,7\nnull,3,1\nMálaga,-200,2\n"
CLEAN = HEADER + ROWS
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "semicolons": CLEAN.replace(",", ";").replace("1200", "1.200"),
    "sep=": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Visits, by city\nExported,2024-01-31\n\n" + CLEAN,
    "padded titles": "Visits,,\nExported,2024-01-31,\n,,\n" + CLEAN,
    "repeated header": CLEAN.replace("null", "\ufeff" + HEADER.upper() + "null"),
    "repeated header with spaces": (HEADER + ROWS.replace("null", HEADER + "null")).replace(",", " ,"),
    "reordered header": HEADER + "Málaga,1200,7\nbytes,city,count\n1,null,3\n2,Málaga,-200\n",
    "blank rows": "\n" + CLEAN.replace("null", "\n  \n,,\nnull") + "\n\n",
    "spaces": CLEAN.replace(",", " , ").replace("count", "Count"),
    "quotes after spaces": CLEAN.replace("1200", ' "1,200" '),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "no final newline": CLEAN.strip(),
    "total row": CLEAN + "Total,1003,10\n",
}


@pytest.fixture
def chunks_of(monkeypatch):
    """Cut the input every `size` bytes, though the format is still recognised from a full head."""

    def cut(size):
        def replay(stream, folded):
            stream._source._head[:0], stream._source._ended = stream.pending, True
            stream.pending, stream.ended = b"", False
            return chunks(stream, folded)

        monkeypatch.setattr(stream, "CHUNK_BYTES", size)
        monkeypatch.setattr(stream.TextStream, "chunks", replay)

    chunks = stream.TextStream.chunks
    return cut


@pytest.mark.parametrize("name", SAVED)
def test_saved_files_read_like_clean_ones(name):
    result = totals(SAVED[name], strict=True)
    assert result.counts == {"Málaga": 1000, "null": 3}
    assert result.bytes == {"Málaga": 9, "null": 1}
    assert result.report.records == 3


def test_a_code_page_is_named_or_its_guess_stated():
    text = "key,count\n東京,2\n".encode("shift_jis")
    assert totals(text, encoding="shift_jis").counts == {"東京": 2}
    assert "encoding=" in totals(text).report.warnings[0]


def test_utf16_characters_may_straddle_reads(monkeypatch):
    monkeypatch.setattr(text_reader, "HEAD_BYTES", 33)
    monkeypatch.setattr(stream, "CHUNK_BYTES", 7)
    assert totals(("key,count\n" + "a😀,1\n" * 50).encode("utf-16")).counts == {"a😀": 50}


DAMAGED = (
    f'dst_ip,bytes,note\r\n{A},1,"two\r\nlines"\r\n\r\n192.0.2.256,1,x\r\n{B},lots,x\r\n'
    f'{B},2,"never closed\r\n{C},4,"a ""b"""\r\n{B},1,x,y\r\n{B}'
)


def test_bad_rows_are_counted_and_located():
    result = totals(DAMAGED)
    assert (result.bytes, result.report.skipped) == ({A: 1, C: 4}, {"bad row": 5})
    assert [row.split(":")[0] for row in result.report.bad_rows] == [f"line {n}" for n in (5, 6, 7, 9, 10)]
    with pytest.raises(SketchError, match=r"line 5: .*192\.0\.2\.256"):
        totals(DAMAGED, strict=True)


@pytest.mark.parametrize(
    "text",
    [DAMAGED, SAVED["CR"], SAVED["reordered header"], SAVED["total row"]]
    + [
        SAMPLES[name][1]
        for name in ("tcpdump -v", "tcpdump -#", "iis whose fields change", "traefik json", "combined")
    ],
)
def test_every_chunk_boundary_gives_the_same_answer(text, chunks_of):
    whole = totals(text)
    for size in [*range(1, 4), *range(len(text) // 2, len(text), 1 + len(text) // 200)]:
        chunks_of(size)
        cut = totals(text)
        assert (cut.counts, cut.bytes, cut.report) == (whole.counts, whole.bytes, whole.report)


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_full_account_or_a_clear_error(name):
    """`totals` checks the account: every record is keyed or skipped, and every key is UTF-8."""
    random = np.random.default_rng(len(name))
    text = SAMPLES[name][1].encode() * 2
    for trial in range(24):
        damaged = bytearray(text[: random.integers(len(text))] if trial % 3 == 0 else text)
        for at in random.integers(len(text), size=trial % 3 * 2):
            damaged[at] = random.choice(list(b'\0\n\r\t ",.:-[]{}\\#9\xff'))
        options = [{}, {"times": True}, {"key_type": "text"}, {"key": "flow"}][trial % 4]
        with contextlib.suppress(SketchError):
            assert totals(bytes(damaged), **options).report.records > 0


def test_limits():
    longest = "k" * 8192
    result = totals(f"{longest}\n{longest}k\n")
    assert (result.counts, result.report.skipped) == ({longest: 1}, {"bad row": 1})
    with pytest.raises(SketchError, match="line 3 is longer than the limit of 1 MiB"):
        totals("a\nb\n" + "c" * (1 << 20) + "\nd\n")
    assert totals('{"a":' * 300 + "1" + "}" * 300 + '\n{"a":2}\n', key="a").report.skipped == {"bad row": 1}


class Endless:
    def __init__(self, start, repeated):
        self.next, self.repeated, self.given = start, repeated * (1 << 16), 0

    def readinto(self, view):
        piece, self.next = self.next[: len(view)], self.next[len(view) :] or self.repeated
        view[: len(piece)] = piece
        self.given += len(piece)
        return len(piece)


@pytest.mark.parametrize("start", [b"a", b"a\nb\n", b'key,count\na,1\n"'])
def test_an_endless_line_is_refused_early(start):
    endless = Endless(start, b"x")
    with pytest.raises(SketchError, match="longer than the limit"):
        totals(endless)
    assert endless.given < 8 << 20


def test_an_open_quote_costs_one_row_and_no_memory():
    reader = read(Endless(f'dst_ip,note\n{A},x\n{A},"open\n'.encode(), f"{B},some words\n".encode()))
    tracemalloc.start()
    try:
        for _ in reader:
            if reader.report.keyed > 3_000_000:
                break
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert reader.report.skipped == {"bad row": 1}
    assert peak < 48 << 20


def next_keys(batches):
    return next(
        keys for _, batch in zip(range(50), batches, strict=False) if (keys := key_list(batch.keys, "ip"))
    )


def test_a_pipe_is_read_as_lines_arrive():
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sink:
        sink.write(f"{A} - - {CLF} 1\n{B[:-1]}".encode())
        batches = iter(read(source))
        assert next_keys(batches) == [A]
        sink.write(f"{B[-1]} - - {CLF} 1\n".encode())
        assert next_keys(batches) == [B]


def test_a_followed_table_survives_rotation(tmp_path):
    path = tmp_path / "flows.csv"
    path.write_text(f"src_ip,dst_ip\n{C},{A}\n{C},{B}")
    batches = iter(read(path, follow=True))
    assert next_keys(batches) == [A]
    path.rename(tmp_path / "old.csv")
    path.write_text(f"dst_ip,src_ip\n{C},{A}\n")
    assert next_keys(batches) == [B]
    assert next_keys(batches) == [C]
    batches.close()
