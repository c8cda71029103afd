"""`dxl fault`: start, list and lift faults in a running testbed."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dxl_protocol.wire.faults import KINDS, SETTINGS, TIMES, Fault
from dxl_testbed.cli.options import DEFAULT_ADDRESS, Connect, Keys
from dxl_testbed.console.terminal import say, show
from dxl_testbed.errors import InputError

if TYPE_CHECKING:
    from dxl_protocol.wire.messages import FaultReport

app = typer.Typer(
    help="Start, list or lift faults in a running testbed.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def start(
    kind: Annotated[str, typer.Argument(help=f"One of {', '.join(KINDS)}.")],
    agents: Annotated[
        str | None, typer.Option(metavar="0-2,5", help="Slots; all if not given.")
    ] = None,
    receivers: Annotated[
        str | None, typer.Option(metavar="0-2,5", help="With --link backhaul; all if not given.")
    ] = None,
    lasting: Annotated[
        str | None,
        typer.Option("--for", metavar="TIME", help="How long; until lifted if not given."),
    ] = None,
    connect: Connect = DEFAULT_ADDRESS,
    keys: Keys = None,
    **settings: str | None,
) -> None:
    """Start a fault now, and print its number."""
    from dxl_testbed.scenario import parse_fault
    from dxl_testbed.scenario.faults import long_delay_warnings

    whom = {"agents": agents, "receivers": receivers}
    fault, warnings = parse_fault({"kind": kind, **whom, "stop": lasting, **settings})
    report = _request(connect, keys, start=fault)
    for warning in (*warnings, *long_delay_warnings(fault, "the fault", report.lease_ns)):
        say(f"warning: {warning}")
    show(f"Started fault {report.started}.")


def _flag(key: str) -> inspect.Parameter:
    _, wire, words = SETTINGS[key]
    metavar = "|".join(wire.limits) if words.example in wire.limits else "NUMBER"
    text = f"{words.meaning}, such as {words.example}."
    option = typer.Option(None, metavar="TIME" if key in TIMES else metavar, help=text)
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=option)


*_fixed, _ = inspect.signature(start).parameters.values()
start.__signature__ = inspect.Signature([*_fixed, *map(_flag, SETTINGS)])  # type: ignore[attr-defined]
app.command()(start)


@app.command("list")
def list_faults(connect: Connect = DEFAULT_ADDRESS, keys: Keys = None) -> None:
    """List the run's faults, with how often each has struck."""
    from dxl_testbed.runs.measuring.wording import describe_fault

    report = _request(connect, keys)
    for entry in report.faults:
        described = describe_fault(entry.fault)
        show(f"{entry.number:3}  {entry.state:9}  {described}; injected {entry.injected}")
    if not report.faults:
        show("No faults.")


@app.command()
def lift(
    numbers: Annotated[
        list[int] | None, typer.Argument(min=0, max=10**6, help="As `dxl fault list` shows them.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every active fault.")] = False,
    connect: Connect = DEFAULT_ADDRESS,
    keys: Keys = None,
) -> None:
    """Lift faults. A crashed agent restarts, and a scheduled fault is called off."""
    if bool(numbers) == everything:
        raise InputError("give either the faults' numbers or --all")
    if numbers is None or everything:
        numbers = [f.number for f in _request(connect, keys).faults if f.state == "active"]
    _request(connect, keys, lift=numbers)
    show(f"Lifted {', '.join(f'fault {number}' for number in numbers) or 'nothing'}.")


def _request(
    connect: str, keys: Path | None, *, start: Fault | None = None, lift: Sequence[int] = ()
) -> "FaultReport":
    from dxl_protocol.transport.address import Address
    from dxl_protocol.transport.keys import client_keys
    from dxl_protocol.transport.operator import request_faults

    address = Address.parse(connect).from_this_host
    own = client_keys(keys, "operator", "receiver") if keys else None
    return request_faults(address, own, start=start, lift=lift)
