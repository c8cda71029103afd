"""Each agent's rate when the receiver decodes by falling SNR, and subtracts each signal."""

import json
import math

import numpy as np
import pytest
from scipy.special import exp1

from dxl_testbed import simulate
from dxl_testbed.runs.recording.records import DamageError
from dxl_testbed.runs.replay import replay
from support.networks import rate_of


def column(run, name):
    return [agent[name] for agent in run.summary["agents"]]


def test_on_one_antenna_each_meets_only_the_weaker_ones():
    run = simulate(set={"duration": 0.01}, channels=[[[1]], [[3]], [[2j]], [[-1]]])
    expected = np.log2([1 + 1 / 2, 1 + 9 / 7, 1 + 4 / 3, 1 + 1])  # of equals, the lower slot first
    assert column(run, "decoded_rate") == pytest.approx(expected)
    assert column(run, "snr_db") == pytest.approx(10 * np.log10([1, 9, 4, 1]))


@pytest.mark.parametrize("keys", [{}, {"channel.subcarriers": 4}, {"channel.model": "jakes"}])
def test_they_are_the_steps_of_the_sum_rate_as_agents_are_taken_away(keys):
    run = simulate(set=keys | {"duration": 0.1, "agents.count": 6, "cell": {}})
    order = np.argsort(column(run, "snr_db"))[::-1]
    channels, covariances = ([each[k] for k in order] for each in (run.channels, run.covariances))
    left = [rate_of(channels[first:], covariances[first:]) for first in range(6)]
    decoded = np.array(column(run, "decoded_rate"))
    assert decoded[order] == pytest.approx(-np.diff([*left, 0]), abs=1e-7)
    assert decoded.sum() == pytest.approx(run.summary["sum_rate"], rel=1e-10)


def test_neither_the_weak_nor_the_strong_are_lost_in_round_off():
    keys = {"duration": 0.01, "agents.power_db": [130, -150, 130]}
    with pytest.warns(UserWarning, match="SNR"):
        run = simulate(set=keys, channels=[[[0.6], [0.8]]] * 3)
    expected = [1, 1e-15 / math.log(2), math.log2(1e13)]
    assert column(run, "decoded_rate") == pytest.approx(expected, rel=1e-8, abs=0)


def test_under_fast_fading_they_are_means():
    keys = {"receiver.antennas": 1, "agents.antennas": 1, "agents.power_db": [0, 10]}
    run = simulate(set=keys | {"duration": 0.01, "channel.model": "fast"})
    last, first = column(run, "decoded_rate")
    assert last == pytest.approx(math.e * exp1(1) / math.log(2), rel=0.01)
    assert first + last == pytest.approx(run.summary["sum_rate"])


def test_a_silent_or_absent_agent_has_none_and_the_summary_stays_json():
    keys = {"duration": 0.01, "agents.present": 2}
    with pytest.warns(UserWarning, match="all zeros"):
        run = simulate(set=keys, channels=[[[0]], [[1]], [[5]]])
    assert column(run, "decoded_rate") == pytest.approx([0, 1, 0])
    assert json.loads(json.dumps(run.summary, allow_nan=False))["agents"][0]["snr_db"] is None


def test_replay_checks_them(tmp_path):
    summary = simulate(set={"duration": 0.05, "agents.count": 2}, out=tmp_path).summary
    summary["agents"][1]["decoded_rate"] *= 1.001
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(DamageError, match=r"agents\[1\].decoded_rate"):
        replay(tmp_path)
