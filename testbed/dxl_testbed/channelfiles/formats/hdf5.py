"""HDF5: plain, as MATLAB v7.3 lays it out, and as Octave does.

Nothing outside the file is ever read: no link but a hard one is followed, and no dataset is read
whose values lie elsewhere.
"""

import itertools
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from dxl_testbed.channelfiles.contents import (
    LOGICAL,
    MAX_ITEMS,
    MAX_UNPACKED_BYTES,
    TEXT,
    Array,
    Budget,
    Index,
    Node,
    Numbers,
    Other,
    Struct,
    compressed_columns,
    matlab_cell,
    sparse,
    typed,
)
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_CHANNEL_ENTRIES

_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
_OCTAVE_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix)")
_ELSEWHERE = Other(
    "kept in another file, which is not followed", may_be_channel=True, fix="name that file instead"
)
_EMPTY = Other("empty")
_DEFLATE_RATIO = 1032
_CHUNKS_A_READ = 1024


@contextmanager
def contents(file: BinaryIO) -> Iterator[Struct]:
    with h5py.File(file, "r") as root:
        yield _group(root)


def _group(group: h5py.Group) -> Struct:
    Budget().spend(len(group))
    names = [name for name in group if name not in ("#refs#", "#subsystem#")]
    return Struct({name: partial(_member, group, name) for name in names})


def _member(group: h5py.Group, name: str) -> Node:
    link = group.get(name, getlink=True)
    if isinstance(link, h5py.SoftLink):
        return Other(f"a link to {link.path}", fix="name that instead")
    return _ELSEWHERE if isinstance(link, h5py.ExternalLink) else _node(group[name])


def _child(group: h5py.Group, name: str) -> Any:
    """Return a member that the layout requires, or raise InputError."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise InputError(f"the file is damaged: {group.name} lacks its {name}")
    return group[name]


def _node(item: Any) -> Node:
    if "MATLAB_class" in item.attrs:
        return _matlab(item, _text(item.attrs["MATLAB_class"]))
    if isinstance(item, h5py.Group):
        return _octave(item) if "OCTAVE_NEW_FORMAT" in item.attrs else _group(item)
    if not isinstance(item, h5py.Dataset):
        return Other("a data type")
    # A field of a MATLAB struct array is a cell array without a class.
    return _references(item) if h5py.check_ref_dtype(item.dtype) else _plain(item)


def _matlab(item: Any, kind: str) -> Node:
    if item.attrs.get("MATLAB_empty", 0):
        return _EMPTY
    if kind in ("char", "logical"):
        return TEXT if kind == "char" else LOGICAL
    if kind == "cell":
        return _references(item)
    if kind == "struct":
        return _group(item)
    if not _MATLAB_NUMBERS.fullmatch(kind):
        return Other(f"a MATLAB {kind}, which only MATLAB reads", fix="save its numbers")
    if "MATLAB_sparse" in item.attrs:
        return _sparse(item, int(item.attrs["MATLAB_sparse"]), "jc", "ir")
    return _reversed(item)


def _octave(group: h5py.Group) -> Node:
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return _EMPTY
    label, value = _child(group, "type"), _child(group, "value")
    if label.nbytes > 256 or _is_elsewhere(label):
        raise InputError(f"the file is damaged: {group.name} has no type")
    kind = _text(label[()])
    if _OCTAVE_NUMBERS.fullmatch(kind):
        return _reversed(value)
    if kind in ("struct", "scalar struct"):
        return _group(value)
    if kind == "cell":
        shape = tuple(int(length) for length in _whole(_child(value, "dims"))[:32][::-1])
        digits = len(str(math.prod(shape)))
        return matlab_cell(shape, lambda number: _node(_child(value, f"_{number:0{digits}}")))
    if kind in ("sparse matrix", "sparse complex matrix"):
        return _sparse(value, int(_whole(_child(value, "nr"))[0]), "cidx", "ridx")
    if "string" in kind:
        return TEXT
    return LOGICAL if "bool" in kind else Other(f"an Octave {kind}")


def _references(dataset: h5py.Dataset) -> Node:
    if _is_elsewhere(dataset):
        return _ELSEWHERE
    _check_chunk_size(dataset)

    def item(number: int) -> Node:
        return _node(dataset.file[dataset[np.unravel_index(number, dataset.shape)]])

    return matlab_cell(dataset.shape[::-1], item)


def _sparse(group: h5py.Group, rows: int, starts: str, row_numbers: str) -> Node:
    if "data" not in group:
        return Other("a sparse matrix of zeros", may_be_channel=True)
    parts = [_child(group, name) for name in (starts, row_numbers, "data")]
    return sparse(
        (rows, parts[0].size - 1),
        parts[2].dtype.kind in "cV",
        lambda: compressed_columns(*map(_whole, parts)),
    )


def _reversed(dataset: h5py.Dataset) -> Node:
    """Return the node of a dataset with its axes in their author's order.

    MATLAB and Octave write column-major arrays, which HDF5 sees with their axes reversed.
    """
    stored = _plain(dataset)
    if not isinstance(stored, Array):
        return stored
    return replace(
        stored, shape=stored.shape[::-1], read=lambda at: stored.read(at[::-1]).T, matlab=True
    )


def _plain(dataset: h5py.Dataset) -> Node:
    if _is_elsewhere(dataset):
        return _ELSEWHERE
    if dataset.shape is None:
        return _EMPTY
    if h5py.check_string_dtype(dataset.dtype):
        return TEXT
    if h5py.check_vlen_dtype(dataset.dtype):
        return Other(
            "rows of varying length",
            may_be_channel=True,
            fix="save each user's matrix as H_0, H_1, ...",
        )
    # h5py widens a float type that it does not know, and then writes past the end of its field.
    fields = sorted(
        (at, at + part.itemsize) for part, at, *_ in (dataset.dtype.fields or {}).values()
    )
    edges = [*itertools.chain(*fields), dataset.dtype.itemsize]
    if edges != sorted(edges):
        raise InputError(f"the file is damaged: the fields of {dataset.name} overlap")
    return typed(dataset.shape, dataset.dtype, partial(_read, dataset))


def _whole(dataset: h5py.Dataset) -> Numbers:
    node = _plain(dataset)
    if not isinstance(node, Array) or dataset.size > MAX_CHANNEL_ENTRIES:
        raise InputError(f"{dataset.name} is damaged, or over {MAX_CHANNEL_ENTRIES:,} entries")
    if not dataset.size:
        return np.zeros(0, int)
    return node.read(tuple(slice(0, length, 1) for length in node.shape)).ravel()


def _read(dataset: h5py.Dataset, index: Index) -> Numbers:
    if not dataset.id.get_storage_size():
        raise InputError(f"{dataset.name} was created, but no values were ever written to it")
    if dataset.chunks is None:
        return np.asarray(dataset[index])
    _check_chunk_size(dataset)
    chosen = [np.arange(part.start, part.stop, part.step) for part in index]
    corners = [
        np.unique(at // size) * size for at, size in zip(chosen, dataset.chunks, strict=True)
    ]
    if math.prod(map(len, corners)) > MAX_ITEMS:
        raise InputError(
            f"the selection lies in more than {MAX_ITEMS:,} HDF5 chunks, the limit; "
            "pick less with --select, or save with larger chunks"
        )
    _check_filters(dataset, corners)
    return _read_in_parts(dataset, index, [len(along) for along in corners])


def _read_in_parts(dataset: h5py.Dataset, index: Index, chunks: list[int]) -> Numbers:
    """Read a selection in halves, until each part touches few chunks.

    HDF5 takes kilobytes of memory for every chunk that one read touches.
    """
    axis = int(np.argmax(chunks))
    along = range(index[axis].start, index[axis].stop, index[axis].step)
    if math.prod(chunks) <= _CHUNKS_A_READ or len(along) == 1:
        return np.asarray(dataset[index])
    fewer = [count if n != axis else count // 2 for n, count in enumerate(chunks)]
    halves = [
        (*index[:axis], slice(half[0], half[-1] + 1, half.step), *index[axis + 1 :])
        for half in (along[: len(along) // 2], along[len(along) // 2 :])
    ]
    return np.concatenate([_read_in_parts(dataset, half, fewer) for half in halves], axis)


def _check_chunk_size(dataset: h5py.Dataset) -> None:
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the chunks of {dataset.name} are over the limit of {MAX_UNPACKED_BYTES >> 30} GiB; "
            "save it with smaller ones"
        )


def _check_filters(dataset: h5py.Dataset, corners: list[Numbers]) -> None:
    """Refuse a dataset whose filter is missing, or whose selected chunks inflate too far.

    HDF5 inflates a chunk to its end, however far past the chunk's stated size that is.
    """
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    for code in filters:
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.name} is packed with HDF5 filter {code}, which h5py lacks; "
                "save it with gzip or without compression"
            )
    if h5py.h5z.FILTER_DEFLATE not in filters:
        return
    # Checksums and other filters may add a little to a chunk before it is deflated.
    most = 2 * math.prod(dataset.chunks) * dataset.dtype.itemsize + 1024
    for corner in itertools.product(*(along.tolist() for along in corners)):
        try:
            skipped, packed = dataset.id.read_direct_chunk(corner)
        except (RuntimeError, OSError):
            continue  # never written, which stands for the fill value
        harmless = skipped or len(packed) * _DEFLATE_RATIO <= max(most, 2**24)
        if not harmless and len(zlib.decompressobj().decompress(packed, most)) == most:
            raise InputError(f"the file is damaged: a chunk of {dataset.name} is overlong")


def _is_elsewhere(dataset: h5py.Dataset) -> bool:
    return bool(dataset.is_virtual or dataset.external)


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)
