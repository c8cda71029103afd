"""A sweep's finished runs, one JSON line each, so that it can resume after any interruption."""

import json
from collections.abc import Collection
from typing import Any, NamedTuple

from dxl_testbed.errors import InputError
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.outputs.writing import writing
from dxl_testbed.studies.sweep.details import details_name
from dxl_testbed.studies.sweep.grid import Done

FORMAT = 1
JOURNAL = "journal.jsonl"
RESULTS = "results.csv"

_HEADER = json.dumps({"format": FORMAT}).encode() + b"\n"


class Entry(NamedTuple):
    """A finished run, with its row by column or else its error."""

    run: str
    figures: dict[str, Any] | None = None
    error: str = ""

    @property
    def status(self) -> str:
        if not self.figures:
            return "failed"
        return "spoiled" if self.figures.get("spoiled") else "ok"


class Journal:
    """`entries` are by run name. Failed and spoiled runs of an earlier attempt are forgotten.

    With `names`, it refuses a folder that has other runs.
    """

    def __init__(self, folder: OutputFolder, names: Collection[str] | None = None) -> None:
        self.entries: dict[str, Entry] = {}
        self.folder, self._path = folder, folder.path / JOURNAL
        if self._path.exists():
            self._load()
        elif (folder.path / RESULTS).exists():
            raise InputError(f"{folder.path} already holds {RESULTS}: choose another --out")
        if names is not None and not self.entries.keys() <= set(names):
            raise InputError(
                f"{folder.path} holds runs of another sweep: to resume it, repeat its command "
                "(more values and seeds may be added); otherwise choose another --out"
            )
        folder.write_working_file(JOURNAL, b"".join([_HEADER, *map(_line, self.entries.values())]))

    def add(self, run: str, outcome: Done | BaseException) -> None:
        """Details go first, so that a run in the journal has them."""
        if isinstance(outcome, BaseException):
            entry = Entry(run, None, str(outcome) or type(outcome).__name__)
        else:
            entry = Entry(run, outcome.row)
            if outcome.details and entry.status == "ok":
                self.folder.write_working_file(details_name(run), outcome.details)
        self.entries[run] = entry
        with writing(self.folder.path), self._path.open("ab") as file:
            file.write(_line(entry))

    def _load(self) -> None:
        try:
            # What follows the last line end was cut short by the interruption.
            header, *entries = map(json.loads, self._path.read_bytes().split(b"\n")[:-1])
            if header["format"] != FORMAT:
                raise ValueError(f"it has format {header['format']}, so upgrade dxl-testbed")
            stored = (Entry(**entry) for entry in entries)
            self.entries = {entry.run: entry for entry in stored if entry.status == "ok"}
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot resume from {self._path}: {error}") from None


def _line(entry: Entry) -> bytes:
    return (
        json.dumps({key: value for key, value in entry._asdict().items() if value}).encode() + b"\n"
    )
