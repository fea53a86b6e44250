"""Files, folders and saved sketches as inputs of one count: what each holds, and whether they agree."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sketchcs._counting import Size, add_batch, note_report
from sketchcs._errors import SketchError
from sketchcs.adapters import Batch, Reader, open_reader
from sketchcs.adapters._batch import Options
from sketchcs.adapters._labels import is_network_key, key_parts, label_of
from sketchcs.adapters._source import Source, open_source

if TYPE_CHECKING:
    from sketchcs.keyed import KeyedSketch

Warn = Callable[[str], None]

PACKET_FORMATS = ("pcap", "pcapng", "flows")
LARGEST_STREAMED_SKETCH = 1 << 30


def list_files(paths: Iterable[str], leave_out: Sequence[str] = ()) -> list[str]:
    """The paths, each folder replaced by the files under it, hidden ones and `leave_out` excepted."""
    unwanted = {os.path.realpath(path) for path in leave_out}
    files = []
    for path in paths:
        if path == "-" or not os.path.isdir(path):
            files.append(path)
            continue
        found = [file for file in _files_under(path) if os.path.realpath(file) not in unwanted]
        if not found:
            raise SketchError(f"the folder {path} holds no files")
        files += found
    return files


def _files_under(folder: str) -> Iterator[str]:
    with os.scandir(folder) as entries:
        visible = sorted((entry for entry in entries if entry.name[0] != "."), key=lambda entry: entry.name)
    for entry in visible:
        if entry.is_dir(follow_symlinks=False):
            yield from _files_under(entry.path)
        elif entry.is_file():
            yield entry.path


class Input:
    """One file, recognised but not yet counted. Unless it is held open, it can be pickled."""

    def __init__(self, path: str, options: Options, hold: bool = False, records_too: bool = True) -> None:
        from sketchcs._files import MAGIC

        self.path, self.options = path, options
        self.keys, self.label, self.unit, self.has_bytes = "", "", "count", False
        self._reader: Reader | None = None
        self._sketch: Any = None
        self._complaint: str | None = None
        self._warned = 0
        source = open_source(path, options.follow)
        self._source: Source | None = source
        self.name, self.size, self.live = source.name, source.size, source.live
        try:
            head = source.peek(len(MAGIC))
            if MAGIC.startswith(head):  # a pipe may have sent only part of it so far
                head = source.peek(len(MAGIC), at_least=len(MAGIC))
            self.is_saved, self.is_empty = head == MAGIC, not head
            if records_too and not self.is_saved and not self.is_empty:
                reader = self.reader()
                self.keys, self.label = reader.keys, reader.label
                self.unit, self.has_bytes = reader.unit, reader.has_bytes
        except BaseException:
            self.close()
            raise
        if not (hold or self.live or path == "-"):  # a file can be opened again; a pipe cannot
            self.close()

    def close(self) -> None:
        if self._source is not None:
            self._source.close()
        self._source = self._reader = self._sketch = None
        self._warned = 0

    def rewind(self) -> bool:
        """Go back to the start, if this input can."""
        if self.live or self.path == "-":
            return False
        self.close()
        return True

    @property
    def position(self) -> int:
        return 0 if self._source is None else self._source.position

    def _open(self) -> Source:
        if self._source is None:
            self._source = open_source(self.path)
        return self._source

    def reader(self) -> Reader:
        if self._reader is None:
            with self.blamed():
                self._reader = open_reader(self._open(), self.options)
        return self._reader

    def sketch(self) -> Any:
        """The saved sketch that this input is."""
        from sketchcs._files import MAGIC, load

        if self._sketch is None:
            with self.blamed():
                stored_as_is = self.path != "-" and not self.live and starts_with(self.path, MAGIC)
                self._sketch = load(self.path if stored_as_is else _read_all(self._open()))
        return self._sketch

    def batches(self) -> Iterator[Batch]:
        """The readers parse ahead on threads of their own, so reading overlaps counting."""
        reader = self.reader()
        try:
            with self.blamed():
                yield from reader
        except SketchError as error:
            only_a_header = reader.format not in PACKET_FORMATS and self.position == self.size
            if reader.report.records or self.options.strict or not only_a_header:
                raise
            self._complaint = str(error)  # a log of a quiet hour should not spoil its folder

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make errors name this input."""
        try:
            yield
        except SketchError as error:
            raise SketchError(self._named(str(error))) from error

    def _named(self, message: str) -> str:
        return message if self.name in message else f"{self.name}: {message}"

    def pass_on_warnings(self, warn: Warn) -> None:
        warnings = self.reader().report.warnings[self._warned :]
        self._warned += len(warnings)
        for warning in warnings:
            warn(self._named(warning))

    def finish(self, sketch: KeyedSketch, warn: Warn) -> str | None:
        """Note what was read in the sketch, and close. Returns a complaint if there were no rows."""
        reader = self.reader()
        report = reader.report
        self.pass_on_warnings(warn)
        for row in report.bad_rows:
            warn(self._named(row))
        note_report(sketch, report, reader.unit)
        self.close()
        return self._complaint


def starts_with(path: str, prefix: bytes) -> bool:
    with open(path, "rb") as stream:
        return stream.read(len(prefix)) == prefix


def _read_all(source: Source) -> bytes:
    content, piece = bytearray(), bytearray(1 << 20)
    while (got := source.readinto(piece)) != 0:
        content += piece[: got or 0]
        if len(content) > LARGEST_STREAMED_SKETCH:
            raise SketchError("a piped or compressed sketch may hold at most 1 GiB: give it as a plain file")
    return bytes(content)


def survey(paths: Sequence[str], options: Options) -> list[Input]:
    """Recognise every file before counting any, so that a bad one fails at once. Only one stays open."""
    return [Input(path, options, hold=index == 0) for index, path in enumerate(paths)]


def blank_for(inputs: Sequence[Input], size: Size, rank_by: str, warn: Warn) -> Any:
    """An empty sketch that can take every input. A saved sketch among them sets its shape."""
    streams = [item for item in inputs if not item.is_saved and not item.is_empty]
    if len(units := sorted({item.unit for item in streams} - {"count"})) > 1:
        warn(f"the inputs count different things, {' and '.join(units)}, which are taken as equal")
    saved = next((item for item in inputs if item.is_saved), None)
    if saved is not None:
        return _blank_like(saved, streams, size, warn)
    if not streams:
        raise SketchError(f"{inputs[0].name} is empty" if len(inputs) == 1 else "all the files are empty")
    model = next((item for item in streams if item.label), streams[0])
    for item in streams:
        _require_same_keys(model.name, model.keys, model.label, item)
    unsized = next((item for item in streams if not item.has_bytes), None)
    if unsized is not None and rank_by == "bytes":
        raise SketchError(f"cannot rank by bytes: {unsized.name} has no byte counts. Leave out --by bytes")
    if unsized is not None and any(item.has_bytes for item in streams):
        warn(f"bytes are left out, since {unsized.name} has no byte counts")
    return size.build(model.keys, model.label, unsized is None, rank_by)


def _require_same_keys(name: str, keys: str, label: str, item: Input) -> None:
    if label and item.label and label != item.label:
        raise SketchError(
            f"{name} is counted by {label}, but {item.name} by {item.label}: "
            "give a --key that both have, or count them apart"
        )
    if keys != item.keys and (keys, item.keys) != ("ipv4", "ip"):  # there the first IPv6 key is refused
        raise SketchError(
            f"{name} has {keys} keys, but {item.name} has {item.keys} keys: "
            "give a --key-type that suits both, or count them apart"
        )


def _blank_like(saved: Input, streams: Sequence[Input], size: Size, warn: Warn) -> Any:
    model = saved.sketch()
    _require_flags_to_fit(saved, size)
    if streams and not hasattr(model, "keys"):
        raise SketchError(
            f"{saved.name} counts indices, not keys, so {streams[0].name} cannot be added to it"
        )
    for item in streams:
        _require_same_keys(saved.name, model.keys, model.label, item)
        if model.with_bytes and not item.has_bytes:
            raise SketchError(f"{saved.name} holds byte counts, but {item.name} has none: count them apart")
    if any(item.has_bytes for item in streams) and not model.with_bytes:
        warn(f"bytes are left out, since {saved.name} has no byte counts")
    blank = model.empty_like()
    if streams and not blank.label:
        blank.label = next((item.label for item in streams if item.label), "")
        for item in streams:
            _require_same_keys(streams[0].name, blank.keys, blank.label, item)
    return blank


def _require_flags_to_fit(saved: Input, size: Size) -> None:
    """A saved sketch cannot be filtered, keyed or sized again; ignoring such a flag would mislead."""
    model, options = saved.sketch(), saved.options
    label = getattr(model, "label", "")
    asked = label_of(key_parts(options.key)) if options.key and is_network_key(options.key) else options.key
    conflicts = {
        "--net, --port or --proto": bool(options.nets or options.ports or options.protocols),
        f"--key {options.key} (it is counted by {label or 'unnamed keys'})": asked not in (None, label),
        "this --seed or SKETCHCS_SEED (it has another)": size.seed not in (None, model.seed),
        "--invertible (it was made without)": size.invertible and not getattr(model, "invertible", False),
        f"--capacity or --memory (it has {model.m:,} counters)": _counters(model, size) != model.m,
    }
    for flag, conflict in conflicts.items():
        if conflict:
            raise SketchError(f"{saved.name} is a saved sketch, so it cannot take {flag}. Leave that out")


def _counters(model: Any, size: Size) -> int | None:
    if size.capacity is None and size.memory is None:
        return model.m
    if not hasattr(model, "keys"):
        return None
    return replace(size, invertible=model.invertible).build(model.keys, "", model.with_bytes).m


def count_input(sketch: Any, item: Input, warn: Warn, after_batch: Callable[[], bool | None]) -> str | None:
    """Add one input, stopping early if `after_batch` says True. Returns a complaint if it was empty."""
    if item.is_empty:
        item.close()
        return f"{item.name} is empty"
    if item.is_saved:
        with item.blamed():
            sketch += item.sketch()
        item.close()
        return None
    for batch in item.batches():
        with item.blamed():
            add_batch(sketch, batch)
        item.pass_on_warnings(warn)
        if after_batch():
            break
    return item.finish(sketch, warn)


def settle_complaints(complaints: Sequence[str | None], warn: Warn) -> None:
    """An input with nothing to count is a warning beside others, and an error alone."""
    found = [complaint for complaint in complaints if complaint]
    if found and len(found) == len(complaints):
        others = f" (nor could anything be read from the other {len(found) - 1:,})" if len(found) > 1 else ""
        raise SketchError(found[0] + others)
    for complaint in found:
        warn(complaint)
