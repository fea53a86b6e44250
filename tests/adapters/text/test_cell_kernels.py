"""The kernels that cut, join and recognise cells, against the methods of `bytes` and `re`."""

import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sketchcs.adapters.text import addresses, scan, text_keys
from sketchcs.adapters.text.rows import _prefixes
from sketchcs.adapters.text.stream import Chunk
from sketchcs.keys.packed import TextKeys
from sketchcs.keys.schema import JOINER


def cells_of(*pieces):
    """Lists of cells, each made of a few of these pieces."""
    return st.lists(st.lists(st.sampled_from(pieces), max_size=7).map(b"".join), min_size=1, max_size=8)


def laid_out(cells):
    """The cells touch, so a kernel that reads past the end of one meets the next."""
    lengths = np.array([len(cell) for cell in cells], np.int32)
    ends = np.cumsum(lengths, dtype=np.int32)
    return Chunk.of(b"".join(cells) + b"\n").data, ends - lengths, ends


def read(data, starts, ends):
    return [data[start:end].tobytes() for start, end in zip(starts, ends, strict=True)]


def shrunk(kernel, cells, *arguments):
    spans = laid_out(cells)
    kernel(*spans, *arguments)
    return read(*spans)


URLS = cells_of(b"http://", b"://", b"/", b"?", b":", b"80", b"a", b"example.com", b"b" * 61)


@given(
    cells_of(b",", b"?", b"a", b"b" * 61),
    st.lists(st.tuples(st.sampled_from(b",?"), st.integers(0, 3)), min_size=1, max_size=2),
)
def test_cutting_agrees_with_split(cells, cuts):
    expected = cells = cells * 20  # more than one block
    for separator, piece in cuts:
        expected = [(cell + bytes([separator]) * piece).split(bytes([separator]))[piece] for cell in expected]
    data, starts, ends = laid_out(cells)
    assert read(data, *text_keys.pieces(data, starts, ends, cuts)) == expected


@given(URLS)
def test_a_url_with_a_path_shrinks_to_it(cells):
    expected = [re.sub(rb"^[^/]{1,6}://[^/]*(?=/)", b"", cell) for cell in cells]
    assert shrunk(text_keys.drop_origins, cells) == expected


@given(URLS)
def test_a_url_shrinks_to_its_host(cells):
    hosts = [re.match(rb"[^/]*://([^/?]*)", cell) or re.match(rb"([^/]*)", cell) for cell in cells]
    assert shrunk(text_keys.keep_hosts, cells) == [re.sub(rb":\d*$", b"", host[1]) for host in hosts]


@given(cells_of(b"a", b"bc", b"d" * 70))
def test_columns_are_joined_row_by_row(cells):
    columns = cells, cells[::-1], sorted(cells)
    parts = [(data, starts.astype(int), ends.astype(int)) for data, starts, ends in map(laid_out, columns)]
    joined = text_keys.join([TextKeys(*part) for part in parts])
    expected = [JOINER.encode().join(row) for row in zip(*columns, strict=True)]
    assert read(joined.data, joined.starts, joined.ends) == expected


@given(cells_of(b"a", b"b", b"\0", b"tcp"))
def test_every_cell_gets_the_meaning_of_its_own_word(cells):
    words = [cell.decode() for cell in cells]
    assert text_keys.read_words(*laid_out(cells), words.index).tolist() == list(map(words.index, words))


@given(cells_of(b"src", b"SRC", b"ip", b"Ip,", b"#", b'"', b" ", b"x"))
def test_rows_are_found_by_their_start_whatever_its_case_quotes_and_spaces(lines):
    pattern = re.compile(rb'"?(#|s[" ]*r[" ]*c[" ]*i[" ]*p)', re.IGNORECASE)
    data, starts, ends = laid_out([line + b"\n" for line in lines])
    found = np.empty(len(lines), np.int32)
    count = scan.rows_starting_with(data, np.append(starts, ends[-1]), *_prefixes(("#", "srcip")), found)
    assert found[:count].tolist() == [row for row, line in enumerate(lines) if pattern.match(line)]


def port_in(text):
    return int(text) if re.fullmatch(rb"\d{1,5}", text) and int(text) < 2**16 else -1


def without_ports(cells, style):
    data, starts, ends = laid_out(cells)
    stops, ports = addresses.without_ports(data, starts, ends, style)
    return list(zip(read(data, starts, stops), ports.tolist(), strict=True))


@given(cells_of(b":", b"::1", b"10.0.0.1", b"0", b"443", b":65535", b":65536", b"a"))
def test_a_port_follows_the_last_colon(cells):
    expected = []
    for cell in cells:
        address, colon, port = cell.rpartition(b":")
        expected.append((address, port_in(port)) if colon and port_in(port) >= 0 else (cell, -1))
    assert without_ports(cells, "colon") == expected


PORTS = st.sampled_from([b"0", b"443", b"65535", b"65536", b"000443", b"3.1"])


@given(st.lists(st.tuples(st.ip_addresses(), PORTS), min_size=1, max_size=3))
def test_nfdump_puts_a_colon_after_ipv4_and_a_dot_after_ipv6(endpoints):
    cells, expected = [], []
    for address, port in endpoints:
        spellings = [(address, ":"), (f"::ffff:{address}", ".")] if address.version == 4 else [(address, ".")]
        for text, mark in spellings:
            cells.append(f"{text}{mark}".encode() + port)
            expected.append((str(text).encode(), port_in(port)))
    assert without_ports(cells, "by_family") == expected
