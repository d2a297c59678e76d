"""The deterministic steady state, from rough guesses. Shocks and chains stay at their means."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import (
    ROUNDING,
    TOLERANCE,
    Conditions,
    condition_labels,
    constraint_rows,
    jacobian,
    steady_sides,
)
from gssa_cli.model.steady.failure import why_no_steady_state
from gssa_cli.model.steady.passive import with_passive_states
from gssa_cli.numerics import Array

__all__ = [
    "NoSteadyState",
    "SteadyState",
    "condition_labels",
    "guessed_point",
    "jacobian",
    "steady_sides",
    "steady_states",
    "steady_values",
]

# Random starts beside the guess. Each costs more in a large model, which therefore gets fewer.
MOST_STARTS, FEWEST_STARTS, STARTS_TIMES_UNKNOWNS = 40, 2, 800
SETTLING_PERIODS = 50
MOST_REGIMES = 8  # first guesses of which constraints bind
MOST_SWITCHES = 6  # corrections of each such guess


@dataclass(frozen=True, eq=False)
class SteadyState:
    states: Array
    controls: Array

    @classmethod
    def at(cls, model: Model, point: Array) -> "SteadyState":
        return cls(point[: model.states.size], point[model.states.size :])

    @property
    def point(self) -> Array:
        return np.concatenate([self.states, self.controls])


class NoSteadyState(SolveError):
    def __init__(self, message: str, closest: SteadyState | None = None) -> None:
        super().__init__(message, "no-steady-state")
        self.closest = closest  # where the largest relative residual was least


def steady_values(model: Model, steady: SteadyState) -> dict[str, Any]:
    """Every variable by name: a float, or an array for a vector."""
    values = model.without_risk(list(model.nodes.values()), steady.states[:, None], steady.controls[:, None])
    named = model.variables.unstack(model.variables.stack(values, 1)[:, 0])
    return {name: value if np.ndim(value) else float(value) for name, value in named.items()}


def guessed_point(model: Model) -> SteadyState:
    """The guess, with the states that no control moves at their steady state, if they have one."""
    point = model.steady_guess
    rows = np.concatenate([model.exogenous, np.zeros(model.controls.size, dtype=bool)])
    conditions = Conditions(model, rows & _unknowns(model))
    for in_ratios in (True, False):
        found = conditions.solve(point, in_ratios)
        if conditions.error(found) < TOLERANCE and conditions.is_interior(found):
            return SteadyState.at(model, found)
    return SteadyState.at(model, point)


def steady_states(model: Model) -> Iterator[SteadyState]:
    """The steady states reached from the guess and then from points around it. Raises if there is none."""
    conditions = Conditions(model, _unknowns(model))
    found = False
    closest, smallest = model.steady_guess, np.inf
    for start in _starts(model):
        for point in _attempts(conditions, start):
            error = conditions.error(point)
            if error < TOLERANCE and conditions.is_interior(point):
                found = True
                yield SteadyState.at(model, with_passive_states(model, conditions.without_noise(point)))
            elif TOLERANCE <= error < smallest:
                closest, smallest = point, error
    if not found:
        message = why_no_steady_state(conditions, closest, guessed_point(model).point)
        raise NoSteadyState(message, SteadyState.at(model, closest))


def _unknowns(model: Model) -> Array:
    """Passive states are found afterwards. A chain keeps its mean, and a state that never moves its guess."""
    moving = model.states.mask(n for n in model.source.states if model.next_nodes[n] is not model.nodes[n])
    return np.concatenate([moving & ~model.passive, np.ones(model.controls.size, dtype=bool)])


def _starts(model: Model) -> Iterator[Array]:
    guess, states = model.steady_guess, model.states.size
    yield guess
    if not np.array_equal(rounded := np.where(np.abs(guess) < ROUNDING, 0.0, guess), guess):
        yield rounded
    if not np.array_equal(settled := guessed_point(model).point, guess):
        yield settled
    random, unknowns = np.random.default_rng(0), _unknowns(model)
    for attempt in range(np.clip(STARTS_TIMES_UNKNOWNS // unknowns.sum(), FEWEST_STARTS, MOST_STARTS)):
        radius = min(attempt / 4, 1 + attempt / 20)  # in logarithms: it grows quickly to 1, and then slowly
        start = guess * np.exp(random.uniform(-1, 1, len(guess)) * radius * unknowns)
        # Make each state agree with its law of motion: k = 30 beside k_next = 60 makes consumption negative.
        for _ in range(1 + SETTLING_PERIODS if attempt % 2 else 1):
            laws = model.without_risk(model.transitions, start[:states, None], start[states:, None])
            following = model.states.stack(laws, 1)[:, 0]
            start[:states] = np.where(np.isfinite(following) & unknowns[:states], following, start[:states])
        yield start


def _attempts(conditions: Conditions, start: Array) -> Iterator[Array]:
    """Where Newton's method ends: for each guess of which constraints bind, and then with no such guess."""
    for regime in _first_regimes(conditions.model):
        for in_ratios in (True, False):
            yield _solve_by_regimes(conditions, regime, start, in_ratios)
    for in_ratios in (True, False):
        yield conditions.solve(start, in_ratios)


def _first_regimes(model: Model) -> Iterator[Array]:
    """Every constraint is slack in the first, and binds in the second."""
    choices = [(c.multiplier_is_second, not c.multiplier_is_second) for c in model.complementarities]
    if not choices:
        return
    slack, binding = zip(*choices, strict=True)
    for choice in dict.fromkeys([slack, binding, *islice(product(*choices), MOST_REGIMES)]):
        regime = np.zeros(len(model.steady_guess), dtype=bool)
        for rows, second_is_zero in zip(constraint_rows(model), choice, strict=True):
            regime[rows] = second_is_zero
        yield regime


def _solve_by_regimes(conditions: Conditions, regime: Array, point: Array, in_ratios: bool) -> Array:
    """Holds one side of each complementarity at zero, and switches those whose other side is negative."""
    model, rows = conditions.model, conditions.rows
    for _ in range(MOST_SWITCHES):
        within = Conditions(model, rows, regime)
        point = within.solve(point, in_ratios)
        if within.error(point) >= TOLERANCE:
            break
        violated = conditions.errors(point) >= TOLERANCE
        if not violated.any():
            break
        regime = regime.copy()
        regime[rows] ^= violated
    return point
