"""A class that is given from Python is stored in the run's folder, and repeats as it ran."""

import base64
import importlib
import inspect
import json
import py_compile
import shutil
import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pytest

import dxl
from dxl_agents.learner_spec import LearnerChoice
from dxl_testbed import InputError, simulate
from support.places import ROOT

SHORT = {"duration": 0.1, "agents": {"clock": "broadcast"}}


@pytest.fixture
def modules(tmp_path, monkeypatch):
    """Writes `rule` and the `helper` that it imports, and gives `rule`."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("rule", "helper"):
            sys.modules.pop(name, None)

    def write(share, extra=""):
        (tmp_path / "helper.py").write_text(f"def share(): return {share}\n{extra}")
        (tmp_path / "rule.py").write_text(
            "import numpy as np, dxl, helper\nclass Rule(dxl.Uniform):\n"
            " def update(self, _): return np.diag([helper.share(), 1 - helper.share()])\n"
        )
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("rule")

    yield write
    forget()


def first_share(*scenario, **options):
    return simulate(*scenario, **options).covariances[0][0, 0]


def test_an_imported_class_is_stored_as_it_was_and_left_as_it_is(modules, tmp_path):
    rule, channels = modules(0.75), [np.diag([2, 1])]
    assert first_share(SHORT, channels=channels, learner=rule.Rule, out=tmp_path / "run") == 0.75
    rule.helper.share = lambda: 0.625
    assert first_share(tmp_path / "run") == 0.75
    assert first_share(SHORT, channels=channels, learner=rule.Rule) == 0.625
    modules(0.5)
    assert first_share(tmp_path / "run") == 0.75


def test_a_class_whose_code_cannot_be_stored_is_warned_of(modules, tmp_path):
    rule = modules(0.75, "import threading\nLOCK = threading.Lock()")
    with pytest.warns(UserWarning, match="a repeat will import its modules"):
        simulate(SHORT, channels=[np.diag([2, 1])], learner=rule.Rule, out=tmp_path / "run")


def test_a_class_of_another_python_is_refused_before_it_is_loaded(modules, tmp_path):
    simulate(SHORT, channels=[np.diag([2, 1])], learner=modules(0.75).Rule, out=tmp_path / "new")
    path = tmp_path / "new" / "learner.py"
    path.write_text(path.read_text().replace(str(sys.version_info[:2]), "(3, 0)"))
    old = shutil.copytree(ROOT / "tests/fixtures/release-1.1/stored-class", tmp_path / "old")
    summary = json.loads((old / "summary.json").read_text())
    summary["versions"]["python"] = "3.0.1"
    (old / "summary.json").write_text(json.dumps(summary))
    for folder in (path.parent, old):
        with pytest.raises(InputError, match="would crash another version"):
            simulate(folder)


def test_a_module_that_is_imported_only_as_the_class_runs_is_warned_of(modules, tmp_path):
    modules(0.75)

    class Lazy(dxl.Uniform):
        def update(self, observation):
            import json

            import helper
            import scipy.linalg

            return scipy.linalg.block_diag(helper.share(), json.loads("0.25"))

    with pytest.warns(UserWarning, match="Lazy imports helper as it runs"):
        simulate(SHORT, channels=[np.diag([2, 1])], learner=Lazy, out=tmp_path / "run")


def store(learner, folder):
    """Returns the warnings."""
    with warnings.catch_warnings(record=True, action="always") as said:
        simulate(SHORT, channels=[np.diag([2, 1])], learner=learner, out=folder)
    return [str(each.message) for each in said]


CACHED = {
    "function": "@functools.cache\ndef share(): return SHARE",
    "recursive": "@functools.lru_cache(2)\ndef share(n=3): return share(n - 1) if n else SHARE",
    "lambda": "share = functools.cache(lambda: SHARE)",
    "partial": "share = functools.cache(functools.partial(float, SHARE))",
    "method": "class A:\n @functools.cache\n def get(self): return SHARE\nshare = A().get",
    "static": "class A:\n @staticmethod\n @functools.cache\n def f(): return SHARE\nshare = A.f",
    "property": "class A:\n @functools.cached_property\n def x(self): return SHARE\n"
    "def share(): return A().x",
}


@pytest.mark.parametrize("kind", CACHED)
def test_a_cached_helper_is_stored_as_it_was(modules, tmp_path, kind):
    def write(share):
        return modules(0, f"import functools\nSHARE = {share}\n{CACHED[kind]}")

    assert store(write(0.75).Rule, tmp_path / "run") == []
    write(0.625)
    assert first_share(tmp_path / "run") == 0.75


SCRIPT = """
import functools, numpy as np, dxl, dxl_testbed
@functools.lru_cache(maxsize=7, typed=True)
def share(): return 0.75
share.unit = "of the power"
class Rule(dxl.Uniform):
    helper = staticmethod(share)
    def update(self, _): return np.diag([share(), 1 - share()])
dxl_testbed.simulate({"duration": 0.1}, channels=[np.diag([2, 1])], learner=Rule, out="run")
"""
AS_AN_AGENT = """
import sys
from dxl_agents.learner_spec import LearnerChoice
rule = LearnerChoice.parse("run/learner.py:Rule").load().factory
assert rule(2).update(None)[0, 0] == 0.75
assert rule.helper.cache_parameters() == {"maxsize": 7, "typed": True}
assert (rule.helper.cache_info().hits, rule.helper.unit) == (1, "of the power")
assert not {"dxl_testbed", "scipy", "pydantic"} & set(sys.modules)
"""


def test_a_scripts_cached_helper_loads_in_an_agent_with_its_settings(tmp_path):
    for code in (SCRIPT, AS_AN_AGENT):
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_librarys_cached_function_is_only_named(modules, tmp_path):
    rule = modules(0.75, "from urllib.parse import urlsplit")
    rule.Rule.split = staticmethod(rule.helper.urlsplit)
    assert store(rule.Rule, tmp_path / "run") == []
    stored = LearnerChoice.parse(f"{tmp_path}/run/learner.py:Rule").load().factory
    assert stored.split is rule.helper.urlsplit


def test_an_object_that_pickles_as_its_name_is_warned_of(modules, tmp_path):
    rule = modules(0.75, "class One:\n def __reduce__(self): return 'ONE'\nONE = One()")
    (warning,) = store(rule.Rule, tmp_path / "run")
    assert "Rule uses helper.ONE, which can be stored only by name" in warning


@pytest.fixture
def forget_mine():
    def forget():
        for name in ("mine", "mine.shares"):
            sys.modules.pop(name, None)

    yield forget
    forget()


def test_a_compiled_module_of_the_users_is_warned_of(modules, tmp_path, forget_mine):
    (tmp_path / "source.py").write_text("def share(): return 0.75")
    py_compile.compile(tmp_path / "source.py", tmp_path / "mine.pyc")
    (warning,) = store(modules(0, "from mine import share").Rule, tmp_path / "run")
    assert "Rule uses mine.share, which can be stored only by name" in warning


def test_a_package_without_an_init_file_is_stored(modules, tmp_path, forget_mine):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "shares.py").write_text("FIRST = 0.75")
    rule = modules("mine.shares.FIRST", "import mine.shares")
    assert store(rule.Rule, tmp_path / "run") == []
    forget_mine()
    (tmp_path / "mine" / "shares.py").write_text("FIRST = 0.625")
    assert first_share(tmp_path / "run") == 0.75


def test_precoding_in_a_rules_first_line_is_no_encoding(modules, tmp_path):
    rule = modules(0.75, "def build(dim, precoding=None):\n return RULE(dim)")
    rule.helper.RULE = rule.Rule
    store(rule.helper.build, tmp_path / "run")
    assert first_share(tmp_path / "run") == 0.75
    subprocess.run([sys.executable, tmp_path / "run" / "learner.py"], check=True)


@pytest.mark.parametrize("odd", ["\r", "\f", "\0", "\x1a", "\u2028", "\udc80", "\\"])
def test_no_character_of_the_source_breaks_the_file(modules, tmp_path, monkeypatch, odd):
    monkeypatch.setattr(inspect, "getsource", lambda _: f"class Rule: # é{odd}) {odd}")
    assert store(modules(0.75).Rule, tmp_path / "run") == []
    assert first_share(tmp_path / "run") == 0.75
    assert "# class Rule: # é" in (tmp_path / "run" / "learner.py").read_text("utf-8")


def test_a_class_whose_file_is_half_edited_is_stored(modules, tmp_path):
    rule = modules(0.75)
    (tmp_path / "rule.py").write_text("class Rule(")
    assert store(rule.Rule, tmp_path / "run") == []
    assert first_share(tmp_path / "run") == 0.75


@pytest.mark.parametrize(
    "ending", ["needs the same version of Python.", "holds its code as it was then."]
)
def test_a_file_of_an_earlier_release_opens_with_precoding_on_its_second_line(tmp_path, ending):
    (tmp_path / "learner.py").write_text(
        f"# build was given from Python as an object. Its pickle {ending}\n"
        "# def build(dim, precoding=None):\n\nimport base64\nimport pickle\n\n"
        f"build = pickle.loads(base64.b64decode({base64.b64encode(cloudpickle.dumps(dxl.DXL))}))\n"
    )
    assert LearnerChoice.parse(f"{tmp_path}/learner.py:build").load().factory is dxl.DXL
