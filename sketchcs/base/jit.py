"""Kernels: functions that numba compiles on first use, and that run without the GIL.

Their machine code is cached on disk and called directly, so a warm run never imports numba, which would take
longer than counting a small file. A kernel takes numbers, arrays, None and tuples of these. It allocates
nothing, and returns numbers.
"""

import ctypes
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

from sketchcs.base import arguments, machine
from sketchcs.base.cache import CacheFile

# Each is entered round a compilation, and told whether its result can be cached.
compile_hooks: list[Callable[[bool], AbstractContextManager[object]]] = []
_lock = threading.RLock()


def kernel(function: Callable[..., Any]) -> Any:
    """A loop that Python calls."""
    return Compiled(function)


def float_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that meets no NaN, so min and max are single instructions. Its helpers inherit that."""
    return Compiled(function, fastmath={"nnan", "nsz", "contract"})


def helper(function: Callable[..., Any]) -> Any:
    """A small function that is inlined into the kernels that call it."""
    return Compiled(function, forceinline=True)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """As numba's decorator of that name."""
    return _Intrinsic(definition)


@contextmanager
def compiling(file: CacheFile) -> Iterator[None]:
    with _lock, ExitStack() as hooks:
        for hook in compile_hooks:
            hooks.enter_context(hook(file.writable_folder() is not None))
        yield


class _Later:
    """A module that is imported when it is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, member: str) -> Any:
        return getattr(import_module(self._name), member)


types, cgutils, _compiler = map(_Later, ("numba.core.types", "numba.core.cgutils", "sketchcs.base.compiler"))


class _Loaded(NamedTuple):
    entry: Callable[..., int]
    pack: Callable[..., bytes]
    results: struct.Struct
    is_tuple: bool


class Compiled:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function, self._options = function, options
        self.loaded: dict[tuple[Any, ...], _Loaded] = {}

    def __call__(self, *given: Any) -> Any:
        kinds: list[Any] = []
        words: list[Any] = []
        arguments.flatten(given, kinds, words)
        entry, pack, results, is_tuple = self.loaded.get(tuple(kinds)) or self._load(tuple(kinds), given)
        output = (ctypes.c_char * results.size)()
        if entry(pack(*words), output):
            raise IndexError(f"{self.function.__qualname__} reached outside an array")
        values = results.unpack(output)
        return values if is_tuple else values[0] if values else None

    @cached_property
    def dispatcher(self) -> Any:
        return _compiler.dispatcher_of(self.function, self._options)

    @property
    def _numba_type_(self) -> Any:
        """What numba takes it for, in another kernel."""
        return types.Dispatcher(self.dispatcher)

    def _load(self, kinds: tuple[Any, ...], given: tuple[Any, ...]) -> _Loaded:
        with _lock:
            file = CacheFile(self.function, (arguments.spelled(kinds), machine.processor()))
            if (stored := file.read()) is None:
                with compiling(file):
                    stored = _compiler.compile_entry(self.dispatcher, given, file.symbol)
                file.write(stored)
            layout, _, code = stored.partition(b"\0")
            pack, results = (
                struct.Struct(arguments.layout(kinds)).pack,
                struct.Struct(b"=" + layout.strip(b"()")),
            )
            self.loaded[kinds] = _Loaded(
                machine.load(code, file.symbol), pack, results, layout.startswith(b"(")
            )
            return self.loaded[kinds]


class _Intrinsic:
    def __init__(self, definition: Callable[..., Any]) -> None:
        self._definition = definition

    @cached_property
    def _numba_type_(self) -> Any:
        return _compiler.intrinsic_type(self._definition)
