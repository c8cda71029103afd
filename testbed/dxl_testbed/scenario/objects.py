"""Arrays and classes from Python, as the files that a scenario can name."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from dxl.learners import BUILT_IN
from dxl.wireless import read_channels
from dxl_agents.learner_spec import Factory, LearnerChoice, LearnerSource, LearnerSpec
from dxl_testbed.channelfiles import ChannelSet, write_channels
from dxl_testbed.errors import InputError
from dxl_testbed.scenario.pickled import pickled_file

OneLearner = str | Factory

_ARRAYS = "arrays.npz"
_LOST = "raise RuntimeError('{name} was given from Python, and could not be stored')\n"


def channel_settings(channels: Iterable[ArrayLike], folder: Path) -> dict[str, Any]:
    """Save arrays as a channel file in `folder`, and return the settings that read it."""
    try:
        users = tuple(h[None].astype(complex) for h in read_channels(channels))
    except ValueError as error:
        raise InputError(str(error)) from None
    if users[0].shape[1:-2] == (1,):  # one subcarrier is a flat channel
        users = tuple(user[0] for user in users)
    write_channels(folder / _ARRAYS, ChannelSet(users))
    of_a_file = ("variable", "axes", "select", "columns")
    unset = dict.fromkeys(f"channel.{key}" for key in of_a_file)
    return unset | {"channel.model": "file", "channel.path": folder / _ARRAYS}


class GivenLearners:
    """This keeps the learners that were given as objects.

    Each gets a file in `folder`, and a place in `specs`. `warnings` tell of files that would not
    repeat the run.
    """

    def __init__(self, folder: Path, *, live: bool) -> None:
        self.specs: dict[LearnerChoice, LearnerSpec] = {}
        self.warnings: list[str] = []
        self._folder, self._live = folder, live

    def name(self, learner: OneLearner) -> str:
        """Return the `learner.name` for a learner, and write its file if it needs one."""
        if isinstance(learner, str):
            return learner
        known = BUILT_IN | {str(choice): spec.factory for choice, spec in self.specs.items()}
        if name := next((name for name in known if known[name] is learner), None):
            return name
        if not callable(learner):
            raise InputError(
                f"learner takes a class, not a {type(learner).__name__}: each agent builds its own"
            )
        label = getattr(getattr(learner, "func", learner), "__name__", "")  # of a partial too
        label = label if re.fullmatch(r"[^\W\d]\w{0,99}", label) else "Learner"
        path = self._folder / f"learner-{len(self.specs)}.py"
        path.write_text(self._file(label, learner), "utf-8")
        choice = LearnerChoice(label, LearnerSource.FILE, path)
        self.specs[choice] = LearnerSpec(choice, learner)
        return str(choice)

    @contextlib.contextmanager
    def naming_objects(self) -> Iterator[None]:
        """Let an InputError within name what the caller gave, and not the file that stores it."""
        try:
            yield
        except InputError as error:
            text = str(error).replace(str(self._folder / _ARRAYS), "channels=")
            for choice in self.specs:
                text = text.replace(f"{choice.file}:", "").replace(
                    str(choice.file), f"the class {choice.label}, or its place in its file,"
                )
            raise InputError(text) from error.__cause__

    def _file(self, label: str, learner: Factory) -> str:
        """Return the text of a file that stores this learner as fully as it can be.

        Pickling runs the user's code, which may raise anything.
        """
        try:
            stored = pickled_file(label, learner, by_value=True)
        except Exception as error:
            cause = f"{label} cannot be stored with its code ({error})"
        else:
            if stored.imported:
                self.warnings.append(
                    f"{label} imports {', '.join(stored.imported)} as it runs, so a repeat will "
                    "import that as it is then. An import at the top of its module would be stored"
                )
            if stored.named:
                self.warnings.append(
                    f"{label} uses {', '.join(stored.named)}, which can be stored only by name, "
                    "so a repeat will import that as it is then"
                )
            return stored.text
        try:
            text = pickled_file(label, learner, by_value=False).text
        except Exception as error:
            if self._live:
                problem = f"{label} cannot be sent to the agents' processes: {error}"
                raise InputError(problem) from None
            self.warnings.append(f"{cause}, so the run's folder cannot repeat it")
            return _LOST.format(name=label)
        self.warnings.append(f"{cause}, so a repeat will import its modules as they are then")
        return text
