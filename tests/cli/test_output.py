"""Keys stay text in every output."""

import csv
import io
import json
import unicodedata
from xml.etree import ElementTree

import click
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs.cli.output.safe_text import printable, shorten, spreadsheet_cell, width
from sketchcs.cli.output.table import table
from sketchcs.counting.answer import Answer, Facts, Line
from support.commands import SMALL, Sample, answer, counts, refusal, run, write

AWKWARD = [
    "\x1b[2Jclear",
    "\x9b31mred",
    "two\nlines",
    "abc\u202egnp.exe",
    "[bold red]markup[/]",
    "=1+1",
    " @SUM(A1)",
    "-2+3",
    r"$\notmath{$",
    "_hidden",
    "<b>&",
    "漢字",
]


@pytest.fixture
def awkward(tmp_path):
    lines = [json.dumps({"name": key}) for rank, key in enumerate(AWKWARD) for _ in range(20 - rank)]
    return write(tmp_path / "odd.jsonl", "\n".join(lines)), "--key", "name", "-n", 0, *SMALL


def has_controls(text):
    return any(unicodedata.category(char) in ("Cc", "Cf") for char in text.replace("\n", ""))


def test_json_keeps_keys_whole(awkward):
    assert [key.strip() for key in counts(answer("top", *awkward))] == [key.strip() for key in AWKWARD]
    assert run("top", *awkward, "-o", "json").stdout.isascii()


def test_table_spells_out_controls_and_stays_aligned(awkward):
    text = run("top", *awkward).stdout
    assert not has_controls(text) and r"\x1b[2Jclear" in text and "[bold red]markup[/]" in text
    assert len({width(line) for line in text.splitlines()[: len(AWKWARD) + 1]}) == 1


def test_a_terminal_gets_lines_that_fit():
    facts = Facts("path", "requests", 9, 9, {}, False, 10**4, 10**9, 40, 99, 999)
    lines = [Line(key, 583, 575, 634, 10**7, 10**7, 10**8) for key in ("/", "/漢字" * 50)]
    answer = Answer(facts, lines, "count", False, "too many keys " * 9, 1475, 1900)
    text = click.unstyle("\n".join(table(answer, terminal_columns=100)))
    assert max(map(width, text.splitlines())) <= 100 and "575..634" in text and "…" in text


def test_csv_holds_no_formulas(awkward):
    text = run("top", *awkward, "-o", "csv").stdout
    keys = [row["key"] for row in csv.DictReader(io.StringIO(text))]
    assert not has_controls(text) and len(keys) == len(AWKWARD) and "'=1+1" in keys
    assert not any(key.lstrip().startswith(("=", "+", "-", "@")) for key in keys)


def test_messages_spell_out_controls(tmp_path):
    table = write(tmp_path / "t\x1b[2J.csv", "key,count\n" + "ant,1\n" * 20 + "bee,\x1b]0;title\x07\n")
    for message in (run("top", table, *SMALL).stderr, refusal("top", table, "--strict", *SMALL)):
        assert "line 22" in message and not has_controls(message)


def svg_texts(path):
    return [element.text for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_bar_chart_labels_are_the_keys(awkward, tmp_path):
    pytest.importorskip("matplotlib")
    run("top", *awkward, "--plot", tmp_path / "bars.svg")
    assert {r"\x1b[2Jclear", r"$\notmath{$", "<b>&", "20"} <= set(svg_texts(tmp_path / "bars.svg"))


def test_a_plot_says_when_its_font_lacks_a_character(tmp_path):
    pytest.importorskip("matplotlib")
    for key, name, warns in [("\u6211", "a.png", True), ("\u6211", "a.svg", False), ("a", "a.png", False)]:
        said = run("top", "-", "--plot", tmp_path / name, *SMALL, stdin=f"key,count\n{key},2\n".encode())
        assert ("font lacks" in said.stderr) == warns


def test_time_series_and_change_charts(tmp_path):
    pytest.importorskip("matplotlib")
    sample = Sample(tmp_path / "a.pcap")
    run("top", sample, "--every", "1m", "--plot", tmp_path / "series.svg", *SMALL)
    assert {sample.counts.most_common(1)[0][0], "packets a second, in windows of 1 min"} <= set(
        svg_texts(tmp_path / "series.svg")
    )
    run("diff", sample, sample, "--plot", tmp_path / "none.png", *SMALL)
    assert (tmp_path / "none.png").read_bytes().startswith(b"\x89PNG")
    failed = run("top", sample, "--plot", tmp_path / "missing" / "a.png", *SMALL, status=1)
    assert "exact" in failed.stdout and "cannot write" in failed.stderr


@given(st.text(), st.integers(2, 60))
def test_safe_text_laws(text, columns):
    shown = printable(text)
    assert shown.replace("\u200c", "").replace("\u200d", "").isprintable() and printable(shown) == shown
    assert width(shorten(shown, columns)) <= columns
    assert not spreadsheet_cell(text).lstrip().startswith(("=", "+", "@"))


def test_numbers_are_not_mistaken_for_formulas():
    assert [spreadsheet_cell(key) for key in ("-12", "-", "-1-1")] == ["-12", "-", "'-1-1"]
