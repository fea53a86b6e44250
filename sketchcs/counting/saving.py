"""Saving a count's sketch in a file."""

import os

from sketchcs.base.errors import SketchError, writing
from sketchcs.base.observer import observer
from sketchcs.base.options import either
from sketchcs.counting.window import Window
from sketchcs.storage.envelope import MAGIC


def check_destination(path: str) -> None:
    """Fail before the counting. A slip such as `top -w a.pcap b.pcap` must not destroy a capture."""
    flag = either("write=", "-w")
    if path == "-":
        raise SketchError(f"{flag} needs a file name: standard output carries the answer")
    if not os.path.basename(path) or os.path.isdir(path):
        raise SketchError(f"{flag} needs a file name, not a folder: try {os.path.join(path, 'out.skcs')}")
    if os.path.isfile(path):
        with open(path, "rb") as stream:
            if stream.read(len(MAGIC)) not in (b"", MAGIC):
                raise SketchError(
                    f"{path} exists and is not a sketch: give {flag} another name, or remove it first"
                )


def save(window: Window, path: str, names: bool) -> None:
    """A failure goes to the observer, so that a command can still print its answer."""
    try:
        with writing(path):
            window.sketch.save(path, names=names)
    except SketchError as error:
        observer().fail(error)
