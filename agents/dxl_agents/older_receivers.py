"""Every allowance that an agent makes for receivers of earlier releases."""

from dxl_agents.answers import Answers
from dxl_protocol.wire.messages import ON_AIR, Welcome


def objection(welcome: Welcome, slot: int | None) -> str | None:
    """Why an agent that would take only `slot` cannot use this receiver, if it cannot."""
    if slot in (None, welcome.slot):
        return None
    return "this receiver cannot give slots by number: upgrade it"


def guess_on_air(welcome: Welcome, answers: Answers, seq: int, last_sent: int) -> None:
    """Before release 1.2 a receiver does not say. What has been sent is taken to have arrived."""
    if ON_AIR not in welcome.features:
        answers.note_on_air(seq, last_sent)
