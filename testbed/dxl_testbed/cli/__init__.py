"""The `dxl` command. Each command imports what it needs when it runs, so that help is quick."""

import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperArgument, TyperCommand

from dxl_agents.processes.launch import ONE_THREAD
from dxl_testbed.cli import fault
from dxl_testbed.cli.capacity import capacity
from dxl_testbed.cli.hosts import agent, host, keys, receiver
from dxl_testbed.cli.runs import replay, run, simulate
from dxl_testbed.cli.studies import compare, paper, report, sweep
from dxl_testbed.console.terminal import say
from dxl_testbed.errors import InputError, RunError
from dxl_testbed.version import __version__


class _Command(TyperCommand):
    """This is a command whose help names no Python type, such as `<list[Path]>`, by an argument."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for parameter in self.params:
            if isinstance(parameter, TyperArgument):
                parameter.display_type = lambda ctx: ""  # type: ignore[method-assign]
        super().format_options(ctx, formatter)


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80},
)
for command in (
    run,
    simulate,
    receiver,
    agent,
    keys,
    replay,
    capacity,
    report,
    sweep,
    compare,
    paper,
):
    app.command(cls=_Command)(command)
app.command(hidden=True)(host)
app.add_typer(fault.app, name="fault")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dxl-testbed {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Transmitters that learn their covariances, each in its own process. Try `dxl run`."""


def main() -> None:
    os.environ.update(ONE_THREAD)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page has no ≥ or †
    try:
        app(prog_name="dxl")
    except Exception as error:
        from dxl_protocol.transport.address import SetupError, TransportError

        if not isinstance(error, InputError | RunError | TransportError | OSError | MemoryError):
            raise
        say(f"error: {str(error) or 'out of memory'}")
        sys.exit(2 if isinstance(error, InputError | SetupError) else 1)
