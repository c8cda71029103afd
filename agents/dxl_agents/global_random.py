"""A user's learner may draw from the global generators of NumPy and Python, so they are seeded."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np

from dxl.streams import stream


def seed_globals(seed: int | None) -> None:
    """Seed both generators from `seed`, or with None from the system's entropy."""
    words = None if seed is None else stream(seed, "globals").integers(2**32, size=4)
    np.random.seed(words)  # noqa: NPY002
    random.seed(None if words is None else words.astype("<u4").tobytes())


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed both generators for a block. Afterwards they go on as if nothing had been drawn."""
    numpys, pythons = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    seed_globals(seed)
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)
