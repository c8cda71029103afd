"""Learning on a moving channel."""

import math
from collections import deque
from typing import NamedTuple

from dxl.learners.auto import Auto
from dxl.learners.best_response import channel_from_pilots, mean_pilot, water_fill
from dxl.learners.forecast import Forecast
from dxl.learners.interface import Observation
from dxl.matrices import Matrix, inner

_ANSWERS_KEPT = 256
_WEIGHT_STEP, _WEIGHT_MEMORY = 0.1, 50
_LEAST_PACE = 0.02
_IDLE_PACE = 4  # while its answer is not in use, `Auto` sees one update in so many
_STILL = 30  # updates


class _Answer(NamedTuple):
    """With how it would have changed with each weight."""

    covariance: Matrix
    by_trust: Matrix
    by_pace: Matrix


class _Weight:
    """A number up to 1 that climbs the rate which earlier answers really gave."""

    def __init__(self, value: float, least: float) -> None:
        self.value, self._least = value, least
        self._mean_square, self._count = 0.0, 0

    def climb(self, slope: float, pending: int) -> None:
        """More slowly under delay, since its last steps are not yet in the slope."""
        self._count += 1
        self._mean_square += (slope**2 - self._mean_square) / min(self._count, _WEIGHT_MEMORY)
        if self._mean_square > 0:
            step = _WEIGHT_STEP / (1 + pending / 4) * slope / math.sqrt(self._mean_square)
            self.value = min(max(self.value + step, self._least), 1.0)


class Track:
    """X = trust·Z + (1 − trust)·(the answer of `Auto`).

    Z moves by the share `pace` towards water-filling on the forecast channel. Both weights are
    learned. Where the forecast is of no use, the trust falls and this learner turns into `Auto`.
    Where all agents would crowd onto the same subcarriers, the pace falls.
    """

    wideband = True
    _why_no_price = "it water-fills its forecast at full power"

    def __init__(self, dim: int) -> None:
        self._steady = Auto(dim)
        self._forecast = Forecast()
        self._steady_answer: Matrix | None = None
        self._target: Matrix | None = None  # Z
        self._answers: deque[_Answer] = deque(maxlen=_ANSWERS_KEPT)  # one for each update
        self._trust, self._pace = _Weight(0.5, 0), _Weight(1, _LEAST_PACE)
        self._time: float | None = None
        self._updates = 0
        self._repeats = _STILL
        self._pilots: bytes | None = None

    def update(self, observation: Observation) -> Matrix:
        pilots, precision, time = observation.pilots, observation.precision, observation.time
        if pilots is None or precision is None or self._stands_still(pilots):
            self._answers.clear()
            return self._steady.update(observation)
        if time == self._time and self._answers:
            self._steady.update(observation)  # it counts the answers
            self._answers.append(self._answers[-1])
            return self._answers[-1].covariance
        self._time = time
        self._updates += 1
        self._judge(observation)
        self._forecast.add(time, mean_pilot(pilots))
        forecast = self._forecast.predict(observation.horizon)
        best = water_fill(channel_from_pilots(observation, forecast))
        if self._steady_answer is None or self._trust.value < 1 or self._updates % _IDLE_PACE == 0:
            self._steady_answer = self._steady.update(observation)
        before = observation.covariance if self._target is None else self._target
        way = best - before
        self._target = before + self._pace.value * way
        lead = self._target - self._steady_answer
        covariance = self._steady_answer + self._trust.value * lead
        self._answers.append(_Answer(covariance, lead, way))
        return covariance

    def _stands_still(self, pilots: Matrix) -> bool:
        """Then there is nothing to forecast. That is assumed until the channel first moves."""
        content = pilots.tobytes()
        self._repeats = self._repeats + 1 if self._pilots in (None, content) else 0
        self._pilots = content
        return self._repeats >= _STILL

    def _judge(self, observation: Observation) -> None:
        """Score the answer that was on the air at this observation."""
        answers, pending = self._answers, observation.pending
        while len(answers) > pending + 1:
            answers.popleft()
        if len(answers) > pending:
            self._trust.climb(inner(answers[0].by_trust, observation.gradient), pending)
            self._pace.climb(inner(answers[0].by_pace, observation.gradient), pending)
