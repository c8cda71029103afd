"""NumPy's .npz: a zip archive of .npy files."""

import io
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, BinaryIO

from dxl_testbed.channelfiles.contents import Budget, Node, Other, Struct
from dxl_testbed.channelfiles.formats.npy import HEADER_BYTES, stored_array
from dxl_testbed.errors import InputError

MAX_MEMBER_BYTES = 2**32
"""A member is unpacked from end to end, however little of it is kept."""
_ENCRYPTED = 1
_END_RECORD = struct.Struct("<4s6xH10x")


@contextmanager
def contents(file: BinaryIO) -> Iterator[Struct]:
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        Budget().spend(len(names))
        _check_directory(archive, file)
        members = [name for name in names if name.endswith(".npy")]
        if names and not members:
            raise InputError(_why_not(names))
        yield Struct(
            {
                name.removesuffix(".npy").replace("/", "."): partial(_member, archive, name)
                for name in members
            }
        )


def _check_directory(archive: zipfile.ZipFile, file: BinaryIO) -> None:
    """Check the archive's list of members against its count and the members' own names.

    No checksum covers the list of members, where a changed byte could make a user vanish.
    """
    members = archive.infolist()
    file.seek(-_END_RECORD.size - len(archive.comment), io.SEEK_END)
    mark, count = _END_RECORD.unpack(file.read(_END_RECORD.size))
    if mark == b"PK\x05\x06" and count not in (len(members), 0xFFFF):
        raise zipfile.BadZipFile(f"{len(members)} of its {count} members are listed")
    for info in members:
        if not info.flag_bits & _ENCRYPTED:
            archive.open(info).close()  # compares the name with the member's own copy


def _member(archive: zipfile.ZipFile, name: str) -> Node:
    info = archive.getinfo(name)
    # zipfile unpacks the other methods without a bound on memory.
    is_usual = info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if not is_usual or info.flag_bits & _ENCRYPTED:
        return Other(
            "encrypted or packed in an unusual way",
            may_be_channel=True,
            fix="save it with numpy.savez",
        )
    if info.file_size > MAX_MEMBER_BYTES:
        return Other(
            f"over the limit of {MAX_MEMBER_BYTES >> 30} GiB for an array in an .npz",
            fix="save it as .npy or HDF5, which are read in part",
            may_be_channel=True,
        )

    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with archive.open(info) as stream:
            yield stream
            # The checksum is tested only at the end.
            while stream.read(2**20):
                pass

    with archive.open(info) as stream:
        return stored_array(stream.read(HEADER_BYTES), info.file_size, opened)


def _why_not(names: list[str]) -> str:
    if any(name.endswith("data.pkl") for name in names):
        return "the file is a PyTorch pickle, which is never opened; use numpy.save on the tensor"
    if "xl/workbook.xml" in names or "content.xml" in names:
        return "the file is a spreadsheet; save the sheet as CSV"
    return "the file is a zip archive with no .npy arrays in it; unpack it first"
