"""The text formats, as descriptions. To add one, add an entry to LOGS or TABLES.

Columns and fields get their meaning from their names, which column_names.py lists.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Log:
    """Lines that follow a template. Text outside braces is literal.

    {name}   a word                {name*}  any text up to the next literal
    {name#}  a number or "-"       {name<}  the last word before the next literal
    {?}      the rest is optional  The name may be left out.
    """

    name: str
    signature: str  # a regular expression that finds one of its lines
    templates: tuple[str, ...]  # the first that fits is used
    unit: str
    other_lines: str | None = None  # why lines without the signature are skipped; None makes them bad rows
    shortcut: str = ""  # a template of fewer steps, tried first when it has all the wanted fields
    folded: bool = False  # a record may go on over several lines, as tcpdump's do
    dotted_ports: bool = False  # 10.0.0.1.443
    appended_ports: bool = False  # every address ends in ":port", a bare IPv6 address too


@dataclass(frozen=True)
class Table:
    """Named columns, delimited or in JSON lines."""

    name: str
    marker: str = ""  # a regular expression that finds it in the comma-joined, normalised column names
    unit: str = "count"
    directive: str | None = None  # the comment line that names the columns
    columns: str | None = None  # the columns of a file with no header...
    signature: str | None = None  # ...which this regular expression recognises
    footer: str | None = None  # lines that are not records
    ignored_roles: tuple[str, ...] = ()


_CLF = (
    '{ident} {user*} [{time*}] "{request*}" {status#} {bytes#}{?} "{referer*}" "{agent*}"{?} "{forwarded*}"'
)
_CLF_SIGNATURE = r' \S+ [^\[\n]{1,80} \[\d[^\]\n]{9,40}\] "[^\n]*" (\d{3}|-) [\d-]'
_ELB = (
    "{time} {elb} {client} {target} {request_time} {target_time} {response_time} {status#} {target_status#} "
    '{received_bytes#} {sent_bytes#} "{request*}"{?} "{agent*}" {ssl_cipher} {ssl_protocol}'
)
_NLB = (
    "{type} {version} {time} {elb} {listener} {client} {target} {connection_time#} {handshake_time#} "
    "{received_bytes#} {sent_bytes#}{?} {alert} {certificate} {} {ssl_cipher} {ssl_protocol} {} {host}"
)
_ISO_TIME = r"\d{4}-\d\d-\d\dT\S+"
_HAPROXY = "{client<} [{time}] {frontend} {backend}/{server} {timers} "
_NETFILTER = (
    "IN={in} OUT={out}{*} SRC={src} DST={dst} LEN={len#}{*} PROTO={proto}{?} SPT={sport#} DPT={dport#}"
)

LOGS = (
    Log("apache", r"^\S+:\d+ [\da-fA-F:.]{3,}" + _CLF_SIGNATURE, ("{host} {client} " + _CLF,), "requests"),
    Log(
        "apache",
        r"^[^\s\[]+ +\| \S+" + _CLF_SIGNATURE,
        ("{*}| {client} " + _CLF,),
        "requests",
        "not a request",
    ),
    Log(
        "apache",
        rf"^(\w{{3}} +\d+ [\d:]{{8}}|{_ISO_TIME}) \S+ \S+: \S+" + _CLF_SIGNATURE,
        ("{*}: {client} " + _CLF,),
        "requests",
        "not a request",
    ),
    Log(
        "apache",
        r"^(?![\w.-]*[a-z]\S* [\d.]{7,} \S+ \S+ \[)\S+" + _CLF_SIGNATURE,
        ("{client} " + _CLF,),
        "requests",
        shortcut='{client} {*}" {status#} {bytes#}',
    ),
    Log("apache", r"^\S+ [\d.]{7,}" + _CLF_SIGNATURE, ("{host} {client} " + _CLF,), "requests"),
    Log(
        "elb", rf"^[a-z2]+ {_ISO_TIME} app/\S+ \S+:\d+ ", ("{type} " + _ELB,), "requests", appended_ports=True
    ),
    Log("elb", rf"^{_ISO_TIME} \S+ \S+:\d+ \S+ (-?[\d.]+ ){{3}}", (_ELB,), "requests", appended_ports=True),
    Log("elb", rf"^tls [\d.]+ {_ISO_TIME} net/", (_NLB,), "connections", appended_ports=True),
    Log(
        "haproxy",
        r":\d+ \[\d\d/\w{3}/\d{4}:[\d:.]+\] \S+ |haproxy\[\d+\]: Connect from ",
        (
            _HAPROXY + '{status#} {bytes#} {} {} {termination} {?}{*}"{request*}"',
            _HAPROXY + "{bytes#} {termination} ",
            "{client<} [{time}] {frontend}/{*}: ",
            "{time*} Connect from {client} to {target} ({frontend}/",
        ),
        "requests",
        "not a request",
        appended_ports=True,
    ),
    Log(
        "iptables",
        r"IN=\S* OUT=.* SRC=",
        ("{time*}[UFW {action*}] " + _NETFILTER, "{time*}" + _NETFILTER),
        "packets",
        "not a packet",
    ),
    Log(
        "tcpdump",
        r"(^| )(IP6? \S+|\d{1,3}(\.\d{1,5}){3,4}|[\da-f:]{0,39}::[\da-f:.]{0,45}) > \S{2,255}: ",
        # With -e, some links do not print "IP".
        tuple(
            "{time*}" + layer + "{src<} > {dst*}: {?}{summary}{?} {detail}" for layer in ("IP", "ip:", "MPLS")
        ),
        "packets",
        "not IP",
        folded=True,
        dotted_ports=True,
    ),
    Log("uniq", r"\A(?= [ \d]{5}\d | [ \d]{2}\d )( *\d+ .*\n)+\s*\Z", ("{count#} {key*}",), "count"),
)

CSV = Table("csv")
JSONL = Table("jsonl")
TSHARK = Table("tshark", r"(^|,)(frame|ip|ipv6|eth|tcp|udp|_ws\.col)\.[a-z]", "packets")
TABLES = (
    Table("zeek", r"(^|,)id[._]orig_h(,|$)", directive="#fields"),
    Table("w3c", r"(^|,)(c-ip|cs-uri-stem)(,|$)", "requests", directive="#Fields:"),
    Table(
        "nfdump",
        r"^ts,te,td,sa,da,|^firstseen,",
        footer=r"Summary|flows,bytes,.*|\d+(,\d+){5}|No match\w+ flows",
    ),
    Table(
        "vpc",
        r"(^|,)(interface-id|log-status)(,|$)",
        columns="version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes "
        "start end action log-status",
        signature=r"2 \S+ eni-\S+( \S+){11} *$",
    ),
    # Its Protocol column names the highest layer (DNS, TLSv1.3), which no IP protocol filter can use.
    Table(
        "wireshark", r"^no\.,|(^|,)source,destination,protocol,length", "packets", ignored_roles=("proto",)
    ),
    TSHARK,
)

FORMAT_NAMES = ("csv", "tsv", "jsonl", "list", *dict.fromkeys(entry.name for entry in (*TABLES, *LOGS)))
