"""The figures of a sweep's rows."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from gssa_cli.io.sheet import Record
from gssa_cli.model.selection import names_listed
from gssa_cli.report.canvas import marked_style, panels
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
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, suggest

MOST_IN_LEGEND = 20
SHORTEST_TIME = 1e-4  # seconds; a logarithmic axis has no zero
STANDARD_ERRORS = 2  # on each side of a moment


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
