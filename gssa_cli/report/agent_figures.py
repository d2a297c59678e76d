"""The figures of a distribution of agents, from a table with a column for each variable and weights last."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gssa_cli.expressions.source import ModelSource
from gssa_cli.model.selection import described, names_listed
from gssa_cli.numerics import Array
from gssa_cli.report.canvas import GUIDE, line_style, marked_style, panels
from gssa_cli.report.table import printable
from gssa_cli.simulation.shocks import risk_layout
from gssa_cli.solution.comparison import Economies
from gssa_cli.solution.impulses import risk_row
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import real
from gssa_cli.support.errors import InputError, suggest

Table = Mapping[str, Array]
BINS = 60
SHOWN = 0.995  # of the agents; the richest would squeeze all others into a corner
GROUPS = 10
MOST_LINES = 5
MOST_PANELS = 9  # unless the user names the variables
Names = Sequence[str]


def _weights(table: Table) -> Array:
    return list(table.values())[-1]


def _words(source: ModelSource, name: str) -> str:
    return printable(source.labels.get(name, name))


def _ranked(table: Table, name: str) -> tuple[Array, Array]:
    """Gives the distinct values of a variable in ascending order, and the share of agents at each."""
    values, groups = np.unique(table[name], return_inverse=True)
    return values, np.bincount(groups, _weights(table)) / _weights(table).sum()


def _top(table: Table, name: str) -> float:
    values, shares = _ranked(table, name)
    return values[min(int(np.searchsorted(np.cumsum(shares), SHOWN)), len(values) - 1)]


def _agents_of(economy: Economy) -> ModelSource:
    if not (agents := economy.model.source.agents):
        raise InputError("This figure needs a model with `agents`.")
    return agents


def _states(agents: ModelSource, table: Table) -> list[str]:
    names = ["age", *agents.states, *(name for chain in agents.chains for name in chain.names)]
    return [name for name in names if name in table]


def _known(names: Names, table: Table) -> list[str]:
    for name in (name for name in names_listed(names) if name not in table):
        raise InputError(f"The agents have no variable '{name}'. {suggest(name, list(table)[:-1])}")
    return names_listed(names)


def _wealth(agents: ModelSource, table: Table, named: Names = ()) -> str:
    """Picks the state that the user names, or else the one that takes the most values."""
    return max(_known(named, table)[:1] or _states(agents, table), key=lambda x: len(np.unique(table[x])))


def _drawn(agents: ModelSource, table: Table, named: Names) -> list[str]:
    others = [x for x in list(table)[:-1] if x not in _states(agents, table) and np.ptp(table[x]) > 0]
    return _known(named, table) or others[:MOST_PANELS]


def distribution(figure: Figure, solutions: Economies, variables: Names = ()) -> str:
    """Draws for each variable the share of agents in each bin, and the Lorenz curve."""
    tables, agents = {case: x.cross_section() for case, x in solutions.items()}, _agents_of(solutions[""])
    names = names_listed(variables) or [_wealth(agents, tables[""])]
    for table in tables.values():
        _known(names, table)
    axes = panels(figure, 2 * len(names))
    for name, histogram, lorenz in zip(names, axes[::2], axes[1::2], strict=True):
        lowest = min(x[name].min() for x in tables.values())
        highest = max(_top(x, name) for x in tables.values())
        edges, words = np.linspace(lowest, highest, BINS + 1), _words(agents, name)
        lorenz.plot([0, 100], [0, 100], **GUIDE)
        for position, (case, table) in enumerate(tables.items()):
            values, shares = _ranked(table, name)
            below = np.append(0, np.interp(edges[1:], values, np.cumsum(shares)))
            label = printable(case or "this solution" * (len(tables) > 1))
            histogram.stairs(100 * np.diff(below), edges, label=label, **line_style(position))
            held = np.append(0, np.cumsum(shares * values)) / (shares @ values)
            lorenz.plot(100 * np.append(0, np.cumsum(shares)), 100 * held, **line_style(position))
        histogram.set(title="Distribution", xlabel=words, ylabel="percent of agents")
        lorenz.set(title="Lorenz curve", xlabel="percent of agents", ylabel=f"percent of {words}")
    return "The stationary distribution"


def policies(figure: Figure, economy: Economy, variables: Names, states: Names) -> str:
    """Draws each variable along one state, with a line for each of a few values of the other states."""
    agents, table = _agents_of(economy), economy.cross_section()
    along, names, weights = _wealth(agents, table, states), _drawn(agents, table, variables), _weights(table)
    others, is_shown = [x for x in _states(agents, table) if x != along], table[along] <= _top(table, along)
    keys, lines = np.unique(np.c_[0 * weights, *(table[x] for x in others)], axis=0, return_inverse=True)
    common = np.flatnonzero(np.bincount(lines.ravel(), weights) > 0.1 / len(keys))
    picked = np.unique(common[np.linspace(0, len(common) - 1, MOST_LINES).round().astype(int)])
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        for position, line in enumerate(picked):
            rows = is_shown & (lines.ravel() == line)
            x, groups = np.unique(table[along][rows], return_inverse=True)
            means = np.bincount(groups, (weights * table[name])[rows]) / np.bincount(groups, weights[rows])
            label = ", ".join(f"{other} = {keys[line, place]:z.3g}" for place, other in enumerate(others, 1))
            axes.plot(x, means, label=printable(label), **line_style(position))
        axes.set(title=_words(agents, name), xlabel=_words(agents, along))
    return "The agents' policies in the stationary equilibrium"


def incidence(
    figure: Figure,
    subject: Any,
    variables: Names = (),
    states: Names = (),
    shock: Any = None,
    size: float = 1.0,
) -> str:
    """Draws the mean change in each tenth of the agents, after a solution's shock or a path's news."""
    if isinstance(subject, Economy):
        model, agents, row = subject.model, _agents_of(subject), risk_row(subject.model, shock)
        roots = [model.shocks.square_root, *([model.chain.autoregression[1]] if model.chain else [])]
        deviations = np.hstack([np.linalg.norm(root, axis=1) for root in roots])
        table = subject.incidence(row, real("size", size) * deviations[row])
        cause = f"a surprise of {size:g} s.d. in {described(model, risk_layout(model).labels[row])}"
    else:
        agents, cause = subject.agents, "the news"
        table = {name: column.to_numpy() for name, column in subject.distribution().items()}
    along, names, weights = _wealth(agents, table, states), _drawn(agents, table, variables), _weights(table)
    (values, shares), deciles = _ranked(table, along), np.arange(GROUPS + 1)
    groups, below = np.searchsorted(values, table[along]), np.append(0, np.cumsum(shares))
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        # Agents with equal wealth are shared between the tenths.
        totals = np.append(0, np.cumsum(np.bincount(groups, weights * table[name]))) / weights.sum()
        axes.axhline(0, **GUIDE)
        axes.plot(
            deciles[1:], GROUPS * np.diff(np.interp(deciles / GROUPS, below, totals)), **marked_style(0)
        )
        axes.set(
            title=_words(agents, name), xlabel=f"decile of {_words(agents, along)}", ylabel="mean change"
        )
        axes.set_xticks(deciles[1:])
    return f"The agents' responses on impact to {cause}"
