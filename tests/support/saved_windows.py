"""Folders of saved windows, with what they hold counted the obvious way."""

from collections import Counter
from pathlib import Path

import numpy as np

from sketchcs import KeyedSketch, top
from sketchcs.counting.window_files import names_for

HOUR, DAY = 3600, 86400
MIDNIGHT = 1_767_225_600  # 2026-01-01


def save_window(folder, start, seconds=60, keys=5, draw=0, timed=True, **settings):
    """Save a window under the first free name. Returns its path and its counts."""
    rng = np.random.default_rng([int(start), draw])
    hosts = rng.choice(4 * keys, keys, replace=False).tolist()
    counts = {f"10.{n % 3}.{n >> 8}.{n & 255}": int(rng.integers(1, 1000)) for n in hosts}
    sketch = KeyedSketch(**{"capacity": 200, "with_bytes": True, "label": "dstip", **settings})
    sketch.update(list(counts), list(counts.values()), [100 * n for n in counts.values()])
    sketch.meta, sketch.span = (
        {"records": keys, "unit:packets": 1},
        (start, start + seconds) if timed else None,
    )
    path = next(path for name in names_for(start) if not (path := Path(folder, name)).exists())
    path.write_bytes(sketch.to_bytes())
    return path, Counter(counts)


def save_windows(folder, starts, **settings):
    return sum((save_window(folder, start, **settings)[1] for start in starts), Counter())


def counts_in(*inputs, **options):
    found = top(*inputs, n=0, **options)
    assert found.exact
    return Counter({row.key: row.count for row in found.rows})


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}
