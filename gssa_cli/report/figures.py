"""The figures of one solution. Each draws the numbers that it is given.

Those that compare solutions take them by name. The first is the user's own, and its name is empty.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gssa_cli.accuracy.euler_errors import RESOLUTION, Errors
from gssa_cli.model.model import Model
from gssa_cli.model.selection import described, unit_of
from gssa_cli.numerics import Array
from gssa_cli.report.canvas import line_style, marked_style, panels
from gssa_cli.report.series_tables import qualified
from gssa_cli.report.table import printable
from gssa_cli.solution.counterpart import LINEAR
from gssa_cli.solution.views import ErrorMap, PolicySlices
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


def own_name(by_solution: Mapping[str, Any]) -> str:
    """What a legend calls the user's own solution."""
    if len(by_solution) == 1:
        return ""
    are_perturbations = all(name == LINEAR or name.startswith("order ") for name in by_solution if name)
    return "global" if are_perturbations else "this solution"


def policy(
    figure: Figure,
    model: Model,
    slices: PolicySlices,
    curves: Mapping[str, Curves],
    steady: Mapping[str, float],
    binding: Mapping[str, Array],
) -> None:
    """Each curve is (lines × points). `steady` has the values of the variables and of the state drawn."""
    own = curves[""]
    for axes, name in zip(panels(figure, len(own)), own, strict=True):
        for solution, by_variable in curves.items():
            for position, values in enumerate(by_variable.get(name, [])):
                style = marked_style(position) if slices.is_discrete else line_style(position)
                if solution:
                    style |= COMPARED
                label = ", ".join(filter(None, [slices.lines[position], solution]))
                axes.plot(
                    slices.grid,
                    values,
                    label=printable(label or own_name(curves)),
                    **style,
                )
        for position, (constraint, masks) in enumerate(binding.items()):
            words = printable(f"{constraint} binds") if len(binding) > 1 else "constraint binds"
            style = BINDING | {"linestyle": BINDING_DASHES[position % len(BINDING_DASHES)]}
            for values, mask in zip(own[name], masks, strict=True):
                axes.plot(
                    slices.grid,
                    np.where(mask, values, np.nan),
                    label=words,
                    **style,
                )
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
