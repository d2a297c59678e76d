"""One period's policy, fitted to the controls that were found at some states."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, term_count
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Output, StateRows, controls_at, write_selected
from gssa_cli.policy.taylor import FrozenTails

HIGHEST_DEGREE = 5
KINK_DEGREE = 2  # of the border of a constraint, and of the change in slope across it
MOST_TERMS = 130
POINTS_A_TERM = 6
REACH = 1.5  # times the points' own range, beyond which the polynomial goes on in a straight line
RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class PeriodPolicy:
    """x = p(s) + Σ max(g(s), 0) q(s), with a g and a q for each constraint. It binds where g is positive.

    `polynomials` gives p, then each g, and then each q.
    """

    polynomials: FrozenTails
    count: int  # of the controls
    kinks: int

    @property
    def degree(self) -> int:
        return self.polynomials.degree

    @property
    def size(self) -> int:
        return self.polynomials.size

    @property
    def form(self) -> Hashable:
        return "period", self.polynomials.form, self.count

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        count, every = self.count, [Output(0, len(self.polynomials.slope))]
        values = self.polynomials.write(program, states, every, lambda given: source(given).polynomials)
        controls, gaps, slopes = (
            values[:count],
            values[count : count + self.kinks],
            values[count + self.kinks :],
        )
        for kink in range(self.kinks):
            controls = controls + gaps[kink].apply(Op.MAX, 0) * slopes[kink * count : (kink + 1) * count]
        return write_selected(controls, outputs)

    def controls(self, states: Array) -> Array:
        return controls_at(self, self.count, states)

    def record(self) -> dict[str, Any]:
        raise NotImplementedError("The policy of one period is not saved.")


def degree_for(states: int, kinks: int) -> int:
    """A high degree would ripple around the kinks that later periods leave."""
    highest = HIGHEST_DEGREE - bool(kinks)
    return max(d for d in range(1, highest + 1) if d <= 2 or term_count(states, d) <= MOST_TERMS)


def points_for(states: int, kinks: int) -> int:
    terms = term_count(states, degree_for(states, kinks)) + kinks * term_count(states, KINK_DEGREE)
    return POINTS_A_TERM * max(terms, MOST_TERMS // 2)


def fitted_policy(states: Array, used: Array, controls: Array, gaps: Array) -> PeriodPolicy:
    """In the states of the rows `used`. `gaps` has a row for each constraint, positive where it binds."""
    x, unbounded = states[used], np.full(len(used), np.inf)
    degree = degree_for(len(used), len(gaps))
    basis = Basis(
        "hermite", degree, False, used, -unbounded, unbounded, x.mean(axis=1), x.std(axis=1) + 1e-300
    )
    X, few = basis.design(states), term_count(len(used), min(KINK_DEGREE, degree))
    borders = np.array([_border(X, gap) for gap in gaps]).reshape(len(gaps), basis.size)
    hinges = [np.maximum(X @ border, 0)[:, None] * X[:, :few] for border in borders]
    coefficients = _ridge(np.hstack([X, *hinges]), controls.T)
    slopes = [
        np.pad(q, [(0, basis.size - few), (0, 0)])
        for q in coefficients[basis.size :].reshape(-1, few, len(controls))
    ]
    B = np.hstack([coefficients[: basis.size], borders.T, *slopes])
    middle, half = (x.max(axis=1) + x.min(axis=1)) / 2, np.ptp(x, axis=1) / 2
    box = middle + REACH * np.outer([-1, 1], half)
    straight = _ridge(X[:, : len(used) + 1], X @ B)[1:].T / basis.width
    return PeriodPolicy(
        FrozenTails(Polynomial(basis, B, False), REACH, box, straight), len(controls), len(gaps)
    )


def _border(X: Array, gap: Array) -> Array:
    """A polynomial that is zero where the gap is. The gap has other slopes, or other units, on each side."""
    is_binding = gap > 0
    if min(is_binding.sum(), (~is_binding).sum()) < POINTS_A_TERM:
        return np.zeros(X.shape[1])  # nearly all points lie on one side, and one polynomial serves them
    is_usual = is_binding if is_binding.mean() > 0.5 else ~is_binding
    unit = gap[is_usual].std() + 1e-300
    other_side = np.where(is_usual, 0, gap / (gap[~is_usual].std() + 1e-300))
    slopes = np.column_stack([other_side, other_side**2])
    return _ridge(np.hstack([X, slopes]), np.where(is_usual, gap / unit, 0))[: X.shape[1]]


def _ridge(X: Array, Y: Array) -> Array:
    """Least squares, in which terms that repeat each other share their weight."""
    gram = X.T @ X
    factor = linalg.cho_factor(gram + RIDGE * len(X) * np.eye(len(gram)))
    first = linalg.cho_solve(factor, X.T @ Y)
    return first + linalg.cho_solve(factor, X.T @ (Y - X @ first))
