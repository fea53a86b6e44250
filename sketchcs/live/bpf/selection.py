"""The key and the filters, as settings that the kernel's program can follow."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.batch import Options
from sketchcs.adapters.filters import (
    ADDRESSES,
    PORTS,
    Between,
    Filter,
    Flags,
    Test,
    condition_filters,
    header_filters,
)
from sketchcs.adapters.selector import Selector
from sketchcs.base.errors import SketchError
from sketchcs.base.hashing import WORD_MASK
from sketchcs.base.options import option
from sketchcs.keys.labels import KEY_CHOICES, Part, is_network_key, key_parts
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.live.bpf.system import shared_array

MOST_TESTS = 256  # a network or port that may be at either end takes two
SOURCE, DESTINATION = 0, 1
# The words of a test: the two that all have, then those of a range, of TCP flags or of a network.
SIDE, EXCLUDES = 0, 1
FIRST, LAST = MASK, PRESENT = 2, 3
IS_IPV4, HIGH, LOW, HIGH_MASK, LOW_MASK = 2, 3, 4, 5, 6

_TEST_WORDS = 8
_FIELDS = ("srcip", "dstip", "srcport", "dstport", "proto")
_APPLIED = ("key", "nets", "ports", "protocols", "tcp_flags", "where")
_WITHOUT_EFFECT = ("scale", "rates")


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
    flag_tests: int
    # Whether a packet that matches none of them passes.
    other_networks: int
    other_ports: int
    other_protocols: int


class KernelSelector:
    """What `Selector` is to a capture. Raises `SketchError` for what the kernel's program cannot do."""

    def __init__(self, options: Options) -> None:
        for known in fields(options):
            if known.name not in _APPLIED + _WITHOUT_EFFECT and getattr(options, known.name) != getattr(
                Options(), known.name
            ):
                raise _cannot(f"apply {option(known.name)}", "leave it out")
        key = options.key or "dstip"
        if not is_network_key(key):
            raise _cannot(f"count by {key!r}", f"use {KEY_CHOICES}")
        checked = Selector(options)
        self.keys, self.label = checked.keys, checked.label
        self._parts = {part.name: part for part in key_parts(key)}
        filters = _one_of_each_kind(options)
        # The first test that matches decides, so those that exclude come first.
        self._tests = [
            [
                _words(test, DESTINATION if column in ("dst", "dport") else SOURCE)
                for test in sorted(tests, key=lambda test: not test.excludes)
                for column in test.columns
            ]
            for tests in filters
        ]
        self._defaults = [all(test.excludes for test in tests) for tests in filters[:-1]]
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
        return Selection._make([*shape, *masks, tests, *map(len, self._tests), *self._defaults])


def _one_of_each_kind(options: Options) -> list[Filter]:
    """The program has one list of tests for each kind of field, which a condition may take if it is free."""
    filters = header_filters(options)
    for tests in condition_filters(options):
        kind = next(
            (at for at, some in enumerate((ADDRESSES, PORTS, ("proto",))) if tests[0].columns[0] in some),
            None,
        )
        if kind is None or all(any(not test.excludes for test in some) for some in (tests, filters[kind])):
            raise _cannot(
                f"apply that {option('where')}",
                "it takes one filter on addresses, one on ports and one on the protocol, and any exclusions",
            )
        filters[kind] += tests
    return filters


def _cannot(what: str, fix: str) -> SketchError:
    return SketchError(f"watch cannot {what} in the kernel: {fix}")


def _address_masks(part: Part | None) -> tuple[int, int, int]:
    if part is None:
        return 0, 0, 0
    ipv4, ipv6 = part.prefix or (32, 128)
    return -1 << 32 - ipv4, *divmod(-1 << 128 - ipv6, 2**64)


def _words(test: Test, side: int) -> tuple[int, ...]:
    wanted = test.wanted
    if isinstance(wanted, Between | Flags):
        return side, test.excludes, *wanted
    is_ipv4 = wanted.version == 4
    first = int(wanted.network_address) | IPV4_MAPPED * is_ipv4
    return side, test.excludes, is_ipv4, *divmod(first, 2**64), *divmod(~int(wanted.hostmask), 2**64)
