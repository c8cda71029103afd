"""A session holds what an agent knows of one run, and is dropped when that run is."""

from dxl_agents import older_receivers
from dxl_agents.answers import Answers
from dxl_agents.clocks import start_clock
from dxl_agents.feedback import FeedbackBuffer, Received
from dxl_agents.learning import Learning
from dxl_protocol.wire.messages import Broadcast, OnAir, Pilot, Welcome


class Session:
    """A session is an agent's part in one run of one receiver: its feedback, answers and clock.

    Attributes:
        run: The run's id. Like the `settings`, it is the same in every welcome of a session.
        welcome: The welcome that is in force.
        learning: The learner at work. It may have come from the session before.
        basis: The `seq` of the broadcast that the agent's X was computed from.
        heard: The `seq` of the last `OnAir`.
        horizon_ns: The mean time from a measurement to the use of the agent's answer.
    """

    def __init__(self, welcome: Welcome, learning: Learning, life: int, now: int) -> None:
        self.run = welcome.run
        self.settings = settings = welcome.settings
        self.learning = learning
        self.feedback = FeedbackBuffer()
        self.answers = Answers(settings.shape)
        self.clock = start_clock(settings, now)
        self.basis: int | None = None
        self.heard: int | None = None
        self.horizon_ns = 0
        self._life = life
        self._subcarrier_axis = settings.shape[:-2]  # (F,), or () on a flat channel
        self.adopt(welcome)

    def adopt(self, welcome: Welcome) -> None:
        """Put a welcome of this run in force."""
        self.welcome = welcome
        self.clock.rate = welcome.clock_rate
        self._assumes_delivery = older_receivers.must_assume_delivery(welcome)

    def keeps_learner(self, welcome: Welcome) -> bool:
        """Say whether the learner, and so its score, carries over to this new welcome."""
        must_start_afresh = welcome.fresh and welcome.run != self.run
        is_same_place = welcome.slot == self.welcome.slot and welcome.settings == self.settings
        is_same_code = welcome.own_learner == self.welcome.own_learner
        return is_same_place and is_same_code and not must_start_afresh

    def hear_broadcast(
        self, broadcast: Broadcast, last_serial: int, now: int, nap_began: int | None
    ) -> None:
        """Keep a broadcast, and tell the clock if it completes a pair.

        `last_serial` is the number of the last message that the agent has sent.
        """
        if self._assumes_delivery:
            self.answers.note_transmitted(broadcast.seq, last_serial)
        arrived = now
        if nap_began is not None:
            period_ns = self.settings.broadcast_period_ns
            arrived = self.feedback.estimate_arrival(broadcast.seq, nap_began, now, period_ns)
        is_new_pair = self.feedback.add_broadcast(Received(broadcast, arrived))
        if is_new_pair and not self.clock.ignores_messages:
            self.clock.note_feedback(broadcast.seq)

    def hear_pilot(self, pilot: Pilot, now: int) -> bool:
        """Keep a pilot, and tell the clock if it completes a pair.

        Returns False if the pilot is dropped, because it is not of this agent's size.
        """
        self.clock.note_pilot()
        self.horizon_ns = pilot.horizon_ns
        shape = pilot.estimates.shape  # S × N × M, or S × F × N × M
        if shape[1:-2] != self._subcarrier_axis or shape[-1] != self.settings.antennas:
            return False
        if self.feedback.add_pilot(pilot, now) and self.feedback.pair is not None:
            received, _ = self.feedback.pair
            self.clock.note_feedback(received.broadcast.seq)
        return True

    def hear_on_air(self, notice: OnAir) -> None:
        """Note which answer is being transmitted. One from an earlier life counts as none."""
        self.heard = notice.seq
        serial = notice.serial if notice.life == self._life else None
        self.answers.note_transmitted(notice.seq, serial)
