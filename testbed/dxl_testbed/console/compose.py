"""What is different for a command that Docker Compose runs, through deploy/container.py."""

import os
import re

COMPOSE_MARK = "_DXL_COMPOSE"
"""A variable that deploy/container.py sets for its commands."""

_RUNS_FOLDER = re.compile(r"(?<![\w./~-])/runs(?=/)")


def is_under_compose() -> bool:
    return COMPOSE_MARK in os.environ


def agents_load_our_learners() -> bool:
    """Say whether the agents' containers will load the scenario's learners from our own files."""
    return is_under_compose() and not os.environ.get("DXL_LEARNER", "").strip()


def with_users_paths(text: str) -> str:
    """Give a message's paths as its reader has them, outside the container."""
    return _RUNS_FOLDER.sub("./runs", text) if is_under_compose() else text
