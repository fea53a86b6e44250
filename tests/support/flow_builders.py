"""Synthetic export datagrams. A flow is (src, dst, sport, dport, proto, packets, bytes)."""

from ipaddress import ip_address
from struct import pack

from support.capture_builders import ip, padded, pcap, udp

VARIABLE = 65535
BASIC = [(12, 4), (2, 4), (1, 4)]  # destination, packets, bytes


def v5(flows, sequence=0, sampling=0):
    records = (
        pack(
            ">4s4s8xII8xHH2xB9x",
            ip_address(src).packed,
            ip_address(dst).packed,
            count,
            size,
            sport,
            dport,
            proto,
        )
        for src, dst, sport, dport, proto, count, size in flows
    )
    return pack(">HH12xIHH", 5, len(flows), sequence, 0, sampling) + b"".join(records)


def old_netflow(version, flows, sequence=0):
    """NetFlow v1 or v7, with SYN set in each record."""
    tail = ">2xBxB7x" if version == 1 else ">xBB13x"
    records = (
        v5([flow])[24:60] + pack(tail, *((flow[4], 2) if version == 1 else (2, flow[4]))) for flow in flows
    )
    head = pack(">HH12x", 1, len(flows)) if version == 1 else pack(">HH12xI4x", 7, len(flows), sequence)
    return head + b"".join(records)


def message(version, *sets, sequence=0, domain=0):
    body = b"".join(sets)
    if version == 9:
        return pack(">HH8xII", 9, len(sets), sequence, domain) + body
    return pack(">HH4xII", 10, 16 + len(body), sequence, domain) + body


def flow_set(number, body):
    return pack(">HH", number, 4 + len(body)) + body


def specifiers(fields):
    """A field is (number, length), or (number, length, enterprise)."""
    return b"".join(pack(">HH", *f) if len(f) == 2 else pack(">HHI", f[0] | 0x8000, *f[1:]) for f in fields)


def template(version, fields, number=256):
    return flow_set(0 if version == 9 else 2, pack(">HH", number, len(fields)) + specifiers(fields))


def options_template(version, fields, number=300):
    """The first field is the scope."""
    sizes = (4, 4 * len(fields) - 4) if version == 9 else (len(fields), 1)
    return flow_set(1 if version == 9 else 3, padded(pack(">HHH", number, *sizes) + specifiers(fields)))


def encoded(value, length):
    if length == VARIABLE:
        return (bytes([len(value)]) if len(value) < 255 else pack(">BH", 255, len(value))) + value
    if isinstance(value, float):
        return pack(">d" if length == 8 else ">f", value)
    return (int(ip_address(value)) if isinstance(value, str) else value).to_bytes(length, "big")


def data(fields, rows, number=256):
    cells = (encoded(value, field[1]) for row in rows for field, value in zip(fields, row, strict=True))
    return flow_set(number, b"".join(cells))


def records(fields, *rows, version=10, **header):
    return message(version, template(version, fields), data(fields, rows), **header)


def announcing(fields, *rows, version=10, **header):
    return message(version, options_template(version, fields), data(fields, rows, 300), **header)


def tagged(tag, body):
    return pack(">II", tag, len(padded(body))) + padded(body)


def sampled_header(frame, wire, protocol=1):
    return tagged(1, pack(">4I", protocol, wire, 4, len(frame)) + frame)


def flow_sample(*records, rate=1, expanded=False, source=0, ports=(0, 0)):
    head = pack(">8xII12xI4xII" if expanded else ">4xII8xIII", source, rate, *ports, len(records))
    return tagged(3 if expanded else 1, head + b"".join(records))


def sflow(*samples, sequence=0, agent="192.0.2.1"):
    address = ip_address(agent)
    head = pack(">II", 5, 1 if address.version == 4 else 2) + address.packed
    return head + pack(">4I", 0, sequence, 0, len(samples)) + b"".join(samples)


def capture_of(*datagrams):
    """A datagram may come as (its exporter's address, datagram)."""
    sent = (item if isinstance(item, tuple) else ("192.0.2.1", item) for item in datagrams)
    return pcap([ip(exporter, exporter, 17, udp(4000, 2055, body)) for exporter, body in sent], 101)
