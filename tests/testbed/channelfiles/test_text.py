"""Encodings, numerals and tables."""

import contextlib
import io
import itertools

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dxl_testbed.channelfiles import read_channels
from dxl_testbed.channelfiles.formats import table
from dxl_testbed.channelfiles.formats.numerals import parse_number
from dxl_testbed.errors import InputError
from dxl_testbed.inputs.text import decode_text
from testbed.channelfiles.writers import assert_reads, gaussian, refusal

WIDE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
MATRIX = [[1.5 + 2j, -0.25j], [3, 4e-3 - 1j]]
REAL = [[1.5, 2], [-3, 0.25]]
finite = st.complex_numbers(allow_nan=False, allow_infinity=False)


@settings(max_examples=60)
@given(
    st.text(st.characters(categories=["L", "N", "P", "So"]), max_size=8),
    st.sampled_from(WIDE),
    st.sampled_from(["", "\ufeff"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_text_survives_every_encoding_and_line_end(comment, encoding, mark, end):
    text = f"# {comment}\nseed = 1\nduration = '5s'\n"
    assert decode_text((mark + text.replace("\n", end)).encode(encoding)) == text


def test_a_windows_code_page_is_the_fallback():
    assert decode_text("# Café – 10 µs\r\n\x1a".encode("cp1252")) == "# Café – 10 µs\n"
    assert decode_text("# ЃЌ канал\nseed = 1".encode("cp1251")).endswith("\nseed = 1")


@pytest.mark.parametrize("data", [b"\0", b"a\0\0b\0\0\0", "seed".encode("utf-16")[:-1]])
def test_what_is_no_text_is_refused(data):
    with pytest.raises(InputError, match="text"):
        decode_text(data)


@given(finite)
def test_numerals_read_back_exactly(z):
    real, imaginary = f"{z.real:.17g}", f"{z.imag:+.17g}"
    for word in (
        repr(z),
        f"{real}{imaginary}i",
        f"{real} {imaginary[0]} {imaginary[1:]}*I",
        f"{real}{imaginary[0]}j{imaginary[1:]}".replace(".", ","),
        f"({real}+{z.imag:.17e}j)",
    ):
        assert parse_number(word) == z


@given(st.text("0123456789+-.ej()", max_size=8))
def test_numerals_agree_with_python_wherever_it_has_an_answer(word):
    parsed = parse_number(word)
    try:
        assert parsed == complex(word) or (parsed is None and "(" in word and "j" not in word)
    except ValueError:
        assert parsed is None or any(form in word for form in ("+-", "++", "j"))


@pytest.mark.parametrize("word", ["", "1 2", "1+2", "1i+2i", "1_0", "1.2.3", "1,2.3", "5%", "1e"])
def test_what_is_no_number_is_not_made_one(word):
    assert parse_number(word) is None


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("1.5+2i,-0.25i\n3,4e-3-1i", MATRIX),
        ("1.5+2j, 0-0.25j,\n\n3+0j, 0.004-j,\n,,\n", MATRIX),
        ("1,5+2i;-0,25i\n3;4E-3-i\n", MATRIX),
        ("1,5+2i\t-0,25i\n3\t0,004-i\n", MATRIX),
        ("1,5+2i -0,25i\n3 0,004-i\n", MATRIX),
        ('"1,5+2i","-0,25i"\n"3","0,004-i"\n', MATRIX),
        ("  1.5000 + 2.0000i   0.0000 - 0.2500i\n  3.0000 + 0.0000i   0.0040 - 1.0000i\n", MATRIX),
        ("(1.5,2) (0,-0.25)\n(3,0) (4D-3,-1)\n", MATRIX),
        ("sep=|\n1.5+2i|−0.25i\n3|0.004−i\n", MATRIX),
        ("Lab 3, 2 May\n\ntx0,tx1\n1.5+2i,-0.25i\n# a remark\n3,4e-3-1i\n", MATRIX),
        ("antenna,tx1,tx2\nrx1,1.5+2i,-0.25i\nrx2,3,4e-3-1i\n", MATRIX),
        ("rx,a,b\n1,1.5+2i,-0.25i\n2,3,4e-3-1i\n", MATRIX),
        (",0,1\n0,(1.5+2j),-0.25j\n1,(3+0j),(0.004-1j)\n", MATRIX),
        ("0,1\n(1.5+2j),-0.25j\n(3+0j),(0.004-1j)\n", MATRIX),
        ("re0,im0,re1,im1\n1.5,2,0,-0.25\n3,0,0.004,-1\n", MATRIX),
        ("# real imag real imag\n1.5 2 0 -0.25\n3 0 0.004 -1\n", MATRIX),
        ("% saved by MATLAB\n   1.5000000e+00   2.0000000e+00\n  -3.0e+00   2.5e-01\n", REAL),
        (",,\n,1.5,2\n,-3,0.25\n", REAL),
        ("0,1\n1,0\n", [[0, 1], [1, 0]]),
        ("1,5+2,5i\n3,5-1,5i\n", [[1.5 + 2.5j], [3.5 - 1.5j]]),
        ("0,05;\n1,25;\n", [[0.05], [1.25]]),
        ("2i", [[2j]]),
        ("i,1\ni,-i\n", [[1j, 1], [1j, -1j]]),
        ("I,Q\n1.5,2\n3,-1\n", [[1.5 + 2j], [3 - 1j]]),
        ("Re(h1),Re(h2),Im(h1),Im(h2)\n1.5,0,2,-0.25\n3,0.004,0,-1\n", MATRIX),
        ("ImA,ReA,ImB,ReB\n2,1.5,-0.25,0\n0,3,-1,0.004\n", MATRIX),
        ("g0_r,g0_i,g1_r,g1_i\n1.5,2,0,-0.25\n3,0,0.004,-1\n", MATRIX),
        ("I0;Q0;I1;Q1\n1.5;2;0;-0.25\n3;0;0.004;-1\n", MATRIX),
        ("1.5 + 2.0im\t0.0 - 0.25im\n3.0 + 0.0im\t0.004 - 1.0im\n", MATRIX),
        ('"V1" "V2"\n"1" 1.5 2\n"2" -3 0.25\n', REAL),
        ('"","V1","V2"\n"1",1.5,2\n"2",-3,0.25\n', REAL),
        ("[1.5 2; -3 0.25]", REAL),
        ("[[1.5, 2], [-3, 0.25]]", REAL),
        ('{"H_re": [[1.5, 0], [3, 0.004]], "H_im": [[2, -0.25], [0, -1]], "name": "x"}', MATRIX),
        (str(np.array(MATRIX)), MATRIX),
        (repr(np.array(MATRIX)), MATRIX),
        ("a,b,remark\n1.5,2,checked by hand\n-3,０．２５,\n", REAL),
    ],
)
def test_tables_as_people_save_them(path, text, matrix):
    for encoding, end in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")):
        path.write_text(text, encoding=encoding, newline=end)
        assert_reads(path, [matrix])


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_numpy_savetxt_reads_back(path, delimiter):
    for matrix in (gaussian(3, 2), gaussian(3, 1), gaussian(1, 3), gaussian(3, 2).real):
        np.savetxt(path, matrix, delimiter=delimiter, header="channel of user 0")
        assert assert_reads(path, [matrix]).notes == ()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\n3\n", "line 2 has 1 entries but line 1 has 2"),
        ("1,,2\n3,4,5\n", "line 1: an entry is empty"),
        ("1+2x,3+4x\n1,2\n", "line 1: '1+2x' is not a number"),
        ("x,2.5\n1.5,2\n", "line 1: 'x' is not a number"),
        ("#N/A,2\n1,2\n", "line 1: '#N/A' is not a number"),
        ("NA,NA\n1,2\n", "line 1: 'NA' is not a number"),
        ("1.5,2\nsum,2\n", "line 2: 'sum' is not a number"),
        ("1,2\nNaN,4\n", "rx=1,tx=0 (from 0) is NaN"),
        ("1,2\n3,1e999\n", "rx=1,tx=1 (from 0) is infinite"),
        ("0,1\n0.5,0.25\n", "numbers of columns"),
        ("0,0.5\n1,0.25\n2,0.75\n", "numbers of rows"),
        ("1.5,(0.25)\n", "'(0.25)' is not a number"),
        ("1,5;2.5\n", "one decimal mark"),
        ("1,234\t5\n", "thousands"),
        ("1.234;5\n", "thousands"),
        ("0,05\n1,25\n", "decimal comma"),
        ("1,0625+2i\n", "decimal comma"),
        ("1 +2i 3 -4i\n", "one entry or two"),
        ("rx,tx,re,im\n0,0,1,2\n0,1,3,4\n", "column 'rx'"),
        ("mag,phase\n1.5,0.5\n", "column 'mag'"),
        ("freq_MHz,h1\n2400.0,1.5\n", "column 'freq_mhz'"),
        ("rx_ant,tx_ant,h\n0,0,(1+2j)\n", "--columns"),
        ("# MHz S MA R 50\n1 0.5 20\n", "Touchstone"),
        ("H =\n\n 1.0e+03 *\n\n 1.5 2\n", "MATLAB's display"),
        ("rssi,data\n-70,[3 4 -2 5 ]\n", "lists of raw samples"),
        ("ARMA_MAT_TXT_FN008\n1 2\n1.5 2\n", "Armadillo"),
        ("[[1. 2. ... 3.]\n [4. 5. ... 6.]]", "abridged"),
        ("tx0,tx1,tx2\n1.5,2,\n3,4,\n", "names 3 columns"),
        ("Dear all,\nthe channels are attached.\n", "no table of numbers"),
        ("# nothing\n\n", "no numbers"),
    ],
)
def test_a_damaged_or_ambiguous_table_is_refused(path, text, words):
    path.write_text(text)
    assert words in refusal(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Measured on Monday\n1.5 2\n", "skipped as a title"),
        ("alpha,beta\n1.5,2.5\n", "'alpha' is not understood"),
        ("rx0,rx1\n1+2i,3i\n", "not understood"),
        ("# real then imag parts, side by side\n1.5,2.5\n", "a comment has 'real'"),
        ("0,1,2\n3,-7,2\n5,1,-4\n", "was read as a row"),
        ("0,0.5\n1,0.25\n", "numbers of rows"),
        ("2400.0,0.82,-1.35\n2500.0,1.61,0.29\n", "column 1 looks like"),
        ("0.5 0.1\n-0.3 0.2\n0.7 0.3\n", "column 2 looks like"),
        ("1+2i,0.01\n3-1i,0.07\n", "column 2 looks like"),
        ("0,0,0.5\n0,1,-0.3\n1,0,0.7\n1,1,0.1\n", "column 1 looks like"),
        ("name,h1,h2\nuser0,1.5,2\nuser1,-3,0.25\n", "read as receive antennas"),
    ],
)
def test_whatever_is_not_accounted_for_is_told(path, text, words):
    path.write_text(text)
    assert words in "".join(read_channels(path).notes)


@pytest.mark.parametrize(
    ("text", "columns", "users"),
    [
        ("f,a,b\n2400,1.5,2\n2500,-3,0.25\n", "skip,h,...", [REAL]),
        ("0,1\n1.5,2\n-3,0.25\n", "header,h,h", [REAL]),
        ("0,1\n1.5,2\n", "h,...", [[[0, 1], [1.5, 2]]]),
        ("x 1.5 2 0 -0.25\ny 3 0 0.004 -1\n", "skip,re,im,...", [MATRIX]),
        ("r,t,a,b\n2,1,3,0\n1,1,1.5,2\n1,2,0,-0.25\n2,2,0.004,-1\n", "rx,tx,re,im", [MATRIX]),
        ("0,0,1.5,2\n0,1,-3,0.25\n7,0,1,1\n7,1,0,0\n", "user,rx,h,h", [REAL, [[1, 1], [0, 0]]]),
    ],
)
def test_stated_columns_leave_no_doubt(path, text, columns, users):
    path.write_text(text)
    assert assert_reads(path, users, columns=columns).notes == ()


@pytest.mark.parametrize(
    ("columns", "words"),
    [("h,h", "each of the 3"), ("re,im,re", "needs a word"), ("rx,tx,h", "one row for each mix")],
)
def test_columns_that_do_not_fit_are_refused(path, columns, words):
    path.write_text("0,0,1.5\n0,1,2\n1,1,3\n")
    assert words in refusal(path, columns=columns)


def written_tables(path, matrix):
    names = [f"tx{n}" for n in range(matrix.shape[1])]
    for separator in ",; \t":
        for columns, header, index in itertools.product(
            (None, names), (True, False), (True, False)
        ):
            frame = pandas.DataFrame(matrix, columns=columns)
            for label in (None, "rx") if header and index else (None,):
                yield frame.to_csv(sep=separator, header=header, index=index, index_label=label)
            if separator == " ":
                yield frame.to_string(header=header, index=index)
        numbers = map(str, range(len(names)))
        for header in ("", separator.join(names), separator.join(numbers)):
            for comments, form in itertools.product(("# ", ""), ("%.18e", "%g")):
                np.savetxt(path, matrix, form, separator, header=header, comments=comments)
                yield path.read_text()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["whole", "real", "complex"])
@pytest.mark.parametrize("rows", [1, 2, 3, 4])
def test_no_table_of_numpy_or_pandas_is_misread_in_silence(path, kind, rows):
    read = 0
    for columns in (1, 2, 3, 4):
        draws = (4 * gaussian(rows, columns, seed=columns)).round(2)
        matrix = {"whole": draws.real.round().astype(int), "real": draws.real, "complex": draws}[
            kind
        ]
        for text in dict.fromkeys(written_tables(path, matrix)):
            path.write_text(text)
            with contextlib.suppress(InputError):
                if not (channels := read_channels(path)).notes:
                    np.testing.assert_array_equal(
                        channels.users[0], matrix[None] + 0j, text, strict=True
                    )
                    read += 1
    assert read > 100


def test_blocks_that_may_be_users_are_warned_of(path):
    path.write_text("5,2\n3,4\n\n5,6\n7,8\n")
    channels = assert_reads(path, [[[5, 2], [3, 4], [5, 6], [7, 8]]])
    assert "2 blocks of 2 lines" in channels.warnings(0)[0]


def test_two_columns_that_may_be_one_are_warned_of(path):
    path.write_text("10,25\n3,5\n")
    assert "decimal comma" in assert_reads(path, [[[10, 25], [3, 5]]]).warnings(0)[0]


def read_table(text):
    array = table.parse(text).fields["the table"]()
    return array.read((slice(None), slice(None)))


@settings(max_examples=80)
@given(
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(finite, min_size=width, max_size=width), min_size=1, max_size=4
        )
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.booleans(),
)
def test_any_matrix_reads_back_from_any_dialect(matrix, dialect, has_header):
    separator, mark = dialect
    text = io.StringIO()
    if has_header:
        print(*(f"tx{n}" for n in range(len(matrix[0]))), sep=separator, file=text)
    for row in matrix:
        words = (f"{z.real:.17g}{z.imag:+.17g}i".replace(".", mark) for z in row)
        # A single column with decimal commas is ambiguous until a separator is seen.
        print(*words, sep=separator, end=";\n" if len(row) == 1 else "\n", file=text)
    np.testing.assert_array_equal(read_table(text.getvalue()), matrix)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'01.,;\t \n\n"()+-ie#x', "1.5", "re", "im", "sep="])).map("".join)
)
def test_any_text_is_a_matrix_or_is_refused_in_one_line(text):
    try:
        assert read_table(text).ndim == 2
    except InputError as error:
        assert "\n" not in str(error)
