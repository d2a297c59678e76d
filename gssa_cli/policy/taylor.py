"""A perturbation's policies: Taylor polynomials around the steady state, and the same with frozen tails."""

from collections.abc import Hashable, Sequence
from functools import cache
from math import factorial
from typing import Any

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.higher import ascending, policy_derivatives
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear_at
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, write_transformed
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Output, StateRows, controls_at, selected
from gssa_cli.support.records import record


def taylor_policies(model: Model, steady: SteadyState | LinearSolution, order: int) -> list[Polynomial]:
    """Gives the policies of orders 1 to `order`, which is at most 3. A failure is a SolveError."""
    linear = steady if isinstance(steady, LinearSolution) else solve_linear_at(model, steady)
    derivatives = policy_derivatives(model, linear, order)
    return [taylor_policy(model, linear.steady, derivatives[: k + 1]) for k in range(1, order + 1)]


def taylor_policy(model: Model, steady: SteadyState, derivatives: list[Array]) -> Polynomial:
    """Gives Taylor's polynomial in the states' deviations, at σ = 1."""
    used, order = np.flatnonzero(~model.passive), len(derivatives) - 1
    sigma, rows = len(used), []
    for degree in range(order + 1):
        terms = ascending(sigma, degree)
        total = np.zeros((model.controls.size, len(terms)))
        for in_sigma in range(order - degree + 1):
            found = derivatives[degree + in_sigma][:, *terms.T, *[sigma] * in_sigma]
            total += found.reshape(total.shape) / factorial(in_sigma)
        rows.append((total / _factorials(terms)).T)
    low, high = model.bounds[:, used]
    basis = Basis("ordinary", order, False, used, low, high, steady.states[used], np.ones(len(used)))
    return Polynomial(basis, np.vstack(rows), False)


def _factorials(terms: Array) -> Array:
    """Gives for each term the product of the factorials of its powers."""
    repeats_so_far = np.tril(terms[:, :, None] == terms[:, None, :]).sum(axis=2)
    return repeats_so_far.prod(axis=1)


@record
class FrozenTails:
    """The polynomial within a box of states. Beyond the box it goes on in a straight line, so that its
    higher terms cannot carry a simulation off.
    """

    inner: Polynomial
    reach: float  # of the box, in standard deviations
    box: Array  # (2 × the polynomial's states)
    slope: Array  # (controls × the polynomial's states)

    @property
    def degree(self) -> int:
        return self.inner.degree

    @property
    def size(self) -> int:
        return self.inner.size

    @property
    def form(self) -> Hashable:
        return "frozen", self.inner.form

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        basis = self.inner.basis
        used = basis.used.tolist()
        low = program.numbers(lambda given: source(given).box[0], len(used))
        high = program.numbers(lambda given: source(given).box[1], len(used))

        @cache
        def held(row: int) -> Rows:
            return states(row).apply(Op.MAX, low[used.index(row)]).apply(Op.MIN, high[used.index(row)])

        within = self.inner.write(program, held, outputs, lambda given: source(given).inner)
        bounded = write_transformed(
            program, [states(row) for row in used], (basis.low, basis.high), np.zeros(len(used), dtype=bool)
        )
        beyond = bounded - program.stack([held(row) for row in used])
        return within + program.matrix_product(
            lambda given: selected(source(given).slope, outputs), len(within), beyond
        )

    def controls(self, states: Array) -> Array:
        return controls_at(self, len(self.slope), states)

    def record(self) -> dict[str, Any]:
        return {
            "kind": "frozen",
            "inner": self.inner.record(),
            "reach": self.reach,
            "box": self.box.tolist(),
            "slope": self.slope.tolist(),
        }


def with_frozen_tails(policy: Polynomial, linear: LinearSolution, reach: float) -> FrozenTails:
    """Freezes the tails beyond so many of the linear solution's standard deviations from the steady state."""
    assert linear.P is not None
    assert linear.spread is not None
    basis = policy.basis
    box = basis.centre + reach * np.outer([-1, 1], linear.spread[basis.used])
    return FrozenTails(policy, reach, np.clip(box, basis.low, basis.high), linear.P[:, basis.used])
