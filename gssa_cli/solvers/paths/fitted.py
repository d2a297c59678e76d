"""One period's policy, fitted to the controls that were found at some states."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from gssa_cli.model.chains import Chain
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis, term_count
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.policy.protocol import Output, StateRows, controls_at, write_selected
from gssa_cli.simulation.paths import Path
from gssa_cli.support.records import record

HIGHEST_DEGREE = 5
KINK_DEGREE = 2  # of the border of a constraint, and of the change in slope across it
KNOTS = (0.15, 0.4, 0.7)  # shares of the points at which a constraint is slack, from the nearest to binding
MOST_TERMS = 130
POINTS_A_TERM = 6
REACH = 1.5  # times the points' own range, beyond which the polynomial goes on in a straight line
RIDGE = 1e-10


@record
class PeriodPolicy:
    """x = p(s) + Σ max(g(s), 0) q(s), with a g and a q for each constraint. It binds where g is positive.

    Beyond a box of states, each of these polynomials goes on in a straight line.
    """

    basis: Basis
    box: Array  # (2 × the basis's states)
    B: Array  # (Markov states × outputs × terms, then what lies beyond the box): p, each g, and each q
    count: int  # of the controls
    chain: Chain | None

    @property
    def degree(self) -> int:
        return self.basis.degree

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def form(self) -> Hashable:
        return "period", self.basis.form, self.B.shape, self.count

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        count, rows, terms = self.count, self.basis.used.tolist(), program.constant(1.0)
        if rows:
            x = program.stack([states(row) for row in rows])
            low = program.numbers(lambda given: source(given).box[0], len(rows))
            held = x.apply(Op.MAX, low).apply(
                Op.MIN, program.numbers(lambda given: source(given).box[1], len(rows))
            )
            within = self.basis.write(
                program, held.split(), lambda given: source(given).basis, np.ones(len(rows), bool)
            )
            terms = program.stack([within, x - held])
        values = program.matrix_product(
            lambda given: source(given).B, self.B.shape[1], terms, len(self.B) > 1
        )
        borders = (len(values) - count) // (count + 1)
        controls, gaps, slopes = values[:count], values[count : count + borders], values[count + borders :]
        for border in range(borders):
            controls = (
                controls + gaps[border].apply(Op.MAX, 0) * slopes[border * count : (border + 1) * count]
            )
        return write_selected(controls, outputs)

    def controls(self, states: Array) -> Array:
        return controls_at(self, self.count, states, self.chain.index(states) if self.chain else None)

    def record(self) -> dict[str, Any]:
        raise NotImplementedError("The policy of one period is not saved.")


def degree_for(states: int, kinks: int) -> int:
    """A high degree would ripple around the kinks that later periods leave."""
    highest = HIGHEST_DEGREE - bool(kinks)
    return max(d for d in range(1, highest + 1) if d <= 2 or term_count(states, d) <= MOST_TERMS)


def _knots(states: int, kinks: int) -> Sequence[float]:
    return KNOTS if kinks * len(KNOTS) * term_count(states, KINK_DEGREE) <= MOST_TERMS else ()


def points_for(states: int, kinks: int) -> int:
    terms = term_count(states, degree_for(states, kinks)) + kinks * (
        1 + len(_knots(states, kinks))
    ) * term_count(states, KINK_DEGREE)
    return POINTS_A_TERM * terms


def fitted_policy(path: Path, used: Array, gaps: Array, chain: Chain | None) -> PeriodPolicy:
    """In the states of the rows `used`. `gaps` has a row for each constraint, positive where it binds."""
    x, unbounded, degree = path.states[used], np.full(len(used), np.inf), degree_for(len(used), len(gaps))
    basis = Basis("hermite", degree, False, used, -unbounded, unbounded, x.mean(axis=1), x.std(axis=1))
    X, markov_states = basis.design(path.states), chain.index(path.states) if chain else np.zeros(x.shape[1])
    chosen = (markov_states == markov_state for markov_state in range(len(chain.stationary) if chain else 1))
    B = np.array([_coefficients(basis, X[on], path.controls[:, on], gaps[:, on]) for on in chosen])
    box = (x.max(axis=1) + x.min(axis=1)) / 2 + REACH * np.outer([-1, 1], np.ptp(x, axis=1) / 2)
    return PeriodPolicy(basis, box, B, len(path.controls), chain)


def _coefficients(basis: Basis, X: Array, controls: Array, gaps: Array) -> Array:
    states, few = len(basis.used), term_count(len(basis.used), min(KINK_DEGREE, basis.degree))
    borders = np.reshape([_borders(X, gap, _knots(states, len(gaps))) for gap in gaps], (-1, basis.size))
    hinges = [np.maximum(X @ border, 0)[:, None] * X[:, :few] for border in borders]
    plain, bent = np.split(_ridge(np.hstack([X, *hinges]), controls.T), [basis.size])
    slopes = [np.pad(q, [(0, basis.size - few), (0, 0)]) for q in bent.reshape(-1, few, len(controls))]
    B = np.hstack([plain, borders.T, *slopes])
    return np.vstack([B, _ridge(X[:, : states + 1], X @ B)[1:] / basis.width[:, None]]).T


def _borders(X: Array, gap: Array, knots: Sequence[float]) -> Array:
    """The constraint's border, and others parallel to it, where the policy bends as the constraint nears."""
    border = _border(X, gap)
    values = X @ border
    slack = -values[values < 0] if (values < 0).any() else np.zeros(1)
    return border + np.outer([0, *np.quantile(slack, knots)], np.eye(len(border))[0])


def _border(X: Array, gap: Array) -> Array:
    """A polynomial that is zero where the gap is. The gap has other slopes, or other units, on each side."""
    is_binding = gap > 0
    if min(is_binding.sum(), (~is_binding).sum()) < POINTS_A_TERM:
        return _ridge(X, gap / (gap.std() + 1e-300)) * (not is_binding.mean() > 0.5)
    is_usual = is_binding if is_binding.mean() > 0.5 else ~is_binding
    unit = gap[is_usual].std() + 1e-300
    other_side = np.where(is_usual, 0, gap / (gap[~is_usual].std() + 1e-300))
    slopes = np.column_stack([other_side, other_side**2])
    return _ridge(np.hstack([X, slopes]), np.where(is_usual, gap / unit, 0))[: X.shape[1]]


def _ridge(X: Array, Y: Array) -> Array:
    """Least squares, in which terms that repeat each other share their weight."""
    gram = X.T @ X
    factor = linalg.cho_factor(gram + np.diag(RIDGE * (np.diag(gram) + len(X) + 1)))
    first = linalg.cho_solve(factor, X.T @ Y)
    return first + linalg.cho_solve(factor, X.T @ (Y - X @ first))
