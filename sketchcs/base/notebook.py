"""A table as a notebook shows it. Every cell stays text."""

from collections.abc import Iterable


def html_table(caption: str, heading: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    from html import escape  # Its tables are slow to load, and commands never need them.

    lines = ["".join(f"<th>{escape(name)}</th>" for name in heading)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{escape(caption)}</caption>{body}</table>"
