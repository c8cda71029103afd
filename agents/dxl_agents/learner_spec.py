"""A learner is chosen here: by a user's text, and then between an agent and its receiver."""

import copy
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

from dxl.learners import BUILT_IN, Learner
from dxl_agents.learner_loading import (
    Factory,
    LearnerError,
    describe_exception,
    digest_of,
    load_from_file,
    load_installed,
    read_code,
)
from dxl_protocol.wire.messages import INSTALLED, MAX_PARAMETERS, OWN_LEARNER, Settings

__all__ = [
    "Factory",
    "LearnerChoice",
    "LearnerError",
    "LearnerSource",
    "LearnerSpec",
    "build_learner",
    "describe_exception",
    "digest_of",
    "read_code",
]


class LearnerSource(Enum):
    """A source says where a learner's class comes from."""

    BUILT_IN = auto()
    INSTALLED = auto()
    FILE = auto()


@dataclass(frozen=True, slots=True)
class LearnerChoice:
    """A choice names a learner and gives its parameters, without loading any code.

    As text it is what a user types. Two choices are equal if they name the same class.

    Attributes:
        name: The name that it is registered under, or that of its class in `file`.
        digest: The file's digest when a scenario was read, if the file could be read.
        code: The file's content, if that is to be loaded in place of what `file` holds.
    """

    name: str
    source: LearnerSource
    file: Path | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict, compare=False)
    digest: str = field(default="", compare=False)
    code: bytes | None = field(default=None, compare=False, repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a name, or `my_file.py:MyLearner`. The text must never come from the wire."""
        file, _, name = text.rpartition(":")
        if not file:
            return cls.registered(text)
        return cls(name.strip(), LearnerSource.FILE, Path(file))

    @classmethod
    def registered(cls, name: str) -> Self:
        """Choose a built-in or an installed learner. No name leads to a file."""
        if name.lower() in BUILT_IN:
            return cls(name.lower(), LearnerSource.BUILT_IN)
        return cls(name, LearnerSource.INSTALLED)

    def __str__(self) -> str:
        return f"{self.file}:{self.name}" if self.file else self.name

    @property
    def label(self) -> str:
        """The label is what results call the learner."""
        return self.name[:100]

    @property
    def is_missing(self) -> bool:
        """A learner is missing if its file could not be read when the scenario was."""
        return self.file is not None and not self.digest

    @property
    def wire_name(self) -> str:
        """A receiver asks for the learner by this name. A file's name never travels."""
        return OWN_LEARNER if self.file else self.name

    def load(self) -> "LearnerSpec":
        """Find the class that was chosen. This runs the user's code."""
        if self.file:
            code = read_code(self.file) if self.code is None else self.code
            if code is None:
                raise LearnerError(
                    f"the learner's file {self.file} does not exist, or is not a .py file"
                )
            return LearnerSpec(
                self, load_from_file(self.file, code, self.name), digest_of(code), code
            )
        if self.source is LearnerSource.BUILT_IN:
            return LearnerSpec(self, BUILT_IN[self.name])
        return LearnerSpec(self, load_installed(self.name), INSTALLED)


@dataclass(frozen=True, slots=True)
class LearnerSpec:
    """A spec is a choice together with its loaded class, from which learners can be built.

    `origin` is as in `Join`, and `code` is the learner's file as it was read.
    """

    choice: LearnerChoice
    factory: Factory
    origin: str = ""
    code: bytes | None = field(default=None, repr=False)

    def own_copy(self, agent: int) -> "LearnerSpec":
        """Load the learner by another run of its file, as that agent's own process would.

        A class that is built in, installed or given as an object exists only once.
        """
        file = self.choice.file
        if file is None or self.code is None:
            return self
        return replace(self, factory=load_from_file(file, self.code, self.choice.name, f"_{agent}"))

    @property
    def takes(self) -> tuple[str, ...]:
        """These are its parameters' names, as far as Python knows them and the wire takes them."""
        try:
            names = list(inspect.signature(self.factory).parameters)[1:]  # the first is M
        except (TypeError, ValueError):
            return ()
        return tuple(name[:64] for name in names[:MAX_PARAMETERS])

    def shape_for(self, shape: tuple[int, ...], *, has_price: bool) -> tuple[int, ...]:
        """Return the shape of its answers, in an agent whose covariances have this one.

        Under a price, a learner that is not written for that gets one more antenna.
        """
        factory = getattr(self.factory, "func", self.factory)  # a partial has its class there
        if not has_price or _declares(factory, "priced"):
            return shape
        if reason := getattr(factory, "_why_no_price", None):
            raise LearnerError(
                f"{self.choice.label} takes no price, since {reason}. Use scaled, the default there"
            )
        return (*shape[:-2], shape[-1] + 1, shape[-1] + 1)

    def build(self, shape: tuple[int, ...], parameters: Mapping[str, Any]) -> Learner:
        """Build a learner for covariances of that shape, with its own copy of the parameters."""
        learner = self.factory(shape[-1], **copy.deepcopy(dict(parameters)))
        has_subcarriers = len(shape) > 2
        if has_subcarriers and not _declares(learner, "wideband"):
            raise LearnerError(
                f"{self.choice.label} is written for flat channels, and this one has {shape[0]} "
                "subcarriers. Make its update take and return stacks of F × M × M whose traces sum "
                "to 1, and say so in the class with `wideband = True`: see docs/own-learner.md"
            )
        return learner


def _declares(learner: object, ability: str) -> bool:
    """Say whether a learner or its class is written for subcarriers, or for a price.

    An `update` does not gain the `ability` by overriding that of a class which has it.
    """
    for owner in (learner, *getattr(learner, "__mro__", type(learner).__mro__)):
        names = getattr(owner, "__dict__", {})
        if ability in names or "update" in names:
            return bool(names.get(ability))
    return False


def build_learner(settings: Settings, local: LearnerSpec | None) -> tuple[Learner, tuple[int, ...]]:
    """Build the learner that the receiver asks for, unless this host's user chose a `local` one.

    It comes with the shape of its answers.
    """
    if local is None and settings.learner == OWN_LEARNER:
        raise LearnerError(
            "the scenario uses a learner from a file, and the wire carries no code: copy the file "
            "to this host, and start `dxl agent` with --offer FILE.py or --learner FILE.py:CLASS"
        )
    spec = local or LearnerChoice.registered(settings.learner).load()
    meant_for_it = spec.choice.wire_name == settings.learner
    shape = spec.shape_for(settings.shape, has_price=settings.prices is not None)
    return spec.build(shape, settings.parameters if meant_for_it else {}), shape
