"""Events reach programs and servers on loopback, and a recipient that fails holds nothing up."""

import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from queue import Queue

import pytest

from sketchcs import collect, windows
from sketchcs.alerts import notifiers
from support.commands import PATIENCE, run
from support.flow_builders import v5


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(notifiers, "PAUSE_SECONDS", 0.01)


@pytest.fixture
def log(tmp_path):
    """One path is flooded for a minute. Its text would be a command in a shell."""
    line = '10.0.0.1 - - [01/Jan/2024:00:{:02}:00 +0000] "GET {} HTTP/1.1" 200 9\n'
    (path := tmp_path / "a.log").write_text(line.format(0, "/$(touch${IFS}hit);") * 600 + line.format(9, "/"))
    return path


def program(path, body):
    path.write_text(f"#!{sys.executable}\nimport sys, time\n{body}\n")
    path.chmod(0o755)
    return path


def test_a_program_gets_each_event_as_a_line_with_no_shell(log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = program(tmp_path / "my alert", "open('events', 'a').write(sys.stdin.read()); print('noise')")
    done = run("top", log, "-k", "path", "--every", "1m", "--alert", "5/s", "--notify", script)
    events = list(map(json.loads, (tmp_path / "events").read_text().splitlines()))
    assert [(each["state"], each["key"]) for each in events] == [
        (s, "/$(touch${IFS}hit);") for s in ("firing", "resolved")
    ]
    assert not (tmp_path / "hit").exists() and "noise" not in done.stdout


@pytest.mark.parametrize(
    ("body", "message"), [("sys.exit(3)", "status 3"), ("time.sleep(600)", "did not end")]
)
def test_a_program_that_fails_is_tried_a_bounded_number_of_times(log, tmp_path, monkeypatch, body, message):
    monkeypatch.setattr(notifiers, "PATIENCE_SECONDS", 0.3 if "sleep" in body else 30)
    with pytest.warns(UserWarning) as warned:
        answers = list(windows(log, every=60, key="path", alert="5/s", notify=program(tmp_path / "p", body)))
    assert len(answers) == 2
    assert (
        notifiers.ATTEMPTS - 1
        <= sum(message in str(each.message) for each in warned)
        <= 2 * notifiers.ATTEMPTS
    )
    assert any(
        "not delivered" in str(each.message) or "run has ended" in str(each.message) for each in warned
    )


def test_a_url_is_retried_and_firing_alerts_are_repeated(monkeypatch):
    monkeypatch.setattr(notifiers, "REPEAT_SECONDS", 0.2)
    seen, statuses = Queue(), iter([503, 302])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            seen.put((self.path, self.headers["Authorization"], body))
            self.send_response(next(statuses, 200))
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server, pytest.warns(UserWarning, match="status") as warned:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        notifier = notifiers.Notifier(f"http://me:secret@127.0.0.1:{server.server_port}")
        names = ("key", "by", "time", "since", "unit", "summary")
        notifier.send({"state": "firing", "level": 1.0, "patterns": [], **dict.fromkeys(names, "x")})
        posts = [seen.get(timeout=PATIENCE) for _ in range(4)]
        notifier.close()
        server.shutdown()
    assert posts == [posts[0]] * 4 and posts[0][:2] == ("/api/v2/alerts", "Basic bWU6c2VjcmV0")
    assert not any("secret" in str(each.message) for each in warned)


@pytest.mark.filterwarnings("ignore:skipped")
def test_the_real_alertmanager_accepts_and_resolves(log, tmp_path):
    if not (alertmanager := shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")):
        pytest.skip("Alertmanager is not installed")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    (config := tmp_path / "config.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
    flags = [f"--config.file={config}", f"--storage.path={tmp_path}", "--cluster.listen-address="]

    def active():
        connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
        connection.request("GET", "/api/v2/alerts")
        return json.load(connection.getresponse())

    with subprocess.Popen([alertmanager, *flags, f"--web.listen-address=127.0.0.1:{port}"]) as server:
        try:
            while server.poll() is None and socket.socket().connect_ex(("127.0.0.1", port)):
                time.sleep(0.05)
            options = {"every": 60, "key": "path", "alert": "5/s", "notify": f"http://127.0.0.1:{port}"}
            list(windows(log, until="2024-01-01 00:05", **options))
            (alert,) = active()
            assert (
                alert["labels"]["key"] == "/$(touch${IFS}hit);"
                and "firing" in alert["annotations"]["summary"]
            )
            list(windows(log, **options))
            assert active() == []
        finally:
            server.kill()


@pytest.mark.parametrize(
    "options", [{"alert": "1kpps"}, {"alert": 900, "distinct": "srcip"}], ids=["rate", "peers"]
)
def test_collect_fires_long_before_its_window_ends_in_a_flood_of_new_keys(options):
    events, taken = Queue(), []
    flows = [(f"10.1.{n >> 8}.{n & 255}", "10.0.0.1", 1, 2, 6, 5, 300) for n in range(2000)]
    flows += [("10.2.0.1", f"10.3.{n >> 8}.{n & 255}", 1, 2, 6, 1, 60) for n in range(3000)]
    with collect(0, every="3650d", key="dstip", capacity=1500, notify=events.put, **options) as live:
        (reader := threading.Thread(target=taken.extend, args=[live])).start()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for start in range(0, len(flows), 30):
                sender.sendto(v5(flows[start : start + 30], start), live.addresses[0])
                time.sleep(0.001)
        event = events.get(timeout=PATIENCE)
        assert (event["state"], event["key"]) == ("firing", "10.0.0.1") and not taken
        live.stop()
        reader.join()
    assert [sketch.total for _, _, sketch in taken] == [13_000] and events.empty()
