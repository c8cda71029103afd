"""A learner that notes, for one agent alone, whether its P, pilots and X are of one instant."""

import json

import numpy as np


class Witness:
    """Each answer is new and random. With one user, P⁻¹ = I + GXG†."""

    wideband = True

    def __init__(self, dim, log):
        self._log, self._answers, self._rng = log, [], np.random.default_rng(dim)

    def update(self, observation):
        x, (g,) = observation.covariance, observation.pilots
        band = x[..., 0, 0].size
        received = np.eye(g.shape[-2]) + band * g @ x @ g.conj().mT
        self._answers = self._answers or [x * 0 + np.eye(x.shape[-1]) / x.shape[-1] / band]
        seen = {
            "error": abs(np.linalg.inv(observation.precision) - received).max(),
            "pending": observation.pending,
            "counted": bool(np.allclose(self._answers[-1 - observation.pending], x)),
        }
        with open(self._log, "a") as file:  # noqa: PTH123
            print(json.dumps(seen), file=file)
        root = self._rng.normal(size=x.shape) + 1j * self._rng.normal(size=x.shape)
        self._answers.append(root @ root.conj().mT / np.vdot(root, root).real)
        return self._answers[-1]


def witnessed(log):
    """The pending answers at each update so far, all of which must have been of one instant."""
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    seen = list(map(json.loads, lines))
    assert [each for each in seen if each["error"] > 1e-9 or not each["counted"]] == []
    return [each["pending"] for each in seen]


WITNESS = f"{__file__}:Witness"
