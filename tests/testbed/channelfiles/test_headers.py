"""What a table's header says of its columns, and advice that works when it is followed."""

import re

import numpy as np
import pytest

from dxl_testbed.channelfiles import read_channels
from testbed.channelfiles.writers import assert_reads, refusal


def advised(message):
    return re.search(r"give --columns (\S+)", message)[1]


@pytest.mark.parametrize("header", ["ue1_dB,ue2_dB", "Gain 1 (dB),Gain 2 (dB)", "snr1,snr2"])
def test_columns_of_decibels_are_read_once_that_is_stated(path, header):
    path.write_text(f"{header}\n-20.0,20.0\n")
    assert "--entries" in refusal(path, axes="rx,user")
    channels = read_channels(path, axes="rx,user", entries="db")
    np.testing.assert_allclose(np.ravel(channels.users), [0.1, 10])
    assert channels.notes == ()


def test_a_column_of_decibels_beside_another_kind_is_no_matrix(path):
    path.write_text("distance,gain_db\n35.5,-80.5\n")
    assert "column 'gain_db'" in refusal(path, entries="db")


@pytest.mark.parametrize("header", ["amp1,phase1", "mag,ang", "S21 (dB),Phase (deg)"])
def test_magnitudes_with_phases_are_told_how_to_convert(path, header):
    path.write_text(f"{header}\n1.5,0.5\n")
    message = refusal(path)
    assert "exp(1j * phase)" in message and "--columns" not in message
    assert "exp(1j * phase)" in read_channels(path, columns="re,im").notes[0]


@pytest.mark.parametrize(
    ("text", "wrong", "users"),
    [
        ("rx,user,h\n0,0,1j\n0,1,2\n", "user,rx,h", [[[1j]], [[2]]]),
        ("# RX_id,UE,h\n0,0,1j\n0,1,2\n", "user,rx,h", [[[1j]], [[2]]]),
        ("user,rx,tx,imag,real\n0,0,0,1,2\n", "user,rx,tx,re,im", [[[2 + 1j]]]),
        ("f,re0,im0\n9,1,2\n", "skip,h,...", [[[1 + 2j]]]),
    ],
)
def test_columns_that_contradict_the_header_are_warned_of(path, text, wrong, users):
    path.write_text(text)
    (note,) = read_channels(path, columns=wrong).notes
    assert assert_reads(path, users, columns=advised(note)).notes == ()


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("rx,tx,re,im,Remarks\n1,1,1,2,fine\n2,1,3,4,fine\n", [[1 + 2j], [3 + 4j]]),
        ("rx,tx,re,im,Remarks\n1,1,1,2,\n1,2,3,4,fine\n", [[1 + 2j, 3 + 4j]]),
        ("rx,tx,re,im,Remarks\n1,1,1,2,\n1,2,3,4,\n", [[1 + 2j, 3 + 4j]]),
        ("rx,by,tx,re,im\n1,me,1,1,2\n1,me,2,3,4\n", [[1 + 2j, 3 + 4j]]),
        (",rx,tx,re,im\n0,1,1,1,2\n1,1,2,3,4\n", [[1 + 2j, 3 + 4j]]),
        ("rx,tx,re\n1,1,1.5\n1,2,3\n", [[1.5, 3]]),
        ("rx,tx,gain_dB\n1,1,1.5\n1,2,3\n", [[1.5, 3]]),
    ],
)
def test_the_advised_columns_read_a_long_table(path, text, matrix):
    path.write_text(text)
    columns = advised(refusal(path))
    assert_reads(path, [matrix], columns=columns)
    if "Remarks" in text:
        assert assert_reads(path, [matrix], columns=f"{columns},skip").notes == ()


@pytest.mark.parametrize(
    ("text", "columns", "name"),
    [
        ("rx,tx,re,im\n1,1,0.5,\n1,2,0.3,\n", None, "im"),
        ("rx,tx,re,im\n1,1,0.5\n1,2,0.3\n", None, "im"),
        ("rx,tx,re,im\n1,1,0.5,\n1,2,0.3,\n", "rx,tx,re,im", "im"),
        ("re0,im0,re1,im1\n0.5,,0.1,2\n0.3,,0.2,1\n", None, "im0"),
        ("re,im\n,0.5\n,0.3\n", None, "re"),
    ],
)
def test_an_empty_column_that_matters_is_named(path, text, columns, name):
    path.write_text(text)
    assert f"({name!r}) is empty" in refusal(path, columns=columns)


@pytest.mark.parametrize("title", ["Path loss in dB", "# gain of each user in dB"])
def test_the_words_of_a_title_are_no_empty_columns(path, title):
    path.write_text(f"{title}\n20.0 40.0\n")
    np.testing.assert_allclose(read_channels(path, entries="loss-db").users[0], [[[0.1, 0.01]]])
