"""One solve against another way to do the same."""

import json
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from benchmarks import plain_numpy
from benchmarks.growth_errors import mean_error
from benchmarks.measure import (
    ROOT,
    Line,
    Solved,
    best_of,
    countries,
    environment_with,
    fastest,
    process,
    solve,
    speed,
    write_yaml,
)
from benchmarks.versions import current, release
from gssa_cli import GssaWarning
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.regression import Estimator, Regression

ARTICLE = {"solver": "accelerated", "basis": "ordinary", "kappa": 1e7, "tolerance": "paper"}
DOLO = "dolo==0.4.9.20"


def _common_error(solved: Solved) -> float:
    with warnings.catch_warnings(action="ignore", category=GssaWarning):  # far points count like any other
        return mean_error(lambda k, a: solved.solution.evaluate(k=k, a=a)["k_next"])


def against_numpy() -> Iterator[Line]:
    case, spec = "Table 2, Q(10), T = 10,000, degrees 1 to 5", ROOT / "configs/growth.yaml"
    ours = solve(spec, repeats=30)
    seconds, policy = best_of(3, lambda: plain_numpy.solve(10_000, 5))
    yield Line(
        case,
        f"{ours.seconds:.3g} s ({ours.with_tests:.3g} s with tests), {_common_error(ours):.2f}",
        f"plain NumPy: {seconds:.3g} s, {mean_error(policy):.2f}",
        speed(ours.seconds, seconds),
    )
    then = min((release().solve(spec) for _ in range(10)), key=lambda attempt: attempt.solving)
    baseline = f"the release: {then.solving:.3g} s ({then.seconds:.3g} s with tests)"
    yield Line("The same", "", baseline, speed(ours.seconds, then.solving))


def against_dolo() -> Iterator[Line]:
    command = [environment_with("dolo", [DOLO]), "-m", "benchmarks.dolo_growth"]
    output = process([*command, "measure"]).output
    theirs = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
    spec = {"model": "growth", "solver": "accelerated", "degree": 6, "T": 2000, "integration": "Q(5)"}
    ours = solve(spec, repeats=20)
    yield Line(
        "Growth, degree 6, T = 2,000, Q(5), warm",
        f"{ours.seconds:.3g} s ({ours.with_tests:.3g} s with tests), {_common_error(ours):.2f}",
        f"dolo: {theirs['seconds']:.3g} s, {theirs['error']:.2f}",
        speed(ours.seconds, theirs["seconds"]),
    )
    with tempfile.TemporaryDirectory() as folder:
        file = write_yaml(Path(folder, "spec.yaml"), spec)
        [whole] = fastest(3, [partial(current().gssa, "run", file, "--out", folder)])
    other = process(command)
    yield Line("The same, as a process", whole, f"dolo: {other}", speed(whole.seconds, other.seconds))


def against_damped() -> Iterator[Line]:
    spec = countries(2, 5, "M2", 1000) | ARTICLE
    ours, damped = solve(spec, repeats=5), solve(spec | {"solver": "damped"})
    case = "2 countries, M2, T = 1,000, degrees 1 to 5"
    yield Line(case, ours, f"damped: {damped}", speed(ours.seconds, damped.seconds))


def against_blas() -> Iterator[Line]:
    random = np.random.default_rng(0)
    product, _ = best_of(30, partial(np.matmul, random.random((2000, 401)), random.random((401, 200))))
    ours = solve(countries(200, 1, "M1", 2000) | ARTICLE, repeats=2)
    ratio = f"{ours.seconds / product:.0f} products"
    yield Line("200 countries, M1, T = 2,000", ours, f"one product: {product:.3g} s", ratio)


def against_highs() -> Iterator[Line]:
    """On the regression that the solver meets: next period's capital on a polynomial in simulated states."""
    for N, degree, T in ((1, 5, 10_000), (10, 2, 1000)):
        path = solve(countries(N, degree + 1, "M1", 10_000)).solution.simulate(T)
        states, y = np.hstack([path["k"], path["a"]]).T, path["k_next"][:, :1]
        X = Basis.for_sample(
            "hermite", degree, False, states, np.outer([-np.inf, np.inf], np.ones(2 * N))
        ).design(states)
        # HiGHS cannot see residuals of 1e-9, so both get what least squares leaves, scaled to size 1.
        y = y - X @ np.linalg.lstsq(X, y)[0]
        yield _lad_line(X, y / np.abs(y).mean())


def _lad_line(X: np.ndarray, y: np.ndarray) -> Line:
    def dual_program(method: str) -> float:
        constraints = {"A_eq": sparse.csc_array(X.T), "b_eq": np.zeros(X.shape[1]), "bounds": (-1, 1)}
        return -optimize.linprog(-y.ravel(), method=method, **constraints).fun

    seconds, b = best_of(10, lambda: Regression(X, Estimator("lad-dp", 0, normalize=False)).fit(y))
    highs, best = min(best_of(2, partial(dual_program, method)) for method in ("highs-ds", "highs-ipm"))
    objective = np.abs(y - X @ b).sum()
    return Line(
        f"LAD, T = {len(X):,}, {X.shape[1]} terms",
        f"{seconds:.3g} s, objective {objective:.9g}",
        f"HiGHS: {highs:.3g} s, {best:.9g}",
        speed(seconds, highs),
    )
