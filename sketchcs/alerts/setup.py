"""Making an alerter. Its code is loaded only if the options ask for one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sketchcs.alerts.options import AlertOptions
from sketchcs.base.errors import UsageError
from sketchcs.base.options import option

if TYPE_CHECKING:
    from sketchcs.alerts.alerter import Alerter


def alerter_for(options: Mapping[str, Any], every: float) -> tuple[Alerter | None, dict[str, Any]]:
    """The alerter that the options ask for, if any, and the other options."""
    others = {name: value for name, value in options.items() if name not in AlertOptions.__annotations__}
    if options.get("alert") is not None:
        from sketchcs.alerts.alerter import Alerter

        return Alerter(options, every), others
    for name in ("alert_key", "notify"):
        if options.get(name):
            raise UsageError(f"{option(name)} needs a level: give {option('alert')} too")
    return None, others
