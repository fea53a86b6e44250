"""The live view: one screen that is drawn again for each answer, and gives the terminal back as it was."""

import os
import select
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import click

from sketchcs.cli.output.frame import ASCII, BLOCKS, Frame
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.terminal import WARNING, messages_to
from sketchcs.counting.answer import Answer
from sketchcs.counting.view import View

_DECODED_ROWS = 200  # more than are shown, so that a key has a history when it comes into view
_POLL_SECONDS = 0.1
_KEPT_WARNINGS = 50
# The alternate screen, with no cursor and no wrapping; and back.
_ENTER, _LEAVE = "\x1b[?1049h\x1b[?25l\x1b[?7l", "\x1b[?7h\x1b[?25h\x1b[?1049l"


def display_for(title: str, output: str, plain: bool, options: Mapping[str, Any]) -> Printer:
    """A screen where there can be one. It lists as many keys as fit, unless the options say how many."""
    rows = View.of(options).rows
    if plain or output != "table" or not _owns_a_terminal():
        return Printer(output, rows)
    return Screen(title, rows, fills=options.keys().isdisjoint({"n", "threshold"}))


def _owns_a_terminal() -> bool:
    """A job in the background leaves the terminal to the one in front."""
    if os.name != "posix" or not sys.stdout.isatty():
        return False
    with suppress(OSError):  # it need not be the controlling terminal
        if os.tcgetpgrp(sys.stdout.fileno()) != os.getpgrp():
            return False
    return os.environ.get("TERM") != "dumb"


class Screen(Printer):
    """While it is not shown, it prints tables. Any thread may give it an answer."""

    def __init__(self, title: str, rows: int | None, fills: bool) -> None:
        super().__init__("table", rows)
        self.rows, self._fills, self._is_shown = rows and max(rows, _DECODED_ROWS), fills, False
        is_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
        self._frame = Frame(title, BLOCKS if is_unicode else ASCII)
        self._messages: deque[str] = deque(maxlen=2)
        self._warnings: deque[str] = deque(maxlen=_KEPT_WARNINGS)
        self._lock, self._size = threading.RLock(), os.terminal_size((0, 0))

    def show(self, answer: Answer) -> None:
        (self.preview if self._is_shown else super().show)(answer)

    def preview(self, answer: Answer) -> None:
        with self._lock:
            self._frame.take(answer)
            self._draw()

    def repeat(self) -> None:
        """Show the last answer again, so that its rates fall while nothing arrives."""
        if self._frame.answer:
            self.preview(self._frame.answer)

    @contextmanager
    def shown(self, on_quit: Callable[[], None], subject: str = "") -> Iterator[None]:
        """Afterwards, the warnings and the last window are printed where they stay."""
        ended = threading.Event()
        self._frame.title, self._is_shown = f"{self._frame.title} {subject}".rstrip(), True
        with ExitStack() as stack:
            stack.callback(self._leave_behind)
            keyboard = stack.enter_context(_keyboard())
            stack.callback(_write, _LEAVE)
            _write(_ENTER)
            if sys.stderr.isatty():
                stack.enter_context(messages_to(self._say))
            watcher = threading.Thread(target=self._watch, args=(keyboard, on_quit, ended), daemon=True)
            watcher.start()
            stack.callback(watcher.join)
            stack.callback(ended.set)
            yield

    def _say(self, message: str) -> None:
        with self._lock:
            self._messages.append(message)
            if message.startswith(WARNING):
                self._warnings.append(message)
            self._draw()

    def _leave_behind(self) -> None:
        self._is_shown = False
        with suppress(OSError):  # the terminal may have hung up
            for warning in self._warnings:
                click.echo(warning, err=True)
            if self._frame.answer and self._frame.answer.window:
                self.show(self._frame.answer)

    def _watch(self, keyboard: int | None, on_quit: Callable[[], None], ended: threading.Event) -> None:
        """For q, and for a change of size."""
        while not ended.is_set():
            if _size() != self._size:
                self._draw()
            if keyboard is None:
                ended.wait(_POLL_SECONDS)
            elif select.select([keyboard], [], [], _POLL_SECONDS)[0]:
                typed = b""
                with suppress(OSError):
                    typed = os.read(keyboard, 1024)
                if not typed or b"q" in typed.lower():  # nothing means that the terminal has hung up
                    on_quit()
                    keyboard = None

    def _draw(self) -> None:
        with self._lock:
            self._size = _size()
            most = None if self._fills else self._most_rows
            lines = self._frame.lines(max(self._size.columns, 20), self._size.lines, most, self._messages)
            if os.environ.get("NO_COLOR"):
                lines = list(map(click.unstyle, lines))
            _write(
                "".join(f"\x1b[{row};1H\x1b[2K{line}" for row, line in enumerate(lines, 1))
                + "\x1b[J" * (len(lines) < self._size.lines)
            )


def _size() -> os.terminal_size:
    with suppress(OSError):
        if all(size := os.get_terminal_size(sys.stdout.fileno())):
            return size
    return os.terminal_size((80, 24))


def _write(text: str) -> None:
    with suppress(OSError):  # a terminal that has hung up must not cost a window
        sys.stdout.write(text)
        sys.stdout.flush()


@contextmanager
def _keyboard() -> Iterator[int | None]:
    """The terminal, giving each key at once. Standard input may be the traffic, so it is opened anew."""
    import termios

    with ExitStack() as stack:
        keyboard = None
        for name in (
            os.ttyname(sys.stdout.fileno()),
            "/dev/tty",
        ):  # after su, only the second is ours to open
            with suppress(OSError):
                keyboard = keyboard or os.open(name, os.O_RDONLY | os.O_NOCTTY)
        if keyboard is not None:
            stack.callback(os.close, keyboard)
            before, during = termios.tcgetattr(keyboard), termios.tcgetattr(keyboard)
            during[3] &= ~(termios.ECHO | termios.ICANON)
            during[6][termios.VMIN], during[6][termios.VTIME] = 1, 0
            # Ctrl-Z is switched off, since it would leave the screen up.
            during[6][termios.VSUSP] = os.fpathconf(keyboard, "PC_VDISABLE")
            termios.tcsetattr(keyboard, termios.TCSANOW, during)
            stack.enter_context(suppress(termios.error))
            stack.callback(termios.tcsetattr, keyboard, termios.TCSAFLUSH, before)
        yield keyboard
