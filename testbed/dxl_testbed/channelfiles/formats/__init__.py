"""File formats, told apart by content. Each is a module with `contents(file)`, listed here."""

import importlib.util
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dxl_testbed.channelfiles.contents import Stated, Struct
from dxl_testbed.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SAVE_AS = "save the channel as .npy, .npz, .mat, HDF5 or CSV"
# Five integers in either byte order: a type below 2000, two sizes, 0 or 1, and the name's length.
_MAT_4 = re.compile(
    rb"(?s)(?:[\0-4]\0\0\0.{8}[\0\1]\0\0\0[^\0]\0\0\0|\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[^\0])[A-Za-z]"
)
_NOT_READ = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a Python pickle, which could run code and is never opened; save the array with numpy.save"
    ),
    (b"Octave-1-",): "in Octave's binary format; save it with save -v7 or save -hdf5",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf"): "compressed; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "an Office document; save the sheet as CSV",
    (b"%PDF", b"\x89PNG", b"\xff\xd8\xff"): f"a document or an image; {_SAVE_AS}",
    (b"PAR1", b"ARROW1", b"FEA1"): f"Parquet or Arrow; {_SAVE_AS}",
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): f"classic NetCDF; {_SAVE_AS}",
    (b"RDX", b"RDA", b"X\n\0"): "R's own format; save it with write.csv",
    (b"ARMA_",): "in Armadillo's own format; save it as csv_ascii or hdf5_binary",
    (b"SQLite format",): f"an SQLite database; {_SAVE_AS}",
    (b"<?xml", b"%YAML"): f"XML or YAML; {_SAVE_AS}",
    (
        b"\xd4\xc3\xb2\xa1",
        b"\xa1\xb2\xc3\xd4",
        b"\n\r\r\n\x1c",
    ): "a packet capture; decode its CSI first",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data; run git lfs pull",
    (b"<!DOCTYPE", b"<!doctype", b"<html"): "a web page, not the data; download the raw file",
}


@contextmanager
def open_file(path: Path, stated: Stated) -> Iterator[Struct]:
    """Open a file and give its variables, which can be read while the context lasts."""
    with _opened(path) as file:
        module, label = _recognise(file)
        if stated.columns and module != "plaintext":
            raise InputError(f"--columns is for tables, and this is a {label} file")
        file.seek(0)
        # Imported only now: SciPy and h5py take longer to load than most files do to read.
        if module == "hdf5" and not importlib.util.find_spec("h5py"):
            raise InputError(f"reading {label} needs h5py: install it, or use Python 3.11 to 3.14")
        contents = importlib.import_module(f"{__name__}.{module}").contents
        try:
            with contents(file, stated) if module == "plaintext" else contents(file) as root:
                yield root
        except InputError:
            raise
        except MemoryError:
            raise InputError("not enough memory to read it; pick less with --select") from None
        except Exception as error:
            # On damaged bytes NumPy, SciPy, h5py and zipfile raise nearly every built-in error.
            reason = f"{type(error).__name__}: {error}"[:200]
            raise InputError(f"the {label} file is damaged or cut short ({reason})") from error


def _recognise(file: BinaryIO) -> tuple[str, str]:
    """Return the module that reads this file, and the name of its format."""
    head = file.read(128)
    if not head:
        raise InputError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return "npy", ".npy"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz", ".npz"
    if _is_hdf5(file) or head.startswith(b"MATLAB 7.3"):
        return "hdf5", "MATLAB v7.3" if head.startswith(b"MATLAB") else "HDF5"
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI") or head.startswith(b"MATLAB 5.0 MAT"):
        return "matlab", "MATLAB"
    if head.lower().startswith(b"%%matrixmarket"):
        return "simple", "Matrix Market"
    if _MAT_4.match(head):
        return "simple", "MATLAB v4"
    for starts, what in _NOT_READ.items():
        if head.startswith(starts):
            raise InputError(f"the file is {what}")
    return "plaintext", "text"


def _is_hdf5(file: BinaryIO) -> bool:
    """Say whether the file has HDF5's signature.

    The signature may follow a block of the writer's own, of 512 bytes times a power of two.
    """
    for offset in (0, *(512 << power for power in range(12))):
        file.seek(offset)
        if file.read(len(_HDF5)) == _HDF5:
            return True
    return False


def _opened(path: Path) -> BinaryIO:
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            return path.open("rb")
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot open it ({getattr(error, 'strerror', error)})") from None
    what = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
    raise InputError(f"this is {what}; name a channel file")
