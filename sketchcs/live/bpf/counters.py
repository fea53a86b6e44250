"""The program and its maps: set them up for a sketch, and take a finished window out of them."""

import re
import secrets
from contextlib import ExitStack
from math import prod
from pathlib import Path

import numpy as np

from sketchcs.adapters.batch import Report
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.counting.reading import Reading
from sketchcs.counting.window import Window, WindowCounter
from sketchcs.live.bpf import system
from sketchcs.live.bpf.events import REASONS
from sketchcs.live.bpf.memory import available_bytes
from sketchcs.live.bpf.tables import (
    BANKS,
    BUCKET,
    CACHED_KEY,
    CACHED_PACKETS,
    FINGERPRINTS,
    LOGGED,
    LOWERED,
    REASON_WORDS,
    SAMPLED,
    STATE_WORDS,
    TOTALS,
    Tables,
)
from sketchcs.sketches.from_counters import add_rows, assemble, hashing_of
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.stores.sampled import EVERY_KEY

LEAST_SAMPLE = 16_384
MOST_SHARES = 8  # the maps take about what they would on so many cores, however many there are
_KEYS_PER_CACHED_PAIR = 4
_MOST_ELEMENTS = 2**31
_SAMPLE_LOAD = 0.75


def cores_present() -> int:
    """One more than the highest number of a core, online or not."""
    return int(re.findall(r"\d+", Path("/sys/devices/system/cpu/present").read_text())[-1]) + 1


class KernelCounters:
    """Maps that count into sketches like `blank`. They last as long as `closing` and this object."""

    def __init__(self, closing: ExitStack, blank: KeyedSketch) -> None:
        hashing = hashing_of(blank)
        self.cores, self._blank = cores_present(), blank
        sets = min(self.cores, MOST_SHARES)
        share = sets / self.cores  # more cores divide the same memory among them
        log_size = int(share * hashing.most_names) + 1  # so that a full log means too many keys
        # Without CAP_PERFMON a map is rounded up to a power of two, which these avoid at the default size.
        set_size, cache_size = (
            15 * log_size // 8 + 1,
            max(int(share * blank.capacity) // _KEYS_PER_CACHED_PAIR, 1),
        )
        sample_size = max(int(share * max(blank.capacity // 4, LEAST_SAMPLE)), BUCKET)
        buckets = sample_size // BUCKET
        shapes = {
            "states": (STATE_WORDS,),
            "skipped": (REASON_WORDS, 1),
            "cache": (cache_size, 2 * (CACHED_KEY + hashing.key_words)),
            "counters": (blank.m, 2),
            "digests": (set_size + hashing.registers, 1),
            "names": (log_size + sample_size + hashing.registers, hashing.key_words),
            "waiting": (STATE_WORDS,),
            "draws": (buckets, BUCKET),
            "sampled": (buckets * BUCKET, 2 + hashing.key_words),
        }
        shapes = {
            name: (sets if name == "counters" else self.cores, BANKS, *shape)
            for name, shape in shapes.items()
        }
        self.nbytes = _checked_size(list(shapes.values()))
        maps, self._memory = {}, {}
        for name, shape in shapes.items():
            maps[name], self._memory[name] = system.shared_array(closing, *shape)
        maps["current"], self._current = system.shared_array(closing, 1, 1)
        self.tables = Tables(
            word_salt=hashing.word_salt,
            tag_salt=hashing.tag_salt,
            stripe_salt=int(hashing.stripe.salt),
            starts=int(hashing.stripe.starts),
            segment=int(hashing.stripe.segment),
            split_bits=int(hashing.stripe.split_bits),
            weights=int.from_bytes(bytes(hashing.stripe.weights), "little"),
            fingerprint_salt=hashing.fingerprint_salt,
            table_salt=hashing.table_salt,
            sample_salt=hashing.sample_salt,
            secret=secrets.randbits(64) & ~7 | 5,  # the powers of such a number take longest to repeat
            by_bytes=blank.rank_by == "bytes",
            rows=blank.m,
            counter_sets=sets,
            counters_are_shared=sets < self.cores,
            cache_size=cache_size,
            set_size=set_size,
            log_size=log_size,
            sample_size=sample_size,
            registers=hashing.registers,
            buckets=buckets,
            # The sample is of no use before the log is full, so it starts as if that had happened.
            threshold=int(EVERY_KEY * min(_SAMPLE_LOAD * sample_size / log_size, 1)),
            **maps,
        )
        self._grace_period = system.GracePeriod(closing)

    def take(self) -> Window:
        """The count of every packet since the last call.

        A packet reads the number of the current bank once. So after the switch, and a wait for the packets
        under way, each is wholly in one bank, and no core is writing to the old one.
        """
        bank = int(self._current[0, 0])
        self._current[0, 0] = 1 - bank
        self._grace_period.wait()
        states, skipped, counters, digests = (
            self._memory[name][:, bank] for name in ("states", "skipped", "counters", "digests")
        )
        busy = np.flatnonzero(states[:, TOTALS]).tolist()
        values = np.zeros(counters.shape[1:], np.int64)
        busy_sets = sorted({core % len(counters) for core in busy})
        for each in busy_sets:
            values += counters[each]
        sums = states.sum(axis=0, dtype=object)
        totals = list(sums[TOTALS:FINGERPRINTS])
        measures = sums[FINGERPRINTS:LOGGED].reshape(2, -1)
        fingerprints = [
            low + (low_carries << 63) + (high + (high_carries << 63) << 32)
            for low, low_carries, high, high_carries in measures
        ]
        names = [self._names(core, bank) for core in busy]
        complete = bool((states[:, LOGGED] < self.tables.log_size).all())
        sampled = self._sampled(busy, bank)
        sketch = assemble(self._blank, values, totals, fingerprints, names, complete, *sampled)
        self._empty_cache(bank, sketch)
        report = Report(sketch.total + int(skipped.sum()), sketch.total)
        report.skipped.update({reason: int(skipped[:, -code].sum()) for code, reason in REASONS.items()})
        counters[busy_sets] = digests[busy] = self._memory["draws"][busy, bank] = states[:] = skipped[:] = 0
        return WindowCounter(sketch).window(None, Reading.of_report(report, "packets"))

    @property
    def fullness(self) -> float:
        """The share of its log of names that the busiest core has used."""
        states = self._memory["states"][:, int(self._current[0, 0])]
        return int(states[:, LOGGED].max()) / self.tables.log_size

    def _empty_cache(self, bank: int, sketch: KeyedSketch) -> None:
        caches = self._memory["cache"][:, bank]
        singly = (cache.reshape(2 * len(cache), -1) for cache in caches)
        entries = np.concatenate([cache.compress(cache[:, CACHED_PACKETS], axis=0) for cache in singly])
        caches[:] = 0
        add_rows(sketch, entries[:, CACHED_KEY:].astype(np.uint64), entries[:, :CACHED_KEY])

    def _sampled(self, cores: list[int], bank: int) -> tuple[Array, Array, int]:
        """The keys that are below every core's threshold, their amounts on each core, and that threshold."""
        threshold = self.tables.threshold - int(self._memory["states"][:, bank, LOWERED].max())
        sampled, draws = self._memory["sampled"][:, bank], self._memory["draws"][:, bank]
        kept = (sampled[core][draws[core].ravel() > EVERY_KEY - threshold] for core in cores)
        entries = np.concatenate([sampled[0, :0], *kept])
        return entries[:, 2:].astype(np.uint64), entries[:, :2], threshold

    def _names(self, core: int, bank: int) -> Array:
        tables, state = self.tables, self._memory["states"][core, bank]
        names = self._memory["names"][core, bank].view(np.uint64)
        if state[LOGGED] < tables.log_size:
            return names[: state[LOGGED]]
        sampled = tables.log_size + min(state[SAMPLED], tables.sample_size)
        is_set = self._memory["digests"][core, bank, tables.set_size :, 0] != 0
        return np.concatenate([names[:sampled], names[-tables.registers :][is_set]])


def _checked_size(shapes: list[tuple[int, ...]]) -> int:
    """The kernel's memory cannot be swapped, so asking for too much would starve the router."""
    needed = sum(system.array_bytes(*shape) for shape in shapes)
    available = available_bytes()
    if 2 * needed > available or max(prod(shape[:-1]) for shape in shapes) > _MOST_ELEMENTS:
        raise SketchError(
            f"the kernel's counters would take {needed >> 20:,} MiB on {shapes[0][0]} cores, of "
            f"{available >> 20:,} MiB available: choose a smaller {option('capacity')} or {option('memory')}"
        )
    return needed
