"""A grid solution as an economy, from which simulations, moments, responses and figures are computed.

A path's `controls` are its outcomes and then its shocks. Points that are not on a path have none, and their
variables are means over the taste shocks.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from gssa_cli.expressions.terms import Term
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.outline import Outline
from gssa_cli.model.choices.problem import is_pair
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import for_each, slices
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.kinks import spells_of
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.shocks import FREE, ShockPath
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.errors import errors_at
from gssa_cli.solvers.grid.iteration import no_choice
from gssa_cli.solvers.grid.policy import BRANCHES_AT_ONCE, GridPolicy
from gssa_cli.solvers.grid.ranges import MOST_PIECES, cut
from gssa_cli.solvers.grid.rounds import SETTLED, Round, simulated
from gssa_cli.solvers.grid.solver import errors_of
from gssa_cli.solvers.outcome import Approximation, Outcome
from gssa_cli.support.errors import InputError, SolveError

AT_LIMIT = 1e-9  # a gap this small, beside its largest, is zero
CHECKED_POINTS = 20_000  # the most at which choices are checked against the edge of the grid
DRAWN_ERRORS = 2000  # points, for a figure
# The points of the histogram, if the grid has fewer. A lottery adds spread, which finer cells keep small.
POINTS_AN_AGE = 4000
NEGLIGIBLE = 1e-13


@dataclass(frozen=True, eq=False)
class OutlinedEconomy(Economy):
    """An economy whose policy is no polynomial."""

    model: Outline

    @classmethod
    def require_derivatives(cls, model: Model, what: str) -> None:
        raise InputError(
            f"{what} needs a smooth model that is solved by polynomials, and this one is solved on a grid."
        )

    @property
    def degree(self) -> None:
        return None

    @cached_property
    def drifting_states(self) -> Array:
        return np.zeros(self.model.states.size, bool)


@dataclass(frozen=True, eq=False)
class GridEconomy(OutlinedEconomy):
    @property
    def on_grid(self) -> GridPolicy:
        return cast(GridPolicy, self.approximation.policy)

    @cached_property
    def has_steady_state(self) -> bool:
        return False

    @cached_property
    def resting_states(self) -> Array:
        if self.model.source.horizon:
            raise SolveError("A life has no stochastic steady state.")
        return super().resting_states

    def at_states(self, starts: Array) -> Path:
        return Path(starts, np.empty((0, starts.shape[1])))

    def paths(self, starts: Array, shock_path: ShockPath) -> Path:
        policy, model, periods = self.on_grid, self.model, shock_path.periods
        firsts, draws = coordinates(model, policy, starts), draws_of(model, policy, starts, shock_path)
        widths = len(policy.grid.nodes), len(policy.grid.program.outcome), draws[1].shape[2] - 1
        found = [np.empty((shock_path.count, periods, width)) for width in widths]

        def follow(paths: slice) -> None:
            uniforms, shocks = (x[:, paths].reshape(-1, x.shape[2]) for x in draws)
            path = policy.simulate(firsts[paths], uniforms, shocks)
            for whole, part in zip(found, path, strict=False):
                whole[paths] = part.reshape(periods, paths.stop - paths.start, part.shape[1]).transpose(
                    1, 0, 2
                )

        for_each(follow, slices(shock_path.count, max(2000 // periods, 1)))
        points, outcomes, drawn = (x.reshape(shock_path.count * periods, x.shape[2]) for x in found)
        return Path(states_at(policy, points), np.hstack([outcomes, drawn]).T)

    def checked_paths(self, starts: Array, shock_path: ShockPath) -> Path:
        path = self.paths(starts, shock_path)
        for column in np.flatnonzero(np.isnan(path.controls[0]))[:1]:
            if np.isfinite(path.states[:, column]).all():
                point = coordinates(self.model, self.on_grid, path.states[:, [column]])[0]
                raise no_choice(
                    self.on_grid, point, f"in period {column % shock_path.periods} of the simulation"
                )
            raise InputError(
                f"In period {column % shock_path.periods} of the simulation, a state is not a number."
            )
        return path

    def outcomes(self, path: Path, shock_path: ShockPath) -> tuple[Array, Array]:
        chain, shocks = self.model.chain, path.controls[len(self.on_grid.grid.program.outcome) :, :, None]
        shocks = shocks if len(shocks) else shock_path.shocks
        if not chain:
            return shocks, np.zeros((shock_path.periods + 1, 1), np.int64)
        markov = np.append(states := chain.index(path.states), states[-1])[
            :, None
        ]  # the last draw leads nowhere
        return np.concatenate([shocks, chain.values[:, markov[1:]]]), markov

    def variables(self, names: list[str], path: Path) -> Array:
        return self._values([self.on_grid.grid.program.problem.formula(name) for name in names], path)

    def binding(self, path: Path) -> dict[str, Array]:
        gaps = _gaps(self.model, self.on_grid)
        return (
            dict(zip(gaps, _at_limit(self._values(list(gaps.values()), path)), strict=True)) if gaps else {}
        )

    def listed_values(self, row: int) -> Array | None:
        name, grid = self.model.states.labels[row], self.on_grid.grid
        return (
            grid.nodes[AGE]
            if row == 0 and self.model.source.horizon
            else grid.program.problem.discrete.get(name, super().listed_values(row))
        )

    def test_errors(self) -> tuple[Path, Array]:
        policy = self.on_grid
        start = coordinates(self.model, policy, self.start[:, None])[0]
        points = simulated(policy, start[None], DRAWN_ERRORS, np.random.default_rng([self.seed, 2])).points
        return self.at_states(states_at(policy, points)), errors_at(policy, points).max(axis=0)

    def profiles(self, names: list[str], quantile: float | None) -> Array:
        policy = self.on_grid
        if not policy.grid.program.problem.horizon:
            return super().profiles(names, quantile)
        ages = cohort(policy, [policy.grid.program.problem.formula(name) for name in names])
        return np.transpose([summary(values, mass, quantile) for values, mass in ages])

    def far_warning(self, states: Array) -> str:
        grid, exogenous = self.on_grid.grid, self.on_grid.grid.program.problem.exogenous
        for name in grid.program.problem.continuous_states:
            values, (low, high) = states[self.model.states.rows[name].start], grid.nodes[name][[0, -1]]
            slack = (high - low) * (1e-6 if grid.program.is_search and name not in exogenous else 0.1)
            for value in values[(values < low - slack) | (values > high + slack)][:1]:
                return (
                    f"{name} = {value:.6g} is outside the grid, [{low:.6g}, {high:.6g}]. The reported errors "
                    f"do not hold there. Solve with a `region` for {name} that covers it."
                )
        if grid.program.aims and states.shape[1] <= CHECKED_POINTS:
            with suppress(InputError):  # a mean path has fractions of its discrete states
                points = coordinates(self.model, self.on_grid, states)
                for name, masks in grid.edges_reached(self.on_grid.decide(points).outcomes[..., 1:]).items():
                    for point in points[np.any(masks, axis=(0, 2))][:1]:
                        return (
                            f"At {self.on_grid.describe(point)}, the edge of the grid holds back the next "
                            f"{name}. Solve with a wider `region` for {name}."
                        )
        return ""

    def _values(self, terms: list[Term], path: Path) -> Array:
        policy = self.on_grid
        points = coordinates(self.model, policy, path.states)
        values = np.empty((len(terms), path.states.shape[1]))
        for rows in slices(
            len(points), max(10 * BRANCHES_AT_ONCE // max(policy.grid.draws, policy.grid.branches), 1)
        ):
            if len(path.controls):
                values[:, rows] = policy.values(terms, points[rows], path.controls[:, rows].T)
            else:
                values[:, rows] = policy.mean_values(terms, points[rows])
        if not len(path.controls) and np.isnan(values).all():
            raise no_choice(policy, points[0], "which was asked for")
        return values


def coordinates(model: Model, policy: GridPolicy, states: Array) -> Array:
    """Gives the grid's coordinates (points × axes) of the model's states (states × points)."""
    problem = policy.grid.program.problem
    named = dict(zip(problem.state_names, states, strict=False))
    named[MARKOV] = 1 + model.chain.index(states) if model.chain else np.ones(1)
    for name, allowed in policy.grid.nodes.items():
        if name in named and (name == AGE or name in problem.discrete):
            allowed = problem.discrete.get(name, allowed)
            distances = np.abs((values := np.unique(named[name]))[:, None] - allowed).min(axis=1)
            for value in values[distances > 1e-9 * np.abs(allowed).max()][:1]:
                listed = (
                    f"a whole number from 1 to {problem.horizon}"
                    if name == AGE
                    else "one of its `discrete` values"
                )
                raise InputError(f"{name} must be {listed}, not {value:g}.")
    columns = [named.get(name, float(name == AGE)) + np.zeros(states.shape[1]) for name in policy.grid.nodes]
    return np.column_stack(columns)


def states_at(policy: GridPolicy, points: Array) -> Array:
    """Gives the model's states at some coordinates, which reverses `coordinates`."""
    problem = policy.grid.program.problem
    states = problem.values(map(problem.formula, problem.state_names), policy.grid.named(points))
    return np.array([state + np.zeros(len(points)) for state in states or [np.zeros(1)]])


def draws_of(model: Model, policy: GridPolicy, starts: Array, shock_path: ShockPath) -> tuple[Array, Array]:
    """Gives the uniforms and the forced values that the kernel takes, as (periods × paths × columns)."""
    problem = policy.grid.program.problem
    count, discrete = len(problem.source.shocks), [shock.row for shock in model.shocks.discrete]
    uniforms = np.full((2 + count, shock_path.periods, shock_path.count), 0.5)
    uniforms[[2 + row for row in discrete]] = shock_path.uniforms[: len(discrete)]
    uniforms[0] = _scrambled(np.roll(np.concatenate([shock_path.shocks, shock_path.uniforms]), -1, axis=1))
    shocks = np.concatenate([np.full_like(uniforms[:1], np.nan), shock_path.shocks[:count]])
    is_drawn = np.array([name in problem.shock_probabilities for name in problem.source.shocks], bool)
    shocks[1:][np.isfinite(uniforms[2:]) & is_drawn[:, None, None]] = np.nan
    if model.chain:
        uniforms[1] = shock_path.uniforms[-1]
        if (is_forced := (shock_path.forced != FREE).any(axis=0)).any():
            shocks[0][is_forced] = 1 + shock_path.outcomes(model, starts[:, None])[1][1:][is_forced]
    return np.moveaxis(np.nan_to_num(uniforms, nan=0.5), 0, -1).copy(), np.moveaxis(shocks, 0, -1).copy()


def _scrambled(draws: Array) -> Array:
    """Gives a uniform for the taste shocks, from the last digits of other draws.

    So paths that share their shocks, as the pairs of an impulse response do, share their tastes too.
    """
    mixed = np.nan_to_num(draws).view(np.uint64).sum(axis=0)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return np.where(mixed > 0, (mixed >> np.uint64(11)) / 2**53, 0.5)


def _gaps(model: Outline, policy: GridPolicy) -> dict[str, Term]:
    """Gives, for each constraint that can bind, what is zero when it does."""
    problem, source = model.problem, model.source
    gaps = {
        text: gap
        for text, (gap, is_strict) in zip(source.subject_to, problem.constraints, strict=True)
        if not is_strict and gap.names & set(policy.grid.program.continuous)
    }
    for row, (text, sides) in enumerate(zip(source.equations, problem.equations, strict=True)):
        if is_pair(sides):
            first, second = sides.right.args
            gaps[source.labels.get(f"equation {row + 1}", text)] = (
                first if second.name in problem.multipliers else second
            )
    return gaps


def _at_limit(gaps: Array) -> Array:
    return gaps <= AT_LIMIT * np.nanmax(np.abs(gaps), axis=1, keepdims=True)


def tested(model: Outline, found: Round) -> Outcome:
    """Gives the outcome of the last round."""
    policy, program = found.policy, found.policy.grid.program
    problem, states = program.problem, states_at(policy, found.sample)
    titles = [f"equation {row + 1}" for row in range(len(found.errors))]
    if model.problem.objective:
        titles = ["the value"] if program.is_search else [problem.source.labels[title] for title in titles]
    is_exact = [is_pair(sides) and not sides.right.lead for sides in problem.equations] or [False]
    errors = {
        x: row
        for x, row, skip in zip(titles, found.errors, is_exact, strict=True)
        if not skip or all(is_exact)
    }
    region = np.array([np.nanmin(states, axis=1), np.nanmax(states, axis=1)])
    for name in problem.continuous_states:
        region[:, model.states.rows[name].start] = policy.grid.nodes[name][[0, -1]]
    start = SteadyState(
        states_at(policy, _typical(policy, found.sample))[:, 0], np.zeros(model.controls.size)
    )
    caveats = []
    if found.change > SETTLED:
        words = (
            f"The solution has not settled in the grid's size: {found.least_settled} changed by "
            f"{found.change:.1%} from the grid before to this one of {policy.grid.size:,} points. Set "
            "`accuracy` to allow a larger grid."
        )
        caveats.append(Caveat(Concern.LARGE_ERROR, words))
    approximation = Approximation(start, cast(Policy, policy), region, errors_of(errors, found.change))
    if gaps := _gaps(model, policy):
        path = policy.simulate(
            found.sample[-1], *policy.random_draws(found.errors.shape[1] * 4, np.random.default_rng(0))
        )
        binds = _at_limit(policy.values(list(gaps.values()), path.points, path.outcomes))
        approximation.bindings.extend(spells_of(name, mask) for name, mask in zip(gaps, binds, strict=True))
    outcome = Outcome(1, policy.carried.size, "solved", points=policy.grid.size, approximation=approximation)
    return outcome.with_caveats(*caveats)


def _typical(policy: GridPolicy, sample: Array) -> Array:
    """Gives the default start: a birth, or else the sample's point that is nearest to its median."""
    if policy.grid.program.problem.horizon:
        return policy.births[[np.searchsorted(np.cumsum(policy.births[:, 0]), 0.5)], 1:]
    distances = np.abs(sample - np.median(sample, axis=0)) / (sample.std(axis=0) + 1e-300)
    return sample[[np.argmin(distances.sum(axis=1))]]


def cohort(policy: GridPolicy, terms: Sequence[Term]) -> Iterator[tuple[Array, Array]]:
    """Gives, for each age, the terms' values as (terms × points), and the mass at each point."""
    grid, problem = policy.grid, policy.grid.program.problem
    room = POINTS_AN_AGE * grid.shape[0] / grid.size
    pieces = int(np.clip(room ** (1 / max(len(problem.continuous_states), 1)), 1, MOST_PIECES))
    finer = {
        x: cut(grid.nodes[x], np.full(len(grid.nodes[x]) - 1, pieces)) for x in problem.continuous_states
    }
    fine = Discretization(grid.program, grid.nodes | finer, grid.rule, grid.sizes)
    mass, points = policy.births[:, 0], policy.births[:, 1:]
    for _ in range(problem.horizon or 0):
        outcomes = policy.decide(points).outcomes
        if len(failed := np.flatnonzero(np.isnan(outcomes[:, 0, 0]) & (mass > 1e-9))):
            raise no_choice(policy, points[failed[0]], "which some reach")
        rows, branches = np.nonzero(outcomes[..., 0] > 0)
        points = points[rows]
        mass = mass[rows] * outcomes[rows, branches, 0]
        outcomes = outcomes[rows, branches, 1:]
        yield policy.values(terms, points, outcomes), mass
        ahead = policy.ahead(points, outcomes, grid.rule)
        mass = fine.histogram(ahead.points, mass[ahead.rows] * ahead.probabilities)
        kept = np.flatnonzero(mass > NEGLIGIBLE)
        mass, points = mass[kept], fine.coordinates(kept)


def summary(values: Array, mass: Array, share: float | None) -> Array:
    """Gives each row's mean, or with a `share` the least value at or below which so much of the mass lies."""
    if share is None:
        return values @ mass / mass.sum()
    order = np.argsort(values, axis=1, kind="stable")
    below = np.cumsum(mass[order], axis=1) / mass.sum()
    places = np.minimum((below < share - 1e-12).sum(axis=1), len(mass) - 1)
    return np.take_along_axis(values, order, axis=1)[np.arange(len(values)), places]
