"""Advice that its reader can follow. Under Compose, no flag can be given."""

from collections.abc import Mapping

from dxl_testbed.console.compose import is_under_compose


def how_to_set(values: Mapping[str, str]) -> str:
    settings = [f"{key}={value}" for key, value in values.items()]
    if is_under_compose():
        return f'DXL_SET="{" ".join(settings)}"'
    return " ".join(f"--set {each}" for each in settings)


def how_to_leave_learner() -> str:
    """Say how to have a sweep run the scenario's own learner."""
    if is_under_compose():
        return "For the scenario's, unset DXL_LEARNER and choose another DXL_RUN"
    return (
        "For the scenario's, start `dxl agent` without --learner, or with --offer FILE.py in its "
        "place, and choose another --out"
    )


def how_to_choose_folder() -> str:
    return "choose another DXL_RUN" if is_under_compose() else "choose another --out"


def how_to_start_afresh() -> str:
    return "`docker compose down` before `up`" if is_under_compose() else "`dxl receiver --fresh`"
