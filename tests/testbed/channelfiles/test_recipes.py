"""The manual's recipes, word for word: on files of the tools' layouts, and on their exports."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest
import scipy.io

from support.networks import rate_of, uniform
from support.places import MEASURED_CHANNELS, ROOT
from testbed.channelfiles import writers

PAGE = (ROOT / "docs" / "channel-files.md").read_text("utf-8")
USERS = writers.gaussian(3, 5, 4, 2)  # user, subcarrier, rx, tx
DOWNLINK = USERS.transpose(0, 3, 2, 1)
WITH_SILENT = [*DOWNLINK[:2], 0 * DOWNLINK[0], DOWNLINK[2]]
SIONNA = np.einsum("ufrt,xy->xrutyf", USERS, [[1, 5], [6, 7]])  # another receiver and instant


def recipe(tool):
    command = re.search(rf"(?s)### {tool}\n.*?```sh\n(.*?)```", PAGE)[1]
    return [*shlex.split(command.replace("\\\n", ""))[1:], "--json"]


def cells(items):
    row = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        row[0, index] = item
    return row


LAYOUTS = {
    "Sionna RT": SIONNA,
    "Sionna PHY": np.array([SIONNA, -SIONNA]),
    "QuaDRiGa": {"H": cells(DOWNLINK)},
    "DeepMIMO 4": np.array(WITH_SILENT + [0 * DOWNLINK[0]] * 10),
    "DeepMIMO for MATLAB": {
        "DeepMIMO_dataset": cells(
            [
                {"user": cells([{"channel": h + s, "loc": [1, 2]} for h in WITH_SILENT])}
                for s in (0, 1)
            ]
        )
    },
}


@pytest.mark.long
@pytest.mark.parametrize("tool", LAYOUTS)
def test_a_recipe_reads_its_tools_layout(dxl, tmp_path, tool):
    if isinstance(LAYOUTS[tool], dict):
        scipy.io.savemat(tmp_path / "h.mat", LAYOUTS[tool])
    else:
        np.save(tmp_path / "h.npy", LAYOUTS[tool])
    results, users = json.loads(dxl(*recipe(tool)).stdout), USERS / np.mean(abs(USERS) ** 2) ** 0.5
    assert results["uniform_rate"] == pytest.approx(rate_of(users, uniform(users)))
    assert (results["users"], results["subcarriers"], results["warnings"]) == (3, 5, [])


@pytest.mark.skipif(not MEASURED_CHANNELS.is_dir(), reason="the measured channels are absent")
@pytest.mark.parametrize(
    ("tool", "export", "key", "expected"),
    [
        ("Sionna RT", "sionna_rt_uplink.npy", "capacity", 9.030248),
        ("QuaDRiGa", "quadriga_cells.mat", "capacity", 6.997256),
        ("DeepMIMO 4", "deepmimo4.npy", "capacity", 14.924871),
        ("DeepMIMO for MATLAB", "deepmimo_matlab.mat", "receive_antennas", 8),
    ],
)
def test_a_recipe_reads_a_real_export(dxl, tmp_path, tool, export, key, expected):
    shutil.copy(MEASURED_CHANNELS / export, tmp_path / f"h{export[-4:]}")
    results = json.loads(dxl(*recipe(tool)).stdout)
    assert results[key] == pytest.approx(expected, abs=2e-6)
    assert not results["warnings"]
