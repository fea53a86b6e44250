"""Delivering events to a program, a URL or a function. Each has a thread, so counting never waits for one."""

import base64
import http.client
import json
import os
import shlex
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from contextvars import copy_context
from queue import Empty, Full, Queue
from urllib.parse import unquote, urlsplit

from sketchcs.alerts.options import Event
from sketchcs.base.errors import SketchError, UsageError
from sketchcs.base.observer import warn
from sketchcs.base.options import option
from sketchcs.base.quantities import counted

ATTEMPTS, PATIENCE_SECONDS, PAUSE_SECONDS = 3, 5.0, 1.0
REPEAT_SECONDS = 120.0  # Alertmanager resolves an alert that it has not heard of for five minutes
_MOST_WAITING = 10_000


class Notifier:
    def __init__(self, recipient: object) -> None:
        """Raises `SketchError` for a program that cannot be run, or a bad URL."""
        self._repeats = isinstance(recipient, str) and "://" in recipient
        self._name, self._deliver = _delivery(recipient)
        self._waiting: Queue[Event | None] = Queue(_MOST_WAITING)
        self._thread = threading.Thread(target=copy_context().run, args=[self._run], daemon=True)
        self._delivered, self._is_closed, self._has_dropped = 0, False, False

    def send(self, event: Event) -> None:
        if self._thread.ident is None:
            self._thread.start()
        try:
            self._waiting.put_nowait(event)
        except Full:
            if not self._has_dropped:
                warn(f"{self._name} is {_MOST_WAITING:,} events behind, so further ones are dropped")
            self._has_dropped = True

    def close(self) -> None:
        """Wait for as long as events are being delivered."""
        if self._is_closed or self._thread.ident is None:
            return
        self._is_closed, before = True, -1
        with suppress(Full):
            self._waiting.put_nowait(None)
        while self._thread.is_alive() and self._delivered > before:
            before = self._delivered
            self._thread.join(ATTEMPTS * (PATIENCE_SECONDS + PAUSE_SECONDS))
        if self._thread.is_alive():
            warn(f"{self._name} does not answer, so the last events were not delivered")

    def _run(self) -> None:
        firing: dict[str, Event] = {}
        due = time.monotonic() + REPEAT_SECONDS
        while not (self._is_closed and self._waiting.empty()):
            if time.monotonic() >= due:
                all(map(self._attempt, list(firing.values())))
                due = time.monotonic() + REPEAT_SECONDS
            with suppress(Empty):
                if (event := self._waiting.get(timeout=max(due - time.monotonic(), 0))) is None:
                    return
                firing.pop(event["key"], None)
                if self._repeats and event["state"] == "firing":
                    firing[event["key"]] = event
                if not self._attempt(event) and self._is_closed:
                    if left := self._waiting.qsize() - 1:
                        warn(f"the run has ended, so {counted(left, 'more event')} cannot go to {self._name}")
                    return

    def _attempt(self, event: Event) -> bool:
        for attempt in range(1, ATTEMPTS + 1):
            try:
                self._deliver(event)
            except Exception as error:  # whatever a recipient does, the count goes on
                outcome = "it is tried again" if attempt < ATTEMPTS else "the event was not delivered"
                cause = str(error) or type(error).__name__
                warn(f"cannot notify {self._name} of {event['key']}: {cause}; {outcome}")
                time.sleep(PAUSE_SECONDS * (attempt < ATTEMPTS))
            else:
                self._delivered += 1
                return True
        return False


def _delivery(recipient: object) -> tuple[str, Callable[[Event], object]]:
    """A name for messages, which leaves out any password, and the function that delivers."""
    if callable(recipient):
        return getattr(recipient, "__name__", "the function"), recipient
    text = os.fspath(recipient) if isinstance(recipient, os.PathLike) else str(recipient)
    try:
        return _poster(text) if "://" in text.partition(" ")[0] else _runner(text)
    except SketchError:
        raise
    except ValueError as error:
        raise UsageError(f"bad {option('notify')}: {error}") from None


def _runner(text: str) -> tuple[str, Callable[[Event], None]]:
    command = [text] if os.path.exists(text) else shlex.split(text)
    if not command or shutil.which(command[0]) is None:
        raise UsageError(
            f"{option('notify')} cannot run {text!r}: give an executable file, as in ./alert.sh, or a URL"
        )

    def run(event: Event) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        with subprocess.Popen(command, start_new_session=True, **pipes) as child:  # type: ignore[call-overload]
            try:
                child.communicate(json.dumps(event).encode() + b"\n", PATIENCE_SECONDS)
            except subprocess.TimeoutExpired:
                os.killpg(child.pid, signal.SIGKILL) if os.name == "posix" else child.kill()
                raise TimeoutError(f"it did not end within {PATIENCE_SECONDS:g} s") from None
        if child.returncode:
            raise OSError(f"it ended with status {child.returncode}")

    return command[0], run


def _poster(text: str) -> tuple[str, Callable[[Event], None]]:
    url, headers = urlsplit(text), {"Content-Type": "application/json"}
    host, port = url.hostname, url.port
    if url.scheme not in ("http", "https") or not host:
        raise ValueError("a URL starts with http:// or https:// and a host")
    path = (url.path if url.path.strip("/") else "/api/v2/alerts") + (url.query and f"?{url.query}")
    if url.username:
        secret = f"{unquote(url.username)}:{unquote(url.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(secret.encode()).decode()}"
    connect = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection

    def post(event: Event) -> None:
        with closing(connect(host, port or connect.default_port, timeout=PATIENCE_SECONDS)) as connection:
            connection.request("POST", path, json.dumps([_for_alertmanager(event)]), headers)
            if not 200 <= (status := connection.getresponse().status) < 300:
                raise OSError(f"it answered with status {status}")

    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}", post


def _for_alertmanager(event: Event) -> Event:
    """Alertmanager ignores the event's own fields, which are kept for any other receiver."""
    labels = {"alertname": "SketchcsLevel", "key": event["key"] or '""', "by": event["by"]}
    labels["level"] = f"{event['level']:.10g} {event['unit']}"
    annotations = {
        "summary": event["summary"],
        "patterns": "\n".join(each["pattern"] for each in event["patterns"]),
    }
    ends = {"endsAt": event["time"]} if event["state"] == "resolved" else {}
    return {**event, "labels": labels, "annotations": annotations, "startsAt": event["since"], **ends}
