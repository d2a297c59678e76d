"""What commands need to know of a model that is solved on a grid: its variables, shocks and chains.

Such a model's formulas need not fit the graph of an ordinary one. So its outline is an ordinary model with
the same names, in which every variable but the states is a control. Only the grid solvers read the formulas.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from gssa_cli.expressions.source import ModelSource, ShockSource
from gssa_cli.model.choices.aggregates import Population, population_of
from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.model.model import Model

TASTE = "taste_shock"  # the name of the only shock of a model that has no other
STILL = "_still"  # the only state of an economy that has no other


@dataclass(frozen=True, eq=False)
class Outline(Model):
    shock_scale: float = 1.0

    @cached_property
    def population(self) -> Population:
        return population_of(self.source, self.shock_scale)

    @cached_property
    def problem(self) -> DynamicProblem:
        """For a model with agents, the aggregate one."""
        return (
            self.population.economy
            if self.source.agents
            else DynamicProblem(self.source, (), self.shock_scale)
        )

    def with_scaled_shocks(self, scale: float) -> Model:
        if scale == 1:
            return self
        chain = self.chain and self.chain.scaled(scale)
        return replace(
            self, shocks=self.shocks.scaled(scale), chain=chain, shock_scale=scale * self.shock_scale
        )


def outline_of(source: ModelSource, built: Callable[[ModelSource], Model]) -> Outline:
    population = population_of(source) if source.agents else None
    problem = population.economy if population else DynamicProblem(source)
    if not population:
        problem.check()
    states = [AGE] * bool(problem.horizon) + problem.states
    hidden = population.statistics if population else {}
    others = [
        x for x in problem.declared.named("control", "value", "definition", "report") if x not in hidden
    ]
    shown = source.show or [*states, *problem.risk.chain_values, *others]
    states = states or [STILL] * (not source.chains)
    shocks, chains = problem.risk.at_point(lambda terms: problem.values(terms, problem.reference({})))
    if problem.taste_shocks and not (shocks or chains):
        shocks = {problem.declared.fresh(TASTE): ShockSource("1")}
    active = " + ".join(name for name in states if name not in problem.passive) or "0"
    model = built(
        ModelSource(
            parameters=source.parameters,
            shocks=shocks,
            correlations=source.correlations,
            chains=chains,
            states={name: name for name in states},
            controls=others,
            equations=[f"{name} = {active}" for name in others],
            steady_state=dict.fromkeys(states + others, "0"),
            region=source.region,
            labels={name: label for name, label in source.labels.items() if not name.startswith("equation ")},
            units=source.units,
            show=shown,
        )
    )
    own: dict[str, Any] = {
        "source": replace(source, show=source.show or shown * (STILL in states)),
        "used_names": problem.declared.used,
    }
    outline = Outline(**{field.name: getattr(model, field.name) for field in fields(model)} | own)
    vars(outline).update({"population": population} if population else {"problem": problem})
    return outline
