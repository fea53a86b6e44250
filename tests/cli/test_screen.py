"""The live view, and tables on narrow terminals."""

import re
import socket
import termios

import click
import pytest

from sketchcs import KeyedSketch, top
from sketchcs.base.errors import SketchError
from sketchcs.base.spans import Slot
from sketchcs.cli.output.frame import ASCII, Frame
from sketchcs.cli.output.table import table
from sketchcs.counting.ranking import ranked
from sketchcs.counting.reading import Reading
from sketchcs.counting.view import View
from sketchcs.counting.window import WindowCounter
from sketchcs.live.clock import joined
from support.capture_builders import ethernet, ip, pcap, udp
from support.commands import SMALL, answer, counts
from support.flow_builders import v5

pytest.importorskip("pyte")
from support.terminal import in_terminal

# They differ only in the middle.
SOURCES = [f"2001:db8:1111:2222:3333:4444:5555:{last}" for last in ("aaaa", "bbbb")]
TARGET = "2001:db8:9999:8888:7777:6666:5555:4444"
FRAMES = [ethernet(ip(source, TARGET, 17, udp(40000, 53))) for source in (*SOURCES, SOURCES[0])]


def window(slot, seconds, amounts):
    sketch = KeyedSketch("ip", 50, with_bytes=True, label="dstip")
    sketch.update(list(amounts), list(amounts.values()), [100 * n for n in amounts.values()])
    reading = Reading(span=(slot.start, slot.start + seconds), units={"packets": 1}, health={"gaps": 1})
    return WindowCounter(sketch).window(slot, reading)


def test_a_followed_file_is_redrawn_at_any_width_until_q(tmp_path):
    path = tmp_path / "growing.pcap"
    path.write_bytes(pcap(FRAMES))
    with in_terminal("top", path, "--follow", "--key", "flow", *SMALL, columns=60) as terminal:
        terminal.wait_for("3 packets")
        with path.open("ab") as file:
            file.write(pcap(FRAMES * 10)[24:])
        terminal.wait_for("33 packets")
        for columns in (60, 80, 160):
            terminal.resize(columns, 24)
            text = terminal.wait_for(lambda text, columns=columns: len(text.split("\n")[0]) == columns)
            assert all(
                word in text for word in (*SOURCES, TARGET, "exact", "pps", "history", "\u2588", "q quits")
            )
            assert text.count("33 packets") == 1 and "\u2026" not in text.split("\n", 1)[1]
        assert terminal.quit() == 0
        before, after = terminal.raw.decode().split("\x1b[?1049l")
        assert "\x1b[?1049h" in before and "verified" in after
        assert termios.tcgetattr(terminal.slave)[3] & termios.ECHO


def test_the_collector_shows_its_window_so_far_and_saves_it_whole(tmp_path):
    with in_terminal(
        "collect", "--listen", "127.0.0.1:0", "--every", "3650d", "-w", tmp_path, *SMALL
    ) as terminal:
        port = int(re.search(r"collect on 127.0.0.1:(\d+)", terminal.wait_for("q quits"))[1])
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            for sequence, shown in ((0, "5 packets"), (8, "10 packets")):
                sender.sendto(v5([("10.0.0.1", "10.0.0.2", 1, 2, 17, 5, 500)], sequence), ("127.0.0.1", port))
                text = terminal.wait_for(shown)
        assert "10.0.0.2" in text and "bit/s" in text and re.search("warning: .*: 7", text)
        assert terminal.quit() == 0
    (saved,) = tmp_path.iterdir()
    assert counts(answer("top", saved)) == {"10.0.0.2": 10}


def test_plain_output_stays_plain_on_a_terminal(tmp_path):
    (tmp_path / "a.pcap").write_bytes(pcap(FRAMES))
    with in_terminal("top", tmp_path / "a.pcap", "--follow", "--plain", "--key", "flow", *SMALL) as terminal:
        text = terminal.wait_for("verified")
        assert b"?1049h" not in terminal.raw and all(source in text for source in SOURCES)


@pytest.mark.parametrize("columns", [40, 60, 80, 160])
def test_long_keys_never_come_out_the_same(columns):
    keys = [f"/{'a' * 90}/{middle}/{'z' * 90}" for middle in ("first", "second")] + ["/" + "x" * 300]
    sketch = KeyedSketch("text", 100, with_bytes=True)
    sketch.update(keys, bytes=9)
    lines = [click.unstyle(line) for line in table(top(sketch), columns)]
    listed = lines[: lines.index("")]
    text = "".join(map(str.strip, listed))
    assert (
        max(map(len, listed)) <= columns
        and "first" in text
        and "second" in text
        and text.count("\u2026") == 1
    )


def test_a_history_is_each_steps_own_rate():
    frame = Frame("title", ASCII)
    for start, seconds, total in ((0, 2, 10), (0, 4, 10), (0, 6, 14), (60, 2, 10)):
        frame.take(ranked(window(Slot(start, start + 60), seconds, {"10.0.0.1": total}), View()))
    for columns, height in ((20, 3), (60, 8), (160, 50)):
        lines = [click.unstyle(line) for line in frame.lines(columns, height, None, ["Saved"])]
        assert len(lines) <= height and max(map(len, lines)) <= columns
    assert lines[5].endswith(" #_-#") and "2 of 60 s: exact" in lines[2] and lines[-1] == "Saved"


def test_short_windows_add_up_to_long_ones_even_when_their_source_fails():
    def pieces():
        for start, end in ((4, 6), (6, 8), (8, 10), (10, 12), (12, 22), (22, 24)):
            yield window(Slot(start, end), end - start, {"10.0.0.1": 1})
        raise SketchError("gone")

    previews, whole = [], []
    with pytest.raises(SketchError):
        for closed in joined(pieces(), 8, previews.append):
            whole.append(closed)
    found = [
        (closed.slot.start, closed.slot.end, closed.sketch.total, closed.reading.health["gaps"])
        for closed in whole
    ]
    assert found == [(0, 8, 2, 2), (8, 22, 3, 3), (16, 24, 1, 1)]
    assert [closed.sketch.span for closed in previews] == [(4, 6), (8, 10), (8, 12)]
