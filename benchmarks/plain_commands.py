"""The peer of each command: what a NumPy user would write for one model, with no test of errors.

python -m benchmarks.plain_commands COMMAND SIZE FOLDER
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import growth_errors, plain_numpy
from benchmarks.growth_errors import ALPHA, BETA, DELTA, K_STEADY, RHO, SIGMA, productivity

DEGREE = 3
NOISE = 0.005  # of the observed series


def _series(b: np.ndarray, periods: int, sign: int = 1) -> np.ndarray:
    """Gives k, a, k' and c."""
    a = productivity(sign * np.random.default_rng(0).standard_normal(periods - 1))
    k = plain_numpy.simulate(b, DEGREE, a)
    return np.array([k[:-1], a, k[1:], (1 - DELTA) * k[:-1] + a * k[:-1] ** ALPHA - k[1:]])


def _solved(T: int = 10_000, degree: int = DEGREE) -> np.ndarray:
    return plain_numpy.solve(T, degree).args[0]  # type: ignore[attr-defined]


def run(size: int, folder: Path) -> None:
    np.save(folder / "b.npy", _solved(size))


def sweep(size: int, folder: Path) -> None:
    np.save(folder / "sweep.npy", [_solved(1000, 2) for _ in range(size)])


def table(size: int, folder: Path) -> None:
    import pandas

    rows = pandas.read_csv(folder / "sweep/results.csv")
    print(
        rows.pivot(
            index=["seed", "degree"], columns="model", values=["mean_error", "max_error", "cpu_seconds"]
        )
    )


def simulate(size: int, folder: Path) -> None:
    np.savetxt(folder / "plain.csv", _series(np.load(folder / "b.npy"), size).T, "%.17g", ",")


def moments(size: int, folder: Path) -> None:
    from scipy.linalg import solveh_banded

    logs = np.log(np.hstack([_series(np.load(folder / "b.npy"), size, sign) for sign in (1, -1)]))
    bands = np.outer([1, -4, 6 + 1 / 1600], np.ones(logs.shape[1] - 2))
    cycles = np.diff(np.pad(solveh_banded(bands, np.diff(logs, 2).T).T, ((0, 0), (2, 2))), 2)
    print(logs.mean(axis=1), cycles.std(axis=1), np.corrcoef(cycles[:, 1:], cycles[:, :-1]))


def irf(size: int, folder: Path) -> np.ndarray:
    b, draws = np.load(folder / "b.npy"), np.tile(np.random.default_rng(0).standard_normal((40, size)), 2)
    draws[0, size:] += 1
    k, a, responses = np.full(2 * size, K_STEADY), np.ones(2 * size), []
    for draw in draws:
        a = a**RHO * np.exp(SIGMA * draw)
        k_next = plain_numpy.capital(b, DEGREE, k, a)
        values, k = np.array([k, a, k_next, (1 - DELTA) * k + a * k**ALPHA - k_next]), k_next
        responses.append((values[:, size:] - values[:, :size]).mean(axis=1))
    print(responses)
    return np.array(responses)


def plot(size: int, folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    for axes, response in zip(np.ravel(figure.subplots(2, 2)), irf(size, folder).T, strict=True):
        axes.plot(response)
    figure.savefig(folder / "plain.png", dpi=150)


def events(size: int, folder: Path) -> None:
    series = np.hstack([_series(np.load(folder / "b.npy"), size, sign) for sign in (1, -1)])
    onsets = np.flatnonzero(np.diff(1 * (series[1, 8:-8] < 0.95)) == 1) + 9
    print(series[:, onsets[:, None] + np.arange(-8, 9)].mean(axis=1))


def welfare(size: int, folder: Path) -> None:
    """Solves, and averages discounted utility over antithetic paths."""
    b, draws = _solved(size), np.random.default_rng(0).standard_normal((1000, 500))
    k, a, total = np.full(1000, K_STEADY), np.ones(1000), 0.0
    for period, draw in enumerate(np.hstack([draws, -draws])):
        k_next = plain_numpy.capital(b, DEGREE, k, a)
        total += BETA**period * np.log((1 - DELTA) * k + a * k**ALPHA - k_next).mean()
        k, a = k_next, a**RHO * np.exp(SIGMA * draw)
    print(total)


def path(size: int, folder: Path) -> None:
    """Newton's method on the stacked Euler equations, whose Jacobian is tridiagonal."""
    from scipy.linalg import solve_banded

    k = np.r_[40, np.full(size + 1, K_STEADY)]
    for _ in range(20):
        c, R = (1 - DELTA) * k[:-1] + k[:-1] ** ALPHA - k[1:], 1 - DELTA + ALPHA * k ** (ALPHA - 1)
        residual = c[1:] - BETA * R[1:-1] * c[:-1]
        if np.abs(residual).max() < 1e-11:
            break
        middle = R[1:-1] * (1 + BETA) - BETA * c[:-1] * ALPHA * (ALPHA - 1) * k[1:-1] ** (ALPHA - 2)
        k[1:-1] -= solve_banded((1, 1), np.array([-np.ones(size), middle, -BETA * R[2:] * R[1:-1]]), residual)
    np.savetxt(folder / "plain.csv", np.c_[k[:-1], c], "%.17g", ",")


def _volatility(sigma: float, T: int) -> float:
    growth_errors.SIGMA = sigma
    return float(np.diff(np.log(_series(_solved(T), 100_000)[3])).std())


def calibrate(size: int, folder: Path) -> None:
    from scipy.optimize import newton

    print(newton(lambda sigma: _volatility(sigma, size) - 0.003, 0.01, x1=0.009, rtol=1e-6))


def optimize(size: int, folder: Path) -> None:
    from scipy.optimize import minimize_scalar

    print(
        minimize_scalar(
            lambda x: (_volatility(x, size) - 0.003) ** 2, bounds=(0.002, 0.03), options={"xatol": 1e-5}
        )
    )


def _kalman(data: list[float], rho: float, sigma: float, kept: list[Any] | None = None) -> float:
    """Gives the log likelihood of an autoregression that is seen with noise."""
    mean, variance, total = 0.0, sigma**2 / (1 - rho**2), 0.0
    for value in data:
        spread, miss = variance + NOISE**2, value - mean
        total -= (np.log(2 * np.pi * spread) + miss**2 / spread) / 2
        mean, variance = mean + variance / spread * miss, variance * NOISE**2 / spread
        if kept is not None:
            kept.append((mean, variance))
        mean, variance = rho * mean, rho**2 * variance + sigma**2
    return total


def filter(size: int, folder: Path) -> None:
    kept: list[Any] = []
    print(_kalman(np.loadtxt(folder / "data.csv", skiprows=1).tolist(), 0.9, SIGMA, kept))
    smoothed = [kept[-1][0]]
    for mean, variance in kept[-2::-1]:
        smoothed.append(mean + 0.9 * variance / (0.81 * variance + SIGMA**2) * (smoothed[-1] - 0.9 * mean))


def estimate(size: int, folder: Path) -> None:
    """A well-tuned random-walk Metropolis sampler needs about eight steps for each effective draw."""
    data, random = np.loadtxt(folder / "data.csv", skiprows=1).tolist(), np.random.default_rng(0)
    point, log = np.array([0.9, SIGMA]), -np.inf
    for _ in range(8 * 400):
        trial = point + random.standard_normal(2) * [0.8, 0.017] / np.sqrt(size)
        found = _kalman(data, *trial.tolist()) if 0 < trial[0] < 0.99 and trial[1] > 0 else -np.inf
        if np.log(random.random()) < found - log:
            point, log = trial, found


if __name__ == "__main__":
    globals()[sys.argv[1]](int(sys.argv[2]), Path(sys.argv[3]))
