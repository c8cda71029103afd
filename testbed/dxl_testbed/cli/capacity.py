"""`dxl capacity`: the certified sum capacity of a channel file."""

import math
import sys
from dataclasses import asdict, dataclass
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from warnings import catch_warnings

import typer

from dxl_testbed.console.terminal import rewrite_progress, say, show
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.limits import MAX_CHANNEL_ENTRIES

if TYPE_CHECKING:
    from dxl_testbed.channelfiles import ChannelSet
    from dxl_testbed.inputs.values import Kind, Real

MAX_INSTANTS = 1000


@dataclass(frozen=True, slots=True)
class _Results:
    """These are the figures that `dxl capacity` prints. Rates and the gap are in bit/s/Hz."""

    capacity: float
    uniform_rate: float
    gap: float
    converged: bool
    users: int
    receive_antennas: int
    transmit_antennas: list[int]
    instants: int
    capacities: list[float]
    subcarriers: int
    ergodic: bool


def capacity(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE", help="NumPy, MATLAB, Octave, HDF5 or CSV: one, or one a user."
        ),
    ],
    variable: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The variable to read, such as H or results.H."),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES",
            help="The array's axes in order, such as user,subcarrier,rx,tx. user, rx, tx, "
            "subcarrier, time, sample and complex have a meaning; pick any other with --select.",
        ),
    ] = None,
    select: Annotated[
        str | None,
        typer.Option(
            metavar="PICKS",
            help="The part to read, such as time=0:540:60,user=[2,3,6] (from 0, as in Python).",
        ),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="WORDS", help="What a table's columns are, such as skip,re,im,re,im."),
    ] = None,
    entries: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help="What the numbers are: amplitude (the default), power, db or loss-db. "
            "The last three have no phases. No link is -inf in db, and inf in loss-db.",
        ),
    ] = None,
    skip_silent: Annotated[
        bool, typer.Option("--skip-silent", help="Leave out users whose channel is all zeros.")
    ] = False,
    normalize: Annotated[
        bool, typer.Option("--normalize", help="Divide the selection by its rms entry.")
    ] = False,
    power_db: Annotated[
        str | None,
        typer.Option(
            metavar="DB",
            help="Each user's total power over the noise power: one value (0 if none is given), "
            "or one a user (0,3,3).",
        ),
    ] = None,
    power_dbm: Annotated[
        str | None,
        typer.Option(metavar="DBM", help="The same in dBm, for a file with physical gains."),
    ] = None,
    bandwidth_mhz: Annotated[
        str | None,
        typer.Option(metavar="MHZ", help="For the noise under --power-dbm (20), and for Mbit/s."),
    ] = None,
    noise_figure_db: Annotated[
        str | None, typer.Option(metavar="DB", help="For the noise under --power-dbm (5).")
    ] = None,
    weights: Annotated[
        str | None,
        typer.Option(metavar="W,W,...", help="Also give the best weighted sum rate: one a user."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Certified sum capacity of a channel file.

    Rates are in bit/s/Hz. With a time axis they are means over its instants, each solved alone.
    With a sample axis they are ergodic: one set of covariances serves all draws.
    """
    from dxl_testbed.channelfiles import read_channels
    from dxl_testbed.channelmodels.recorded import KINDS_OF_ENTRIES
    from dxl_testbed.cli.weighted_optimum import read_weights, solve_weighted

    if power_dbm is not None and normalize:
        raise InputError("--power-dbm needs the physical gains, which --normalize takes away")
    powers_db, bandwidth = _powers(power_db, power_dbm, bandwidth_mhz, noise_figure_db)
    channels = read_channels(
        files,
        variable=variable,
        axes=axes,
        select=select,
        columns=columns,
        entries=None if entries is None else _read("--entries", KINDS_OF_ENTRIES, entries),
        skip_silent=skip_silent,
        normalize=normalize,
    )
    _check_work(channels)
    listed = None if weights is None else read_weights(weights, channels)
    described, warnings = channels.describe(powers_db), channels.warnings(powers_db)
    results = _solve(channels, powers_db)
    weighted = None if listed is None else solve_weighted(channels, powers_db, listed)
    say(f"Read {channels.source}: {described}")
    if not results.converged:
        warnings.append(
            f"the solver stopped short of its target gap: the capacity is only known to lie "
            f"between {results.capacity:.9g} and {results.capacity + results.gap:.9g}"
        )
    warnings += weighted.warnings() if weighted else []
    for warning in warnings:
        say(f"warning: {warning}")
    if json:
        print(
            dumps(
                asdict(results) | (asdict(weighted) if weighted else {}) | {"warnings": warnings},
                indent=2,
            )
        )
    else:
        show(_table(results, bandwidth) + (f"\n\n{weighted.table()}" if weighted else ""))


def _powers(
    db: str | None, dbm: str | None, bandwidth_mhz: str | None, noise_figure_db: str | None
) -> tuple[list[float], float | None]:
    """Return the powers over the noise in dB, and the bandwidth if it is known."""
    from dxl_testbed.inputs import link_budget as budget

    bandwidth = None
    if bandwidth_mhz is not None:
        bandwidth = _number("--bandwidth-mhz", budget.BANDWIDTH_MHZ, bandwidth_mhz)
    if dbm is None:
        if noise_figure_db is not None:
            say("warning: --noise-figure-db has no effect without --power-dbm")
        parts = ("0" if db is None else db).split(",")
        return [_number("--power-db", budget.POWER_DB, part) for part in parts], bandwidth
    if db is not None:
        raise InputError("--power-db and --power-dbm both set the power: give one")
    bandwidth, figure = bandwidth or budget.DEFAULT_BANDWIDTH_MHZ, budget.DEFAULT_NOISE_FIGURE_DB
    if noise_figure_db is not None:
        figure = _number("--noise-figure-db", budget.NOISE_FIGURE_DB, noise_figure_db)
    each = [_number("--power-dbm", budget.POWER_DBM, part) for part in dbm.split(",")]
    powers = budget.over_noise_db(each, bandwidth, figure)
    say(budget.describe_noise(bandwidth, figure))
    return powers, bandwidth


def _number(flag: str, kind: "Real", text: str) -> float:
    return float(_read(flag, kind, text))


def _read(flag: str, kind: "Kind", text: str) -> Any:
    try:
        return kind.read(text)
    except ValueError as error:
        raise InputError(f"{flag} {error}") from None


def _check_work(channels: "ChannelSet") -> None:
    if channels.instants > MAX_INSTANTS and not channels.independent:
        step = math.ceil(channels.instants / MAX_INSTANTS)
        raise InputError(
            f"{channels.instants:,} instants are over the limit of {MAX_INSTANTS:,} for this "
            f"command; pick fewer with --select, such as time=::{step}"
        )
    band, width = channels.subcarriers, max(channels.transmit_antennas)
    held = band * max(len(channels.users) * width**2, channels.receive_antennas**2)
    if channels.independent:
        held = max(held, channels.instants * band * channels.receive_antennas**2 // 4)
    if held > MAX_CHANNEL_ENTRIES:
        stride = math.ceil(band / max(band * MAX_CHANNEL_ENTRIES // held, 1))
        example = f", such as subcarrier=::{stride}" if band > 1 else ""
        raise InputError(
            f"the covariances of {len(channels.users):,} users with {width} antennas, or the "
            f"receiver's, are over the limit of {MAX_CHANNEL_ENTRIES:,} entries; pick fewer with "
            f"--select{example}"
        )


def _solve(channels: "ChannelSet", powers_db: list[float]) -> _Results:
    from statistics import fmean

    import dxl
    from dxl.wireless import ergodic_sum_capacity

    powers = [10 ** (db / 10) for db in powers_db] * (len(channels.users) // len(powers_db))
    figures = []
    for instant in range(1 if channels.independent else channels.instants):
        if channels.instants > 1 and sys.stderr.isatty():
            rewrite_progress(f"instant {instant + 1} of {channels.instants}")
        try:
            with catch_warnings(action="ignore"):  # `converged` says the same
                if channels.independent:
                    result = ergodic_sum_capacity(channels.users, powers)
                else:
                    result = dxl.sum_capacity([user[instant] for user in channels.users], powers)
        except ValueError as error:
            raise InputError(f"{error}: {channels.causes_of_high_snr()}") from None
        figures.append((result.capacity, result.uniform_rate, result.gap, result.converged))
    capacities, uniform_rates, gaps, converged = zip(*figures, strict=True)
    return _Results(
        capacity=fmean(capacities),
        uniform_rate=fmean(uniform_rates),
        gap=fmean(gaps),
        converged=all(converged),
        users=len(channels.users),
        receive_antennas=channels.receive_antennas,
        transmit_antennas=list(channels.transmit_antennas),
        instants=channels.instants,
        capacities=[float(value) for value in capacities if not channels.independent],
        subcarriers=channels.subcarriers,
        ergodic=channels.independent,
    )


def _table(results: _Results, bandwidth_mhz: float | None) -> str:
    style = ".6f" if results.capacity >= 0.01 else ".6e"
    lines = [
        f"Capacity       {results.capacity:{style}} bit/s/Hz",
        f"Uniform rate   {results.uniform_rate:{style}} bit/s/Hz",
        f"Certified gap  {results.gap:.2e} bit/s/Hz",
    ]
    if bandwidth_mhz:
        lines.append(
            f"Over {bandwidth_mhz:g} MHz, the capacity is "
            f"{results.capacity * bandwidth_mhz:.6g} Mbit/s."
        )
    if results.subcarriers > 1:
        lines.append(
            f"Rates are means over {results.subcarriers} subcarriers, which share the power."
        )
    if results.ergodic:
        lines.append(
            f"They are ergodic: the same covariances serve all {results.instants} samples."
        )
    elif results.instants > 1:
        each = results.capacities
        lines.append(
            f"These are means over {len(each)} instants, each solved alone with full power.\n"
            f"The capacity ranges from {min(each):{style}} to {max(each):{style}}."
        )
    return "\n".join(lines)
