"""This folder says what travels: typed messages and their bytes."""
