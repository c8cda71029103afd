"""A sweep whose files have changed since it was stored says which."""

import numpy as np
import pytest

from support.commands import sets

SWEEP = ["sweep", "--out=s", *sets(duration=0.05, channel__path="h.npz", learner__name="r.py:R")]


@pytest.mark.long
def test_the_file_that_has_changed_is_named_and_the_sweep_resumes_once_it_is_back(dxl, tmp_path):
    def write(gain=1, comment=""):
        np.savez(tmp_path / "h.npz", H_0=gain * np.eye(2))
        (tmp_path / "r.py").write_text(f"import dxl\nR = dxl.Auto  # {comment}\n")

    write()
    dxl(*SWEEP)
    for change, named, other in [({"gain": 2}, "h.npz", "r.py"), ({"comment": 1}, "r.py", "h.npz")]:
        write(**change)
        said = dxl(*SWEEP, status=2).stderr
        assert f"{named} has changed" in said
        assert other not in said
        assert "repeat its command" not in said
    write()
    assert "repeat its command" in dxl(*SWEEP, "--set=duration=0.1", status=2).stderr
    assert "1 run to do; 1 was done" in dxl(*SWEEP, "--seeds=2").stderr
