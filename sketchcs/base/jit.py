"""Kernels: functions that numba compiles on first use, and that run without the GIL.

A kernel takes numbers, arrays, None and tuples of these. It allocates nothing, and returns numbers.

Its machine code is cached on disk and called directly, because importing numba takes longer than counting a
small file. Making that code needs private parts of numba. If they fail, kernels fall back to plain
`numba.njit`, which gives the same answers but compiles in every run.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

from sketchcs.base import arguments, machine
from sketchcs.base.cache import CacheFile
from sketchcs.base.observer import observer

Function = Callable[..., Any]


class _LazyModule:
    """A module that is imported when it is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, member: str) -> Any:
        return getattr(import_module(self._name), member)


numba, types, cgutils = map(_LazyModule, ("numba", "numba.types", "numba.core.cgutils"))
compiler = _LazyModule("sketchcs.base.compiler")
has_fallen_back = False
_lock = threading.RLock()


def kernel(function: Function) -> Any:
    """Mark a loop that Python calls."""
    return Compiled(function)


def float_kernel(function: Function) -> Any:
    """Mark a kernel that meets no NaN, so that min and max take one instruction, in its helpers too."""
    return Compiled(function, fastmath={"nnan", "nsz", "contract"})


def helper(function: Function) -> Any:
    """Mark a small function that is inlined into the kernels that call it."""
    return Compiled(function, forceinline=True)


def intrinsic(definition: Function) -> Any:
    """Work like `numba.extending.intrinsic`, but import numba only when a caller is compiled."""
    return _Intrinsic(definition)


class Compiled:
    """A kernel or a helper. It is compiled once for each combination of argument types."""

    def __init__(self, function: Function, **options: Any) -> None:
        self.function, self._options = function, options
        self.loaded: dict[tuple[Any, ...], Function] = {}
        self._dispatchers: dict[Function, Any] = {}

    def __call__(self, *given: Any) -> Any:
        kinds: list[Any] = []
        words: list[Any] = []
        arguments.flatten(given, kinds, words)
        key = tuple(kinds)
        if (call := self.loaded.get(key)) is None:
            call = self._load(key, given)
        return call(given, words)

    def for_numba(self, njit: Function) -> Any:
        """Return numba's dispatcher of the function, as `plain_njit` or `compiler.njit` makes it."""
        if njit not in self._dispatchers:
            self._dispatchers[njit] = njit(with_helpers(self.function, njit), **self._options)
        return self._dispatchers[njit]

    def _load(self, kinds: tuple[Any, ...], given: tuple[Any, ...]) -> Function:
        with _lock:
            if kinds not in self.loaded:
                self.loaded[kinds] = with_fallback(
                    lambda: self._load_machine_code(kinds, given), lambda: self._load_plainly(given)
                )
            return self.loaded[kinds]

    def _load_machine_code(self, kinds: tuple[Any, ...], given: tuple[Any, ...]) -> Function:
        file = CacheFile(self.function, (arguments.spelled(kinds), machine.processor()))
        if (stored := file.read()) is None:
            with compiling(file):
                signature = tuple(map(numba.typeof, given))
                stored = compiler.compile_entry(self.for_numba(compiler.njit), signature, file.symbol)
            file.write(stored)
        results, _, code = stored.partition(b"\0")
        entry = machine.load(code, file.symbol)
        return arguments.caller(entry, kinds, results.decode(), self.function.__qualname__)

    def _load_plainly(self, given: tuple[Any, ...]) -> Function:
        with compiling(None):
            dispatcher = self.for_numba(plain_njit)
            dispatcher.compile(tuple(map(numba.typeof, given)))
        return lambda given, _words: dispatcher(*given)


class _Intrinsic:
    def __init__(self, definition: Function) -> None:
        self._definition = definition

    @cached_property
    def defined(self) -> Any:
        return import_module("numba.extending").intrinsic(self._definition)


def plain_njit(function: Function, **options: Any) -> Any:
    return numba.njit(function, nogil=True, error_model="numpy", **options)


def with_helpers(function: Function, njit: Function) -> Function:
    """Copy a function for numba, replacing the helpers and intrinsics that it names with numba's own kind."""
    used = function.__code__.co_names

    def replaced(value: Any) -> Any:
        if isinstance(value, Compiled):
            return value.for_numba(njit)
        return value.defined if isinstance(value, _Intrinsic) else value

    names = dict(function.__globals__)
    for name in names.keys() & used:
        value = names[name] = replaced(names[name])
        if isinstance(value, ModuleType):  # The function may call `module.helper()`.
            members = {member: replaced(vars(value)[member]) for member in vars(value).keys() & used}
            if any(new is not vars(value)[member] for member, new in members.items()):
                names[name] = ModuleType(value.__name__)
                vars(names[name]).update(members)
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


@contextmanager
def compiling(file: CacheFile | None) -> Iterator[None]:
    """Tell the observer of a compilation, and suspend NUMBA_DISABLE_JIT until it ends.

    Kernels cannot run as Python, because they use intrinsics and integers that wrap around.
    """
    with _lock:
        if file is not None:
            observer().compiling(can_cache=file.writable_folder() is not None)
        numba.config.reload_config()  # Otherwise numba may read a changed environment in mid-compilation.
        setting, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = setting


def with_fallback(private: Callable[[], Any], plain: Callable[[], Any]) -> Any:
    """Compile by the private route. Once that has failed, warn, and take the plain route from then on."""
    global has_fallen_back
    if has_fallen_back:
        return plain()
    try:
        return private()
    except machine.KernelError:
        raise
    except Exception as error:
        cause = error
    compiled = plain()  # If this fails too, the fault lies in the kernel, and its error is the one to show.
    has_fallen_back = True
    observer().warn(
        f"sketchcs cannot cache its kernels with numba {numba.__version__}, so every run is slower to start. "
        "The answers are the same. To get a numba that suits it, run: pip install --upgrade sketchcs "
        f"(the cause was {cause!r:.200})"
    )
    return compiled
