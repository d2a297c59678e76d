"""The figures of solutions and experiments. Each draws the numbers that it is given.

Those that compare solutions take them by name. The first is the user's own, and its name is empty.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gssa_cli.accuracy.euler_errors import RESOLUTION, Errors
from gssa_cli.model.model import Model
from gssa_cli.model.selection import described, unit_in, unit_of, words_for
from gssa_cli.numerics import Array
from gssa_cli.report.canvas import COLOURS, line_style, marked_style, panels
from gssa_cli.report.table import printable
from gssa_cli.solution.comparison import own_name
from gssa_cli.solution.series import Traces, qualified
from gssa_cli.solution.views import ErrorMap, PolicySlices
from gssa_cli.solution.welfare import Welfare
from gssa_cli.solvers.economy import DegreeRecord

MOST_MARKED_STEPS = 50
ROUND_STEPS = [1, 2, 5, 10]  # between ticks

STEADY_MARK: dict[str, Any] = {
    "marker": "o",
    "color": "black",
    "markerfacecolor": "white",
    "linestyle": "",
    "zorder": 5,
}
COMPARED: dict[str, Any] = {"linewidth": 0.8, "marker": "x", "markersize": 4, "markevery": 0.12}
BINDING: dict[str, Any] = {"color": "0.8", "linewidth": 7, "solid_capstyle": "butt", "zorder": 1}
BINDING_DASHES = ["-", (0, (0.3, 0.3)), (0, (1, 0.5))]
Curves = Mapping[str, Array]  # by variable


def _axis_label(model: Model, name: str) -> str:
    return printable(qualified(described(model, name), unit_of(model, name)))


def policy(
    figure: Figure,
    model: Model,
    slices: PolicySlices,
    curves: Mapping[str, Curves],
    steady: Mapping[str, float],
    binding: Mapping[str, Array],
) -> None:
    """Draws policy functions.

    Each curve is (lines × points). `steady` has the values of the variables and of the state drawn.
    """
    own = curves[""]
    for axes, name in zip(panels(figure, len(own)), own, strict=True):
        for solution, by_variable in curves.items():
            for position, values in enumerate(by_variable.get(name, [])):
                style = marked_style(position) if slices.is_discrete else line_style(position)
                if solution:
                    style |= COMPARED
                label = ", ".join(filter(None, [slices.lines[position], solution]))
                axes.plot(slices.grid, values, label=printable(label or own_name(curves)), **style)
        for position, (constraint, masks) in enumerate(binding.items()):
            words = printable(f"{constraint} binds") if len(binding) > 1 else "constraint binds"
            style = BINDING | {"linestyle": BINDING_DASHES[position % len(BINDING_DASHES)]}
            for values, mask in zip(own[name], masks, strict=True):
                axes.plot(slices.grid, np.where(mask, values, np.nan), label=words, **style)
        if steady:
            axes.plot(steady[slices.along], steady[name], label="steady state", **STEADY_MARK)
        axes.set(title=printable(described(model, name)), ylabel=printable(unit_of(model, name)))
        axes.set_xlabel(_axis_label(model, slices.along))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS))


def ergodic_set(figure: Figure, model: Model, found: ErrorMap) -> None:
    order = np.argsort(found.errors)  # the worst points on top
    (first, across), *second = found.states.items()
    height = second[0][1] if second else found.errors
    axes = figure.add_subplot()
    lowest = np.quantile(found.errors, 0.02)  # errors that pass through zero would use up the colours
    dots = axes.scatter(across[order], height[order], c=found.errors[order], s=5, lw=0, vmin=lowest)
    dots.set_rasterized(True)
    if found.steady and second:
        axes.plot(*found.steady, label="steady state", **STEADY_MARK)
    elif found.steady:
        axes.axvline(found.steady[0], label="steady state", color="black", linestyle=":")
    axes.set_xlabel(_axis_label(model, first))
    axes.set_ylabel(_axis_label(model, second[0][0]) if second else "log10 error")
    figure.colorbar(dots, label="log10 of the largest error")


def errors_by_degree(figure: Figure, degrees: Sequence[DegreeRecord], others: Mapping[str, Errors]) -> None:
    axes, numbers = figure.add_subplot(), [record.degree for record in degrees]
    for position, kind in enumerate(("mean", "max")):
        errors = np.array([getattr(record, f"{kind}_error") for record in degrees], dtype=float)
        axes.plot(numbers, errors, label=kind, **marked_style(position))
        for solution, found in others.items():
            label = printable(qualified(kind, solution))
            axes.axhline(getattr(found, kind), label=label, linewidth=0.8, **line_style(position))
    names = [f"{d.degree}\nfailed" if d.mean_error is None else str(d.degree) for d in degrees]
    axes.set_xticks(numbers, names)
    axes.set(xlabel="degree", ylabel="log10 error")


def convergence(figure: Figure, degrees: Sequence[DegreeRecord]) -> None:
    axes = figure.add_subplot()
    for position, record in enumerate(degrees):
        iterations, steps = np.array(record.steps).reshape(-1, 2).T
        label = qualified(f"degree {record.degree}", "failed" if record.mean_error is None else "")
        style = marked_style(position) if len(steps) < MOST_MARKED_STEPS else line_style(position)
        axes.plot(iterations, np.log10(steps + RESOLUTION), label=label, **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="log10 of the relative step")


GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 0}
DOTS: dict[str, Any] = {"linestyle": ""}


def traces(figure: Figure, by_name: Mapping[str, Traces], names: Sequence[str], elements: int | None) -> None:
    """Draws a panel for each of `names`, with a line for each case, and for the first `elements` of
    a vector.
    """

    def curves(series: Mapping[str, Array], name: str) -> list[Array]:
        return list(np.atleast_2d(series[name].T))[:elements] if name in series else []

    own = next(iter(by_name.values()))
    has_vectors = any(own[name].ndim > 1 for name in names)
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        for level in np.unique(np.ravel(own.reference[name])[:elements]):
            axes.axhline(level, **GUIDE)
        if own.periods[0] < 0:
            axes.axvline(0, **GUIDE)
        first = int(own[name].ndim > 1)  # the first style is kept for scalars
        for number, (case, series) in enumerate(by_name.items()):
            for element, values in enumerate(curves(series, name), first):
                words = [f"element {element}" if element else "", case]
                label = ", ".join(filter(None, words)) or (
                    "" if has_vectors else series.name or own_name(by_name)
                )
                position = element if has_vectors else number
                style = marked_style(position) if len(values) == 1 else line_style(position)
                if number and has_vectors:
                    style |= COMPARED | {"marker": "x+1"[number % 3 - 1]}
                axes.plot(series.periods, values, label=printable(label), **style)
        for element, (low, high) in enumerate(zip(*(curves(x, name) for x in own.band), strict=True), first):
            label = f"{own.band_percent:g}% of {own.outcomes}" if element == first else ""
            colour = COLOURS[element % len(COLOURS)]
            axes.fill_between(own.periods, low, high, color=colour, alpha=0.2, linewidth=0, label=label)
        axes.set(title=printable(words_for(own.labels, name)), ylabel=printable(unit_in(own.units, name)))
        axes.set_xlabel(own.axis)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS, integer=True))


def welfare(figure: Figure, by_name: Mapping[str, Welfare]) -> str:
    """Gives the title."""
    measures = {"conditional": "from the start", "mean": "in the long run", "gain": "gain, % of consumption"}
    if any(found.gain is None for found in by_name.values()):
        del measures["gain"]
    for axes, (key, title) in zip(panels(figure, len(measures)), measures.items(), strict=True):
        scale = 100 if key == "gain" else 1
        for position, found in enumerate(by_name.values()):
            value, error = scale * getattr(found, key), 2 * scale * (found.standard_error[key] or 0)
            axes.errorbar(position, value, error, capsize=4, **marked_style(position) | DOTS)
        if key == "gain":
            axes.axhline(0, **GUIDE)
        axes.set_xticks(range(len(by_name)), map(printable, by_name))
        axes.set(title=title, xlim=(-0.6, len(by_name) - 0.4))
    return "Welfare; bars are two standard errors each way"


def trials(
    figure: Figure,
    tried: Sequence[tuple[Mapping[str, float], float | None]],
    best: Mapping[str, float],
    value: float,
    objective: str,
) -> None:
    """Draws a panel for each parameter. A trial whose value is None failed."""
    values = np.array([found for _, found in tried], dtype=float)
    for axes, name in zip(panels(figure, len(best)), best, strict=True):
        along = np.array([parameters[name] for parameters, _ in tried])
        axes.plot(along, values, label="trial", **marked_style(0) | DOTS)
        if len(failed := along[np.isnan(values)]):
            foot: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": COLOURS[1]}
            axes.plot(failed, np.full(len(failed), 0.03), "x", label="the model failed", **foot)
        axes.plot(best[name], value, label="best", **STEADY_MARK)
        axes.set(xlabel=printable(name), ylabel=printable(objective))
