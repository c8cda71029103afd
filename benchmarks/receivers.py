"""Several receivers: the planner, the default learner among its rivals, and what a run costs."""

import csv
import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tomli_w

from dxl.mimo import pad
from dxl.objective import Problem
from dxl.weighted import WeightedRate
from objectives import cpu_of
from processes import dxl_run, updates_of
from support.commands import DXL
from support.rivals import central_wmmse, exhaustive_optimum, random_rivals

SEEDS = range(5000, 5050)  # no constant was chosen on these
NETWORKS = {
    "4 single antennas": (4, 1, {"count": 4, "antennas": 1, "power_db": 10}, -5),
    "3 links of 2 x 2": (3, 2, {"count": 3, "antennas": 2, "power_db": 20}, 0),
    "4 links of 4 x 3": (4, 4, {"count": 4, "antennas": 3, "power_db": 10}, -5),
    "3 cells of 3": (3, 4, {"count": 9, "antennas": 2}, None),
}
UNTUNED = ("auto", "dxl", "projected", "waterfill", "wmmse")


def _percent(seed, single_antennas):
    network = random_rivals(seed, single_antennas=single_antennas)
    everyone, sizes = np.ones(len(network.homes), bool), [h.shape[-1] for h in network.channels]
    problem = Problem(pad(network.channels), sizes, everyone, everyone, False)
    ours = WeightedRate(network.weights, network.homes, network.count).optimum(problem, 1e-6).value
    return 100 * ours / (exhaustive_optimum if single_antennas else central_wmmse)(network)


def planner():
    """The planner's percent of an exhaustive search's value and of WMMSE's, on 50 networks each."""
    with ProcessPoolExecutor() as pool:
        for name, single_antennas in (("exhaustive search", True), ("central WMMSE", False)):
            found = list(pool.map(_percent, SEEDS, [single_antennas] * len(SEEDS)))
            yield f"{name}: at least {min(found):.3f}%, and {np.mean(found):.2f}% in the mean"


def _write_cases(folder, **more):
    folder.mkdir()
    for name, (count, antennas, agents, cross_db) in NETWORKS.items():
        case = {"seed": SEEDS[0], "duration": 1, "receiver": {"count": count, "antennas": antennas}}
        case |= {"cell": {}} if cross_db is None else {"channel": {"cross_gain_db": cross_db}}
        case |= {"agents": agents | {"clock": "broadcast"}, **more}
        (folder / f"{name}.toml").write_text(tomli_w.dumps(case))


def _rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def learners():
    """Percent of the planner's best over updates 50 to 100, on 10 seeds of four networks."""
    with tempfile.TemporaryDirectory() as scratch:
        exact, noisy, out = (Path(scratch, name) for name in ("exact", "noisy", "out"))
        _write_cases(exact)
        options = ["--seeds=10", "--quiet"]
        compare = [*DXL, "compare", f"--cases={exact}", f"--out={out}", *options]
        subprocess.run(compare, check=True, capture_output=True)
        shares = {}
        for row in (row for row in _rows(out / "scores.csv") if row["share"]):
            shares.setdefault(row["learner"], []).append(float(row["share"]))
        yield from _lines("exact, rivals tuned", shares)
        _write_cases(noisy, feedback={"gradient_error": 0.5})
        shares = {name: [] for name in ("scaled", *UNTUNED)}
        for case in sorted(noisy.iterdir()):
            varied, out = f"--vary=learner.name={','.join(shares)}", Path(scratch, case.stem)
            subprocess.run([*DXL, "sweep", case, varied, f"--out={out}", *options], check=True)
            for name, own in shares.items():
                rows = (row for row in _rows(out / "results.csv") if row["learner.name"] == name)
                own.append(
                    np.mean([100 * float(r["mean_value"]) / float(r["mean_optimum"]) for r in rows])
                )
        yield from _lines("η = 50%, rivals untuned", shares)


def _lines(title, shares):
    yield f"{title}: {', '.join(sorted(NETWORKS))}; mean"
    for name, each in shares.items():
        yield f"  {name:10}{''.join(f'{share:8.1f}' for share in (*each, np.mean(each)))}"


def _cells(receivers, users):
    return {
        "receiver.count": receivers,
        "receiver.antennas": 4,
        "agents.count": users,
        "agents.antennas": 2,
        "cell": {},
    }


def cost():
    """Seven cells of four users beside 28 users at one receiver, and 19 cells of ten, for 5 s."""
    seeds = [{"seed": seed} for seed in range(1, 6)]
    plain, seven = np.array([[cpu_of(_cells(c, 28) | seed) for c in (1, 7)] for seed in seeds]).T
    ratio, worst = np.median(seven / plain), max(seven / plain)
    yield f"7 cells: {np.median(seven):.1f} s, {ratio:.2f}× (at most {worst:.2f}×)"
    settings = {key.replace(".", "__"): value for key, value in _cells(7, 28).items()}
    with dxl_run(duration=10, receiver__period=0.05, agents__period=0.1, **settings) as run:
        run.wait_for_broadcasts()
        cores = sum(run.cores_used(5))
        summary = run.summary()
    yield (
        f"live: {summary['broadcasts']} of 200 broadcasts, {updates_of(summary)} of "
        f"about 2800 updates, {cores:.2f} cores; warnings: {summary['warnings']}"
    )
    with ProcessPoolExecutor(1) as pool:
        seconds, megabytes = pool.submit(_large).result()
    yield f"19 cells: {seconds:.0f} s and {megabytes:.0f} MB"


def _large():
    start = time.perf_counter()
    cpu_of(_cells(19, 190))
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
