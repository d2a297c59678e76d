"""The figures of a filter and of an estimation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gssa_cli.estimation.filtered import MEAN, START, Dated, Filtered, Uncertain
from gssa_cli.estimation.filters.risks import sources_of_risk
from gssa_cli.model.model import Model
from gssa_cli.model.selection import described
from gssa_cli.numerics import Array
from gssa_cli.report.canvas import COLOURS, name_panel, panels, shared_legend, styled
from gssa_cli.report.table import printable
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated
    from gssa_cli.estimation.posterior.priors import Prior

PAST_PER_FORECAST = 3  # periods of history that are drawn for each one ahead
GRID_POINTS = 200
MORE_COLOURS = ["#F0E442", "#882255", "#44AA99", "#332288", "#999933", "#AA4499"]


def filter_figure(
    result: Filtered, kind: str, labels: list[str], percent: float, future: Uncertain | None, parts: Mapping
) -> Figure:
    model = result._motion.model
    with styled() as figure:
        if kind == "contributions":
            _contributions(figure, model, parts)
        else:
            labels = result.labels(list(sources_of_risk(model))) if kind == "shocks" else labels
            _history(figure, result, labels, percent, future if kind == "forecast" else None)
        for axes in figure.axes:
            _date_axis(axes, result.dates)
        shared_legend(figure, room=True)
    return figure


def _history(
    figure: Figure, result: Filtered, labels: list[str], percent: float, future: Uncertain | None
) -> None:
    """Draws smoothed series with their bands and data. Before a forecast, only the latest are drawn."""
    if not 0 < percent < 100:
        raise InputError(f"A band holds between 0 and 100 percent, not {percent:g}.")
    model, shown = result._motion.model, slice(-PAST_PER_FORECAST * len(future.dates) if future else 0, None)
    parts = [("smoothed", result.smoothed, shown), *([("forecast", future, slice(None))] if future else [])]
    constraints = list(result.smoothed.binding) if set(labels) & set(model.variables.labels) else []
    all_axes = panels(figure, len(labels) + len(constraints))
    for colour, (name, series, kept) in zip(COLOURS, parts, strict=False):
        x, words = _times(series.dates)[kept], f"{percent:g}% band" if series is parts[-1][1] else None
        for axes, label in zip(all_axes, labels, strict=False):
            mean, low, high = (edge[label][kept] for edge in series.with_band(percent))
            axes.plot(x, mean, color=colour, linewidth=1.2, label=name)
            axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0, label=words)
        for axes, kink in zip(all_axes[len(labels) :], constraints, strict=True):
            axes.plot(x, 100 * series.binding[kink][kept], color=colour, linewidth=1.2)
            axes.set(title=printable(f"probability that {kink} binds"), ylabel="percent", ylim=(-3, 103))
    for axes, label in zip(all_axes, labels, strict=False):
        if label in result.data:
            axes.plot(_times(result.dates)[shown], result.data[label][shown], "k.", ms=2.5, label="data")
        name_panel(axes, model.source.labels, model.source.units, label)


def _contributions(figure: Figure, model: Model, parts: Mapping[str, Dated]) -> None:
    """Draws bars from the steady state, the positive ones upward and the negative ones downward."""
    colours = [colour for colour in COLOURS if colour != "#000000"] + MORE_COLOURS
    figure.set_size_inches(8, 2.2 * len(parts) + 0.6)
    for position, (label, by_source) in enumerate(parts.items(), 1):
        axes, x = figure.add_subplot(len(parts), 1, position), _times(by_source.dates)
        top, bottom = by_source[MEAN], by_source[MEAN]
        edges = (x[:, None] + np.array([-0.45, 0.45, np.nan]) * np.diff(x).min(initial=1)).ravel()
        for i, name in enumerate([*(name for name in by_source if name not in (MEAN, START)), START]):
            part, colour = by_source[name], "0.7" if name == START else colours[i % len(colours)]
            ends = (np.where(part > 0, top, bottom) + np.outer([0, 1], part)).repeat(3, axis=1)
            words, hatch = printable(described(model, name)), "//" * (i // len(colours))
            axes.fill_between(edges, *ends, facecolor=colour, hatch=hatch, label=words, lw=0)  # `bar` is slow
            top, bottom = top + np.maximum(part, 0), bottom + np.minimum(part, 0)
        axes.plot(x, sum(by_source.values()), color="black", linewidth=1, label="smoothed")
        name_panel(axes, model.source.labels, model.source.units, label)


def posterior_figure(result: "Estimated") -> Figure:
    with styled() as figure:
        _posteriors(figure, dict(zip(result.mode, result._problem.priors, strict=True)), result)
    return figure


def _posteriors(figure: Figure, priors: Mapping[str, "Prior"], result: "Estimated") -> None:
    """Draws each posterior with its prior. The range is the posterior's, which would otherwise be a spike."""
    for axes, (name, prior) in zip(panels(figure, len(priors)), priors.items(), strict=True):
        draws, (first, last) = result.draws[name], prior.value(np.array([-2.3, 2.3]))
        low, high = np.quantile(draws, [0.001, 0.999])
        width = max(high - low, 1e-9 * (last - first))
        left = max(min(first, low - width / 5), low - 2 * width, prior.lower)
        x = np.linspace(left, min(max(last, high + width / 5), high + 2 * width, prior.upper), GRID_POINTS)
        density = _density(draws, x, prior, result.effective_draws)
        prior_density = np.exp(prior.log_density(x))
        axes.plot(x, prior_density, color="0.45", linestyle="--", label="prior")
        axes.plot(x, density, color=COLOURS[0], label="posterior")
        axes.fill_between(x, density, color=COLOURS[0], alpha=0.2, linewidth=0)
        axes.axvline(result.mode[name], color=COLOURS[1], linewidth=0.9, linestyle=":", label="mode")
        top = max(density.max(), np.quantile(prior_density[1:-1], 0.95))
        axes.set(title=printable(name), yticks=[], ylim=(0, 1.1 * top))
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    if not result.converged:
        figure.suptitle("Not converged: this is not the posterior")
    shared_legend(figure, room=True)


def _density(draws: Array, x: Array, prior: "Prior", effective: float) -> Array:
    """Estimates a density by a normal kernel with Silverman's width, reflected at the prior's edges."""
    width = max(1.06 * draws.std() * effective**-0.2, np.diff(x)[0])
    points = np.quantile(draws, (np.arange(1000) + 0.5) / 1000)
    centres = np.concatenate([points, 2 * prior.lower - points, 2 * prior.upper - points])
    kernels = np.exp(-(((x[:, None] - centres) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    return kernels.sum(axis=1) / len(points)


def _times(dates: pd.Index) -> Array:
    """Gives years with their fractions, days, or counts."""
    if not isinstance(dates, pd.PeriodIndex):
        return dates.to_numpy(dtype=float)
    per_year = {"Y": 1, "Q": 4, "M": 12}.get(dates.freqstr[0])
    return 1970 + dates.asi8 / per_year if per_year else dates.asi8.astype(float)


def _date_axis(axes: Axes, dates: pd.Index) -> None:
    is_in_days = isinstance(dates, pd.PeriodIndex) and dates.freqstr == "D"
    axes.xaxis.set_major_locator(MaxNLocator(3 if is_in_days else 6, integer=True, steps=[1, 2, 5, 10]))
    if is_in_days:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda day, _: str(np.datetime64(int(day), "D"))))
