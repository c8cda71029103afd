"""Pages, plots and tables that a release wrote are known as ours, and are drawn again."""

import pytest

from support.commands import sets

pytestmark = pytest.mark.releases

SHORT = sets(duration=0.2, agents__count=2, agents__antennas=2, receiver__antennas=2)


def test_each_command_replaces_what_the_release_wrote(release, old, dxl, tmp_path):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases/tiny.toml").write_text("duration = 0.05\n[agents]\ncount = 1\nantennas = 1")
    commands = [["report", "out"], ["sweep", *SHORT], ["paper", "--seeds=1"]]
    if release.version >= "1.1.0":
        commands[1] += ["--plot=gap"]
    if release.version >= "1.2.0":
        commands[1] += ["--curve=share", "--cdf=rate"]
        commands.append(["compare", "--cases=cases", "--seeds=1"])
    old("simulate", *SHORT, "--out=out")
    for command in commands:
        old(*command, "--out=out")
    plots = {path: path.stat().st_ino for path in (tmp_path / "out").rglob("*.p[nd][gf]")}
    kept = [path.open("rb") for path in plots]  # so that no new file gets the number of an old one
    for command in commands:
        dxl(*command, "--out=out")
    unchanged = [path.name for path, number in plots.items() if path.stat().st_ino == number]
    for file in kept:
        file.close()
    assert len(plots) >= 20
    assert unchanged == []
