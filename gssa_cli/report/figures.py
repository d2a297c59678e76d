"""The figures of `gssa plot`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gssa_cli.errors import InputError, suggest
from gssa_cli.evaluation.accuracy import RESOLUTION, AccuracyTest
from gssa_cli.experiment.results_csv import Record
from gssa_cli.numerics import Array
from gssa_cli.report.canvas import panels
from gssa_cli.report.pivot import cumulated, describe, distinguishing_keys, values_of
from gssa_cli.report.summaries import by_label
from gssa_cli.report.table import printable
from gssa_cli.solution.economy import Economy
from gssa_cli.solution.file import DegreeRecord

MOST_PANELS = 12
MOST_LINES = 10  # elements of a vector in one panel
MOST_IN_LEGEND = 20
MARKERS = "os^Dv"


def _state_rows(economy: Economy, names: Sequence[str]) -> list[int]:
    """The two states to draw: those named, and then the first that move, one from each vector."""
    states = economy.model.states
    for name in names:
        if name not in states.labels:
            raise InputError(f"'{name}' is not a state. {suggest(name, states.labels)}")
    moving = economy.policy.basis.used.tolist()
    firsts = [rows.start for rows in states.rows.values() if rows.start in moving]
    return list(dict.fromkeys([*map(states.labels.index, names), *firsts, *moving]))[:2]


def policy(figure: Figure, economy: Economy, variables: list[str] | None, states: Sequence[str]) -> None:
    """Along one state's simulated range, at three values of a second; the rest are at their steady state."""
    model, (low, high) = economy.model, economy.saved.approximation.region
    along, *second = _state_rows(economy, states)
    layout = economy.layout(
        variables or [name for name in model.variables if name not in model.states][:MOST_PANELS]
    )
    points = np.repeat(economy.steady.states[:, None], 200, axis=1)
    points[along] = np.linspace(low[along], high[along], 200)
    axes = panels(figure, len(layout.rows))
    for share in (0.25, 0.5, 0.75) if second else (0.5,):
        points[second] = (low + share * (high - low))[second, None]
        values = economy.values(layout, economy.at_states(points))
        label = "".join(f"{model.states.labels[row]} = {points[row, 0]:.4g}" for row in second)
        for panel, rows in zip(axes, layout.rows.values(), strict=True):
            panel.plot(points[along].copy(), values[rows.start], label=label)
            panel.set(xlabel=model.states.labels[along], title=layout.labels[rows.start])
    if second:
        figure.legend(
            axes[0].lines,
            [str(line.get_label()) for line in axes[0].lines],
            loc="outside lower center",
            ncols=3,
        )
    figure.suptitle(f"Policy functions, degree {economy.policy.basis.degree}")


def ergodic_set(figure: Figure, economy: Economy, states: Sequence[str]) -> None:
    saved, labels = economy.saved, economy.model.states.labels
    test = AccuracyTest(economy.model, economy.steady, saved.test, saved.seed)
    path = test.path(economy.policy)
    errors = np.log10(test.errors_along(economy.policy, path).max(axis=0) + RESOLUTION)
    first, *second = _state_rows(economy, states)
    order = np.argsort(errors)  # the worst points on top
    height = path.states[second[0]] if second else errors
    axes = figure.add_subplot()
    dots = axes.scatter(
        path.states[first, order],
        height[order],
        c=errors[order],
        s=5,
        lw=0,
        vmin=np.quantile(errors, 0.02),
        rasterized=True,
    )
    axes.set(xlabel=labels[first], ylabel=labels[second[0]] if second else "log10 error")
    axes.set_title(f"The ergodic set and the errors of degree {economy.policy.basis.degree}")
    figure.colorbar(dots, label="log10 of the largest error over the equations")


def errors_by_degree(figure: Figure, degrees: Sequence[DegreeRecord]) -> None:
    axes = figure.add_subplot()
    for label, errors in (("max", [d.max_error for d in degrees]), ("mean", [d.mean_error for d in degrees])):
        axes.plot([d.degree for d in degrees], np.array(errors, dtype=float), marker="o", label=label)
    names = [f"{d.degree}" + "\nfailed" * (d.mean_error is None) for d in degrees]
    axes.set_xticks([d.degree for d in degrees], names)
    axes.set(xlabel="degree", ylabel="log10 error", title="Errors on the test sample")
    axes.legend()


def convergence(figure: Figure, degrees: Sequence[DegreeRecord]) -> None:
    axes = figure.add_subplot()
    for record in degrees:
        iterations, steps = np.array(record.steps).reshape(-1, 2).T
        label = f"degree {record.degree}" + " (failed)" * (record.mean_error is None)
        axes.plot(
            iterations, np.log10(steps + RESOLUTION), marker="o" if len(steps) < 50 else "", ms=4, label=label
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="log10 of the relative step", title="Convergence")
    figure.legend(loc="outside right upper")


def responses(figure: Figure, series: Mapping[str, Array], title: str) -> None:
    names = list(series)[:MOST_PANELS]
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        axes.axhline(0, color="0.7", lw=0.8)
        lines = list(by_label({name: series[name]}).items())[:MOST_LINES]
        handles = [axes.plot(values)[0] for _, values in lines]
        axes.set(title=name, xlabel="period")
        if len(lines) > 1:
            axes.legend(handles, [label for label, _ in lines], ncols=2)
    figure.suptitle(title, fontsize="medium", wrap=True)


def accuracy_against_cost(figure: Figure, rows: Sequence[Record]) -> None:
    """One line for each cell, through its degrees."""
    keys, axes = distinguishing_keys(rows), figure.add_subplot()
    cells: dict[str, list[Record]] = {}
    for row in cumulated(rows):
        if row["status"] == "solved":
            cells.setdefault(printable(describe(keys, values_of(row, keys))), []).append(row)
    if not cells:
        raise InputError("No cell was solved, so there is nothing to draw.")
    few = len(cells) <= MOST_IN_LEGEND
    for position, solved in enumerate(cells.values()):
        points = [(max(float(row["cpu_seconds"]), 1e-4), float(row["mean_error"])) for row in solved]
        style: dict[str, Any] = {
            "marker": MARKERS[position // 10 % len(MARKERS)],
            "ms": 4,
            "lw": 1 if few else 0.3,
        }
        axes.plot(*zip(*points, strict=True), **style)
        for point, row in zip(points if few else [], solved, strict=False):
            axes.annotate(row["degree"], point, xytext=(3, 3), textcoords="offset points", fontsize=7)
    axes.set(xscale="log", xlabel="CPU seconds, cumulated over degrees", ylabel="log10 mean error")
    low, high = axes.get_xlim()
    axes.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_title("Accuracy against cost; points are degrees")
    if few and keys:
        figure.set_size_inches(9, 5)
        figure.legend(axes.lines, list(cells), loc="outside right upper")
