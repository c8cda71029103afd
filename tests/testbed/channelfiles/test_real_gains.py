"""Files whose numbers are not the amplitudes that they seem, and what the user is told."""

import re

import numpy as np
import pytest

from dxl_testbed.channelfiles import read_channels
from testbed.channelfiles import writers
from testbed.channelfiles.writers import assert_reads, gaussian, refusal


@pytest.mark.parametrize(
    ("axes", "select", "rest"),
    [
        ("time,subcarrier,rx", "", "subcarrier=[1:15,18:32]"),
        ("time,subcarrier,rx", "subcarrier=8:24", "subcarrier=[8:15,18:24]"),
        ("user,subcarrier,rx", "user=0", "subcarrier=[1:15,18:32]"),
    ],
)
def test_junk_on_null_subcarriers_is_warned_of_with_a_selection_that_works(
    path, axes, select, rest
):
    capture = 200 * gaussian(6, 32, 2)
    capture[:, [0, 15, 16, 17]] = np.array([14000, 28000, 4000j, -7000])[:, None]
    writers.npz(path, H=capture)
    (note,) = read_channels(path, axes=axes, select=select, normalize=True).notes
    assert f'--select "{rest}"' in note
    assert ("constant" in note) == ("time" in axes)
    assert not read_channels(path, axes=axes, select=rest).notes


def test_ordinary_fading_and_a_narrow_passband_are_not_junk(path):
    for response in (gaussian(4096), np.repeat([1e-3, 1, 1e-3], 20) * gaussian(60)):
        writers.npz(path, H=response)
        assert not read_channels(path, axes="subcarrier").notes


@pytest.mark.parametrize("size", [1, 3])
def test_a_workspaces_r_and_i_are_no_pair(path, size):
    writers.mat5(path, H=(h := gaussian(3, 2)), r=np.full(size, 250.0), i=np.arange(1.0, size + 1))
    assert_reads(path, [h])


@pytest.mark.parametrize(
    ("text", "place", "expected"),
    [
        ("10:15:00,1.5,2\n10:15:01,3,4\n", (1, 1), [[1.5, 2], [3, 4]]),
        ("# log\n1.5;2026-03-04;2\n3;2026-03-05;4\n", (2, 2), [[1.5, 2], [3, 4]]),
        (
            "when,re,im\n2026-03-04T10:15,1,2\n2026-03-04T10:16,3,4\n",
            (2, 1),
            [[1 + 2j], [3 + 4j]],
        ),
        ("rx0,04/03/26,1.5\nrx1,05/03/26,2.5\n", (1, 2), [[1.5], [2.5]]),
    ],
)
def test_a_column_of_timestamps_is_named_with_the_columns_that_skip_it(path, text, place, expected):
    path.write_text(text)
    message = refusal(path)
    assert re.match(r"line {}: .* \(column {}\)".format(*place), message)
    assert_reads(path, [expected], columns=re.search(r"--columns (\S+)", message)[1])


@pytest.mark.parametrize("columns", [None, "h,...", "re,im"])
def test_one_bad_cell_is_named_by_line_and_column(path, columns):
    path.write_text("\n,1.5,2\n,3,4x\n")
    assert refusal(path, columns=columns).startswith(
        "line 3: '4x' is not a number (column 3); write"
    )


@pytest.mark.parametrize(
    ("scale", "normalize", "power_db", "advice"),
    [
        (1e-6, True, 117, "give the SNR itself"),
        (1e4, False, 0, "--normalize"),
        (1e-6, False, 0, "--power-dbm"),
        (1e-12, False, 119, "not |h|²"),
        (1e-2 / 3, False, 119, None),  # a user beside the station
    ],
)
def test_advice_on_an_odd_snr_fits_the_entries(path, scale, normalize, power_db, advice):
    writers.npz(path, H=scale * np.array([[1, 1j]]))
    warnings = read_channels(path, normalize=normalize).warnings(power_db)
    assert [advice in warning for warning in warnings] == [True] * bool(advice)
    assert not (normalize and "--normalize" in warnings[0])
