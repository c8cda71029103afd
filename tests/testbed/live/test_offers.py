"""A file that a host offers is used only where the scenario names it."""

import pytest

from dxl_agents.learner_loading import LearnerError, digest_of
from dxl_agents.offers import load_offered
from dxl_protocol.wire.messages import OwnLearner
from releases.results import table
from support.commands import free_address, sets, summary_of

RULES = """
from os import system
import dxl
class Learns(dxl.Auto): pass
class Idles(dxl.Uniform): pass
def made(dim): return Idles(dim)
"""
SMALL = sets(duration=0.5, agents__count=2, agents__antennas=3, receiver__antennas=2)


@pytest.fixture
def rules(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    (tmp_path / "other.py").write_text("import dxl\nclass Learns(dxl.Uniform): pass\n")
    return tmp_path / "rules.py"


@pytest.mark.long
def test_one_sweep_sets_users_rules_against_a_built_in_one(dxl, tmp_path, rules):
    address = free_address()
    offers = ["--offer=other.py", "--offer=rules.py:Learns"]
    dxl.start("agent", "--connect", address, "--stay", "--count=2", *offers)
    names = "rules.py:Learns,waterfill,rules.py:Idles,other.py:Learns"
    sweep = ["sweep", "--live", f"--bind={address}", "--out=s", f"--vary=learner.name={names}"]
    assert "warning" not in dxl(*sweep, *SMALL).stderr.replace("runs have warnings", "")
    rows = table(tmp_path / "s" / "results.csv")
    assert rows["learner.name"] == names.split(",")
    assert rows["learners_used"] == ["Learns", "waterfill", "Idles", "Learns"]
    assert rows["status"] == ["ok"] * 4
    rates = zip(rows["sum_rate"], rows["uniform_rate"], strict=True)
    has_learned = [float(rate) > 1.01 * float(uniform) for rate, uniform in rates]
    assert has_learned == [True, True, False, False]


def test_a_mix_takes_the_file_in_its_slot_alone_and_the_run_repeats(dxl, tmp_path, rules):
    address = free_address()
    agents = dxl.start("agent", "--connect", address, "--count=2", "--offer=rules.py")
    mix = sets(learner__name="[rules.py:Idles,auto]")
    dxl("receiver", "--bind", address, "--out=run", *SMALL, *mix)
    agents.finish()
    dxl("simulate", "run", "--out=again")
    for name in ("run", "again"):
        summary = summary_of(tmp_path / name)
        assert [agent["learner"] for agent in summary["agents"]] == ["Idles", "auto"]
        assert not [warning for warning in summary["warnings"] if "host" in warning]


def test_a_stale_copy_is_refused_and_gets_no_credit(dxl, tmp_path, rules):
    address = free_address()
    options = [*SMALL, *sets(learner__name="rules.py:Learns")]
    receiver = dxl.start("receiver", "--bind", address, "--out=run", *options)
    said = dxl("agent", "--connect", address, "--offer=other.py", status=2).stderr
    assert "differs from other.py: copy it here again" in said
    receiver.said("An agent has stopped")
    receiver.stop()
    assert [agent["learner"] for agent in summary_of(tmp_path / "run")["agents"]] == [None, None]


def test_a_receiver_can_name_only_learners_in_the_file(rules):
    digest = digest_of(rules.read_bytes())
    assert type(load_offered(OwnLearner("made", digest), [rules]).factory(2)).__name__ == "Idles"
    with pytest.raises(LearnerError, match=r"system in .* is no learner"):
        load_offered(OwnLearner("system", digest), [rules])
    with pytest.raises(LearnerError, match="copy it to the receiver's host"):
        load_offered(OwnLearner("Learns"), [rules])


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--offer=typo.py"], "typo.py does not exist"), (["--offer=r.py", "--learner=auto"], "one")],
)
def test_a_bad_offer_is_named_at_once(dxl, options, cause):
    assert cause in dxl("agent", "--connect", free_address(), *options, status=2).stderr
