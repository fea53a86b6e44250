"""Turns the user's nginx log_format or Apache LogFormat into the description of a log."""

import re
from collections import Counter

from sketchcs.adapters.text.descriptions import Log
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

_NGINX_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)")
_APACHE_DIRECTIVE = re.compile(r"%[<>]?(?:!?\d{3}(?:,\d{3})*)?(?:\{([^}]*)\})?[<>]?(\^\w\w|[A-Za-z%])")
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_APACHE_NAMES = {
    **dict.fromkeys("ah", "client"),
    **dict.fromkeys("bBO", "bytes"),
    **dict.fromkeys("vV", "host"),
    **dict.fromkeys("DT", "duration"),
    "A": "server_addr",
    "f": "file",
    "H": "http_version",
    "I": "received_bytes",
    "l": "ident",
    "m": "method",
    "p": "server_port",
    "q": "query",
    "r": "request",
    "s": "status",
    "t": "time",
    "u": "user",
    "U": "url",
}
_RENAMED = {"msec": "time", "server_protocol": "http_version"}
_URLS = {"url", "uri", "request_uri"}
_PEER = "peer"  # the other end of the connection, which is a proxy if the line has a client too
_TIME_PIECE = "time_"  # followed by a number
# The parts of a time, each with the letters of strftime and the words of Apache that give it.
_WHOLE_TIMES = "c s + sec msec usec"
_TIME_PARTS = {
    "year": "Y y D F x",
    "month": "b B h m D F x",
    "day": "d e D F x",
    "hour": "H I k l T X R r",
    "minute": "M T X R r",
    "second": "S T X r",
    "half": "p P",
    "zone": "z Z",
    "fraction": "msec_frac usec_frac",
}
_CLIENTS = ("client", "remote_addr")
_OTHER_CLIENTS = re.compile(r"forwarded_for|real_?ip|connecting_ip|client_ip|proxy_protocol_addr")
_NUMBERS = ("status", "bytes", "bytes_sent", "body_bytes_sent")
_CLF_TIME = "time_local"
_SHAPES = {
    **dict.fromkeys(_NUMBERS, r"(\d+|-)"),
    **dict.fromkeys(_CLIENTS, r"(?!\d{4}-\d\d-\d\dT)[\w.:%-]+(, ?[\w.:%-]+)*"),
    "time_iso8601": r"\d{4}-\S+",
    _CLF_TIME: r"\d\d/\S+ \S+",
}


def describe_log(given: str) -> Log:
    """Describe the log that `given` writes. It is a format string, or the whole configuration directive."""
    text = _format_string(given)
    literals, names = _nginx_fields(text) if _NGINX_VARIABLE.search(text) else _apache_fields(text)
    if not names:
        raise SketchError(
            f"{option('log_format', given)} has no fields such as $remote_addr or %h. "
            "In a shell, put it in single quotes"
        )
    if not set(names) & set(_CLIENTS) and (other := next(filter(_OTHER_CLIENTS.search, names), None)):
        names[names.index(other)] = "client"
    if not set(names) & set(_CLIENTS) and _PEER in names:
        names[names.index(_PEER)] = "client"
    start = literals[0].lstrip(" ")
    template, signature = start.replace("{", "{{"), "^ *" + re.escape(start)
    seen: Counter[str] = Counter()
    for name, literal in _separated(names, literals[1:]):
        seen[name] += 1
        unique = f"{name}_{seen[name]}" if name and seen[name] > 1 else name
        template += _field(unique, literal) + literal.replace("{", "{{")
        # The group is atomic because the template also stops at the first match of the literal.
        signature += rf"(?>{_SHAPES.get(name, '.*?')}{re.escape(literal)})"
    pieces = [name for name in seen if re.fullmatch(rf"date|time|{_TIME_PIECE}\d+", name)]
    roles = (("time", "+".join(pieces)),) if len(pieces) > 1 else ()
    return Log("custom", signature, (template,), "requests", roles=roles)


def _format_string(given: str) -> str:
    if whole := re.match(r"\s*log_format\s+\S+\s+(escape=\w+\s+)?", given):
        given = "".join(piece[1:-1] for piece in re.findall(_QUOTED, given[whole.end() :]))
    elif whole := re.match(rf"\s*LogFormat\s+({_QUOTED})", given):
        given = whole[1][1:-1]
    return given.replace('\\"', '"').replace("\\t", "\t").removesuffix("\\n").rstrip("\r\n")


def _nginx_fields(text: str) -> tuple[list[str], list[str]]:
    """The literals, and the names of the fields between them."""
    pieces = _NGINX_VARIABLE.split(text)
    names = [(braced or bare).lower() for braced, bare in zip(pieces[1::3], pieces[2::3], strict=True)]
    return pieces[::3], [_RENAMED.get(name, name).lstrip("_") for name in names]


def _apache_fields(text: str) -> tuple[list[str], list[str]]:
    pieces = _APACHE_DIRECTIVE.split(text)
    literals, names = [pieces[0]], []
    known: set[str] = set()  # what the times so far have given
    for argument, letter, literal in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        if letter == "%":
            literals[-1] += "%" + literal
            continue
        name = _APACHE_NAMES.get(letter, "")
        if letter == "t" and not argument:  # it brings its own brackets
            literals[-1], name, literal = literals[-1] + "[", _CLF_TIME, "]" + literal
            known |= _TIME_PARTS.keys()
        elif letter == "t":
            gives = _parts_of_time(argument.removeprefix("begin:").removeprefix("end:"))
            name, known = _TIME_PIECE if gives - known else "", known | gives
            for _ in range(argument.count(" ")):  # each word of strftime's is a field
                names.append(name)
                literals.append(" ")
        elif letter in "ah" and argument == "c":
            name = _PEER
        elif letter == "p" and argument == "remote":
            name = "remote_port"
        elif argument and letter in "ioenC":
            name = ("http_" if letter == "i" else "") + re.sub(r"[\W_]+", "_", argument.lower()).strip("_")
        names.append(name)
        literals.append(literal)
    places = [at for at, name in enumerate(names) if name == _TIME_PIECE]
    for number, at in enumerate(places, 1):
        names[at] = "time" if at == places[-1] else "date" if number == 1 else f"{_TIME_PIECE}{number}"
    return literals, names


def _parts_of_time(argument: str) -> set[str]:
    used = {argument, *re.findall(r"%[-_0EO]?(.)", argument)}
    return {part for part, some in _TIME_PARTS.items() if used & {*some.split(), *_WHOLE_TIMES.split()}}


def _separated(names: list[str], literals: list[str]) -> list[tuple[str, str]]:
    """Each field with the literal after it. Fields with nothing between them can only be read as one."""
    fields, run = [], []
    for at, (name, literal) in enumerate(zip(names, literals, strict=True)):
        run.append(name)
        starts_url = run == ["scheme"] and literal == "://" and _URLS & set(names[at + 2 : at + 3])
        if starts_url and not literals[at + 1]:
            continue
        if literal or at == len(names) - 1:
            fields.append(("url" if len(run) > 1 and _URLS & set(run) else run[0], literal))
            run = []
    return fields


def _field(name: str, literal: str) -> str:
    if name in _NUMBERS:
        return f"{{{name}#}}"
    if literal != " " and (literal or name not in _CLIENTS):
        return f"{{{name}*}}"
    # A lone space cannot end a field that holds spaces itself.
    return {_CLF_TIME: "{date} {time}", "request": "{method} {url} {}"}.get(name, f"{{{name},}}")
