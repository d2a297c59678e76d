"""The path of an economy of many agents under perfect foresight, from a spec's `path` section."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gssa_cli.expressions.scope import in_order, texts_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import names_of
from gssa_cli.model.choices.aggregates import population_of
from gssa_cli.model.choices.declarations import Declarations
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.runs.space import number_named
from gssa_cli.solvers.grid.solver import MOST_SWEEPS
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.cross_section import first_period, verified_equilibria
from gssa_cli.solvers.population.sequences import Experiment, Sequences
from gssa_cli.solvers.population.stationary import Stationary, stationary_equilibria
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.spec.sections import PathSpec
from gssa_cli.support.errors import InputError, at_key, suggest
from gssa_cli.transitions.announcing import numbers_in, within

TOLERANCE = 1e-5  # of the largest move
Series = dict[str, Array]


class PopulationPaths:
    """A parameter that changes becomes an aggregate state, whose value in each period is set."""

    def __init__(self, model: Model, path: PathSpec, shock_scale: float) -> None:
        self._model, self._path = model, path
        self._schedules = {}
        for label, schedule in path.parameters.items():
            with at_key("path", "parameters", label):
                if number_named(model, label)[1]:
                    raise InputError(
                        "With `agents`, a path can change only parameters that are single numbers."
                    )
                self._schedules[label] = {
                    t: float(numbers_in(schedule[t], model, ())) for t in sorted(schedule)
                }
        try:
            self.aggregates = Aggregates(
                population_of(_with_moving_parameters(model, list(self._schedules)), shock_scale)
            )
        except InputError as error:
            raise InputError(
                f"A parameter that changes is a variable, and then: {error}", ("path", "parameters")
            ) from None
        tracker = Tracker(1, MOST_SWEEPS)
        last = {name: [*values.values()][-1] for name, values in self._schedules.items()}
        self.levels = verified_equilibria(self.aggregates, tracker, None, has_value=True).levels
        self.before = self.levels[-1]
        if any(value != model.parameters[name] for name, value in last.items()):
            self.levels = stationary_equilibria(
                self.aggregates, tracker, None, self.levels[0].agents.policy, last
            ).levels
            self.before = _on_grid_of(self.before, self.levels[-1])

    def solved(self, periods: int, names: list[str]) -> tuple[Series, Series, Callable[[], Series]]:
        """Gives these variables from period 0, their final values, and a function that gives the agents'
        changes."""
        sequences = Sequences(self.aggregates, self.levels[0], self.levels[-1], periods)
        experiment = self._experiment(replace(sequences.nothing_happens(), before=self.before), periods)
        unknowns = sequences.solved(experiment, TOLERANCE)
        found = sequences.sequence(experiment, unknowns)
        rows = np.vstack(
            [
                self.before.row,
                found.rows,
                self.levels[-1].row,
            ]
        )
        values = self.aggregates.variables(
            names, *np.split(rows, np.cumsum([found.states.shape[1], found.controls.shape[1]]), axis=1)
        )
        series, final = (dict(zip(names, part, strict=True)) for part in (values[:, :-1], values[:, -1]))
        return series, final, lambda: first_period(self.aggregates, self.before, found)

    def _experiment(self, experiment: Experiment, periods: int) -> Experiment:
        model, path, states = self._model, self._path, self.aggregates.states
        shocks = list(model.source.shocks)
        for name, values in self._schedules.items():
            with at_key("path", "parameters", name):
                for period in within(values, periods):
                    experiment.forced[max(period, 1) - 1 :, states.index(name)] = values[period]
        for name, schedule in path.shocks.items():
            with at_key("path", "shocks", name):
                if name not in shocks:
                    raise InputError(f"'{name}' is not an aggregate shock. {suggest(name, shocks)}")
                for period, formula in within(schedule, periods).items():
                    experiment.draws[period - 1, shocks.index(name)] = numbers_in(formula, model, ())
        for name, formula in path.start.items():
            with at_key("path", "start", name):
                if name not in model.states:
                    raise InputError(f"'{name}' is not an aggregate state. {suggest(name, model.states)}")
                experiment.forced[0, states.index(name)] = numbers_in(formula, model, ())
        return experiment


def _with_moving_parameters(model: Model, names: list[str]) -> ModelSource:
    """Those that are derived from these parameters become definitions."""
    source, moving = model.source, list(names)
    constants = Declarations(ModelSource(parameters=source.parameters)).constants
    for name in in_order(source.parameters, "parameters", constants):
        used = {x for text in texts_of(source.parameters[name]) for x in names_of(constants.parse(text))}
        moving += [name] * bool(used & set(moving) and name not in moving)
    values = {name: repr(float(model.parameters[name].flat[0])) for name in names}
    return replace(
        source,
        parameters={name: formula for name, formula in source.parameters.items() if name not in moving},
        states=source.states | {name: name for name in names},
        definitions=source.definitions
        | {name: str(source.parameters[name]) for name in moving[len(names) :]},
        steady_state={**source.steady_state, **values},
    )


def _on_grid_of(before: Stationary, after: Stationary) -> Stationary:
    old, new = before.agents.grid, after.agents.grid
    old.given = before.given
    return replace(
        before,
        agents=after.agents,
        outcomes=np.nan_to_num(before.agents.policy.decide(new.points).outcomes),
        begun=new.histogram(old.points, before.begun[0])[None],
        ended=new.histogram(old.end_points, before.ended[0], on_ends=True)[None],
    )
