"""The classical baselines against which the other learners are measured."""

from typing import ClassVar

from dxl.learners.best_response import channel_from_gradient, channel_from_pilots, water_fill
from dxl.learners.interface import STEPS, Observation, ParameterGrid
from dxl.matrices import Matrix, even_covariance, nearest_covariance, subcarriers

_SHARES = (0, 0.5, 0.8, 0.95, 1)


class Uniform:
    """X = I / dim, whatever is observed."""

    wideband = True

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

    Args:
        dim: The size of X.
        averaging: It responds to a running mean of its feedback, in which the past has this weight
            at most. Until then the n-th observation has the weight 2/(n + 1).
        damping: It moves only part of the way to that response, and leaves this share at most.
            Until then it moves 4/(n + 1) of the way, or all of it.
        from_pilots: It works out its effective channel from pilots, and not from the gradient.
    """

    wideband = True
    parameter_grid: ClassVar[ParameterGrid] = [
        {"averaging": _SHARES, "damping": _SHARES, "from_pilots": [False]},
        {"averaging": _SHARES, "damping": _SHARES, "from_pilots": [True]},
    ]

    # These are set on the class for subclasses that do not call __init__.
    _averaging = _damping = 0.0
    _from_pilots = False
    _observed = 0
    _means: tuple[Matrix, ...] = ()
    _last_answer: Matrix | None = None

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
        if self._from_pilots and observation.pilots is not None:
            (channel,) = self._averaged(channel_from_pilots(observation))
        else:
            gradient, on_air = self._averaged(observation.gradient, observation.covariance)
            has_memory = bool(self._averaging or self._damping)  # which would keep a wrong sign
            channel = channel_from_gradient(gradient, on_air, positive=has_memory)
        answer, way = water_fill(channel), max(1 - self._damping, 4 / (self._observed + 1))
        if way < 1 and self._last_answer is not None:
            answer = self._last_answer + way * (answer - self._last_answer)
        self._last_answer = answer
        return answer

    def _averaged(self, *newest: Matrix) -> tuple[Matrix, ...]:
        weight = max(1 - self._averaging, 2 / (self._observed + 1))
        if weight < 1:
            pairs = zip(self._means, newest, strict=True)
            newest = tuple(mean + weight * (each - mean) for mean, each in pairs)
        self._means = newest
        return newest
