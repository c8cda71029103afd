"""The classical baselines against which the other learners are measured."""

from dataclasses import replace
from typing import ClassVar

from dxl.learners.best_response import channel_from_gradient, channel_from_pilots, water_fill
from dxl.learners.interface import STEPS, Observation, ParameterGrid
from dxl.learners.priced_responses import priced_water_fill, wmmse_step
from dxl.matrices import Matrix, even_covariance, nearest_covariance, subcarriers

_SHARES = (0, 0.5, 0.8, 0.95, 1)


class Uniform:
    """X = I / dim, whatever is observed, and at any price."""

    wideband = priced = True

    def __init__(self, dim: int) -> None:
        self._dim = dim

    def update(self, observation: Observation) -> Matrix:
        return even_covariance(self._dim, subcarriers(observation.gradient)).reshape(
            observation.gradient.shape
        )


class Projected:
    """Projected gradient ascent: X ← the covariance nearest to X + γ_n V, at the n-th update.

    Args:
        dim: The size of X.
        step: γ_1. With F subcarriers it applies to F·X, so the same step suits any F.
        decay: γ_n = step / n**decay.
    """

    wideband = True
    parameter_grid: ClassVar[ParameterGrid] = [
        {"step": STEPS, "decay": [0]},
        {"step": STEPS, "decay": [0.5]},
    ]

    def __init__(self, dim: int, *, step: float = 1.0, decay: float = 0.5) -> None:
        if not (0 < step <= 1e100 and 0 <= decay <= 10):
            raise ValueError("step must be above 0, and decay from 0 to 10")
        self._step, self._decay = step, decay
        self._covariance: Matrix | None = None
        self._updates = 0

    def update(self, observation: Observation) -> Matrix:
        self._updates += 1
        before = observation.covariance if self._covariance is None else self._covariance
        gamma = self._step / self._updates**self._decay / subcarriers(before)
        self._covariance = nearest_covariance(before + gamma * observation.gradient)
        return self._covariance


class WaterFill:
    """The best response to the others' interference. By default it has no memory and no damping.

    Under a price it pours only as much power as is worth that.

    Args:
        dim: The size of X.
        averaging: It responds to a running mean of its feedback, in which the past has this weight
            at most. Until then the n-th observation has the weight 2/(n + 1).
        damping: It moves only part of the way to that response, and leaves this share at most.
            Until then it moves 4/(n + 1) of the way, or all of it.
        from_pilots: It works out its effective channel from pilots, and not from the gradient.
    """

    wideband = priced = True
    parameter_grid: ClassVar[ParameterGrid] = [
        {"averaging": _SHARES, "damping": _SHARES, "from_pilots": [False]},
        {"averaging": _SHARES, "damping": _SHARES, "from_pilots": [True]},
    ]

    # These are set on the class for subclasses that do not call __init__.
    _averaging = _damping = 0.0
    _from_pilots = False
    _observed = 0
    _means: tuple[Matrix | None, ...] = (None, None)
    _last_answer: Matrix | None = None
    _price: Matrix | None = None

    def __init__(
        self, dim: int, *, averaging: float = 0.0, damping: float = 0.0, from_pilots: bool = False
    ) -> None:
        if not (0 <= averaging <= 1 and 0 <= damping <= 1 and from_pilots in (False, True)):
            raise ValueError(
                "averaging and damping must be from 0 to 1, and from_pilots true or false"
            )
        self._averaging, self._damping, self._from_pilots = averaging, damping, from_pilots

    def update(self, observation: Observation) -> Matrix:
        self._observed += 1
        if (price := observation.price) is not None:
            observation = replace(observation, gradient=observation.gradient + price)
        if self._from_pilots and observation.pilots is not None:
            (channel,) = self._averaged(channel_from_pilots(observation))
        else:
            gradient, on_air = self._averaged(observation.gradient, observation.covariance)
            has_memory = bool(self._averaging or self._damping)  # which would keep a wrong sign
            channel = channel_from_gradient(gradient, on_air, positive=has_memory)
        if price is not None:
            self._price = self._mean(self._price, price)
        answer = self._respond(channel, observation.covariance)
        way = max(1 - self._damping, 4 / (self._observed + 1))
        if way < 1 and self._last_answer is not None:
            answer = self._last_answer + way * (answer - self._last_answer)
        self._last_answer = answer
        return answer

    def _respond(self, channel: Matrix, on_air: Matrix) -> Matrix:
        """Return the answer to an effective channel, before any damping."""
        return (
            water_fill(channel) if self._price is None else priced_water_fill(channel, self._price)
        )

    def _averaged(self, *newest: Matrix) -> tuple[Matrix, ...]:
        self._means = means = tuple(map(self._mean, self._means, newest))
        return means

    def _mean(self, mean: Matrix | None, newest: Matrix) -> Matrix:
        weight = max(1 - self._averaging, 2 / (self._observed + 1))
        return newest if mean is None or weight >= 1 else mean + weight * (newest - mean)


class WMMSE(WaterFill):
    """One round of the weighted MMSE algorithm at each update, from the X on the air.

    It finds its effective channel as `WaterFill` does, and takes the same parameters.
    """

    def _respond(self, channel: Matrix, on_air: Matrix) -> Matrix:
        return wmmse_step(channel, on_air, self._price)
