"""Options as a message names them: arguments for a caller in Python, flags for a user of the command."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sketchcs.base.errors import UsageError

_AS_FLAGS = ContextVar("as_flags", default=False)
_FLAGS = {"nets": "net", "ports": "port", "protocols": "proto", "rank_by": "by", "times": "every"}
_FLAGS |= {"since": "from", "until": "to", "fields": "field"}


@contextmanager
def named_as_flags(wanted: bool = True) -> Iterator[None]:
    """A thread that builds messages must run in a copy of its caller's context."""
    token = _AS_FLAGS.set(wanted)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def uses_flags() -> bool:
    return _AS_FLAGS.get()


def option(name: str, value: str | int | None = None) -> str:
    """`key_type="text"` or `--key-type text`. With no value, `key_type=` or `--key-type`."""
    if not uses_flags():
        return f'{name}="{value}"' if isinstance(value, str) else f"{name}={'' if value is None else value}"
    flag = "-" * min(len(name), 2) + _FLAGS.get(name, name).replace("_", "-")
    if isinstance(value, bool) or value is None:
        return flag.replace("--", "--no-") if value is False else flag
    return f"{flag} {value}" if str(value).replace("_", "").isalnum() else f"{flag} {value!r}"


def one_or_many(given: Any) -> list[Any]:
    """The values of an option that may be repeated. Text and networks can be iterated, but are one value."""
    is_one = isinstance(given, str | bytes) or hasattr(given, "prefixlen") or not isinstance(given, Iterable)
    return [] if given is None else [given] if is_one else list(given)


def path_in(name: str, given: Any) -> str:
    if not isinstance(given, str | bytes | os.PathLike):
        raise UsageError(f"{option(name)} takes the path of a file, not {type(given).__name__}")
    return os.fsdecode(given)


def either(python: str, command: str) -> str:
    """Advice that differs by more than an option's spelling."""
    return command if uses_flags() else python
