"""The compiled parsers against csv, json, ipaddress, int, datetime and re."""

import csv
import io
import ipaddress
import json
import math
import re
from datetime import UTC, datetime, timedelta, timezone
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sketchcs.adapters.text import addresses as address_cells
from sketchcs.adapters.text import delimited, numbers, scan, text_keys, times
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.formats import LOGS
from sketchcs.adapters.text.jsonl import JsonLines
from sketchcs.adapters.text.stream import Chunk
from sketchcs.adapters.text.template import Templates
from support.text_reading import key_list


def chunk_of(text, padding=b'"1.,:\n\\'):
    """What lies past the text must not matter, so it is made as misleading as can be."""
    chunk = Chunk.of(text)
    chunk.data[chunk.size :] = np.resize(np.frombuffer(padding, np.uint8), len(chunk.data) - chunk.size)
    return chunk


def split(splitter, text, wanted):
    chunk = chunk_of(text)
    cells = splitter.split(chunk, scan.count_lines(chunk.data, chunk.size), wanted)
    assert cells.rows[-1] == len(text)
    spans = cells.spans[: len(wanted)]
    assert ((spans[:, 0] >= cells.rows[:-1]) & (spans[:, 0] <= spans[:, 1])).all()
    assert (spans[:, 1] <= cells.rows[1:]).all()
    columns = [key_list(text_keys.read_texts(chunk, *span, splitter).keys, "text") for span in spans]
    return cells.shapes.tolist(), [list(row) for row in zip(*columns, strict=True)]


def as_cells(texts):
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([len(cell) for cell in encoded]).astype(np.int32)
    starts = ends - np.array([len(cell) for cell in encoded], np.int32)
    return chunk_of(b"".join(encoded) + b"\n").data, starts, ends


@given(st.lists(st.sampled_from([b"\n", b"\r", b"a", b"b" * 61])).map(lambda parts: b"".join(parts) + b"\n"))
def test_lines_are_counted_like_splitlines(text):
    chunk = chunk_of(text, b"\n\r")
    assert scan.count_lines(chunk.data, chunk.size) == len(text.splitlines())


CELLS = st.lists(st.sampled_from([*'ab,;"\n\ré', "x" * 29, "y y"]), max_size=6).map("".join)


@settings(max_examples=200)
@given(
    st.lists(st.lists(CELLS, min_size=4, max_size=4).filter(any), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
)
def test_delimited_reads_what_csv_writes(rows, separator, quoting):
    file = io.StringIO()
    csv.writer(file, delimiter=separator, quoting=quoting).writerows(rows)
    shapes, found = split(Delimited(separator), file.getvalue().encode(), (0, 1, 3))
    assert shapes == [4] * len(rows)
    assert found == [[row[0], row[1], row[3]] for row in rows]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'a,,""\n\r', "x" * 30]), max_size=25).map(lambda parts: "".join(parts) + "\n")
)
def test_delimited_agrees_with_csv_on_any_text_that_csv_accepts(text):
    shapes, found = split(Delimited(","), text.encode(), (0, 1))
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), strict=True))
    except csv.Error:
        return
    assert found == [[*row, "", ""][:2] for row in rows]
    assert [max(shape, 0) for shape in shapes] == [len(row) * any(row) for row in rows]


@settings(max_examples=300)
@given(
    st.integers(1, 5).flatmap(
        lambda width: st.lists(
            st.lists(st.sampled_from(["", "a", "b c", 'x"', "y" * 61]), min_size=width, max_size=width),
            min_size=1,
        )
    ),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([", ", ",,", "; ", "  "]),
    st.sampled_from(["", "", "", "\n", ",\n", '"a"\n', " a\n", "\r", "a,b,c,d,e,f\n"]),
    st.sampled_from([1, 700]),
)
def test_the_kernel_for_plain_rows_agrees_with_the_general_one(rows, ending, marks, oddity, copies):
    text = ("".join(marks[0].join(row) + ending for row in rows) * copies + oddity).encode()
    splitter = Delimited(marks[0], padded=marks[1] == " ")
    found = split(splitter, text, (0, 2))
    with mock.patch.object(delimited, "_split_plain", return_value=False):
        assert found == split(splitter, text, (0, 2))


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_plain_rows_need_no_other_kernel(ending):
    with mock.patch.object(delimited, "_split", side_effect=AssertionError):
        assert split(Delimited(","), (b"a,,c" + ending) * 5000, (2,)) == ([3] * 5000, [["c"]] * 5000)


TEXTS = st.text('ab"\\/\né😀{}:,', max_size=5) | st.just("z" * 70)
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | TEXTS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", "ab", "é"]), inner)
    ),
    max_leaves=8,
)
OBJECTS = st.dictionaries(st.sampled_from(["a", "b", "ab", "c.d", "é", ""]), JSON_VALUES)
PATHS = {"a": ["a"], "a.b": ["a", "b"], "ab.é.a": ["ab", "é", "a"], "c.d": ["c.d"], "é": ["é"]}


def value_at(value, names):
    while isinstance(value, list):
        value = value[0] if value else None
    if names:
        return value_at(value.get(names[0]), names[1:]) if isinstance(value, dict) else ""
    return value if isinstance(value, str) else "" if isinstance(value, dict | None) else json.dumps(value)


@settings(max_examples=200)
@given(
    st.lists(OBJECTS, min_size=1, max_size=3), st.booleans(), st.sampled_from([(",", ":"), (" , ", "\t: ")])
)
def test_json_paths_agree_with_json(objects, ascii_only, separators):
    lines = [json.dumps(value, ensure_ascii=ascii_only, separators=separators) + "\n" for value in objects]
    shapes, found = split(JsonLines(tuple(PATHS)), "".join(lines).encode(), tuple(range(len(PATHS))))
    assert shapes == [1] * len(objects)
    assert found == [[value_at(value, names) for names in PATHS.values()] for value in objects]


def test_json_structure_is_judged_like_json_after_any_cut_or_swap():
    line = '{"a":{"b":["x\\"",{}],"c":[]},"d":"e"}'
    lines = [line[:cut] for cut in range(1, len(line) + 1)]
    lines += [line[:at] + new + line[at + 1 :] for at in range(len(line)) for new in ("", *'{}[],:" ')]
    lines = [line for line in lines if not re.search(r'\\[^"]', line)]  # escapes are checked only in keys

    def is_object(text):
        try:
            return isinstance(json.loads(text), dict)
        except ValueError:
            return False

    shapes, _ = split(JsonLines(("a.b",)), "\n".join([*lines, ""]).encode(), (0,))
    assert [shape == 1 for shape in shapes] == [is_object(line) for line in lines]


@pytest.mark.parametrize("name", ["e", "e" * 150])
def test_a_json_line_is_read_the_same_after_one_of_its_shape(name):
    line = '{"a":{"b":["x\\"",12],"c":null},"NAME":"","d":-1.5e3}'.replace("NAME", name)
    others = [line[:cut] for cut in range(len(line))]
    others += [
        line[:at] + new + line[at + 1 :] for at in range(len(line)) for new in ("", "77", *'{}[],:" \\')
    ]
    splitter = JsonLines(("a.b", "a.c", "d"))
    shapes, found = split(splitter, "".join(f"{line}\n{other}\n" for other in others).encode(), (0, 1, 2))
    alone = split(splitter, "".join(f"\n{other}\n" for other in others).encode(), (0, 1, 2))
    assert (shapes[1::2], found[1::2]) == (alone[0][1::2], alone[1][1::2])
    assert found[::2] == [['x"', "", "-1.5e3"]] * len(others)


def read_addresses(texts, dotted_ports=False):
    addresses, ports, status = address_cells.read_addresses(*as_cells(texts), dotted_ports)
    found = zip(key_list(addresses, "ip"), ports.tolist(), status, strict=True)
    return [(address, port) if state == scan.GOOD else None for address, port, state in found]


def canonical(address):
    return str(getattr(address, "ipv4_mapped", None) or address)


SPARSE_IPV6 = st.lists(st.sampled_from([0, 0, 1, 0xFFFF, 0xAB0]), min_size=8, max_size=8).map(
    lambda groups: ipaddress.ip_address(":".join(f"{group:x}" for group in groups))
)


@given(st.ip_addresses() | SPARSE_IPV6, st.integers(0, 65535))
def test_addresses_in_every_spelling(address, port):
    bare = [str(address), address.exploded.upper(), f" {address}\t", f"{address},10.0.0.1"]
    if address.version == 6:
        bare += [f"{address}%eth0", f"[{address}]"]
        bare.append(f"{address.exploded[:30]}{ipaddress.ip_address(int(address) & 0xFFFFFFFF)}")
    else:
        bare.append(f"::ffff:{address}")
    key = canonical(address)
    assert read_addresses(bare) == [(key, -1)] * len(bare)
    assert read_addresses([f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"]) == [
        (key, port)
    ]
    assert read_addresses([f"{address}.{port}", str(address)], dotted_ports=True) == [(key, port), (key, -1)]


def test_near_addresses_are_judged_like_ipaddress():
    random = np.random.default_rng(0)
    octets = [
        "0",
        "1",
        "9",
        "00",
        "01",
        "25",
        "199",
        "255",
        "256",
        "299",
        "300",
        "512",
        "999",
        "1000",
        "",
        "a",
    ]
    texts = [".".join(random.choice(octets, size)) for size in random.choice([3, 4, 4, 4, 5], 8000)]
    groups = ["", "0", "1", "1", "aB", "aB", "ffff", "ffff", "0db8", "12345", "g"]
    texts += [":".join(random.choice(groups, size)) for size in random.integers(2, 11, 8000)]
    texts += [f"{text}:1.2.3.4" for text in texts[-3000:]]

    def reference(text):
        try:
            return canonical(ipaddress.ip_address(text)), -1
        except ValueError:
            return None

    expected = [reference(text) for text in texts]
    assert sum(map(bool, expected)) > 500
    assert read_addresses(texts) == expected


@given(st.lists(st.integers(-(1 << 64), 1 << 64) | st.integers(-99999, 99999), min_size=1))
@example([(1 << 63) - 1, 1 << 63, -(1 << 63), 10**18 - 1])
def test_numbers_agree_with_int(integers):
    for spelling in ("{}", "{:,}", " {:+} ", "{}.0"):
        values, status = numbers.read_numbers(*as_cells(map(spelling.format, integers)), ".")
        found = [value if state == scan.GOOD else None for value, state in zip(values, status, strict=True)]
        assert found == [number if -(1 << 63) <= number < 1 << 63 else None for number in integers]


@pytest.mark.parametrize(
    ("text", "style", "value"),
    [
        ("1.234", ",", 1234),
        ("1.234", ".", None),
        ("1,234", ",", None),
        ("1.234.567", ".", 1234567),
        ("1.234,00", ",", 1234),
        ("1\u00a0234", ".", 1234),
        ("12,34,567", ".", 1234567),
        ("12,5", "", None),
        ("1,2", ".", None),
        ("1.5e3", ".", 1500),
        ("\u22125", ".", -5),
        ("100,128", "list", 100),
        ("nan", ".", None),
        ("1.2 M", ".", None),
    ],
)
def test_spreadsheet_numbers(text, style, value):
    assert numbers.whole_number(text.encode(), style) == value


@given(
    st.lists(st.integers(0, 3 * 3600), min_size=1, max_size=8),
    st.integers(400_000_000, 4_000_000_000),
    st.sampled_from([0, 330, -480]),
)
def test_times_agree_with_datetime(steps, start, zone_minutes):
    seconds = [start + step for step in steps]
    zone = timezone(timedelta(minutes=zone_minutes))
    for spelling, where, fraction in [
        ("%Y-%m-%dT%H:%M:%S.25%z", zone, 0.25),
        ("%d/%b/%Y:%H:%M:%S %z", zone, 0),
        ("%Y-%m-%d\t%H:%M:%S", UTC, 0),
        ("%b %d, %Y %I:%M:%S.5 %p", UTC, 0.5),
    ]:
        texts = [datetime.fromtimestamp(second, where).strftime(spelling) for second in seconds]
        assert times.read_times(*as_cells(texts)).tolist() == [second + fraction for second in seconds]
    for spelling in ("{}", "{}.0", "{}000", "{}000000", "{}000000000"):
        assert times.read_times(*as_cells(map(spelling.format, seconds))) == pytest.approx(seconds, abs=1e-3)


def test_times_that_are_missing_or_ambiguous():
    texts = ["01/02/2024 10:00:00", "", "XXXXXXXXXX.XXXXXX", "2024-02-30 10:00:00", "20240131120000"]
    assert all(map(math.isnan, times.read_times(*as_cells(texts))))


def test_a_time_without_a_year_is_in_the_past_twelve_months():
    then = datetime.now(UTC).replace(microsecond=0) - timedelta(days=300)
    assert times.parse_time(then.strftime("%b %d %H:%M:%S host kernel:"), is_prefix=True) == then.timestamp()


ESCAPED = st.lists(st.sampled_from(["a", " ", '\\"', "\\\\", "[", "]", "w" * 40]), max_size=6).map("".join)
COMBINED = re.compile(
    r'(\S+) \S+ .*? \[(.*?)\] "((?:[^"\\]|\\.)*)" (\d+) (\S+) "((?:[^"\\]|\\.)*)" "((?:[^"\\]|\\.)*)"'
)


@given(ESCAPED, ESCAPED, ESCAPED, st.sampled_from(["-", "a b"]))
def test_a_template_agrees_with_a_regular_expression(request, referer, agent, user):
    line = f'::1 - {user} [17/May/2015:10:05:03 +0000] "{request}" 200 17 "{referer}" "{agent}"'
    splitter = Templates(next(log for log in LOGS if log.templates[0].startswith("{client} ")).templates)
    names = ["client", "time", "request", "status", "bytes", "referer", "agent"]
    found = split(splitter, f"{line}\n".encode(), tuple(map(splitter.columns.index, names)))
    assert found == ([1], [list(COMBINED.fullmatch(line).groups())])


@given(ESCAPED, ESCAPED, st.sampled_from(["-", "a b", '""']), st.sampled_from(["", " example.com", " [7]"]))
def test_shortcuts_find_what_the_whole_templates_find(request, agent, user, extra):
    line = f'::1 - {user} [17/May/2015:10:05:03 +0000]{extra} "{request}" 200 17 "-" "{agent}"\n'.encode()
    log = next(log for log in LOGS if log.shortcuts)
    whole, short = Templates(log.templates), Templates(log.templates, shortcuts=log.shortcuts)
    for names in (["client", "status", "bytes"], ["client", "request", "bytes"]):
        wanted = tuple(map(whole.columns.index, names))
        assert split(short, line, wanted) == split(whole, line, wanted)
