"""Advice that its reader can follow. Under Compose, no flag can be given."""

import os
from collections.abc import Mapping

COMPOSE_MARK = "_DXL_COMPOSE"
"""A variable that deploy/container.py sets for its commands."""


def is_under_compose() -> bool:
    return COMPOSE_MARK in os.environ


def how_to_set(values: Mapping[str, str]) -> str:
    settings = [f"{key}={value}" for key, value in values.items()]
    if is_under_compose():
        return f'DXL_SET="{" ".join(settings)}"'
    return " ".join(f"--set {each}" for each in settings)


def how_to_leave_learner() -> str:
    """Say how to have a sweep run the scenario's own learner."""
    if is_under_compose():
        return "For the scenario's, unset DXL_LEARNER and choose another DXL_RUN"
    return "For the scenario's, start `dxl agent` without --learner and choose another --out"


def how_to_choose_folder() -> str:
    return "choose another DXL_RUN" if is_under_compose() else "choose another --out"


def how_to_start_afresh() -> str:
    return "`docker compose down` before `up`" if is_under_compose() else "`dxl receiver --fresh`"
