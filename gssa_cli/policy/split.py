"""A polynomial in which the work that does not depend on next period's shock is done once.

The states split into those known today, u, and those that the shock moves, v. Then
X(u, v) B = Σ c(u) V(v), over the terms V in v alone. The coefficients c(u) are computed once a point,
and for the terms of highest degree they are constants.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, monomials, term_count
from gssa_cli.numerics.machine import Program, Rows, Section, Source
from gssa_cli.policy.protocol import StateRows


@lru_cache(maxsize=32)
def _term_tables(is_random: tuple[bool, ...], degree: int) -> list[Array]:
    """For each degree in v, the position in X of (term in v of that degree) × (term in u)."""
    u, v = (np.flatnonzero(np.array(is_random, dtype=bool) == side).tolist() for side in (False, True))
    positions = monomials(len(is_random), degree)
    u_terms = [[u[i] for i in term] for term in monomials(len(u), degree)]
    v_terms = [[v[i] for i in term] for term in monomials(len(v), degree)]
    tables = []
    for total in range(degree + 1):
        partners = u_terms[: term_count(len(u), degree - total)]
        rows = [[positions[tuple(sorted(a + b))] for b in partners] for a in v_terms if len(a) == total]
        tables.append(np.array(rows, dtype=np.int64).reshape(-1, len(partners)))
    return tables


class SplitTerms:
    """The terms U in u and V in v, written into a program."""

    def __init__(self, program: Program, basis: Basis, states: StateRows, source: Source) -> None:
        values = [states(row) for row in basis.used.tolist()]
        is_random = np.array([value.section == Section.LOOP for value in values], dtype=bool)
        self._program, self._is_random, self._degree = program, is_random, basis.degree
        self.U, self.V = (
            basis.write(
                program, [value for value, kept in zip(values, keep, strict=True) if kept], source, keep
            )
            for keep in (~is_random, is_random)
        )

    @property
    def tables(self) -> list[Array]:
        return _term_tables(tuple(self._is_random.tolist()), self._degree)

    def times(self, coefficients: Callable[[Any], Array], count: int) -> Rows:
        """X(u, v) B, where `coefficients` gives Bᵀ as (count × terms)."""
        program = self._program
        if len(self.U) == 1 or len(self.V) == 1:
            return program.matrix_product(coefficients, count, self.V if len(self.U) == 1 else self.U)
        *lower, top = self.tables
        parts, first = [], 0
        for table in lower:
            V, U = self.V[first : first + len(table)], self.U[: table.shape[1]]
            c = program.matrix_product(_columns(coefficients, table), count * len(table), U)
            parts.append(program.dot(V, c, count) if first else c)
            first += len(table)
        return program.matrix_product(_columns(coefficients, top), count, self.V[first:]) + sum(
            parts[1:], parts[0]
        )


def _columns(coefficients: Callable[[Any], Array], positions: Array) -> Source:
    return lambda given: coefficients(given)[:, positions]


def joined(tables: list[Array], U: Array, V: Array) -> Array:
    """The terms of the whole basis from those in u and in v, each as (terms × points)."""
    terms, first = np.empty((sum(table.size for table in tables), U.shape[1])), 0
    for table in tables:
        for positions in table:
            terms[positions] = V[first] * U[: len(positions)]
            first += 1
    return terms
