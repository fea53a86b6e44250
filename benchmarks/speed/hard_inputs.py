"""Inputs with millions of keys: the flood benchmark's minute, and a log with a million paths."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from benchmarks.decoder.counts import DATA
from benchmarks.flood import minute
from benchmarks.speed.workload import Workload
from sketchcs.adapters import synthetic

_ITEMS_PER_LINE, _ITEM_SKEW = 0.38, 0.8  # so that about one line in four has a new path


def _made(work: Workload, name: str, pieces: Callable[[], Iterable[bytes]]) -> Path:
    path = work.folder / name
    if not path.exists():
        work.folder.mkdir(parents=True, exist_ok=True)
        with (unfinished := path.with_name(f"{name}.part")).open("wb") as stream:
            stream.writelines(pieces())
        unfinished.rename(path)
    return path


def flood(work: Workload, kind: str) -> Path:
    """As "pcap" or "csv"."""
    if not DATA.is_dir():
        raise SystemExit(f"the flood needs the public count files in {DATA}: set SKETCHCS_COUNTS")

    def pieces() -> Iterable[bytes]:
        whole = minute.flooded(0, work.sizes.flood_scale)
        parts = (whole[at : at + synthetic.CHUNK] for at in range(0, len(whole.port), synthetic.CHUNK))
        return (synthetic.pcap if kind == "pcap" else synthetic.flow_csv)(parts)

    return _made(work, f"flood-{work.sizes.flood_scale}.{kind}", pieces)


def many_paths(work: Workload) -> Path:
    lines = work.sizes.path_lines

    def pieces() -> Iterator[bytes]:
        items = synthetic.Zipf(int(_ITEMS_PER_LINE * lines), _ITEM_SKEW)
        for text in synthetic.log(synthetic.traffic(lines, work.sizes.file_keys)):
            rows = [line.split(b" ", 7) for line in text.splitlines(keepends=True)]
            for words, item in zip(rows, items.draw(len(rows)).tolist(), strict=True):
                words[6] = b"/item/%d" % item
            yield b"".join(map(b" ".join, rows))

    return _made(work, f"paths-{lines}.log", pieces)
