"""The time of one likelihood, and of a whole estimation.

    python -m benchmarks.estimating FILE [filters] [mode] [posterior]

FILE is a spec or a Dynare file with data and priors. Or it is us.txt, for An and Schorfheide's model on US
output growth, inflation and the federal funds rate from 1983 to 2002: three columns without headings, from
the folder include/tempered_pf/nkmp of the repository eph/tempered_pf.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import ROOT, Line, best_of
from gssa_cli.estimation.estimated import estimated
from gssa_cli.estimation.filters.censoring import CensoredMotion
from gssa_cli.estimation.filters.gaussian import GaussianFilter
from gssa_cli.estimation.filters.particles import particle_filter
from gssa_cli.estimation.problem import DataProblem, read_problem
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.report.table import Table, as_markdown
from gssa_cli.runs.work import RunOptions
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
DRAWS = 400


def filters(problem: DataProblem) -> Iterator[Line]:
    """Time `kalman` with its solve, and the others from a solution in hand."""
    likelihoods, observations = problem.likelihoods, problem.likelihoods.observations
    seconds, log = best_of(20, lambda: likelihoods.linearized(problem.start))
    yield Line("kalman, with its solve", f"{log:.3f}", f"{1000 * seconds:.1f} ms")
    if likelihoods.filter == "kalman":
        return
    economy = likelihoods.solved(problem.start)
    seconds, found = best_of(10, lambda: GaussianFilter(CensoredMotion(economy, observations)).likelihood())
    yield Line("gaussian", f"{found.log:.3f}", f"{1000 * seconds:.1f} ms")

    def with_seed(seed: int) -> Any:
        return particle_filter(CensoredMotion(economy, observations), np.random.default_rng(seed))[0]

    times, runs = zip(*(best_of(2, partial(with_seed, seed)) for seed in range(SEEDS)), strict=True)
    logs, error = np.array([run.log for run in runs]), np.mean([run.error for run in runs])
    yield Line(
        f"particles, {SEEDS} seeds",
        f"{logs.mean():.2f} ({logs.min():.2f} to {logs.max():.2f}), s.d. {logs.std(ddof=1):.2f}, reported "
        f"{error:.2f}",
        f"median {1000 * np.median(times):.0f} ms, longest {1000 * max(times):.0f} ms",
    )


def estimation(method: str, problem: DataProblem) -> Iterator[Line]:
    began, used = time.perf_counter(), sum(os.times()[:4])
    settings = problem.settings.model_copy(update={"method": method, "draws": DRAWS})
    found = estimated(replace(problem, settings=settings), RunOptions())
    yield Line(
        f"The {method} of {len(found.mode)} parameters, on all cores",
        f"converged: {found.converged}, {found.effective_draws:.0f} effective draws, k = "
        f"{found.pareto_k:.2f}, log marginal likelihood {found.log_marginal_likelihood:.2f} ± "
        f"{found.standard_error:.2f}",
        f"{time.perf_counter() - began:.0f} s, and {sum(os.times()[:4]) - used:.0f} s of CPU",
    )


def an_schorfheide(path: Path, folder: str) -> dict[str, Any]:
    file = Path(folder, "us.csv")
    np.savetxt(file, np.loadtxt(path), delimiter=",", header=",".join(ERROR_VARIANCES), comments="")
    data = {"file": file, "errors": {name: variance**0.5 for name, variance in ERROR_VARIANCES.items()}}
    model = ROOT / "benchmarks/models/an-schorfheide.yaml"
    return {"model": model, "degree": 2, "data": data, "estimate": {"parameters": PRIORS}}


def main(arguments: list[str]) -> None:
    parts: dict[str, Any] = {"filters": filters} | {x: partial(estimation, x) for x in ("mode", "posterior")}
    if not arguments or not set(arguments[1:]) <= parts.keys():
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder, numerical_work(1):
        path = Path(arguments[0])
        grid = read_grid(an_schorfheide(path, folder) if path.suffix == ".txt" else path)
        problem = read_problem(grid, is_estimating=True)
        lines = [line for name in arguments[1:] or parts for line in parts[name](problem)]
    rows: list[list[str] | str] = [[line.case, str(line.ours), str(line.baseline)] for line in lines]
    print(as_markdown(Table(["case", "result", "time"], rows)))


if __name__ == "__main__":
    main(sys.argv[1:])
