"""Writing a file so that no failure can harm the one that it replaces."""

import contextlib
import errno
import os
import stat


def write_atomically(path: str | os.PathLike[str], data: bytes, overwrite: bool) -> None:
    """Write beside the target and rename, so that a kill or a full disk cannot harm the old file."""
    if not os.path.basename(path):  # realpath would drop the slash, and make a file of the folder's name
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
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
        (os.replace if overwrite else place_as_new)(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def place_as_new(draft: str, target: str) -> None:
    """Give the draft the target's name. Unlike a rename, this fails if the target exists."""
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:  # FAT and many network mounts have no hard links: claim the name, then fill it
        open(target, "xb").close()
        try:
            os.replace(draft, target)
        except OSError:
            os.unlink(target)
            raise
