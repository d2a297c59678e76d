"""A solved model as arrays: its variables at any states, and its paths from any start."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gssa_cli.accuracy.euler_errors import AccuracyTest
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.caveats import Concern
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import linearize
from gssa_cli.model.selection import (
    base_name,
    chosen,
    matching_states,
    names_listed,
    parts_of_state,
    rows_of,
    shown_names,
    state_named,
)
from gssa_cli.model.steady.search import SteadyState, is_steady, needs_steady_state, steady_values
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.parallel import slices
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.aimed import Integrator
from gssa_cli.simulation.diagnosis import check_path
from gssa_cli.simulation.hidden import with_lags_as_states
from gssa_cli.simulation.kinks import binding_at, kink_labels, kinks_of
from gssa_cli.simulation.nodes import Nodes, nodes_for
from gssa_cli.simulation.paths import Path, Stream, paths_under, standard_draws
from gssa_cli.simulation.sample import Sample, check_periods
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.support.arguments import real_array, warn
from gssa_cli.support.errors import InputError, SolveError, shorten

FAR = 0.25  # of the simulated range, beyond either end of it
POINTS_AT_ONCE = 4096  # the design matrix of all points might not fit
BURN_IN = 200  # periods that a long simulation drops
ERGODIC_SPACING = 20  # periods between draws from the ergodic set
NEWTON_STEPS = 40  # to find the hidden states behind a state
SETTLING_PERIODS = 2000
SETTLING_ROUNDS = 100
SETTLED = 1e-12  # the relative change of the states in one period


class SampleSizes(NamedTuple):
    """Those that an economy gets unless the user sets others."""

    periods: int = 50_000  # of the simulation behind moments and events
    pairs: int = 500  # of the simulations behind a response


@dataclass(frozen=True)
class DegreeRecord:
    """How one degree went, on the way to the saved one."""

    degree: int
    mean_error: float | None
    max_error: float | None
    steps: list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Economy:
    """A solved model, with all that its file holds.

    Simulations, moments, responses and figures reach the policy only through the first group of methods. They
    are written here for a policy that is a program of the machine; a solver with another kind overrides them.
    A start is a column of `Path.states`. It has the model's states, and may have further rows of the solver's
    own, such as a histogram.
    """

    model: Model  # with its shocks scaled as `spec` says
    approximation: Approximation
    test: Sample | None  # None if the solver has a test of its own
    seed: int
    spec: dict[str, Any]
    degrees: list[DegreeRecord]
    versions: dict[str, str]

    def __post_init__(self) -> None:
        if self.withheld:
            show = [name for name in shown_names(self.model) if name not in self.withheld]
            object.__setattr__(
                self, "model", replace(self.model, source=replace(self.model.source, show=show))
            )

    @cached_property
    def withheld(self) -> set[str]:
        """The controls that could not be solved well enough to use, and the variables that depend on them."""
        return {name for name, node in self.model.nodes.items() if self.withholds(node)}

    def withholds(self, node: Node) -> bool:
        """Says whether a formula depends on a control that could not be solved well enough to use."""
        return bool(self._unsolved) and not self._unsolved.isdisjoint(needed_for([node]))

    @cached_property
    def _unsolved(self) -> set[Node]:
        model, names = self.model, self.approximation.errors.withheld
        unsolved = {nodes[name] for name in names for nodes in (model.nodes, model.next_nodes)}
        if not unsolved:
            return set()
        lags = {name for name in model.states if unsolved & set(needed_for([model.next_nodes[name]]))}
        return unsolved | {model.nodes[name] for name in model.states if model.states_behind([name]) & lags}

    def refuse_withheld(self, names: Iterable[str]) -> None:
        if unsolved := sorted(self.withheld.intersection(map(base_name, names))):
            cause = " ".join(one for one in self.approximation.caveats if one.concern == Concern.WITHHELD)
            raise SolveError(f"This solution does not give {unsolved[0]}. {cause}", "inaccurate")

    # What a solver may override.

    @classmethod
    def require_derivatives(cls, model: Model, what: str) -> None:
        """Refuses `what`, such as "A filter", which needs a smooth policy and constant probabilities."""
        if model.varying:
            raise InputError(
                f"{what} needs constant probabilities, but those of {model.varying[0].name} vary."
            )

    @property
    def degree(self) -> int | None:
        return self.policy.degree

    @property
    def sample_sizes(self) -> SampleSizes:
        return SampleSizes()

    @property
    def start(self) -> Array:
        """The default start, which also fills in the states that a user leaves out."""
        return self.steady.states

    def at_states(self, starts: Array) -> Path:
        """Gives the controls at each column of `starts`."""
        controls = np.empty((self.model.controls.size, starts.shape[1]))
        for points in slices(starts.shape[1], POINTS_AT_ONCE):
            controls[:, points] = self.policy.controls(starts[:, points])
        return Path(starts, controls)

    def paths(self, starts: Array, shock_path: ShockPath) -> Path:
        """Follows each column of `starts` for `shock_path.periods` periods. The result may hold NaNs."""
        return paths_under(self.model, starts, shock_path, self.policy)

    def outcomes(self, path: Path, shock_path: ShockPath) -> tuple[Array, Array]:
        """Gives the shocks and Markov states that were drawn along one path, as `ShockPath.outcomes` does."""
        return shock_path.outcomes(self.model, path.states[:, :, None], path.controls[:, :, None])

    def variables(self, names: list[str], path: Path) -> Array:
        """Gives the values of whole variables, stacked as (rows × points)."""
        self.refuse_withheld(names)
        return self.integrator.values([self.model.nodes[name] for name in names], self.policy, path)

    def ergodic_starts(self, count: int, seed: int) -> Array:
        """Draws starts from the ergodic set, as evenly spaced periods of one simulation."""
        normals = analysis_draws(self.model, seed, BURN_IN + ERGODIC_SPACING * count)
        path = self.checked_paths(self.first_state(None)[:, None], ShockPath.drawn(self.model, normals))
        return path.states[:, BURN_IN::ERGODIC_SPACING]

    def binding(self, path: Path) -> dict[str, Array]:
        """Gives for each constraint, but for those on withheld variables, a mask of where it binds."""
        masks = binding_at(self.model, self.policy, path, self.nodes)
        nodes = [kink.node for kink in kinks_of(self.model) for _ in range(kink.node.length or 1)]
        labels = zip(kink_labels(self.model), nodes, strict=True)
        return {label: masks[label] for label, node in labels if not self.withholds(node)}

    def profiles(self, names: list[str], quantile: float | None) -> Array:
        """Gives the mean or a quantile of these variables at each age, as (variables × ages)."""
        raise InputError("Profiles by age need a model with a `horizon`.")

    def cross_section(self) -> dict[str, Array]:
        """Gives the agents' variables at each point of their stationary histogram, and then its weights."""
        raise InputError("A distribution needs a model with `agents`.")

    def incidence(self, row: int, size: float) -> dict[str, Array]:
        """Gives a cross section of the changes on impact, after a surprise in one row of the
        `risk_layout`."""
        raise InputError("Responses by wealth need a model with `agents`.")

    def listed_values(self, row: int) -> Array | None:
        """Gives the values of a state that takes only a few, such as a chain's variable."""
        chain = self.model.chain
        return np.unique(chain.values[row - chain.rows.start]) if chain and row >= chain.rows.start else None

    def test_errors(self) -> tuple[Path, Array]:
        """Gives the test sample, and the largest error of any equation at each of its points."""
        test = self.accuracy_test
        path = test.path(self.policy)
        return path, test.errors_along(self.policy, path).max(axis=0)

    @cached_property
    def has_steady_state(self) -> bool:
        """If there is no deterministic steady state, `steady` is only a point of reference."""
        return needs_steady_state(self.model) or is_steady(self.model, self.steady)

    @cached_property
    def steady_variables(self) -> Array:
        """Every variable in the deterministic steady state; NaN if there is none."""
        if not self.has_steady_state:
            return np.full(self.model.variables.size, np.nan)
        return np.hstack(list(steady_values(self.model, self.steady).values()))

    @cached_property
    def drifting_states(self) -> Array:
        """A mask of the states that no equation uses and that never settle, such as a price level."""
        return linearize(self.model, self.steady).drifting if self.model.passive.any() else self.model.passive

    @cached_property
    def resting_states(self) -> Array:
        """The stochastic steady state: where the states settle if shocks are expected but none comes."""
        first = states = self.first_state(None)
        calm, count = ShockPath.calm(self.model, first[:, None], SETTLING_PERIODS), self.model.states.size
        scale = np.abs(first[:count]) + np.ptp(self.approximation.region, axis=0) + SETTLED
        drifting = np.flatnonzero(self.drifting_states)
        for _ in range(SETTLING_ROUNDS):
            before, states = self.checked_paths(states[:, None], calm).states[:, -2:].T.copy()
            before[drifting] = states[drifting] = first[drifting]
            changes = np.abs(states - before)[:count] / scale
            if changes.max() <= SETTLED:
                return states
        raise SolveError(
            f"There is no stochastic steady state: after {SETTLING_ROUNDS * SETTLING_PERIODS:,} periods "
            f"without shocks, {self.model.states.labels[int(np.argmax(changes))]} still moves."
        )

    # For a policy of the machine alone.

    @property
    def policy(self) -> Policy:
        return self.approximation.policy

    @property
    def steady(self) -> SteadyState:
        return self.approximation.steady

    @property
    def accuracy_test(self) -> AccuracyTest:
        if self.test is None:
            raise InputError(f"A solution by solver: {self.spec['solver']} has no test sample of this kind.")
        return AccuracyTest(self.model, self.steady, self.test, self.seed)

    @cached_property
    def nodes(self) -> Nodes:
        """Reports use the test's rule. One draw a point, which MC(1) means, would make them noise."""
        rule = self.accuracy_test.sample.rule
        rule = Rule("MC", 1000) if rule == Rule("MC", 1) else rule
        return nodes_for(rule, self.model.shocks, np.empty(0), self.seed, Stream.TEST_NODES)

    @cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.model, self.steady, self.nodes)

    # What follows from the first group.

    def checked_paths(self, starts: Array, shock_path: ShockPath) -> Path:
        """Gives the paths, or raises a SolveError that says where one leaves the model's domain."""
        path, model = self.paths(starts, shock_path), self.model
        states, controls = path.states[: model.states.size], path.controls[: model.controls.size]
        is_finite = np.isfinite(states[~model.passive].sum(axis=0) + controls.sum(axis=0))
        first = int(np.argmin(is_finite)) // shock_path.periods * shock_path.periods
        points = slice(None) if is_finite.all() else slice(first, first + shock_path.periods)
        try:
            check_path(model, self.steady, Path(states[:, points], controls[:, points]))
        except SolveError as error:
            advice = "" if is_finite.all() else " Solve with a larger T, or with `bounds`."
            raise SolveError(f"The simulation failed: {error}.{advice}") from None
        return path

    def repeat_warnings(self, whose: str = "") -> None:
        for caveat in self.approximation.caveats:
            warn(f"{whose}: {caveat}" if whose else caveat)

    def layout(self, names: Iterable[str] | None) -> Layout:
        """Lays out these variables or elements, or else those that the model shows."""
        return chosen(self.model.variables, names_listed(names) or shown_names(self.model), "variable")

    def values(self, layout: Layout, path: Path) -> Array:
        """Gives variables or elements along a path, as (rows × points)."""
        whole = self.layout(map(base_name, layout))
        return _picked(self.variables(list(whole), path), whole, layout)

    def finite_values(self, layout: Layout, path: Path, allows_gaps: bool = False) -> Array:
        """Refuses values that are NaN. With `allows_gaps`, a report that is NaN gets only a warning."""
        values = self.values(layout, path)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            problem = f"{layout.labels[row]} is not a finite number on this path"
            if base_name(layout.labels[row]) not in self.model.source.reports:
                raise SolveError(f"{problem}: it leaves the model's domain.")
            if not allows_gaps:
                raise SolveError(f"{problem}. Leave it out, by naming the variables that you want.")
            warn(f"{problem}, in {np.mean(~np.isfinite(values[row])):.0%} of the periods.")
        return values

    def steady_values(self, layout: Layout) -> Array:
        return _picked(self.steady_variables, self.model.variables, layout).copy()

    def resting_values(self, layout: Layout) -> Array:
        return self.values(layout, self.at_states(self.resting_states[:, None]))[:, 0]

    @cached_property
    def drifting_variables(self) -> set[str]:
        model = self.model
        states = {
            model.nodes[name] for name, rows in model.states.rows.items() if self.drifting_states[rows].any()
        }
        return {name for name, node in model.nodes.items() if states and states & set(needed_for([node]))}

    def states(self, given: Mapping[str, Any], partial: bool = False) -> Array:
        """Gives starts from values by name. If `partial`, a missing state is that of the default start."""
        layout = self.model.states
        if implied := {name: given[name] for name in given if parts_of_state(self.model, name)}:
            return self._states_implying(implied, {x: given[x] for x in given if x not in implied}, partial)
        by_row: dict[int, Array] = {}
        given = with_lags_as_states(self.model, self.steady, given, partial)
        for name, value in sorted(given.items(), key=lambda item: "[" in str(item[0])):  # elements prevail
            label = state_named(self.model, name)
            rows = rows_of(layout, label, "state")
            by_row.update(zip(rows, _state_values(label, value, layout.lengths.get(label)), strict=True))
        missing = [
            base_name(label).split("__")[0] for row, label in enumerate(layout.labels) if row not in by_row
        ]
        if missing and not partial:
            names = ", ".join(dict.fromkeys(missing))
            raise InputError(f"Every state needs a value, but these have none: {names}.")
        counts = {len(values) for values in by_row.values()} - {1}
        if len(counts) > 1:
            raise InputError(f"The states have different numbers of points: {sorted(counts)}.")
        states = np.repeat(self.start[:, None], counts.pop() if counts else 1, axis=1)
        for row, values in by_row.items():
            states[row] = values
        if chain := self.model.chain:
            typed = {
                layout.labels[row]: by_row[row] for row in range(layout.size)[chain.rows] if row in by_row
            }
            states[chain.rows] = chain.values[
                :, matching_states(self.model, chain, typed, self.start[chain.rows])
            ]
        return states

    def _states_implying(self, implied: dict[str, Any], others: dict[str, Any], partial: bool) -> Array:
        """Finds hidden states at which the states that they stand for have the `implied` values.

        Any such point gives the same policy, so Newton's method takes the one nearest to the ergodic set.
        """
        model, layout, coverage = self.model, self.layout(implied), self.approximation.coverage
        parts = [part for name in implied for part in parts_of_state(model, name)]
        rows, usual = np.flatnonzero(model.states.mask(parts)), model.states.unstack(self.start)
        values = [
            _state_values(x, value, layout.lengths[x])
            for x, value in zip(layout, implied.values(), strict=True)
        ]
        states = self.states({part: usual[part] for part in parts} | others, partial)
        if len(counts := {array.shape[1] for array in (states, *values)} - {1}) > 1:
            raise InputError(f"The states have different numbers of points: {sorted(counts)}.")
        states = states * np.ones(counts.pop() if counts else 1)
        wanted, spread = layout.stack(values, states.shape[1]), np.ptp(self.approximation.region, axis=0)
        spread = np.where(spread > 0, spread, 1e-3 * (1 + np.abs(self.start)))
        precision = np.diag(spread**-2.0)
        if coverage:
            precision[np.ix_(coverage.rows, coverage.rows)] = coverage.whitener.T @ coverage.whitener
        covariance = np.linalg.inv(precision[np.ix_(rows, rows)])
        distance = np.where(np.isin(np.arange(len(states)), rows), 0, (states.T - self.start))
        states[rows] -= covariance @ precision[rows] @ distance.T  # their regression on the other states
        for _ in range(NEWTON_STEPS):
            found = self.values(layout, self.at_states(states))
            if np.abs(wanted - found).max() <= 1e-11 * (1 + np.abs(wanted).max()):
                return states
            moved = (states + 1e-6 * spread[row] * np.eye(len(states))[:, [row]] for row in rows)
            J = np.array([self.values(layout, self.at_states(x)) - found for x in moved]).T / (
                1e-6 * spread[rows]
            )
            if not np.isfinite(J).all():
                break
            directions = covariance @ J.transpose(0, 2, 1)
            states[rows] += (directions @ np.linalg.pinv(J @ directions) @ (wanted - found).T[:, :, None])[
                :, :, 0
            ].T
        raise InputError(f"No state of this solution has such values of {', '.join(layout)}.")

    def rows_named(self, given: Mapping[str, Any]) -> list[int]:
        """Lists the rows of the states that these values set."""
        parts = {part: 0 for name in given for part in parts_of_state(self.model, name)}
        others = {name: value for name, value in given.items() if not parts_of_state(self.model, name)}
        names = with_lags_as_states(self.model, self.steady, others, partial=True) | parts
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
            return self.resting_states.copy()
        if not isinstance(start, Mapping | None):
            raise InputError(
                "start must give states by name, as in {'k': 40}, or be 'stochastic' (or, for responses, "
                f"'ergodic'), not {shorten(repr(start))}."
            )
        return self.point(start or {})

    def far_warning(self, states: Array) -> str:
        """What to tell the user if any point lies where the solution was not tested; else nothing."""
        model, coverage = self.model, self.approximation.coverage
        states, (low, high) = states[: model.states.size], self.approximation.region[:, :, None]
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


def analysis_draws(model: Model, seed: int, periods: int) -> Array:
    """Draws the standard normals of a long simulation, as `ShockPath.drawn` takes them."""
    check_periods(periods, model)
    return standard_draws(seed, Stream.ANALYSIS, periods, len(model.shocks) + bool(model.chain))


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
