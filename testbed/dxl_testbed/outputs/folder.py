"""The folder that a command writes to, and which of the files there are its own.

A ledger in the folder has a line for each file that a command has written: the command, the
file's name and a digest of its content. A command replaces a file only while it has that content.

After a header (format 1), each line is a JSON array of those three. The digest is the first 16
digits of the SHA-256, or null for a sweep's journal and traces, which are not for editing.
"""

import contextlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from dxl_agents.learner_spec import digest_of
from dxl_testbed.console.terminal import say
from dxl_testbed.errors import InputError
from dxl_testbed.outputs.older_files import files_of_earlier_releases
from dxl_testbed.outputs.writing import write_whole, writing

LEDGER = ".dxl-files"
EARLIER = ".dxl-earlier"
FORMAT = 1

_MOST_NAMED = 20
_HEADER = json.dumps({"files written by": "dxl-testbed", "format": FORMAT}).encode() + b"\n"


class _Line(NamedTuple):
    """A line of the ledger stands for one version of a file.

    A working file has no `digest`, and may hold anything.
    """

    command: str
    name: str
    digest: str | None


class OutputFolder:
    """The folder at `path`, as `dxl COMMAND` sees it. Names are relative, with / between parts."""

    def __init__(self, path: Path, command: str) -> None:
        self.path, self._command = path, command
        listed = {line for line in _read_ledger(path / LEDGER) if line.command == command}
        self._unlisted = [] if listed else self._adopt()
        self._lines = listed | set(self._unlisted)

    def taken(self, names: Iterable[str]) -> list[str]:
        """List the things in the way of these files that are not this command's to replace."""
        return list(dict.fromkeys(filter(None, map(self._obstacle, names))))

    def claim(self, names: Iterable[str]) -> None:
        """Make the folder. Raises InputError unless all of these files may be written in it."""
        make_folder(self.path)
        taken = self.taken(names) if _is_ledger_or_absent(self.path / LEDGER) else [LEDGER]
        if not taken:
            return
        first, *others = taken
        why = f"which `dxl {self._command}` did not write, as far as it knows"
        if any(line.name == first for line in self._lines):
            why = f"which has changed since `dxl {self._command}` wrote it"
        problem = f"{self.path} already holds {first}, {why}: move it away, or choose another --out"
        if others:
            rest = ", …" if len(others) > _MOST_NAMED else ""
            problem += f". Also in the way: {', '.join(others[:_MOST_NAMED])}{rest}"
        raise InputError(problem)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write these files by name, or none of them if one is taken."""
        self._store(files, [self._line(name, data) for name, data in files.items()])

    def write_working_file(self, name: str, data: bytes) -> None:
        """Write a file that the command adds to and repairs, and that is not for users to edit."""
        self._store({name: data}, [self._line(name, None)])

    def _store(self, files: Mapping[str, bytes], lines: list[_Line]) -> None:
        self.claim(files)
        with writing(self.path):
            self._keep_copies(self._unlisted)
            # The ledger goes first, so that no interruption can leave a file that it lacks.
            self._unlisted += [line for line in lines if line not in self._lines]
            _append_to_ledger(self.path / LEDGER, self._unlisted)
            self._lines.update(self._unlisted)
            self._unlisted = []
            for name, data in files.items():
                (self.path / name).parent.mkdir(exist_ok=True)
                write_whole(self.path / name, data)

    def _keep_copies(self, adopted: list[_Line]) -> None:
        """Copy the files that were found without a ledger, since an edit to them cannot be seen."""
        lines = [line for line in adopted if line.digest and (self.path / line.name).is_file()]
        if not lines:
            return
        copies = self.path / EARLIER / f"{self._command}-{digest_of(repr(lines).encode())[:8]}"
        for line in lines:
            (copies / line.name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(copies / line.name, (self.path / line.name).read_bytes())
        say(f"The earlier tables and plots are kept in {copies}, in case you have edited them.")

    def _obstacle(self, name: str) -> str | None:
        for parent in reversed(PurePosixPath(name).parents[:-1]):
            if os.path.lexists(self.path / parent) and not (self.path / parent).is_dir():
                return str(parent)
        return name if os.path.lexists(self.path / name) and not self._is_own(name) else None

    def _line(self, name: str, data: bytes | None) -> _Line:
        return _Line(self._command, name, None if data is None else digest_of(data))

    def _is_own(self, name: str) -> bool:
        path = self.path / name
        if path.is_symlink() or not path.is_file():
            return False
        if self._line(name, None) in self._lines:
            return True
        is_listed = any(line.name == name for line in self._lines)
        return is_listed and self._line(name, path.read_bytes()) in self._lines

    def _adopt(self) -> list[_Line]:
        found = files_of_earlier_releases(self.path, self._command)
        return [self._line(name, content) for name, content in found]


def make_folder(path: Path) -> None:
    with writing(path):
        try:
            path.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{path} cannot be a folder, as a file is in the way") from None


def _is_ledger_or_absent(path: Path) -> bool:
    if path.is_symlink() or path.is_dir():
        return False
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        return file.read(len(_HEADER) - 1) in (b"", _HEADER.rstrip())
    return True


def _read_ledger(path: Path) -> set[_Line]:
    """Return the lines of a ledger, or none if it is missing.

    A line that an interruption cut short is passed over, as its file was never written.
    """
    lines = set()
    for text in path.read_bytes().splitlines()[1:] if path.is_file() else ():
        with contextlib.suppress(ValueError, TypeError, RecursionError):
            lines.add(_Line(*json.loads(text)))
    return lines


def _append_to_ledger(path: Path, lines: list[_Line]) -> None:
    if not lines:
        return
    with path.open("ab+") as file:
        file.seek(max(file.tell() - 1, 0))
        lead = {b"": _HEADER, b"\n": b""}.get(file.read(1), b"\n")
        file.write(lead + b"".join(json.dumps(line).encode() + b"\n" for line in lines))
