"""Hints to glibc's allocator, for the command's own process. With another C library they do nothing."""

from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


def reuse_freed_memory() -> None:
    """glibc hands each batch's arrays back to the system, and faulting them in again rivals the parsing."""
    import ctypes

    with suppress(AttributeError, OSError, TypeError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_TRIM_THRESHOLD, 128 << 20)
        set_option(_MMAP_THRESHOLD, 32 << 20)


def return_freed_memory() -> None:
    """So that a decode's peak does not stand on top of what reading has finished with."""
    import ctypes

    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
