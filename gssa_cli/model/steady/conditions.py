"""The conditions of a steady state, and Newton's method on them.

A point holds the states and then the controls. The conditions are the laws of motion and then the
equations, so that a state's law has the state's row.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gssa_cli.model.constraints import compared
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array

TOLERANCE = 1e-10
IMAGINARY_STEP = 1e-30
MOST_ITERATIONS = 60
LONGEST_STEP = 2  # in logarithms, or in multiples of a variable's start
STEP_LENGTHS = 0.5 ** np.arange(16)
ROUNDING = 1e-13  # relative to its start, a step or a value below this is zero
FAR = 1e4  # times the guess
SIZE_OF_ZERO = 1e-4  # what a variable at zero counts for, among the terms of an equation


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """Exact to rounding, by a complex step in every direction at once."""
    return function(point[:, None] + 1j * IMAGINARY_STEP * np.eye(len(point))).imag / IMAGINARY_STEP


def steady_sides(model: Model, points: Array) -> tuple[Array, Array]:
    """Both sides of the transitions, then of the equations, at columns of (states, controls)."""
    states, controls = points[: model.states.size], points[model.states.size :]
    values = model.without_risk(model.transitions + model.sides, states, controls)
    laws, count, columns = len(model.transitions), len(model.equations), points.shape[1]
    left = model.equation_layout.stack(values[laws : laws + count], columns)
    right = model.equation_layout.stack(values[laws + count :], columns)
    return np.vstack([states, left]), np.vstack([model.states.stack(values[:laws], columns), right])


def condition_labels(model: Model) -> list[str]:
    """A name for each row of `steady_sides`."""
    return [f"the law of motion of {label}" for label in model.states.labels] + model.equation_names


def constraint_rows(model: Model) -> list[slice]:
    """The rows of each complementarity among the conditions."""
    rows, first = list(model.equation_layout.rows.values()), model.states.size
    places = (rows[condition.position] for condition in model.complementarities)
    return [slice(first + place.start, first + place.stop) for place in places]


@dataclass(frozen=True, eq=False)
class Conditions:
    """Some rows of the conditions, to be solved for the same rows of a point."""

    model: Model
    rows: Array  # a mask
    regime: Array | None = None  # a mask of the complementarities' rows whose second side is the zero one

    def sides(self, points: Array) -> tuple[Array, Array]:
        model = self.model
        left, right = steady_sides(model, points)
        if self.regime is not None:
            zero = model.graph.number(0)
            terms = [
                term or zero for c in model.complementarities for side in c.sides for term in compared(side)
            ]
            values = model.without_risk(terms, points[: model.states.size], points[model.states.size :])
            for position, rows in enumerate(constraint_rows(model)):
                a, b, c, d = values[4 * position : 4 * position + 4]
                is_second = self.regime[rows, None]
                left[rows], right[rows] = np.where(is_second, c, a), np.where(is_second, d, b)
        return left[self.rows], right[self.rows]

    def residuals(self, points: Array) -> Array:
        return np.subtract(*self.sides(points))

    def errors(self, point: Array, strict: bool = False) -> Array:
        """Residuals relative to the size of their terms, so that a root at zero or infinity does not pass.

        Unless `strict`, a variable at zero may stand for a tiny one.
        """
        left, right = (side[:, 0] for side in self.sides(point[:, None]))
        size = np.abs(left) + np.abs(right)
        errors = np.abs(left - right) / np.where(size > 0, size, 1)
        if not errors.max(initial=0) < TOLERANCE:  # terms that cancel show their size in the derivatives
            slopes = np.abs(jacobian(self.residuals, point))
            slopes[~np.isfinite(slopes)] = 0
            terms, zeros = slopes @ np.abs(point), SIZE_OF_ZERO * slopes @ (point == 0)
            size = size + terms + (np.where(terms > 0, 0, zeros) if strict else zeros)
            errors = np.abs(left - right) / np.where(size > 0, size, 1)
        return np.where(np.isfinite(errors), errors, np.inf)

    def error(self, point: Array, strict: bool = False) -> float:
        return float(self.errors(point, strict).max(initial=0))

    def is_interior(self, point: Array) -> bool:
        """False at a root like a = 0 of a = a^rho, on the edge of the domain, and at one at infinity.

        There, as for w = w + 1, the residual is small beside the terms, and stays so when they double.
        """
        is_far = np.abs(point) > FAR * np.maximum(np.abs(self.model.steady_guess), 1)
        if is_far.any() and self.error(np.where(is_far, 2 * point, point)) < TOLERANCE:
            return False
        if point.all():
            return True
        return bool(np.isfinite(self.residuals(np.where(point == 0, -1e-12, point)[:, None])).all())

    def without_noise(self, root: Array) -> Array:
        """Sets to zero each tiny value that may as well be zero, since levels serve as units later on."""
        tiny = np.flatnonzero((root != 0) & (np.abs(root) < 10 * ROUNDING))
        for rows in [tiny, *tiny[:, None]]:
            if root[rows].any():
                rounded = root.copy()
                rounded[rows] = 0
                if self.error(rounded, strict=True) < TOLERANCE and self.is_interior(rounded):
                    root = rounded
        return root

    def solve(self, start: Array, in_ratios: bool) -> Array:
        """The best point that Newton's method reaches, which need not be a root."""
        if not self.rows.any():
            return start
        point = self._newton(start, in_ratios)
        is_tiny = np.abs(point) < 1e-6 * np.where(start != 0, np.abs(start), 1)
        if is_tiny[self.rows].any() and self.error(point, strict=True) >= TOLERANCE:
            # A value function can be -1e-15. Starting again measures it in its own units.
            again = self._newton(point, in_ratios=False, near_root=True)
            if self.error(again, strict=True) < TOLERANCE:
                return again
        return point

    def _newton(self, start: Array, in_ratios: bool, near_root: bool = False) -> Array:
        """Newton's method with a line search, in moves z from the start.

        In ratios, variables keep their signs and residuals are relative, which avoids the false root at zero
        of an equation like k = E[... * k]. In differences, zero and changes of sign can be reached.
        """
        left, right = self.sides(start[:, None])
        relative = (np.sign(left) * np.sign(right) > 0) & in_ratios
        origin = start[self.rows, None]
        logged, units = (origin != 0) & in_ratios, np.where(origin != 0, np.abs(origin), 1)

        def points(z: Array) -> Array:
            result = np.repeat(start[:, None], z.shape[1], axis=1).astype(z.dtype)
            result[self.rows] = np.where(logged, origin * np.exp(z), origin + units * z)
            return result

        def residuals(z: Array) -> Array:
            left, right = self.sides(points(z))
            return np.where(relative, np.log(right / left), right - left)

        z = _line_searched_newton(residuals, len(origin), 2e-16 if relative.all() else 0, near_root)
        point = points(z[:, None])[:, 0]
        noise = (
            ROUNDING * units[:, 0] * (min(np.abs(z[origin[:, 0] == 0]).max(initial=0), 1) if near_root else 1)
        )
        point[self.rows] = np.where(np.abs(point[self.rows]) < noise, 0.0, point[self.rows])
        return point


def _line_searched_newton(
    residuals: Callable[[Array], Array], size: int, small_enough: float, near_root: bool
) -> Array:
    """A root of `residuals` near zero. Least squares gives a step even where the Jacobian is singular."""
    z = np.zeros(size)
    current = residuals(z[:, None])[:, 0]
    for _ in range(MOST_ITERATIONS):
        if not small_enough < np.abs(current).max() < np.inf:
            break
        slopes = jacobian(residuals, z)
        if not np.isfinite(slopes).all():
            break
        steepest = np.abs(slopes).max(axis=1)
        weights = 1 / np.where(steepest > 1e-300, steepest, 1)
        step = linalg.lstsq(
            weights[:, None] * slopes, -weights * current, 1e-12, lapack_driver="gelsy", check_finite=False
        )[0]
        trials = z[:, None] + np.outer(step / max(1, np.abs(step).max() / LONGEST_STEP), STEP_LENGTHS)
        outcomes = residuals(trials)
        better = np.linalg.norm(weights[:, None] * outcomes, axis=0) < np.linalg.norm(weights * current)
        # The rounding of the other conditions would hide what a step gains in a tiny variable.
        better[0] |= near_root and np.abs(step).max() < ROUNDING
        if not better.any():
            break
        z, current = trials[:, np.argmax(better)], outcomes[:, np.argmax(better)]
        if np.abs(step).max() < ROUNDING:
            break
    return z
