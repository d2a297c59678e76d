"""The filters and the estimation of An and Schorfheide's model, on 80 quarters of US data.

The data are output growth, inflation and the federal funds rate from 1983 to 2002, as three columns without
headings: the file include/tempered_pf/nkmp/us.txt of the repository eph/tempered_pf. Give its path:

    python -m benchmarks.estimating us.txt [filters] [estimation]
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gssa_cli
from benchmarks.measure import ROOT, Line, best_of
from gssa_cli.estimation.filters.bounds import Shadows
from gssa_cli.estimation.filters.gaussian import gaussian_filter, kalman_filter
from gssa_cli.estimation.filters.particles import particle_filter
from gssa_cli.estimation.problem import read_problem
from gssa_cli.report.table import Table, as_markdown
from gssa_cli.spec.grid import read_grid

ERROR_VARIANCES = {"growth": 0.01345242743716, "inflation": 0.08653387088896, "rate": 0.20033448063876}
PRIORS = {
    "tau": {"prior": "gamma", "mean": 2, "std": 0.5},
    "kappa": [0, 1],
    "psi1": {"prior": "gamma", "mean": 1.5, "std": 0.25},
    "psi2": {"prior": "gamma", "mean": 0.5, "std": 0.25},
    "rho_R": [0, 1],
    "rho_g": [0, 1],
    "rho_z": [0, 1],
    "rA": {"prior": "gamma", "mean": 0.5, "std": 0.5},
    "piA": {"prior": "gamma", "mean": 7, "std": 2},
    "gammaQ": {"prior": "normal", "mean": 0.4, "std": 0.2},
    "sigma_R": {"prior": "inv_gamma", "mean": 0.5013, "std": 0.2621},
    "sigma_g": {"prior": "inv_gamma", "mean": 1.2533, "std": 0.6551},
    "sigma_z": {"prior": "inv_gamma", "mean": 0.6267, "std": 0.3276},
}
SEEDS = 20


def filters(spec: dict[str, Any]) -> Iterator[Line]:
    """From a solution in hand, with the draws of the first period included."""
    problem = read_problem(read_grid(spec), is_estimating=False)
    motion, seen = problem.likelihoods.linear_motion(problem.start)
    economy = problem.likelihoods.solved(problem.start)
    seconds, found = best_of(10, lambda: kalman_filter(motion, seen))
    yield Line("kalman", f"{found.log:.3f}", f"{1000 * seconds:.1f} ms")
    seconds, found = best_of(10, lambda: gaussian_filter(Shadows(economy, seen), seen))
    yield Line("gaussian", f"{found.log:.3f}", f"{1000 * seconds:.1f} ms")

    def with_seed(seed: int) -> Any:
        return best_of(2, lambda: particle_filter(Shadows(economy, seen), seen, np.random.default_rng(seed)))

    times, runs = zip(*map(with_seed, range(SEEDS)), strict=True)
    logs, error = np.array([run.log for run in runs]), np.mean([run.error for run in runs])
    yield Line(
        f"particles, {SEEDS} seeds",
        f"{logs.mean():.2f} ({logs.min():.2f} to {logs.max():.2f}), s.d. {logs.std(ddof=1):.2f}, reported "
        f"{error:.2f}",
        f"median {1000 * np.median(times):.0f} ms, longest {1000 * max(times):.0f} ms",
    )


def estimation(spec: dict[str, Any]) -> Iterator[Line]:
    began, used = time.perf_counter(), sum(os.times()[:4])
    found = gssa_cli.estimate(spec | {"estimate": {"parameters": PRIORS}})
    yield Line(
        f"Estimating {len(PRIORS)} parameters, on all cores",
        f"{found.effective_draws:.0f} effective draws, k = {found.pareto_k:.2f}, "
        f"log marginal likelihood {found.log_marginal_likelihood:.2f} ± {found.standard_error:.2f}",
        f"{time.perf_counter() - began:.0f} s, and {sum(os.times()[:4]) - used:.0f} s of CPU",
    )


def main(arguments: list[str]) -> None:
    parts = {"filters": filters, "estimation": estimation}
    if not arguments or not set(arguments[1:]) <= parts.keys():
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "us.csv")
        np.savetxt(
            file, np.loadtxt(arguments[0]), delimiter=",", header=",".join(ERROR_VARIANCES), comments=""
        )
        data = {"file": file, "errors": {name: variance**0.5 for name, variance in ERROR_VARIANCES.items()}}
        spec = {"model": ROOT / "benchmarks/models/an-schorfheide.yaml", "degree": 2, "data": data}
        lines = [line for name in arguments[1:] or parts for line in parts[name](spec)]
    rows: list[list[str] | str] = [[line.case, str(line.ours), str(line.baseline)] for line in lines]
    print(as_markdown(Table(["case", "result", "time"], rows)))


if __name__ == "__main__":
    main(sys.argv[1:])
