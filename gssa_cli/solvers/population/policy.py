"""A solution with many agents, in each of its three forms, and its record.

A start is a column: the aggregate states, and below them whatever else the solution remembers of the past.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gssa_cli.io.values import validated
from gssa_cli.numerics import Array
from gssa_cli.policy.records import Record, as_array
from gssa_cli.solvers.grid.methods import restored_on, unpacked
from gssa_cli.solvers.grid.policy import packed
from gssa_cli.solvers.population.agents import Agents, program_for
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.forecasts import Forecast
from gssa_cli.solvers.population.linear import Linear, impacts
from gssa_cli.solvers.population.markets import Markets
from gssa_cli.solvers.population.periods import Begun, Periods
from gssa_cli.solvers.population.stationary import Stationary
from gssa_cli.support.errors import InputError

CLEARED = 1e-8  # the tolerance of a simulated period


@dataclass(frozen=True, eq=False)
class PopulationPolicy:
    """The stationary equilibrium alone. An economy that begins there stays there."""

    aggregates: Aggregates
    steady: Stationary

    def start(self) -> Array:
        return self.steady.states[0]

    def follow(self, starts: Array, draws: Array, wanted: list[int] | None = None) -> tuple[Array, Array]:
        """From starts (economies × rows) and draws (periods × economies × draws), gives each period's start
        and its controls with the aggregate expectations, both as (periods × economies × ...). The last draws
        are idle."""
        if not np.allclose(starts, self.steady.states):
            raise InputError(
                "Without aggregate shocks, only the stationary equilibrium is solved. `gssa path` follows "
                "the economy from another start."
            )
        rows = np.broadcast_to(self.steady.row, (*draws.shape[:2], self.steady.row.size))
        return rows[..., : starts.shape[1]], rows[..., starts.shape[1] :]

    def record(self) -> dict[str, Any]:
        steady = self.steady
        arrays = {name: getattr(steady, name)[0].tolist() for name in ("states", "controls", "expected")}
        return {
            "kind": "population",
            "agent": steady.agents.policy.record(),
            "begun": packed(steady.begun),
            **arrays,
        }


@dataclass(frozen=True, eq=False)
class LinearPolicy(PopulationPolicy):
    """It remembers the hidden states as they would be without today's surprise."""

    linear: Linear

    def start(self) -> Array:
        return np.append(self.steady.states, np.zeros(len(self.linear.A)))

    def follow(self, starts: Array, draws: Array, wanted: list[int] | None = None) -> tuple[Array, Array]:
        aggregates, (A, B, C), count = self.aggregates, vars(self.linear).values(), self.steady.states.size
        rest, impact = self.steady.row, impacts(aggregates, self.steady)
        found = np.empty((len(draws), *starts.shape))
        values = np.empty((len(draws), len(starts), len(C) - count))
        states, hidden = starts[:, :count], starts[:, count:]
        # A chain's surprise is its draw less its forecast, which is linear in today's states.
        forecast = aggregates.expected_draws(rest[:count] + np.eye(count)) - aggregates.mean_draws
        pushes, pull = (draws - aggregates.mean_draws) @ impact.T, forecast @ impact.T
        for t in range(len(draws)):
            found[t, :, :count], found[t, :, count:] = states, hidden
            hidden = hidden + (states - rest[:count] - hidden @ C[:count].T) @ B.T
            values[t], hidden = hidden @ C[count:].T, hidden @ A.T
            states = rest[:count] + hidden @ C[:count].T + pushes[t] - (states - rest[:count]) @ pull
        return found, values + rest[count:]

    def record(self) -> dict[str, Any]:
        return super().record() | {
            "linear": {name: matrix.tolist() for name, matrix in vars(self.linear).items()}
        }


@dataclass(frozen=True, eq=False)
class GlobalPolicy(PopulationPolicy):
    """It remembers the histogram, with last period's prices and a guess of this period's."""

    periods: Periods
    forecast: Forecast

    def start(self) -> Array:
        return np.hstack(self.periods.at_rest())[0]

    def begun(self, starts: Array) -> Begun:
        widths = np.cumsum([array.shape[1] for array in self.periods.at_rest()])
        return Begun(*map(np.ascontiguousarray, np.split(starts, widths[:-1], axis=1)))

    def follow(self, starts: Array, draws: Array, wanted: list[int] | None = None) -> tuple[Array, Array]:
        periods = self.periods
        begun = self.begun(starts)
        width = self.steady.controls.size + self.steady.expected.size
        found = np.full((len(draws), *starts.shape), np.nan)
        values = np.full((len(draws), len(starts), width), np.nan)
        inverses = np.repeat(self._inverse, len(starts), axis=0)
        for t in range(len(draws)):
            ended = periods.solve(begun, self.forecast, CLEARED, inverses, wanted)
            found[t] = np.concatenate([*begun[:-1], ended.unknowns], axis=1)
            is_solved = np.isfinite(ended.unknowns.sum(axis=1, keepdims=True))
            values[t] = np.where(is_solved, np.concatenate([ended.controls, ended.expected], axis=1), np.nan)
            if not is_solved.all():
                break
            begun = periods.following(ended, draws[t])
        return found, values

    @cached_property
    def _inverse(self) -> Array:
        inverse = self.periods.no_inverses(1)
        self.periods.solve(self.periods.at_rest(), self.forecast, CLEARED, inverse)
        return inverse

    def record(self) -> dict[str, Any]:
        forecast = {name: x.tolist() for name, x in vars(self.forecast).items() if name != "coefficients"}
        moments = {"moments": packed(self.periods.moments), "main_moments": self.periods.main_moments}
        return super().record() | {
            "forecast": forecast | moments | {"coefficients": packed(self.forecast.coefficients)}
        }


class ForecastRecord(Record):
    centre: list[list[float]]
    scale: list[float]
    edges: list[list[float]]
    powers: list[list[int]]
    coefficients: str
    moments: str
    main_moments: int


class PopulationRecord(Record):
    kind: Literal["population"]
    agent: dict[str, Any]
    begun: str
    states: list[float]
    controls: list[float]
    expected: list[float]
    linear: dict[str, list[list[float]]] | None = None
    forecast: ForecastRecord | None = None


def restored_policy(record: dict[str, Any], aggregates: Aggregates) -> PopulationPolicy:
    saved, markets = validated(PopulationRecord, record), Markets(aggregates)
    guess = aggregates.given(*markets.unpacked(markets.guess))[0]
    policy = restored_on(
        program_for(aggregates.population, guess, saved.agent.get("method") == "search"), saved.agent
    )
    states = as_array(saved.states, len(aggregates.states))[None]
    controls = as_array(saved.controls, len(aggregates.controls))[None]
    agents, given = Agents(aggregates.population, policy), np.tile(aggregates.given(states, controls), 2)
    future, begun = agents.expect(given, policy.carried[None]), unpacked(saved.begun, 1, policy.grid.size)
    outcomes = np.nan_to_num(agents.choose(given, future)[1])
    expected = as_array(saved.expected, len(aggregates.split.expected))[None]
    steady = Stationary(
        agents, states, controls, expected, given, future, outcomes, begun, agents.gather(outcomes, begun)[0]
    )
    if saved.linear:
        count = len(saved.linear.get("A", []))
        shapes = {"A": (count, count), "B": (count, states.size), "C": (steady.row.size, count)}
        return LinearPolicy(
            aggregates, steady, Linear(*(as_array(saved.linear.get(x, []), *shapes[x]) for x in shapes))
        )
    if not (forecast := saved.forecast):
        return PopulationPolicy(aggregates, steady)
    periods = Periods(
        aggregates, steady, (unpacked(forecast.moments, policy.grid.end_size, -1), forecast.main_moments)
    )
    count, width = len(aggregates.chain.transition) if aggregates.chain else 1, periods.variables_at_rest.size
    powers = as_array(forecast.powers, -1, width).astype(int)
    coefficients = unpacked(forecast.coefficients, count, len(powers), future.size + expected.size)
    centre = as_array(forecast.centre, count, width)
    scale = as_array(forecast.scale, width)
    edges = as_array(forecast.edges, 2, width)
    return GlobalPolicy(aggregates, steady, periods, Forecast(centre, scale, edges, powers, coefficients))
