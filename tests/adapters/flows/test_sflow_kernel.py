"""The kernel that walks sFlow samples, against a reader that slices bytes."""

from io import BytesIO
from struct import pack

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs.adapters.flows import sflow
from support.flow_builders import flow_sample, sampled_header, tagged


class Reader(BytesIO):
    def take(self, size):
        if len(taken := self.read(size)) < size:
            raise EOFError
        return taken

    def numbers(self, count):
        return [int.from_bytes(self.take(4)) for _ in range(count)]

    def items(self, count):
        for _ in range(count):
            tag, length = self.numbers(2)
            yield tag, Reader(self.take(length))
            self.read(-length % 4)


def slow_sample(sample, is_expanded):
    """The rate, the drops and the packet. A raw header is preferred to a summary."""
    head = sample.numbers(11 if is_expanded else 8)
    headers, summaries = [], []
    for tag, record in sample.items(head[-1]):
        if tag == 1 and not headers:
            protocol, _, _, length = record.numbers(4)
            frame = record.take(length)
            headers += [frame] if protocol in (1, 4, 7, 11, 12, 13, 14, 15) else []
        elif tag in (3, 4) and not headers + summaries:
            summaries.append(record.take(28 if tag == 3 else 52))
    rate, _, drops = head[3:6] if is_expanded else head[2:5]
    return rate, drops, [*headers, *summaries, b""][0]


def slow_samples(body, count):
    """The samples, and whether the datagram is malformed, in which case it gives none."""
    try:
        return [slow_sample(item, tag == 3) for tag, item in Reader(body).items(count) if tag in (1, 3)], 0
    except EOFError:
        return [], 1


headers = st.builds(sampled_header, st.binary(max_size=20), st.just(99), st.sampled_from([1, 2, 11, 99]))
others = st.builds(tagged, st.sampled_from([3, 4, 1001]), st.sampled_from([b"a" * 8, b"b" * 32, b"c" * 56]))
samples = st.just(tagged(2, bytes(12))) | st.builds(
    lambda records, rate, expanded: flow_sample(*records, rate=rate, expanded=expanded),
    st.lists(headers | others, max_size=3),
    st.integers(0, 2**32 - 1),
    st.booleans(),
)


@settings(max_examples=200)
@given(st.lists(samples, max_size=3), st.dictionaries(st.integers(0, 40), st.integers(0, 70), max_size=2))
def test_sound_and_damaged_samples_are_read_as_the_slow_reader_does(sent, damage):
    body = bytearray(b"".join(sent))
    for word, value in damage.items():
        if 4 * word < len(body):
            body[4 * word : 4 * word + 4] = pack(">I", value)
    found, malformed = sflow.read_samples(np.array(body, np.uint8), [(0, 0, len(body), len(sent))])
    rows = [(row["rate"], row["drops"], body[row["start"] : row["end"]]) for row in found]
    assert (rows, malformed) == slow_samples(body, len(sent))
