"""The text formats, as descriptions. To add one, add an entry to LOGS, TABLES, TWO_WAY or ENVELOPES.

Columns and fields get their meaning from their names, which column_names.py lists.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

from sketchcs.adapters import caveats
from sketchcs.adapters.text.descriptions import LEAD, Envelope, Log, Notation, Remark, Rule, Table, TwoWay

_ISO_TIME = r"\d{4}-\d\d-\d\dT\S+"
_IPV6 = r"(?=[\da-fA-F:]*::|([\da-fA-F]+:){6})[\da-fA-F:][\da-fA-F:.]+(%\w+)?"
_ADDRESS = rf"(\d{{1,3}}(\.\d{{1,3}}){{3}}|{_IPV6})"

_REQUEST = '[{time*}]{*}"{request*}" {status#} {bytes#}{?} "{referer*}" "{agent*}"{?} "{forwarded*}"'
_REQUEST_SIGNATURE = r' \[\d[^\]\n]{9,40}\] [^"\n]{0,300}"[^\n]*" (\d{3}|-) [\d-]'
_CLIENT_FIRST = "{client} {ident-} {user*} " + _REQUEST
_CLIENT_FIRST_SHORTCUTS = (
    '{client} - {*}" {status#} {bytes#}',
    '{client} - {*}] "{request*}" {status#} {bytes#}',
)
_AFTER_HOST = " {client} {ident} {user*} " + _REQUEST
_MORE_AFTER_CLIENT = (
    '{client} "{forwarded*}" {*}' + _REQUEST,
    "{client,} {forwarded,} - {user} " + _REQUEST,
    "{client} {ident} {user*} " + _REQUEST,
    "{client} {*}" + _REQUEST,
)
# A virtual host followed by addresses, or by a client's name and the "-" that nearly every ident is.
_HOST_FIRST = (
    rf'(?!{_ADDRESS},? |")\S+ ("?{_ADDRESS}(, ?{_ADDRESS})*"?( [^\[\n]{{1,80}})?|[^\s-]\S* - [^\[\n]{{1,80}})'
)
_ELB = (
    "{time} {elb} {client} {target} {request_time} {target_time} {response_time} {status#} {target_status#} "
    '{received_bytes#} {sent_bytes#} "{request*}"{?} "{agent*}" {ssl_cipher} {ssl_protocol}'
)
_NLB = (
    "{type} {version} {time} {elb} {listener} {client} {target} {connection_time#} {handshake_time#} "
    "{received_bytes#} {sent_bytes#}{?} {alert} {certificate} {} {ssl_cipher} {ssl_protocol} {} {host}"
)
_S3 = "{owner} {bucket} [{time*}] {client} {requester} {request_id} {operation} {object} "
_S3_RESULT = ' {status#} {error} {bytes#} {object_size#}{?} {total_time} {turnaround} "{referer*}" "{agent*}"'
_ENVOY = '[{time*}] "{request*}" {status#} {flags} '
_ENVOY_SIZES = "{received_bytes#} {sent_bytes#} {duration} {upstream_time} "
_ENVOY_HEADERS = ' "{agent*}" "{request_id*}" "{host*}" "{upstream*}"'
_NPM = (
    ' - {method} {scheme} {host} "{url*}" [Client {client}] {*}[Length {bytes#}]{?}{*}"{agent*}" "{referer*}"'
)
_HAPROXY = "{client<} [{time}] {frontend} {backend}/{server} {timers} "
_NETFILTER = (
    "SRC={src} DST={dst} LEN={len#}{*} PROTO={proto}{?} SPT={sport#} DPT={dport#}{*}RES={flags*}URGP="
)
_PF = "{rule<},{},{},{tracker},{interface},{reason*},{action},{direction},"
_PF_ENDS = "{len#},{src},{?}{dst},{sport#},{dport#},{},{flags},"
_MIKROTIK = "{time*}in:{in*} out:{out*}, {*}proto {proto}"
_MIKROTIK_ENDS = ", {src*}->{dst*}, {*}len {len#}"
_SSHD = " from {client} port {sport#}"
_NFDUMP = "{duration} {_}{proto} {_}{src} {_}-> {_}{dst} {_}"
_TSHARK_TIMES = ("{number#} {date#}-{} {time} {_}", "{number#} {_}{time} {_}")
_TSHARK_ARROWS = ("\u2192 {_}", "-> {_}", "")
_TSHARK_PROTOCOLS = ("{protocol} {_}{len#}", "{protocol} {} {_}{len#}")
_TSHARK_INFO = "{?} {info*}"
_ASA_AFTER_PORT = (" {*}", "({*} ")  # a user's name may follow
_JUNIPER = (
    "{time*}RT_FLOW_SESSION_CLOSE{*} session closed {reason*}: {src}/{sport#}->{dst}/{dport#} {service} "
)
_JUNIPER_END = (
    "{proto#} {policy} {from_zone} {to_zone} {session#} "
    "{sent_pkts#}({sent_bytes#}) {recv_pkts#}({recv_bytes#})"
)
_PALO_ALTO = (
    "{*},TRAFFIC,{subtype},{},{time*},{src},{dst},{nat_src},{nat_dst},{rule*},{src_user*},{dst_user*},{app*},"
    "{vsys},{from_zone*},{to_zone*},{in_if},{out_if},{*},{*},{session#},{repeat_count#},{sport#},{dport#},{},{},{},"
    "{proto},{action*},{#},{sent_bytes#},{recv_bytes#},{#},{*},{elapsed#},{category*},{},{},{},"
    "{src_location*},{dst_location*},{#},{sent_pkts#},{?}{recv_pkts#},{end_reason},"
)
_SESSION_STARTS = "start of a session, whose end repeats its packets"
_APPENDED = Notation(ports="appended")
# What tcpdump and tshark print at the end, on standard error.
_DROP_NOTICE = r"(\d{1,18}) packets? dropped( by (kernel|interface)| from \S+)?"


def _quoting(template: str, *names: str) -> Iterator[str]:
    """The template of a CSV line, with each choice of these fields in quotes."""
    for quotes in product(("", '"'), repeat=len(names)):
        quoted = template
        for name, quote in zip(names, quotes, strict=True):
            quoted = quoted.replace(f"{{{name}*}}", f"{quote}{{{name}*}}{quote}")
        yield quoted


# Of formats that fit equally well, the first wins.
LOGS: tuple[Log, ...] = (
    Log(
        "s3",
        r"^\S+ \S+ \[\d\d/\w{3}/[^\]\n]+\] \S+ \S+ \S+ [A-Z][A-Z\d]*\.[\w.]+ ",
        (_S3 + '"{request*}"' + _S3_RESULT, _S3 + "-" + _S3_RESULT),
        "requests",
    ),
    Log(
        "apache",
        "^" + _HOST_FIRST + _REQUEST_SIGNATURE,
        (
            '{host} "{client*}" {ident} {user*} ' + _REQUEST,
            _CLIENT_FIRST,
            "{host}" + _AFTER_HOST,
            "{host!} {client} {*}" + _REQUEST,
        ),
        "requests",
    ),
    Log(
        "apache",
        r'^"[^"\n]*" \S+ [^\[\n]{1,80}' + _REQUEST_SIGNATURE,
        ('"{client*}" {ident} {user*} ' + _REQUEST, _CLIENT_FIRST),
        "requests",
    ),
    Log(
        "apache",
        rf'^(?!{_ADDRESS}[, ]|")(\S+ +){{2,12}}{_ADDRESS} - \S+' + _REQUEST_SIGNATURE,
        ("{client<} - {user} " + _REQUEST,),
        "requests",
        "not a request",
        note='its lines start in a way that is not known: took the word before " - " for the client',
    ),
    Log(
        "apache",
        rf'^(?!{_HOST_FIRST} \[|")({_ADDRESS}([, ][^"\n]{{0,200}})?|\S+ \S+ [^\[\n]{{1,80}})'
        + _REQUEST_SIGNATURE,
        (_CLIENT_FIRST, "{host!}" + _AFTER_HOST, *_MORE_AFTER_CLIENT),
        "requests",
        shortcuts=_CLIENT_FIRST_SHORTCUTS,
    ),
    *(
        Log("elb", signature, (start + _ELB,), "requests", notation=_APPENDED, has_whole_urls=True)
        for signature, start in (
            (rf"^[a-z2]+ {_ISO_TIME} app/\S+ \S+:\d+ ", "{type} "),
            (rf"^{_ISO_TIME} \S+ \S+:\d+ \S+ (-?[\d.]+ ){{3}}", ""),
        )
    ),
    Log("elb", rf"^tls [\d.]+ {_ISO_TIME} net/", (_NLB,), "connections", notation=_APPENDED),
    Log(
        "haproxy",
        r":\d+ \[\d\d/\w{3}/\d{4}:[\d:.]+\] \S+ |Connect from \S+:\d+ to \S+ \(",
        (
            _HAPROXY + '{status#} {bytes#} {} {} {termination} {?}{*}"{request*}"',
            _HAPROXY + "{bytes#} {termination} ",
            "{client<} [{time}] {frontend}/{*}: ",
            "{time*}Connect from {client} to {target} ({frontend}/",
        ),
        "requests",
        "not a request",
        notation=_APPENDED,
        has_time_in_prefix=True,
        unsized="Connect from ",
    ),
    Log(
        "envoy",
        rf'^\[{_ISO_TIME}\] "[^"\n]*" \d+ \S+ \d+ \d+ \S+ \S+ "',
        (_ENVOY + _ENVOY_SIZES + '"{client*}"{?}' + _ENVOY_HEADERS,),
        "requests",
        "not a request",
    ),
    Log(
        "envoy",  # as Istio sets it up
        rf'^\[{_ISO_TIME}\] "[^"\n]*" \d+ \S+ \S+ \S+ "[^"\n]*" \d+ \d+ ',
        (
            f'{_ENVOY}{{details}} {{}} "{{*}}" {_ENVOY_SIZES}"{{forwarded*}}"{_ENVOY_HEADERS}'
            " {cluster} {} {target} {client}",
        ),
        "requests",
        "not a request",
    ),
    Log(
        "npm",
        r'^\[\d\d/\w{3}/[^\]\n]+\] [^"\n]+"[^\n]*" \[Client \S+\] ',
        (
            "[{time*}] {cache} {upstream_status} {status#}" + _NPM,
            "[{time*}] {status#}" + _NPM,
            "[{time*}] {cache} {upstream_status,} {status#}" + _NPM,
        ),
        "requests",
    ),
    Log(
        "squid",
        r"^\d{9,10}\.\d{3} +-?\d+ \S+ [A-Z_]+/\d{3} \d+ \S+ ",
        (
            "{time} {_}{elapsed#} {client} {result}/{status#} {bytes#} {method} {url}"
            "{?} {user} {route}/{peer} {type}",
        ),
        "requests",
        has_whole_urls=True,
    ),
    Log(
        "iptables",
        r"(IN|OUT)=[^\n]{0,400} SRC=\S+ DST=",
        (
            "{time*}[UFW {action*}] IN={in} OUT={out}{*} " + _NETFILTER,
            "{time*}IN={in} OUT={out}{*} " + _NETFILTER,
            "{time*}IN={in}{*} " + _NETFILTER,
            "{time*}OUT={out}{*} " + _NETFILTER,
        ),
        "packets",
        "not a packet",
        roles=(("length", "len"),),
        has_time_in_prefix=True,
    ),
    Log(
        "pfsense",
        r"(^| )\d*,\d*,[^,\s]*,\w*,[\w.-]+,[^,\n]+,[a-z-]+,(in|out),[46],",
        (_PF + "4,{},{},{},{},{},{},{proto#},{*}," + _PF_ENDS, _PF + "6,{},{},{},{*},{proto#}," + _PF_ENDS),
        "packets",
        "not a packet",
    ),
    Log(
        "mikrotik",
        r"\bin:[^\n]{1,80} out:[^\n]{1,200}proto [^\n]{1,200}->[^\n]{1,300} len \d",
        (_MIKROTIK + " ({flags*})" + _MIKROTIK_ENDS, _MIKROTIK + _MIKROTIK_ENDS),
        "packets",
        "not a packet",
        has_time_in_prefix=True,
    ),
    Log(
        "asa",
        r"%[A-Z]+(-\w+)?-\d-\d{6}: Teardown \S+ connection \d+ for ",
        tuple(
            "{time*}: Teardown {proto} connection {#} for {src_interface}:{src}/{sport#}"
            f"{first}to {{dst_interface}}:{{dst}}/{{dport#}}{second}"
            "duration {elapsed} bytes {bytes#}{?} {reason*}"
            for first, second in product(_ASA_AFTER_PORT, repeat=2)
        ),
        "sessions",
        "not the end of a session",
        note="its lines do not say which end began a session or sent its bytes: took the first as source",
        hint=": Teardown ",
        has_time_in_prefix=True,
    ),
    Log(
        "juniper",
        r"RT_FLOW_SESSION_CLOSE\w*:? session closed ",
        # Each release writes another number of words about NAT.
        tuple(_JUNIPER + "{} " * words + _JUNIPER_END for words in range(1, 13)),
        "packets",
        "not the end of a session",
        hint=" session closed ",
        has_time_in_prefix=True,
    ),
    Log(
        "paloalto",
        r",TRAFFIC,[a-z]+,\d*,\d{4}[/-][^,\n]+,[\da-fA-F.:]+,[\da-fA-F.:]+,([^,\n]*,){20}",
        tuple(_quoting(_PALO_ALTO, "category", "src_location", "dst_location")),
        "packets",
        "not a traffic log",
        rules=(Rule("subtype", ("start",), skip=_SESSION_STARTS, is_choice=True),),
        hint=",TRAFFIC,",
    ),
    Log(
        "sshd",
        r"(^|\]: )(Failed|Accepted) \S+ for [^\n]* from \S+ port \d",
        # The client chooses the user's name, which may hold " from " too.
        tuple(
            start + "{result} {auth} for " + user + _SSHD
            for start in ("", "{time*}]: ")
            for user in ("invalid user {user>}", "{user>}")
        ),
        "attempts",
        "not a login attempt",
        is_minor=True,
        has_time_in_prefix=True,
        rules=(Rule("result", ("Failed", "Accepted"), unless=True, skip="not a login attempt"),),
    ),
    Log(
        "nfdump",
        r"^ *\d{4}-\d\d-\d\d [\d:.]+ +(\d+d )?[\d:.]+ \S+ +\S+ +-> +\S+ +"
        r"(\S+ +\d+ +)?([\d.]+( [KMGT])? +){2,}\d+ *$",
        tuple(
            "{date} {time} {_}" + days + _NFDUMP + flags + "{packets%} {_}{bytes%} "
            for days in ("", "{#}d ")
            for flags in ("", "{flags} {_}{tos#} {_}")
        ),
        "packets",
        notation=Notation(ports="by_family", has_multiples=True),
        remarks=tuple(
            Remark(
                end,
                ("src", "dst", "sport", "dport"),
                "nfdump has shortened some IPv6 addresses, which are skipped: run it with -6",
                holding="..",
            )
            for end in ("src", "dst")
        ),
        has_duration=True,
        headings=r" *Date (first seen|flow start) .* Dst IP Addr:Port +(Flags +Tos +)?Packets +Bytes .*"
        r"|(Summary|Time window|Total \w+ processed|Sys): .*|No match\w+ flows"
        r"|Aggregated flows \d+|Top \d+ flows ordered by .*",
    ),
    Log(
        "tshark",
        r"^ *\d+ +(\d{4}-\d\d-\d\d )?[\d:]+[.,]\d+ +"
        rf"(\S+ +(\u2192|->) +\S+|{_ADDRESS} +{_ADDRESS}(?= +[A-Za-z]\S* +\d+ +\S+ \S)) +\S+( \S+)? +\d+\b",
        tuple(
            time + "{src} {_}" + arrow + "{dst} {_}" + protocol + _TSHARK_INFO
            for time in _TSHARK_TIMES
            for arrow in _TSHARK_ARROWS
            for protocol in _TSHARK_PROTOCOLS
        ),
        "packets",
        "not IP",
        headings=r"No\. +Time +Source +Destination +Protocol +Length +Info *",
        roles=(("proto", ""),),
        notation=Notation(drop_notice=_DROP_NOTICE),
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
        notation=Notation(ports="dotted", has_summary=True, drop_notice=_DROP_NOTICE),
        has_time_in_prefix=True,
        may_be_wrapped=False,
    ),
    Log(
        "uniq",
        r"\A(?=(\d{7,9} .*\n)+\Z)(?![^\n]* \d+\n)(.*\n){2}",
        ("{count#} {key*}",),
        "count",
        note="read the number that starts each line as its count, as uniq -c writes it",
        may_be_wrapped=False,
    ),
    Log(
        "uniq",  # GNU pads its counts to seven places, and BSD to four
        r"\A(?=(\d{7,} .*\n)* [ \d]{5}\d |(\d{4,} .*\n)* [ \d]{2}\d )( *\d+ .*\n)+\s*\Z",
        ("{count#} {key*}",),
        "count",
        may_be_wrapped=False,
    ),
)
# Known tools' output in layouts that are not read: a hint, a regular expression for a line, and what it is.
OTHER_LAYOUTS = (
    (
        "",
        "^ *(Date (first seen|flow start)|Event time +Event) .*",
        "nfdump's text in a layout that is not read: run it with -o csv",
    ),
    (
        "eni-",
        r"\A([^\s=,;|]+ )*eni-[\da-f]+( [^\s=]+)+ *$",
        "a VPC flow log in a custom format, with no header: put a line with the names of its fields first",
    ),
)

CSV = Table("csv", allows_short_rows=True)
JSONL = Table("jsonl")
KEY_VALUE = Table("keyvalue", syntaxes=("pairs",))
TSHARK = Table(
    "tshark",
    r"(^|,)(frame|ip|ipv6|eth|tcp|udp|_ws\.col)\.[a-z]",
    "packets",
    syntaxes=("delimited",),
    notation=Notation(has_layers=True, frame_columns=("frame", "_ws"), drop_notice=_DROP_NOTICE),
    explained=r"[\w-]+\..*",
)
# Warnings about columns of these names, in whatever format they are found.
REMARKS = tuple(
    Remark("ip.len", (role,), f"IPv6 packets have no ip.len, so {result}", beside=("ipv6.dst", "ipv6.src"))
    for role, result in (
        ("bytes", "their bytes count as 0: export frame.len"),
        ("length", "they have no length here"),
    )
)
_ANY_SYNTAX: Any = ("delimited", "json", "pairs")
_HUBBLE_PORTS = {
    role: [f"l4.{protocol}.{end}_port" for protocol in ("TCP", "UDP", "SCTP")]
    for role, end in (("sport", "source"), ("dport", "destination"))
}
_SURICATA = TwoWay(
    "flow.pkts_toserver",
    "flow.bytes_toserver",
    "flow.pkts_toclient",
    "flow.bytes_toclient",
    responder="dstip",
    column_keys="rows",
    rules=(Rule("event_type", ("flow",), unless=True, skip="not a flow event"),),  # alerts repeat the counts
)
TABLES = (
    Table("zeek", r"(^|,)id[._]orig_h(,|$)", directive="#fields", has_duration=True, explained=".*"),
    Table("w3c", r"(^|,)(c-ip|cs-uri-stem)(,|$)", "requests", directive="#Fields:"),
    Table(
        "nfdump",
        r"^ts,te,td,sa,da,|^firstseen,",
        has_duration=True,
        footer=r"Summary|flows,bytes,.*|\d+(,\d+){5}|No match\w+ flows",
    ),
    Table(
        "vpc",
        r"(^|,)(interface-id|log[-_]status)(,|$)",
        columns="version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes "
        "start end action log-status",
        # Later versions are read if they only add fields at the end.
        signature=r"2 \S+ eni-\S+( \S+){11} *$"
        r"|\d+ \S+ eni-\S+( [\da-fA-F.:-]+){2}( [\d-]+){7} (ACCEPT|REJECT|-) (OK|NODATA|SKIPDATA)( |$)",
        hint="eni-",
        rules=(Rule("log-status", ("SKIPDATA",), caveat=caveats.SKIPDATA),),
    ),
    # Its Protocol column names the highest layer (DNS, TLSv1.3), which no IP protocol filter can use.
    Table(
        "wireshark",
        r"^no\.,|(^|,)source,destination,protocol,length",
        "packets",
        roles=(("proto", ""),),
        allows_short_rows=True,
    ),
    Table(
        "suricata",
        r"^(?=(.*,)?event_type(,|$))(.*,)?(flow_id|flow\.pkts_toserver|stats\.uptime)(,|$)",
        roles=(("bytes", "netflow.bytes"), ("count", "netflow.pkts"), ("status", "")),
        rules=(Rule("stats.capture.kernel_drops", ("", "0"), unless=True, caveat=caveats.SENSOR_DROPS),),
        fields=(_SURICATA.packets, _SURICATA.bytes, _SURICATA.reply_packets, _SURICATA.reply_bytes),
        notation=Notation(flag_base=16),
        explained=".*",
        sizes_need_counts=True,
    ),
    Table(
        "goflow2",
        r"^(?=(.*,)?sampling_?rate(,|$))(.*,)?(sampler_?address|time_?received(_ns)?)(,|$)",
        roles=(("time", "time_received_ns TimeReceived time_flow_start_ns TimeFlowStart"),),
        sampled=True,
        syntaxes=_ANY_SYNTAX,
    ),
    Table(
        "silk",
        r"^(?!(.*,)?(src|dst|dest|c.?ip))(?=(.*,)?[sd][ _]?ip(,|$))"
        r"(.*,)?(d.?ip|[sd]port|pro|packets|records|stime)(,|$)",
        roles=(
            ("src", "sIP"),
            ("dst", "dIP"),
            ("proto", "pro protocol proto"),
            ("count", "packets records pkts count"),
            ("time", "sTime time timestamp"),
        ),
    ),
    Table(
        "fortigate",
        r"^(?=(.*,)?logid(,|$))(.*,)?subtype(,|$)",
        roles=(("time", "eventtime"),),
        syntaxes=_ANY_SYNTAX,
        explained=".*delta|(lan|wan)(in|out)|shaper.*",
    ),
    Table(
        "cef",
        hint="CEF:",
        syntaxes=("pairs",),
        roles=(
            ("time", "rt start deviceReceiptTime end"),
            ("inif", "deviceInboundInterface"),
            ("outif", "deviceOutboundInterface"),
        ),
        two_way=TwoWay("", "in", "", "out", "dstip"),
    ),
    Table("leef", hint="LEEF:", syntaxes=("pairs",)),
    Table(  # also ulogd's text. The second of each name is the reply's.
        "conntrack",
        needs=("src", "dst", "src#2", "dst#2"),
        syntaxes=("pairs",),
        fields=(LEAD,),
        roles=(("proto", "proto " + LEAD.replace(" ", "_")),),
        explained=r"(?i)(src|dst|[sd]port|[sd]pt|proto)#2",
    ),
    Table(
        "sonicwall",
        needs=("sn", "fw", "pri", "m"),
        syntaxes=("pairs",),
        roles=(("src", "src|srcV6"), ("dst", "dst|dstV6")),
        rules=(Rule("m", ("98",), skip=_SESSION_STARTS, is_choice=True),),
    ),
    Table(
        "paloalto",
        needs=("Threat/Content Type", "Bytes"),
        rules=(Rule("Threat/Content Type", ("start",), skip=_SESSION_STARTS, is_choice=True),),
        allows_short_rows=True,
    ),
    Table(
        "gcp",
        needs=("reporter", "bytes_sent", "packets_sent"),
        roles=(("count", "packets_sent"), ("bytes", "bytes_sent")),
        rules=(Rule("reporter", ("DEST",), caveat=caveats.BOTH_REPORTERS, is_choice=True),),
    ),
    Table(
        "hubble",
        needs=("verdict", "IP.source", "IP.destination"),
        roles=tuple((role, "|".join(paths)) for role, paths in _HUBBLE_PORTS.items()),
        fields=tuple(path for paths in _HUBBLE_PORTS.values() for path in paths),
    ),
    Table(
        "argus",
        needs=("StartTime", "Dur", "SrcAddr"),
        roles=(("duration", "Dur"),),
        has_duration=True,
        allows_short_rows=True,
    ),
    TSHARK,
)

_ZEEK_TUNNELS = Rule("tunnel_parents", ("", "-", "(empty)"), unless=True, caveat=caveats.TUNNELLED)
_INTERIM = "interim report, which the connection's last one repeats"
TWO_WAY = (
    TwoWay(
        "orig_pkts",
        "orig_ip_bytes",
        "resp_pkts",
        "resp_ip_bytes",
        responder="id.resp_h",
        column_keys="sent",
        rules=(_ZEEK_TUNNELS,),
        explained="(orig|resp|missed)_bytes",
    ),
    TwoWay("ipkt", "ibyt", "opkt", "obyt", column_keys="sent", may_be_egress=True),  # nfdump
    TwoWay("inPackets", "inBytes", "outPackets", "outBytes", may_be_egress=True),  # from nfdump 1.7.5
    TwoWay("packets", "bytes", "outPackets", "outBytes", may_be_egress=True),
    TwoWay("IN_PKTS", "IN_BYTES", "OUT_PKTS", "OUT_BYTES"),  # nProbe
    _SURICATA,
    TwoWay(  # the Elastic Common Schema
        "source.packets",
        "source.bytes",
        "destination.packets",
        "destination.bytes",
        responder="dstip",
        sums=("network.packets", "network.bytes"),
        rules=(Rule("flow.final", ("false",), skip=_INTERIM),),
        explained=r"(?!(source|destination|network)\.).*\..*",  # it copies them from the vendor's fields
    ),
    TwoWay(  # FortiGate
        "sentpkt",
        "sentbyte",
        "rcvdpkt",
        "rcvdbyte",
        responder="dstip",
        rules=(
            Rule("type", ("traffic", ""), unless=True, skip="not a traffic log"),
            Rule("logid", ("0000000020", "20"), skip=_INTERIM),
            Rule("sentpkt", ("0",), caveat=caveats.ZERO_PACKETS),
        ),
    ),
    TwoWay("sent_pkts", "sent_bytes", "recv_pkts", "recv_bytes", "dstip"),  # Sophos
    TwoWay("spkt", "sent", "rpkt", "rcvd", "dstip"),  # SonicWall, and others that write WELF
    TwoWay("packets", "bytes", "packets#2", "bytes#2", "dstip"),  # conntrack
    TwoWay("PKTS", "BYTES", "PKTS#2", "BYTES#2", "dstip"),  # ulogd
    TwoWay("orig.raw.pktcount", "orig.raw.pktlen", "reply.raw.pktcount", "reply.raw.pktlen", "dstip"),
    # CICFlowMeter, in three of its versions
    TwoWay("Tot Fwd Pkts", "TotLen Fwd Pkts", "Tot Bwd Pkts", "TotLen Bwd Pkts", "dstip", explained=".*"),
    TwoWay(
        "Total Fwd Packets",
        "Total Length of Fwd Packets",
        "Total Backward Packets",
        "Total Length of Bwd Packets",
        "dstip",
        explained=".*",
    ),
    TwoWay(
        "Total Fwd Packet",
        "Total Length of Fwd Packet",
        "Total Bwd packets",
        "Total Length of Bwd Packet",
        "dstip",
        explained=".*",
    ),
)

_CLOCK = r"\d\d:\d\d:\d\d([.,]\d+)?(Z|[-+][\d:]+)?"
_SYSLOG_TIME = rf"(<\d+>)?(\w{{3}} +\d+ |\d{{4}}-\d\d-\d\d[T ]){_CLOCK}"
_SYSLOG_TIMES = ("{} {_}{#} {#}:{} ", "{}-{#}-{#}T{} ", "{}-{#}-{#} {#}:{} ")
_RFC_5424 = "<{#}>1 {} {hostname} {} {} {} "
_SYSLOG = rf"<\d+>1 |{_SYSLOG_TIME} (\S+ )?[\w./-]+(\[\d+\])?: |{_SYSLOG_TIME} \S+ last message repeated"
_AGAIN = "last message repeated {repeats#} time"
_REPEATED = Envelope(
    "", templates=("message repeated {repeats#} times: [{_}{message>}]", _AGAIN), timed=False
)
_FILE_NAME = r"(?!\d{4}-\d\d-\d\dT\d\d:|LEEF:)(?=[\w.@+~-]*[g-zG-Z_/])[\w./@+~-]+"
# Those that fit are tried in this order, until a known format is found inside.
ENVELOPES = (
    Envelope(  # the Kubernetes CRI
        _ISO_TIME + r" std(out|err) [PF]\b", templates=("{} {stream} {part}{?} {message*}",)
    ),
    # Docker's json-file, Fluent Bit and journald
    Envelope(r'\{"log": ?".*"stream":', "json", fields=("log", "time", "stream"), keeps_line_ends=True),
    Envelope(r'\{.*"log": ?"', "json", fields=("log", "time")),
    Envelope(r'\{.*"__REALTIME_TIMESTAMP" ?:', "json", fields=("MESSAGE", "__REALTIME_TIMESTAMP")),
    Envelope(  # CloudWatch's events, and its two CSV exports
        r'\{.*"(ingestionTime|logStreamName)":|\{("id": ?"\d+", ?)?"timestamp": ?\d+, ?"message": ?".*"\}$',
        "json",
        fields=("message", "timestamp"),
    ),
    Envelope(r'"?@?timestamp"?,"?@?message"?(,|$)', "csv"),
    Envelope(r"\[pod/\S+\] ", templates=("[pod/{}] {message*}",), timed=False),  # kubectl logs --prefix
    Envelope(  # Docker Compose, with or without colours
        r"[^\s\[][^\s=]* +\|[ \x1b]",
        templates=("\x1b{} {_}|\x1b[0m {message*}", "\x1b{} {_}| \x1b[0m{message*}", "{} {_}| {message*}"),
        timed=False,
    ),
    Envelope(
        _SYSLOG,
        templates=(
            *(time + host + "{}: {message*}" for time in _SYSLOG_TIMES for host in ("", "{hostname} ")),
            _RFC_5424 + "- {message*}",
            _RFC_5424 + "[{*}] {message*}",
            _RFC_5424 + "[{message*}",
            *(time + "{hostname} " + _AGAIN for time in _SYSLOG_TIMES),
        ),
        inner=_REPEATED,
    ),
    Envelope(_SYSLOG, templates=(_RFC_5424 + "[{message*}",)),  # the fields are in its structured data
    Envelope(_ISO_TIME + r" [^\s=]+/[^\s=]+ ", templates=("{#}-{#}-{#}T{} {} {message*}",)),  # aws logs tail
    # docker logs --timestamps, and CloudWatch's export to S3
    Envelope(
        rf"\d{{4}}-\d\d-\d\d[T ]{_CLOCK}\s",
        templates=tuple(f"{{#}}-{{#}}-{{#}}{mark}{{}}{gap}{{message*}}" for mark in "T " for gap in " \t"),
    ),
    Envelope(  # syslog with no tag
        _SYSLOG_TIME + r" [\w.:-]+ ",
        templates=tuple(time + "{hostname} {message*}" for time in _SYSLOG_TIMES),
        inner=_REPEATED,
    ),
    Envelope(r"<\d{1,3}>", templates=("<{#}>{message*}",), timed=False),  # syslog's priority alone
    Envelope(  # grep's file name, which must not be a virtual host with its port
        rf"(?=[^\s:]*(/|\.(log|gz)(\.\d+)?:))[\w./@+~-]+:|{_FILE_NAME}:(?!\d+ )\S",
        templates=("{}:{message*}",),
        timed=False,
    ),
    Envelope(  # grep -n, which must not be an IPv6 address or a time of day
        r"(?!\d\d?:\d\d:\d\d\b(?!:))(\d{1,3}|\d{5,}):|\d{4}:(?![\da-fA-F]{0,4}:)",
        templates=("{#}:{message*}",),
        timed=False,
    ),
)

_DESCRIBED_NAMES = [table.name for table in TABLES] + [log.name for log in LOGS]
FORMAT_NAMES = tuple(dict.fromkeys(["csv", "tsv", "jsonl", "list", "keyvalue", *_DESCRIBED_NAMES]))
