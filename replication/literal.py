"""Two checks in plain NumPy on why our tables differ from the article's: `python -m replication.literal`.

1. Table 1 at degree 5 on raw powers, where the article's LS-SVD and LAD fail and ours do not.
2. Table 3's polynomial for marginal utility, whose printed maxima are far below ours.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import linprog

import gssa_cli
from gssa_cli.numerics import Array

ALPHA, BETA, RHO, SIGMA = 0.36, 0.99, 0.95, 0.01
PERIODS, DAMPING, MOST_ITERATIONS = 3000, 0.1, 1000  # of Table 1
GAMMA, DELTA = 10, 0.02  # of Table 3
PRINTED_MAXIMA = {2: -3.58, 3: -4.06, 4: -4.75, 5: -5.30}  # under RLS-TSVD
Fit = Callable[[Array, Array], Array | None]


def powers(k: Array, a: Array, degree: int) -> Array:
    return np.stack(
        [k ** (total - j) * a**j for total in range(degree + 1) for j in range(total + 1)], axis=-1
    )


def svd_from_the_right(X: Array, y: Array) -> Array:
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    return Vt.T @ (U.T @ y / s)


def svd_from_the_left(X: Array, y: Array) -> Array:
    """V S⁻¹ Uᵀ y in the order in which it is printed, which forms the pseudo-inverse first."""
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    return Vt.T / s @ U.T @ y


def dual_program(X: Array, y: Array) -> Array | None:
    program = linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(-1, 1), method="highs-ipm")
    return -program.eqlin.marginals if program.success else None


def capital_path(b: Array, a: Array, degree: int) -> Array:
    exponents = [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]
    in_k = np.zeros((degree + 1, len(a)))
    for (i, j), coefficient in zip(exponents, b, strict=True):
        in_k[i] += coefficient * a**j
    path = [(ALPHA * BETA) ** (1 / (1 - ALPHA))]
    for coefficients in in_k.T.tolist():
        path.append(sum(coefficient * path[-1] ** i for i, coefficient in enumerate(coefficients)))
    return np.array(path)


def table_1(fit: Fit, degree: int, seed: int) -> str:
    """The printed algorithm, from a start within 1e-6 of the answer, so that only rounding can stop it."""
    a, k = [1.0], [(ALPHA * BETA) ** (1 / (1 - ALPHA))]
    for shock in SIGMA * np.random.default_rng(seed).standard_normal(PERIODS):
        k.append(ALPHA * BETA * a[-1] * k[-1] ** ALPHA)
        a.append(a[-1] ** RHO * np.exp(shock))
    productivity, previous = np.array(a[:-1]), np.array(k)
    b = svd_from_the_right(powers(previous[:-1], productivity, degree), previous[1:] + 1e-6)
    for iteration in range(1, MOST_ITERATIONS + 1):
        path = capital_path(b, productivity, degree)
        output = productivity * path[:-1] ** ALPHA
        c = output - path[1:]
        y = BETA * c[:-1] / c[1:] * ALPHA * output[1:]
        if np.abs(1 - path / previous).mean() < DAMPING * 10.0 ** (-4 - degree):
            return f"converged, mean error {np.log10(np.abs(y / path[1:-1] - 1).mean()):.2f}"
        estimate = fit(powers(path[:-2], productivity[:-1], degree), y)
        if estimate is None:
            return f"the program failed at iteration {iteration}"
        b, previous = (1 - DAMPING) * b + DAMPING * estimate, path
    return "did not converge"


def smallest_maximum(degree: int) -> tuple[float, float]:
    """log10 of our largest Euler error, and of the least that any polynomial near ours has there."""
    keys = {"degree": degree, "solver": "accelerated", "parameters": {"gamma": GAMMA}}
    path = gssa_cli.solve({"model": "growth-marginal-utility", **keys}).solution.simulate(10_000)
    k, a, (nodes, weights) = path["k"], path["a"], hermegauss(10)
    a_next = a**RHO * np.exp(SIGMA * nodes[:, None])

    def terms(capital: Array, productivity: Array) -> Array:
        return powers((capital - k.mean()) / k.std(), (productivity - a.mean()) / a.std(), degree)

    X, unit = terms(k, a), path["marginal_utility"].mean()

    def errors(b: Array) -> Array:
        k_next = (1 - DELTA) * k + a * k**ALPHA - (unit * X @ b) ** (-1 / GAMMA)
        returns = 1 - DELTA + ALPHA * a_next * k_next ** (ALPHA - 1)
        return BETA * weights @ (terms(k_next, a_next) @ b * returns) / weights.sum() / (X @ b) - 1

    b = np.linalg.lstsq(X, path["marginal_utility"] / unit, rcond=None)[0]
    ours = np.abs(errors(b)).max()
    for _ in range(6):  # linear programs: min t subject to |errors + slopes · step| ≤ t
        size = np.abs(errors(b)).max()
        slopes = np.array([errors(b + 1e-20j * axis).imag * 1e20 for axis in np.eye(len(b))]).T
        rows = np.column_stack([np.vstack([slopes, -slopes]), -np.ones(2 * len(k))])
        bounds = np.concatenate([-errors(b), errors(b)]) / size
        b = b + size * linprog(np.eye(len(b) + 1)[-1], rows, bounds, bounds=(None, None)).x[:-1]
    return np.log10(ours), np.log10(np.abs(errors(b)).max())


def main() -> None:
    for fit in (svd_from_the_right, svd_from_the_left, dual_program):
        for degree in (4, 5):
            print(
                fit.__name__, f"degree {degree}:", "; ".join(table_1(fit, degree, seed) for seed in range(3))
            )
    for degree, printed in PRINTED_MAXIMA.items():
        ours, least = smallest_maximum(degree)
        print(f"marginal utility, degree {degree}: ours {ours:.2f}, least {least:.2f}, printed {printed:.2f}")


if __name__ == "__main__":
    main()
