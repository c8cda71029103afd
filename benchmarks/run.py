"""Measure each figure beside its baseline: `python benchmarks/run.py [NAME...]`. Linux only."""

import os
import platform
import re
import sys
from pathlib import Path

os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1"))
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np

import capacity
import general
import harm
import learners
import live
import objectives
import offline
import receivers
import regression
import scale

SPEED = {
    "water-filling": capacity.against_water_filling,
    "shapes": capacity.on_random_shapes,
    "capacity": capacity.against_cvxpy,
    "simulator": offline.simulator,
    "subcarriers": offline.subcarriers,
    "planner": objectives.planner,
    "objectives-cpu": objectives.simulation,
    "search": receivers.planner,
    "receivers-cpu": receivers.cost,
    "start-up": live.start_up,
    "cpu": live.cpu_and_memory,
    "tracking-live": live.tracking,
    "wideband-live": live.wideband,
}
SCALE = {"thousand": scale.thousand, "flat": scale.flat_memory, "saturation": scale.saturation}
LEARNERS = {
    "harm": harm.on_random_networks,
    "harm-cells": harm.in_cells,
    "cell-partition": harm.after_a_partition,
    "two-updates-cells": harm.two_updates_in_cells,
    "two-updates": learners.two_updates,
    "grid": learners.grid,
    "wide-grid": learners.wide_grid,
    "churn": learners.churn,
    "wide-churn": learners.wide_churn,
    "tracking": learners.tracking,
    "objectives": objectives.default_learner,
    "receivers": receivers.learners,
}
GROUPS = {"speed": SPEED, "scale": SCALE, "learners": LEARNERS}
REGRESSION = {"instructions": regression.against_release, "release-live": live.against_release}
ALL = SPEED | SCALE | LEARNERS | REGRESSION | {"minimize": general.on_random_problems}


def main(asked):
    names = [each for name in asked or GROUPS for each in GROUPS.get(name, [name])]
    if unknown := set(names) - set(ALL):
        sys.exit(f"no benchmark {', '.join(unknown)}: choose from {', '.join([*GROUPS, *ALL])}")
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
    for name in names:
        print(f"\n{name}: {ALL[name].__doc__.splitlines()[0]}", flush=True)
        for line in ALL[name]():
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
