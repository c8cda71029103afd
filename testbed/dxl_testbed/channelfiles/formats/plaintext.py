"""Text files: Octave's own format, JSON, or else a table of numbers."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from dxl_testbed.channelfiles.contents import Budget, Cell, Node, Stated, Struct, ready, typed
from dxl_testbed.channelfiles.formats import octave, table
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.text import decode_text

MAX_OCTAVE_BYTES = 2**27
MAX_TABLE_BYTES = 2**24
_NOT_READ = {
    r"^ *# *(?:[kmg]?hz +[syzgh]\b|.*\b(?:ri|ma|db) +r +\d)|^\[number of ports\]": (
        "the file is Touchstone, which holds S-parameters of ports; load it with scikit-rf, and "
        "save the part from transmit to receive ports with numpy.save"
    ),
    r"^ *1\.0e[+-]\d+ \*|^ *columns? \d+(?: through \d+| and \d+)?:? *$": (
        "the file is MATLAB's display of a matrix, rounded and with a common factor or in groups "
        "of columns; save the variable itself, with save or writematrix"
    ),
    r"[,;\t] *\"?\[ *-?\d+(?:[ ,]+-?\d+){3}": (
        "cells hold lists of raw samples, as ESP32 tools write CSI; split each list, join its "
        "(imag, real) pairs, and numpy.save the result for --axes time,subcarrier"
    ),
}


@contextmanager
def contents(file: BinaryIO, stated: Stated) -> Iterator[Struct]:
    is_octave = bool(octave.VARIABLE.search(_start(file.read(4096))))
    limit = MAX_OCTAVE_BYTES if is_octave else MAX_TABLE_BYTES
    if file.seek(0, io.SEEK_END) > limit:
        raise InputError(
            f"the file is over the limit of {limit >> 20} MiB for "
            + ("Octave's text; use save -v7" if is_octave else "CSV; save it as .npy or .mat")
        )
    file.seek(0)
    text = decode_text(file.read())
    if is_octave:
        yield octave.parse(text)
        return
    try:
        content = json.loads(text) if text.lstrip()[:1] in ("[", "{") else None
    except (ValueError, RecursionError):
        content = None
    if content is None:
        text = _without_brackets(text)
        for signature, what in _NOT_READ.items():
            if re.search(signature, text[:4096], re.IGNORECASE | re.MULTILINE):
                raise InputError(what)
        yield table.parse(text, stated)
    else:
        node = _from_json(content)
        yield node if isinstance(node, Struct) else Struct({"the array": ready(node)})


def _from_json(value: Any, depth: int = 0) -> Node:
    Budget().spend(0, depth)
    if isinstance(value, dict):
        return Struct({key: partial(_from_json, item, depth + 1) for key, item in value.items()})
    try:
        array = np.array(value)
    except ValueError:  # users may differ in their antennas
        return Cell((len(value),), lambda at: _from_json(value[at[0]], depth + 1))
    return typed(array.shape, array.dtype, array.__getitem__)


def _without_brackets(text: str) -> str:
    """Rewrite a matrix as NumPy prints it, or as it is typed in MATLAB, with a row on each line."""
    match = re.fullmatch(r"(?s)\s*(?:(?:np\.)?array\()?\[(.*)\](?:, *dtype=\w+)?\)?;?\s*", text)
    if not match:
        return text
    if "..." in text or match[1].lstrip().startswith("[["):
        raise InputError("this printed array is abridged, or has over two axes; use numpy.save")
    if "[" not in match[1]:
        return match[1].replace(";", "\n")
    # NumPy pads a real part with spaces, and may break a row into several lines.
    joined = re.sub(r" (?=[+-][\d.]+(?:e[+-]?\d+)?j)", "", " ".join(match[1].split()))
    return re.sub(r"\],?", "\n", joined).replace("[", "")


def _start(head: bytes) -> str:
    # The cut may fall within a character of up to four bytes.
    for data in (head, head[:-1], head[:-2], head[:-3]):
        try:
            text = decode_text(data)
        except InputError:
            continue
        if all(character >= " " or character.isspace() for character in text):
            return text
    raise InputError(
        "the file is neither text nor .npy, .npz, MATLAB v4 to v7.3 or HDF5; "
        "save the channel in one of these"
    )
