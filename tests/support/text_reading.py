"""Reads an input to the end and adds its batches up in a dictionary."""

import io
import ipaddress
from collections import Counter
from dataclasses import dataclass

from sketchcs.adapters import Reader, read
from sketchcs.keys.packed import TextKeys


@dataclass
class Totals:
    reader: Reader
    counts: Counter
    bytes: Counter
    times: list

    @property
    def report(self):
        return self.reader.report


def address_text(high, low):
    address = ipaddress.IPv6Address(high << 64 | low)
    return str(address.ipv4_mapped or address)


def key_list(keys, kind):
    if isinstance(keys, TextKeys):
        text = keys.data.tobytes()
        return [text[start:end].decode() for start, end in zip(keys.starts, keys.ends, strict=True)]
    if kind == "flow":
        return [
            (address_text(a, b), rest >> 16 & 0xFFFF, address_text(c, d), rest & 0xFFFF, rest >> 32)
            for a, b, c, d, rest in keys.tolist()
        ]
    if kind == "ip":
        return [
            address_text(*key) if keys.ndim == 2 else str(ipaddress.ip_address(key)) for key in keys.tolist()
        ]
    return keys.tolist()


def totals(source, **options):
    """`source` is a path, or the content itself."""
    if isinstance(source, str):
        source = source.encode()
    reader = read(io.BytesIO(source) if isinstance(source, bytes) else source, **options)
    result = Totals(reader, Counter(), Counter(), [])
    for batch in reader:
        keys = key_list(batch.keys, reader.keys)
        assert (batch.bytes is not None) == reader.has_bytes
        counts = [1] * len(keys) if batch.counts is None else batch.counts.tolist()
        for key, count in zip(keys, counts, strict=True):
            result.counts[key] += count
        for key, size in zip(keys, batch.bytes.tolist(), strict=True) if reader.has_bytes else ():
            result.bytes[key] += size
        result.times += [] if batch.times is None else batch.times.tolist()
    report = reader.report
    assert report.records - report.keyed == report.skipped.total()
    return result
