"""The kinds of key: how each is packed into arrays, hashed, and shown again."""

import ipaddress
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sketchcs.base.arrays import Array, as_array, integers, refuse_mapping
from sketchcs.base.errors import IndexRangeError, SketchError
from sketchcs.base.hashing import WORD_MASK, derive, mix_int
from sketchcs.base.options import either
from sketchcs.base.sizes import MOST_CANDIDATES, whole_number
from sketchcs.keys.digests import digest_rows, digest_short_flows, digest_text
from sketchcs.keys.fields import PACKET_FIELDS
from sketchcs.keys.ipv4_form import SHORT_FORMS, ShortForm, whole_flows
from sketchcs.keys.notation import format_address, format_flow, parse_address, parse_flow, split_packet
from sketchcs.keys.packed import IPV4_MAPPED, MAX_TEXT_BYTES, TextKeys
from sketchcs.keys.protocols import protocol_number

Packed = Any  # an unsigned array of shape (keys, width), or TextKeys

_OCTETS = np.arange(256).astype("U3")
_LATER_OCTETS = np.array([f".{octet}" for octet in range(256)])


class Kind(ABC):
    name: str
    dtype: type = np.uint64
    width = 1
    bits = 64
    short_form: ShortForm | None = None

    def __init__(self, seed: int = 0) -> None:
        self.salts = np.array([derive(seed, 2), derive(seed, 3)], np.uint64)
        self.sample_salt = np.uint64(derive(seed, 5))

    @abstractmethod
    def pack(self, keys: Any) -> Packed:
        """One key or many, in any form that a caller may pass, checked."""

    @abstractmethod
    def show(self, packed: Packed) -> list[Any]:
        """Keys in canonical form."""

    def column(self, packed: Packed) -> Array:
        """The same as an array."""
        return np.array(self.show(packed), object)

    def pack_candidates(self, keys: Any) -> Packed:
        return self.pack(keys)

    def pack_batch(self, keys: Any) -> Packed:
        """As `pack`, for the keys of the package's own readers, which may be in the short form."""
        return self.pack(keys)

    def full(self, packed: Packed) -> Packed:
        """In the kind's own type and width."""
        return packed

    def shortest(self, packed: Packed) -> Packed:
        """In the short form, if all have one."""
        return self.short_form.shortest(packed) if self.short_form else packed

    def identify(self, packed: Packed) -> tuple[Array, Array]:
        """Each key's word, which picks its column, and its tag, which weighs it in the fingerprint."""
        flat = packed.reshape(-1)
        if self.width == 1:
            return flat, flat
        words, tags = np.empty(len(packed), np.uint64), np.empty(len(packed), np.uint64)
        digest_rows(flat, (0,) * self.width, self.salts, words, tags)
        return words, tags

    def identify_lazily(self, packed: Packed) -> tuple[Any, Any]:
        """The same. Where hashing is cheap, as sequences that hold nothing and hash what is asked for."""
        return self.identify(packed)

    def join(self, parts: Sequence[Packed]) -> Packed:
        parts = [part for part in parts if len(part)] or parts[:1]
        is_mixed = len({part.shape[1] for part in parts}) > 1
        return np.concatenate([*map(self.full, parts)] if is_mixed else parts)


class _Digests:
    def __init__(self, kind: Kind, packed: Packed, which: int) -> None:
        self._kind, self._packed, self._which = kind, packed, which

    def __len__(self) -> int:
        return len(self._packed)

    def __getitem__(self, at: slice | Array) -> Array:
        return self._kind.identify(picked(self._packed, at))[self._which]

    take = __getitem__


class Integers(Kind):
    name = "int"

    def pack(self, keys: Any) -> Packed:
        return np.ascontiguousarray(integers(keys, "keys"), np.int64).view(np.uint64)[:, None]

    def show(self, packed: Packed) -> list[Any]:
        return self.column(packed).tolist()

    def column(self, packed: Packed) -> Array:
        return packed[:, 0].astype(np.int64)


class Indices(Integers):
    """The keys of a StripedSketch."""

    def __init__(self, n: int) -> None:
        self.n = n

    def pack(self, keys: Any) -> Packed:
        indices = integers(keys, "indices", IndexRangeError)
        if indices.itemsize == 4 and indices.dtype.isnative and self.n <= 2**31:
            words = np.ascontiguousarray(indices).view(np.uint32)
        else:
            words = np.ascontiguousarray(indices, np.int64).view(np.uint64)
        if int(words.max(initial=0)) >= self.n:  # negative indices are huge when unsigned
            position = int((words >= self.n).argmax())
            raise IndexRangeError(
                f"index {indices[position]} at position {position} is outside 0 to {self.n - 1}: "
                + either('make the sketch with a larger n, or use KeyedSketch(keys="int")', "leave it out")
            )
        return words[:, None]


class Addresses(Kind):
    """IPv4 and IPv6 together. Keys that are all IPv4 may be packed as one uint32 each."""

    name, width, bits = "ip", 2, 128
    short_form: ShortForm | None = SHORT_FORMS["ip"]

    def full(self, packed: Packed) -> Packed:
        if packed.dtype == self.dtype:
            return packed
        wide = np.zeros((len(packed), 2), np.uint64)
        np.bitwise_or(packed[:, 0], np.uint64(IPV4_MAPPED), out=wide[:, 1])
        return wide

    def identify(self, packed: Packed) -> tuple[Array, Array]:
        if packed.dtype == self.dtype:
            return super().identify(packed)
        # The last part of a key only enters its word by xor, and its tag by addition.
        word, tag = (mix_int(mix_int(salt)) for salt in self.salts.tolist())
        word, tag = word ^ IPV4_MAPPED, tag + IPV4_MAPPED & WORD_MASK
        return packed[:, 0] ^ np.uint64(word), packed[:, 0] + np.uint64(tag)

    def identify_lazily(self, packed: Packed) -> tuple[Any, Any]:
        return _Digests(self, packed, 0), _Digests(self, packed, 1)

    def pack(self, keys: Any) -> Packed:
        if hasattr(keys, "__array__"):
            keys = as_array(keys, "keys")
            if keys.dtype == self.dtype and keys.shape[1:] == (self.width,):
                return np.ascontiguousarray(keys)
            if keys.dtype.kind in "iuf":
                return _ipv4_numbers(keys)[:, None]
        listed = _as_list(keys)
        if listed and all(isinstance(key, int | np.integer) for key in listed):
            return _ipv4_numbers(listed)[:, None]
        return self._from_numbers([parse_address(key) for key in listed])

    def pack_candidates(self, keys: Any) -> Packed:
        """As `pack`, and a network such as "10.0.0.0/16" stands for all its addresses."""
        if hasattr(keys, "__array__") and as_array(keys, "candidates").dtype.kind in "iuf":
            return self.pack(keys)
        listed = [keys] if isinstance(keys, ipaddress.IPv4Network | ipaddress.IPv6Network) else _as_list(keys)
        try:
            written = (str(key).strip() for key in listed if "/" in str(key))
            networks = [ipaddress.ip_network(text, strict=False) for text in written]
        except ValueError as error:
            raise SketchError(f"bad candidate: {error}. Write networks like 10.0.0.0/16") from None
        addresses = sum(network.num_addresses for network in networks)
        if addresses > MOST_CANDIDATES:
            raise SketchError(
                f"the candidate networks hold {addresses:,} addresses: give at most {MOST_CANDIDATES:,}"
            )
        parts = [self.pack([key for key in listed if "/" not in str(key)])]
        for network in networks:
            first = network.network_address
            start = self.pack([int(first) if network.version == 4 else first])
            parts.append(np.repeat(start, network.num_addresses, axis=0))
            parts[-1][:, -1] += np.arange(network.num_addresses, dtype=parts[-1].dtype)
        return self.join(parts)

    def show(self, packed: Packed) -> list[Any]:
        return self.column(packed).tolist()

    def column(self, packed: Packed) -> Array:
        shown = _format_ipv4(packed[:, -1].astype(np.uint32)).astype(object)
        if packed.dtype != np.uint32 and (is_short := SHORT_FORMS["ip"].fits(packed)) is not None:
            shown[~is_short] = [format_address(high << 64 | low) for high, low in packed[~is_short].tolist()]
        return shown

    def _from_numbers(self, numbers: list[int]) -> Packed:
        return np.array([(number >> 64, number & WORD_MASK) for number in numbers], np.uint64).reshape(-1, 2)


class Ipv4Addresses(Addresses):
    name, dtype, width, bits = "ipv4", np.uint32, 1, 32
    short_form = None

    def _from_numbers(self, numbers: list[int]) -> Packed:
        for number in numbers:
            if number >> 32 != IPV4_MAPPED >> 32:
                fix = either('make the sketch with keys="ip"', "this sketch holds IPv4 only, so leave it out")
                raise SketchError(f"{format_address(number)} is an IPv6 address: {fix}")
        return np.array([number ^ IPV4_MAPPED for number in numbers], np.uint32)[:, None]


class Flows(Kind):
    """A flow is text, or (source, destination, source port, destination port, protocol)."""

    name, width, bits = "flow", 5, 296
    short_form = SHORT_FORMS["flow"]

    def full(self, packed: Packed) -> Packed:
        return packed if packed.shape[1] == self.width else whole_flows(packed)

    def identify(self, packed: Packed) -> tuple[Array, Array]:
        if packed.shape[1] == self.width:
            return super().identify(packed)
        words, tags = np.empty(len(packed), np.uint64), np.empty(len(packed), np.uint64)
        digest_short_flows(packed.reshape(-1), self.salts, words, tags)
        return words, tags

    def pack(self, keys: Any) -> Packed:
        if isinstance(keys, np.ndarray) and keys.dtype == np.uint64 and keys.shape[1:] == (self.width,):
            if keys[:, -1].max(initial=0) >> 40:
                raise SketchError("a packed flow ends in protocol << 32 | source port << 16 | port")
            return np.ascontiguousarray(keys)
        alone = isinstance(keys, tuple) and len(keys) == 5 and isinstance(keys[2], int | np.integer)
        flows = [keys] if alone else _as_list(keys)
        return np.array([self._words(flow) for flow in flows], np.uint64).reshape(-1, self.width)

    def pack_batch(self, keys: Any) -> Packed:
        return np.ascontiguousarray(keys) if isinstance(keys, np.ndarray) else self.pack(keys)

    def _words(self, flow: Any) -> tuple[int, ...]:
        fields = parse_flow(flow) if isinstance(flow, str) else flow
        if not isinstance(fields, tuple | list) or len(fields) != 5:
            raise SketchError(
                f"{flow!r:.80} is not a flow: give (source, destination, ports, protocol) or text"
            )
        source, destination = parse_address(fields[0]), parse_address(fields[1])
        source_port, port = (whole_number("a port", port, 0, 65535) for port in fields[2:4])
        rest = protocol_number(fields[4]) << 32 | source_port << 16 | port
        return source >> 64, source & WORD_MASK, destination >> 64, destination & WORD_MASK, rest

    def show(self, packed: Packed) -> list[Any]:
        return [self._text(*words) for words in self.full(packed).tolist()]

    def _text(self, source_high: int, source_low: int, high: int, low: int, rest: int) -> str:
        source, destination = format_address(source_high << 64 | source_low), format_address(high << 64 | low)
        return format_flow(source, destination, rest >> 16 & 0xFFFF, rest & 0xFFFF, rest >> 32)


class PacketHeaders(Kind):
    """A flow with more fields of its packets: "tcp 10.0.0.1:1234 > 10.0.0.2:80 tcpflags=S length=60"."""

    name, width, bits = "packet", 6, 383

    def pack(self, keys: Any) -> Packed:
        if isinstance(keys, np.ndarray) and keys.dtype == np.uint64 and keys.shape[1:] == (self.width,):
            if keys[:, -2].max(initial=0) >> 40 or keys[:, -1].max(initial=0) >> 63:
                raise SketchError("a packed packet is a packed flow and a word of 63 bits")
            return np.ascontiguousarray(keys)
        split = [split_packet(str(key)) for key in _as_list(keys)]
        details = np.array([self._word(details) for _, details in split], np.uint64)
        return np.column_stack([Flows().pack([flow for flow, _ in split]), details])

    def _word(self, details: dict[str, str]) -> int:
        if unknown := details.keys() - PACKET_FIELDS:
            raise SketchError(f"a packet has no {min(unknown)!r:.80}: use {', '.join(PACKET_FIELDS)}")
        fields = ((PACKET_FIELDS[name], text) for name, text in details.items())
        return sum((field.parse(text) | 1 << field.bits.width) << field.bits.shift for field, text in fields)

    def show(self, packed: Packed) -> list[Any]:
        pairs = zip(Flows().show(packed[:, :-1]), packed[:, -1].tolist(), strict=True)
        return [flow + "".join(self._details(word)) for flow, word in pairs]

    def _details(self, word: int) -> Iterator[str]:
        for field in PACKET_FIELDS.values():
            above, value = divmod(word >> field.bits.shift, 1 << field.bits.width)
            if above & 1:
                yield f" {field.name}={field.show(value)}"


class Text(Kind):
    name = "text"

    def pack(self, keys: Any) -> Packed:
        if not isinstance(keys, TextKeys):
            keys = TextKeys.of([_encode(key) for key in _as_list(keys)])
        starts, ends = (np.ascontiguousarray(edges, np.int64) for edges in (keys.starts, keys.ends))
        if len(starts):
            lengths = ends - starts
            if lengths.min() < 0 or starts.min() < 0 or ends.max() > len(keys.data):
                raise SketchError("packed text keys reach outside their data")
            if lengths.max() > MAX_TEXT_BYTES:
                raise SketchError(
                    f"a key has {lengths.max():,} bytes: shorten it to at most {MAX_TEXT_BYTES:,}"
                )
        return TextKeys(np.ascontiguousarray(keys.data), starts, ends)

    def show(self, packed: Packed) -> list[Any]:
        data, spans = memoryview(packed.data), zip(packed.starts.tolist(), packed.ends.tolist(), strict=True)
        return [str(data[start:end], "utf-8", "surrogateescape") for start, end in spans]

    def identify(self, packed: Packed) -> tuple[Array, Array]:
        words, tags = np.empty(len(packed), np.uint64), np.empty(len(packed), np.uint64)
        digest_text(packed.data, packed.starts, packed.ends, self.salts, words, tags)
        return words, tags

    def join(self, parts: Sequence[Packed]) -> Packed:
        shifts = np.repeat(np.cumsum([0] + [len(part.data) for part in parts[:-1]]), list(map(len, parts)))
        starts, ends = np.concatenate([p.starts for p in parts]), np.concatenate([p.ends for p in parts])
        return TextKeys(np.concatenate([part.data for part in parts]), starts + shifts, ends + shifts)


KINDS: dict[str, type[Kind]] = {
    kind.name: kind for kind in (Ipv4Addresses, Addresses, Flows, PacketHeaders, Integers, Text)
}


def picked(keys: Packed, at: slice | Array) -> Packed:
    """keys[at], for positions or a slice. numpy takes rows far sooner than it indexes them."""
    return keys.take(at, axis=0) if isinstance(at, np.ndarray) and isinstance(keys, np.ndarray) else keys[at]


def distinct_keys(kind: Kind, parts: list[Packed]) -> tuple[Packed, list[Array]]:
    """The keys of all parts, each once, and where each part's keys are among them."""
    joined = kind.join(parts)
    _, first, positions = np.unique(kind.identify(joined)[0], return_index=True, return_inverse=True)
    return joined[first], np.split(positions, np.cumsum([len(part) for part in parts[:-1]]))


def _format_ipv4(numbers: Array) -> Array:
    shown = _OCTETS[numbers >> 24]
    for shift in (16, 8, 0):
        shown = np.strings.add(shown, _LATER_OCTETS[numbers >> shift & 255])
    return shown


def _as_list(keys: Any) -> list[Any]:
    refuse_mapping(keys, "keys")
    if hasattr(keys, "__array__"):
        return as_array(keys, "keys").tolist()
    return [keys] if isinstance(keys, str | bytes) or not hasattr(keys, "__iter__") else list(keys)


def _ipv4_numbers(keys: Any) -> Array:
    numbers = integers(keys, "addresses")
    if (
        numbers.dtype != np.uint32
        and len(numbers)
        and not 0 <= int(numbers.min()) <= int(numbers.max()) < 2**32
    ):
        raise SketchError(
            "an IPv4 address given as a number must be in 0 to 2^32 - 1: convert with astype(uint32)"
        )
    return np.ascontiguousarray(numbers, np.uint32)


def _encode(key: Any) -> bytes:
    try:
        return key if isinstance(key, bytes) else str.encode(key, "utf-8", "surrogateescape")
    except (TypeError, UnicodeError):
        raise SketchError(
            f"{key!r:.80} is not text: drop missing keys, and convert others with str()"
        ) from None
