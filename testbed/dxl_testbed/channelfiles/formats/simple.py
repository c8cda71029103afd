"""Matrix Market and MATLAB v4, which SciPy reads whole."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import scipy.io

from dxl_testbed.channelfiles.contents import TEXT, Node, Struct, in_memory, ready, sparse
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_CHANNEL_ENTRIES

MAX_BYTES = 2**27


@contextmanager
def contents(file: BinaryIO) -> Iterator[Struct]:
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"the file is over the limit of {MAX_BYTES >> 20} MiB; save it as .npy")
    if data.startswith(b"%%"):
        data += b"\n"  # its parser reads past the end of a last line that is cut short
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(data))
        if max(math.prod((rows, columns)), entries) > MAX_CHANNEL_ENTRIES or b"\0" in data:
            raise InputError(f"the matrix is damaged, or over {MAX_CHANNEL_ENTRIES:,} entries")
    with warnings.catch_warnings(action="ignore"):
        read = (
            scipy.io.loadmat if data[:1] != b"%" else lambda f: {"the matrix": scipy.io.mmread(f)}
        )
        variables = read(io.BytesIO(data))
    yield Struct({name: ready(_node(value)) for name, value in variables.items()})


def _node(value: Any) -> Node:
    if hasattr(value, "tocoo"):
        (coo := value.tocoo()).sum_duplicates()
        return sparse(coo.shape, coo.dtype.kind == "c", lambda: (coo.row, coo.col, coo.data))
    return in_memory(value, matlab=True) if value.dtype.kind in "iufc" else TEXT
