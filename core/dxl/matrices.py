"""Hermitian matrices, and the two maps onto covariances: the exponential and the projection."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Matrix = NDArray[Any]
"""A real or complex matrix in double precision, or a stack of them along the leading axes."""

_LARGE = 2.0**500
_FEW = 16  # numbers, on which Python is quicker than NumPy
_NO_WEIGHT = -800.0  # its exponential is zero in double precision


def subcarriers(stack: Matrix) -> int:
    """F for a stack, and 1 for a single matrix."""
    return len(stack) if stack.ndim == 3 else 1


def adjoint(matrix: Matrix) -> Matrix:
    """The conjugate transpose of a matrix, or of each matrix in a stack."""
    return matrix.conj().mT


def product(a: Matrix, b: Matrix) -> Matrix:
    """a @ b, to the bit. `dot` takes half the time, but rounds vectors and scalars differently."""
    is_plain = a.ndim == b.ndim == 2 and 1 not in a.shape and 1 not in b.shape
    result: Matrix = a.dot(b) if is_plain else a @ b
    return result


def squared_norm(matrix: Matrix) -> float:
    """The square of the Frobenius norm."""
    return float(np.vdot(matrix, matrix).real)


def spectral_norm(matrix: Matrix) -> float:
    """Of a Hermitian matrix."""
    return float(abs(np.linalg.eigvalsh(matrix)).max())


def inner(a: Matrix, b: Matrix) -> float:
    """tr(AB) for Hermitian matrices; of two stacks, the sum."""
    return float(np.vdot(a, b).real)


def largest_squared_norm(stack: Matrix) -> float:
    if stack.ndim == 2:  # a fifth of the time
        return squared_norm(stack)
    return float((stack.real**2 + stack.imag**2).sum(axis=(-2, -1)).max())


@functools.lru_cache(64)
def identity(size: int, kind: DTypeLike = float) -> Matrix:
    """Arithmetic with a small matrix of another `kind` takes three times as long."""
    matrix = np.eye(size, dtype=kind)
    matrix.flags.writeable = False
    return matrix


def even_covariance(size: int, count: int = 1) -> Matrix:
    """Power spread evenly over `size` antennas and, as a stack, over `count` subcarriers."""
    even = np.eye(size) / (size * count)
    return even if count == 1 else even[None].repeat(count, axis=0)


def split_trace(stack: Matrix) -> tuple[Matrix, float]:
    """D and c for which it is D + c·I, with tr D = 0. A stack counts as block-diagonal."""
    unit = identity(stack.shape[-1], stack.dtype)
    total = np.vdot(unit, stack) if stack.ndim == 2 else np.einsum("fii->", stack)
    level = float(total.real) * len(unit) / stack.size
    return stack - level * unit, level


def compose(values: Matrix, vectors: Matrix) -> Matrix:
    """U diag(values) U†, for one matrix or a stack."""
    if vectors.ndim == 2:
        return product(vectors * values, vectors.conj().T)
    return product(vectors * values[..., None, :], adjoint(vectors))


def factor(covariance: Matrix) -> Matrix:
    """A B with BB† = X, also where X is singular; for one matrix or a stack."""
    shares, directions = np.linalg.eigh(covariance)
    root: Matrix = directions * np.sqrt(np.maximum(shares, 0))[..., None, :]
    return root


def exp_map(score: ArrayLike) -> Matrix:
    """X = exp(Y) / tr exp(Y), for any finite Hermitian score Y. A real Y gives a real X.

    A stack of F scores gives a stack whose traces sum to 1.
    """
    matrix = np.asarray(score)
    if matrix.ndim not in (2, 3) or not matrix.size or matrix.shape[-2] != matrix.shape[-1]:
        raise ValueError(f"a score is a square matrix, and this has shape {matrix.shape}")
    if matrix.dtype.char not in "dD":
        matrix = matrix.astype(complex if matrix.dtype.kind == "c" else float)
    if squared_norm(matrix) < _LARGE:
        values, vectors = _eigh(matrix)
        exponents = values - _highest(values)
    elif np.isfinite(matrix).all():  # the eigenvalues themselves could overflow
        values, vectors = _eigh(matrix / _LARGE)
        exponents = np.maximum(values - _highest(values), _NO_WEIGHT / _LARGE) * _LARGE
    else:
        raise ValueError("the score is not finite")
    weights = np.exp(exponents)
    return compose(weights / weights.sum(), vectors)


def _highest(eigenvalues: Matrix) -> float:
    return float(eigenvalues[-1] if eigenvalues.ndim == 1 else eigenvalues.max())


def clipped_exp_map(score: Matrix, depth: float, memory: float = 0.0) -> tuple[Matrix, Matrix]:
    """Y with its eigenvalues from −depth − memory to 0, and its X. A stack shares one trace.

    Nearly all the weight of level −depth is taken off each mode, so that X can come close to the
    boundary. Below that level, a mode only remembers how far behind it is.
    """
    values, vectors = _eigh(score)
    cut = (1 - 1e-6) * math.exp(-depth)
    if values.ndim > 1 or len(values) > _FEW:
        levels = np.maximum(values - values.max(), -depth - memory)
        weights = np.exp(np.maximum(levels, -depth)) - cut
        return compose(levels, vectors), compose(weights / weights.sum(), vectors)
    # The same on Python's numbers, which takes a tenth off an update.
    rising = values.tolist()
    top, floor = rising[-1], -depth - memory
    few_levels = [value - top if value - top > floor else floor for value in rising]
    few_weights = [math.exp(level if level > -depth else -depth) - cut for level in few_levels]
    total = math.fsum(few_weights)
    both = np.array([few_levels, [weight / total for weight in few_weights]], vectors.dtype)
    back = vectors.conj().T
    return (vectors * both[0]).dot(back), (vectors * both[1]).dot(back)


def nearest_covariance(stack: Matrix) -> Matrix:
    """In the Frobenius norm. A stack shares one trace."""
    values, vectors = _eigh(stack)
    return compose(fill(values.ravel()).reshape(values.shape), vectors)


def _eigh(matrix: Matrix) -> tuple[Matrix, Matrix]:
    try:
        return np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:  # LAPACK can stall on entries some 150 decades apart
        return np.linalg.eigh(np.where(abs(matrix) < 1e-20 * abs(matrix).max(), 0, matrix))


def fill(values: Matrix) -> Matrix:
    """max(values − level, 0), at the level that makes the sum along the last axis 1.

    On a Hermitian matrix's eigenvalues, this gives those of the nearest covariance.
    """
    falling = np.sort(values)[..., ::-1]
    top = falling[..., :1]
    levels = ((falling - top).cumsum(axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)
    shares: Matrix = np.maximum(values - top - levels.max(axis=-1, keepdims=True), 0)
    return shares


def fill_band(values: Matrix) -> Matrix:
    """The same for (F, K, M), with each of K users' shares summing to F over the band."""
    count, users, width = values.shape
    if count == 1:
        return fill(values)
    shares = fill(values.swapaxes(0, 1).reshape(users, -1) / count)
    band: Matrix = count * shares.reshape(users, count, width).swapaxes(0, 1)
    return band


def pour(gains: Matrix, total: float = 1.0) -> Matrix:
    """Water-filling: the x of this total that maximise Σ log(1 + g·x). None goes to g ≤ 0.

    `gains` are eigenvalues, which rise along the last axis.
    """
    is_few = gains.ndim == 1 and len(gains) <= _FEW
    best = float(gains[-1] if is_few else gains.max())
    if not best > 1e-200:
        return np.full(gains.shape, total / gains.size)
    if not is_few:
        floors = 1 / (total * np.maximum(gains.ravel(), 1e-30 * best))
        return total * fill(-floors).reshape(gains.shape)
    # The same on Python's numbers, which takes a sixth off a round of iterative water-filling.
    depths = [1 / gain - 1 / best if gain > 0 else math.inf for gain in gains.tolist()]
    level = min(sum(depths[-used:], total) / used for used in range(1, len(depths) + 1))
    return np.array([max(level - depth, 0.0) for depth in depths])
