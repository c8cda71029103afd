"""The options, what is said of the result, and our own files."""

import inspect
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dxl_testbed.channelfiles import ChannelSet, read_channels, write_channels
from dxl_testbed.channelfiles.axes import parse_axes, parse_select
from dxl_testbed.channelfiles.formats import hdf5, npy
from dxl_testbed.channelmodels.recorded import Selection
from dxl_testbed.cli.capacity import capacity
from dxl_testbed.errors import InputError
from testbed.channelfiles import writers
from testbed.channelfiles.writers import assert_reads, gaussian, refusal

TRACE = gaussian(5, 6, 4, 3)
AXES = "user,time,rx,tx"
bounds = st.none() | st.integers(-7, 7)
slices = st.builds(slice, bounds, bounds, st.sampled_from([None, 1, 2, 3, 9, -1, -2]))


def column_major(path, H):
    with path.open("wb") as file:
        np.save(file, np.asfortranarray(H).astype(">c16"))


def small_chunks(path, H):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", data=H, chunks=(2, 1, 3, 2), compression="gzip", fletcher32=True)


@pytest.mark.parametrize("write", [column_major, small_chunks, *writers.ALL])
def test_slices_mean_what_they_do_in_python(path, write, monkeypatch):
    monkeypatch.setattr(npy, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(hdf5, "_CHUNKS_A_READ", 4)
    write(path, H=TRACE)

    @settings(max_examples=25)
    @given(st.tuples(*[slices.filter(lambda part, n=n: range(n)[part]) for n in TRACE.shape]))
    def check(index):
        terms = (
            f"{n}={s.start}:{s.stop}:{s.step}" for n, s in zip(AXES.split(","), index, strict=True)
        )
        assert_reads(path, TRACE[index], axes=AXES, select=",".join(terms).replace("None", ""))

    check()


@given(st.text("userxt=:,;-019 []é²٣"))
def test_any_option_is_parsed_or_refused_in_one_line(text):
    for parse in (parse_axes, parse_select):
        try:
            assert all(name in text for name in parse(text))
        except InputError as error:
            assert "\n" not in str(error)


def test_options_may_be_typed_loosely(path):
    writers.npz(path, H=TRACE)
    assert_reads(
        path, TRACE[-1:, 1:3], axes="[User, Time, RX, tx]", select=" USER = -1; time=1 : 3,"
    )


@pytest.mark.parametrize(
    ("axes", "select", "words"),
    [
        ("user,k,rx,tx", None, "axis k has 6 values: pick one with --select"),
        ("users,time,rx,tx", None, "did you mean user?"),
        ("user,k,rx,tx", "k=0:2", "axis k has 2 values"),
        ("user,user,rx,tx", None, "names user twice"),
        ("user,rx,rx,tx", "rx=0", "which rx"),
        (AXES, "user=[1,1]", "twice"),
        (AXES, "user=[1,9]", "runs from 0 to 4"),
        (AXES, "user=[]", "name=index"),
        ("time,sample,rx,tx", None, "cannot both"),
        ("user,time,a,b", "a=0,b=0", "rx and tx"),
        ("5,6,4,3", None, "takes names"),
        ("user,complex,rx,tx", None, "must have length 2, not 6"),
        (AXES, "user=5", "runs from 0 to 4"),
        (AXES, "user=3:1", "picks nothing of user"),
        (AXES, "user=::0", "step of 0"),
        (AXES, "user=0,user=1", "picks user twice"),
        (AXES, "usr=0", "did you mean user?"),
        (AXES, "user=0,2", "not '2'"),
        (AXES, "user=1.5", "name=index"),
        (AXES, "user=", "name=index"),
    ],
)
def test_a_mistaken_option_is_named(path, axes, select, words):
    writers.npz(path, H=TRACE)
    assert words in refusal(path, axes=axes, select=select)


def test_complex_numbers_have_no_complex_axis(path):
    writers.npz(path, H=TRACE[0, :2])
    assert "complex already" in refusal(path, axes="complex,rx,tx")


@pytest.mark.parametrize("write", writers.ALL)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (complex(0, np.inf), "infinite")])
def test_bad_entries_are_refused_with_the_indices_of_the_file(path, write, value, word):
    trace = TRACE.copy()
    trace[3, 4, 2, 1] = value
    write(path, H=trace)
    message = refusal(path, axes="user,k,rx,tx", select="user=:0:-1,k=4,rx=1:")
    assert f"user=3,k=4,rx=2,tx=1 (from 0) is {word}" in message
    assert_reads(path, trace[:3], axes=AXES, select="user=:3")


def test_a_bad_entry_in_a_cell_is_refused_with_the_index_of_the_cell(path):
    writers.mat7(path, H=[np.eye(2), np.eye(2), np.array([[1, np.nan], [np.inf, 1]])])
    assert "user=2,rx=0,tx=1 (from 0) is NaN, and 1 more" in refusal(path, select="user=1:")


@pytest.mark.parametrize("scale", [5e-324, 1e-200, 1e-6, 1, 1e200, 4e307])
def test_normalize_is_one_factor_for_all_users_at_any_scale(path, scale):
    writers.npz(path, H_0=np.array([[3j]]) * scale, H_1=np.array([[0, 4, 0]]) * scale)
    first, second = read_channels(path, normalize=True).users
    np.testing.assert_allclose(first, [[[3j / 2.5]]], rtol=1e-15)  # rms = √(25 / 4)
    np.testing.assert_allclose(second, [[[0, 4 / 2.5, 0]]], rtol=1e-15)


def test_entries_that_would_overflow_and_zeros_that_cannot_be_normalised_are_refused(path):
    writers.npz(path, huge=np.full((2, 2), 1.7e308 + 1.7e308j), zero=np.zeros((2, 2)))
    assert "--normalize" in refusal(path, variable="huge")
    assert "all zeros" in refusal(path, variable="zero", normalize=True)


def test_the_description_gives_sizes_and_the_range_of_snr():
    channels = ChannelSet((np.full((7, 3, 2), 10j), np.full((7, 3, 4), 0.1 + 0j)))
    assert channels.describe([3, 0]) == (
        "2 users with 2 to 4 transmit antennas, 3 receive antennas, 7 instants, "
        "SNR -20.0 to 23.0 dB"
    )
    assert channels.warnings(0) == []
    with pytest.raises(InputError, match="3 powers for the file's 2 users"):
        channels.describe([0, 0, 0])


def test_path_loss_is_warned_of_unless_the_power_makes_up_for_it():
    channels = ChannelSet((np.full((1, 2, 2), 1e-6 + 0j),))
    (warning,) = channels.warnings(0)
    assert all(word in warning for word in ("-120 dB", "--normalize", "channel.normalize"))
    assert channels.warnings(130) == []
    assert "lower the power" in channels.warnings(230)[0]


def test_users_without_signal_are_warned_of():
    channels = ChannelSet((np.ones((1, 2, 2), complex), np.zeros((1, 2, 2), complex)))
    assert "all zeros for 1 of 2 users" in channels.warnings(0)[0]
    assert channels.describe(0).endswith("SNR 0.0 dB")


@pytest.mark.parametrize(("count", "instants"), [(1, 1), (1, 3), (12, 1), (12, 4)])
def test_our_own_file_reads_back_bit_for_bit(path, count, instants):
    users = tuple(gaussian(instants, 3, 1 + k % 3, seed=k) / 3 for k in range(count))
    users[0][0, 0, 0] = complex(-0.0, 5e-324)
    write_channels(path, ChannelSet(users))
    again = read_channels(path).users
    assert [(h.shape, h.tobytes()) for h in again] == [(h.shape, h.tobytes()) for h in users]


def test_our_own_file_keeps_its_first_format_and_refuses_a_later_one(path):
    writers.npz(path, dxl_channels_format=1, H_0=TRACE[0], H_1=TRACE[1, ..., :1])
    assert_reads(path, [TRACE[0], TRACE[1, ..., :1]])
    writers.npz(path, dxl_channels_format=2, H_0=TRACE[0])
    assert "upgrade" in refusal(path)


def test_numpy_files_load_neither_scipy_nor_h5py(path):
    writers.npz(path, H=np.eye(2))
    script = (
        "import sys; from dxl_testbed.channelfiles import read_channels; "
        "read_channels(sys.argv[1]); print({'scipy', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "set()\n"


def test_each_key_that_selects_is_an_argument_of_the_reader_and_a_flag_of_dxl_capacity():
    keys = set(Selection.model_fields)
    assert set(inspect.signature(read_channels).parameters) == keys
    assert set(inspect.signature(capacity).parameters) >= keys - {"path"}
