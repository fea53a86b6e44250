"""Writing a page, without harm to any file that is not an earlier one."""

import os
from collections.abc import Iterable

from sketchcs.base.errors import SketchError, writing
from sketchcs.storage.atomic import write_atomically

_SIGNATURE = b'<meta name="generator" content="sketchcs report">'
_HEAD_BYTES = 256


def check_destination(path: str, inputs: Iterable[str] = ()) -> None:
    """A slip such as `report --html a.pcap b.pcap` must not destroy a capture."""
    if path == "-" or not os.path.basename(path) or os.path.isdir(path):
        raise SketchError("--html needs the name of a file, such as report.html")
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise SketchError(f"cannot write {path}: there is no folder {folder}. Make it first")
    if not os.path.isfile(path):
        return
    if any(os.path.exists(each) and os.path.samefile(path, each) for each in inputs):
        raise SketchError(f"{path} is an input: give --html another name")
    with writing(path), open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if head and not (head.startswith(b"<!doctype html>") and _SIGNATURE in head):
        raise SketchError(f"{path} exists and is not a report: give --html another name, or remove it first")


def write_page(path: str, page: str) -> None:
    check_destination(path)  # a file may have come there during the reading
    with writing(path):
        write_atomically(path, page.encode(), overwrite=True)
