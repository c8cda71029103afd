"""Every allowance that an agent makes for receivers of earlier releases."""

from dxl_protocol.wire.messages import Welcome


def objection(welcome: Welcome, slot: int | None) -> str | None:
    """Why an agent that would take only `slot` cannot use this receiver, if it cannot."""
    if slot in (None, welcome.slot):
        return None
    return "this receiver cannot give slots by number: upgrade it"
