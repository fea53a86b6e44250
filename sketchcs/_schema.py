"""The fields inside a saved sketch, to and from live objects."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sketchcs._convert import INT64_MAX
from sketchcs._counters import Counters
from sketchcs._errors import SketchError
from sketchcs._explicit import ExplicitMatrix
from sketchcs._matrix import HashedMatrix, Matrix
from sketchcs._sizing import whole_number
from sketchcs._sketch import Sketch
from sketchcs._varint import pack, unpack

_WIDE = 16  # bytes in a total or a fingerprint


def counter_fields(counters: Counters) -> dict[str, Any]:
    matrix = counters.matrix
    described = matrix._identity()
    if isinstance(matrix, ExplicitMatrix):
        described |= {"starts": pack(np.diff(matrix._starts)), "rows": pack(matrix._rows)}
        described |= {"values": pack(matrix._entries)}
    return {
        "matrix": described,
        "counters": [pack(plane) for plane in counters.values.T],
        "totals": [total.to_bytes(_WIDE, "big", signed=True) for total in counters.totals],
        "fingerprints": [value.to_bytes(_WIDE, "big") for value in counters.fingerprints],
        "signed": counters.signed,
    }


def rebuild(fields: dict[str, Any], check_size: Callable[[int], None]) -> Sketch:
    """The sketch that these fields describe. `check_size` hears of every large allocation beforehand."""
    described, planes = fields["matrix"], whole_number("the number of planes", len(fields["counters"]), 1, 2)
    check_size(8 * planes * whole_number("m", described["m"], 1))
    sketch: Sketch
    if fields["kind"] == "keyed":
        from sketchcs.keyed.saved import rebuild_keyed

        sketch = rebuild_keyed(fields, check_size)
    elif fields["kind"] == "striped":
        from sketchcs._striped import StripedSketch

        sketch = StripedSketch(
            matrix=_matrix(described, whole_number("n", fields["n"], 1, 2**63), check_size)
        )
    else:
        raise SketchError(f"unknown kind {fields['kind']!r}")
    counters = sketch._counters
    for name, value in counters.matrix._identity().items():
        if described[name] != value:
            raise SketchError(f"the matrix's {name} should be {value!r}")
    values = np.stack([unpack(plane, sketch.m) for plane in fields["counters"]], axis=1)
    totals = [int.from_bytes(total, "big", signed=True) for total in fields["totals"]]
    fingerprints = [int.from_bytes(value, "big") for value in fields["fingerprints"]]
    if not planes == len(totals) == len(fingerprints) == len(counters.totals) or values.min() < -INT64_MAX:
        raise SketchError("its counters, totals and fingerprints disagree")
    counters.restore(values, totals, fingerprints, bool(fields["signed"]))
    sketch.meta = {str(name): int(value) for name, value in fields["meta"].items()}
    return sketch


def _matrix(described: dict[str, Any], n: int, check_size: Callable[[int], None]) -> Matrix:
    m = described["m"]
    if described["matrix"] == "hashed":
        weights = tuple(described["weights"])
        return HashedMatrix(
            n, m, described["seed"], weights, striped=described["segment"] < m // len(weights)
        )
    from scipy.sparse import csc_array

    check_size(8 * n)
    starts = np.concatenate([[0], np.cumsum(unpack(described["starts"], n))])
    check_size(16 * int(starts[-1]))
    parts = unpack(described["values"], starts[-1]), unpack(described["rows"], starts[-1]), starts
    return ExplicitMatrix(csc_array(parts, shape=(m, n)))
