"""Hints to glibc's allocator, for the command's own process. With another C library they do nothing."""

from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


def reuse_freed_memory() -> None:
    """Keep freed memory for the next batch, rather than return it to the system and fault it in again."""
    import ctypes

    with suppress(AttributeError, OSError, TypeError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_TRIM_THRESHOLD, 128 << 20)
        set_option(_MMAP_THRESHOLD, 32 << 20)


def return_freed_memory() -> None:
    """Return freed memory to the system, so that what reading used does not add to the peak of a decode."""
    import ctypes

    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
