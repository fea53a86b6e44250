"""Making alerters. Their code is loaded only if the options ask for one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sketchcs.alerts.options import AlertOptions
from sketchcs.base.errors import UsageError
from sketchcs.base.options import one_or_many, option

if TYPE_CHECKING:
    from sketchcs.alerts.alerter import Alerter


def alerters_for(options: Mapping[str, Any], every: float) -> tuple[list[Alerter], dict[str, Any]]:
    """An alerter for each level in the options, and the other options."""
    others = {name: value for name, value in options.items() if name not in AlertOptions.__annotations__}
    if levels := one_or_many(options.get("alert")):
        from sketchcs.alerts.alerter import Alerter

        shared = {**options, "notify": one_or_many(options.get("notify"))}
        return [Alerter(level, shared, every) for level in dict.fromkeys(levels)], others
    for name in ("alert_key", "notify"):
        if options.get(name):
            raise UsageError(f"{option(name)} needs a level: give {option('alert')} too")
    return [], others
