"""This package holds the agent and its supervisor as state machines, and their processes."""

__all__: list[str] = []
