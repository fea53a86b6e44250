"""A window is a sketch and the record of its reading. The counter makes one from batches and sketches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchcs.adapters import Batch
from sketchcs.base.arrays import Array
from sketchcs.base.spans import Slot
from sketchcs.counting.reading import Reading
from sketchcs.sketches.annotated import sent_part
from sketchcs.sketches.growth import Growth
from sketchcs.sketches.sketch import Sketch
from sketchcs.sketches.unattributed import Unattributed
from sketchcs.sketches.writer import Writer


@dataclass(frozen=True)
class SentPart:
    """For the second sketch of a count by both ends."""

    rest: Unattributed


Piece = Batch | Sketch | Unattributed | SentPart  # what a source gives a counter


@dataclass(frozen=True)
class Window:
    sketch: Any
    reading: Reading
    slot: Slot | None = None  # a whole input is one window, which has none
    candidates: Any = None  # more keys to decode the sketch over
    # A window of few records has a small sketch, which is quick to decode, in place of one like `stands_for`.
    stands_for: Any = None
    in_full: Callable[[], "Window"] | None = None

    def decode(self, search: bool = False) -> Any:
        return self.sketch.decode(self.candidates, **({"search": True} if search else {}))


class WindowCounter:
    """Counts into `sketch`, which starts empty. With `grows`, the sketch is resized to stay exact."""

    def __init__(
        self, sketch: Any, candidates: Any = None, buffered: bool = False, grows: bool = False
    ) -> None:
        self.sketch, self.candidates, self.reading = sketch, candidates, Reading()
        self.sign = 1  # while this is -1, batches are subtracted
        self.buffered, self._grows = buffered, grows
        self.share = 1.0  # of the memory that a count may grow to
        self._writers: list[Writer] = []

    def add(self, piece: Piece) -> None:
        if isinstance(piece, Batch):
            self._add_batch(piece if self.sign > 0 else piece.negated())
        elif isinstance(piece, Unattributed):
            self.sketch.carry(piece, self.sign)
        elif isinstance(piece, SentPart):
            self.sketch.sent.carry(piece.rest, self.sign)
        else:
            self._add_sketch(piece)

    def note(self, reading: Reading) -> None:
        self.reading += reading

    def window(self, slot: Slot | None = None, unnoted: Reading | None = None) -> Window:
        """The count so far, which shares the counter's sketch. That is given the reading, to save it."""
        self._flush()
        reading = self.reading + unnoted if unnoted else self.reading
        self.sketch.meta, self.sketch.span = reading.meta(), reading.span
        return Window(self.sketch, reading, slot, self.candidates)

    def _add_sketch(self, sketch: Sketch) -> None:
        """A file's verified counts go in as a batch does, which costs far less than `+`."""
        from sketchcs.sketches.deferred import counts_to_add

        if (batches := counts_to_add(self.sketch, sketch)) is None:
            self._flush()
            self.sketch += sketch
            return
        for writer, batch in zip(self._open_writers(), batches, strict=True):
            if len(batch[0]):
                writer.add_list(*batch)

    def _add_batch(self, batch: Batch) -> None:
        if not len(batch.keys):
            return
        batches = [batch] if batch.sent is None else [batch, batch[_as_slice(batch.sent)]]
        for writer, some in zip(self._open_writers(), batches, strict=False):
            if len(some.keys):
                writer.update(some.keys, some.counts, some.bytes if self.sketch.with_bytes else None)

    def _open_writers(self) -> list[Writer]:
        if not self._writers:
            parts = list(filter(None, [self.sketch, sent_part(self.sketch)]))
            for part in parts:
                growth = Growth(part, share=self.share / len(parts)) if self._grows else None
                self._writers.append(Writer(part, self.buffered, growth))
        return self._writers

    def _flush(self) -> None:
        while self._writers:
            self._writers.pop().flush()


def _as_slice(mask: Array) -> Array | slice:
    """A slice copies nothing, and the senders of a whole batch come first."""
    count = int(np.count_nonzero(mask))
    return slice(count) if mask[:count].all() else mask
