"""An agent joins a receiver and then keeps its slot, by the messages that are made here."""

from dxl.matrices import Matrix
from dxl_agents.clocks import AT_ONCE, NEVER
from dxl_agents.events import Identity
from dxl_agents.learner_spec import LearnerSpec
from dxl_agents.session import Session
from dxl_protocol.wire.arrays import split_power
from dxl_protocol.wire.messages import OFFER, ON_AIR, Join, Settings, Update

JOIN_INTERVAL_NS = 100_000_000
FULL_INTERVAL_NS = 500_000_000
FEATURES = ("fresh", ON_AIR, *Settings.features().values())


class Membership:
    """A membership is an agent's standing with the receiver, which says what it sends and when.

    Attributes:
        is_joined: Whether it holds a slot, and so sends `Update` and not `Join`.
        token: That of its last welcome, with which it can ask for the same slot again.
        serial: The number of its last message, of either type.
        next_send: When its next message is due, in nanoseconds on its own clock.
    """

    def __init__(
        self,
        identity: Identity,
        spec: LearnerSpec | None,
        pid: int | None,
        host: str,
        *,
        has_offers: bool,
    ) -> None:
        self.is_joined = False
        self.token = identity.token
        self.serial = 0
        self.next_send = AT_ONCE
        self._identity = identity
        self._spec = spec
        self._pid = pid
        self._host = host
        self._features = (*FEATURES, OFFER) if has_offers else FEATURES

    def note_welcome(self, token: bytes, now: int) -> None:
        self.is_joined = True
        self.token = token
        self.next_send = now

    def note_no_slot(self, retry_ns: int | None, now: int) -> None:
        """Go on joining more slowly, or sooner if the receiver says that the slot opens then."""
        self.is_joined = False
        self.next_send = now + min(retry_ns or NEVER, FULL_INTERVAL_NS)

    def rejoin(self) -> None:
        """Start joining again. An agent that is joining already keeps its pace."""
        if self.is_joined:
            self.is_joined = False
            self.next_send = AT_ONCE

    def next_join(
        self, session: Session | None, covariance: Matrix | None, updates: int, now: int
    ) -> Join:
        """Make the next `Join`, and set the time to repeat it."""
        power_used = 1.0
        if session and session.settings.prices and covariance is not None:
            covariance, power_used = split_power(covariance)
        self.serial += 1
        self.next_send = now + JOIN_INTERVAL_NS
        spec = self._spec
        return Join(
            agent=self._identity.agent,
            token=self.token,
            covariance=covariance,
            life=self._identity.life,
            serial=self.serial,
            updates=updates,
            pid=self._pid,
            host=self._host,
            learner=spec.choice.label if spec else None,
            slot=self._identity.slot,
            features=self._features,
            origin=spec.origin if spec else "",
            takes=spec.takes if spec else (),
            power_used=power_used,
        )

    def next_update(
        self, session: Session, covariance: Matrix, updates: int, dropped: int, now: int
    ) -> Update:
        """Make the next `Update`, and set the time to repeat it as a heartbeat."""
        power_used = 1.0
        if session.settings.prices:
            covariance, power_used = split_power(covariance)
        self.serial += 1
        self.next_send = now + session.settings.heartbeat_ns
        return Update(  # by position, since keywords would build a dictionary for each message
            session.welcome.token,
            self.serial,
            covariance,
            self._identity.life,
            updates,
            session.basis,
            session.feedback.newest_pilot,
            session.welcome.revision,
            dropped,
            session.heard,
            session.learning.bypasses_gradient,
            power_used,
        )
