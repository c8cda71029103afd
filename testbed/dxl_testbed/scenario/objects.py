"""Arrays and classes from Python, as the files that a scenario can name."""

import base64
import contextlib
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import cloudpickle
from numpy.typing import ArrayLike

from dxl.learners import BUILT_IN, Learner
from dxl.wireless import read_channels
from dxl_agents.learner_spec import LearnerChoice, LearnerSource, LearnerSpec
from dxl_testbed.channelfiles import ChannelSet, write_channels
from dxl_testbed.errors import InputError

OneLearner = str | Callable[..., Learner]

_PICKLED = """\
# {name} was given from Python as an object. Its pickle needs the same version of Python.
{source}
import base64
import pickle

{name} = pickle.loads(base64.b64decode({data!r}))
"""
_LOST = "raise RuntimeError('{name} was given from Python, and could not be stored')\n"


def channel_settings(channels: Iterable[ArrayLike], folder: Path) -> dict[str, Any]:
    try:
        users = tuple(h[None].astype(complex) for h in read_channels(channels))
    except ValueError as error:
        raise InputError(str(error)) from None
    if users[0].shape[1:-2] == (1,):  # one subcarrier is a flat channel
        users = tuple(user[0] for user in users)
    write_channels(folder / "arrays.npz", ChannelSet(users))
    unset = dict.fromkeys(f"channel.{key}" for key in ("variable", "axes", "select", "columns"))
    return unset | {"channel.model": "file", "channel.path": folder / "arrays.npz"}


def name_learner(
    learner: OneLearner, folder: Path, specs: dict[LearnerChoice, LearnerSpec], *, live: bool
) -> str:
    """Its `learner.name`. An object goes into `specs` under that, and into a file in `folder`."""
    if isinstance(learner, str):
        return learner
    known = BUILT_IN | {str(choice): spec.factory for choice, spec in specs.items()}
    if name := next((name for name in known if known[name] is learner), None):
        return name
    if not callable(learner):
        raise InputError(
            f"learner takes a class, not a {type(learner).__name__}: each agent builds its own"
        )
    label = getattr(learner, "__name__", "")
    label = label if re.fullmatch(r"[^\W\d]\w{0,99}", label) else "Learner"
    path, source = folder / f"learner-{len(specs)}.py", ""
    with contextlib.suppress(OSError, TypeError):
        source = textwrap.indent(inspect.getsource(learner), "# ", lambda _: True)
    try:
        text = _PICKLED.format(
            name=label, source=source, data=base64.b64encode(cloudpickle.dumps(learner))
        )
    except Exception as error:  # pickling runs the user's code
        if live:
            raise InputError(f"{label} cannot be sent to the agents' processes: {error}") from None
        text = _LOST.format(name=label)
    path.write_text(text, "utf-8")
    choice = LearnerChoice(label, LearnerSource.FILE, path)
    specs[choice] = LearnerSpec(choice, learner)
    return str(choice)
