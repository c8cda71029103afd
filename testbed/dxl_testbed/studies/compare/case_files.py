"""Read the cases of a comparison, which are scenario files without their learners."""

import itertools
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.text import decode_text
from dxl_testbed.scenario import Experiment, load_experiment

STANDARD_CASES = Path(__file__).with_name("cases")
MAX_CASES = 100


@dataclass(frozen=True, slots=True)
class Case:
    """A case is one scenario file on which all learners are compared."""

    name: str
    path: Path
    text: str
    experiment: Experiment

    @property
    def description(self) -> str:
        """The description is the comment with which the file begins."""
        lines = itertools.takewhile(lambda line: line.startswith("#"), self.text.splitlines())
        return " ".join(line.lstrip("# ") for line in lines)


def read_cases(folder: Path) -> list[Case]:
    """Read each scenario file in the folder as a case. A case's own `[learner]` is set aside."""
    return list(map(_read_case, _case_files(folder)))


def _read_case(path: Path) -> Case:
    try:
        experiment = load_experiment(path, [("learner", {})])
        if experiment.scenario.duration is None:
            raise InputError("a case needs an end: set duration")
    except InputError as error:
        raise InputError(f"the case {path.name}: {error}") from None
    return Case(path.stem, path, decode_text(path.read_bytes()), experiment)


def _case_files(folder: Path) -> list[Path]:
    """List the folder's scenario files.

    Cases give their names to files, so these must differ on any file system.
    """
    paths = sorted(
        path
        for path in folder.glob("*")
        if path.suffix.lower() == ".toml" and not path.name.startswith(".") and not path.is_dir()
    )
    if not 0 < len(paths) <= MAX_CASES:
        raise InputError(
            f"--cases needs 1 to {MAX_CASES} .toml files, and {folder} has {len(paths)}"
        )
    by_name: dict[str, Path] = {}
    for path in paths:
        name = unicodedata.normalize("NFD", path.stem).casefold()
        if name in by_name:
            raise InputError(
                f"the cases {by_name[name].name} and {path.name} share one name, as capitals and "
                "the ending do not count: rename one"
            )
        by_name[name] = path
    return paths
