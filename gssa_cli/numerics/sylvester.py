"""The matrix equation behind a solver's step."""

import numpy as np

from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.linalg import lu_factor
from gssa_cli.numerics.parallel import for_each, product

NEGLIGIBLE = 1e-9
MOST_DOUBLINGS = 10  # which add up 1,024 terms of the series
FADED = 0.1  # the relative size of a term at which the series ends


class Sylvester:
    """Solves (I - F) E + F E Aᵀ + M E Cᵀ = G for E, where F = diag(f) and M are n×n, and A and C are m×m.

    In the Schur basis of (A⁻¹C)ᵀ the columns of E follow one from another. The answer is exact when F = I.
    Otherwise only the triangular part of A⁻¹ in that basis is kept, which is close enough for a step.
    """

    def __init__(self, f: Array, M: Array, A: Array, C: Array) -> None:
        inverse = np.linalg.inv(A).T
        # With the non-zero eigenvalues first, most rows of T vanish when C has low rank.
        T, Z, _ = linalg.schur(C.T @ inverse, sort=lambda re, im: abs(complex(re, im)) > 1e-4)
        T[np.abs(T) < NEGLIGIBLE] = 0
        if np.diag(T, -1).any():  # pairs of complex roots
            T, rotation = linalg.schur(T, "complex")
            Z = Z @ rotation
        self._f, self._M, self._T, self._Z = f, M, T, Z
        self._into_basis = inverse @ Z
        self._N = Z.conj().T @ self._into_basis if (f != 1).any() else np.zeros_like(T)
        self._coupled = np.flatnonzero(np.triu(T, 1).any(axis=1))
        # Columns with the same root share a factorization, and one whose root is zero needs none.
        keys = zip(np.diag(T).round(8).tolist(), np.diag(self._N).round(4).tolist(), strict=True)
        firsts: dict[tuple[complex, complex], int] = {}
        self._shared = [
            None if abs(T[j, j]) < 1e-6 else firsts.setdefault(key, j) for j, key in enumerate(keys)
        ]
        self._factors: dict[int, tuple[Array, Array]] = {}
        for_each(self._factor, [slice(j, j + 1) for j in firsts.values()], len(firsts) * len(M) ** 3 / 3)
        self._is_mixed = np.triu(self._N, 1).any(axis=0).tolist()

    def solve(self, G: Array) -> Array:
        Y, coupled = np.asfortranarray(product(G, self._into_basis)), self._coupled.tolist()
        MY = np.zeros((len(Y), len(coupled)), dtype=Y.dtype, order="F")
        for j in range(Y.shape[1]):
            if coupled:
                Y[:, j] -= MY @ self._T[self._coupled, j]
            if self._is_mixed[j]:
                Y[:, j] -= (1 - self._f) * (Y[:, :j] @ self._N[:j, j])
            Y[:, j] = self._solve_column(j, Y[:, j])
            if j in coupled:
                MY[:, coupled.index(j)] = self._M @ Y[:, j]
        return product(Y, self._Z.conj().T).real

    def _factor(self, column: slice) -> None:
        j = column.start
        matrix = self._T[j, j] * self._M
        matrix[np.diag_indices_from(matrix)] += self._diagonal(j)
        self._factors[j] = lu_factor(matrix)

    def _solve_column(self, j: int, right: Array) -> Array:
        if (first := self._shared[j]) is None:
            return right / self._diagonal(j)
        return linalg.lu_solve(self._factors[first], right)

    def _diagonal(self, j: int) -> Array:
        return self._f + (1 - self._f) * self._N[j, j]


class Doubling:
    """Solves (1 + inertia) E + M E Gᵀ = F roughly, by adding up the series in -M and G.

    Each pass doubles its length. With many distinct roots in G, that is far cheaper than a factor for each.
    """

    def __init__(self, M: Array, G: Array) -> None:
        self._powers = [(M.astype(np.float32), -G.T)]
        probe, sizes = np.ones((len(M), len(G))), list[float]()
        while len(self._powers) < MOST_DOUBLINGS:
            M, G = self._powers[-1]
            sizes.append(float(np.linalg.norm(self._later(M, G, probe)) / np.linalg.norm(probe)))
            if sizes[-1] < FADED:
                break
            self._powers.append((product(M, M).astype(np.float32), G @ G))
        if not sizes[-1] < 1:  # a false root above 1, from the edge of the sample, has taken over
            del self._powers[int(np.argmin(np.nan_to_num(sizes, nan=np.inf))) :]

    def solve(self, F: Array, inertia: float) -> Array:
        E = F / (1 + inertia)
        for doublings, (M, G) in enumerate(self._powers):
            E = E + self._later(M, G, E) * (1 + inertia) ** -(2.0**doublings)
        return E

    @staticmethod
    def _later(M: Array, G: Array, E: Array) -> Array:
        return product(M, (E @ G).astype(np.float32))
