"""Any stochastic semidefinite problem: minimise E f(X; ω) over X ⪰ 0 with trace 1."""

import math
import operator
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxl.general.learner import General
from dxl.general.stopping import Mean, Streak
from dxl.learners import BUILT_IN, Auto, Learner, Observation
from dxl.matrices import Matrix, adjoint, squared_norm
from dxl.streams import stream

Gradient = Callable[[Any, "np.random.Generator"], Any]

MAX_DIM = 4096
MAX_DELAY = 10_000

_MAX_ENTRY = 1e100


@dataclass(frozen=True, slots=True)
class Solution:
    """This is what `minimize` found. With several agents, `x` and `last` are lists.

    Attributes:
        x: The mean of the later iterates, with step n weighted by n⁴. It averages noise out.
        last: The last iterate.
        gap: For a convex problem, how far the objective at `x` is above its minimum at most.
            With noisy gradients it is an estimate of that bound.
        steps: How many steps were made.
        reason: The rule that ended it: "steps", "tolerance", "x_tolerance" or "callback".
        history: For each step, the `gap`, and the `change` in the iterate (Frobenius norm).
    """

    x: Any
    last: Any = field(repr=False)
    gap: float
    steps: int
    reason: str
    history: dict[str, NDArray[np.float64]] = field(repr=False)


def minimize(
    gradient: Gradient | Sequence[Gradient],
    dim: int | Sequence[int],
    *,
    steps: float = 1000,
    seed: int = 0,
    learner: str | Callable[[int], Learner] = "auto",
    update_probability: float | Sequence[float] = 1.0,
    max_delay: int = 0,
    tolerance: float | None = None,
    x_tolerance: float | None = None,
    callback: Callable[[int, Any], object] | None = None,
) -> Solution:
    """Minimise from noisy gradients, starting at X = I/dim. X stays real while gradients are.

    Args:
        gradient: `gradient(X, rng)` returns an unbiased Hermitian estimate of the gradient, as an
            array or a SciPy sparse matrix. With several agents it takes and returns lists. For a
            game, give one function for each player, which takes the list and returns the gradient
            of that player's own cost.
        dim: The size of X, or a list with each agent's.
        steps: The most steps to make: a whole number, which may be written as 1e3.
        seed: Seeds `rng`, the updates and the delays. The same seed gives the same result.
        learner: A built-in learner's name, or `learner(dim)` that builds one.
        update_probability: The chance that an agent updates at a step; one for all, or a list.
        max_delay: A gradient sees each agent's X as it was from 0 to this many steps before.
        tolerance: Stop once the gap has stayed at most this, in the objective's units.
        x_tolerance: Stop once each agent's updates keep changing its X by at most this.
        callback: `callback(step, X)` is called after each step. It stops the run by returning True.
    """
    several = np.ndim(dim) > 0
    dims = [_whole("dim", size, 1, MAX_DIM) for size in np.ravel(np.array(dim, object))]
    if not dims:
        raise ValueError("dim is empty: give a size for each agent")
    most = _whole("steps", steps, 1, 10**12)
    max_delay = _whole("max_delay", max_delay, 0, MAX_DELAY)
    seed = _whole("seed", seed, 0, 2**128)
    chances = _chances(update_probability, len(dims))
    for name, value in (("tolerance", tolerance), ("x_tolerance", x_tolerance)):
        if value is not None and not value >= 0:
            raise ValueError(f"{name} must be 0 or more, not {value!r}")
    oracle = _Oracle(gradient, dims, several, stream(seed, "gradient"))
    learners = [_factory(learner)(size) for size in dims]
    own_rngs = [stream(seed, "learner", agent) for agent in range(len(dims))]

    schedule, mean = stream(seed, "schedule"), Mean(dims)
    past = deque([[np.eye(size) / size for size in dims]], max_delay + 1)
    made = deque([np.zeros(len(dims), int)], max_delay + 1)  # each agent's answers by then
    gaps, changes = array("d"), array("d")
    close, still, reason = Streak(), [Streak() for _ in dims], "steps"
    at_rest, lags = [False] * len(dims), 1 + np.broadcast_to(chances, len(dims)) * max_delay / 2
    for step in range(1, most + 1):
        ages = schedule.integers(len(past), size=len(dims)) if max_delay else [0] * len(dims)
        seen = [past[-1 - age][agent] for agent, age in enumerate(ages)]
        gradients = oracle(seen, step)
        iterate, counts, moved = list(past[-1]), made[-1].copy(), 0.0
        for agent in np.flatnonzero(schedule.random(len(dims)) < chances):
            before = iterate[agent]
            # Learners climb, so they are given the way down.
            observation = Observation(
                -gradients[agent],
                seen[agent],
                float(step),
                lags[agent],
                pending=int(counts[agent] - made[-1 - ages[agent]][agent]),
                rng=own_rngs[agent],
            )
            counts[agent] += 1
            iterate[agent] = np.array(learners[agent].update(observation))
            move = math.sqrt(squared_norm(iterate[agent] - before))
            moved = math.hypot(moved, move)
            holds = x_tolerance is not None and move <= x_tolerance
            at_rest[agent] = still[agent].extend(
                holds, is_zero=not gradients[agent].any(), is_noisy=oracle.is_noisy
            )
        past.append(iterate)
        made.append(counts)
        gaps.append(mean.add(seen, gradients, step))
        changes.append(moved)
        holds, is_zero = (
            tolerance is not None and gaps[-1] <= tolerance,
            not any(map(np.any, gradients)),
        )
        verdict = callback and callback(step, _for_user(iterate, several))
        rules = {
            "callback": verdict is True or verdict is np.True_,
            "tolerance": close.extend(holds, is_zero=is_zero, is_noisy=oracle.is_noisy),
            "x_tolerance": all(at_rest),
        }
        if any(rules.values()):
            reason = next(name for name, met in rules.items() if met)
            break
    x, last = _for_user(mean.iterates, several), _for_user(past[-1], several)
    history = {"gap": np.array(gaps), "change": np.array(changes)}
    return Solution(x, last, gaps[-1], len(gaps), reason, history)


class _Oracle:
    """This calls the user's gradient on copies of X, and checks its answers."""

    def __init__(
        self,
        gradient: Gradient | Sequence[Gradient],
        dims: list[int],
        several: bool,
        rng: "np.random.Generator",
    ) -> None:
        one_each = isinstance(gradient, Sequence) and several and len(gradient) == len(dims)
        if not (callable(gradient) or (one_each and all(map(callable, gradient)))):
            raise ValueError("gradient must be a function, or a list with one for each agent")
        self._gradient, self._dims, self._several, self._rng = gradient, dims, several, rng
        self._largest = [0.0] * len(dims)
        self._last, self._has_jumped = [math.inf] * len(dims), False
        self._unused = rng.bit_generator.state

    @property
    def is_noisy(self) -> bool:
        """Whether the gradient seems noisy: it has used its `rng`, or has jumped a thousandfold."""
        return self._has_jumped or self._rng.bit_generator.state != self._unused

    def __call__(self, iterates: list[Matrix], step: int) -> list[Matrix]:
        if callable(self._gradient):
            answers = self._gradient(_for_user(iterates, self._several), self._rng)
        else:
            answers = [own(_for_user(iterates, True), self._rng) for own in self._gradient]
        if not self._several:
            return [self._checked(answers, 0, f"the gradient at step {step}")]
        is_list = hasattr(answers, "__len__") and not hasattr(answers, "toarray")
        if not is_list or len(answers) != len(self._dims):
            raise ValueError(f"gradient must return a list of {len(self._dims)} matrices")
        return [
            self._checked(answer, agent, f"the gradient of agent {agent} at step {step}")
            for agent, answer in enumerate(answers)
        ]

    def _checked(self, answer: object, agent: int, name: str) -> Matrix:
        dense = answer.toarray() if hasattr(answer, "toarray") else answer
        matrix, shape = np.asarray(dense), (self._dims[agent],) * 2
        if matrix.shape != shape or matrix.dtype.kind not in "iufc":
            raise ValueError(
                f"{name} must be numbers of shape {shape}, but has shape {matrix.shape} "
                f"and type {matrix.dtype}"
            )
        precision = np.finfo(matrix.dtype if matrix.dtype.kind in "fc" else float).eps
        matrix = matrix.astype(complex if matrix.dtype.kind == "c" else float)
        size = float(abs(matrix).max())
        if not size <= _MAX_ENTRY:
            raise ValueError(f"{name} is not finite, or has an entry above {_MAX_ENTRY:g}")
        self._has_jumped |= size > 1e3 * self._last[agent]
        self._last[agent] = size
        # Near a minimum a gradient may be all round-off, so it is measured against earlier ones,
        # and against the round-off in X itself.
        self._largest[agent] = largest = max(size, self._largest[agent])
        if abs(matrix - adjoint(matrix)).max() > 8 * max(math.sqrt(precision) * largest, 1e-15):
            raise ValueError(f"{name} is not Hermitian. If that is meant, return (V + V†)/2")
        return (matrix + adjoint(matrix)) / 2


def _for_user(matrices: list[Matrix], several: bool) -> Any:
    return [matrix.copy() for matrix in matrices] if several else matrices[0].copy()


def _whole(name: str, value: Any, low: int, high: int) -> int:
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    number = int(value) if is_whole else value
    if not hasattr(number, "__index__") or not low <= operator.index(number) <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high:.4g}, not {value!r}")
    return operator.index(number)


def _chances(given: float | Sequence[float], agents: int) -> Matrix:
    chances = np.asarray(given, float)
    if chances.shape not in ((), (agents,)) or not ((chances > 0) & (chances <= 1)).all():
        raise ValueError("update_probability must be above 0 and at most 1: one, or one an agent")
    return chances


def _factory(learner: str | Callable[[int], Learner]) -> Callable[[int], Learner]:
    if learner in ("auto", "track", Auto):  # those rest on what is known of a sum rate
        return General
    if callable(learner):
        return learner
    if not isinstance(learner, str) or learner not in BUILT_IN:
        raise ValueError(f"learner must be {', '.join(BUILT_IN)}, or a function of dim")
    return BUILT_IN[learner]
