"""The busiest clients and paths of a web server's access log, in fixed memory.

sketchcs sample access.log
python examples/log_heavy_hitters.py access.log
"""

import sys

from sketchcs import KeyedSketch, SketchError
from sketchcs.adapters import read


def show_heavy_hitters(path: str, key: str | None) -> None:
    reader = read(path, key=key)  # the format is recognised by content, and counts by client unless told
    sketch = KeyedSketch(keys=reader.keys, capacity=100_000, with_bytes=reader.has_bytes)
    for batch in reader:
        sketch.update(batch.keys, batch.counts, batch.bytes)

    result = sketch.decode()
    print(f"By {reader.label}: {'exact' if result.exact else f'estimated, since {result.reason}'}")
    for row in result.top(5):
        interval = "" if result.exact else f" ({row.low:,} to {row.high:,})"
        print(f"  {row.key!r:<24} {row.count:>9,}{interval}")  # repr, since anyone can write to an access log


if len(sys.argv) != 2:
    sys.exit(__doc__)
try:
    show_heavy_hitters(sys.argv[1], key=None)
    show_heavy_hitters(sys.argv[1], key="path")
except SketchError as error:
    sys.exit(str(error))
