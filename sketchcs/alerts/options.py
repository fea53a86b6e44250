"""The options of alerts. This file is light, since every live command imports it."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any, TypedDict

Event = dict[str, Any]
Recipient = str | PathLike[str] | Callable[[Event], object]


class AlertOptions(TypedDict, total=False):
    alert: str | int | Iterable[str | int] | None
    alert_key: str | None
    notify: Recipient | Iterable[Recipient] | None
