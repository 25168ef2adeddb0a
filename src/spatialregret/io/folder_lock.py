"""Let one process at a time write to a folder.

The lock is the operating system's, so it ends with its process however that ends. Its file means nothing by
itself, and is removed so that a finished folder holds only what was written to it.
"""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from spatialregret.errors import InputError

_log = logging.getLogger(__name__)

LOCK = ".spatialregret.lock"
_HELD = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)  # by another, in the words of POSIX and of Windows
_ATTEMPTS = 5

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, path: Path) -> None:
        os.close(descriptor)
        with suppress(OSError):  # a file cannot be removed while the next holder has it open
            path.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):  # while it is still locked, so that it cannot be the next holder's
            path.unlink()
        os.close(descriptor)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, or refuse at once if another does. One made for this goes again if left empty."""
    made = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    descriptor = _acquired(folder)
    try:
        yield
    finally:
        _release(descriptor, folder / LOCK)
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _acquired(folder: Path) -> int:
    """The locked file. A holder that is just leaving may remove it, or the folder, so this tries again."""
    for _ in range(_ATTEMPTS):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another place.") from error
        if not _take(descriptor, folder):
            os.close(descriptor)
            raise InputError(
                f"Another run is writing to {folder} right now. Choose another folder, or wait for it to end."
            )
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), (folder / LOCK).stat()):
                return descriptor
        os.close(descriptor)
    raise InputError(f"Cannot write in {folder}, since it cannot be made. Choose another place.")


def _take(descriptor: int, folder: Path) -> bool:
    """Lock the file, unless another holds it."""
    try:
        _lock(descriptor)
    except OSError as error:
        if error.errno in _HELD:
            return False
        _log.warning("The file system of %s has no locks, so start no other run in that folder.", folder)
    return True
