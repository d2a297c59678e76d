"""The adaptive solver's policy: a polynomial with frozen tails, and ridges for kinks.

The states, some in logarithms, are whitened: z has mean 0 and covariance I on the sample. Outside a ball
around the sample, z is bent smoothly back before the terms see it. The policy adds a linear function of
what the bending took off. Far away only that grows, so a polynomial's tails cannot carry a simulation off.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gssa_cli.model.chains import Chain
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Monomial, recipes, write_transformed, write_where
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.policy.formulas import Formulas
from gssa_cli.policy.protocol import Output, StateRows, at_points, controls_at, selected, write_controls
from gssa_cli.policy.split import Factors, SplitTerms
from gssa_cli.support.records import record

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


@record
class Ridges:
    """Terms shape(u) × p, for several polynomials u, and for each term p whose position is in `partners`."""

    shape: str
    weights: Array  # (Markov states × ridges × terms): each u, on the first terms of the polynomial
    partners: tuple[int, ...] = (0,)
    owners: tuple[int, ...] = ()  # if given, each partner multiplies only the u at this position

    @property
    def size(self) -> int:
        return len(self.partners) * (1 if self.owners else self.weights.shape[1])


class Written(NamedTuple):
    polynomial: Rows | SplitTerms
    others: list[Rows]  # the further features, one part after another
    overshoot: list[Rows]  # z less the bent z, for each ball


@record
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
    # The states, by their places in `rows`, that only as many of the last z depend on. Those z have a ball of
    # their own. So if the shocks move no other state, most of the work is done once for all nodes.
    moved: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return len(self.terms) + sum(ridges.size for ridges in self.ridges) + len(self.formulas or ())

    @cached_property
    def unwhitener(self) -> Array:
        return np.linalg.pinv(self.whitener, 0)

    @cached_property
    def form(self) -> Hashable:
        arrays = (self.rows, self.logged, self.bounds, _recipes(self.terms))
        ridges = (
            (ridges.shape, ridges.weights.shape, ridges.partners, ridges.owners) for ridges in self.ridges
        )
        return (
            *(array.tobytes() for array in arrays),
            *ridges,
            self.straight,
            self.moved,
            self.formulas and self.formulas.form,
        )

    def write(self, program: Program, states: StateRows, source: Source, may_split: bool) -> Written:
        """Writes the terms into a program. `source` gives the Features that a run is for."""
        count = len(self.rows)
        if not count:
            return Written(program.constant(1.0), [], [])
        z = self._write_whitened(program, states, source)
        if self.straight:
            z = [z[0][: count - self.straight], z[0][count - self.straight :]]
        overshoot = []
        for i, part in enumerate(z[: len(z) - bool(self.straight)]):
            if len(part) and self.size > 1 + count:
                z[i] = part * _bending(part, source)
                overshoot.append(part - z[i])
        z = [part for part in z if len(part)]
        polynomial: Rows | SplitTerms
        if may_split and self.moved and z[0].section < z[1].section:
            factors = _factors(self.terms, len(z[0]), count)
            U, V = _write_terms(z[:1], factors.u_terms), _write_terms(z[1:], factors.v_terms)
            polynomial = SplitTerms(U, V, lambda: factors)
            terms = _write_terms(z, self.terms[: 1 + count]) if self.ridges else U
        else:
            polynomial = terms = _write_terms(z, self.terms)
        others = [self._write_ridges(i, terms, source) for i in range(len(self.ridges))]
        if self.formulas:
            bent_states = self._bent_states(states, program.stack(overshoot), source)
            others.append(self.formulas.write(program, bent_states, lambda given: source(given).formulas))
        return Written(polynomial, others, overshoot)

    def write_design(self, program: Program, states: StateRows, source: Source) -> Rows:
        polynomial, others, _ = self.write(program, states, source, may_split=False)
        assert isinstance(polynomial, Rows)
        return program.stack([polynomial, *others])

    def _write_y(self, program: Program, states: StateRows, places: Array) -> Rows:
        values, (low, high) = [states(row) for row in self.rows[places].tolist()], self.bounds[:, places]
        return write_transformed(program, values, (low, high), self.logged[places])

    def _write_whitened(self, program: Program, states: StateRows, source: Source) -> list[Rows]:
        """Writes z, in one part for each ball."""

        def effect(places: Array, first: int) -> Rows:
            """Writes the effect of these states on the z from `first` on."""
            centre = program.numbers(lambda given: source(given).centre[places], len(places))
            centred = self._write_y(program, states, places) - centre
            return program.matrix_product(
                lambda given: source(given).whitener[first:, places], len(self.rows) - first, centred
            )

        known = np.delete(np.arange(len(self.rows)), self.moved)
        z, count = effect(known, 0), len(known)
        return [z[:count], z[count:] + effect(np.array(self.moved), count)] if self.moved else [z]

    def _bent_states(self, states: StateRows, overshoot: Rows, source: Source) -> StateRows:
        """Gives the states that the bent z stands for, so that formulas freeze with the other terms."""
        program, rows = overshoot.program, self.rows.tolist()
        back = program.matrix_product(lambda given: source(given).unwhitener, len(rows), overshoot)
        bent = write_where(self._write_y(program, states, np.arange(len(rows))) - back, self.logged, Op.EXP)
        return lambda row: bent[rows.index(row)] if row in rows else states(row)

    def _write_ridges(self, position: int, terms: Rows, source: Source) -> Rows:
        program, ridges = terms.program, self.ridges[position]
        markov_states, count, inputs = ridges.weights.shape
        u = program.matrix_product(
            lambda given: source(given).ridges[position].weights, count, terms[:inputs], markov_states > 1
        )
        shaped = SHAPES[ridges.shape](u)
        owners = ridges.owners or np.repeat(np.arange(count), len(ridges.partners))
        partners, first = np.resize(ridges.partners, ridges.size), max(ridges.partners) + 1
        rows = program.block(first + count + ridges.size, shaped.section)
        program.stack([terms[:first], shaped], out=rows[: first + count])
        program.terms(np.c_[np.add(owners, first), partners, np.tile([0, 1, 0], (ridges.size, 1))], rows)
        return rows[first + count :]

    def shifted(self, shift: Array) -> "Features":
        """Gives the same terms, around a centre that has moved."""
        formulas = self.formulas and self.formulas.shifted(
            dict(zip(self.rows.tolist(), zip(shift.tolist(), self.logged.tolist(), strict=True), strict=True))
        )
        return replace(self, centre=self.centre + shift, formulas=formulas)

    def design(self, states: Array, markov_states: Array | None = None) -> Array:
        """Gives the matrix X (points × features)."""

        return at_points(("features", self.form), self.write_design, self, states, markov_states).T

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
            "moved": list(self.moved),
            "formulas": self.formulas and vars(self.formulas),
        }


@lru_cache(maxsize=16)
def _recipes(terms: tuple[Monomial, ...]) -> Array:
    return recipes(terms, "hermite")


@lru_cache(maxsize=8)
def _factors(terms: tuple[Monomial, ...], known: int, count: int) -> Factors:
    return Factors.of(terms, tuple(i >= known for i in range(count)))


def _write_terms(z: list[Rows], terms: Sequence[Monomial]) -> Rows:
    program = z[0].program
    rows = program.block(len(terms), max(part.section for part in z))
    program.stack([program.constant(1.0), *z], out=rows[: 1 + sum(map(len, z))])
    program.terms(_recipes(tuple(terms)), rows)
    return rows


def _bending(z: Rows, source: Source) -> Rows:
    """Gives the factor that takes z at the distance r to R + BEND R t/√(1 + t²), where t = (r - R)/(BEND R) >
    0.
    """
    program = z.program
    radius = program.numbers(lambda given: np.array([source(given).radius]), 1)
    outside = (program.dot(z, z).apply(Op.SQRT) / radius).apply(Op.MAX, 1)
    t = (outside - 1) * (1 / BEND)
    return (t / (t * t + 1).apply(Op.SQRT) * BEND + 1) / outside


@record
class FeaturePolicy:
    """A control is X(s) B where its sign is 0, and otherwise sign × exp(X(s) B)."""

    degree: int
    features: Features
    B: Array  # Markov states × features × controls
    signs: Array
    chain: Chain | None
    tail: Array  # (bent z × controls): the slopes far from the sample

    @property
    def size(self) -> int:
        return self.features.size * len(self.B)

    @property
    def form(self) -> Hashable:
        return "features", self.features.form, self.B.shape, self.signs.tobytes()

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        polynomial, others, overshoot = self.features.write(
            program, states, lambda given: source(given).features, may_split=len(self.B) == 1
        )
        starts = np.cumsum([0, len(self.features.terms), *map(len, others)]).tolist()
        balls = np.cumsum([0, *map(len, overshoot)]).tolist()

        def write_indices(wanted: Sequence[Output]) -> Rows:
            count = sum(output.size for output in wanted)

            def product(part: Rows | SplitTerms, first: int, last: int) -> Rows:
                def coefficients(given: Any) -> Array:
                    return selected(source(given).B[:, first:last].transpose(0, 2, 1), wanted)

                if isinstance(part, SplitTerms):
                    return part.times(lambda given: coefficients(given)[0], count)
                return program.matrix_product(coefficients, count, part, by_markov_state=len(self.B) > 1)

            def beyond(part: Rows, first: int, last: int) -> Rows:
                return program.matrix_product(
                    lambda given: selected(source(given).tail[first:last].T, wanted), count, part
                )

            parts = [
                *map(product, [polynomial, *others], starts, starts[1:]),
                *map(beyond, overshoot, balls, balls[1:]),
            ]
            first, *rest = sorted(parts, key=lambda part: part.section)
            return sum(rest, first)

        return write_controls(write_indices, self.signs, outputs)

    def controls(self, states: Array) -> Array:
        return controls_at(self, len(self.signs), states, self.chain.index(states) if self.chain else None)

    def record(self) -> dict[str, Any]:
        return {
            "kind": "features",
            "degree": self.degree,
            **self.features.record(),
            "signs": self.signs.tolist(),
            "tail": self.tail.T.tolist(),
            "coefficients": self.B.transpose(0, 2, 1).tolist(),
        }


def to_index(controls: Array, signs: Array) -> Array:
    """Gives what X B stands for, from (controls × points)."""
    index = controls.copy()
    index[signs != 0] = np.log(signs[signs != 0, None] * controls[signs != 0])
    return index


def from_index(index: Array, signs: Array) -> Array:
    controls = index.copy() if signs.any() else index
    controls[signs != 0] = signs[signs != 0, None] * np.exp(index[signs != 0])
    return controls
