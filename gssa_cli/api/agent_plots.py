"""The kinds of figure that show the agents of a model. Each draws, and gives the title."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gssa_cli.expressions.source import ModelSource
from gssa_cli.model.selection import described, names_listed
from gssa_cli.numerics import Array
from gssa_cli.report import agent_figures
from gssa_cli.simulation.shocks import risk_layout
from gssa_cli.solution.comparison import Economies
from gssa_cli.solution.impulses import risk_row
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import real
from gssa_cli.support.errors import InputError, suggest

MOST_PANELS = 9  # unless the user names the variables


def distribution(figure: Figure, solutions: Economies, variables: Sequence[str] = ()) -> str:
    tables = {case: economy.cross_section() for case, economy in solutions.items()}
    agents = _agents_of(solutions[""])
    names = names_listed(variables) or [_wealth(agents, tables[""], ())]
    agent_figures.distribution(
        figure,
        agents,
        tables,
        [_known(name, table) for name in names for table in tables.values()][:: len(tables)],
    )
    return "The stationary distribution"


def policies(figure: Figure, economy: Economy, variables: Sequence[str], states: Sequence[str]) -> str:
    agents, table = _agents_of(economy), economy.cross_section()
    along = _wealth(agents, table, states)
    others = [name for name in _states(agents) if name in table and name != along]
    agent_figures.policies(figure, agents, table, along, others, _panels(agents, table, variables))
    return "The agents' policies in the stationary equilibrium"


def incidence(
    figure: Figure,
    subject: Any,
    variables: Sequence[str] = (),
    states: Sequence[str] = (),
    shock: str | None = None,
    size: float = 1.0,
) -> str:
    if isinstance(subject, Economy):
        model, agents, row = subject.model, _agents_of(subject), risk_row(subject.model, shock)
        deviations = [model.shocks.square_root, *([model.chain.autoregression[1]] if model.chain else [])]
        table = subject.incidence(
            row, real("size", size) * np.hstack([np.linalg.norm(x, axis=1) for x in deviations])[row]
        )
        cause = f"a surprise of {size:g} s.d. in {described(model, risk_layout(model).labels[row])}"
    else:
        agents, cause = subject.agents, "the news"
        table = {name: column.to_numpy() for name, column in subject.distribution().items()}
    agent_figures.by_wealth(
        figure, agents, table, _wealth(agents, table, states), _panels(agents, table, variables)
    )
    return f"The agents' responses on impact to {cause}"


def _agents_of(economy: Economy) -> ModelSource:
    if not (agents := economy.model.source.agents):
        raise InputError("This figure needs a model with `agents`.")
    return agents


def _states(agents: ModelSource) -> list[str]:
    return ["age", *agents.states, *(name for chain in agents.chains for name in chain.names)]


def _wealth(agents: ModelSource, table: Mapping[str, Array], named: Sequence[str]) -> str:
    """The state that the user names, or else the one that takes the most values."""
    states = [name for name in _states(agents) if name in table]
    return (
        _known(names_listed(named)[0], table)
        if named
        else max(states, key=lambda name: len(np.unique(table[name])))
    )


def _panels(agents: ModelSource, table: Mapping[str, Array], named: Sequence[str]) -> list[str]:
    others = [name for name in list(table)[:-1] if name not in _states(agents) and np.ptp(table[name]) > 0]
    return [_known(name, table) for name in names_listed(named)] or others[:MOST_PANELS]


def _known(name: str, table: Mapping[str, Array]) -> str:
    if name not in table:
        raise InputError(f"The agents have no variable '{name}'. {suggest(name, list(table)[:-1])}")
    return name
