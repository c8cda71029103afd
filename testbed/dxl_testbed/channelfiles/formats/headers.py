"""What the names in a table's header say of its columns. Names are in lower case."""

import re

from dxl_testbed.channelfiles.axes import MEANINGFUL
from dxl_testbed.channelfiles.contents import PARTS

INDICES = MEANINGFUL[1:]
ANTENNA = re.compile(r"(?:tx|t|h|g|ant|antenna|tx.?ant\w*?|col|column|c|v|var|x)?[ _.-]?[0-9]*")


def _with_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?:.*[^a-z])?(?:{words})(?:[^a-z].*)?")


DECIBELS = _with_word("(?:gain|loss|pathloss|pl|snr)?dbm?")
LEVEL = _with_word("abs|mag|magnitude|amplitude|rssi|snr")
PHASE = _with_word("phase|phases|pha?|angle|ang|arg")
_ALTERNATING = re.compile(
    r"(?:(?:\S*[^a-z ])?(?:re|real|i)(?:[^a-z ]\S*)? "
    r"(?:\S*[^a-z ])?(?:im|imag|q)(?:[^a-z ]\S*)? )+"
)
_INDEX = re.compile(rf"({'|'.join(INDICES)}|ue)(?:[ _]?(?:id|idx|index|ant|antenna|no))?")
_SYNONYMS = {"ue": "user", "real": "re", "imag": "im", "imaginary": "im"}


def named_roles(header: list[str]) -> list[str]:
    """Return the word of `columns` that each name stands for, or "" where it does not tell."""
    roles = []
    for name in header:
        word = index[1] if (index := _INDEX.fullmatch(name)) else name
        word = _SYNONYMS.get(word, word)
        is_entry = DECIBELS.fullmatch(name) or word in ("h", "gain", "power", "loss")
        roles.append(word if word in ("re", "im", *INDICES) else "h" if is_entry else "")
    for real, imaginary in max((_twins(header, *words) for words in PARTS), key=len):
        roles[real], roles[imaginary] = "re", "im"
    return roles


def are_alike(header: list[str]) -> bool:
    """Say whether the names differ only in their numbers."""
    return len({re.sub("[0-9]+", "", name) for name in header}) <= 1


def paired_parts(header: list[str]) -> list[tuple[int, int]]:
    """Pair each entry's real and imaginary column, if the names differ only by such a word."""
    for words in PARTS:
        if 2 * len(pairs := _twins(header, *words)) == len(header):
            return pairs
    alternate = len(header) <= 512 and _ALTERNATING.fullmatch(
        "".join(f"{name.replace(' ', '_')} " for name in header)
    )
    return [(n, n + 1) for n in range(0, len(header), 2)] if alternate else []


def _twins(header: list[str], real: str, imaginary: str) -> list[tuple[int, int]]:
    """Pair the columns whose names differ only in having `real` or `imaginary` in them."""
    pairs, free = [], dict(enumerate(header[:512]))
    for column, name in enumerate(header[:512]):
        twins = [name[: m.start()] + imaginary + name[m.end() :] for m in re.finditer(real, name)]
        twin = next((n for n in free if free[n] in twins), None)
        if column in free and twin is not None:
            pairs.append((column, twin))
            del free[column], free[twin]
    return pairs
