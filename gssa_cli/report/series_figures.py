"""The figures of experiments: series over time, welfare, and the trials of a search."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gssa_cli.model.selection import unit_in, words_for
from gssa_cli.numerics import Array
from gssa_cli.report.canvas import COLOURS, line_style, marked_style, panels
from gssa_cli.report.figures import COMPARED, ROUND_STEPS, STEADY_MARK, own_name
from gssa_cli.report.table import printable
from gssa_cli.solution.series import Traces
from gssa_cli.solution.welfare.lifetime import Welfare

GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.8, "zorder": 0}
DOTS: dict[str, Any] = {"linestyle": ""}


def traces(figure: Figure, by_name: Mapping[str, Traces], names: Sequence[str], elements: int | None) -> None:
    """A panel for each of `names`, with a line for each case, and for the first `elements` of a vector."""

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
        axes.set_xlabel("period")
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
    """A panel for each parameter. A trial whose value is None failed."""
    values = np.array([found for _, found in tried], dtype=float)
    for axes, name in zip(panels(figure, len(best)), best, strict=True):
        along = np.array([parameters[name] for parameters, _ in tried])
        axes.plot(along, values, label="trial", **marked_style(0) | DOTS)
        if len(failed := along[np.isnan(values)]):
            foot: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": COLOURS[1]}
            axes.plot(failed, np.full(len(failed), 0.03), "x", label="the model failed", **foot)
        axes.plot(best[name], value, label="best", **STEADY_MARK)
        axes.set(xlabel=printable(name), ylabel=printable(objective))
