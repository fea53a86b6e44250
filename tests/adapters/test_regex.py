import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sketchcs import count
from sketchcs.adapters.regex import greedy, search
from sketchcs.keys.packed import TextKeys
from support.commands import answer, counts, run, write

CHARACTERS = st.sampled_from(
    [
        "a",
        "b",
        "/",
        " ",
        "K",
        "é",
        r"\.",
        ".",
        r"\d",
        r"\w",
        r"\s",
        r"\S",
        r"\W",
        "[ab]",
        "[^a]",
        r"[\d/]",
        "[[:a]",
    ]
)
RUNS = st.tuples(CHARACTERS, st.sampled_from(["", "", "+", "*", "?", "{2}", "{,2}", "+?", "*?"])).map("".join)
ROWS = st.lists(RUNS, min_size=1, max_size=3).map("".join)
PIECES = st.one_of(
    RUNS,
    ROWS.map("({})".format),
    st.tuples(ROWS, ROWS).map(lambda pair: "({}|{})".format(*pair)),
    # Engines differ in what a repeated group holds if it can be empty, so this one cannot.
    st.tuples(CHARACTERS, ROWS, st.sampled_from("+*?")).map(lambda parts: "({}{}){}".format(*parts)),
    st.sampled_from([r"\b", r"(?a:\b)", "(?=a)", "(?i:k)", r"(?a:\w)"]),
)
PATTERNS = st.tuples(
    st.sampled_from(["", "", "^", "(?i)", "(?s)", "(?m)^"]),
    st.lists(PIECES, min_size=1, max_size=3).map("".join),
    st.sampled_from(["", "", "$", r"\Z"]),
).map("".join)
PARTS = [*(each.encode() for each in "aaabb/ 1.kKéÉ\u0663\u212a\xa0\x1c\v"), b"\xff", b"\xc3", b"-" * 70]
TEXTS = st.lists(st.lists(st.sampled_from(PARTS), max_size=7).map(b"".join), min_size=1, max_size=12)

pytestmark = pytest.mark.filterwarnings("ignore:Possible nested set")


@pytest.mark.parametrize("padding", [0, 128])  # the kernel loads whole vectors only where there is room
@settings(max_examples=250)
@given(PATTERNS, TEXTS)
@example(r"^(a+)$", [b"aa", b"a\nb"])
@example("(é|" + "|".join(f"{chr(0x4E00 + n)}a" for n in range(300)) + ")", ["a一a".encode(), "ü".encode()])
@example(r"(.)\b(.)", ["é😀a".encode(), "éa".encode()])
@example(
    r"(abcdefghi)jk(?i:k)1(\S+)",
    [b"abcdefghijkk1" + b"-" * 70, "abcdefghijk\u212a1a".encode(), b"abcdefghij"],
)
@example(r"(a)\1", [b"aa", b"ab"])
@example(r"(a{1001})", [b"a" * 1001, b"a"])
@example(r"(\w+)", ["\u0663é_".encode(), b"\xffa\xff"])
def test_it_finds_what_python_finds(padding, source, texts):
    if re.search(r"\)[*+]|([*+].*){3}", source):  # Python's own engine could take for ever on a long text
        texts = [text.replace(b"-" * 70, b"-") for text in texts]
    pattern, packed = re.compile(source), TextKeys.of([*texts, b"a" * padding])[:-1]
    groups = tuple(range(pattern.groups + 1))
    found, spans = search.spans_in(pattern, packed, groups)
    matches = [pattern.search(text.decode(errors="surrogateescape")) for text in texts]
    assert found.tolist() == search.found_in(pattern, packed).tolist() == list(map(bool, matches))
    for row in np.flatnonzero(found):
        captured = [texts[row][start:end] for start, end in spans[:, :, row]]
        assert captured == [(matches[row][group] or "").encode(errors="surrogateescape") for group in groups]


def test_the_first_try_settles_ordinary_lines_and_leaves_the_rest():
    texts = TextKeys.of([b"x GET /a b", b"PUT /a", "GET /é".encode(), b"GET  GET /b"])
    verdicts = greedy.tried(r"GET (\S+)", texts, (), np.empty((0, 2, 4), np.int32))
    assert verdicts.tolist() == [greedy.YES, greedy.NO, greedy.UNSURE, greedy.YES]


@pytest.mark.parametrize("ending", [b"!", "é".encode(), b"\xff"])
def test_no_text_sends_a_pattern_to_an_engine_that_backtracks(ending, tmp_path, monkeypatch):
    monkeypatch.delattr(search, "_with_python")
    line = b'192.0.2.1 - - [31/Jan/2024:13:00:05 +0000] "GET /%s HTTP/1.1" 200 10\n'
    (path := tmp_path / "a.log").write_bytes(line % (b"a" * 200 + ending) + line % b"aaa")
    assert counts(answer("top", path, "-k", "path", "--where", "path~^/(a+)+$")) == {"/aaa": 1}
    assert counts(answer("top", path, "--regex", r"/((?:a+)+) HTTP")) == {"aaa": 1}
    for pattern in (r"^/(\w{1,64}/?){1,3}a$", r"^/(a+)+\b$", "(?i)^/AAA$|" + "|".join(map(hex, range(400)))):
        assert counts(answer("top", path, "-k", "path", "--where", f"path~{pattern}")) == {"/aaa": 1}


def test_lines_that_do_not_match_are_counted_and_blank_ones_are_not(tmp_path):
    found = answer(
        "top", write(tmp_path / "a.txt", "id=1\r\nother\n\n \xa0\n id=é\rid=1"), "--regex", r"id=(\w+)"
    )
    assert counts(found) == {"1": 2, "é": 1} and found["skipped"] == {"no match": 1}


@pytest.mark.parametrize("flags", [("--regex", "GET /([[:lower:]]+)"), ("--where", "path~^/[0-9[:upper:]]")])
def test_a_posix_class_gets_a_warning_that_names_the_fix(flags, tmp_path):
    path = tmp_path / "a.log"
    path.write_text('192.0.2.1 - - [31/Jan/2024:13:00:05 +0000] "GET /e] HTTP/1.1" 200 10\n')
    warning = run("top", path, *flags).stderr
    assert "is no class: write [a-z]" in warning and "FutureWarning" not in warning


@pytest.mark.parametrize(
    "pattern",
    [
        re.compile(r"GET (\S+)"),
        re.compile(r"get (\S+)", re.IGNORECASE),
        re.compile(r"(?i)(?:get|put) \s (\S+)  # the path", re.VERBOSE | re.ASCII),
    ],
)
def test_a_compiled_pattern_keeps_its_flags(pattern, tmp_path):
    path = write(tmp_path / "a.log", "GET /a\nGET /b\nGET /a\n")
    assert count(path, regex=pattern).decode().to_dict() == {"/a": 2, "/b": 1}
