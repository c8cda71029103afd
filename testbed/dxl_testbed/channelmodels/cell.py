"""Where users and antennas stand, and the gains that follow. A seed's drop must never change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from dxl.matrices import Matrix
from dxl.streams import complex_normal, stream
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_AGENTS, MAX_RECEIVE_ANTENNAS
from dxl_testbed.inputs.values import Kind, Label, Real, Table, shown

_MOST_M = 1e7
_LENGTH, _COORDINATE = (Real(least, _MOST_M, m=1, km=1e3) for least in (0, -_MOST_M))
_BATCH, _MOST_BATCHES = 16, 1000  # of places that are tried for one user
_FEW_M = 5
_OFF_CENTRE = 0.25  # of the radius, by which the sites' middle may miss that of the drop


@dataclass(frozen=True)
class _Points(Kind):
    """This kind of value is a list of at `most` so many points [x, y], in metres."""

    most: int

    def read(self, value: object) -> tuple[tuple[float, ...], ...]:
        is_one = isinstance(value, list) and value and not isinstance(value[0], list)
        points = [value] if is_one else value
        if not isinstance(points, list) or not 0 < len(points) <= self.most:
            raise ValueError(f"must list 1 to {self.most:,} points, as in [[100, 0], [-50, 80]]")
        for point in points:
            if not isinstance(point, list) or len(point) != 2:
                raise ValueError(f"a point is [x, y] in metres, not {shown(point)}")
        return tuple(tuple(map(_COORDINATE.read, point)) for point in points)

    def write(self, value: Any) -> Any:
        return [list(point) for point in value]


class CellTable(Table):
    """These are the keys of `[cell]`: where users and antennas stand, and the path loss."""

    radius_m: Annotated[float, _LENGTH, Label("Cell radius", "m")] = 250.0
    min_distance_m: Annotated[float, _LENGTH, Label("Least distance", "m")] = 35.0
    positions_m: Annotated[Any, _Points(MAX_AGENTS), Label("Positions", "m")] = None
    sites_m: Annotated[Any, _Points(MAX_RECEIVE_ANTENNAS), Label("Sites", "m")] = ((0.0, 0.0),)
    height_m: Annotated[float, _LENGTH, Label("Antenna height", "m")] = 0.0
    path_loss_db: Annotated[float, Real(0, 200, db=1), Label("Path loss at 1 m", "dB")] = 15.3
    path_loss_slope_db: Annotated[
        float, Real(0, 100, db=1), Label("Path loss per decade", "dB")
    ] = 37.6
    shadowing_db: Annotated[float, Real(0, 30, db=1), Label("Shadowing", "dB")] = 8.0


@dataclass(frozen=True, slots=True, eq=False)
class Drop:
    """A drop is one placing of the users in a cell.

    It has each slot's position in metres as (K, 2), and its mean power gain to each receive antenna
    as (K, N), linear and not in dB.
    """

    positions_m: Matrix
    gains: Matrix


def hexagonal_sites(count: int, radius_m: float) -> tuple[tuple[float, ...], ...]:
    """Return the centres of so many cells, from (0, 0) in rings that run anticlockwise."""
    corners = math.sqrt(3) * radius_m * np.exp(1j * np.pi / 3 * np.arange(8))
    centres = [0j]
    for ring in range(1, count):
        centres += [
            ring * corners[n] + step * corners[n + 2] for n in range(6) for step in range(ring)
        ]
    return tuple(
        (round(z.real, 6) + 0.0, round(z.imag, 6) + 0.0) for z in map(complex, centres[:count])
    )


def drop_users(cell: CellTable, seed: int, count: int, antennas: int, receivers: int) -> Drop:
    """Place `count` users around `receivers` with these `antennas` each, and find their gains.

    A slot's place and shadowing do not depend on how many others there are.
    """
    sites = np.array(cell.sites_m)
    each, spare = divmod(len(sites), receivers)
    if spare:
        raise InputError(
            f"the {receivers} receivers cannot share the {len(sites)} sites of cell.sites_m "
            f"equally: list a multiple of {receivers}, or none for a hexagonal grid"
        )
    if antennas % each:
        raise InputError(
            f"the {each} sites of cell.sites_m cannot share receiver.antennas = {antennas} "
            f"equally: use a multiple of {each}"
        )
    centres = sites.reshape(receivers, each, 2).mean(axis=1) if receivers > 1 else np.zeros((1, 2))
    places = cell.positions_m or [
        _place(cell, sites, centres[slot % receivers], seed, slot) for slot in range(count)
    ]
    positions = np.array(places)
    # The law starts at 1 m, and would give a gain without bound below that.
    distances = np.maximum(np.hypot(_distances(positions, sites), cell.height_m), 1)
    draws = [complex_normal(stream(seed, "shadowing", k), [len(sites)]) for k in range(count)]
    loss_db = cell.path_loss_db + cell.path_loss_slope_db * np.log10(distances)
    loss_db += cell.shadowing_db * math.sqrt(2) * np.array(draws).real
    return Drop(positions, (10 ** (-loss_db / 10)).repeat(antennas // each, axis=1))


def doubts_of_layout(cell: CellTable, drop: Drop, receivers: int) -> Iterator[str]:
    """Tell of signs that lengths are not in metres, or that the sites are not around the users."""
    sites, positions = np.array(cell.sites_m), drop.positions_m
    is_at_sites = 0 < _distances(positions, sites).min(axis=1).max() < _FEW_M
    is_huddled = cell.positions_m and 0 < math.hypot(*np.ptp(positions, axis=0)) < _FEW_M
    if is_at_sites or is_huddled:
        yield (
            f"all users are within {_FEW_M} m of {'a site' if is_at_sites else 'each other'}: "
            "the cell's lengths are in metres, not in kilometres or degrees"
        )
    x, y = middle = sites.mean(axis=0)
    is_aside = math.hypot(x, y) > _OFF_CENTRE * cell.radius_m and (sites @ middle >= 0).all()
    if is_aside and receivers == 1 and not cell.positions_m:
        yield (
            f"users are dropped around (0, 0), but the sites all lie to one side: subtract their "
            f"middle, [{x:z.7g}, {y:z.7g}], from each of cell.sites_m, or give cell.positions_m"
        )


def _place(cell: CellTable, sites: Matrix, centre: Matrix, seed: int, slot: int) -> Matrix:
    """Return the first of the slot's uniform points in this ring that is clear of every site."""
    inner, outer = cell.min_distance_m, cell.radius_m
    if outer < inner:
        raise InputError(
            f"cell.radius_m ({outer:g}) is below cell.min_distance_m ({inner:g}): both are metres"
        )
    rng = stream(seed, "drop", slot)
    for _ in range(_MOST_BATCHES):
        areas, turns = rng.random((_BATCH, 2)).T
        radii, angles = np.sqrt(inner**2 + areas * (outer**2 - inner**2)), 2 * np.pi * turns
        points = centre + np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
        is_clear = _distances(points, sites).min(axis=1) >= inner * (1 - 1e-12)
        if is_clear.any():
            place: Matrix = points[is_clear.argmax()]
            return place
    raise InputError(
        f"hardly any place within cell.radius_m is {inner:g} m from all {len(sites)} sites: "
        "lower cell.min_distance_m"
    )


def _distances(points: Matrix, sites: Matrix) -> Matrix:
    """Return the distances over the ground in metres, as (points, sites)."""
    distances: Matrix = np.linalg.norm(points[:, None] - sites, axis=-1)
    return distances
