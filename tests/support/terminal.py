"""Run the command in a pseudo-terminal, and read its screen through a terminal emulator."""

import fcntl
import os
import select
import struct
import subprocess
import termios
import time
from contextlib import contextmanager

import pyte

from support.commands import COMMAND, PATIENCE


class Terminal:
    def __init__(self, columns, lines):
        self.master, self.slave = os.openpty()
        self.screen, self.raw = pyte.Screen(columns, lines), b""
        self._stream = pyte.ByteStream(self.screen)
        self.resize(columns, lines)

    def resize(self, columns, lines):
        self.screen.resize(lines, columns)
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))

    @property
    def text(self):
        return "\n".join(line.rstrip() for line in self.screen.display)

    def read(self):
        """Until the command has been quiet for a moment."""
        while select.select([self.master], [], [], 0.05)[0]:
            data = os.read(self.master, 1 << 16)
            self.raw += data
            self._stream.feed(data)

    def wait_for(self, test):
        deadline = time.monotonic() + PATIENCE
        while True:
            has_ended = self.child.poll() is not None
            self.read()
            if test in self.text if isinstance(test, str) else test(self.text):
                return self.text
            assert time.monotonic() < deadline and not has_ended, self.text

    def quit(self):
        os.write(self.master, b"q")
        self.wait_for(lambda _: self.child.poll() is not None)
        self.read()
        return self.child.returncode


@contextmanager
def in_terminal(*arguments, columns=80, lines=24):
    terminal = Terminal(columns, lines)
    environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    for name in ("COLUMNS", "LINES"):
        environment.pop(name, None)
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), terminal.slave)
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], **ends, env=environment, start_new_session=True
    ) as child:
        terminal.child = child
        try:
            yield terminal
        finally:
            child.kill()
            os.close(terminal.master)
            os.close(terminal.slave)
