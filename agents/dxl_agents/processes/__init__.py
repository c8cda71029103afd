"""Agents run here as real processes: a supervisor, its fork server, and one for each agent."""
