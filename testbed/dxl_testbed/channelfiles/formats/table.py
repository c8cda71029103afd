"""From CSV or columns of text to a grid of numbers, with every line accounted for."""

import csv
import re
from collections.abc import Iterator

from dxl_testbed.channelfiles.contents import Stated, Struct, ready
from dxl_testbed.channelfiles.formats.columns import (
    COLUMNS,
    Row,
    by_guess,
    by_statement,
    counts,
    doubts_of_statement,
)
from dxl_testbed.channelfiles.formats.headers import INDICES, are_alike, named_roles
from dxl_testbed.channelfiles.formats.numerals import parse_number, tidy
from dxl_testbed.errors import InputError

MAX_CELLS = 2**19
_SEPARATORS = ";\t|,"
# A spreadsheet's #N/A or #DIV/0! starts no comment.
_COMMENT = re.compile(r"\"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_TELLING = re.compile(r"(?i)\b(?:re|real|im|imag\w*|i/?q|mag\w*|phase|freq\w*|index|transp\w*)\b")
_NUMBER_LIKE = re.compile(r"[(\[]*[+-]?[.,]?[0-9]|#N/A|#[A-Z/0]+[!?]|(?i:n/?a|null|none|-|\?)$")
_WORD = re.compile(r'"[^"]*"|\([^()]*\)|\S+')
_ROW_NUMBERS = re.compile(r"|#|n|no\.?|id|idx|index|row|rx|antenna|unnamed: 0")
_NOTHING = Stated()


def parse(text: str, stated: Stated = _NOTHING) -> Struct:
    """Read a table of numbers as a file's only variable, with notes on any doubt.

    There are no notes only if nothing was passed over, and no column is in doubt.
    """
    if max(map(text.count, f"\n{_SEPARATORS}")) > MAX_CELLS:
        raise _too_many()
    lines = list(enumerate(tidy(text).split("\n"), 1))
    lines = [(number, line) for number, line in lines if line.strip(f'{_SEPARATORS}" ')]
    comments = [(number, line) for number, line in lines if _COMMENT.match(line.strip())]
    lines = [(number, line) for number, line in lines if not _COMMENT.match(line.strip())]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    if not lines:
        raise InputError("the file holds no numbers")
    separator = declared[1] if declared else _separator([line for _, line in lines[-20:]])
    words, notes = re.findall(r"[^\s,;]+", (stated.columns or "").lower()), list[str]()
    above, rows = _split_off_header(_rows(lines, separator), words, notes)
    # numpy.savetxt writes its header as a comment.
    remarks = [line.lstrip("#%/ ") for number, line in comments if number < rows[0].line]
    names: list[str] = []
    if above:
        names = above[-1].cells
    elif remarks:
        names = _split(remarks[-1], separator)
    if above and len(names) == len(rows[0].cells) - 1 and len(set(names)) == len(names):
        names = ["", *names] if _has_labels(rows) else names  # R names no column of labels
    names = [name.lower()[:100] for name in names]
    if words:
        words = words[1:] if words[0] == "header" else words
        return _as_stated(rows, names, words, list(_skipped(above[:-1], rows)))
    _check_filled(names, rows)
    header = _trim(_drop_remarks(names, rows, notes), rows)
    header = header if above or not any(" " in name for name in header) else []
    notes += _skipped(above[:-1] if header else above, rows)
    has_warned = False
    is_long = [role in INDICES for role in named_roles(header)]  # its rows have several indices
    if len(rows[0].cells) > 1 and _has_labels(rows) and not (any(is_long[1:]) and is_long[0]):
        are_numbers, doubts = counts([row.cells[0] for row in rows]), list[str]()
        header = _drop_labels(header, rows, doubts)
        notes += doubts
        has_warned = are_numbers and bool(doubts)
    doubts_of_columns = list[str]()
    array = by_guess(rows, header, doubts_of_columns, stated, has_warned=has_warned)
    notes += _doubts_of_numbers(rows, separator)
    if not header and not array.is_complex and (word := _TELLING.search(" ".join(remarks))):
        notes.append(
            f"a comment has {word[0]!r}, but each column was read as an antenna; see {COLUMNS}"
        )
    notes += doubts_of_columns
    return Struct({"the table": ready(array)}, tuple(notes))


def _as_stated(rows: list[Row], names: list[str], words: list[str], notes: list[str]) -> Struct:
    """Read a table by the `words` of `columns`, which may leave out remarks at the right."""
    of_remarks = list[str]()
    header = _trim(_drop_remarks(names, rows, of_remarks), rows)
    width = len(rows[0].cells)
    if set(words[width:]) == {"skip"} and len(words) <= len(names):
        words, of_remarks = words[:width], []
    elif len(words) > width and "..." not in words:
        _check_filled(names[rows[0].margin :], rows)
    array = by_statement(rows, words)
    notes = [*notes, *of_remarks, *doubts_of_statement(header, words)]
    return Struct({"the table": ready(array)}, tuple(notes))


def _separator(lines: list[str]) -> str:
    """Find the separator that makes numbers of the most lines.

    A space stands for any white space.
    """

    def score(separator: str) -> int:
        # Labels and remarks are passed over; a cell like "2;3" counts against the separator.
        rows = (_split(line[:2000], separator)[:20] for line in lines)
        values = ([parse_number(cell) for cell in row if not _is_text(cell)] for row in rows)
        return sum(bool(row) and None not in row for row in values)

    present = [separator for separator in _SEPARATORS if any(separator in x for x in lines)]
    best = max([*present, " "], key=score)
    # A damaged line must not make decimal commas of the separators in the others.
    return "," if best == " " and present == [","] and score(",") else best


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        joined = re.sub(r" ([+-]) ", r"\1", " ".join(line.split(maxsplit=MAX_CELLS)))
        return [word.strip('"') for word in _WORD.findall(joined)]
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _rows(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    rows, count = [], 0
    for number, line in lines:
        rows.append(Row(number, _split(line, separator)))
        count += len(rows[-1].cells)
        if count > MAX_CELLS:
            raise _too_many()
    return rows


def _is_text(cell: str) -> bool:
    return not _NUMBER_LIKE.match(cell) and parse_number(cell) is None


def _split_off_header(
    rows: list[Row], stated: list[str], notes: list[str]
) -> tuple[list[Row], list[Row]]:
    """Return titles and the names of columns, and the rows of numbers below them."""
    last = rows[-1].cells

    def is_text(cells: list[str]) -> bool:
        # Unless rows have labels, a word at the start marks a title: "Measured on 3 May, 2021".
        if cells[0] and _is_text(cells[0]) and not _is_text(last[0]):
            rest = [parse_number(cell) for cell in cells[1:]]
            return len(cells) != len(last) or not rest or None in rest
        words = [cell for cell in cells if not re.fullmatch("[ijIJ][0-9]*", cell)]  # as in "I1,Q1"
        return any(words) and all(map(_is_text, words))

    start = next((n for n, row in enumerate(rows) if not is_text(row.cells)), None)
    if start is None:
        raise InputError(
            f"the file is text with no table of numbers: line {rows[0].line} starts "
            f"{' '.join(rows[0].cells)[:30]!r}"
        )
    first, below = rows[start].cells, [cell for row in rows[start + 1 :] for cell in row.cells]
    if stated or not below:
        start = max(start, int(stated[:1] == ["header"] and len(rows) > 1))
    # pandas numbers the columns, after a corner if it also numbers the rows.
    elif (not first[0] and below[0] and counts(first[1:])) or (
        counts(first) and len(first) < len(last)
    ):
        start += 1
    elif counts(first) and (first[0] == "0" or len(first) > 2) and not start:
        doubt = f"line {rows[0].line} may be numbers of columns or a row of the matrix"
        fix = f"{COLUMNS} header,h,... says the first, and h,... the second"
        if _are_pythons(below):
            start += 1
        elif all(re.fullmatch(r"[+-]?[0-9]*", cell) for cell in below):
            notes.append(f"{doubt}, and was read as a row; {fix}")
        else:
            raise InputError(f"{doubt}; {fix}")
    return rows[:start], rows[start:]


def _are_pythons(cells: list[str]) -> bool:
    """Say whether all the cells are complex numbers as Python writes them.

    Python writes a whole number among complex ones as (1+0j), so a bare 1 is not one of them.
    """
    return all(cell.startswith("(") or cell.endswith("j") for cell in cells)


def _check_filled(names: list[str], rows: list[Row]) -> None:
    """Refuse a column that is empty throughout, if its name says that it matters."""
    filled = {n for row in rows for n, cell in enumerate(row.cells) if cell}
    is_series = len(names) > 1 and are_alike(names)  # pandas leaves a column of NaN empty
    roles = named_roles(names)
    if len(names) > max(len(row.cells) for row in rows) and not (is_series or all(roles)):
        return  # a title or a comment, and no header
    for column, (name, role) in enumerate(zip(names, roles, strict=True)):
        if column not in filled and name and (role or is_series):
            raise InputError(
                f"the header names {len(names)} columns, but column {column + 1} "
                f"({name[:30]!r}) is empty; fill it, or delete it with its name"
            )


def _drop_remarks(header: list[str], rows: list[Row], notes: list[str]) -> list[str]:
    """Take off named columns at the right that hold words or nothing, and never a number."""
    longest = max(len(row.cells) for row in rows)
    for column in range(len(header) - 1, 0, -1):
        cells = [cell for row in rows for cell in row.cells[column:]]
        if column >= longest or not all(map(_is_text, cells)):
            break
        if any(cells) or header[column]:
            what = "holds words" if any(cells) else "is empty"
            notes.append(f"column {header[column][:30]!r} {what}, and was skipped")
        header = header[:column]
        for row in rows:
            del row.cells[column:]
    return header


def _trim(header: list[str], rows: list[Row]) -> list[str]:
    """Take off the empty columns around the table, and give the names of those that stay."""
    left = min(next((n for n, cell in enumerate(row.cells) if cell), 0) for row in rows)
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        del row.cells[:left]
        row.margin = left
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.line} has {len(row.cells)} entries but line {rows[0].line} has "
                f"{len(rows[0].cells)}; every row needs the same number, with one separator "
                "throughout (a semicolon if commas are decimal)"
            )
    width, names = len(rows[0].cells), header[left:]
    return names[:width] if len(names) >= width and not any(names[width:]) else []


def _has_labels(rows: list[Row]) -> bool:
    first = [row.cells[0] for row in rows]
    return counts(first) or all(map(_is_text, first))


def _drop_labels(header: list[str], rows: list[Row], notes: list[str]) -> list[str]:
    """Take off a first column of labels, and return the header that is left.

    Labels are words, or 0, 1, 2, ... Where they could be entries, that is noted or refused.
    """
    first, others = [row.cells[0] for row in rows], [c for row in rows for c in row.cells[1:]]
    doubt = "the first column may be numbers of rows or a column of the matrix"
    fix = f"{COLUMNS} skip,h,... says the first, and h,... the second"
    if not counts(first):
        if not header and len(rows) == 1:
            return header
        if not all(re.match(r"(?i)r|ant|$", label) for label in first):
            notes.append(
                f"the rows labelled {first[0][:30]!r} and so on were read as receive antennas"
            )
    elif not header and first[0] == "0" and _are_pythons(others):
        notes.append(f"{doubt}, and was skipped; {fix}")
    elif not (header and _ROW_NUMBERS.fullmatch(header[0])):
        if len(rows) > (1 if header else 2) and not all(
            re.fullmatch(r"[+-]?[0-9]+", c) for c in others
        ):
            raise InputError(f"{doubt}; {fix}")
        if first != ["1"]:
            notes.append(f"{doubt}, and was read as an antenna; {fix}")
        return header
    for row in rows:
        del row.cells[0]
        row.labels = 1
    return header[1:]


def _doubts_of_numbers(rows: list[Row], separator: str) -> Iterator[str]:
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    points = [(line, cell) for line, cell in cells if "." in cell]
    if commas and points:
        raise InputError(
            f"line {commas[0][0]} has {commas[0][1]!r} but line {points[0][0]} has "
            f"{points[0][1]!r}; use one decimal mark, and none between thousands"
        )
    # Semicolons go with decimal commas, and all other separators with decimal points.
    marked = points if separator == ";" else commas
    if marked and all(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in marked):
        raise InputError(
            f"line {marked[0][0]}: the mark in {marked[0][1]!r} may be decimal or part the "
            f"thousands; remove it, or write {marked[0][1]}0"
        )
    joined = [",".join(row.cells) for row in rows]
    if separator == "," and len(rows[0].cells) > 1 and None not in map(parse_number, joined):
        doubt = "each line may be two numbers, or one with a decimal comma"
        fix = "for one column end the lines with ; and for two write an entry like 1.0"
        if any(re.match(r"0[0-9]|[0-9]{4}", row.cells[1]) for row in rows):
            raise InputError(f"{doubt}; {fix}")
        if any(len(row.cells[1]) > 1 for row in rows):
            yield f"{doubt}, and was read as two; {fix}"
    if separator == " " and all(
        re.fullmatch(r"(?:[^ij ]+ [+-][^+-]*(?:e[+-]\d+)?[ij] )+", " ".join([*r.cells, ""]).lower())
        for r in rows
    ):
        raise InputError(
            f"line {rows[0].line}: {' '.join(rows[0].cells[:2])!r} may be one entry or two; "
            "put commas between the entries"
        )


def _skipped(above: list[Row], rows: list[Row]) -> Iterator[str]:
    if above:
        more = f", and so were {len(above) - 1} more" if above[1:] else ""
        start = " ".join(above[0].cells)[:30]
        yield f"line {above[0].line} ({start!r}) was skipped as a title{more}"
    breaks = [n for n in range(1, len(rows)) if rows[n].line != rows[n - 1].line + 1]
    if (
        breaks
        and breaks[0] > 1
        and [*breaks, len(rows)] == [*range(0, len(rows) + 1, breaks[0])][1:]
    ):
        yield (
            f"the {len(breaks) + 1} blocks of {breaks[0]} lines were read as one matrix; "
            "for several users, save a file for each"
        )


def _too_many() -> InputError:
    return InputError(
        f"the table is over the limit of {MAX_CELLS:,} entries or lines; save it as .npy or .mat"
    )
