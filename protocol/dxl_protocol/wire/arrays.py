"""Matrices in messages are read here, with the checks that keep an infeasible one off the air.

With subcarriers, each is a stack of matrices.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxl_protocol.wire.fields import Field, WireError

Array = NDArray[Any]

TOLERANCE = 1e-9
"""A matrix may be this far from Hermitian, semidefinite or of trace 1, relative to its norm."""

_MAX_SQUARED_NORM = 1e60  # so that a gradient, and its square, cannot overflow
_LEAST_POWER = 1e-100
_SMALL = 16  # the greatest M of matrices that are checked together
_ENTRY = np.dtype("<c16")


def _read_array(value: Any, axes: int) -> Array:
    """Read a finite complex array, with so many axes or one more for subcarriers."""
    try:
        shape = value["shape"]
        if len(shape) - axes not in (0, 1) or type(shape) is not list or min(shape) < 1:
            raise ValueError
        array = np.frombuffer(value["data"], _ENTRY).reshape(shape)
    except (TypeError, ValueError, KeyError, OverflowError):
        raise WireError("malformed", f"expected a complex array with {axes} axes") from None
    return check_finite(array)


def check_finite(array: Array) -> Array:
    """Return the array, or raise WireError if it is not finite or its norm exceeds 1e30."""
    if not np.vdot(array, array).real < _MAX_SQUARED_NORM:
        raise WireError("non_finite", "the matrix is not finite, or its norm exceeds 1e30")
    return array


def _read_square(value: Any) -> Array:
    matrix = _read_array(value, 2)
    if matrix.shape[-2] != matrix.shape[-1]:
        raise WireError("infeasible", "the matrix is not square")
    return matrix


def check_covariance(matrix: Array, *, may_save: bool = False) -> Array:
    """Return the matrix, or raise WireError unless it is Hermitian, semidefinite and of trace 1.

    It must be finite, and M × M or F × M × M. The traces of a stack sum to 1. That of an agent
    which `may_save` power may be less.
    """
    norm = math.sqrt(np.vdot(matrix, matrix).real)
    skew = matrix - matrix.conj().swapaxes(-1, -2)
    if np.vdot(skew, skew).real > (TOLERANCE * norm) ** 2:
        raise WireError("infeasible", "the matrix is not Hermitian")
    unit = _identity(matrix.shape[-1])
    if not _is_definite(matrix + unit * (TOLERANCE * (norm or 1))):
        raise WireError("infeasible", "the matrix is not positive semidefinite")
    trace = np.vdot(unit, matrix if matrix.ndim == 2 else matrix.sum(axis=0)).real
    if trace - 1 > TOLERANCE or (1 - trace > TOLERANCE and not may_save):
        wanted = "1 or less" if may_save else "1"
        raise WireError("infeasible", f"the matrix has trace {trace:.12g}, not {wanted}")
    return matrix


def are_covariances(matrices: Sequence[Array]) -> bool:
    """Return True only if each would pass `check_covariance`. False says nothing of any one.

    Small matrices are checked as one stack, for little more than the cost of one.
    """
    if len(matrices) < 2 or any(each.size > _SMALL**2 or each.ndim > 2 for each in matrices):
        return False
    size = max(map(len, matrices))
    stack = np.zeros((len(matrices), size, size), complex)
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: len(matrix), : len(matrix)] = matrix
    if not np.vdot(stack, stack).real < _MAX_SQUARED_NORM:
        return False
    skew = stack - stack.conj().swapaxes(1, 2)
    return bool(  # a matrix of trace 1 has a norm of at least 1/size
        np.vdot(skew, skew).real <= (TOLERANCE / size) ** 2
        and abs(stack.trace(0, 1, 2).real - 1).max() <= TOLERANCE / 2
        and _is_definite(stack + _identity(size) * (TOLERANCE / size))
    )


def split_power(covariance: Array) -> tuple[Array, float]:
    """Return a covariance of trace 1, and the share of full power that makes it this one.

    X travels in this form, so that a receiver of any release can read it and answer.
    """
    used = float(covariance.trace(0, -2, -1).real.sum())
    if used > _LEAST_POWER:
        return covariance / used, min(used, 1.0)
    size = covariance.shape[-1]
    return np.broadcast_to(_identity(size) * (size / covariance.size), covariance.shape), 0.0


def _is_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


@functools.lru_cache(128)
def _identity(size: int) -> Array:
    return np.eye(size, dtype=complex)


def as_received(array: Array) -> Array:
    """Return a copy such as decoding gives: complex, in row-major order and read-only."""
    copy = np.array(array, _ENTRY, order="C")
    copy.setflags(write=False)
    return copy


def write_array(array: Array) -> dict[str, Any]:
    return {"shape": list(array.shape), "data": np.asarray(array, _ENTRY).tobytes()}


COVARIANCE = Field(lambda value: check_covariance(_read_square(value)), write_array)
SQUARE = Field(_read_square, write_array)
ROWS = Field(lambda value: _read_array(value, 2), write_array)
ESTIMATES = Field(lambda value: _read_array(value, 3), write_array)
