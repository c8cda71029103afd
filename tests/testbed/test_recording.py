import json
from dataclasses import replace

import numpy as np
import pytest

from dxl_receiver.status import Sample
from dxl_testbed import load, simulate
from dxl_testbed.runs.measuring import trace as trace_module
from dxl_testbed.runs.recording.records import DamageError, Reader, pack, segments
from dxl_testbed.runs.replay import replay

SCENARIO = {"duration": 1, "agents": {"count": 4}, "faults": [{"kind": "loss", "probability": 0.2}]}


@pytest.fixture
def folder(tmp_path):
    return simulate(SCENARIO, out=tmp_path / "run").folder


def rewrite(folder, change):
    """Alter the records, with checksums that fit."""
    data, crc = b"", 0
    for record in list(Reader(folder).read()):
        if isinstance(record, Sample) and record.seq == 40:
            record = change(record)
        if record is not None:
            packed, crc = pack(record, crc)
            data += packed
    segments(folder)[0].write_bytes(data)


def kill(folder):
    for name in ("summary.json", "result.npz", "trace.csv"):
        (folder / name).unlink()


@pytest.mark.long
@pytest.mark.parametrize("model", ["static", "fast", "jakes"])
def test_a_run_replays_on_every_model(tmp_path, model):
    extra = {"channel.model": model, "feedback.signal_samples": 9, "recording.trace_every": 30}
    checked = replay(simulate(SCENARIO, out=tmp_path, set=extra).folder)
    assert (checked.broadcasts, checked.ended) == (100, "completed")


def test_any_flipped_byte_fails_the_replay(folder):
    (path,) = segments(folder)
    data = path.read_bytes()
    for position in (0, 5, 9, 30, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :])
        with pytest.raises(DamageError, match="is altered"):
            replay(folder)


def uniform(sample):
    return replace(sample, changes=[(slot, np.eye(len(x)) / len(x)) for slot, x in sample.changes])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (uniform, r"broadcast 40 \(t = 0.4 s\): sum_rate"),
        (lambda sample: replace(sample, value=sample.value + 1e-5), "broadcast 40"),
        (lambda sample: replace(sample, changes=[(0, np.eye(2))]), "broadcast 40.*trace 2"),
        (lambda sample: None, "broadcast 41|broadcasts"),
    ],
)
def test_a_forged_record_is_named_as_the_first_difference(folder, change, message):
    rewrite(folder, change)
    with pytest.raises(DamageError, match=message):
        replay(folder)


def test_altered_results_fail_the_replay(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"mean_sum_rate": 99.0}))
    with pytest.raises(DamageError, match=r"summary\.json: mean_sum_rate is stored as 99"):
        replay(folder)
    lines = (folder / "trace.csv").read_text().splitlines()
    lines[8] = lines[8].replace(",", ",1", 1)
    (folder / "trace.csv").write_text("\n".join([*lines, ""]))
    with pytest.raises(DamageError, match=r"broadcast 7 .* in trace\.csv: sum_rate"):
        replay(folder)


def test_a_finished_run_that_was_cut_fails_but_a_killed_one_reads_up_to_any_cut(folder):
    whole = load(folder).trace["sum_rate"]
    (path,) = segments(folder)
    data = path.read_bytes()
    path.write_bytes(data[:-30])
    with pytest.raises(DamageError, match="it is cut"):
        replay(folder)
    kill(folder)
    for length in range(3000, len(data), len(data) // 12):
        path.write_bytes(data[:length])
        result, checked = load(folder), replay(folder)
        assert result.summary["ended"] == checked.ended == "killed"
        assert abs(checked.broadcasts - 100 * length / len(data)) < 8
        np.testing.assert_array_equal(result.trace["sum_rate"], whole[: checked.broadcasts])


def test_the_cap_on_disk_holds_and_what_is_kept_replays(tmp_path):
    simulate(SCENARIO, out=tmp_path, set={"duration": 6, "recording.max_mb": 0.1})
    assert 70_000 < sum(path.stat().st_size for path in segments(tmp_path)) <= 100_000
    checked = replay(tmp_path)
    assert checked.dropped > 0
    assert checked.dropped + checked.broadcasts == 600
    segments(tmp_path)[2].unlink()
    with pytest.raises(DamageError, match="broadcasts are missing"):
        replay(tmp_path)


def test_the_trace_thins_itself_evenly(tmp_path, monkeypatch):
    monkeypatch.setattr(trace_module, "MAX_ROWS", 40)
    simulate(SCENARIO, out=tmp_path, set={"duration": 2.41})
    np.testing.assert_allclose(load(tmp_path).trace["time"], np.arange(31) * 0.08)
