"""One real or complex number, as programs and people write it."""

import re

_REAL = r"(?:(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:[ed][+-]?[0-9]+)?|inf(?:inity)?|nan)"
_IMAGINARY = rf"(?:{_REAL}\*?[ij]|[ij]\*?{_REAL}|[ij])"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_REAL})(?P<both>[+-]{_IMAGINARY})?|(?P<imaginary>[+-]?{_IMAGINARY})"
)
_SPACED_SIGN = re.compile(r" ?([+-]) ?")
_PLAIN = r"[+-]?[0-9.]{1,40}(?:[eEdD][+-]?[0-9]{1,4})?"
_PAIR = re.compile(rf"\( *({_PLAIN}) *, *({_PLAIN}) *\)")
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ", "\u200b\ufeff")
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}


def tidy(text: str) -> str:
    """Make signs and spaces plain, and write `(1,2)` of C++ and Fortran as `(1+2j)`."""
    return _PAIR.sub(r"(\1+\2j)", text.translate({**_LOOK_ALIKES, **_FULL_WIDTH}))


def parse_number(cell: str) -> complex | None:
    """Return the number in a cell, or None if it holds anything else.

    It reads `1.5`, `1,5`, `1+2i`, `1 + 2j`, `(1+2j)`, `1+j*2` and the like.
    """
    word = cell.lower().lstrip("'=").strip("\"' ")
    if word.startswith("(") and word.endswith(")"):
        word = word[1:-1].strip()
        if not re.search("[ij]", word):
            return None  # in a spreadsheet (1.5) may mean -1.5
    word = re.sub(r"(?<=[0-9.*])im$", "i", word)  # as Julia writes it
    if " " in word:
        word = _SPACED_SIGN.sub(r"\1", " ".join(word.split()))
    match = _NUMBER.fullmatch(word.replace("+-", "-").replace("++", "+"))
    if not match:
        return None
    return complex(_real(match["real"] or "0"), _imaginary(match["both"] or match["imaginary"]))


def _real(word: str) -> float:
    return float(word.replace(",", ".").replace("d", "e"))


def _imaginary(word: str | None) -> float:
    if word is None:
        return 0.0
    size = word.lstrip("+-")
    size = (size[:-1] if size[-1] in "ij" else size[1:]).strip("*")
    return _real(size or "1") * (-1 if word[0] == "-" else 1)
