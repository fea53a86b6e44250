"""The key and the filters, as settings that the kernel's program can follow."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.batch import Options
from sketchcs.adapters.filters import Between, Flags, Test
from sketchcs.adapters.selector import Selector
from sketchcs.base.errors import SketchError
from sketchcs.base.hashing import WORD_MASK
from sketchcs.base.options import option
from sketchcs.keys.fields import ADDRESSES, PACKET_FIELDS, Bits
from sketchcs.keys.kinds import KINDS
from sketchcs.keys.packed import IPV4_MAPPED
from sketchcs.keys.schema import KEY_CHOICES, KeySchema, Part
from sketchcs.live.bpf.system import shared_array

MOST_TESTS = 256  # a network or port that may be at either end takes two
MOST_CLAUSES = 62
# A test reads an address, or one of two words of numbers. The bit above a number is set if the packet has it.
SOURCE, DESTINATION = TRANSPORT, DETAILS = 0, 1
SOURCE_PORT, DESTINATION_PORT, PROTOCOL = Bits(17, 16), Bits(0, 16), Bits(34, 8)
FLAGS, LENGTH, FRAGMENT = (PACKET_FIELDS[name].bits for name in ("tcpflags", "length", "fragment"))
# The words of a test: the two that all have, then those of a range or of a network.
SUBJECT, CLAUSE_BIT = 0, 1
MASK, FIRST, LAST = 2, 3, 4
IS_IPV4, HIGH, LOW, HIGH_MASK, LOW_MASK = 2, 3, 4, 5, 6

_TEST_WORDS = 8
_EXCLUDED = 1  # the bit that a test sets if it excludes; each clause has a higher one
_NUMBERS = {
    "sport": (TRANSPORT, SOURCE_PORT),
    "dport": (TRANSPORT, DESTINATION_PORT),
    "proto": (TRANSPORT, PROTOCOL),
}
_NUMBERS |= {field.column: (DETAILS, field.bits) for field in PACKET_FIELDS.values()}


class Selection(NamedTuple):
    has_ethernet: int
    outgoing_only: int
    key_words: int
    # Each field of the key is masked, and one that it leaves out has masks of 0.
    source_ipv4: int
    source_high: int
    source_low: int
    destination_ipv4: int
    destination_high: int
    destination_low: int
    source_port: int
    destination_port: int
    protocol: int
    details: int
    # The bits of the two words of numbers that must be read, and those without which a packet has no key.
    reads_transport: int
    reads_details: int
    needs_transport: int
    needs_details: int
    # A map of the filter's tests, and how many of each kind it holds, in this order.
    tests: int
    network_tests: int
    number_tests: int
    clause_bits: int  # a packet passes if the tests that match it set exactly these


class KernelSelector:
    """What `Selector` is to a capture. Raises `SketchError` for what the kernel's program cannot do."""

    def __init__(self, options: Options) -> None:
        schema = KeySchema.parse(options.key or "dstip")
        if schema is None or schema.kind == "text":
            raise _cannot(f"count by {options.key!r}", f"use {KEY_CHOICES}")
        self.schema, self._selector = schema, Selector(schema, options.filter)
        if self._selector.filter_columns - {*ADDRESSES, *_NUMBERS}:
            raise _cannot(f"apply that {option('where')}", "it knows only the fields of a packet's headers")
        self._networks: list[tuple[int, ...]] = []
        self._numbers: list[tuple[int, ...]] = []
        self._clause_bits = 0
        for tests in self._selector.tests:
            bit = 2 << self._clause_bits.bit_count()
            for test in tests:
                self._add(test, _EXCLUDED if test.excludes else bit)
                self._clause_bits |= 0 if test.excludes else bit
        if (
            count := len(self._networks + self._numbers)
        ) > MOST_TESTS or self._clause_bits >> MOST_CLAUSES + 1:
            raise _cannot(
                f"make {count} tests on each packet",
                f"give the filters at most {MOST_TESTS} values, of which networks and ports without src: or "
                f"dst: count twice, and {option('where')} at most {MOST_CLAUSES - 4} conditions",
            )

    def settings(self, closing: ExitStack, has_ethernet: bool, outgoing_only: bool) -> Selection:
        tests, words = shared_array(closing, MOST_TESTS, _TEST_WORDS)
        for row, test in zip(words.view(np.uint64), self._networks + self._numbers, strict=False):
            row[: len(test)] = [word & WORD_MASK for word in test]
        parts, selector = self.schema.by_column, self._selector
        masks = [mask for column in ADDRESSES for mask in _address_masks(parts.get(column))]
        masks += [-1 if column in parts else 0 for column in ("sport", "dport", "proto")]
        reads, needs = _masks_of(selector.needs), _masks_of(set(selector.required), present_only=True)
        shape = has_ethernet, outgoing_only, KINDS[self.schema.kind].width
        filters = tests, len(self._networks), len(self._numbers), self._clause_bits
        return Selection._make([*shape, *masks, _masks_of(set(parts))[DETAILS], *reads, *needs, *filters])

    def _add(self, test: Test, bit: int) -> None:
        wanted = test.wanted
        for column in test.columns:
            if isinstance(wanted, Between | Flags):
                word, (shift, width) = _NUMBERS[column]
                present = 1 << width
                if isinstance(wanted, Flags):
                    mask, first, last = wanted.mask, wanted.present, wanted.present
                else:
                    mask, first, last = present - 1, min(wanted.first, present), min(wanted.last, present - 1)
                words = (present + number << shift for number in (mask, first, last))
                self._numbers.append((word, bit, *words))
            else:
                is_ipv4 = wanted.version == 4
                start = divmod(int(wanted.network_address) | IPV4_MAPPED * is_ipv4, 2**64)
                masks = divmod(~int(wanted.hostmask), 2**64)
                self._networks.append((ADDRESSES.index(column), bit, is_ipv4, *start, *masks))


def _cannot(what: str, fix: str) -> SketchError:
    return SketchError(f"watch cannot {what} in the kernel: {fix}")


def _masks_of(columns: set[str], present_only: bool = False) -> list[int]:
    """The bits that these columns take in each word of numbers."""
    masks = [0, 0]
    for word, (shift, width) in (_NUMBERS[column] for column in columns & _NUMBERS.keys()):
        masks[word] |= (1 << width if present_only else (2 << width) - 1) << shift
    return masks


def _address_masks(part: Part | None) -> tuple[int, int, int]:
    if part is None:
        return 0, 0, 0
    return -1 << 32 - part.prefix[0], *divmod(-1 << 128 - part.prefix[1], 2**64)
