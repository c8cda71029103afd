"""One network in every format and layout."""

import itertools

import h5py
import numpy as np
import pytest
import scipy.sparse

from testbed.channelfiles import writers
from testbed.channelfiles.writers import StructArray, assert_reads, gaussian, refusal

H = gaussian(4, 3, 2)
UNEQUAL = [gaussian(3, 1 + k % 3, seed=k) for k in range(12)]
every_format = pytest.mark.parametrize("write", writers.ALL)
matlab_formats = pytest.mark.parametrize("write", writers.MATLAB_LIKE)


@every_format
def test_every_order_of_axes_gives_the_same_users(path, write):
    for order in itertools.permutations(range(3)):
        write(path, H=H.transpose(order))
        assert_reads(path, H, axes=",".join(["user", "rx", "tx"][n] for n in order))


@every_format
def test_a_plain_matrix_is_one_user_rx_by_tx(path, write):
    write(path, H=H[0])
    assert_reads(path, H[:1])


@every_format
def test_axes_are_never_guessed(path, write):
    write(path, H=H)
    assert "H is 4×3×2" in refusal(path)
    assert "--axes (scenario: channel.axes)" in refusal(path)
    assert "has 3 axes" in refusal(path, axes="rx,tx")


@every_format
@pytest.mark.parametrize("dtype", ["complex64", "float32", "float64", "int8", "uint16", "int64"])
def test_every_type_of_number_is_read_exactly(path, write, dtype):
    values = H if dtype == "complex64" else np.arange(100, 124).reshape(H.shape)
    write(path, H=values.astype(dtype))
    assert_reads(path, values, axes="user,rx,tx")


@every_format
@pytest.mark.parametrize("first", [0, 1])
def test_numbered_variables_are_users_in_numeric_order(path, write, first):
    variables = {f"H_{first + k}": matrix for k, matrix in enumerate(UNEQUAL)}
    variables |= {f"Q_{first + k}": np.eye(h.shape[1]) for k, h in enumerate(UNEQUAL)}
    write(path, **dict(sorted(variables.items())))
    assert_reads(path, UNEQUAL)
    assert_reads(path, UNEQUAL[9:], variable="H", select="user=9:")


def test_numbered_variables_with_a_gap_are_not_taken_for_a_network(path):
    writers.npz(path, H_0=H[0], H_1=H[1], H_3=H[3])
    assert "H_0 (3×2), H_1 (3×2), H_3 (3×2)" in refusal(path)
    assert_reads(path, H[[3, 0]], variable="H_3, H_0")


@every_format
@pytest.mark.parametrize(
    "names", ["H_real H_imag", "re im", "hRe hIm", "real_H imag_H", "H_r H_i", "Hr Hi", "I Q"]
)
def test_parts_named_real_and_imaginary_are_joined(path, write, names):
    write(path, **dict(zip(names.split(), (H.real, H.imag), strict=True)))
    assert_reads(path, H, axes="user,rx,tx")


@every_format
def test_parts_along_an_axis_or_in_two_variables_are_joined_on_request(path, write):
    write(path, first=np.stack([H.real, H.imag]), last=np.stack([H.real, H.imag], -1))
    assert_reads(path, H, variable="first", axes="complex,user,rx,tx")
    assert_reads(path, H, variable="last", axes="user,rx,tx,complex")
    half = assert_reads(path, H.real, variable="first", axes="batch,user,rx,tx", select="batch=0")
    assert "call it complex" in half.warnings(0)[0]
    write(path, arr_0=H.real, arr_1=H.imag)
    assert_reads(path, H, axes="complex,user,rx,tx")
    assert_reads(path, H, variable="arr_0,arr_1", axes="complex,user,rx,tx")


@pytest.mark.parametrize("write", [writers.npz, writers.hdf5])
@pytest.mark.parametrize("names", [("real", "imag"), ("Re", "Im"), ("r", "i"), ("I", "Q")])
def test_compounds_are_read_by_the_names_of_their_fields(path, write, names):
    pairs = np.empty(H.shape, [(names[1], ">f8"), (names[0], ">f8")])
    pairs[names[0]], pairs[names[1]] = H.real, H.imag
    write(path, H=pairs)
    assert_reads(path, H, axes="user,rx,tx")


def test_other_compounds_are_refused(path):
    writers.hdf5(path, H=writers.compound(H, ("magnitude", "phase")))
    assert "records of (magnitude, phase)" in refusal(path, axes="user,rx,tx")


@matlab_formats
def test_cells_may_have_unequal_transmit_antennas(path, write):
    write(path, H=UNEQUAL)
    assert_reads(path, UNEQUAL)
    write(path, H=[matrix.T for matrix in UNEQUAL])
    assert_reads(path, UNEQUAL, axes="user,tx,rx")
    assert "axis rx has 2 values at user=1 but 1 before" in refusal(path)


@matlab_formats
def test_the_index_of_a_cell_array_is_its_first_axis(path, write):
    write(path, H=list(H))
    assert "index of the cells comes first" in refusal(path, axes="rx,tx,user")
    assert_reads(path, [H], axes="time,rx,tx")


@matlab_formats
def test_cells_in_a_grid_or_within_cells_have_an_axis_each(path, write):
    trace = gaussian(2, 3, 4, 5)
    grid = np.empty((2, 3), object)
    for at in np.ndindex(grid.shape):
        grid[at] = trace[at]
    write(path, grid=grid, nested=[list(user) for user in trace])
    for name in ("grid", "nested"):
        assert_reads(path, trace, variable=name, axes="user,time,rx,tx")
        assert_reads(path, trace[:, 2], variable=name, axes="user,k,rx,tx", select="k=-1")
        assert "--axes" in refusal(path, variable=name)


@matlab_formats
def test_a_name_that_fits_the_cells_or_their_arrays_is_refused(path, write):
    write(path, H=list(H))
    assert "(time or tx) out of --axes" in refusal(path, axes="user,time,rx,tx")
    assert_reads(path, H[..., None], axes="user,time,rx")


@matlab_formats
def test_fields_of_structs_are_variables(path, write):
    links = StructArray({"H": matrix, "name": "ue", "noise": 1.0} for matrix in UNEQUAL[:3])
    write(path, run={"setup": {"H": H[0], "fc": 3.5e9}}, links=links, packets=list(links))
    assert_reads(path, H[:1], variable="run.setup.H")
    assert_reads(path, H[:1], variable="run")
    assert_reads(path, UNEQUAL[:3], variable="links.H")
    assert_reads(path, UNEQUAL[:3], variable="packets.H")
    assert "run.setup.H (3×2)" in refusal(path)


@matlab_formats
def test_one_cell_is_picked_from_among_other_things(path, write):
    write(path, saved=["uplink", H, np.zeros((0, 0))])
    assert_reads(path, H, axes="item,user,rx,tx", select="item=1")
    assert "at item=0 is text" in refusal(path, axes="item,user,rx,tx", select="item=0")
    assert "at item=2 is empty" in refusal(path, axes="item,user,rx,tx", select="item=2")


@matlab_formats
def test_trailing_axes_that_matlab_drops_may_be_named(path, write):
    write(path, H=H[0, :, :, None, None], cells=[H[0, :, :, None], H[1:3].transpose(1, 2, 0)])
    assert_reads(path, H[:1], variable="H", axes="rx,tx,user,time")
    assert_reads(path, H[0, :, :, None], variable="H", axes="user,rx,tx")
    assert_reads(path, H[:2], variable="cells", axes="user,rx,tx,k", select="k=0")


def test_numpy_drops_no_axes_so_none_are_made_up(path):
    writers.npz(path, H=H[0])
    assert "has 2 axes" in refusal(path, axes="user,rx,tx")


@matlab_formats
def test_sparse_matrices_are_read(path, write):
    dense = gaussian(5, 4) * (np.arange(20).reshape(5, 4) % 3 == 0)
    write(path, H=scipy.sparse.csc_array(dense), G=scipy.sparse.csc_array(dense.real))
    assert_reads(path, [dense], variable="H")
    assert_reads(path, [dense.real[1::2, :0:-1]], variable="G", select="rx=1::2,tx=:0:-1")


@every_format
def test_settings_beside_the_channel_need_no_choice(path, write):
    note = "é\n# name: G\n# type: scalar\n1"
    write(path, note=note, mask=H.real > 0, fc=3.5e9, f=np.arange(5.0), none=np.zeros((0, 0)), H=H)
    assert_reads(path, H, axes="user,rx,tx")
    assert "note is text" in refusal(path, variable="note")
    assert "mask is true/false" in refusal(path, variable="mask", axes="user,rx,tx")


@every_format
def test_several_candidates_are_listed_with_their_shapes(path, write):
    write(path, H_est=H[0], H_true=H)
    assert "H_est (3×2), H_true (4×3×2); choose with --variable" in refusal(path)
    assert "did you mean H_true?" in refusal(path, variable="h_tru")
    assert "takes no index" in refusal(path, variable="H_true(:,:,1)")


def test_hdf5_groups_are_named_with_slashes_or_dots(path):
    with h5py.File(path, "w", userblock_size=1024) as file:
        file["site/2.4GHz/H"], file["site/5GHz/H"] = H[0], H[1]
    assert_reads(path, H[:1], variable="/site/2.4GHz/H")
    assert_reads(path, H[1:2], variable="site.5GHz.H")


def test_octave_writes_diagonal_matrices_short_and_functions_with_their_variables(path):
    path.write_text(
        "# name: f\n# type: function handle\n@<anonymous>\n@(x) x * A\n# length: 1\n"
        "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n\n\n"
        "# name: r\n# type: double_range\n# base, limit, increment\n1 3 1\n\n\n"
        "# name: D\n# type: global complex diagonal matrix\n"
        "# rows: 2\n# columns: 3\n(0,1)\n(2,0)\n",
        encoding="utf-16",
        newline="\r\n",
    )
    assert_reads(path, [[[1j, 0, 0], [0, 2, 0]]])


@pytest.mark.parametrize(
    ("axes", "select", "shape", "users"),
    [
        pytest.param(
            "batch,receiver,rx,user,tx,time,subcarrier",
            "batch=0,receiver=0,subcarrier=5",
            (2, 1, 4, 3, 2, 5, 6),
            lambda h: np.einsum("rutn->unrt", h[0, 0, ..., 5]),
            id="Sionna",
        ),
        pytest.param(
            "user,tx,rx,subcarrier",
            "subcarrier=0,user=0:3",
            (5, 2, 4, 6),
            lambda h: h[:3, :, :, 0].swapaxes(1, 2),
            id="DeepMIMO",
        ),
        pytest.param("rx,user", None, (4, 3), lambda h: h.T[..., None], id="one antenna a user"),
    ],
)
def test_the_documented_options_pick_what_they_say(path, axes, select, shape, users):
    writers.npz(path, h=gaussian(*shape))
    assert_reads(path, users(gaussian(*shape)), axes=axes, select=select)
