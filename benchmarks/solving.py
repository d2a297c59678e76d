"""One solve against another way to do the same."""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from benchmarks import plain_numpy
from benchmarks.growth_errors import mean_error
from benchmarks.measure import GSSA, ROOT, Line, Solved, best_of, faster, process, solve
from gssa_cli import GssaWarning
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.regression import Estimator, Regression

ARTICLE = {"solver": "accelerated", "basis": "ordinary", "kappa": 1e7, "tolerance": "paper"}
DOLO = "dolo==0.4.9.20"


def countries(N: int, degree: int, rule: str, T: int) -> dict:
    sizes = {"parameters": {"N": N}, "degree": degree, "integration": rule, "T": T}
    return {"model": "multi-country", "solver": "accelerated"} | sizes


def _common_error(solved: Solved) -> float:
    with warnings.catch_warnings(action="ignore", category=GssaWarning):  # far points count like any other
        return mean_error(lambda k, a: solved.solution.evaluate(k=k, a=a)["k_next"])


def against_numpy() -> Iterator[Line]:
    ours = solve(ROOT / "configs/growth.yaml", repeats=30)
    seconds, policy = best_of(3, lambda: plain_numpy.solve(10_000, 5))
    yield faster(
        "Table 2, Q(10), T = 10,000, degrees 1 to 5",
        f"{ours.seconds:.3g} s ({ours.with_tests:.3g} s with tests), {_common_error(ours):.2f}",
        f"plain NumPy: {seconds:.3g} s, {mean_error(policy):.2f}",
        seconds / ours.seconds,
        100,
    )


def against_dolo() -> Iterator[Line]:
    environment = ROOT / ".venv-dolo"
    python = environment / "bin/python"
    if not (environment / "ready").exists():
        process([sys.executable, "-m", "venv", environment])
        process([python, "-m", "pip", "install", DOLO])
        (environment / "ready").touch()
    command = [python, "-m", "benchmarks.dolo_growth"]
    theirs = json.loads(next(x for x in process([*command, "measure"])[1].splitlines() if x.startswith("{")))
    spec = {"model": "growth", "degree": 6, "T": 2000, "integration": "Q(5)"}
    ours = solve(spec, repeats=20)
    error = _common_error(ours)
    yield faster(
        "Growth, degree 6, T = 2,000, Q(5), warm",
        f"{ours.seconds:.3g} s ({ours.with_tests:.3g} s with tests), {error:.2f}",
        f"dolo: {theirs['seconds']:.3g} s, {theirs['error']:.2f}",
        theirs["seconds"] / ours.seconds,
        10,
        error <= theirs["error"],
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.yaml").write_text(json.dumps(spec))
        whole = min(process([*GSSA, "run", Path(folder, "spec.yaml"), "--out", folder])[0] for _ in range(3))
    other = process(command)[0]
    yield faster("The same, as a whole process", f"{whole:.3g} s", f"dolo: {other:.3g} s", other / whole, 5)


def against_damped() -> Iterator[Line]:
    spec = countries(2, 5, "M2", 1000) | ARTICLE
    ours, damped = solve(spec, repeats=5), solve(spec | {"solver": "damped"})
    case = "2 countries, M2, T = 1,000, degrees 1 to 5"
    yield faster(case, ours, f"damped: {damped}", damped.seconds / ours.seconds, 100)


def against_blas() -> Iterator[Line]:
    random = np.random.default_rng(0)
    product, _ = best_of(30, partial(np.matmul, random.random((2000, 401)), random.random((401, 200))))
    ours = solve(countries(200, 1, "M1", 2000) | ARTICLE, repeats=2)
    count = ours.seconds / product
    baseline = f"one product: {product:.3g} s"
    yield Line(
        "200 countries, M1, T = 2,000", str(ours), baseline, f"{count:.0f} products", "1,200", count <= 1200
    )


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
    return faster(
        f"LAD, T = {len(X):,}, {X.shape[1]} terms",
        f"{seconds:.3g} s, objective {objective:.9g}",
        f"HiGHS: {highs:.3g} s, {best:.9g}",
        highs / seconds,
        10,
        abs(objective / best - 1) < 1e-8,
    )
