"""The commands with which DuckDB, Polars and ClickHouse list the heaviest keys. None if one is absent."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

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
path, syntax, size, shown, *keys = sys.argv[1:]
totals = getattr(pl, "scan_" + syntax)(path).group_by(keys).agg(pl.len(), pl.col(size).sum())
for *key, count, total in totals.top_k({_ROWS}, by="len").collect(engine="streaming").iter_rows():
    print(shown.format(*({{6: "tcp", 17: "udp"}}.get(key[0], key[0]), *key[1:])), count, total)
"""
_CLICKHOUSE = """
import sys, chdb
print(chdb.query(sys.argv[1], "TabSeparatedRaw"), end="")
"""


def duckdb(path: Path, syntax: str, keys: Sequence[str], size: str) -> list[object] | None:
    columns = ", ".join(f'"{key}"' for key in keys)
    totals = f'SELECT {columns}, count(*) AS n, sum("{size}") AS size FROM read_{syntax}(?) GROUP BY ALL'
    query = f"SELECT {columns}, n, size FROM ({totals} ORDER BY n DESC LIMIT {_ROWS})"
    return [sys.executable, "-c", _DUCKDB, query, path] if find_spec("duckdb") else None


def polars(path: Path, syntax: str, keys: Sequence[str], size: str, shown: str = "{}") -> list[object] | None:
    return [sys.executable, "-c", _POLARS, path, syntax, size, shown, *keys] if find_spec("polars") else None


def clickhouse(source: str, key: str, size: str, where: str, settings: str = "") -> list[object] | None:
    query = (
        f"SELECT {key} AS key, count() AS n, sum({size}) FROM {source} WHERE {where} GROUP BY key "
        f"ORDER BY n DESC LIMIT {_ROWS} SETTINGS max_threads = 2{settings}"
    )
    return [sys.executable, "-c", _CLICKHOUSE, query] if find_spec("chdb") else None
