"""Search an objective that has many local optima, as that of rival receivers has.

What it finds is a local optimum, and may not be the best. The same problem gives the same answer.
"""

from collections.abc import Iterator

import numpy as np

from dxl.matrices import Matrix, adjoint, factor, identity
from dxl.optimum.ascent import Certificate, Summit, Surface, climb
from dxl.streams import complex_normal, stream

LOUD, QUIET = 0.9, 1e-3  # loud is below 1, since only a user that saves some power can save more
ROUGH_TOLERANCE, ROUGH_ROUNDS = 1e-3, 8
DRAWS, WMMSE_ROUNDS = 12, 500
FINALISTS, FINAL_ROUNDS = 3, 75

_WMMSE_AT_REST = 1e-7
_NEWTON_STEPS = 8
_TRACE = 1e-6  # of power, in a mode that WMMSE has all but ended


def search(
    surface: Surface, gap_of: Certificate, even: Matrix, homes: Matrix, tolerance: float
) -> Summit:
    """Climb roughly from many starts, and then finely from the best of them and from WMMSE's end.

    `even` has the covariances of a plain start, and `homes` each user's receiver. The best so far
    is also tried with each receiver's users loud, and quiet.
    """

    def rough(start: Matrix) -> Summit:
        return climb(surface, gap_of, start, ROUGH_TOLERANCE, ROUGH_ROUNDS)

    def height(summit: Summit) -> float:
        return summit.value

    groups = [(homes == home)[:, None, None] for home in np.unique(homes)]
    found = list(map(rough, _starts(even, groups)))
    for group in groups:
        for level in (LOUD, QUIET):
            others = _loosened(max(found, key=height).covariances, even, QUIET)
            found.append(rough(np.where(group, level * even, others)))
    found.sort(key=height, reverse=True)
    starts = [_loosened(each.covariances, even, QUIET) for each in found[:FINALISTS]]
    starts.append(_loosened(_by_wmmse(surface, even), even, _TRACE))
    finals = [climb(surface, gap_of, start, tolerance, FINAL_ROUNDS) for start in starts]
    return max([*finals, found[0]], key=height)


def _starts(even: Matrix, groups: list[Matrix]) -> Iterator[Matrix]:
    """Yield all users loud, each receiver's users loud among quiet ones, and some random beams."""
    yield LOUD * even
    for group in groups:
        yield np.where(group, LOUD, QUIET) * even
    rng, has_antenna = stream(0, "planner"), even.real.diagonal(0, 2, 3)[..., None] > 0
    for _ in range(DRAWS):
        beams = complex_normal(rng, (*even.shape[:-1], 1)) * has_antenna
        drawn = beams @ adjoint(beams)
        powers = even.trace(0, 2, 3).real.sum(axis=0) / drawn.trace(0, 2, 3).real.sum(axis=0)
        yield _loosened(drawn * powers[:, None, None], even, QUIET)


def _by_wmmse(surface: Surface, start: Matrix) -> Matrix:
    """Return the covariances after some rounds of WMMSE.

    Its short steps end a mode only once that has long been losing, and so find other optima.
    """
    beams, unit = factor(start), identity(start.shape[-1])
    last = 0.0
    for _ in range(WMMSE_ROUNDS):
        slope = surface(beams @ adjoint(beams))
        if abs(slope.value - last) <= _WMMSE_AT_REST * last:
            break
        last = slope.value
        seen = slope.gains @ beams
        pulled = seen @ np.linalg.inv((1 + 1e-12) * unit - adjoint(beams) @ seen)
        costs, modes = np.linalg.eigh(slope.prices + pulled @ adjoint(seen))
        pulled = adjoint(modes) @ pulled
        pulls = (pulled.real**2 + pulled.imag**2).sum(axis=-1) / len(start)
        costs = np.maximum(costs, 1e-12 * costs.max(axis=(0, 2))[:, None] + 1e-100)
        for _ in range(_NEWTON_STEPS):  # for the multiplier that keeps each trace within 1
            shares = pulls / costs**2
            used = np.maximum(shares.sum(axis=(0, 2)), 1)
            costs += (used * (used**0.5 - 1) / ((shares / costs).sum(axis=(0, 2)) + 1e-100))[
                :, None
            ]
            if used.max() < 1 + 1e-6:
                break
        used = np.maximum((pulls / costs**2).sum(axis=(0, 2)), 1)
        beams = modes @ (pulled / (costs * used[:, None] ** 0.5)[..., None])
    covariances: Matrix = beams @ adjoint(beams)
    return covariances


def _loosened(covariances: Matrix, even: Matrix, share: float) -> Matrix:
    """Return nearly the same covariances, with a little power in every mode and a little saved."""
    return (1 - 10 * share) * covariances + share * even
