"""Decode one StripedSketch, and print the cost.

Arguments: a file of `indices` and `counts`; n; m; and "time" or "memory".
"""

import json
import sys
import time
import tracemalloc

import numpy as np

from sketchcs import StripedSketch


def filled(n: int, m: int, indices: np.ndarray, counts: np.ndarray) -> StripedSketch:
    sketch = StripedSketch(n, m=m)
    sketch.update(indices, counts)
    return sketch


def main(path: str, n: int, m: int, wanted: str) -> None:
    with np.load(path) as stored:
        indices, counts = stored["indices"], stored["counts"]
    few = min(len(counts), 500)  # a sketch of the same shape loads the kernels
    filled(n * few // len(counts), m * few // len(counts), np.arange(few), counts[:few]).decode()
    sketch = filled(n, m, indices, counts)
    if wanted == "memory":
        tracemalloc.start()
    started = time.perf_counter()
    result = sketch.decode()
    seconds, allocated = time.perf_counter() - started, tracemalloc.get_traced_memory()[1]
    # Unlike getrusage, this does not inherit the parent's peak.
    with open("/proc/self/status") as status:
        peak = 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    if result.exact and result.to_dict() != dict(zip(indices.tolist(), counts.tolist(), strict=True)):
        sys.exit("false exact")
    print(json.dumps({"exact": result.exact, "seconds": seconds, "allocated": allocated, "peak": peak}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
