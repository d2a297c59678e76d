"""The terms of the adaptive solver's policies: a polynomial with frozen tails, and ridges for kinks.

The states, some in logarithms, are whitened: z has mean 0 and covariance I on the sample. Outside a ball
around the sample, z is bent smoothly back before the terms see it. The policy adds a linear function of
what the bending took off. Far away only that grows, so a polynomial's tails cannot carry a simulation off.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Monomial, recipes, write_transformed, write_where
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.policy.formulas import Formulas
from gssa_cli.policy.protocol import StateRows, at_points

BEND = 0.25  # of the ball's radius: how far beyond it the bent z can go


def _density(u: Rows) -> Rows:
    return (u * u * -0.5).apply(Op.EXP) * (1 / math.sqrt(2 * math.pi))


SHAPES: dict[str, Callable[[Rows], Rows]] = {
    "hinge": lambda u: u.apply(Op.MAX, 0),
    "option": lambda u: u * u.apply(Op.NORMCDF) + _density(u),  # the mean of max(u + noise, 0)
    "step": lambda u: u.apply(Op.NORMCDF),
    "bump": _density,
    "ramp": lambda u: (u * u + 1).apply(Op.SQRT) + u,  # a smooth hinge that needs no exponential
}


@dataclass(frozen=True, eq=False)
class Ridges:
    """Terms shape(u) × p, for several polynomials u, and for each term p whose position is in `partners`."""

    shape: str
    weights: Array  # (pages × ridges × terms): each u, on the first terms of the polynomial
    partners: tuple[int, ...] = (0,)
    owners: tuple[int, ...] = ()  # if given, each partner multiplies only the u at this position

    @property
    def size(self) -> int:
        return len(self.partners) * (1 if self.owners else self.weights.shape[1])


class Written(NamedTuple):
    parts: list[Rows]  # the features, one part after another
    overshoot: Rows | None  # z less the bent z


@dataclass(frozen=True, eq=False)
class Features:
    rows: Array  # of the states that enter
    logged: Array
    bounds: Array  # (2 × rows)
    centre: Array
    whitener: Array
    radius: float
    terms: tuple[Monomial, ...]  # Hermite polynomials in z: the constant, each z, and then by degree
    ridges: tuple[Ridges, ...] = ()
    straight: int = 0  # how many of the last z are never bent
    formulas: Formulas | None = None

    @property
    def size(self) -> int:
        return len(self.terms) + sum(ridges.size for ridges in self.ridges) + len(self.formulas or ())

    @cached_property
    def unwhitener(self) -> Array:
        return np.linalg.pinv(self.whitener, 0)

    @cached_property
    def _recipes(self) -> Array:
        return recipes(self.terms, "hermite")

    @cached_property
    def form(self) -> Hashable:
        arrays = (self.rows, self.logged, self.bounds, self._recipes)
        ridges = (
            (ridges.shape, ridges.weights.shape, ridges.partners, ridges.owners) for ridges in self.ridges
        )
        return (
            *(array.tobytes() for array in arrays),
            *ridges,
            self.straight,
            self.formulas and self.formulas.form,
        )

    def write(self, program: Program, states: StateRows, source: Source) -> "Written":
        """`source` gives the Features that a run is for."""
        count, one = len(self.rows), program.constant(1.0)
        if not count:
            return Written([one], None)
        values = [states(row) for row in self.rows.tolist()]
        y = write_transformed(program, values, (self.bounds[0], self.bounds[1]), self.logged)
        centred = y - program.numbers(lambda given: source(given).centre, count)
        z = program.matrix_product(lambda given: source(given).whitener, count, centred)
        terms = program.block(len(self.terms), z.section)
        program.copy(one, terms[0])
        program.copy(z, terms[1 : count + 1])
        inner, overshoot = z[: count - self.straight], None
        if len(inner) and self.size > 1 + count:
            bent = program.apply(Op.MULTIPLY, inner, _bending(inner, source), out=terms[1 : 1 + len(inner)])
            overshoot = inner - bent
        program.terms(self._recipes, terms)
        parts = [terms, *(self._write_ridges(i, terms, source) for i in range(len(self.ridges)))]
        if self.formulas:
            bent_states = self._bent_states(states, y, overshoot, source)
            parts.append(self.formulas.write(program, bent_states, lambda given: source(given).formulas))
        return Written(parts, overshoot)

    def _bent_states(self, states: StateRows, y: Rows, overshoot: Rows | None, source: Source) -> StateRows:
        """The states that the bent z stands for, so that formulas freeze with the other terms."""
        assert overshoot
        back = y.program.matrix_product(lambda given: source(given).unwhitener, len(y), overshoot)
        bent, rows = write_where(y - back, self.logged, Op.EXP), self.rows.tolist()
        return lambda row: bent[rows.index(row)] if row in rows else states(row)

    def _write_ridges(self, position: int, terms: Rows, source: Source) -> Rows:
        program, ridges = terms.program, self.ridges[position]
        pages, count, inputs = ridges.weights.shape
        u = program.matrix_product(
            lambda given: source(given).ridges[position].weights, count, terms[:inputs], pages > 1
        )
        shaped = SHAPES[ridges.shape](u)
        if ridges.owners:
            shaped = program.stack([shaped[owner] for owner in ridges.owners])
        if not any(ridges.partners):
            return shaped
        partners = program.stack([terms[p] for p in ridges.partners])
        if ridges.owners:
            return shaped * partners
        products = program.block(ridges.size, shaped.section)
        for i, ridge in enumerate(shaped.split()):
            program.apply(
                Op.MULTIPLY, partners, ridge, out=products[i * len(partners) : (i + 1) * len(partners)]
            )
        return products

    def shifted(self, shift: Array) -> "Features":
        """The same terms, around a centre that has moved."""
        formulas = self.formulas and self.formulas.shifted(
            dict(zip(self.rows.tolist(), zip(shift.tolist(), self.logged.tolist(), strict=True), strict=True))
        )
        return replace(self, centre=self.centre + shift, formulas=formulas)

    def design(self, states: Array, pages: Array | None = None) -> Array:
        """The matrix X (points × features)."""

        def write(program: Program, rows: StateRows, source: Source) -> Rows:
            return program.stack(self.write(program, rows, source).parts)

        return at_points(("features", self.form), write, self, states, pages).T

    def record(self) -> dict[str, Any]:
        return {
            "states": self.rows.tolist(),
            "logs": self.logged.tolist(),
            "centre": self.centre.tolist(),
            "whitener": self.whitener.tolist(),
            "radius": self.radius,
            "straight": self.straight,
            "terms": [list(term) for term in self.terms],
            "ridges": [vars(ridges) | {"weights": ridges.weights.tolist()} for ridges in self.ridges],
            "formulas": self.formulas and vars(self.formulas),
        }


def _bending(z: Rows, source: Source) -> Rows:
    """The factor that takes z at the distance r to R + BEND R t/√(1 + t²), where t = (r - R)/(BEND R) > 0."""
    program = z.program
    radius = program.numbers(lambda given: np.array([source(given).radius]), 1)
    outside = (program.dot(z, z).apply(Op.SQRT) / radius).apply(Op.MAX, 1)
    t = (outside - 1) * (1 / BEND)
    return (t / (t * t + 1).apply(Op.SQRT) * BEND + 1) / outside
