"""A learner's class from Python as a file, which later edits of its module leave alone.

The pickle holds the class's code and that of the user's modules that it uses. Cached functions are
stored with an empty cache, and installed packages are only named. If something in the user's
modules cannot be pickled, such as a lock, those are only named too. So are a module that is first
imported inside a method, a compiled module, and an object that pickles as its name.
"""

import base64
import contextlib
import dis
import functools
import importlib.util
import inspect
import io
import json
import operator
import pickle
import re
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import NamespaceLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from dxl_agents.learner_spec import Factory, LearnerChoice, read_code
from dxl_testbed.errors import InputError

_PYTHON = "{}.{}".format(*sys.version_info)
_OTHER_PYTHON = (
    "{name} was stored by Python {python}, and its pickle would crash another version: use that "
    "one, or give the class again"
)
# The source starts on the third line: above that, Python reads `precoding=None` as an encoding.
_FILE = """\
# {name} was given from Python as an object. Its pickle holds its code as it was then.
#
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
_CachedFunction = type(functools.cache(len))


@dataclass(frozen=True, slots=True)
class PickledFile:
    """A learner's file, and what of the user's it does not hold.

    `imported` are the modules that its functions import as they run. `named` are the objects and
    modules that its pickle only names.
    """

    text: str
    imported: list[str]
    named: list[str]


def pickled_file(name: str, learner: Factory, *, by_value: bool) -> PickledFile:
    """Pickle a learner into the text of a Python file.

    It raises whatever pickling does. Unless `by_value`, the file imports all the user's modules.
    """
    data = io.BytesIO()
    pickler = _Pickler(data)
    with _by_value(_own_modules(learner) if by_value else []):
        pickler.dump(learner)
    text = _FILE.format(
        name=name,
        source=_source_as_comment(learner),
        version=sys.version_info[:2],
        complaint=_OTHER_PYTHON.format(name=name, python=_PYTHON),
        data=base64.b64encode(data.getvalue()),
    )
    return PickledFile(text, sorted(filter(_is_users, pickler.imports)), sorted(pickler.named))


def _source_as_comment(learner: Factory) -> str:
    """Return a learner's source as comment lines, or nothing if it cannot be found.

    Characters that could end the comment or spoil the file, such as NUL, are escaped.
    """
    try:
        source = inspect.getsource(learner)
    except Exception:  # it parses the file as it is now, which may be half edited
        return ""
    shown = "".join(
        each if each.isprintable() or each in "\n\t" else ascii(each)[1:-1] for each in source
    )
    return "".join(f"# {line}\n" for line in shown.splitlines())


def check_python(choice: LearnerChoice) -> None:
    """Refuse a stored learner of release 1.1 that another version of Python pickled.

    A file of release 1.1 does not check its version of Python, but its run's summary has it.
    """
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
    """This pickler's classes load as copies, and it notes what of the user's it leaves out.

    With the id that cloudpickle gives a class, loading it in the same process would write the
    stored methods over those of the user's own class.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imports: set[str] = set()
        self.named: set[str] = set()

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            steps = dis.get_instructions(value)
            self.imports |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
        if issubclass(type(value), type | FunctionType):  # a proxy would fool `isinstance`
            return self._reduce_definition(value)
        if isinstance(value, _CachedFunction) and not _is_imported_by_name(value):
            state = {key: each for key, each in vars(value).items() if key != "cache_parameters"}
            return operator.call, (_Cache(**value.cache_parameters()), value.__wrapped__), state
        if type(value) is functools.cached_property:  # in Python 3.11 it holds a lock
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return self._reduce_object(value)

    def _reduce_definition(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented:
            self._note_name(value.__module__, value.__qualname__)
        elif isinstance(value, type):
            build, arguments, *rest = reduced
            return build, tuple(None if _is_id(each) else each for each in arguments), *rest
        return reduced

    def _reduce_object(self, value: object) -> Any:
        """This does what pickle would do next, so as to see whether the result is just a name."""
        reduce = self.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(self.proto)
        if isinstance(reduced, str):
            module = pickle.whichmodule(value, reduced)  # type: ignore[attr-defined]
            self._note_name(module, reduced)
        elif isinstance(value, ModuleType) and _is_users_extension(value.__name__):
            self.named.add(value.__name__)
        return reduced

    def _note_name(self, module: str, name: str) -> None:
        if _is_stored_by_value(module) or _is_users_extension(module):
            self.named.add(f"{module}.{name}")


@dataclass(frozen=True, slots=True)
class _Cache:
    """This loads as the decorator `lru_cache(maxsize, typed)`, so loading needs no code of ours."""

    maxsize: int | None
    typed: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.lru_cache, (self.maxsize, self.typed)


def _is_imported_by_name(function: Any) -> bool:
    """Say whether its name leads to it, in a module that is not stored."""
    found = sys.modules.get(function.__module__)
    for part in getattr(function, "__qualname__", "").split("."):
        found = getattr(found, part, None)
    return found is function and not _is_stored_by_value(function.__module__)


def _is_stored_by_value(module: str) -> bool:
    stored = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return any(f"{module}.".startswith(f"{each}.") for each in stored)


def _is_users_extension(module: str) -> bool:
    """Say whether it is a compiled module that is neither part of Python nor installed."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if not isinstance(file, str) or module.partition(".")[0] in sys.stdlib_module_names:
        return False
    return Path(file).suffix in (".so", ".pyd", ".pyc") and _is_users_path(Path(file))


def _is_id(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{32}", value))


def _own_modules(learner: Factory) -> list[ModuleType]:
    """Return the learner's module, and all that are neither part of Python nor installed."""
    found = []
    for name, module in list(sys.modules.items()):
        known = vars(module) if type(module) is ModuleType else {}
        is_its_own = name == getattr(learner, "__module__", None)
        if known.get("__name__") != name:
            continue
        if _may_be_edited(name, known.get("__file__"), is_its_own) or _is_users_folder(module):
            found.append(module)
    return found


def _is_users_folder(module: ModuleType) -> bool:
    """Say whether it is a package of the user's that has no `__init__.py`."""
    loader = vars(module).get("__loader__")
    if not isinstance(loader, NamespaceLoader) or module.__name__.partition(".")[0] in _PACKAGES:
        return False
    try:
        return all(_is_users_path(Path(folder)) for folder in module.__path__)
    except KeyError:  # its parent is no longer imported
        return False


def _is_users(imported: str) -> bool:
    """Say whether an imported module is the user's own.

    A name that cannot be found is a relative import.
    """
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
    return _is_users_path(path) or (even_if_installed and _is_installed(path))


def _is_users_path(path: Path) -> bool:
    return not _is_installed(path) and not path.is_relative_to(sysconfig.get_path("stdlib"))


def _is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for module in modules:
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
