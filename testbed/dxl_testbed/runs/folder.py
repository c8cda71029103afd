"""A run's folder. A run is written once, so it replaces no file, not even another run's."""

import itertools
import time
from pathlib import Path

from dxl_testbed.errors import InputError
from dxl_testbed.outputs.folder import OutputFolder, make_folder
from dxl_testbed.outputs.writing import writing
from dxl_testbed.scenario import Experiment, load_experiment
from dxl_testbed.scenario.saving import CHANNELS, LEARNER, SCENARIO, learner_copies, save_experiment

RECORDING = "recording"
SUMMARY = "summary.json"
RESULT = "result.npz"
TRACE = "trace.csv"
AGENT_RATES = "agent_rates.csv"
CHECKPOINT = f"{RECORDING}/checkpoint.json"
DECODED_RATES = f"{RECORDING}/decoded_rates.csv"


def create_run_folder(experiment: Experiment, out: Path | None) -> Path:
    """Save the experiment in `out`, or a new folder under runs/, and return that folder.

    No file is overwritten.
    """
    stamp = time.strftime("%Y%m%d-%H%M%S")
    names = (Path("runs", stamp + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    for folder in names if out is None else [out]:
        with writing(folder):
            taken = _claim(folder, experiment)
            if taken is None:
                save_experiment(experiment, folder)
                return folder
    raise InputError(
        f"{out} already holds {taken}, and a run never overwrites anything: choose another --out"
    )


def open_run_folder(folder: Path) -> Experiment:
    """Return the experiment that ran in `folder`."""
    if not (folder / SCENARIO).is_file() or not (folder / RECORDING).is_dir():
        raise InputError(f"{folder} is not a run's folder: it needs {SCENARIO} and {RECORDING}/")
    return load_experiment(folder / SCENARIO)


def _claim(folder: Path, experiment: Experiment) -> str | None:
    """Take the folder, or return the name of what is in the way."""
    make_folder(folder)
    copies = map(str, learner_copies(experiment).values())
    names = [SUMMARY, SCENARIO, TRACE, AGENT_RATES, RESULT, CHANNELS, LEARNER, *copies]
    if taken := OutputFolder(folder, "run").taken(names):
        return taken[0]
    try:
        (folder / RECORDING).mkdir()  # of two runs that race here, one wins
    except FileExistsError:
        return RECORDING
    return None
