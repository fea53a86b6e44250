"""Hints to glibc's allocator, for the command's own process. With another C library they do nothing."""

from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # from malloc.h


def reuse_freed_memory() -> None:
    """Keep freed memory for the next step, rather than return it to the system and fault it in again.

    All threads and all sizes of array share one heap, so a decode can use what the reading has freed.
    """
    import ctypes

    with suppress(AttributeError, OSError, TypeError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_TRIM_THRESHOLD, 512 << 20)
        set_option(_MMAP_MAX, 0)
        set_option(_ARENA_MAX, 1)
