"""The largest sizes accepted, checked before memory is allocated."""

MAX_AGENTS = 10_000
MAX_HOSTS = 200
MAX_PRESENCE = 1000
MAX_RECEIVE_ANTENNAS = 512
MAX_CHANNEL_ENTRIES = 2**25
"""Instants × agents × receive antennas × the most transmit antennas: 512 MiB of complex numbers."""
LOW_SNR_DB = -30
"""If the best user is below this, a unit is probably wrong."""
