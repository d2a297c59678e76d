"""A polynomial in which the work that does not depend on next period's shock is done once.

The variables split into those known today, u, and those that the shock moves, v. Then
X(u, v) B = Σ c(u) V(v), over the terms V in v alone. The coefficients c(u) are computed once a point,
and for the terms of highest degree they are constants.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, Monomial, monomials
from gssa_cli.numerics.machine import Program, Rows, Section, Source
from gssa_cli.policy.protocol import StateRows
from gssa_cli.support.records import record

ABSENT = -1  # the position of a product that is not among the terms


@record
class Factors:
    """Each term as a term in u times one in v."""

    u_terms: list[Monomial]
    v_terms: list[Monomial]
    tables: list[Array]  # for each degree in v, the position in X of (term in v of that degree) × (term in u)

    @classmethod
    def of(cls, terms: Iterable[Monomial], is_random: tuple[bool, ...]) -> "Factors":
        number = np.where(is_random, np.cumsum(is_random), np.cumsum(np.logical_not(is_random))).tolist()
        pairs = [
            [tuple(number[i] - 1 for i in term if is_random[i] == side) for side in (False, True)]
            for term in terms
        ]
        u_terms, v_terms = (sorted(set(side), key=lambda t: (len(t), t)) for side in zip(*pairs, strict=True))
        column = {term: i for i, term in enumerate(u_terms)}
        partners: dict[Monomial, dict[int, int]] = {term: {} for term in v_terms}
        for position, (u, v) in enumerate(pairs):
            partners[v][column[u]] = position
        tables = []
        for _, group in groupby(v_terms, len):
            rows = [partners[v] for v in group]
            width = 1 + max(map(max, rows))
            tables.append(np.array([[row.get(i, ABSENT) for i in range(width)] for row in rows]))
        return cls(u_terms, v_terms, tables)


@lru_cache(maxsize=32)
def _complete_factors(is_random: tuple[bool, ...], degree: int) -> Factors:
    return Factors.of(monomials(len(is_random), degree), is_random)


@record
class SplitTerms:
    """The terms U in u and V in v, written into a program."""

    U: Rows
    V: Rows
    factors: Callable[[], Factors]  # which are needed only if neither is just the constant

    @classmethod
    def of(cls, program: Program, basis: Basis, states: StateRows, source: Source) -> "SplitTerms":
        values = [states(row) for row in basis.used.tolist()]
        is_random = np.array([value.section == Section.LOOP for value in values], dtype=bool)
        U, V = (
            basis.write(program, [values[i] for i in np.flatnonzero(keep)], source, keep)
            for keep in (~is_random, is_random)
        )
        return cls(U, V, lambda: _complete_factors(tuple(is_random.tolist()), basis.degree))

    def times(self, coefficients: Callable[[Any], Array], count: int) -> Rows:
        """Writes X(u, v) B, where `coefficients` gives Bᵀ as (count × terms)."""
        program = self.U.program
        if len(self.U) == 1 or len(self.V) == 1:
            return program.matrix_product(coefficients, count, self.V if len(self.U) == 1 else self.U)
        parts, first = [], 0
        for table in self.factors().tables:
            V, U, columns = (
                self.V[first : first + len(table)],
                self.U[: table.shape[1]],
                _columns(coefficients, table),
            )
            if len(U) == 1:
                parts.append(program.matrix_product(columns, count, V))
            else:
                c = program.matrix_product(columns, count * len(table), U)
                parts.append(program.dot(V, c, count) if first else c)
            first += len(table)
        return sum(parts[1:], parts[0])


def _columns(coefficients: Callable[[Any], Array], positions: Array) -> Source:
    is_present = positions != ABSENT
    if is_present.all():
        return lambda given: coefficients(given).take(positions, axis=1)
    return lambda given: coefficients(given).take(positions, axis=1) * is_present


def joined(tables: list[Array], U: Array, V: Array) -> Array:
    """Gives the terms of a complete basis from those in u and in v, each as (terms × points)."""
    terms, first = np.empty((sum(table.size for table in tables), U.shape[1])), 0
    for table in tables:
        for positions in table:
            terms[positions] = V[first] * U[: len(positions)]
            first += 1
    return terms
