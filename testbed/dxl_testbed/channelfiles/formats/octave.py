"""Octave's text format, which its `save` writes by default."""

import math
import re
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from dxl_testbed.channelfiles.contents import (
    LOGICAL,
    TEXT,
    Array,
    Budget,
    Index,
    Node,
    Numbers,
    Other,
    Shape,
    Struct,
    matlab_cell,
    ready,
    sparse,
)
from dxl_testbed.errors import InputError

VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(r"[#%] (rows|columns|ndims|nnz|length|elements): *([0-9]{1,15}) *\n")
_LENGTH = re.compile(r"^[#%] length: *([0-9]{1,15}) *\n", re.MULTILINE)
_SIZES = re.compile(r"(?: *[0-9]{1,15}\b){1,32} *\n")
_COMMENT = re.compile(r"[#%]")
_NUMBERS = re.compile(r"(?:float |u?int\d+ )?(complex )?(scalar|matrix|diagonal matrix)")
_PUNCTUATION = str.maketrans("(,)", "   ")


def parse(text: str) -> Struct:
    return _Parser(text).variables()


class _Parser:
    """This walks through an Octave text file, and leaves its numbers to be parsed on demand."""

    def __init__(self, text: str) -> None:
        self._text, self._at, self._budget = text, 0, Budget()

    def variables(self) -> Struct:
        fields = {}
        while VARIABLE.search(self._text, self._at):
            name, node = self._variable(0)
            # After save -append the last of a name wins, as it does in Octave's load.
            fields[name] = ready(node)
        if "# name:" in self._text[self._at :]:
            raise self._damaged(len(self._text), "a variable has no type")
        return Struct(fields)

    def _variable(self, depth: int) -> tuple[str, Node]:
        self._budget.spend(1, depth)
        match = VARIABLE.search(self._text, self._at)
        if not match:
            raise self._damaged(self._at, "a cell or a field is missing")
        self._at = match.end()
        return match[1].strip(), self._value(match[2].strip(), depth + 1)

    def _value(self, kind: str, depth: int) -> Node:
        if match := _NUMBERS.fullmatch(kind):
            return self._numbers(match[2], bool(match[1]))
        if kind in ("sparse matrix", "sparse complex matrix"):
            return self._sparse("complex" in kind)
        if kind == "cell":
            shape = self._shape()
            items = [self._variable(depth)[1] for _ in range(math.prod(shape))]
            return matlab_cell(shape, items.__getitem__)
        if kind in ("struct", "scalar struct"):
            return self._struct(depth)
        if kind.endswith("string"):
            self._skip_text()
            return TEXT
        if kind in ("function handle", "class"):
            self._skip_members(depth)
        if kind == "permutation matrix":
            return Other("a permutation matrix", may_be_channel=True, fix="save full(...) of it")
        return LOGICAL if "bool" in kind else Other(f"an Octave {kind}")

    def _numbers(self, form: str, is_complex: bool) -> Array:
        by_rows = not self._next_is("ndims")
        shape = (1, 1) if form == "scalar" else self._shape()
        count = min(shape) if form == "diagonal matrix" else math.prod(shape)
        body = self._body(2 * count if is_complex else count)

        def values() -> Numbers:
            return body().view(complex) if is_complex else body()

        def read(index: Index) -> Numbers:
            return values().reshape(shape, order="C" if by_rows else "F")[index]

        if form == "diagonal matrix":
            return sparse(shape, is_complex, lambda: (np.arange(count), np.arange(count), values()))
        return Array(shape, is_complex, read, matlab=True)

    def _sparse(self, is_complex: bool) -> Array:
        count, shape = self._keyword("nnz"), self._shape()
        per_line = 4 if is_complex else 3  # its row, its column, and its value's parts
        body = self._body(count * per_line)

        def entries() -> tuple[Numbers, Numbers, Numbers]:
            lines = body().reshape(count, per_line)
            rows, columns = lines[:, :2].T.astype(np.int64) - 1
            return rows, columns, lines[:, 2:].copy().view(complex if is_complex else float)[:, 0]

        return sparse(shape, is_complex, entries)

    def _struct(self, depth: int) -> Node:
        """Read a struct. Each field of a struct array is stored as a cell array."""
        if self._next_is("ndims"):
            self._shape()
        members = [self._variable(depth) for _ in range(self._keyword("length"))]
        return Struct({name: ready(node) for name, node in members})

    def _skip_text(self) -> None:
        """Skip a text by its length in bytes, since it may hold lines like the format's."""
        if self._next_is("ndims"):
            self._skip_bytes(math.prod(self._shape()))
        elif self._next_is("elements"):
            for _ in range(self._keyword("elements")):
                if not self._next_is("length"):
                    break
                self._skip_bytes(self._keyword("length"))

    def _skip_bytes(self, count: int) -> None:
        data = self._text[self._at : self._at + count].encode()[:count]
        self._at += len(data.decode(errors="ignore"))
        self._at += self._text.startswith("\n", self._at)

    def _skip_members(self, depth: int) -> None:
        following = VARIABLE.search(self._text, self._at)
        match = _LENGTH.search(self._text, self._at, following.start() if following else 0)
        for _ in range(int(match[1]) if match else 0):
            self._variable(depth)

    def _next_is(self, word: str) -> bool:
        match = _KEYWORD.match(self._text, self._at)
        return match is not None and match[1] == word

    def _keyword(self, word: str) -> int:
        match = _KEYWORD.match(self._text, self._at)
        if not match or match[1] != word:
            raise self._damaged(self._at, f"'# {word}:' and a number should follow")
        self._at = match.end()
        return int(match[2])

    def _shape(self) -> Shape:
        if not self._next_is("ndims"):
            return self._keyword("rows"), self._keyword("columns")
        count = self._keyword("ndims")
        match = _SIZES.match(self._text, self._at)
        if not match or len(match[0].split()) != count:
            raise self._damaged(self._at, f"{count} sizes should follow")
        self._at = match.end()
        return tuple(map(int, match[0].split()))

    def _body(self, count: int) -> Callable[[], Numbers]:
        """Pass over `count` real numbers, which are parsed only if they are asked for."""
        start, comment = self._at, _COMMENT.search(self._text, self._at)
        self._at = comment.start() if comment else len(self._text)
        if 2 * count > self._at - start or self._text[self._at - 1] not in "\n)":
            raise self._damaged(self._at, "numbers are missing")
        return partial(self._parse_numbers, start, self._at, count)

    def _parse_numbers(self, start: int, stop: int, count: int) -> Numbers:
        words = self._text[start:stop].translate(_PUNCTUATION).replace("NA", "nan").strip()
        try:
            # Older NumPy only warns of a word that is no number.
            with warnings.catch_warnings(action="error"):
                values = np.fromstring(words, sep=" ")
        except (ValueError, DeprecationWarning):
            raise self._damaged(start, "not all that follows is numbers") from None
        if len(values) != count:
            raise self._damaged(start, f"{count:,} numbers should follow, not {len(values):,}")
        return values

    def _damaged(self, at: int, reason: str) -> InputError:
        line = self._text.count("\n", 0, at) + 1
        return InputError(f"the Octave file is damaged or cut short at line {line}: {reason}")
