"""Keys and filters for hypothesis to draw, each with its slow and obvious meaning for `traffic.Packet`."""

import operator
from ipaddress import ip_address, ip_network

from hypothesis import strategies as st

NETWORKS = ["10.0.0.0/8", "10.1.0.0/16", "10.1.2.3", "192.0.2.64/26", "0.0.0.0/0", "2001:db8::/32", "fd00::2"]
PORTS = {
    "53": [53],
    "dns": [53],
    "HTTPS": [443],
    "20-60": range(20, 61),
    "40000-40001": [40000, 40001],
    "9": [],
}
PROTOCOLS = {"tcp": 6, "UDP": 17, "1": 1, "gre": 47}
FLAGS = {"S": 2, "SA": 18, "syn,ack": 18, "0x11": 17, "none": 0}
SOME_FLAGS = {"S,!A": (18, 2), "A": (16, 16), "!fin": (1, 0)}
ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
FIELDS = {"srcip": "src", "dstip": "dst", "srcport": "sport", "dstport": "dport", "proto": "proto"}
FIELDS |= {"tcpflags": "flags", "length": "length"}
KEYS = [
    "srcip",
    "dstip/16/32",
    "ip",
    "dstport",
    "proto",
    "tcpflags",
    "length",
    "pairs",
    "dstip,tcpflags",
    "flow",
]
KEYS += ["srcport,proto", "proto,length", "flow,tcpflags,length"]


def values_of(packet, field):
    names = {"ip": ("srcip", "dstip"), "port": ("srcport", "dstport")}.get(field, (field,))
    return [value for name in names if (value := getattr(packet, FIELDS[name])) is not None]


def equals(field, text):
    def is_equal(value):
        if field.endswith("ip"):
            return ip_address(value) in ip_network(text)
        if field.endswith("port"):
            return value in PORTS[text]
        return value == (int(text) if field == "length" else (PROTOCOLS | FLAGS)[text])

    return lambda packet: any(map(is_equal, values_of(packet, field)))


def clause(kept, excluded):
    return lambda p: not any(test(p) for test in excluded) and (not kept or any(test(p) for test in kept))


@st.composite
def filters(draw):
    """The keywords for a count, and a function that says whether a packet passes."""

    def some(choices, most=2):
        return draw(
            st.lists(st.sampled_from(list(choices)), max_size=most * draw(st.sampled_from([0, 0, 1])))
        )

    options, clauses = {"where": []}, []
    for name, field, choices in (
        ("nets", "ip", NETWORKS),
        ("ports", "port", PORTS),
        ("protocols", "proto", PROTOCOLS),
    ):
        ends = [""] if field == "proto" else ["", "src", "dst"]
        drawn = [
            (draw(st.sampled_from(["", "!"])), draw(st.sampled_from(ends)), text) for text in some(choices)
        ]
        options[name] = [f"{sign}{end and end + ':'}{text}" for sign, end, text in drawn]
        clauses.append(
            clause(
                *([equals(end + field, text) for s, end, text in drawn if s == sign] for sign in ("", "!"))
            )
        )
    options["tcp_flags"] = some(SOME_FLAGS)
    masks = [SOME_FLAGS[text] for text in options["tcp_flags"]]
    clauses.append(clause([lambda p, m=m: p.flags is not None and p.flags & m[0] == m[1] for m in masks], []))
    alternatives = {}
    for field in draw(st.lists(st.sampled_from([*FIELDS, "ip", "port"]), max_size=3)):
        is_ordered = field.endswith(("port", "length"))
        sign = draw(st.sampled_from(["=", "!=", *(ORDERS if is_ordered else ())]))
        named = (
            NETWORKS
            if field.endswith("ip")
            else PORTS
            if field.endswith("port")
            else {"proto": PROTOCOLS, "tcpflags": FLAGS}.get(field)
        )
        text = draw(
            st.sampled_from(list(named))
            if named and sign not in ORDERS
            else st.sampled_from(["53", "120", "70000"])
        )
        options["where"].append(f"{field}{sign}{text}")
        if sign == "=":
            alternatives.setdefault(field, []).append(equals(field, text))
        elif sign == "!=":
            clauses.append(clause([], [equals(field, text)]))
        else:
            clauses.append(
                lambda p, f=field, s=sign, n=int(text): any(ORDERS[s](v, n) for v in values_of(p, f))
            )
    clauses += [clause(tests, []) for tests in alternatives.values()]
    return options, lambda packet: all(passes(packet) for passes in clauses)
