"""The deterministic steady state, from rough guesses. Shocks stay at their means."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from gssa_cli.errors import SolveError, shorten
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array

TOLERANCE = 1e-10
IMAGINARY_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class SteadyState:
    states: Array
    controls: Array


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


def steady_values(model: Model, steady: SteadyState) -> dict[str, Any]:
    """Every variable by name: a float, or an array for a vector."""
    values = model.without_risk(list(model.nodes.values()), steady.states[:, None], steady.controls[:, None])
    named = model.variables.unstack(model.variables.stack(values, 1)[:, 0])
    return {name: value if np.ndim(value) else float(value) for name, value in named.items()}


def condition_labels(model: Model) -> list[str]:
    """A name for each row of `steady_sides`."""
    laws = [f"the law of motion of {label}" for label in model.states.labels]
    texts = [equation.text for equation in model.equations for _ in range(equation.residual.length or 1)]
    labels = model.equation_layout.labels
    return laws + [f"{label} ({shorten(text, 50)})" for label, text in zip(labels, texts, strict=True)]


def steady_states(model: Model) -> Iterator[SteadyState]:
    """The steady states reached from the guess and then from points around it. Raises if there is none."""
    found = False
    closest, smallest = model.steady_guess, np.inf
    for start in _starts(model):
        for in_ratios in (True, False):
            point = _newton(model, start, in_ratios)
            error = _errors(model, point).max()
            if error < TOLERANCE and _is_interior(model, point):
                found = True
                yield SteadyState(point[: model.states.size], point[model.states.size :])
            elif TOLERANCE <= error < smallest:
                closest, smallest = point, error
    if not found:
        left, right = (side[:, 0] for side in steady_sides(model, closest[:, None]))
        worst = np.argmax(_errors(model, closest))
        raise SolveError(
            f"No steady state was found. At the closest point, the worst is "
            f"{condition_labels(model)[worst]}, with residual {left[worst] - right[worst]:.3g}. "
            "Check it, the parameters and the guesses under `steady_state`",
            "no-steady-state",
        )


def _starts(model: Model) -> Iterator[Array]:
    guess = model.steady_guess
    yield guess
    random = np.random.default_rng(0)
    for attempt in range(min(40, 2 + 4000 // len(guess) ** 2 * 10)):
        start = guess * np.exp(random.uniform(-1, 1, len(guess)) * min(attempt / 4, 1 + attempt / 20))
        # Make each state agree with its law of motion: k = 30 beside k_next = 60 makes consumption negative.
        for _ in range(1 + attempt % 2 * 50):
            following = steady_sides(model, start[:, None])[1][: model.states.size, 0]
            start[: model.states.size] = np.where(
                np.isfinite(following), following, start[: model.states.size]
            )
        yield start


def _errors(model: Model, point: Array) -> Array:
    """Residuals relative to the size of their terms, so that a root at zero or infinity does not pass."""
    left, right = (side[:, 0] for side in steady_sides(model, point[:, None]))
    size = np.abs(left) + np.abs(right)
    errors = np.abs(left - right) / np.where(size > 0, size, 1)
    if not errors.max() < TOLERANCE:  # a side that is zero by cancellation shows its terms in the derivatives
        slopes = jacobian(lambda points: np.subtract(*steady_sides(model, points)), point)
        size = size + np.abs(slopes) @ np.abs(point) + 1e-4 * np.abs(slopes) @ (point == 0)
        errors = np.abs(left - right) / np.where(size > 0, size, 1)
    return np.where(np.isfinite(errors), errors, np.inf)


def _is_interior(model: Model, point: Array) -> bool:
    """False at a root like a = 0 of a = a^rho, on the edge of the domain."""
    if point.all():
        return True
    return bool(np.isfinite(steady_sides(model, np.where(point == 0, -1e-12, point)[:, None])).all())


def _newton(model: Model, start: Array, in_ratios: bool) -> Array:
    """Newton's method with a line search.

    In ratios, variables keep their signs and residuals are relative, which avoids the false root at zero
    of an equation like k = E[... * k]. In differences, zero and changes of sign can be reached.
    """
    left, right = (side[:, 0] for side in steady_sides(model, start[:, None]))
    logged = (start != 0) & in_ratios
    relative = (left * right > 0) & in_ratios
    units = np.where(start != 0, np.abs(start), 1)

    def levels(z: Array) -> Array:
        return np.where(logged[:, None], start[:, None] * np.exp(z), start[:, None] + units[:, None] * z)

    def residuals(z: Array) -> Array:
        left, right = steady_sides(model, levels(z))
        return np.where(relative[:, None], np.log(right / left), right - left)

    # A state that is its own next value has a continuum of steady states; it keeps its guess.
    free = np.ones(len(start), dtype=bool)
    for name, rows in model.states.rows.items():
        free[rows] = model.next_nodes[name] is not model.nodes[name]
    z = np.zeros(len(start))
    current = residuals(z[:, None])[:, 0]
    for _ in range(60):
        if not np.abs(current).max() > (2e-16 if relative.all() else 0):
            break
        slopes = jacobian(residuals, z) * free
        if not np.isfinite(slopes).all():
            break
        weights = 1 / np.maximum(np.abs(slopes).max(axis=1), 1e-300)
        step = linalg.lstsq(weights[:, None] * slopes, -weights * current, 1e-12, lapack_driver="gelsy")[0]
        trials = z[:, None] + np.outer(step / max(1, np.abs(step).max() / 2), 0.5 ** np.arange(16))
        outcomes = residuals(trials)
        better = np.linalg.norm(weights[:, None] * outcomes, axis=0) < np.linalg.norm(weights * current)
        if not better.any():
            break
        z, current = trials[:, np.argmax(better)], outcomes[:, np.argmax(better)]
        if np.abs(step).max() < 1e-13:
            break
    point = levels(z[:, None])[:, 0]
    return np.where(np.abs(point) < 1e-13 * units, 0.0, point)
