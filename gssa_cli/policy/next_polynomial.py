"""Next period's polynomial, with the work that does not depend on the shock done once.

The states split into those known today, u, and those that the shock moves, v. Then
X(u, v) B = Σ c(u) V(v), over the terms V in v alone. The coefficients c(u) are computed once a point,
and for the terms of highest degree they are constants.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, monomials, term_count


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


@dataclass(frozen=True, eq=False)
class SplitBasis:
    known: Basis
    random: Basis
    tables: list[Array]

    @classmethod
    def of(cls, basis: Basis, random_states: Array) -> "SplitBasis":
        is_random = random_states[basis.used]
        tables = _term_tables(tuple(is_random.tolist()), basis.degree)
        return cls(basis.restricted(~is_random), basis.restricted(is_random), tables)

    def joined(self, U: Array, V: Array, out: Array) -> None:
        """Fills in the terms of the whole basis from those in u and in v (each terms × points)."""
        first = 0
        for table in self.tables:
            out[table] = V[first : first + len(table), None] * U[: table.shape[1]]
            first += len(table)


class NextPolynomial:
    """X(u, v) B, for any matrix B (terms × outputs)."""

    def __init__(self, split: SplitBasis, B: Array) -> None:
        *self._lower, top = (B[table].transpose(0, 2, 1) for table in split.tables)
        self._top = np.ascontiguousarray(top[:, :, 0].T)

    def coefficients(self, U: Array) -> Array:
        """c(u) for the terms in v below the highest degree, as (terms × outputs × points)."""
        blocks = [block.reshape(-1, block.shape[2]) @ U[: block.shape[2]] for block in self._lower]
        return np.concatenate(blocks).reshape(-1, len(self._top), U.shape[1])

    def values(self, c: Array, V: Array) -> Array:
        """(outputs × nodes × points), from `coefficients` and the terms in v (terms × nodes × points)."""
        top = V[len(c) :]
        if len(top) == 1:
            values = self._top[:, :, None] * top
        else:
            values = (self._top @ top.reshape(len(top), V[0].size)).reshape(-1, *V.shape[1:])
        values += c[0][:, None]
        if len(c) > 1:
            values += np.einsum("kop,kjp->ojp", c[1:], V[1 : len(c)])
        return values
