"""`minimize` is measured against CVXPY's optimum and a tuned exponentiated gradient."""

import numpy as np

from support.random_problems import outcome_of

SEEDS = range(10_000, 10_200)  # after a change to the rule, take seeds that it has never met


def on_random_problems():
    """minimize on random convex problems."""
    shares, tuned, luckiest = np.transpose([outcome_of(seed) for seed in SEEDS])
    yield f"above the start: {(shares > 1).sum()} of {len(SEEDS)}"
    yield (
        f"excess, as a share of the start's: median {np.median(shares):.2%}, "
        f"at worst {shares.max():.2%} (seed {SEEDS[shares.argmax()]})"
    )
    yield f"within 1% of the start's excess: {(shares <= 0.01).sum()}"
    yield f"that, or within twice the tuned rival's: {tuned.sum():.0f}"
    yield f"that, or within twice the luckiest rival's: {luckiest.sum():.0f}"
