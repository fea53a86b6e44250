"""Cutting large files into parts, so that every worker of a cluster has some."""

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import pairwise

from sketchcs.adapters.capture.cuts import head_and_cutter
from sketchcs.adapters.file_parts import FilePart
from sketchcs.adapters.text.reader import HEAD_BYTES
from sketchcs.base.errors import SketchError
from sketchcs.counting.opening import open_input
from sketchcs.counting.question import Question
from sketchcs.counting.sources import RecordSource

LEAST_PART_BYTES = 32 << 20  # a smaller one is read in less time than its sketch takes to make and add
_SEARCHED_BYTES = 1 << 20


def in_parts(files: Sequence[str], question: Question, workers: int) -> list[str | FilePart]:
    """Each file that is more than one worker's share is cut, if its format allows."""
    sizes = [os.path.getsize(file) if os.path.isfile(file) else 0 for file in files]
    share = max(sum(sizes) / workers, LEAST_PART_BYTES)
    parts: list[str | FilePart] = []
    for file, size in zip(files, sizes, strict=True):
        count = min(round(size / share), size // LEAST_PART_BYTES)
        parts += (count > 1 and _cut(file, size, count, question)) or [file]
    return parts


def _cut(file: str, size: int, count: int, question: Question) -> list[FilePart]:
    # Reading it whole will say what is wrong.
    with suppress(SketchError, OSError), closing(open_input(file, [question])) as source:
        if isinstance(source, RecordSource) and source.readers()[0].can_be_cut:
            return _parts(file, size, count, source.format.startswith("pcap"))
    return []


def _parts(file: str, size: int, count: int, is_capture: bool) -> list[FilePart]:
    with open(file, "rb") as stream:
        head, cutter = (
            head_and_cutter(stream.read(_SEARCHED_BYTES)) if is_capture else (HEAD_BYTES, _next_line)
        )
        cuts = {0, size}
        for near in (size * place // count for place in range(1, count)):
            stream.seek(near)
            if near > head and (found := cutter(stream.read(_SEARCHED_BYTES))) is not None:
                cuts.add(near + found)
    return [FilePart(file, head, start, end, end == size) for start, end in pairwise(sorted(cuts))]


def _next_line(text: bytes) -> int | None:
    return text.find(b"\n") + 1 or None
