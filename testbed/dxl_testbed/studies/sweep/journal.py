"""A sweep notes each finished run as a JSON line, so that it can resume after any interruption."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from dxl_testbed.console.advice import how_to_choose_folder
from dxl_testbed.errors import InputError
from dxl_testbed.outputs.folder import OutputFolder
from dxl_testbed.outputs.writing import writing
from dxl_testbed.studies.sweep.details import details_name
from dxl_testbed.studies.sweep.grid import Done, Run

FORMAT = 1
JOURNAL = "journal.jsonl"
RESULTS = "results.csv"
AGENTS = "agents.csv"

_MOST_NAMED = 5
_HEADER = json.dumps({"format": FORMAT}).encode() + b"\n"


class Entry(NamedTuple):
    """An entry is a finished run, with its row by column or else its error."""

    run: str
    figures: dict[str, Any] | None = None
    error: str = ""

    @property
    def status(self) -> str:
        """The status is `ok`, `spoiled` or `failed`."""
        if not self.figures:
            return "failed"
        return "spoiled" if self.spoilage else "ok"

    @property
    def spoilage(self) -> str:
        """Say what spoiled the run, if anything did."""
        return str((self.figures or {}).get("spoiled", ""))


class Journal:
    """The journal has a sweep's finished runs as `entries`, by run name.

    Failed and spoiled runs of an earlier attempt are forgotten.

    With `runs`, by name, it refuses a folder that has other runs.
    """

    def __init__(self, folder: OutputFolder, runs: Mapping[str, Run] | None = None) -> None:
        self.entries: dict[str, Entry] = {}
        self.folder, self._path = folder, folder.path / JOURNAL
        if self._path.exists():
            self._load()
        elif (folder.path / RESULTS).exists():
            raise InputError(f"{folder.path} already holds {RESULTS}: choose another --out")
        if runs is not None and (strangers := self.entries.keys() - runs.keys()):
            raise InputError(self._mismatch(runs.values(), [self.entries[n] for n in strangers]))
        folder.write_working_file(JOURNAL, b"".join([_HEADER, *map(_line, self.entries.values())]))

    def add(self, run: Run, outcome: Done | BaseException) -> None:
        """Note a run's outcome. Details go first, so that a run in the journal has them."""
        if isinstance(outcome, BaseException):
            entry = Entry(run.name, None, str(outcome) or type(outcome).__name__)
        else:
            digests = [each.digest for each in run.inputs.values()]
            entry = Entry(run.name, outcome.row | {"inputs": digests})
            if outcome.details and entry.status == "ok":
                self.folder.write_working_file(details_name(run.name), outcome.details)
        self.entries[run.name] = entry
        with writing(self.folder.path), self._path.open("ab") as file:
            file.write(_line(entry))

    def _mismatch(self, runs: Iterable[Run], strangers: list[Entry]) -> str:
        """Say why the `strangers` are none of these runs: perhaps a file has changed since."""
        stored = {each for entry in strangers for each in (entry.figures or {}).get("inputs", ())}
        inputs = (each for run in runs for each in run.inputs.values())
        changed = dict.fromkeys(
            p for each in inputs if each.digest not in stored for p in each.paths
        )
        lead, elsewhere = f"{self.folder.path} holds runs of another sweep", how_to_choose_folder()
        if not changed:
            return (
                f"{lead}: to resume it, repeat its command on the same scenario and hosts (more "
                f"values and seeds may be added); otherwise {elsewhere}"
            )
        files = " or ".join(map(str, list(changed)[:_MOST_NAMED]))
        if len(changed) > _MOST_NAMED:
            files += " or another of its files"
        return (
            f"{lead}. If this is its command, then {files} has changed since: restore that to "
            f"resume, or {elsewhere}"
        )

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
