"""A learner's class from Python as a file, which later edits of its module leave alone."""

import base64
import contextlib
import dis
import importlib.util
import inspect
import io
import json
import re
import sys
import sysconfig
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from dxl_agents.learner_spec import Factory, LearnerChoice, read_code
from dxl_testbed.errors import InputError

_PYTHON = "{}.{}".format(*sys.version_info)
_OTHER_PYTHON = (
    "{name} was stored by Python {python}, and its pickle would crash another version: use that "
    "one, or give the class again"
)
_FILE = """\
# {name} was given from Python as an object. Its pickle holds its code as it was then.
{source}
import base64
import pickle
import sys

if sys.version_info[:2] != {version}:
    raise RuntimeError({complaint!r})

{name} = pickle.loads(base64.b64decode({data!r}))
"""
_UNCHECKED = b"was given from Python as an object. Its pickle needs the same version of Python."
_PACKAGES = ("dxl", "dxl_protocol", "dxl_agents", "dxl_receiver", "dxl_testbed")


def pickled_file(name: str, learner: Factory, *, by_value: bool) -> tuple[str, list[str]]:
    """Its text, and those modules of the user's that its functions import as they run.

    Raises whatever pickling does. Unless `by_value`, the file imports all the user's modules.
    """
    source, data = "", io.BytesIO()
    with contextlib.suppress(OSError, TypeError):
        source = textwrap.indent(inspect.getsource(learner), "# ", lambda _: True)
    pickler = _Pickler(data)
    with _by_value(_own_modules(learner) if by_value else []):
        pickler.dump(learner)
    text = _FILE.format(
        name=name,
        source=source,
        version=sys.version_info[:2],
        complaint=_OTHER_PYTHON.format(name=name, python=_PYTHON),
        data=base64.b64encode(data.getvalue()),
    )
    return text, sorted(filter(_is_users, pickler.imports))


def check_python(choice: LearnerChoice) -> None:
    """A file of release 1.1 does not check its version of Python, but its run's summary has it."""
    code = read_code(choice.file) if choice.file else None
    if choice.file is None or code is None or _UNCHECKED not in code.partition(b"\n")[0]:
        return
    try:
        versions = json.loads(choice.file.with_name("summary.json").read_bytes())["versions"]
        python = ".".join(versions["python"].split(".")[:2])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return
    if python != _PYTHON:
        raise InputError(_OTHER_PYTHON.format(name=choice.name, python=python))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Its classes load as copies.

    With the id that cloudpickle gives a class, loading it in the same process would write the
    stored methods over those of the user's own class.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imports: set[str] = set()

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            steps = dis.get_instructions(value)
            self.imports |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
        reduced = super().reducer_override(value)
        if not isinstance(value, type) or reduced is NotImplemented:
            return reduced
        build, arguments, *rest = reduced
        return build, tuple(None if _is_id(each) else each for each in arguments), *rest


def _is_id(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{32}", value))


def _own_modules(learner: Factory) -> list[ModuleType]:
    """The learner's, and all that are neither part of Python nor installed."""
    found = []
    for name, module in list(sys.modules.items()):
        known = vars(module) if type(module) is ModuleType else {}
        is_its_own = name == getattr(learner, "__module__", None)
        if known.get("__name__") == name and _may_be_edited(
            name, known.get("__file__"), is_its_own
        ):
            found.append(module)
    return found


def _is_users(imported: str) -> bool:
    """A name that cannot be found is a relative import."""
    package = imported.partition(".")[0]
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        spec = None
    return spec is None or spec.origin is None or _may_be_edited(package, spec.origin, False)


def _may_be_edited(name: str, file: str | None, even_if_installed: bool) -> bool:
    path = Path(file or "")
    if path.suffix != ".py" or name.partition(".")[0] in _PACKAGES:
        return False
    if {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return not path.is_relative_to(sysconfig.get_path("stdlib"))
    return even_if_installed


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for module in modules:
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
