"""What a solution is like at given states: whether it holds there, and the numbers that its figures draw."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gssa_cli.accuracy.euler_errors import RESOLUTION
from gssa_cli.model.selection import rows_of, shared_with, state_named
from gssa_cli.numerics import Array
from gssa_cli.simulation.paths import Path
from gssa_cli.solution.reach import beyond_reach, excess_errors
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import continuous_states
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.support.records import record

POINTS = 200
FOLLOWS = 0.3  # the correlation with the states that are drawn, above which another moves with them
IN_STEP = 0.9  # the correlation with the state on the axis, above which another gets no lines of its own
MOST_LINES = 12
MOST_CHAIN_LINES = 5


@record
class PolicySlices:
    """Variables along one state, at a few values of a second."""

    along: str
    grid: Array
    is_discrete: bool
    lines: list[str]  # what sets each line apart
    states: dict[str, Array]  # each is (lines × points)
    is_through_steady_state: bool  # whether the states that are not drawn stay at their steady state

    def curves(self, economy: Economy, labels: Sequence[str]) -> dict[str, Array]:
        """Gives (lines × points) for each of these variables that the economy has."""
        if sorted(economy.model.states.labels) != sorted(self.states):
            raise InputError("The solutions have different states, so their policies cannot share a figure.")
        layout = economy.layout(shared_with(economy.model, labels))
        path = self._path(economy)
        values, errors = economy.values(layout, path), excess_errors(economy, path.states)
        if (errors > 0).mean() > 0.1:  # the lines end where the solution no longer holds
            words = beyond_reach(economy, path.states[:, np.argmax(errors)], errors.max())
            if (errors > 0).mean() > 0.5:
                raise SolveError(words, "inaccurate")
            warn(f"Parts of the lines are left out. {words}")
        values = np.where(errors > 0, np.nan, values)
        return dict(zip(layout.labels, values.reshape(layout.size, len(self.lines), -1), strict=True))

    def binding(self, economy: Economy) -> dict[str, Array]:
        """Gives a mask of (lines × points) for each constraint that binds somewhere on the lines."""
        masks = economy.binding(self._path(economy))
        return {name: mask.reshape(len(self.lines), -1) for name, mask in masks.items() if mask.any()}

    def _path(self, economy: Economy) -> Path:
        states = np.array([self.states[label].ravel() for label in economy.model.states.labels])
        others = np.repeat(economy.start[len(states) :, None], states.shape[1], axis=1)
        return economy.at_states(np.vstack([states, others]))

    def steady_marks(self, economy: Economy, labels: Sequence[str]) -> dict[str, float]:
        """Gives these variables and the state drawn in the steady state, if the slices pass through it."""
        if not self.is_through_steady_state:
            return {}
        layout = economy.layout([self.along, *labels])
        return dict(zip(layout.labels, economy.steady_values(layout).tolist(), strict=True))


@lru_cache(maxsize=1)
def _ergodic_states(economy: Economy) -> Array:
    return LongRun(economy, economy.sample_sizes.periods // 5).path().states[: economy.model.states.size]


def _ranges(economy: Economy) -> Array:
    """Gives (2 × states): what a simulation visits and the model's `region`, within the solving sample.

    That sample alone may be wider, and hold states that the economy cannot reach.
    """
    states, (low, high) = _ergodic_states(economy), economy.model.region
    wanted = np.array([np.fmin(states.min(axis=1), low), np.fmax(states.max(axis=1), high)])
    return np.clip(wanted, *economy.approximation.region)


def _drawn_states(economy: Economy, names: Sequence[str], held: list[int], wants_chain: bool) -> list[int]:
    """Picks the rows of up to two states: those named, and then the first that move, one from each vector.

    With `wants_chain`, the second is the discrete state with the most values, if there is one.
    """
    model, (low, high) = economy.model, _ranges(economy)
    if len(names) > 2:
        raise InputError(f"A figure draws two states, not {len(names)}. Hold the others with --at.")
    named = [rows_of(model.states, state_named(model, name), "state")[0] for name in names]
    moving = np.flatnonzero(high - low > 1e-12 * (1 + np.abs(high))).tolist()
    for label in (model.states.labels[row] for row in named if row not in moving):
        raise InputError(f"{label} never moves in this solution, so there is no range to draw.")
    free = [row for row in moving if row not in held]
    free = [row for row in free if not model.passive[row]] or free
    firsts = [rows.start for rows in model.states.rows.values() if rows.start in free]
    firsts.sort(key=lambda row: _is_discrete(economy, row))
    rows = list(dict.fromkeys([*named, *firsts, *free]))
    if not rows:
        raise InputError("No state moves in this solution, or all are held, so there is nothing to draw.")
    if wants_chain and len(named) < 2:  # one that moves in step with the first cannot be held apart
        sample = _ergodic_states(economy)
        rows[1:] = [row for row in rows[1:] if not abs(np.corrcoef(sample[[rows[0], row]])[0, 1]) > IN_STEP]
        counts = {row: len(x) if (x := economy.listed_values(row)) is not None else 0 for row in rows}
        rows[1:] = sorted(rows[1:], key=lambda row: -counts[row])
    return rows[:2]


def _is_discrete(economy: Economy, row: int) -> bool:
    return economy.listed_values(row) is not None


def policy_slices(economy: Economy, names: Sequence[str], at: Mapping[str, Any]) -> PolicySlices:
    """Lays out the lines of a policy figure. A list of values in `at` gives a line each."""
    labels = economy.model.states.labels
    bases = economy.states(at, partial=True)
    held = economy.rows_named(at)
    along, *second = _drawn_states(economy, names, held, wants_chain=True)
    if along in held:
        raise InputError(f"{labels[along]} runs along the axis, so --at cannot hold it.")
    if not 0 < bases.shape[1] <= MOST_LINES:
        raise InputError(f"A figure has from 1 to {MOST_LINES} lines, not {bases.shape[1]}.")
    if warning := economy.far_warning(bases):
        warn(warning)
    apart = [row for row in held if np.ptp(bases[row]) > 0]
    fixed = [{labels[row]: base[row] for row in held} for base in bases.T]
    if not apart and second and second[0] not in held:
        apart = second
        fixed = [fixed[0] | {labels[second[0]]: level} for level in _levels(economy, second[0])]
    listed, (low, high) = economy.listed_values(along), _ranges(economy)[:, along]
    grid = np.linspace(low, high, POINTS) if listed is None else listed
    states = np.stack([economy.states(line | {labels[along]: grid}, partial=True) for line in fixed], axis=1)
    given = [row for row in dict.fromkeys([along, *apart, *held]) if not economy.model.passive[row]]
    followers = _follow(economy, states, given)
    lines = [", ".join(f"{labels[row]} = {x[labels[row]]:z.4g}" for row in apart or held) for x in fixed]
    by_state = dict(zip(labels, states, strict=False))
    is_marked = economy.has_steady_state and set(held) <= set(apart) and not followers
    return PolicySlices(labels[along], grid, listed is not None, lines, by_state, is_marked)


def _follow(economy: Economy, states: Array, given: list[int]) -> bool:
    """Moves the other states with the `given` ones, as in the ergodic set, and says whether any does move.

    Each takes its regression on them. One that they explain little of stays at its steady state.
    """
    sample, has_followers = _ergodic_states(economy), False
    regressors = np.vstack([np.ones(sample.shape[1]), sample[given]])
    for row in np.flatnonzero(continuous_states(economy.model) & np.isnan(economy.model.region[0])).tolist():
        slopes = np.linalg.lstsq(regressors.T, sample[row])[0]
        is_free = row not in given and not _is_discrete(economy, row)
        if is_free and (slopes @ regressors).std() > FOLLOWS * sample[row].std() + 1e-12:
            fitted = slopes[0] + np.tensordot(slopes[1:], states[given], 1)
            states[row], has_followers = np.clip(fitted, sample[row].min(), sample[row].max()), True
    return has_followers


def _levels(economy: Economy, row: int) -> Array:
    """Gives a chain's values; or the state's steady value, and halfway to each end of its range."""
    if (values := economy.listed_values(row)) is not None:
        return values[np.unique(np.linspace(0, len(values) - 1, MOST_CHAIN_LINES).round().astype(int))]
    low, high = _ranges(economy)[:, row]
    middle = economy.start[row] if low < economy.start[row] < high else (low + high) / 2
    return np.array([(low + middle) / 2, middle, (middle + high) / 2])


def error_map(economy: Economy, names: Sequence[str]) -> tuple[dict[str, Array], Array]:
    """Gives the test sample along one or two states, and log10 of the largest error at each point."""
    rows, (path, errors) = _drawn_states(economy, names, [], wants_chain=False), economy.test_errors()
    return {economy.model.states.labels[row]: path.states[row] for row in rows}, np.log10(errors + RESOLUTION)
