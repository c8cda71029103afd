"""No command replaces a file that it did not write, and each can replace its own."""

import shutil

import matplotlib.figure
import numpy as np
import pytest

from dxl_testbed import InputError
from dxl_testbed.outputs.folder import LEDGER, OutputFolder
from support.commands import free_address, sets
from support.places import ROOT

MINE = b"the user's own"
RULE = "import dxl\nclass {0}(dxl.Auto): pass\n"
SHORT = sets(duration=0.2, agents__count=2, agents__antennas=2, receiver__antennas=2)
TWO_RULES = sets(learner__name="['a.py:A','b.py:B']", channel__path="h.npz", duration=0.2)
STORED_RUN = ROOT / "tests/fixtures/release-1.1/subcarriers"
WRITING = {
    "simulate": ["simulate", *TWO_RULES],
    "run": ["run", *TWO_RULES],
    "report": ["report", STORED_RUN],
    "sweep": ["sweep", *SHORT, "--plot=gap", "--curve=share", "--cdf=rate"],
    "live-sweep": ["sweep", "--live", *SHORT],
    "compare": ["compare", "--cases=cases", "--seeds=1"],
    "paper": ["paper", "--seeds=1"],
}
NOTHING_TO_CHOOSE = "duration = 0.05\n[agents]\ncount = 1\nantennas = 1\n"


@pytest.fixture
def inputs(tmp_path):
    for name in "AB":
        (tmp_path / f"{name.lower()}.py").write_text(RULE.format(name))
    np.savez(tmp_path / "h.npz", H_0=np.eye(2), H_1=np.ones((2, 2)))
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases" / "tiny.toml").write_text(NOTHING_TO_CHOOSE)


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def plant(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(MINE)


def status_in_process(arguments, out):
    """Starting Python anew for each of a hundred names would take minutes."""
    from dxl_testbed.cli import app

    try:
        app([*map(str, arguments), f"--out={out}"], standalone_mode=False)
    except InputError as error:
        assert str(out) in str(error)
        return 2
    return 0


@pytest.mark.long
@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("command", WRITING)
def test_a_users_file_survives_under_each_name_that_a_command_writes(
    command, dxl, tmp_path, monkeypatch
):
    dxl(*WRITING[command], "--out=clean")
    names = sorted(files_in(tmp_path / "clean"))
    plant(tmp_path / "all", names)
    assert "choose another --out" in dxl(*WRITING[command], "--out=all", status=2).stderr
    assert files_in(tmp_path / "all") == dict.fromkeys(names, MINE)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)  # pytest keeps its own handlers
    for number, name in enumerate(names):
        if name.startswith("runs/") and not name.endswith("summary.json"):
            continue  # the test of `dxl run` has these
        plant(out := tmp_path / f"one-{number}", [name])
        # A lock is never written to, and a live sweep gives each run a folder that is new.
        can_go_on = name.endswith(".lock") or name.startswith("runs/")
        if can_go_on or command == "run":
            dxl(*WRITING[command], f"--out={out}", status=0 if can_go_on else 2)
        else:
            assert status_in_process(WRITING[command], out) == 2, name
            assert list(files_in(out)) == [name]
        assert (out / name).read_bytes() == MINE, name


def test_a_receiver_and_keys_replace_nothing_either(dxl, tmp_path):
    plant(tmp_path / "out", ["learner-2.py", "agent.key"])
    rules = sets(learner__name="['a.py:A','out/learner-2.py:B']", agents__count=2)
    receiver = dxl("receiver", f"--bind={free_address()}", "--out=out", *rules, status=2)
    assert "already holds learner-2.py" in receiver.stderr
    assert "never overwritten" in dxl("keys", "out", status=2).stderr
    assert files_in(tmp_path / "out") == dict.fromkeys(["learner-2.py", "agent.key"], MINE)


@pytest.mark.long
def test_a_report_is_drawn_again_beside_other_files_until_the_user_edits_it(dxl, tmp_path):
    plant(tmp_path / "out", ["notes.txt", "figures/mine.pdf"])
    caption = tmp_path / "out/figures/rate.caption.txt"
    dxl("report", STORED_RUN, "--out=out")
    dxl("report", STORED_RUN, "--out=out", "--label=sum_rate=Goodput")
    assert "Goodput" in caption.read_text()
    caption.write_text(caption.read_text() + "As in our paper.")
    before = files_in(tmp_path / "out")
    said = dxl("report", STORED_RUN, "--out=out", status=2).stderr
    assert "figures/rate.caption.txt, which has changed since `dxl report` wrote it" in said
    assert files_in(tmp_path / "out") == before
    caption.rename(tmp_path / "kept.txt")
    dxl("report", STORED_RUN, "--out=out")
    assert (tmp_path / "out/notes.txt").read_bytes() == MINE


@pytest.mark.long
def test_without_a_ledger_a_users_own_plot_is_still_told_from_a_sweeps(dxl, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/release-1.1/live-sweep", tmp_path / "s")
    sweep = ["sweep", "--live", "--out=s", "--vary=agents.power_db=0,3"]
    sweep += sets(duration=0.2, agents__count=1, agents__antennas=2, receiver__antennas=2)
    dxl(*sweep)
    (tmp_path / "s" / LEDGER).unlink()
    for suffix in ("pdf", "png"):
        matplotlib.figure.Figure().savefig(tmp_path / f"s/sweep-gap.{suffix}", dpi=300)
    dxl(*sweep, "--label=share=Efficiency")
    assert "Efficiency" in (tmp_path / "s/sweep.caption.txt").read_text()
    for suffix in ("pdf", "png"):
        assert f"sweep-gap.{suffix}, which" in dxl(*sweep, "--plot=gap", status=2).stderr
        (tmp_path / f"s/sweep-gap.{suffix}").unlink()


def test_without_a_ledger_an_edited_table_is_kept_before_it_is_replaced(tmp_path, capsys):
    edited = b"case,learner,share,my notes\n"
    (tmp_path / "scores.csv").write_bytes(edited)
    for content in (b"new", b"newer"):
        OutputFolder(tmp_path, "compare").write({"scores.csv": content})
    (copy,) = tmp_path.glob(".dxl-earlier/*/scores.csv")
    assert (copy.read_bytes(), (tmp_path / "scores.csv").read_bytes()) == (edited, b"newer")
    assert str(copy.parent) in capsys.readouterr().err


def test_a_refusal_names_every_file_that_is_in_the_way(tmp_path):
    plant(tmp_path, ["a", "b", "c"])
    with pytest.raises(InputError, match=r"already holds a, .* Also in the way: b, c$"):
        OutputFolder(tmp_path, "report").claim(["a", "b", "c", "d"])


def test_a_comparison_does_not_take_over_a_sweep_that_has_its_folders_name(dxl, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/release-1.1/live-sweep", tmp_path / "out/sweep")
    before = files_in(tmp_path / "out")
    assert "already holds a sweep" in dxl("compare", "--out=out", status=2).stderr
    assert files_in(tmp_path / "out") == before


def test_a_link_or_another_commands_file_is_not_replaced(tmp_path):
    OutputFolder(tmp_path, "report").write({"figures/rate.png": b"1", "a": b"2"})
    with pytest.raises(InputError, match="`dxl compare` did not write"):
        OutputFolder(tmp_path, "compare").write({"b": b"3", "figures/rate.png": b"4"})
    (tmp_path / "a").rename(tmp_path / "moved")
    (tmp_path / "a").symlink_to("moved")
    with pytest.raises(InputError, match="already holds a,"):
        OutputFolder(tmp_path, "report").write({"a": b"5"})
    with pytest.raises(InputError, match="already holds moved,"):
        OutputFolder(tmp_path, "report").write({"moved/c": b"6"})
    assert sorted(files_in(tmp_path)) == [LEDGER, "a", "figures/rate.png", "moved"]


def test_a_ledger_that_was_cut_short_loses_only_its_last_line(tmp_path):
    OutputFolder(tmp_path, "paper").write({"a": b"1"})
    with (tmp_path / LEDGER).open("ab") as ledger:
        ledger.write(b'["paper", "b", "12')
    for content in (b"2", b"3"):
        OutputFolder(tmp_path, "paper").write({"a": content, "b": content})
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() == b"3"
