"""Count one stream, and print the rate or the answer.

Arguments: a file of `keys` and `sizes`; the sketch's arguments as JSON; and "rate" or "answer".
"""

import json
import sys
import time
from statistics import median
from typing import Any

import numpy as np

from sketchcs import KeyedSketch, StripedSketch

_BATCH = 2**20


def counted(settings: dict[str, Any], keys: np.ndarray, sizes: np.ndarray) -> tuple[Any, float]:
    sketch = (StripedSketch if "n" in settings else KeyedSketch)(**settings)
    started = time.perf_counter()
    for at in range(0, len(keys), _BATCH):
        extra = {"bytes": sizes[at : at + _BATCH]} if settings.get("with_bytes") else {}
        sketch.update(keys[at : at + _BATCH], **extra)
    sketch.total  # noqa: B018  (applies what is still buffered)
    return sketch, time.perf_counter() - started


def main(path: str, settings: dict[str, Any], wanted: str) -> None:
    with np.load(path) as stored:
        keys, sizes = stored["keys"], stored["sizes"]
    sketch = counted(settings, keys, sizes)[0]
    if wanted == "rate":
        print(len(keys) / median(counted(settings, keys, sizes)[1] for _ in range(5)))
    else:
        print(json.dumps(sketch.decode().to_dict()))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]), sys.argv[3])
