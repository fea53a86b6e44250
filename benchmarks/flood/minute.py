"""A synthetic minute of a link: flows of real lengths, with floods laid over them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.decoder.counts import real_flows
from sketchcs.adapters.synthetic import ACK, LONGEST_FRAME, PUSH, SYN, Traffic, Zipf, addresses_of
from sketchcs.adapters.synthetic_floods import flood, public_addresses
from sketchcs.base.arrays import Array
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.protocols import TCP, UDP

FLOWS = 150_000
FLOODS = {"syn": 1_500_000, "reflection": 700_000, "scan": 88_000}
HOSTS, PEERS = 20_000, 60_000
_LONGEST_FLOW = 20_000  # packets in one minute
_FIN = 0x01
# Protocol, port, and share of the flows.
_SERVICES = np.array(
    [(TCP, 443, 50), (TCP, 80, 12), (UDP, 443, 10), (UDP, 53, 14), (TCP, 22, 3), (UDP, 123, 2), (TCP, 25, 2)]
)


def background(flows: int, seed: int, longest: int = _LONGEST_FLOW) -> Traffic:
    """What reaches a network. Its hosts serve two flows in three, and are the clients of the others."""
    rng = np.random.default_rng(seed)
    packets, size = real_flows(flows, rng)
    mean_length, packets = size // packets + 14, np.minimum(packets, longest)
    protocol, service, _ = rng.choice(_SERVICES, flows, p=_SERVICES[:, 2] / _SERVICES[:, 2].sum()).T
    service = np.where(rng.random(flows) < 0.07, rng.integers(1024, 65536, flows), service)
    is_served, other = rng.random(flows) < 2 / 3, rng.integers(32768, 61000, flows)
    of_flows = {
        "address": addresses_of(Zipf(HOSTS, 1.0, seed + 1000).draw(flows)).astype(np.int64),
        "source": public_addresses(100_000 + Zipf(PEERS, 0.8, seed + 2000).draw(flows)),
        "port": np.where(is_served, service, other),
        "source_port": np.where(is_served, other, service),
        "protocol": protocol,
    }
    flow = np.repeat(np.arange(flows), packets)
    place = np.arange(len(flow)) - (np.cumsum(packets) - packets)[flow]
    # A longer flow lasts longer, so the packets of short ones come in bursts.
    duration = np.minimum(packets * rng.exponential(50_000, flows), 60e6 - 1)
    times = (rng.random(flows) * (60e6 - duration))[flow] + place * (duration / packets)[flow]
    is_tcp, is_first, is_last = protocol[flow] == TCP, place == 0, place == packets[flow] - 1
    flags = np.where(is_last, _FIN | ACK, np.where(rng.random(len(flow)) < 0.3, PUSH | ACK, ACK))
    flags = np.where(is_first, np.where(is_served[flow], SYN, SYN | ACK), flags)
    is_full = rng.random(len(flow)) < ((mean_length - 150) / (LONGEST_FRAME - 150))[flow]
    length = np.where(
        is_full, LONGEST_FRAME, 66 + rng.integers(0, 2, len(flow)) * rng.integers(0, 340, len(flow))
    )
    length = np.where(is_tcp & is_first, rng.choice([66, 74, 74, 78], len(flow)), length)
    columns = {name: values[flow] for name, values in of_flows.items()}
    return Traffic.joined([Traffic.of(times.astype(np.int64), flags=flags, length=length, **columns)])


def laid_over(floods: Mapping[str, int], seed: int) -> list[Traffic]:
    """Each flood, through the whole minute."""
    whole = (Traffic.joined(flood(kind, records, seed)) for kind, records in floods.items())
    return [replace(each, microseconds=(each.microseconds - 120_000_000) // 2) for each in whole]


@cache
def flooded(seed: int, scale: int = 1) -> Traffic:
    floods = {kind: records // scale for kind, records in FLOODS.items()}
    return Traffic.joined([background(FLOWS // scale, seed), *laid_over(floods, seed)])


def flow_keys(traffic: Traffic, fields: Iterable[str] = ("source", "address", "rest")) -> Array:
    """As a `KeyedSketch` of flows takes them. A field that is left out is zero."""
    keys = np.zeros((len(traffic.source), 5), np.uint64)
    rest = traffic.protocol << 32 | traffic.source_port << 16 | traffic.port
    words = {"source": (1, traffic.source | IPV4_MAPPED), "address": (3, traffic.address | IPV4_MAPPED)}
    for field in fields:
        word, values = (words | {"rest": (4, rest)})[field]
        keys[:, word] = values
    return keys
