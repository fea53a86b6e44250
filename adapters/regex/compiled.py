"""Compiling the caller's pattern, with an error or a warning in the caller's terms."""

import re
import warnings
from functools import lru_cache

from sketchcs.base.observer import warn

_POSIX_CLASS = r"(?<!\\)\[[^]]*(\[:[a-z]+:\])"
_FLAGS = {re.ASCII: "a", re.IGNORECASE: "i", re.MULTILINE: "m", re.DOTALL: "s", re.VERBOSE: "x"}


def written_out(pattern: re.Pattern[str]) -> str:
    """A compiled pattern as text that includes its flags, since the engines read only the text."""
    letters = "".join(letter for flag, letter in _FLAGS.items() if pattern.flags & flag)
    return f"(?{letters}){pattern.pattern}" if letters else pattern.pattern


@lru_cache(maxsize=256)
def compiled(pattern: str) -> re.Pattern[str]:
    """Raises `ValueError` if it is no regular expression."""
    if found := re.search(_POSIX_CLASS, pattern):
        # Python's own warning names a line of this package, and not the fix.
        warnings.filterwarnings("ignore", "Possible nested set", FutureWarning, r"sketchcs\.")
        warn(rf"a pattern has Python's syntax, where {found[1]} is no class: write [a-z], \d or the like")
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(error) from None
