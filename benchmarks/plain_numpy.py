"""The baseline: the article's algorithm as a careful NumPy user would write it for Table 2's Q(10) column.

Everything is vectorized but the recursion for capital, whose coefficients are computed beforehand.
"""

from functools import partial

import numpy as np

from benchmarks.growth_errors import K_STEADY, Capital, discounted_return, productivity

XI, KAPPA = 0.1, 1e7


def exponents(degree: int) -> list[tuple[int, int]]:
    return [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]


def design(k: np.ndarray, a: np.ndarray, degree: int) -> np.ndarray:
    ks, powers_of_a = [np.ones(len(k))], [np.ones(len(k))]
    for _ in range(degree):
        ks.append(ks[-1] * k)
        powers_of_a.append(powers_of_a[-1] * a)
    return np.array([ks[i] * powers_of_a[j] for i, j in exponents(degree)]).T


def capital(b: np.ndarray, degree: int, k: np.ndarray, a: np.ndarray) -> np.ndarray:
    return design(k, a, degree) @ b


def simulate(b: np.ndarray, degree: int, a: np.ndarray) -> np.ndarray:
    table = np.zeros((degree + 1, degree + 1))
    table[tuple(np.transpose(exponents(degree)))] = b
    path = [k := K_STEADY]
    for coefficients in (np.vander(a, degree + 1, increasing=True) @ table[::-1].T).tolist():
        total = 0.0
        for coefficient in coefficients:
            total = total * k + coefficient
        path.append(k := total)
    return np.array(path)


def truncated_svd(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    means, scales = X[:, 1:].mean(axis=0), X[:, 1:].std(axis=0, ddof=1)
    U, s, Vt = np.linalg.svd((X[:, 1:] - means) / scales, full_matrices=False)
    kept = s * KAPPA >= s[0]
    slopes = Vt[kept].T @ (U[:, kept].T @ (y - y.mean()) / s[kept]) / scales
    return np.concatenate([[y.mean() - means @ slopes], slopes])


def solve(T: int, highest: int) -> Capital:
    a = productivity(np.random.default_rng(0).standard_normal(T - 1))
    b = np.array([0, 0.95, 0.05 * K_STEADY])
    for degree in range(1, highest + 1):
        b = np.pad(b, (0, len(exponents(degree)) - len(b)))
        k, change = simulate(b, degree, a), np.inf
        while not change < XI * 10.0 ** (-4 - degree):
            y = k[1:] * discounted_return(partial(capital, b, degree), k[:-1], a, k[1:])
            b = (1 - XI) * b + XI * truncated_svd(design(k[:-1], a, degree), y)
            k, previous = simulate(b, degree, a), k
            change = np.abs(k / previous - 1).mean()
    return partial(capital, b, highest)
