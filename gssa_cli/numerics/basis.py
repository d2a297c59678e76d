"""Complete polynomials in any number of variables.

Terms are ordered by total degree, then lexicographically: 1, x, y, x², xy, y², ... Saved solutions rely
on this order. Each term is an earlier term times one polynomial in one variable.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement, groupby, pairwise
from math import comb
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Executable, Op, Program, Rows, Section, as_table, cached
from gssa_cli.support.records import record

Monomial = tuple[int, ...]  # its variables with repeats: x²y is (0, 0, 1)


def _unscaled(values: Array) -> tuple[Array, Array]:
    return np.zeros(len(values)), np.ones(len(values))


def _standardized(values: Array) -> tuple[Array, Array]:
    return values.mean(axis=1), values.std(axis=1, ddof=1)


def _onto_unit_interval(values: Array) -> tuple[Array, Array]:
    low, high = values.min(axis=1), values.max(axis=1)
    return (high + low) / 2, (high - low) / 2


@record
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
def monomials(variables: int, degree: int) -> dict[Monomial, int]:
    """Gives each term's position."""
    terms = (
        term for total in range(degree + 1) for term in combinations_with_replacement(range(variables), total)
    )
    return {term: position for position, term in enumerate(terms)}


def recipes(terms: Sequence[Monomial], family: str) -> Array:
    """Says how to make each term above degree 1 from earlier ones, as the machine's TERMS takes it."""
    position = {term: i for i, term in enumerate(terms)}
    rows: list[tuple[float, ...]] = []
    for term in terms:
        if len(term) < 2:
            continue
        power = term.count(term[0])
        if power < len(term):
            rows.append((position[term[:power]], position[term[power:]], 0, 1, 0))
        else:
            lower = (position[term[:1]], position[term[1:]], position[term[2:]])
            rows.append((*lower, *FAMILIES[family].recurrence(power - 1)))
    return np.array(rows, dtype=float).reshape(-1, 5)


@lru_cache(maxsize=64)
def _complete_recipes(variables: int, degree: int, family: str) -> Array:
    return recipes(list(monomials(variables, degree)), family)


def write_transformed(
    program: Program, values: list[Rows], bounds: tuple[Array, Array], logged: Array
) -> Rows:
    """Writes the values, held within their bounds, and as logarithms where `logged`."""
    if not logged.any() and not np.isfinite(bounds).any():
        return program.stack(values)
    parts, first = [], 0
    for _, alike in groupby(values, attrgetter("section")):  # what is known today stays outside the loop
        rows = program.stack(list(alike))
        own, first = slice(first, first + len(rows)), first + len(rows)
        low, high = bounds[0][own], bounds[1][own]
        if np.isfinite([low, high]).any():
            rows = rows.apply(Op.MAX, program.constant(low)).apply(Op.MIN, program.constant(high))
        parts.append(write_where(rows, logged[own], Op.LOG))
    return program.stack(parts)


def write_where(rows: Rows, chosen: Array, op: Op) -> Rows:
    """Applies a function to the chosen rows only."""
    if not chosen.any():
        return rows
    out = rows.program.block(len(rows), rows.section)
    edges = [0, *(np.flatnonzero(np.diff(chosen)) + 1).tolist(), len(rows)]
    for first, last in pairwise(edges):
        rows.program.apply(op if chosen[first] else Op.COPY, rows[first:last], out=out[first:last])
    return out


@record
class Basis:
    """The terms of a complete polynomial in the states `used`, each clamped, perhaps logged, and scaled."""

    family: str
    degree: int
    logs: bool | tuple[bool, ...]  # for all states at once, or for each
    used: Array  # positions among the states; a state that never moves is left out
    low: Array
    high: Array
    centre: Array
    width: Array

    @classmethod
    def for_sample(
        cls, family: str, degree: int, logs: bool | tuple[bool, ...], states: Array, bounds: Array
    ) -> "Basis":
        """Gives the basis scaled to simulated `states` (states × periods); `bounds` is (2 × states)."""
        seen = np.clip(states, bounds[0, :, None], bounds[1, :, None])
        moves = is_moving(seen)
        seen, logged = seen[moves], np.broadcast_to(logs, moves.shape)[moves]
        seen[logged] = np.log(seen[logged])
        centre, width = FAMILIES[family].scaling(seen)
        low, high = bounds[0, moves], bounds[1, moves]
        return cls(family, degree, logs, np.flatnonzero(moves), low, high, centre, width)

    @property
    def size(self) -> int:
        return term_count(len(self.used), self.degree)

    @cached_property
    def form(self) -> Hashable:
        """All that decides a program for these terms. The centre and width reach it as data."""
        return self.family, self.degree, self.logs, *(x.tobytes() for x in (self.used, self.low, self.high))

    @cached_property
    def scaling(self) -> Array:
        """The centres, and then the reciprocals of the widths."""
        return np.concatenate([self.centre, 1 / self.width])

    def restricted(self, keep: Array) -> "Basis":
        """Gives the same polynomials in some of the variables."""
        names = ("used", "low", "high", "centre", "width")
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    def write(
        self, program: Program, values: list[Rows], source: Callable[[Any], "Basis"], keep: Array
    ) -> Rows:
        """Writes the terms in the variables that `keep` marks, from their values."""
        part, count = self.restricted(keep), len(values)
        section = max((value.section for value in values), default=Section.SETUP)
        terms = program.block(part.size, section)
        program.copy(program.constant(1.0), terms[0])
        if not count:
            return terms
        logged = np.full(count, self.logs) if isinstance(self.logs, bool) else np.array(self.logs)[part.used]
        x, wanted = write_transformed(program, values, (part.low, part.high), logged), np.tile(keep, 2)
        scaling = program.numbers(lambda given: source(given).scaling[wanted], 2 * count)
        program.apply(Op.MULTIPLY, x - scaling[:count], scaling[count:], out=terms[1 : count + 1])
        program.terms(_complete_recipes(count, self.degree, self.family), terms)
        return terms

    def design(self, states: Array) -> Array:
        """Gives the matrix X (periods × terms) at `states` (states × periods)."""

        def write() -> Executable:
            program = Program()
            values = program.load(lambda given: as_table(given.states), len(states), Section.BEFORE).split()
            every = np.ones(len(self.used), dtype=bool)
            terms = self.write(program, [values[row] for row in self.used], lambda given: given.basis, every)
            program.store(lambda given: as_table(given.terms), [(terms, len(terms))], Section.BEFORE)
            return Executable(program)

        terms = np.empty((self.size, states.shape[1]))
        given = SimpleNamespace(basis=self, states=states, terms=terms)
        cached(("design", self.form, len(states)), write).run(given, states.shape[1])
        return terms.T


def is_moving(states: Array) -> Array:
    """Says, for each row of (states × periods), whether it varies by more than rounding."""
    return np.ptp(states, axis=1) > 1e-12 * np.maximum(np.abs(states[:, 0]), 0.01)
