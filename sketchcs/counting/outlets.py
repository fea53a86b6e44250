"""What happens to a finished window. Saving, printing, plotting and serving metrics are all outlets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sketchcs.counting.answer import Answer

if TYPE_CHECKING:  # the command's help imports this file, and must not wait for numpy
    from sketchcs.counting.window import Window


class Outlet:
    rows: int | None = 0  # how many keys it wants decoded; None for all

    def keep(self, window: Window) -> None:
        """Take a finished window before it is decoded."""

    def preview(self, answer: Answer) -> None:
        """Take the answer of a window that is not finished."""

    def show(self, answer: Answer) -> None:
        """Take the answer of a finished window."""

    def finish(self) -> None:
        """There are no more windows."""


def rows_wanted(outlets: Sequence[Outlet]) -> int | None:
    rows = [outlet.rows for outlet in outlets]
    return None if None in rows else max(filter(None, rows), default=0)
