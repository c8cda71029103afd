"""A run's folder: claiming one, and writing into it without losing what is there."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterator
from pathlib import Path

from dxl_testbed.errors import InputError, RunError
from dxl_testbed.scenario import Experiment, load_experiment
from dxl_testbed.scenario.saving import CHANNELS, LEARNER, SCENARIO, save_experiment

RECORDING = "recording"
SUMMARY = "summary.json"
RESULT = "result.npz"
TRACE = "trace.csv"
AGENT_RATES = "agent_rates.csv"
CHECKPOINT = f"{RECORDING}/checkpoint.json"


def create_run_folder(experiment: Experiment, out: Path | None) -> Path:
    """`out`, or a new folder under runs/, holding the experiment. No file is overwritten."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    names = (Path("runs", stamp + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    for folder in names if out is None else [out]:
        with writing(folder):
            taken = _claim(folder)
            if taken is None:
                save_experiment(experiment, folder)
                return folder
    raise InputError(
        f"{out} already holds {taken}, and a run never overwrites anything: choose another --out"
    )


def open_run_folder(folder: Path) -> Experiment:
    """The experiment that ran in `folder`."""
    if not (folder / SCENARIO).is_file() or not (folder / RECORDING).is_dir():
        raise InputError(f"{folder} is not a run's folder: it needs {SCENARIO} and {RECORDING}/")
    return load_experiment(folder / SCENARIO)


def write_failure(folder: Path, error: OSError) -> RunError:
    return RunError(
        f"cannot write to {folder}: {error.strerror or error}. What was written is kept; "
        "make room or give access there, or choose another --out"
    )


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_failure(folder, error) from None


def write_whole(path: Path, data: bytes) -> None:
    """Readers see the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path.parent):
        try:
            partial.write_bytes(data)
            partial.replace(path)
        finally:
            with contextlib.suppress(OSError):  # it must not hide the error that came first
                partial.unlink()


def _claim(folder: Path) -> str | None:
    """Take the folder, or return the name of what is in the way."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} cannot be a folder, as a file is in the way") from None
    for name in (SUMMARY, SCENARIO, TRACE, AGENT_RATES, RESULT, CHANNELS, LEARNER):
        if os.path.lexists(folder / name):
            return name
    try:
        (folder / RECORDING).mkdir()  # of two runs that race here, one wins
    except FileExistsError:
        return RECORDING
    return None
