"""`--only` keeps a part of the cases, a part of the rivals, or both."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from dxl_testbed.errors import InputError
from dxl_testbed.inputs.values import nearest, shown
from dxl_testbed.studies.compare.case_files import Case
from dxl_testbed.studies.compare.contenders import Contender


def select(
    only: Sequence[str], cases: list[Case], contenders: list[Contender]
) -> tuple[list[Case], list[Contender]]:
    """Return the cases and the learners that `only` names.

    If no case is named, all stay, and likewise the learners. The user's own always stay.
    """
    known = [*(each.name for each in cases), *(each.label for each in contenders)]
    named: set[str] = set()
    for option in only:
        for word in [option] if option in known else map(str.strip, option.split(",")):
            named |= _matches(word, known)
    kept_cases = [each for each in cases if each.name in named] or cases
    if not any(each.label in named for each in contenders):
        return kept_cases, contenders
    return kept_cases, [each for each in contenders if each.is_own or each.label in named]


def _matches(word: str, known: list[str]) -> set[str]:
    """Return the known names that a word or a pattern means. Raises InputError if none."""
    if found := {word} & set(known) or {name for name in known if fnmatchcase(name, word)}:
        return found
    close = nearest(word, known)
    hint = f"did you mean {close}?" if close else f"it takes {', '.join(known)}"
    raise InputError(f"--only: {shown(word)} is neither a case nor a learner: {hint}")
