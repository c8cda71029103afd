"""Discounted exponential learning that sets its own step and its own discount."""

import math

import numpy as np

from dxl.estimators import PilotAverage
from dxl.learners.challenger import Challenger
from dxl.learners.interface import Observation
from dxl.learners.stability import Fading, Pace, network_load
from dxl.matrices import (
    Matrix,
    clipped_exp_map,
    inner,
    largest_squared_norm,
    split_trace,
)

BOLDEST_STEP = 16.0
LEAST_CAUTION, OWN_CAUTION, MOVING_CAUTION = 0.2, 2.5, 15.0
MOST_OWN_LOAD = 2.0  # only noise takes it above 1
MOST_MOVED = 0.6  # more caution than this would slow the learning of a fading law
PILOT_DOUBT = 6.0
MEMORY = 2000  # updates
RECENT = 8  # updates
DEPTH = 6.0
RESTART = 0.1
CALM = 100  # updates
LEAST_MARGIN, MARGIN_JITTERS = 0.5, 20.0
PEAK_KEPT = 0.9  # at each update
FAST_DELAY = 0.25  # the share of a delay that counts under fast fading; with none, steps oscillate


class Auto:
    """The paper's update on a scaled gradient, with its γ and τ taken from the feedback.

    It has nothing to tune. docs/learners.md gives the equations, whose symbols are marked here.
    """

    wideband = True

    def __init__(self, dim: int) -> None:
        self._score: Matrix = np.zeros((dim, dim))  # Y
        self._covariance: Matrix | None = None  # X
        self._direction: Matrix | None = None  # D
        self._size = 0.0  # L
        self._own_load = 0.0  # o
        self._discount = 0.0  # τ
        self._brake = 0.0  # B
        self._updates = 0
        self._challenger = Challenger()
        self._alarm = _Alarm()
        self._fading = Fading()
        self._pace = Pace()
        self._pilots = PilotAverage()

    def update(self, observation: Observation) -> Matrix:
        before = observation.covariance if self._covariance is None else self._covariance
        if not self._pace.has_news(observation):
            return before
        gradient = self._pilots.refine(
            observation.gradient, observation.pilots, observation.precision
        )
        direction, level = split_trace(gradient)
        dim = gradient.size // gradient.shape[-1]
        size = abs(level) + math.sqrt(largest_squared_norm(direction) * (1 - 1 / dim))  # ≥ ‖V‖₂
        if size < 1e-150:
            return before
        streams = inner(observation.covariance, gradient)  # tr(XV), of the X on the air
        gain = streams - level  # over uniform power, to first order
        lag = self._pace.lag
        if self._fading.is_fast(self._pilots.moved):
            lag = 1 + FAST_DELAY * (lag - 1)
            # Under delay, or inside `Track`, its last answer is not the X on the air.
            self._fading.note_gain(min(gain, inner(before, direction)) / size)
        elif self._alarm.rings(gain, size):
            self._start_again()
        mean = self._size + (size - self._size) / RECENT if self._size else size
        self._size = min(max(mean, size / 2), 2 * size)
        direction *= 1 / self._size
        self._updates += 1
        own = _own_load(observation, gradient, streams)
        self._own_load += (own - self._own_load) / min(self._updates, RECENT)
        own = min(self._own_load, MOST_OWN_LOAD)

        quiet = self._challenger.quiet
        has_changed = self._challenger.wins(direction, before, self._discount)
        if has_changed and quiet >= CALM:
            self._brake, self._discount = RESTART * self._brake, 0.0
        is_first_and_flat = self._updates == 1 and gradient.ndim == 2
        load = own if is_first_and_flat else network_load(observation.precision)  # ℓ
        step = 1 / (1 / BOLDEST_STEP + load * (3 * lag - 1) / 4 + self._brake)
        kept = (1 - step * self._discount) * self._score if self._discount else self._score
        score = kept + step * direction
        if self._pilots.error:
            doubt = min(PILOT_DOUBT * self._pilots.error / self._size, 1e6) ** 2  # δ
            score /= 1 + step * doubt
        memory = 0 if has_changed else step * MEMORY * self._challenger.deviation
        self._score, covariance = clipped_exp_map(score, DEPTH, memory)

        if self._direction is not None:
            moved = min(self._pilots.moved, MOST_MOVED)  # m
            for_movement = self._fading.wariness * MOVING_CAUTION * moved**2
            caution = LEAST_CAUTION + OWN_CAUTION * own**2 + for_movement
            followed = inner(covariance - before, direction - self._direction)
            self._discount = min(caution * max(followed, 0), 0.5 / step)
            self._brake = (1 - 1 / MEMORY) * self._brake + self._discount
        self._covariance, self._direction = covariance, direction
        return covariance

    def _start_again(self) -> None:
        """Forget the score, and the scale and the noise of a network that is gone."""
        self._score = np.zeros_like(self._score)
        self._direction = None
        self._size = self._discount = self._brake = 0.0


class _Alarm:
    """This tells when uniform power beats the X on the air by far more than noise can explain."""

    def __init__(self) -> None:
        self._peak = 0.0  # unlike L, it does not fall with one gradient that is small by chance
        self._jitter = 1.0  # j; the noise counts as large until it has been measured
        self._last_share = 0.0

    def rings(self, gain: float, size: float) -> bool:
        """Take in the gain of X over uniform power, and the size of the gradient that shows it."""
        margin = self._peak * (LEAST_MARGIN + MARGIN_JITTERS * self._jitter)
        share, faded = gain / size, PEAK_KEPT * self._peak
        self._jitter += (abs(share - self._last_share) - self._jitter) / RECENT
        self._peak, self._last_share = size if size > faded else faded, share
        return gain < -margin


def _own_load(observation: Observation, gradient: Matrix, streams: float) -> float:
    """Count the `streams` that the agent holds for each antenna, on its busiest subcarrier."""
    if observation.precision is None:  # this is no sum rate, and its scale says nothing
        return 1.0
    if gradient.ndim == 2:
        return abs(streams) / len(gradient)
    on_each = len(gradient) * (observation.covariance.conj() * gradient).real.sum(axis=(1, 2))
    return float(abs(on_each).max()) / int(gradient.shape[-1])
