"""The numbers that figures of a solution draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gssa_cli.errors import InputError
from gssa_cli.evaluation.accuracy import RESOLUTION, AccuracyTest
from gssa_cli.numerics import Array
from gssa_cli.solution.arguments import warn
from gssa_cli.solution.economy import Economy
from gssa_cli.solution.selection import rows_of, shared_with, state_named

POINTS = 200


@dataclass(frozen=True, eq=False)
class PolicySlices:
    """Variables along one state, at a few values of a second."""

    along: str
    grid: Array
    lines: list[str]  # what sets each line apart
    states: dict[str, Array]  # each is (lines × points)
    is_through_steady_state: bool  # whether the states that are not drawn stay at their steady state

    def curves(self, economy: Economy, labels: Sequence[str]) -> dict[str, Array]:
        """(lines × points) for each of these variables that the economy has."""
        if sorted(economy.model.states.labels) != sorted(self.states):
            raise InputError(
                "The two solutions have different states, so their policies cannot share a figure."
            )
        layout = economy.layout(shared_with(economy.model, labels))
        points = np.array([self.states[label].ravel() for label in economy.model.states.labels])
        values = economy.values(layout, economy.at_states(points))
        return dict(zip(layout.labels, values.reshape(layout.size, len(self.lines), -1), strict=True))

    def steady_marks(self, economy: Economy, labels: Sequence[str]) -> dict[str, float]:
        """These variables and the state drawn; nothing if the slices pass nowhere near the steady state."""
        if not self.is_through_steady_state:
            return {}
        layout = economy.layout([self.along, *labels])
        return dict(zip(layout.labels, economy.steady_values(layout).tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The test sample along one or two states."""

    states: dict[str, Array]
    steady: list[float]
    errors: Array  # log10 of the largest over the equations


def _drawn_states(economy: Economy, names: Sequence[str], held: Sequence[int] = ()) -> list[int]:
    """The rows of up to two states: those named, and then the first that move, one from each vector."""
    states, (low, high) = economy.model.states, economy.saved.approximation.region
    if len(names) > 2:
        raise InputError(f"A figure draws two states, not {len(names)}. Hold the others with --at.")
    named = [rows_of(states, state_named(economy.model, name), "state")[0] for name in names]
    moving = np.flatnonzero(high - low > 1e-12 * (1 + np.abs(high))).tolist()
    for row in named:
        if row not in moving:
            raise InputError(
                f"{states.labels[row]} never moves in this solution, so there is no range to draw."
            )
    free = [row for row in moving if row not in held]
    firsts = [rows.start for rows in states.rows.values() if rows.start in free]
    rows = list(dict.fromkeys([*named, *firsts, *free]))[:2]
    if not rows:
        raise InputError(
            "No state moves in this solution, or all are held, so there is nothing to draw along."
        )
    return rows


def policy_slices(economy: Economy, names: Sequence[str], at: Mapping[str, Any]) -> PolicySlices:
    """`at` holds states away from their steady state. A list of values for one of them gives a line each."""
    layout, (low, high) = economy.model.states, economy.saved.approximation.region
    bases = economy.states(at, partial=True)
    if warning := economy.far_warning(bases):
        warn(warning)
    held = [row for name in at for row in rows_of(layout, state_named(economy.model, name), "state")]
    along, *second = _drawn_states(economy, names, held)
    if along in held:
        raise InputError(f"{layout.labels[along]} runs along the axis, so --at cannot hold it.")
    apart = [row for row in held if np.ptp(bases[row]) > 0]
    if not apart and second and second[0] not in held:
        levels = _levels(economy, second[0])
        apart, bases = second, np.repeat(bases[:, :1], len(levels), axis=1)
        bases[second] = levels
    grid = np.linspace(low[along], high[along], POINTS)
    states = np.repeat(bases[:, :, None], POINTS, axis=2)
    states[along] = grid
    lines = [
        ", ".join(f"{layout.labels[row]} = {base[row]:.4g}" for row in apart or held) for base in bases.T
    ]
    return PolicySlices(
        layout.labels[along],
        grid,
        lines,
        dict(zip(layout.labels, states, strict=True)),
        set(held) <= set(apart),
    )


def _levels(economy: Economy, row: int) -> Array:
    """The state's steady value, and halfway from there to each end of its simulated range."""
    low, high = economy.saved.approximation.region[:, row]
    middle = economy.steady.states[row] if low < economy.steady.states[row] < high else (low + high) / 2
    return np.array([(low + middle) / 2, middle, (middle + high) / 2])


def error_map(economy: Economy, names: Sequence[str]) -> ErrorMap:
    saved, rows = economy.saved, _drawn_states(economy, names)
    test = AccuracyTest(economy.model, economy.steady, saved.test, saved.seed)
    path = test.path(economy.policy)
    errors = np.log10(test.errors_along(economy.policy, path).max(axis=0) + RESOLUTION)
    states = {economy.model.states.labels[row]: path.states[row] for row in rows}
    return ErrorMap(states, economy.steady.states[rows].tolist(), errors)
