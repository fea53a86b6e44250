"""What a column means, judged by its name."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

# Spellings, best first; case and punctuation are ignored. Of "a|b", each row uses the first that it fills.
_CLIENTS = (
    "client_ip c-ip client client_host client_addr client_address remote_ip remote_addr remote_address "
    "remote_host ip ip_address"
)
SPELLINGS = {
    "dst": "ip.dst|ipv6.dst dst4_addr|dst6_addr ipv4_dst_addr|ipv6_dst_addr "
    "destinationIPv4Address|destinationIPv6Address id.resp_h dst_ip dest_ip destination_ip dstaddr dest_addr "
    "dst_address destination_address destination_addr destination_ip_address dst_ip_addr daddr destination "
    "dst dest da _ws.col.Destination _ws.col.def_dst ip.dst_host|ipv6.dst_host "
    "dst_host ip_ip_dst|ipv6_ipv6_dst orig.ip.daddr.str s-ip server_ip target",
    "src": "ip.src|ipv6.src src4_addr|src6_addr ipv4_src_addr|ipv6_src_addr "
    "sourceIPv4Address|sourceIPv6Address id.orig_h src_ip source_ip srcaddr src_address source_address "
    "source_addr source_ip_address src_ip_addr saddr source src sa _ws.col.Source _ws.col.def_src "
    "ip.src_host|ipv6.src_host src_host ip_ip_src|ipv6_ipv6_src orig.ip.saddr.str",
    "client": _CLIENTS,
    "dport": "tcp.dstport|udp.dstport|sctp.dstport id.resp_p dst_port dest_port destination_port dport "
    "dsport dp dpt l4_dst_port port_dst destinationTransportPort s-port server_port "
    "tcp_tcp_dstport|udp_udp_dstport orig.l4.dport",
    "sport": "tcp.srcport|udp.srcport|sctp.srcport id.orig_p src_port source_port sport sp spt l4_src_port "
    "port_src sourceTransportPort c-port client_port remote_port tcp_tcp_srcport|udp_udp_srcport "
    "orig.l4.sport",
    "proto": "ip.proto|ipv6.nxt proto protocol pr protocolIdentifier transport ip_ip_proto|ipv6_ipv6_nxt "
    "ip_protocol orig.ip.protocol protocol_id",
    "count": "orig_pkts network.packets packets pkts ipkt in_pkts in_packets packet_count "
    "tot_pkts total_packets "
    "pkt_count num_packets num_pkts packetDeltaCount dPkts count counts cnt weight hits requests "
    "frequency freq occurrences delta",
    "bytes": "frame.len frame_frame_len orig_ip_bytes network.bytes http.response.body.bytes "
    "sc-bytes sent_bytes bytes_sent body_bytes_sent "
    "response_length response_size response_bytes EdgeResponseBytes DownstreamContentSize bytes ibyt "
    "in_bytes octets octetDeltaCount dOctets L3Octets tot_bytes "
    "total_bytes byte_count num_bytes length length_bytes "
    "_ws.col.Length packet_length packet_size pkt_len pkt_size ip.len len size",
    "time": "frame.time_epoch ts timestamp time_iso8601 time_local request_time_epoch datetime time "
    "firstSeen FLOW_START_MILLISECONDS FIRST_SWITCHED "
    "first t_first start start_time StartUTC EdgeStartTimestamp frame.time_utc frame.time "
    "frame.time_relative _ws.col.Time date unix_secs flowStartSeconds flowStartMilliseconds "
    "timestamp_start stamp_inserted event_time log_time TimeGenerated devTime generate_time receive_time",
    "key": "key index",
    "request": "request request_line",
    "url": "url request_uri uri request_url RequestPath ClientRequestURI cs-uri",
    "path": "path cs-uri-stem",
    "status": "status sc-status status_code response_code DownstreamStatus EdgeResponseStatus",
    "method": "method cs-method http_method request_method",
    "host": "host cs-host http_host RequestHost domain_name server_name",
    "agent": "agent user_agent http_user_agent cs(User-Agent)",
    "forwarded": "forwarded x_forwarded_for http_x_forwarded_for forwarded_for xff "
    "request_X-Forwarded-For cs(X-Forwarded-For) http_x_real_ip http_cf_connecting_ip",
    "rate": "sampling_rate sampling_interval",
    "referer": "referer referrer http_referer cs(Referer)",
}
# These roles have names too common to show that a line is a header.
DETAILS = {
    "flags": "tcp.flags tcp_flags tcpControlBits flg flags tcp.flags.str tcp_tcp_flags",
    "length": "ip.len ip_ip_len ipTotalLength ip_length",
    "fragment": "",
    "srcas": "src_as sas bgpSourceAsNumber source.as.number ip.geoip.src_asnum",
    "dstas": "dst_as das bgpDestinationAsNumber destination.as.number ip.geoip.dst_asnum",
    "inif": "in_if input_snmp ingressInterface srcintf input in",
    "outif": "out_if output_snmp egressInterface dstintf output out",
    "end": "te end end_time lastSeen t_last last eTime FLOW_END_MILLISECONDS LAST_SWITCHED "
    "time_flow_end_ns TimeFlowEnd flowEndSeconds flowEndMilliseconds timestamp_end",
    "duration": "duration dur",
    "zone": "tz timezone utc_offset tz_offset gmt_offset timezone_offset",
    "info": "info _ws.col.Info",
    "begin": "time_flow_start_ns TimeFlowStart flow.start netflow.start event.start",
}


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


_GROUPS = {
    role: [[plain(name) for name in group.split("|")] for group in spellings.split()]
    for role, spellings in (SPELLINGS | DETAILS).items()
}
KNOWN = frozenset(name for role in SPELLINGS for group in _GROUPS[role] for name in group)
ROLES = frozenset(_GROUPS) - {"duration", "zone", "info"}  # those that a key may name
# Flow exports give these as milliseconds since the router started.
UPTIMES = frozenset(
    {"first", "last", "firstswitched", "lastswitched", "start", "starttime", "end", "endtime"}
)
_MEASURES = ("pkt", "packet", "byt", "octet")


def candidates(role: str, columns: Sequence[str], nested: bool = False) -> list[tuple[int, ...]]:
    """The groups of columns that may play `role`, best first. Nested names match by their last part too."""
    names = [plain(name) for name in columns]
    found = [tuple(names.index(name) for name in group if name in names) for group in _GROUPS[role]]
    ends: dict[str, list[int]] = {}
    for at, name in enumerate(columns if nested else ()):
        if "." in name:
            ends.setdefault(last_part(name), []).append(at)
    for group in _GROUPS[role] if ends else ():
        places = [ends[name] for name in group if name in ends]
        found += [tuple(some[0] for some in places), *((at,) for some in places for at in some[1:])]
    return [group for group in found if group]


def last_part(name: str) -> str:
    return plain(name.rpartition(".")[2])


def mentions_traffic(name: str) -> bool:
    return any(measure in plain(name) for measure in _MEASURES)


def ending_in(name: str, columns: Sequence[str]) -> list[int]:
    """The columns with this name, or with a dotted path that ends in it."""
    ending = "." + name.casefold()
    return [at for at, column in enumerate(columns) if ("." + column.casefold()).endswith(ending)]


def position(name: str, columns: Sequence[str]) -> int | None:
    """The column with this name, spelled exactly or else loosely."""
    if name and name in columns:
        return columns.index(name)
    loose = [plain(column) for column in columns]
    return loose.index(plain(name)) if plain(name) and plain(name) in loose else None
