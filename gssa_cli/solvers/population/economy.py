"""A solution with many agents as an economy, whose variables are the aggregate ones.

A path's `controls` are the aggregate problem's, with the statistics, and then its expectations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.outline import STILL
from gssa_cli.numerics import Array
from gssa_cli.numerics.markov import drawn_columns
from gssa_cli.numerics.parallel import slices
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.solvers.economy import SampleSizes
from gssa_cli.solvers.grid.economy import OutlinedEconomy, summary
from gssa_cli.solvers.grid.errors import errors_at
from gssa_cli.solvers.population.cross_section import cross_section, incidence
from gssa_cli.solvers.population.forecasts import Forecast
from gssa_cli.solvers.population.periods import Begun, Periods
from gssa_cli.solvers.population.policy import GlobalPolicy, LinearPolicy, PopulationPolicy
from gssa_cli.solvers.population.stationary import Stationary
from gssa_cli.solvers.population.training import Integration, NoEquilibrium, joined, simulated
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError

AGENTS = "the agents' choices"
TESTED_AGENTS = 300
# The second half of the test's simulation is tested every so often.
ECONOMIES, PERIODS, SPACING = (14, 40, 10)
ERGODIC_PERIODS = 200  # that each of some economies side by side runs, to forget its start
ECONOMIES_AT_ONCE = 200


def stationary_errors(steady: Stationary, seed: int) -> Array:
    """Gives the errors of some agents, who are drawn from the distribution and then move on to states off the
    grid."""
    policy, grid, generator = steady.agents.policy, steady.agents.grid, np.random.default_rng([seed, 2])
    mass, grid.given = (steady.begun[0, :, None] * steady.outcomes[..., 0]).ravel(), steady.given
    rows, branches = np.divmod(generator.choice(len(mass), TESTED_AGENTS, p=mass / mass.sum()), grid.branches)
    probabilities, ahead, _ = grid.successors(
        policy.carried, grid.points[rows], steady.outcomes[rows, branches, 1:]
    )
    draws = drawn_columns(probabilities, generator)
    return errors_at(policy, ahead[np.arange(len(rows)), draws][probabilities.any(axis=1)]).max(axis=0)


def global_errors(periods: Periods, forecast: Forecast, seed: int) -> tuple[dict[str, Array], Begun]:
    """Gives the errors in some periods of a fresh simulation, and those periods.

    The next period is solved at every node of a finer rule, with the whole histogram. The agents' error is
    the mean change in their carried values, such as consumption, if they get these true expectations in place
    of the forecast. The error of their grid is added to it.
    """
    aggregates, generator = periods.aggregates, np.random.default_rng([seed, 2])
    path = simulated(periods, forecast, periods.at_rest(ECONOMIES), PERIODS, generator, 1.0)
    begun = joined(path[PERIODS // 2 + SPACING - 1 :: SPACING])
    ended = periods.solve(begun, forecast, 1e-8, periods.no_inverses(len(begun.states)))
    periods.steady.check_edges(ended.ended)
    true = Integration(periods, ended, periods.markov(begun.states), 2).expectations(forecast, 3e-7)
    future, expected = periods.expectations(true)
    carried = periods.agents.choose(np.hstack([ended.given, ended.given]), future)[0]
    mass = periods.arrived(begun, ended.controls)[:, :, None]
    sizes = np.abs(carried) + 0.01 * np.nansum(mass * np.abs(carried), axis=1, keepdims=True)
    errors = {AGENTS: np.nansum(mass * np.abs(ended.carried - carried) / sizes, axis=1).max(axis=1)}
    steady = periods.steady
    errors[AGENTS] += stationary_errors(steady, seed).mean()
    gaps = np.abs(aggregates.residuals(begun.states, ended.controls, expected))
    gaps /= aggregates.equation_sizes(steady.states, steady.controls, steady.expected)
    forward = [
        row
        for row, term in enumerate(aggregates.residual_terms)
        if term.symbols & set(aggregates.split.expected)
    ]
    return errors | {
        f"equation {aggregates.split.equation_order[row] + 1}": gaps[:, row] for row in forward
    }, begun


@dataclass(frozen=True, eq=False)
class PopulationEconomy(OutlinedEconomy):
    @property
    def many(self) -> PopulationPolicy:
        return cast(PopulationPolicy, self.approximation.policy)

    @property
    def sample_sizes(self) -> SampleSizes:
        """Each period of a global solution moves a whole histogram, and takes about a millisecond."""
        return SampleSizes(periods=3000, pairs=24) if isinstance(self.many, GlobalPolicy) else SampleSizes()

    @property
    def start(self) -> Array:
        return np.append(np.zeros(self._idle), self.many.start())

    @cached_property
    def has_steady_state(self) -> bool:
        return True

    @cached_property
    def steady_variables(self) -> Array:
        steady = self.many.steady
        return self._named(list(self.model.variables), steady.states, steady.row[None, steady.states.size :])[
            :, 0
        ]

    def at_states(self, starts: Array) -> Path:
        found, values = self.many.follow(
            starts[self._idle :].T, np.tile(self.many.aggregates.mean_draws, (1, starts.shape[1], 1))
        )
        return self._path(found, values)

    def paths(self, starts: Array, shock_path: ShockPath) -> Path:
        if len(starts) * shock_path.periods * shock_path.count > limits.ARRAY_NUMBERS:
            raise InputError(
                f"{shock_path.periods:,} periods of this economy's histogram are too many to hold. Ask for "
                "fewer."
            )
        draws = shock_path.outcomes(self.model, starts[:, None])[0].transpose(1, 2, 0)
        if (key := (starts.tobytes(), draws.tobytes())) not in self._recent:
            for old in list(self._recent)[:-1]:
                del self._recent[old]
            self._recent[key] = self._path(*self.many.follow(starts[self._idle :].T, draws))
        return self._recent[key]

    @cached_property
    def _recent(self) -> dict[tuple[bytes, bytes], Path]:
        """The last two paths, since an analysis often runs the same antithetic pair again."""
        return {}

    def checked_paths(self, starts: Array, shock_path: ShockPath) -> Path:
        path = self.paths(starts, shock_path)
        if len(path.controls) and len(failed := np.flatnonzero(np.isnan(path.controls).all(axis=0))):
            raise NoEquilibrium(f"{(failed % shock_path.periods).min()} of the simulation")
        return path

    def variables(self, names: list[str], path: Path) -> Array:
        many, starts, values = self.many, path.states[self._idle :].T, path.controls.T.copy()
        aggregates = many.aggregates
        behind = aggregates.statistics_behind([name for name in names if name != STILL])
        if isinstance(many, GlobalPolicy) and (
            wanted := [x for x in behind if aggregates.statistics[aggregates.controls[x]].kind != "average"]
        ):
            # These take a sort, so a simulation leaves them out.
            for rows in slices(len(starts), ECONOMIES_AT_ONCE):
                draws = np.tile(aggregates.mean_draws, (1, rows.stop - rows.start, 1))
                values[rows, wanted] = many.follow(starts[rows], draws, wanted)[1][0][:, wanted]
        states = starts[:, : len(aggregates.states)]
        if not isinstance(many, LinearPolicy):
            return self._named(names, states, values)
        rest, step = many.steady.row, 1e-6  # every variable is linear in the surprises too
        moves = step * (np.hstack([states, values]) - rest)
        higher, lower = (
            self._named(names, *np.split(rest + x, [states.shape[1]], axis=1)) for x in (moves, -moves)
        )
        return (higher + lower) / 2 + (higher - lower) / (2 * step)

    def ergodic_starts(self, count: int, seed: int) -> Array:
        if not isinstance(many := self.many, GlobalPolicy):
            return super().ergodic_starts(count, seed)
        generator, first = np.random.default_rng([seed, 3]), many.periods.at_rest(count)
        last = simulated(many.periods, many.forecast, first, ERGODIC_PERIODS, generator, 1.0)[-1]
        return np.hstack([np.zeros((count, self._idle)), *last]).T

    def binding(self, path: Path) -> dict[str, Array]:
        return {}

    def test_errors(self) -> tuple[Path, Array]:
        if not isinstance(many := self.many, GlobalPolicy):
            raise InputError("This figure needs a global solution with aggregate shocks.")
        errors, begun = global_errors(many.periods, many.forecast, self.seed)
        starts = np.hstack([np.zeros((len(begun.states), self._idle)), *begun]).T
        return self.at_states(starts), errors[AGENTS]

    def cross_section(self) -> dict[str, Array]:
        return {name: column.copy() for name, column in self._cross_section.items()}

    @cached_property
    def _cross_section(self) -> dict[str, Array]:
        """It is kept, since it may take a solve for the agents' value."""
        return cross_section(self.many.aggregates, self.many.steady)

    def profiles(self, names: list[str], quantile: float | None) -> Array:
        if AGE not in (table := self._cross_section):
            return super().profiles(names, quantile)
        *_, mass = table.values()
        values, ages = np.array([table[name] for name in names]), table[AGE]
        return np.transpose(
            [summary(values[:, ages == x], mass[ages == x], quantile) for x in np.unique(ages)]
        )

    def incidence(self, row: int, size: float) -> dict[str, Array]:
        return incidence(self.many.aggregates, self.many.steady, row, size)

    def far_warning(self, states: Array) -> str:
        return super().far_warning(states) if isinstance(self.many, GlobalPolicy) else ""

    @property
    def _idle(self) -> int:
        """The rows of an outline's states that stand for nothing."""
        return int(STILL in self.model.states)

    def _path(self, starts: Array, values: Array) -> Path:
        states, controls = (
            x.transpose(2, 1, 0).reshape(x.shape[2], x.shape[0] * x.shape[1]) for x in (starts, values)
        )
        return Path(np.vstack([np.zeros(states.shape[1]), states]) if self._idle else states, controls)

    def _named(self, names: list[str], states: Array, values: Array) -> Array:
        aggregates, found = self.many.aggregates, np.zeros((len(names), len(states)))
        rows = [row for row, name in enumerate(names) if name != STILL]
        controls, expected = np.split(values, [len(aggregates.controls)], axis=1)
        found[rows] = aggregates.variables([names[row] for row in rows], states, controls, expected).reshape(
            len(rows), len(states)
        )
        return found
