"""The figures of a distribution of agents. Each draws a table with a column for each variable, weights
last."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gssa_cli.expressions.source import ModelSource
from gssa_cli.numerics import Array
from gssa_cli.report.canvas import line_style, marked_style, panels
from gssa_cli.report.table import printable

Table = Mapping[str, Array]
BINS = 60
SHOWN = 0.995  # of the agents; the richest would squeeze all others into a corner
GROUPS = 10
MOST_LINES = 5
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.8}


def _weights(table: Table) -> Array:
    return list(table.values())[-1]


def _words(source: ModelSource, name: str) -> str:
    return printable(source.labels.get(name, name))


def _ranked(table: Table, name: str) -> tuple[Array, Array]:
    """The distinct values of a variable in ascending order, and the share of agents at each."""
    values, groups = np.unique(table[name], return_inverse=True)
    return values, np.bincount(groups, _weights(table)) / _weights(table).sum()


def _top(table: Table, name: str) -> float:
    values, shares = _ranked(table, name)
    return values[min(int(np.searchsorted(np.cumsum(shares), SHOWN)), len(values) - 1)]


def distribution(
    figure: Figure, source: ModelSource, tables: Mapping[str, Table], names: Sequence[str]
) -> None:
    """For each variable, the share of agents in each bin, and the Lorenz curve."""
    axes = panels(figure, 2 * len(names))
    for name, histogram, lorenz in zip(names, axes[::2], axes[1::2], strict=True):
        edges = np.linspace(
            min(x[name].min() for x in tables.values()), max(_top(x, name) for x in tables.values()), BINS + 1
        )
        lorenz.plot([0, 100], [0, 100], **GUIDE)
        for position, (case, table) in enumerate(tables.items()):
            values, shares = _ranked(table, name)
            below = np.append(0, np.interp(edges[1:], values, np.cumsum(shares)))
            label = printable(case or "this solution" * (len(tables) > 1))
            histogram.stairs(100 * np.diff(below), edges, label=label, **line_style(position))
            held = np.append(0, np.cumsum(shares * values)) / (shares @ values)
            lorenz.plot(100 * np.append(0, np.cumsum(shares)), 100 * held, **line_style(position))
        histogram.set(title="Distribution", xlabel=_words(source, name), ylabel="percent of agents")
        lorenz.set(
            title="Lorenz curve", xlabel="percent of agents", ylabel=f"percent of {_words(source, name)}"
        )


def policies(
    figure: Figure, source: ModelSource, table: Table, along: str, others: Sequence[str], names: Sequence[str]
) -> None:
    """Each variable along one state, with a line for each of a few values of the other states."""
    weights, is_shown = _weights(table), table[along] <= _top(table, along)
    keys, lines = np.unique(
        np.column_stack([0 * weights, *(table[x] for x in others)]), axis=0, return_inverse=True
    )
    common = np.flatnonzero(np.bincount(lines.ravel(), weights) > 0.1 / len(keys))
    picked = np.unique(common[np.linspace(0, len(common) - 1, MOST_LINES).round().astype(int)])
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        for position, line in enumerate(picked):
            rows = is_shown & (lines.ravel() == line)
            x, groups = np.unique(table[along][rows], return_inverse=True)
            means = np.bincount(groups, (weights * table[name])[rows]) / np.bincount(groups, weights[rows])
            label = ", ".join(
                f"{other} = {value:z.3g}" for other, value in zip(others, keys[line, 1:], strict=True)
            )
            axes.plot(x, means, label=printable(label), **line_style(position))
        axes.set(title=_words(source, name), xlabel=_words(source, along))


def by_wealth(figure: Figure, source: ModelSource, table: Table, along: str, names: Sequence[str]) -> None:
    """The mean of each variable in each tenth of the agents. Those with equal wealth are shared between
    tenths."""
    values, shares = _ranked(table, along)
    groups, below = np.searchsorted(values, table[along]), np.append(0, np.cumsum(shares))
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        totals = (
            np.append(0, np.cumsum(np.bincount(groups, _weights(table) * table[name])))
            / _weights(table).sum()
        )
        means = GROUPS * np.diff(np.interp(np.linspace(0, 1, GROUPS + 1), below, totals))
        axes.axhline(0, **GUIDE)
        axes.plot(np.arange(1, GROUPS + 1), means, **marked_style(0))
        axes.set(
            title=_words(source, name), xlabel=f"decile of {_words(source, along)}", ylabel="mean change"
        )
        axes.set_xticks(np.arange(1, GROUPS + 1))
