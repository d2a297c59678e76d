"""The aggregate equations of an economy of many agents, evaluated for many economies at once.

Arrays have a row for each economy. `states` are the aggregate states with the chains' variables, `controls`
the aggregate controls with the statistics of the distribution, and `draws` tomorrow's shocks and chain
values.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gssa_cli.expressions.calculus import sizes_of, values_of
from gssa_cli.expressions.source import ShockSource
from gssa_cli.expressions.terms import Term, parts_of, shift, substitute, symbol
from gssa_cli.model.choices.aggregates import Population
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.formulas import Compiled
from gssa_cli.solvers.grid.split import Split
from gssa_cli.support.errors import InputError


class Aggregates:
    def __init__(self, population: Population) -> None:
        self.population, self.statistics = population, population.statistics
        self.shocks, self.chain = population.economy.risk.shocks, population.economy.risk.chain
        self.problem = problem = _with_chains_as_states(population.economy)
        self.states, self.controls = problem.states, problem.controls
        self.reference = problem.reference({})
        self.split = split = Split(
            problem, self.reference, [problem.formula(x) for x in problem.source.reports]
        )
        if (
            split.is_implicit
            or population.economy.risk.distributions
            or any(x.lead for x in map(problem.formula, problem.source.definitions))
        ):
            raise InputError(
                "Outside `agents`, probabilities are constants, and only equations and reports may look "
                "ahead."
            )
        self.given_terms = [problem.formula(name) for name in population.agent.aggregates]
        self.end_terms, ends = (list(x)[2:] for x in (split.ends.keys(), split.ends.values()))
        ahead = dict(zip(split.interpolated, (shift(term, 1) for term in split.carried), strict=True))
        integrands = [substitute(term, ahead) for term in split.integrands]
        self.residual_terms = [left - right for left, right in split.equations]
        today = [symbol(name) for name in self.states + self.controls]
        draws = [symbol(name, 1) for name in problem.source.shocks]
        self.given = Compiled(self.given_terms, today, problem.constants)
        self.ends = Compiled(self.end_terms, today, problem.constants)
        self.laws = Compiled([split.laws[name] for name in self.states], ends + draws, problem.constants)
        self.integrands = Compiled(
            integrands, [*ends, *draws, *(shift(x, 1) for x in today)], problem.constants
        )
        self.residuals = Compiled(self.residual_terms, today + split.expected, problem.constants)
        # A statistic on which the agents' choices depend must be guessed. Any other is simply measured.
        self.guessed = self.statistics_in(self.given_terms)
        self.needed = self.statistics_in(
            [*self.given_terms, *self.end_terms, *self.residual_terms, *integrands]
        )
        self.own = len(self.controls) - len(self.statistics)  # the controls that the user declared

    @property
    def has_risk(self) -> bool:
        return bool(self.shocks.square_root.any() or (self.chain and np.ptp(self.chain.values, axis=1).any()))

    @cached_property
    def mean_draws(self) -> Array:
        return np.concatenate([self.shocks.mean, self.chain.mean if self.chain else []])

    def expected_draws(self, states: Array) -> Array:
        """Shocks at their means, and the chains' variables at their best linear forecast."""
        draws = np.tile(self.mean_draws, (len(states), 1))
        if chain := self.chain:
            draws[:, len(self.shocks) :] += (
                states[:, -len(chain.mean) :] - chain.mean
            ) @ chain.autoregression[0].T
        return draws

    def variables(self, names: list[str], states: Array, controls: Array, expected: Array) -> Array:
        """Gives any variables, as (variables × economies)."""
        terms = [self.split.static(self.problem.formula(name)) for name in names]
        point = self._named(states, controls, expected)
        return np.array([np.ravel(x) + np.zeros(len(states)) for x in self.problem.values(terms, point)])

    def statistics_behind(self, names: list[str]) -> list[int]:
        return self.statistics_in([self.problem.formula(name) for name in names])

    def equation_sizes(self, states: Array, controls: Array, expected: Array) -> Array:
        """Gives what each equation's terms would amount to at one point if none of them cancelled."""
        parts = parts_of(self.residual_terms)
        sizes = sizes_of(
            parts, values_of(parts, self.problem.constants, self._named(states, controls, expected))
        )
        return np.array([np.ravel(sizes[term])[0] or 1.0 for term in self.residual_terms])

    def title(self, row: int) -> str:
        """Gives an equation's name in messages, by its row among the residuals."""
        key = f"equation {self.split.equation_order[row] + 1}"
        label = self.problem.source.labels.get(key)
        return f"{key} ({label})" if label else key

    def name(self, column: int) -> str:
        """Gives a control's name in messages."""
        name = self.controls[column]
        return self.statistics[name].text if name in self.statistics else name

    def _named(self, states: Array, controls: Array, expected: Array) -> dict[Term, Array]:
        leaves = [*map(symbol, self.states + self.controls), *self.split.expected]
        return dict(zip(leaves, np.hstack([states, controls, expected]).T, strict=True))

    def statistics_in(self, terms: list[Term]) -> list[int]:
        """Gives the columns among the controls of the statistics in these terms."""
        names = {name for term in terms for name in term.names} & self.statistics.keys()
        return [column for column, name in enumerate(self.controls) if name in names]


def _with_chains_as_states(economy: DynamicProblem) -> DynamicProblem:
    """Each variable of a chain becomes a state whose next value is a draw, so that it can also rest at its
    mean."""
    source, chain = economy.source, economy.risk.chain
    drawn = {name: economy.declared.fresh(f"{name}_drawn") for name in economy.risk.chain_values}
    means = dict(zip(drawn, map(repr, chain.mean.tolist()), strict=True)) if chain else {}
    problem = DynamicProblem(
        replace(
            source,
            chains=[],
            shocks=source.shocks | dict.fromkeys(drawn.values(), ShockSource("0")),
            states=source.states | drawn,
            steady_state={**source.steady_state, **means},
        )
    )
    problem.passive = set()  # the agents may depend on any state
    return problem
