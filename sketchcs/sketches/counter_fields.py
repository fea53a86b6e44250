"""The fields of a saved sketch that hold its matrix and counters."""

from typing import Any

import numpy as np

from sketchcs.base.arrays import INT64_MAX
from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import whole_number
from sketchcs.linear.counters import COUNTER_BYTES, Counters
from sketchcs.linear.explicit import ExplicitMatrix
from sketchcs.linear.matrix import HashedMatrix, Matrix
from sketchcs.storage import integers
from sketchcs.storage.envelope import CheckSize
from sketchcs.storage.varint import pack, unpack

_WIDE = 16  # bytes in a total or a fingerprint


def counter_fields(counters: Counters) -> dict[str, Any]:
    matrix = counters.matrix.saved().items()
    return {
        "matrix": {name: pack(part) if isinstance(part, np.ndarray) else part for name, part in matrix},
        "counters": [integers.encode(values) for values in counters.values.T],
        "totals": [total.to_bytes(_WIDE, "big", signed=True) for total in counters.totals],
        "fingerprints": [value.to_bytes(_WIDE, "big") for value in counters.fingerprints],
        "signed": counters.signed,
    }


def saved_counters(matrix: Matrix, measures: int, fields: dict[str, Any]) -> Counters:
    """Rebuild saved counters. `matrix` comes from the saved settings, and must match the saved one."""
    counters, decode = Counters(matrix, measures), unpack if fields["version"] == 1 else integers.decode
    for name, value in counters.matrix.identity().items():
        if fields["matrix"][name] != value:
            raise SketchError(f"the matrix's {name} should be {value!r}")
    if any(len(fields[name]) != len(counters.totals) for name in ("counters", "totals", "fingerprints")):
        raise SketchError("its counters, totals and fingerprints disagree")
    values = np.stack([decode(packed, counters.matrix.m) for packed in fields["counters"]], axis=1)
    if values.min() < -INT64_MAX:
        raise SketchError("a counter is out of range")
    totals = [int.from_bytes(total, "big", signed=True) for total in fields["totals"]]
    fingerprints = [int.from_bytes(value, "big") for value in fields["fingerprints"]]
    counters.restore(values, totals, fingerprints, bool(fields["signed"]))
    return counters


def saved_matrix(described: dict[str, Any], n: int, check_size: CheckSize) -> Matrix:
    m = whole_number("m", described["m"], 1)
    check_size(COUNTER_BYTES * m)
    if described["matrix"] == "hashed":
        weights, split = tuple(described["weights"]), whole_number("split", described.get("split", 1), 1)
        striped = described["segment"] < m // split // len(weights)
        return HashedMatrix(n, m, described["seed"], weights, striped, split)
    from scipy.sparse import csc_array

    check_size(8 * n)
    starts = np.concatenate([[0], np.cumsum(unpack(described["starts"], n))])
    check_size(16 * int(starts[-1]))
    parts = unpack(described["values"], starts[-1]), unpack(described["rows"], starts[-1]), starts
    return ExplicitMatrix(csc_array(parts, shape=(m, n)))
