"""Writing a file so that no failure can harm the one that it replaces."""

import contextlib
import os
import stat


def write_atomically(path: str | os.PathLike[str], data: bytes, overwrite: bool) -> None:
    """Write beside the target and rename, so that a kill or a full disk cannot harm the old file."""
    if overwrite and os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:  # a pipe or a device must not be replaced by a file
            stream.write(data)
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        # Unlike a rename, a link fails if the target exists.
        (os.replace if overwrite else os.link)(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
