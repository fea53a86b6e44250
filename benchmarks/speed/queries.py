"""The commands with which DuckDB and Polars list the heaviest keys of a table. None if one is absent."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

FLOW_COLUMNS = ("proto", "src_ip", "src_port", "dst_ip", "dst_port")
FLOW_AS_TEXT = "format('{} {}:{} > {}:{}', if(proto = 6, 'tcp', 'udp'), src_ip, src_port, dst_ip, dst_port)"
_ROWS = 100  # so that ties for tenth place are all listed

_DUCKDB = """
import sys, duckdb
database = duckdb.connect(config={"threads": 2})
database.execute("SET enable_progress_bar = false")
for row in database.execute(sys.argv[1], sys.argv[2:]).fetchall():
    print(*row)
"""
_POLARS = f"""
import sys, polars as pl
path, syntax, key, size = sys.argv[1:]
totals = getattr(pl, "scan_" + syntax)(path).group_by(key).agg(pl.len(), pl.col(size).sum())
for row in totals.top_k({_ROWS}, by="len").collect(engine="streaming").iter_rows():
    print(*row)
"""


def duckdb(path: Path, syntax: str, keys: Sequence[str], size: str, shown: str = "") -> list[object] | None:
    columns = ", ".join(f'"{key}"' for key in keys)
    totals = f'SELECT {columns}, count(*) AS n, sum("{size}") AS size FROM read_{syntax}(?) GROUP BY ALL'
    query = f"SELECT {shown or columns}, n, size FROM ({totals} ORDER BY n DESC LIMIT {_ROWS})"
    return [sys.executable, "-c", _DUCKDB, query, path] if find_spec("duckdb") else None


def polars(path: Path, syntax: str, key: str, size: str) -> list[object] | None:
    return [sys.executable, "-c", _POLARS, path, syntax, key, size] if find_spec("polars") else None
