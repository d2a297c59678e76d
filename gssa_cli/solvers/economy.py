"""A solved model as arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import needed_for
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import linearize
from gssa_cli.model.selection import (
    base_name,
    chosen,
    matching_states,
    names_listed,
    rows_of,
    shown_names,
    state_named,
)
from gssa_cli.model.steady.search import SteadyState, is_steady, needs_steady_state, steady_values
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.parallel import slices
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.diagnosis import check_path
from gssa_cli.simulation.hidden import with_lags_as_states
from gssa_cli.simulation.jumps import Integrator
from gssa_cli.simulation.kinks import binding_at
from gssa_cli.simulation.nodes import Nodes, nodes_for
from gssa_cli.simulation.paths import Path, Simulation, Stream
from gssa_cli.simulation.sample import Sample
from gssa_cli.simulation.shocks import ShockPath, calm_shock_path
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.support.arguments import real_array, warn
from gssa_cli.support.errors import InputError, SolveError, shorten

FAR = 0.25  # of the simulated range, beyond either end of it
POINTS_AT_ONCE = 4096  # the design matrix of all points might not fit
SETTLING_PERIODS = 2000
SETTLING_ROUNDS = 100
SETTLED = 1e-12  # the relative change of the states in one period


@dataclass(frozen=True)
class DegreeRecord:
    """How one degree went, on the way to the saved one."""

    degree: int
    mean_error: float | None
    max_error: float | None
    steps: list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Economy:
    model: Model  # with its shocks scaled as `spec` says
    approximation: Approximation
    test: Sample
    seed: int
    spec: dict[str, Any]
    degrees: list[DegreeRecord]
    versions: dict[str, str]

    @property
    def policy(self) -> Policy:
        return self.approximation.policy

    @property
    def steady(self) -> SteadyState:
        return self.approximation.steady

    @cached_property
    def nodes(self) -> Nodes:
        """Reports use the test's rule. One draw a point, which MC(1) means, would make them noise."""
        rule = self.test.rule
        rule = Rule("MC", 1000) if rule == Rule("MC", 1) else rule
        return nodes_for(rule, self.model.shocks, np.empty(0), self.seed, Stream.TEST_NODES)

    @cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.model, self.steady, self.nodes)

    def repeat_warnings(self, whose: str = "") -> None:
        for caveat in self.approximation.caveats:
            warn(f"{whose}: {caveat}" if whose else caveat)

    def layout(self, names: Iterable[str] | None) -> Layout:
        """These variables or elements, or those that the model shows."""
        return chosen(self.model.variables, names_listed(names) or shown_names(self.model), "variable")

    def values(self, layout: Layout, path: Path) -> Array:
        """(variables × points)."""
        whole = self.layout(map(base_name, layout))
        values = self.integrator.values([self.model.nodes[name] for name in whole], self.policy, path)
        return _picked(values, whole, layout)

    def finite_values(self, layout: Layout, path: Path, allows_gaps: bool = False) -> Array:
        """Nothing depends on a report. So with `allows_gaps`, one that is NaN gets only a warning."""
        values = self.values(layout, path)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            problem = f"{layout.labels[row]} is not a finite number on this path"
            if base_name(layout.labels[row]) not in self.model.source.reports:
                raise SolveError(f"{problem}: it leaves the model's domain.")
            if not allows_gaps:
                raise SolveError(f"{problem}. Leave it out, by naming the variables that you want.")
            warn(f"{problem}, in {np.mean(~np.isfinite(values[row])):.0%} of the periods.")
        return values

    @cached_property
    def has_steady_state(self) -> bool:
        """A model with a `region` may have none. Then `steady` is only a point of reference."""
        return needs_steady_state(self.model) or is_steady(self.model, self.steady)

    def steady_values(self, layout: Layout) -> Array:
        """In the deterministic steady state; NaN if there is none."""
        if not self.has_steady_state:
            return np.full(layout.size, np.nan)
        named = steady_values(self.model, self.steady)
        return _picked(np.hstack(list(named.values())), self.model.variables, layout)

    @cached_property
    def drifting_states(self) -> Array:
        """A mask of the states that no equation uses and that never settle, such as a price level."""
        return linearize(self.model, self.steady).drifting if self.model.passive.any() else self.model.passive

    @cached_property
    def drifting_variables(self) -> set[str]:
        model = self.model
        states = {
            model.nodes[name] for name, rows in model.states.rows.items() if self.drifting_states[rows].any()
        }
        return {name for name, node in model.nodes.items() if states and states & set(needed_for([node]))}

    @cached_property
    def resting_states(self) -> Array:
        """The stochastic steady state: where the states settle if shocks are expected but none comes."""
        first = states = self.first_state(None)
        calm = calm_shock_path(self.model, first, SETTLING_PERIODS)
        scale = np.abs(first) + np.ptp(self.approximation.region, axis=0) + SETTLED
        for _ in range(SETTLING_ROUNDS):
            before, last = self.path(states, calm).states[:, -2:].T
            states = np.where(self.drifting_states, first, last)
            changes = np.where(self.drifting_states, 0, np.abs(last - before) / scale)
            if changes.max() <= SETTLED:
                return states
        raise SolveError(
            f"There is no stochastic steady state: after {SETTLING_ROUNDS * SETTLING_PERIODS:,} periods "
            f"without shocks, {self.model.states.labels[int(np.argmax(changes))]} still moves."
        )

    def resting_values(self, layout: Layout) -> Array:
        return self.values(layout, self.at_states(self.resting_states[:, None]))[:, 0]

    def binding(self, path: Path) -> dict[str, Array]:
        """For each constraint, a mask of the points at which it binds."""
        return binding_at(self.model, self.policy, path, self.nodes)

    def at_states(self, states: Array) -> Path:
        controls = np.empty((self.model.controls.size, states.shape[1]))
        for points in slices(states.shape[1], POINTS_AT_ONCE):
            controls[:, points] = self.policy.controls(states[:, points])
        return Path(states, controls)

    def path(self, start: Array, shock_path: ShockPath) -> Path:
        path = Simulation(self.model, start, shock_path.shocks, shock_path.chain_states).under(self.policy)
        try:
            check_path(self.model, self.steady, path)
        except SolveError as error:
            raise SolveError(
                f"The simulation failed: {error}. Solve with a larger T, or with `bounds`."
            ) from None
        return path

    def states(self, given: Mapping[str, Any], partial: bool = False) -> Array:
        """(states × points) from values by name; if `partial`, a missing state is at its steady state."""
        layout = self.model.states
        by_row: dict[int, Array] = {}
        given = with_lags_as_states(self.model, self.steady, given, partial)
        for name, value in sorted(given.items(), key=lambda item: "[" in str(item[0])):  # elements prevail
            label = state_named(self.model, name)
            rows = rows_of(layout, label, "state")
            by_row.update(zip(rows, _state_values(label, value, layout.lengths.get(label)), strict=True))
        missing = [base_name(label) for row, label in enumerate(layout.labels) if row not in by_row]
        if missing and not partial:
            names = ", ".join(dict.fromkeys(missing))
            raise InputError(f"Every state needs a value, but these have none: {names}.")
        counts = {len(values) for values in by_row.values()} - {1}
        if len(counts) > 1:
            raise InputError(f"The states have different numbers of points: {sorted(counts)}.")
        states = np.repeat(self.steady.states[:, None], counts.pop() if counts else 1, axis=1)
        for row, values in by_row.items():
            states[row] = values
        if chain := self.model.chain:
            typed = {
                layout.labels[row]: by_row[row] for row in range(layout.size)[chain.rows] if row in by_row
            }
            states[chain.rows] = chain.values[:, matching_states(self.model, chain, typed, chain.mean)]
        return states

    def rows_named(self, given: Mapping[str, Any]) -> list[int]:
        """Of the states that these values set."""
        names = with_lags_as_states(self.model, self.steady, given, partial=True)
        return [
            row
            for name in names
            for row in rows_of(self.model.states, state_named(self.model, name), "state")
        ]

    def point(self, given: Mapping[str, Any]) -> Array:
        """One value for each state: those given, and the steady state for the rest."""
        states = self.states(given, partial=True)
        if states.shape[1] != 1:
            raise InputError("Give one value for each state, not several.")
        return states[:, 0]

    def first_state(self, start: Any) -> Array:
        if isinstance(start, str) and start == "stochastic":
            return self.resting_states
        if not isinstance(start, Mapping | None):
            raise InputError(
                "start must give states by name, as in {'k': 40}, or be 'stochastic' (or, for responses, "
                f"'ergodic'), not {shorten(repr(start))}."
            )
        return self.point(start or {})

    def far_warning(self, states: Array) -> str:
        """What to tell the user if any point lies where the solution was not tested; else nothing."""
        model, coverage = self.model, self.approximation.coverage
        low, high = self.approximation.region[:, :, None]
        beyond = np.maximum(low - states, states - high) - FAR * (high - low) - 1e-9 * (1 + np.abs(high))
        beyond[model.passive] = 0  # the policy does not depend on these
        if model.chain:
            beyond[model.chain.rows] = 0
        if (beyond > 0).any():
            row, point = np.argwhere(beyond > 0)[0]
            return (
                f"{model.states.labels[row]} = {states[row, point]:.6g} is far outside the simulated "
                f"region, [{low[row, 0]:.6g}, {high[row, 0]:.6g}]. The reported errors do not hold there."
            )
        if coverage and (is_far := coverage.is_far(states)).any():
            point = np.argmax(is_far)
            values = ", ".join(
                f"{model.states.labels[row]} = {states[row, point]:.6g}" for row in coverage.rows
            )
            return (
                f"The combination {shorten(values, 150)} is far outside the simulated region. "
                "The reported errors do not hold there."
            )
        return ""


def _picked(values: Array, whole: Layout, part: Layout) -> Array:
    if part.labels == whole.labels:
        return values
    return values[[row for name in part for row in rows_of(whole, name, "variable")]]


def _state_values(name: str, value: Any, length: int | None) -> Array:
    """(elements × points)."""
    array = real_array(name, value)
    if not np.isfinite(array).all():
        raise InputError(f"The values of {name} must be finite.")
    if not length:
        if array.ndim > 1:
            raise InputError(f"{name} must have shape (points,), not {array.shape}.")
        return np.atleast_2d(array)
    if array.ndim > 2 or (array.ndim and array.shape[-1] != length):
        raise InputError(f"{name} must have shape (points, {length}), not {array.shape}.")
    return (np.atleast_2d(array) * np.ones(length)).T
