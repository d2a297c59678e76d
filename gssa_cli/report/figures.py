"""The figures of solutions, series, searches and sweeps. Each takes a subject and options, and gives a title.

Those that compare solutions take them by name. The first is the user's own, and its name is empty.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gssa_cli.accuracy.euler_errors import RESOLUTION
from gssa_cli.io.sheet import Record
from gssa_cli.model.model import Model
from gssa_cli.model.selection import described, names_listed, shown_names, unit_of
from gssa_cli.numerics import Array
from gssa_cli.report import agent_figures
from gssa_cli.report.canvas import COLOURS, GUIDE, ROUND_STEPS, line_style, marked_style, name_panel, panels
from gssa_cli.report.pivot import (
    OF_MOMENTS,
    cumulated,
    describe,
    distinguishing_keys,
    known_key,
    last_degrees,
    moment_names,
    number_in,
    swept_key,
    values_of,
)
from gssa_cli.report.table import printable
from gssa_cli.solution import views
from gssa_cli.solution.comparison import Economies, method_of, own_name
from gssa_cli.solution.series import Traces, qualified
from gssa_cli.solution.simulating import profiled, profiles_of
from gssa_cli.solution.welfare import WelfareComparison
from gssa_cli.support.arguments import band_edges, warn
from gssa_cli.support.errors import InputError, suggest

if TYPE_CHECKING:
    from gssa_cli.calibration.optimization import Optimum

DEFAULT_PANELS = 12  # unless the user names the variables
DEFAULT_ELEMENTS = 6  # of a vector, in one panel
MOST_MARKED_STEPS = 50
RING: dict[str, Any] = {"marker": "o", "color": "black", "markerfacecolor": "white", "ls": "", "zorder": 5}
COMPARED: dict[str, Any] = {"linewidth": 0.8, "marker": "x", "markersize": 4, "markevery": 0.12}
BINDING: dict[str, Any] = {"color": "0.8", "linewidth": 7, "solid_capstyle": "butt", "zorder": 1}
BINDING_DASHES = ["-", (0, (0.3, 0.3)), (0, (1, 0.5))]
DOTS: dict[str, Any] = {"linestyle": ""}
Names = Sequence[str]

MOST_IN_LEGEND = 20
SHORTEST_TIME = 1e-4  # seconds; a logarithmic axis has no zero
STANDARD_ERRORS = 2  # on each side of a moment


def _axis_label(model: Model, name: str) -> str:
    return printable(qualified(described(model, name), unit_of(model, name)))


def _worth_a_panel(curves: Mapping[str, Any], sizes: Mapping[str, float]) -> list[str]:
    """Picks the first variables that vary by more than rounding."""
    names = [name for name, values in curves.items() if np.ptp(values) > 1e-12 * sizes[name]] or list(curves)
    if len(names) > DEFAULT_PANELS:
        warn(
            f"Only the first {DEFAULT_PANELS} of {len(names)} variables are drawn. Name those that you want."
        )
    return names[:DEFAULT_PANELS]


def policy(
    figure: Figure, solutions: Economies, variables: Names = (), states: Names = (), at: Any = None
) -> str:
    economy, model = solutions[""], solutions[""].model
    variables, states = names_listed(variables), names_listed(states)
    if model.source.agents and not ((variables or states) and {*variables, *states} <= {*model.variables}):
        return agent_figures.policies(figure, economy, variables, states)
    slices = views.policy_slices(economy, states, at or {})
    layout = economy.layout(variables or [name for name in shown_names(model) if name not in model.states])
    labels = layout.labels if variables else [layout.labels[rows.start] for rows in layout.rows.values()]
    curves = {name: slices.curves(solution, labels) for name, solution in solutions.items()}
    steady, binding, own = slices.steady_marks(economy, labels), slices.binding(economy), curves[""]
    if not variables:
        labels = _worth_a_panel(own, {name: np.nanmax(np.abs(x), initial=0) for name, x in own.items()})
    for axes, name in zip(panels(figure, len(labels)), labels, strict=True):
        for solution, by_variable in curves.items():
            for position, values in enumerate(by_variable.get(name, [])):
                style = marked_style(position) if slices.is_discrete else line_style(position)
                label = ", ".join(filter(None, [slices.lines[position], solution])) or own_name(curves)
                axes.plot(
                    slices.grid, values, label=printable(label), **style | (COMPARED if solution else {})
                )
        for position, (constraint, masks) in enumerate(binding.items()):
            words = printable(f"{constraint} binds") if len(binding) > 1 else "constraint binds"
            style = BINDING | {"linestyle": BINDING_DASHES[position % len(BINDING_DASHES)]}
            for values in np.where(masks, own[name], np.nan):
                axes.plot(slices.grid, values, label=words, **style)
        if steady:
            axes.plot(steady[slices.along], steady[name], label="steady state", **RING)
        name_panel(axes, model.source.labels, model.source.units, name)
        axes.set_xlabel(_axis_label(model, slices.along))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS))
    return f"Policy functions, {method_of(economy)}"


def ergodic_set(figure: Figure, solutions: Economies, states: Names = ()) -> str:
    economy, axes = solutions[""], figure.add_subplot()
    sample, errors = views.error_map(economy, names_listed(states))
    order = np.argsort(errors)  # the worst points on top
    across, height, *_ = (values[order] for values in (*sample.values(), errors))
    lowest = np.quantile(errors, 0.02)  # errors that pass through zero would use up the colours
    dots = axes.scatter(across, height, c=errors[order], s=5, lw=0, vmin=lowest, rasterized=True)
    steady = economy.steady_values(economy.layout(sample)) if economy.has_steady_state else np.empty(0)
    if len(steady) == 2:
        axes.plot(*steady, label="steady state", **RING)
    elif len(steady):
        axes.axvline(steady[0], label="steady state", color="black", linestyle=":")
    labels = [*(_axis_label(economy.model, name) for name in sample), "log10 error"]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    figure.colorbar(dots, label="log10 of the largest error")
    return f"The ergodic set and the errors, {method_of(economy)}"


def errors_by_degree(figure: Figure, solutions: Economies) -> str:
    axes, degrees = figure.add_subplot(), solutions[""].degrees
    numbers = [record.degree for record in degrees]
    for position, kind in enumerate(("mean", "max")):
        errors = np.array([getattr(record, f"{kind}_error") for record in degrees], dtype=float)
        axes.plot(numbers, errors, label=kind, **marked_style(position))
        for name, other in solutions.items():
            if name and np.isfinite(error := getattr(other.approximation.errors, kind)):
                axes.axhline(error, label=printable(qualified(kind, name)), lw=0.8, **line_style(position))
    axes.set_xticks(
        numbers, [f"{d.degree}\nfailed" if d.mean_error is None else str(d.degree) for d in degrees]
    )
    axes.set(xlabel="degree", ylabel="log10 error")
    return "Errors on the test sample"


def convergence(figure: Figure, solutions: Economies) -> str:
    axes, degrees = figure.add_subplot(), solutions[""].degrees
    if not any(record.steps for record in degrees):
        raise InputError("This solution took no iterations, so there is no convergence to draw.")
    for position, record in enumerate(degrees):
        iterations, steps = np.array(record.steps).reshape(-1, 2).T
        label = qualified(f"degree {record.degree}", "failed" if record.mean_error is None else "")
        style = marked_style(position) if len(steps) < MOST_MARKED_STEPS else line_style(position)
        axes.plot(iterations, np.log10(steps + RESOLUTION), label=label, **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="log10 of the relative step")
    return "Convergence"


def profiles(
    figure: Figure, solutions: Economies, variables: Names = (), quantile: Any = None, bands: Any = None
) -> str:
    source, named = solutions[""].model.source, names_listed(variables)
    given = ["age", *(name for chain in (source.agents or source).chains for name in chain.names)]
    names = named or [name for name in profiled(solutions[""], None) if name not in given]
    found = Traces.first_of({case: profiles_of(x, names, quantile) for case, x in solutions.items()})
    if bands is not None:
        found.band = [profiles_of(solutions[""], names, share) for share in band_edges(bands)]
        found.band_percent, found.outcomes = bands, "lives"
    return traces(figure, found, named or names[:DEFAULT_PANELS])


def traces(figure: Figure, own: Traces, named: Names | None) -> str:
    """Draws a panel for each variable, and a line for each case. If none is named, some are chosen."""
    names, elements = list(own), None
    if not named:
        sizes = own.sizes or {name: np.abs(values).max() for name, values in own.items()}
        moves = {name: np.append(values - own.reference[name], 0) for name, values in own.items()}
        names, elements = _worth_a_panel(moves, sizes), DEFAULT_ELEMENTS
        if any(own[name][0].size > elements for name in names):
            warn(f"Only {elements} elements of each vector are drawn. Name others, as in k[9].")

    def curves(series: Mapping[str, Array], name: str) -> list[Array]:
        return list(np.atleast_2d(series[name].T))[:elements] if name in series else []

    has_vectors = any(own[name].ndim > 1 for name in names)
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        for level in np.unique(np.ravel(own.reference[name])[:elements]):
            axes.axhline(level, **GUIDE)
        if own.periods[0] < 0:
            axes.axvline(0, **GUIDE)
        first = int(own[name].ndim > 1)  # the first style is kept for scalars
        for number, (case, series) in enumerate(own.cases.items()):
            usual = "" if has_vectors else series.name or own_name(own.cases)
            for element, values in enumerate(curves(series, name), first):
                label = ", ".join(filter(None, [f"element {element}" if element else "", case])) or usual
                position = element if has_vectors else number
                style = marked_style(position) if len(values) == 1 else line_style(position)
                if number and has_vectors:
                    style |= COMPARED | {"marker": "x+1"[number % 3 - 1]}
                axes.plot(series.periods, values, label=printable(label), **style)
        for element, (low, high) in enumerate(zip(*(curves(x, name) for x in own.band), strict=True), first):
            label = f"{own.band_percent:g}% of {own.outcomes}" if element == first else ""
            colour = COLOURS[element % len(COLOURS)]
            axes.fill_between(own.periods, low, high, color=colour, alpha=0.2, linewidth=0, label=label)
        name_panel(axes, own.labels, own.units, name)
        axes.set_xlabel(own.axis)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=ROUND_STEPS, integer=True))
    return own.title or own.description.removesuffix(".")


def welfare(figure: Figure, comparison: WelfareComparison) -> str:
    measures = {"conditional": "from the start", "mean": "in the long run", "gain": "gain, % of consumption"}
    policies = comparison.by_name
    if any(found.gain is None for found in policies.values()):
        del measures["gain"]
    for axes, (key, title) in zip(panels(figure, len(measures)), measures.items(), strict=True):
        scale = 100 if key == "gain" else 1
        for position, found in enumerate(policies.values()):
            value, error = scale * getattr(found, key), 2 * scale * (found.standard_error[key] or 0)
            axes.errorbar(position, value, error, capsize=4, **marked_style(position) | DOTS)
        if key == "gain":
            axes.axhline(0, **GUIDE)
        axes.set_xticks(range(len(policies)), map(printable, policies))
        axes.set(title=title, xlim=(-0.6, len(policies) - 0.4))
    return "Welfare; bars are two standard errors each way"


def search(figure: Figure, optimum: "Optimum") -> str:
    best, values = optimum.parameters, np.array([found for _, found in optimum.trials], dtype=float)
    for axes, name in zip(panels(figure, len(best)), best, strict=True):
        along = np.array([parameters[name] for parameters, _ in optimum.trials])
        axes.plot(along, values, label="trial", **marked_style(0) | DOTS)
        if len(failed := along[np.isnan(values)]):
            foot: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": COLOURS[1]}
            axes.plot(failed, np.full(len(failed), 0.03), "x", label="the model failed", **foot)
        axes.plot(best[name], optimum.value, label="best", **RING)
        axes.set(xlabel=printable(name), ylabel=printable(optimum.objective))
    return "The objective at each trial of the search"


def _lines(rows: Sequence[Record], keys: Sequence[str]) -> dict[str, list[Record]]:
    lines: dict[str, list[Record]] = {}
    for row in rows:
        lines.setdefault(printable(describe(keys, values_of(row, keys))), []).append(row)
    return lines


def cost(figure: Figure, rows: Sequence[Record]) -> str:
    """Draws one line for each cell, through its degrees."""
    keys, axes = distinguishing_keys(rows), figure.add_subplot()
    cells = _lines([row for row in cumulated(rows) if row["status"] == "solved"], keys)
    if not cells:
        raise InputError("No cell was solved, so there is nothing to draw.")
    few = len(cells) <= MOST_IN_LEGEND
    for position, solved in enumerate(cells.values()):
        solved.sort(key=lambda row: float(row["degree"]))
        points = [(max(float(row["cpu_seconds"]), SHORTEST_TIME), float(row["mean_error"])) for row in solved]
        axes.plot(*zip(*points, strict=True), linewidth=1 if few else 0.3, **marked_style(position))
        for point, row in zip(points if few else [], solved, strict=False):
            axes.annotate(row["degree"], point, xytext=(3, 3), textcoords="offset points", fontsize="x-small")
    axes.set(xscale="log", xlabel="CPU seconds, cumulated over degrees", ylabel="log10 mean error")
    low, high = axes.get_xlim()
    axes.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    if few and keys:
        figure.set_size_inches(9, 5)
        axes.legend(axes.lines, list(cells), loc="center left", bbox_to_anchor=(1, 0.5))
    return "Accuracy against cost; points are degrees"


def moments(
    figure: Figure, rows: Sequence[Record], variables: Sequence[str] = (), along: str | None = None
) -> str:
    """Draws a panel for each moment, and a line for each value of any other swept key."""
    if not (available := moment_names(rows)):
        raise InputError(
            "These results have no moments. Name some under the spec's `moments`, and sweep again."
        )
    names, varying = names_listed(variables) or available, distinguishing_keys(rows)
    for name in (name for name in names if name not in available):
        raise InputError(f"These results have no moment '{name}'. {suggest(name, available)}")
    key = known_key(along, rows[0]) if along else swept_key(rows, varying) if varying else "degree"
    others, drawn = distinguishing_keys(rows, [key]), rows if key == "degree" else last_degrees(rows)
    lines, heading, ticks = _lines(drawn, others), key.removeprefix("parameters."), []
    try:
        places = {row[key]: float(row[key].replace(",", ".")) for row in rows}
    except ValueError:
        ticks = list(dict.fromkeys(row[key] for row in rows))
        places = {value: position for position, value in enumerate(ticks)}
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        for position, (label, line) in enumerate(lines.items()):
            line.sort(key=lambda row: places[row[key]])
            across, style = [places[row[key]] for row in line], marked_style(position)
            # A cell that failed is NaN, which leaves a gap in the line.
            values, errors, steady = np.array(
                [[number_in(x, y + name) for x in line] for y in OF_MOMENTS], float
            )
            label = label if any(row["status"] == "solved" for row in line) else f"{label} (failed)"
            axes.plot(across, values, label=label if others and len(lines) <= MOST_IN_LEGEND else "", **style)
            axes.errorbar(across, values, STANDARD_ERRORS * errors, fmt="none", color=style["color"], lw=0.8)
            if (np.abs(steady) > 1e-9 * np.abs(values)).any():  # a deviation is zero there, and says nothing
                axes.plot(across, steady, "_:", color="0.5", linewidth=1, label="steady state", zorder=1)
        axes.set(title=printable(name), xlabel=printable(heading))
        if ticks:
            axes.set_xticks(range(len(ticks)), map(printable, ticks), rotation=30, ha="right")
    solved = [row for row in drawn if row["status"] == "solved"]
    if messages := [row["message"] for row in solved if row["message"]]:
        warn(f"{len(messages)} of the {len(solved)} solutions drawn have a message. The first: {messages[0]}")
    return f"Moments against {heading}; bars are two standard errors each way"
