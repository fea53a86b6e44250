"""The key and the filters, as settings that the kernel's program can follow."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.batch import Options
from sketchcs.adapters.records import Selector
from sketchcs.base.errors import SketchError
from sketchcs.base.hashing import WORD_MASK
from sketchcs.base.options import option
from sketchcs.keys.labels import KEY_CHOICES, Part, is_network_key, key_parts, port_number
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.protocols import protocol_number
from sketchcs.live.bpf.system import shared_array

MOST_TESTS = 256  # a network or port that may be at either end takes two
SOURCE, DESTINATION = 0, 1
# The words of a test. A network has all six; a port or a protocol has a side and a range.
SIDE, FIRST, LAST = 0, 1, 2
IS_IPV4, HIGH, LOW, HIGH_MASK, LOW_MASK = 1, 2, 3, 4, 5

_TEST_WORDS = 8
_FIELDS = ("srcip", "dstip", "srcport", "dstport", "proto")
_APPLIED = ("key", "nets", "ports", "protocols", "scale")  # nothing is sampled, so any `scale` holds


class Selection(NamedTuple):
    has_ethernet: int
    outgoing_only: int
    key_words: int
    is_flow: int  # a flow without ports is still a flow
    # Each field is masked, and one that the key leaves out has masks of 0.
    source_ipv4: int
    source_high: int
    source_low: int
    destination_ipv4: int
    destination_high: int
    destination_low: int
    source_port: int
    destination_port: int
    protocol: int
    # A map of the filters' tests, and how many of each kind it holds, in this order.
    tests: int
    network_tests: int
    port_tests: int
    protocol_tests: int


class KernelSelector:
    """What `Selector` is to a capture. Raises `SketchError` for what the kernel's program cannot do."""

    def __init__(self, options: Options) -> None:
        for known in fields(options):
            if known.name not in _APPLIED and getattr(options, known.name) != getattr(Options(), known.name):
                raise _cannot(f"apply {option(known.name)}", "leave it out")
        key = options.key or "dstip"
        if not is_network_key(key) or any(part.name not in _FIELDS for part in key_parts(key)):
            raise _cannot(f"count by {key!r}", f"use {KEY_CHOICES}")
        checked = Selector(options)
        self.keys, self.label = checked.keys, checked.label
        self._parts = {part.name: part for part in key_parts(key)}
        self._tests: list[list[tuple[int, ...]]] = [
            [(side, *_network_test(text)) for side, text in _by_side(options.nets)],
            [(side, *_port_test(text)) for side, text in _by_side(options.ports)],
            [(0, *[protocol_number(text)] * 2) for text in _values(options.protocols)],
        ]
        if (tests := sum(map(len, self._tests))) > MOST_TESTS:
            raise _cannot(
                f"make {tests} tests on each packet",
                f"give {option('nets')}, {option('ports')} and {option('protocols')} at most {MOST_TESTS} "
                "values, of which those without src: or dst: count twice",
            )

    def settings(self, closing: ExitStack, has_ethernet: bool, outgoing_only: bool) -> Selection:
        tests, words = shared_array(closing, MOST_TESTS, _TEST_WORDS)
        for row, test in zip(words.view(np.uint64), (t for kind in self._tests for t in kind), strict=False):
            row[: len(test)] = [word & WORD_MASK for word in test]
        key_words = {"int": 1, "ip": 2, "flow": 5}[self.keys]
        masks = [mask for name in _FIELDS[:2] for mask in _address_masks(self._parts.get(name))]
        masks += [-1 if name in self._parts else 0 for name in _FIELDS[2:]]
        shape = has_ethernet, outgoing_only, key_words, self.label == "flow"
        return Selection._make([*shape, *masks, tests, *map(len, self._tests)])


def _cannot(what: str, fix: str) -> SketchError:
    return SketchError(f"watch cannot {what} in the kernel: {fix}")


def _address_masks(part: Part | None) -> tuple[int, int, int]:
    if part is None:
        return 0, 0, 0
    ipv4, ipv6 = part.prefix or (32, 128)
    return -1 << 32 - ipv4, *divmod(-1 << 128 - ipv6, 2**64)


def _values(given: tuple[str, ...]) -> list[str]:
    return [text.strip() for text in ",".join(given).split(",")] if given else []


def _by_side(given: tuple[str, ...]) -> Iterator[tuple[int, str]]:
    for text in _values(given):
        if (side := {"src:": SOURCE, "dst:": DESTINATION}.get(text[:4].lower())) is None:
            yield from ((SOURCE, text), (DESTINATION, text))
        else:
            yield side, text[4:]


def _network_test(text: str) -> tuple[int, ...]:
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise _cannot(f"apply {option('nets', text)}", "give the networks to keep") from None
    is_ipv4 = network.version == 4
    first = int(network.network_address) | IPV4_MAPPED * is_ipv4
    return is_ipv4, *divmod(first, 2**64), *divmod(~int(network.hostmask), 2**64)


def _port_test(text: str) -> tuple[int, int]:
    ends = text.split("-")
    return port_number(ends[0]), port_number(ends[-1])
