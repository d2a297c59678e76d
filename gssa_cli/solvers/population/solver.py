"""The entries in the table of solvers for a model with `agents`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.choices.outline import Outline
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.solvers import Diagnosis, Keys
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.grid.solver import OnGrid, errors_of
from gssa_cli.solvers.outcome import Approximation, Outcome
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from gssa_cli.solvers.population.aggregates import Aggregates
    from gssa_cli.solvers.population.stationary import Stationary

UNSETTLED = 0.01  # a change of the aggregates from the grid before, which is reported
Found = tuple[Any, dict[str, Array], Array]  # a policy, its errors, and the aggregate states that it covers


class Population(OnGrid):
    """Solves for the stationary equilibrium, and then globally in the aggregate shocks if there are any."""

    test_note = (
        "Errors are log10. The agents' are means over their distribution, and include those of their grid."
    )

    def outcome(self, model: Outline, settings: Keys, tracker: Tracker) -> Outcome:
        from gssa_cli.solvers.population.aggregates import Aggregates
        from gssa_cli.solvers.population.cross_section import verified_equilibria
        from gssa_cli.solvers.population.economy import AGENTS, stationary_errors
        from gssa_cli.solvers.population.policy import PopulationPolicy

        aggregates = Aggregates(model.population)
        found = verified_equilibria(aggregates, tracker, settings.accuracy)
        steady = found.levels[-1]
        if aggregates.has_risk:
            policy, errors, visited = self.dynamics(aggregates, found.levels, settings, tracker)
        else:
            policy = PopulationPolicy(aggregates, steady)
            errors = {AGENTS: stationary_errors(steady, settings.seed)}
            visited = steady.states
        idle = np.zeros(model.states.size - len(aggregates.states))
        region = np.array([np.append(idle, edge) for edge in (visited.min(axis=0), visited.max(axis=0))])
        start = SteadyState(np.append(idle, steady.states), np.zeros(model.controls.size))
        approximation = Approximation(start, policy, region, errors_of(errors, found.error))
        outcome = Outcome(
            1, steady.future.size, "solved", points=steady.agents.grid.size, approximation=approximation
        )
        words = (
            f"The solution has not settled in the grid's size: {found.least_settled} may be off by "
            f"{found.error:.1%} on this grid of {steady.agents.grid.size:,} points. Set `accuracy` to allow "
            "a larger one."
        )
        return (
            outcome.with_caveats(Caveat(Concern.LARGE_ERROR, words)) if found.error > UNSETTLED else outcome
        )

    def dynamics(
        self, aggregates: "Aggregates", levels: list["Stationary"], settings: Keys, tracker: Tracker
    ) -> Found:
        from gssa_cli.solvers.population.economy import global_errors
        from gssa_cli.solvers.population.policy import GlobalPolicy
        from gssa_cli.solvers.population.sequences import Sequences
        from gssa_cli.solvers.population.training import train

        Sequences(aggregates, levels[0], levels[0], 200).check_determinacy()
        periods, forecast, visited = train(aggregates, levels, settings.seed, tracker, settings.accuracy)
        return (
            GlobalPolicy(aggregates, levels[-1], periods, forecast),
            global_errors(periods, forecast, settings.seed)[0],
            visited,
        )

    def economy_class(self) -> type[Economy]:
        from gssa_cli.solvers.population.economy import PopulationEconomy

        return PopulationEconomy

    def restored(self, record: dict[str, Any], model: Model) -> Any:
        from gssa_cli.solvers.population.aggregates import Aggregates
        from gssa_cli.solvers.population.policy import restored_policy

        assert isinstance(model, Outline)
        return restored_policy(record, Aggregates(model.population))

    def diagnosis(self, model: Model, settings: Keys) -> Diagnosis:
        assert isinstance(model, Outline)
        agent = model.population.agent
        agent.check_size()
        states = ", ".join([*agent.states, *agent.risk.chain_values])
        return Diagnosis(
            f"The model is valid. Its agents have the states {states}, and take "
            f"{', '.join(agent.aggregates) or 'nothing'} as given."
        )


class LinearPopulation(Population):
    """Solves to first order in the aggregate shocks."""

    keys = (*Population.keys, "degree")

    def completed(self, spec: Keys, model: Model) -> tuple[Keys, list[str]]:
        if spec.degree > 1 and "degree" in spec.model_fields_set:
            raise InputError(
                "With `agents`, a perturbation is of the first order. Remove `degree`.", ("degree",)
            )
        return spec.model_copy(update={"degree": 1}), []

    def dynamics(
        self, aggregates: "Aggregates", levels: list["Stationary"], settings: Keys, tracker: Tracker
    ) -> Found:
        from gssa_cli.solvers.population.economy import AGENTS, stationary_errors
        from gssa_cli.solvers.population.linear import linear_solution
        from gssa_cli.solvers.population.policy import LinearPolicy

        linear, gaps = linear_solution(aggregates, levels)
        errors = {
            AGENTS: stationary_errors(levels[-1], settings.seed),
            "the aggregates, after large shocks": gaps,
        }
        return LinearPolicy(aggregates, levels[-1], linear), errors, levels[-1].states
