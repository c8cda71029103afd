"""These are all the allowances that an agent makes for receivers of earlier releases."""

from dxl_protocol.wire.messages import ON_AIR, Welcome


def objection(welcome: Welcome, slot: int | None) -> str | None:
    """Say why an agent that would take only `slot` cannot use this receiver, if it cannot."""
    if slot in (None, welcome.slot):
        return None
    return "this receiver cannot give slots by number: upgrade it"


def must_assume_delivery(welcome: Welcome) -> bool:
    """Say whether the agent must take the last X that it sent to be the one transmitted.

    Before release 1.2 a receiver does not say which one is.
    """
    return ON_AIR not in welcome.features
