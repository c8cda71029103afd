"""Let only one sweep at a time work in a folder."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from dxl_testbed.errors import InputError
from dxl_testbed.outputs.writing import writing

_TAKEN = (errno.EAGAIN, errno.EACCES)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system lets go when the process ends, however it does."""
    with writing(folder):
        descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            _lock(descriptor)
        except OSError as error:  # some network file systems have no locks, and must still work
            if error.errno in _TAKEN:
                raise InputError(
                    f"another sweep is running in {folder}: wait for it, or choose another --out"
                ) from None
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
