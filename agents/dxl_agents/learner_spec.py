"""A learner as it was chosen, and the class behind it: built in, installed, or in a user's file."""

import copy
import hashlib
import importlib.util
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

from dxl.learners import BUILT_IN, Learner
from dxl_protocol.wire.messages import INSTALLED, MAX_PARAMETERS, OWN_LEARNER, Settings

ENTRY_POINT_GROUP = "dxl.learners"
_STORED_CLASS = re.compile(rb"# \S+ was given from Python as an object\.")

Factory = Callable[..., Learner]


class LearnerError(ValueError):
    """A learner cannot be found, loaded or built."""


class LearnerSource(Enum):
    BUILT_IN = auto()
    INSTALLED = auto()
    FILE = auto()


@dataclass(frozen=True, slots=True)
class LearnerChoice:
    """`name` is the one that it is registered under, or that of its class in `file`.

    As text it is what a user types. Two choices are equal if they name the same class. `digest`
    is that of the file when a scenario was read, if it could be read.
    """

    name: str
    source: LearnerSource
    file: Path | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict, compare=False)
    digest: str = field(default="", compare=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """From a name, or `my_file.py:MyLearner`. Never give this text from the wire."""
        file, _, name = text.rpartition(":")
        return cls(name.strip(), LearnerSource.FILE, Path(file)) if file else cls.registered(text)

    @classmethod
    def registered(cls, name: str) -> Self:
        if name.lower() in BUILT_IN:
            return cls(name.lower(), LearnerSource.BUILT_IN)
        return cls(name, LearnerSource.INSTALLED)

    def __str__(self) -> str:
        return f"{self.file}:{self.name}" if self.file else self.name

    @property
    def label(self) -> str:
        """What results call it."""
        return self.name[:100]

    @property
    def is_missing(self) -> bool:
        """Whether it is in a file that could not be read when the scenario was."""
        return self.file is not None and not self.digest

    @property
    def wire_name(self) -> str:
        """How a receiver asks for it. A file's name never travels."""
        return OWN_LEARNER if self.file else self.name

    def load(self) -> "LearnerSpec":
        """This runs the user's code."""
        if self.file:
            code = read_code(self.file)
            if code is None:
                raise LearnerError(
                    f"the learner's file {self.file} does not exist, or is not a .py file"
                )
            return LearnerSpec(self, _from_file(self.file, code, self.name), digest_of(code), code)
        if self.source is LearnerSource.BUILT_IN:
            return LearnerSpec(self, BUILT_IN[self.name])
        return LearnerSpec(self, _installed(self.name), INSTALLED)


@dataclass(frozen=True, slots=True)
class LearnerSpec:
    """A choice with its class. `origin` is as in `Join`, and `code` is its file as it was read."""

    choice: LearnerChoice
    factory: Factory
    origin: str = ""
    code: bytes | None = field(default=None, repr=False)

    def own_copy(self, agent: int) -> "LearnerSpec":
        """The same learner from another run of its file, as that agent's own process would have.

        A class that is built in, installed or given as an object exists only once.
        """
        file = self.choice.file
        if file is None or self.code is None:
            return self
        return replace(self, factory=_from_file(file, self.code, self.choice.name, f"_{agent}"))

    @property
    def takes(self) -> tuple[str, ...]:
        """The names of its parameters, as far as Python knows them and the wire takes them."""
        try:
            names = list(inspect.signature(self.factory).parameters)[1:]
        except (TypeError, ValueError):
            return ()
        return tuple(name[:64] for name in names[:MAX_PARAMETERS])

    def build(self, shape: tuple[int, ...], parameters: Mapping[str, Any]) -> Learner:
        """For covariances of that shape. Each learner gets its own copy of the parameters."""
        learner = self.factory(shape[-1], **copy.deepcopy(dict(parameters)))
        if len(shape) > 2 and not _takes_stacks(learner):
            raise LearnerError(
                f"{self.choice.label} is written for flat channels, and this one has {shape[0]} "
                "subcarriers. Make its update take and return stacks of F × M × M whose traces sum "
                "to 1, and say so in the class with `wideband = True`: see docs/own-learner.md"
            )
        return learner


def _takes_stacks(learner: Learner) -> bool:
    """A flat `update` does not become wideband by overriding that of a class which is."""
    for owner in (learner, *type(learner).__mro__):
        names = getattr(owner, "__dict__", {})
        if "wideband" in names or "update" in names:
            return bool(names.get("wideband"))
    return False


def read_code(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.suffix == ".py" and path.is_file() else None
    except OSError:
        return None


def digest_of(code: bytes) -> str:
    """The same for copies whose line ends have been converted."""
    return hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _from_file(path: Path, code: bytes, attribute: str, suffix: str = "") -> Factory:
    """Run the file as a new module, whose name ends in `suffix`."""
    spec = importlib.util.spec_from_file_location(f"_dxl_learner_{path.stem}{suffix}", path)
    assert spec is not None  # as it is a .py file
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Releases 1.1 and 1.2 quoted a class's source on the second line, where Python reads
    # `precoding=None` as an encoding. In text that is already decoded it looks for none.
    source = code.decode(errors="replace") if _STORED_CLASS.match(code) else code
    try:
        # Compiled afresh: cached bytecode can outlive an edit made within the same second.
        exec(compile(source, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise LearnerError(f"loading {path} failed:\n{describe_exception(error)}") from error
    if not callable(getattr(module, attribute, None)):
        own = [
            name
            for name, value in vars(module).items()
            if isinstance(value, type) and value.__module__ == spec.name
        ]
        others = f", only {', '.join(own)}" if own else ""
        raise LearnerError(f"{path} defines no class {attribute!r}{others}")
    factory: Factory = getattr(module, attribute)
    return factory


def build_learner(settings: Settings, local: LearnerSpec | None) -> Learner:
    """The learner that the receiver asks for, unless this host's user chose a `local` one."""
    if local is None and settings.learner == OWN_LEARNER:
        raise LearnerError(
            "the scenario uses a learner from a file, and code never travels: copy the file to "
            "this host and start `dxl agent` with --learner FILE.py:CLASS"
        )
    spec = local or LearnerChoice.registered(settings.learner).load()
    meant_for_it = spec.choice.wire_name == settings.learner
    return spec.build(settings.shape, settings.parameters if meant_for_it else {})


def describe_exception(error: BaseException) -> str:
    return "".join(traceback.format_exception(error)).rstrip()


def _installed(name: str) -> Factory:
    import difflib
    from importlib.metadata import entry_points

    installed = {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        names = [*BUILT_IN, *sorted(installed)]
        close = difflib.get_close_matches(name, names, 1)
        raise LearnerError(
            f"there is no learner {name!r}{f' (did you mean {close[0]}?)' if close else ''}: "
            f"use {', '.join(names)}, or FILE.py:CLASS"
        )
    try:
        factory: Factory = installed[name].load()
    except Exception as error:
        raise LearnerError(f"loading {name} failed:\n{describe_exception(error)}") from error
    return factory
