"""Complete polynomials in any number of variables.

Terms are ordered by total degree, then lexicographically: 1, x, y, x², xy, y², ... Saved solutions rely
on this order. Each term is an earlier term times one polynomial in one variable.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from gssa_cli.numerics import Array


def _unscaled(values: Array) -> tuple[Array, Array]:
    return np.zeros(len(values)), np.ones(len(values))


def _standardized(values: Array) -> tuple[Array, Array]:
    return values.mean(axis=1), values.std(axis=1, ddof=1)


def _onto_unit_interval(values: Array) -> tuple[Array, Array]:
    low, high = values.min(axis=1), values.max(axis=1)
    return (high + low) / 2, (high - low) / 2


@dataclass(frozen=True)
class Family:
    """φ(0) = 1, φ(1) = z and φ(m+1) = a z φ(m) - b φ(m-1), where z = (x - centre)/width."""

    recurrence: Callable[[int], tuple[float, float]]  # m -> (a, b)
    scaling: Callable[[Array], tuple[Array, Array]]  # sample -> (centre, width)


FAMILIES = {
    "ordinary": Family(lambda m: (1, 0), _unscaled),
    "hermite": Family(lambda m: (1, m), _standardized),
    "chebyshev": Family(lambda m: (2, 1), _onto_unit_interval),
    "legendre": Family(lambda m: ((2 * m + 1) / (m + 1), m / (m + 1)), _onto_unit_interval),
}


def term_count(variables: int, degree: int) -> int:
    return comb(variables + degree, degree) if degree >= 0 else 0


@lru_cache(maxsize=64)
def monomials(variables: int, degree: int) -> dict[tuple[int, ...], int]:
    """Each term's position, by its variables with repeats: x²y is (0, 0, 1)."""
    terms = (
        term for total in range(degree + 1) for term in combinations_with_replacement(range(variables), total)
    )
    return {term: position for position, term in enumerate(terms)}


@lru_cache(maxsize=64)
def factors(variables: int, degree: int) -> Array:
    """Rows (variable, power, parent), such that a term is φ(power) of the variable times term `parent`."""
    positions = monomials(variables, degree)
    rows = [(0, 0, 0)]
    for term in list(positions)[1:]:
        power = term.count(term[0])
        rows.append((term[0], power, positions[term[power:]]))
    return np.array(rows, dtype=np.int64)


@lru_cache(maxsize=64)
def _runs(variables: int, degree: int) -> list[tuple[int, int, slice, slice]]:
    """Consecutive terms above degree 1 that share a factor, so that one array product makes them all."""
    table = factors(variables, degree).tolist()
    runs: list[tuple[int, int, slice, slice]] = []
    for position in range(variables + 1, len(table)):
        variable, power, parent = table[position]
        first, first_parent = position, parent
        if runs and runs[-1][:2] == (variable, power) and runs[-1][3].stop == parent:
            _, _, terms, parents = runs.pop()
            first, first_parent = terms.start, parents.start
        runs.append((variable, power, slice(first, position + 1), slice(first_parent, parent + 1)))
    return runs


@dataclass(frozen=True, eq=False)
class Basis:
    """The terms of a complete polynomial in the states `used`, each clamped, perhaps logged, and scaled."""

    family: str
    degree: int
    logs: bool
    used: Array  # positions among the states; a state that never moves is left out
    low: Array
    high: Array
    centre: Array
    width: Array

    @classmethod
    def for_sample(cls, family: str, degree: int, logs: bool, states: Array, bounds: Array) -> "Basis":
        """The basis scaled to simulated `states` (states × periods); `bounds` is (2 × states)."""
        seen = np.clip(states, bounds[0, :, None], bounds[1, :, None])
        moves = np.ptp(seen, axis=1) > 1e-12 * np.maximum(np.abs(seen[:, 0]), 0.01)
        centre, width = FAMILIES[family].scaling(np.log(seen[moves]) if logs else seen[moves])
        return cls(
            family, degree, logs, np.flatnonzero(moves), bounds[0, moves], bounds[1, moves], centre, width
        )

    @property
    def size(self) -> int:
        return term_count(len(self.used), self.degree)

    @cached_property
    def recurrence(self) -> Array:
        return np.array([FAMILIES[self.family].recurrence(m) for m in range(self.degree + 1)], dtype=float)

    @cached_property
    def _is_clamped(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def restricted(self, keep: Array) -> "Basis":
        """The same polynomials in some of the variables."""
        names = ("used", "low", "high", "centre", "width")
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    def terms(self, variables: Array) -> Array:
        """(terms × ...) from the values (variables × ...) of the states in `used`."""
        count = len(self.used)
        column = (count,) + (1,) * (variables.ndim - 1)
        if self._is_clamped:
            variables = np.clip(variables, self.low.reshape(column), self.high.reshape(column))
        if self.logs:
            variables = np.log(variables)
        terms = np.empty((self.size, *variables.shape[1:]))
        terms[0] = 1
        z = np.subtract(variables, self.centre.reshape(column), out=terms[1 : count + 1])
        if self.family != "ordinary":
            z *= 1 / self.width.reshape(column)
        phi = [terms[:1], z]
        for a, b in self.recurrence[1:-1].tolist():
            # In one variable, the φ are the terms themselves.
            following = np.multiply(z, phi[-1], out=terms[len(phi), None] if count == 1 else None)
            if a != 1:
                following *= a
            if b != 0:
                following -= b * phi[-2]
            phi.append(following)
        for variable, power, rows, parents in _runs(count, self.degree) if count > 1 else []:
            np.multiply(phi[power][variable], terms[parents], out=terms[rows])
        return terms

    def design(self, states: Array) -> Array:
        """The matrix X (periods × terms) at `states` (states × periods)."""
        return self.terms(states[self.used]).T
