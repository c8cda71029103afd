"""NumPy's .npy. Only the selected part is read, and never a pickle."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from dxl_testbed.channelfiles.contents import (
    Index,
    Node,
    Numbers,
    Other,
    Shape,
    Struct,
    ready,
    typed,
)
from dxl_testbed.errors import InputError

HEADER_BYTES = 2**14
_BLOCK_BYTES = 2**20
_PICKLED = Other(
    "pickled Python objects, which could run code and are never opened",
    fix="save arrays of numbers, as in numpy.savez(path, H_0=..., H_1=...)",
    may_be_channel=True,
)


@contextmanager
def contents(file: BinaryIO) -> Iterator[Struct]:
    head = file.read(HEADER_BYTES)
    node = stored_array(head, file.seek(0, io.SEEK_END), lambda: nullcontext(file))
    yield Struct({"the array": ready(node)})


def stored_array(
    head: bytes, size: int, opened: Callable[[], AbstractContextManager[IO[bytes]]]
) -> Node:
    """Return the array in a stream of `size` bytes that starts with `head`."""
    header = io.BytesIO(head)
    major, _ = npy_format.read_magic(header)
    if major not in (1, 2, 3):
        raise InputError(f"version {major} of the .npy format is unknown")
    # Version 3 differs from 2 only in how the names of fields are encoded.
    parse = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):
        shape, column_major, dtype = parse(header)
    if dtype.hasobject:
        return _PICKLED
    start = header.tell()
    needed = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or needed > size - start:
        raise InputError(
            f"the file is damaged or cut short: an array of shape {shape} needs {needed:,} bytes, "
            f"and {size - start:,} are there"
        )
    if needed < size - start:
        return Other(
            "followed by more data, as after several numpy.save to one file",
            fix="save one array, or several with numpy.savez",
            may_be_channel=True,
        )

    def read(index: Index) -> Numbers:
        order = slice(None, None, -1 if column_major else 1)
        values = np.empty([len(range(p.start, p.stop, p.step)) for p in index[order]], dtype)
        with opened() as stream:
            _read_into(values, stream, start, shape[order], index[order])
        return values.T if column_major else values

    return typed(shape, dtype, read)


def _read_into(out: Numbers, stream: IO[bytes], start: int, shape: Shape, index: Index) -> None:
    """Copy a part of a row-major array, in small blocks and only ever moving forward.

    A memory map would need address space for the whole file, and cannot see into an .npz.
    """
    if not shape:
        out[...] = _block(stream, start, (), out.dtype)
        return
    rows = range(shape[0])[index[0]]
    row_bytes = math.prod(shape[1:]) * out.itemsize
    if row_bytes > _BLOCK_BYTES:
        for place, row in enumerate(rows):
            _read_into(out[place], stream, start + row * row_bytes, shape[1:], index[1:])
        return
    batch = max(1, _BLOCK_BYTES // (row_bytes * rows.step))
    for place in range(0, len(rows), batch):
        some = rows[place : place + batch]
        span = (some[-1] - some[0] + 1, *shape[1:])
        block = _block(stream, start + some[0] * row_bytes, span, out.dtype)
        out[place : place + batch] = block[:: rows.step, *index[1:]]


def _block(stream: IO[bytes], start: int, shape: Shape, dtype: np.dtype[Any]) -> Numbers:
    stream.seek(start)
    return np.frombuffer(stream.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
