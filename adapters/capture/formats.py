"""Constants of pcap, pcapng and tunnels, which both Python and the kernels need."""

PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
# Big-endian magic: ticks per second, and the length of a record's header.
PCAP_VARIANTS = {
    b"\xa1\xb2\xc3\xd4": (10**6, 16),
    b"\xa1\xb2\x3c\x4d": (10**9, 16),
    b"\xa1\xb2\xcd\x34": (10**6, 24),  # the "modified" format of some Linux tools and home routers
}
MAGICS = frozenset({PCAPNG_MAGIC, *PCAP_VARIANTS, *(magic[::-1] for magic in PCAP_VARIANTS)})

MAX_PACKET_BYTES = 1 << 20
MAX_BLOCK_BYTES = 16 << 20
MAX_INTERFACES = 65536

GRE, IP_IN_IP, IPV6_IN_IP = 47, 4, 41
ERSPAN_TYPES = (0x88BE, 0x22EB)  # as GRE names them: types I and II, then III
VXLAN_PORTS = (4789, 8472)  # IANA's, and Linux's
GENEVE_PORT, TZSP_PORT = 6081, 37008
BRIDGED_ETHERNET = 0x6558
HOP_BY_HOP, IPV6_FRAGMENT = 0, 44
IPV6_OPTIONS = (HOP_BY_HOP, 43, 60)  # also routing and destination options
IPV6_EXTENSIONS = (*IPV6_OPTIONS, IPV6_FRAGMENT)
PLAIN_IPV4 = 0x080045  # the EtherType, then version 4 with no options
