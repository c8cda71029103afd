"""MATLAB v5 to v7 files.

SciPy reads the numbers. It trusts the sizes and type codes in a file, and can crash or exhaust
memory on a damaged one, so it is handed only a variable whose structure `_Survey` has checked.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.io

from dxl_testbed.channelfiles.contents import (
    LOGICAL,
    MAX_UNPACKED_BYTES,
    TEXT,
    Array,
    Budget,
    Node,
    Numbers,
    Other,
    Shape,
    Struct,
    compressed_columns,
    matlab_cell,
    ready,
    sparse,
)
from dxl_testbed.errors import InputError

# The codes of MathWorks' "MAT-File Format": types of data elements, classes of arrays, flags.
_MATRIX, _COMPRESSED = 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _SINGLE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 7, 16, 17
_NUMERIC = range(6, 16)
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_FILE_HEADER_BYTES = 128
_PEEK_BYTES = 1024
_OBJECT_NODE = Other(
    "a MATLAB object, string or table, which only MATLAB reads", fix="save its numbers"
)
_TOO_LARGE = Other(
    f"over the limit of {MAX_UNPACKED_BYTES >> 30} GiB for a variable of a v5 to v7 file",
    may_be_channel=True,
    fix="save it with -v7.3, which is read in part",
)


class _Element(NamedTuple):
    """An element is one tagged piece of a MAT-file: its type code and its bytes."""

    code: int
    data: memoryview


class _Header(NamedTuple):
    """A header is the start of a stored array: its MATLAB class, flags, shape and name."""

    kind: int
    flags: int
    shape: Shape
    name: str


@contextmanager
def contents(file: BinaryIO) -> Iterator[Struct]:
    yield _MatFile(file).variables()


class _MatFile:
    """This lists the variables of an open MAT-file, and loads their numbers on demand."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._head = file.read(_FILE_HEADER_BYTES)
        _require(self._head[126:] in (b"IM", b"MI"), "the header is incomplete")
        self._order = "<" if self._head[126:] == b"IM" else ">"
        self._survey = _Survey(self._order)
        # Two, since real and imaginary parts in cells of two variables are read by turns.
        self._load = lru_cache(maxsize=2)(self._load_now)

    def variables(self) -> Struct:
        fields: dict[str, Callable[[], Node]] = {}
        start, end = _FILE_HEADER_BYTES, self._file.seek(0, io.SEEK_END)
        while start < end:
            self._survey.budget.spend(1)
            following = start + 8 + self._tag(start)[1]
            _require(following <= end, "a variable goes past the end of the file")
            peek = self._unpacked(start, _PEEK_BYTES)
            code, size = struct.unpack_from(f"{self._order}II", peek)
            _require(code == _MATRIX, "a variable is of no known type")
            header = self._survey.header(self._survey.elements(memoryview(peek)[8:]))
            _require(header.name not in fields, f"two variables are called {header.name}")
            # The one without a name holds the insides of objects.
            if header.name:
                fields[header.name] = cache(partial(self._node, start, size, header))
            start = following
        return Struct(fields)

    def _node(self, start: int, size: int, header: _Header) -> Node:
        load = partial(self._load, start, size)
        if header.kind in (_OBJECT, _FUNCTION, _OPAQUE):
            return _OBJECT_NODE
        if header.kind == _CHAR:
            return TEXT
        if max(size, _loaded_bytes(header)) > MAX_UNPACKED_BYTES:
            return _TOO_LARGE
        if header.kind in _NUMERIC:
            return _dense(header, load)
        return self._survey.variable(self._whole(start, size), load)

    def _load_now(self, start: int, size: int) -> Any:
        data = self._whole(start, size)
        _Survey(self._order).variable(data, lambda: None)
        stream = io.BytesIO(b"".join([self._head, data]))
        del data
        with warnings.catch_warnings(action="ignore"):
            loaded = scipy.io.loadmat(stream, chars_as_strings=False)
        value = list(loaded.values())[-1]
        _require(not isinstance(value, str), str(value)[:100])
        return value

    def _tag(self, start: int) -> tuple[int, int]:
        self._file.seek(start)
        tag = self._file.read(8)
        _require(len(tag) == 8, "it ends within a variable")
        return struct.unpack(f"{self._order}II", tag)

    def _whole(self, start: int, size: int) -> memoryview:
        # Asking for a little more takes zlib on to its checksum.
        data = self._unpacked(start, size + 16)
        return memoryview(data)[: size + 8]

    def _unpacked(self, start: int, most: int) -> bytearray:
        """Return the first bytes of a variable's element, its tag included."""
        code, left = self._tag(start)
        if code != _COMPRESSED:
            self._file.seek(start)
            return bytearray(self._file.read(min(most, left + 8)))
        data, inflater = bytearray(), zlib.decompressobj()
        while len(data) < most and (packed := self._file.read(min(left, 2**14))):
            left -= len(packed)
            data += inflater.decompress(packed, most - len(data))
        _require(len(data) >= most or inflater.eof, "a variable is shorter than its header says")
        return data


class _Survey:
    """This checks a variable, and maps it. `load` will give what SciPy makes of the same array."""

    def __init__(self, order: str) -> None:
        self._order = order
        self.budget = Budget()
        self._bytes = 0

    def elements(self, data: memoryview) -> Iterator[_Element]:
        """Yield the tagged elements in these bytes, nested ones included.

        An array's parts follow it, as SciPy reads them: Octave overstates some arrays' sizes.
        """
        start = 0
        while start < len(data):
            _require(start + 8 <= len(data), "an element is incomplete")
            code, size = struct.unpack_from(f"{self._order}II", data, start)
            if code >> 16:  # up to four bytes, packed into their tag
                code, size, first, following = code & 0xFFFF, code >> 16, start + 4, start + 8
            else:
                first, following = start + 8, start + 8 + size + -size % 8
            if code == _MATRIX and first == start + 8:
                yield _Element(code, data[first : first + size])
                start = first
                continue
            _require(code in _ITEM_BYTES, f"type code {code} is unknown")
            _require(first + size <= min(following, len(data)), "an element is too long")
            yield _Element(code, data[first : first + size])
            start = following

    def header(self, parts: Iterator[_Element]) -> _Header:
        words = _numbers(parts).data
        _require(len(words) == 8, "an array has no flags")
        flags = struct.unpack_from(f"{self._order}I", words)[0]
        shape: Shape = ()
        if flags & 0xFF != _OPAQUE:
            sizes = _numbers(parts).data
            _require(0 < len(sizes) <= 4 * 32, "an array has no shape")
            shape = struct.unpack(f"{self._order}{len(sizes) // 4}i", sizes)
            _require(min(shape) >= 0, "an array has a negative size")
        return _Header(flags & 0xFF, flags, shape, _name(_numbers(parts).data))

    def variable(self, data: memoryview, load: Callable[[], Any]) -> Node:
        self._bytes, parts = 0, self.elements(data)
        node = self._inner(parts, load, 0)
        _require(next(parts, None) is None, "an array is longer than its shape says")
        return node

    def _inner(self, parts: Iterator[_Element], load: Callable[[], Any], depth: int) -> Node:
        self.budget.spend(0, depth)
        part = next(parts, None)
        if part is None or part.code != _MATRIX:
            raise _damaged("a cell or a field is missing")
        if not part.data:
            return Other("empty")
        header = self.header(parts)
        node = self._content(header, parts, load, depth + 1)
        self._bytes += _loaded_bytes(header)
        if self._bytes > MAX_UNPACKED_BYTES:
            raise InputError(f"a variable is {_TOO_LARGE}")
        return node

    def _content(
        self, header: _Header, parts: Iterator[_Element], load: Callable[[], Any], depth: int
    ) -> Node:
        count, halves = math.prod(header.shape), 2 if header.flags & _IS_COMPLEX else 1
        if header.kind in _NUMERIC:
            for _ in range(halves):
                code, data = _numbers(parts)
                _require(len(data) == count * _ITEM_BYTES[code], "an array does not fit its shape")
            return _dense(header, load)
        if header.kind == _SPARSE:
            for _ in range(2 + halves):
                _numbers(parts)
            if header.flags & _IS_LOGICAL:
                return LOGICAL
            return sparse(header.shape, halves == 2, lambda: _entries(load()))
        if header.kind == _CHAR:
            _numbers(parts)
            return TEXT
        if header.kind == _CELL:
            self.budget.spend(count)
            items = [self._inner(parts, partial(_item, load, n), depth) for n in range(count)]
            return matlab_cell(header.shape, items.__getitem__)
        if header.kind == _STRUCT:
            return self._structs(header.shape, parts, load, depth)
        _require(header.kind in (_OBJECT, _FUNCTION, _OPAQUE), "an array is of no known class")
        for _ in range({_FUNCTION: 0, _OBJECT: 1, _OPAQUE: 2}[header.kind]):
            _numbers(parts)  # names of classes
        if header.kind == _OBJECT:
            self._structs(header.shape, parts, load, depth)
        else:
            self._inner(parts, load, depth)
        return _OBJECT_NODE

    def _structs(
        self, shape: Shape, parts: Iterator[_Element], load: Callable[[], Any], depth: int
    ) -> Node:
        (width,) = struct.unpack(f"{self._order}i", _numbers(parts).data)
        table = _numbers(parts).data
        _require(width > 0 and len(table) % width == 0, "a struct has no table of fields")
        self.budget.spend(max(1, math.prod(shape)) * max(1, len(table) // width))
        names = [_name(table[start : start + width]) for start in range(0, len(table), width)]
        structs = [
            Struct(
                {
                    name: ready(self._inner(parts, partial(_item, load, number, field), depth))
                    for field, name in enumerate(names)
                }
            )
            for number in range(math.prod(shape))
        ]
        return structs[0] if len(structs) == 1 else matlab_cell(shape, structs.__getitem__)


def _dense(header: _Header, load: Callable[[], Any]) -> Node:
    if header.flags & _IS_LOGICAL:
        return LOGICAL
    return Array(header.shape, bool(header.flags & _IS_COMPLEX), lambda at: load()[at], matlab=True)


def _loaded_bytes(header: _Header) -> int:
    """Return the bytes that SciPy allocates for an array.

    That is more than is stored, where MATLAB packed whole numbers.
    """
    if header.kind not in (*_NUMERIC, _CHAR):
        return 0
    size = 4 if header.kind in (_SINGLE, _CHAR) else 8
    return math.prod(header.shape) * size * (2 if header.flags & _IS_COMPLEX else 1)


def _item(load: Callable[[], Any], number: int, field: int | None = None) -> Any:
    array = load()
    item = array[np.unravel_index(number, array.shape, order="F")]
    return item if field is None else item[field]


def _entries(matrix: Any) -> tuple[Numbers, Numbers, Numbers]:
    matrix = matrix.tocsc()
    return compressed_columns(matrix.indptr, matrix.indices, matrix.data)


def _numbers(parts: Iterator[_Element]) -> _Element:
    part = next(parts, None)
    if part is None or part.code == _MATRIX:
        raise _damaged("a part of an array is missing")
    return part


def _name(data: memoryview) -> str:
    return bytes(data[:256]).split(b"\0")[0].decode("latin-1")


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise _damaged(otherwise)


def _damaged(reason: str) -> InputError:
    return InputError(f"the MATLAB file is damaged or cut short: {reason}")
