"""A log gives the same answer inside any envelope."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs.adapters import caveats
from sketchcs.adapters.text import reader, stream
from sketchcs.adapters.text.envelopes import Unwrapper
from sketchcs.adapters.text.formats import ENVELOPES
from sketchcs.adapters.text.stream import Chunk
from support.text_reading import totals
from support.text_samples import CLF, SAMPLES, TIME, V6, A, B

ISO = "2024-01-31T12:00:05.000000000Z"
REQUEST = f"{A} - - {CLF} 10"


def docker(line, end="\n", stream="stdout"):
    return json.dumps({"log": line + end, "stream": stream, "time": ISO}, separators=",:")


WRAPPERS = {
    "cri": f"{ISO} stdout F {{}}".format,
    "docker": docker,
    "docker timestamps": f"{ISO} {{}}".format,
    "a date and a time": "2024-01-31 12:00:05.123\t{}".format,
    "docker through syslog": "Jan 31 12:00:05 web 3f2a1b9c[12]: {}".format,
    "fluent bit": lambda line: json.dumps({"time": ISO, "log": line}),
    "journald": lambda line: json.dumps({"MESSAGE": line, "__REALTIME_TIMESTAMP": f"{TIME}000000"}),
    "cloudwatch events": lambda line: json.dumps({"timestamp": TIME * 1000, "message": line}),
    "aws logs tail": f"{ISO} web/1 {{}}".format,
    "rfc 3164": "<134>Jan  3 12:00:05 web app[12]: {}".format,
    "rfc 3164 without a tag": "Jan 31 12:00:05 web {}".format,
    "rsyslog": f"{ISO} web app: {{}}".format,
    "rfc 5424": f"<134>1 {ISO} web app 12 - - \ufeff{{}}".format,
    "rfc 5424 with data": f'<134>1 {ISO} web app 12 - [a b="c d"][e] {{}}'.format,
    "kubectl": "[pod/web-1/nginx] {}".format,
    "kubectl with timestamps": f"[pod/web-1/nginx] {ISO} {{}}".format,
    "compose": "web-1   | {}".format,
    "compose in colour": "\x1b[36mweb_1  |\x1b[0m {}".format,
    "grep": "access.log.1:{}".format,
    "grep -n": "/var/log/messages:12:{}".format,
    "grep in docker's files": lambda line: "a/a-json.log:" + docker(line),
}
INSIDE = [
    "combined",
    "some virtual hosts",
    "nginx json",
    "vpc without a header",
    "squid",
    "pairs with commas",
]


def wrapped(wrapper, text):
    return "".join(WRAPPERS[wrapper](line) + "\n" for line in text.splitlines())


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(reader, "HEAD_BYTES", 600)
    monkeypatch.setattr(stream, "CHUNK_BYTES", 97)


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", INSIDE)
def test_any_log_in_any_envelope(wrapper, name):
    format_name, text, answer = SAMPLES[name]
    result = totals(wrapped(wrapper, text), strict=True)
    assert result.reader.format == format_name
    assert {key: (count, result.bytes[key]) for key, count in result.counts.items()} == answer


@pytest.mark.parametrize("wrapper", ["cri", "docker", "journald", "rfc 5424", "kubectl with timestamps"])
def test_a_line_without_a_time_takes_its_envelopes(wrapper):
    assert totals(wrapped(wrapper, SAMPLES["haproxy's default"][1]), times=True).times == [TIME]


def test_cloudwatch_csv(small_chunks):
    row = f'{TIME}000,"{REQUEST.replace(chr(34), chr(34) * 2)}\n",web/1\n'
    result = totals("timestamp,message,logStreamName\n" + row * 40, strict=True)
    assert (result.counts, result.report.records) == ({A: 40}, 40)


@pytest.mark.parametrize("is_docker", [False, True])
def test_split_lines_are_joined_within_their_stream(is_docker, small_chunks):
    def part(text, is_last, stream="stdout"):
        cri = f"{ISO} {stream} {'F' if is_last else 'P'} {text}"
        return (docker(text, "\n" * is_last, stream) if is_docker else cri) + "\n"

    lines = (
        part(REQUEST[:5], False) + part("oops", True, "stderr") + part(REQUEST[5:-1], False) + part("0", True)
    )
    result = totals(lines * 20 + part(REQUEST[:-1], False), strict=True)
    assert (result.counts, result.bytes) == ({A: 20}, {A: 200})
    assert (result.report.skipped, result.report.caveats) == ({"not a request": 20}, {caveats.CUT_OFF: 1})


def test_repeated_messages_count_as_often_as_they_came(small_chunks):
    packet = f"IN=eth0 OUT= SRC={A} DST={B} LEN=60 PROTO=UDP SPT=1 DPT=2 "
    lines = [f"kernel: {packet}", "last message repeated 7 times", "last message repeated 1 time"]
    lines += [f"kernel: message repeated 50 times: [ {packet}]", "cron: ran", "last message repeated 9 times"]
    result = totals("".join(f"Feb  6 12:14:14 fw {line}\n" for line in lines) * 10, strict=True)
    assert (result.counts, result.bytes) == ({B: 590}, {B: 590 * 60})


@pytest.mark.parametrize(
    "again", ["Jan 31 12:00:09 {} last message", "Jan 31 12:00:09 {} syslogd: last message"]
)
def test_each_host_repeats_its_own_line(again, small_chunks):
    lines = [
        f"Jan 31 12:00:05 {host} web: {client} - - {CLF} 10" for host, client in (("x", A), *[("y", B)] * 30)
    ]
    lines += [
        again.format(host) + f" repeated {n} times" for host, n in (("x", 50), ("y", 2), ("x", 7), ("z", 9))
    ]
    found = totals("\n".join(lines))
    assert (found.counts, found.report.skipped.total()) == ({A: 58, B: 32}, 1)


@pytest.mark.parametrize(
    ("field", "wrap"),
    [
        ("stream", lambda line, value: docker(line, stream=value)),
        ("stream", lambda line, value: f"{ISO} {value} F {line}"),
        ("hostname", lambda line, value: f"Jan 31 12:00:05 {value} web: {line}"),
        ("kubernetes.pod", lambda line, value: json.dumps({"log": line, "kubernetes": {"pod": value}})),
    ],
)
def test_a_condition_may_test_the_envelope(field, wrap, small_chunks):
    text = f"{wrap(REQUEST, 'stdout')}\n{wrap(REQUEST.replace(A, B), 'stderr')}\n" * 9
    found = totals(text, where=[f"{field}=stderr", "status>0"])
    assert (found.counts, found.bytes, found.report.skipped) == ({B: 9}, {B: 90}, {"filtered out": 9})


def test_a_key_that_an_envelope_lacks_in_part_is_reported():
    assert "'status'" in totals(docker(REQUEST), key="stream,status").report.warnings[0]


def test_a_client_cannot_claim_to_be_repeated():
    line = f'Feb  6 12:14:14 web nginx: {REQUEST} "-" "last message repeated 99 times"\n'
    assert totals(line * 2).counts == {A: 2}


def test_a_firewall_in_syslog_comes_before_sshd():
    login = f"Feb  6 12:14:14 fw sshd[1]: Failed password for root from {A} port 5 ssh2\n"
    text = login * 60 + f"Feb  6 12:14:14 fw kernel: IN=eth0 OUT= SRC={A} DST={B} LEN=60 PROTO=47\n"
    assert (totals(text).counts, totals(text, format="sshd").counts) == ({B: 1}, {A: 60})


def test_an_envelopes_own_fields_can_be_counted():
    assert totals(wrapped("docker", REQUEST), key="stream").counts == {"stdout": 1}
    assert totals(wrapped("docker", REQUEST), key="status").counts == {"200": 1}


def test_addresses_and_ports_are_not_taken_for_prefixes():
    assert totals(f"{V6} - - {CLF} 10\n").counts == {V6: 1}
    assert totals(f"my.blog.example:443 {A} - - {CLF} 10\n", key="host").counts == {"my.blog.example:443": 1}


@given(
    st.lists(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\b\f\ufeff")), max_size=4)
)
def test_json_messages_are_unescaped_as_the_json_module_does(messages):
    text = "".join(docker(message) + "\n" for message in messages)
    found = Unwrapper(ENVELOPES[1:2]).unwrap(Chunk.of(text.encode())).text().decode()
    assert found == "".join(m.replace("\r", " ").replace("\n", " ").rstrip(" ") + "\n" for m in messages)
