"""Writing a file so that nobody sees a part of it, and saying why that failed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from dxl_testbed.errors import RunError


def write_failure(folder: Path, error: OSError) -> RunError:
    return RunError(
        f"cannot write to {folder}: {error.strerror or error}. What was written is kept; "
        "make room or give access there, or choose another --out"
    )


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn an OSError in this context into a RunError that names the folder."""
    try:
        yield
    except OSError as error:
        raise write_failure(folder, error) from None


def write_whole(path: Path, data: bytes) -> None:
    """Write a file so that readers see the old one or the new one, never a part.

    The name must have been claimed.
    """
    partial = path.with_name(f".{path.name}.partial")
    with writing(path.parent):
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            with contextlib.suppress(OSError):  # it must not hide the error that came first
                partial.unlink()
