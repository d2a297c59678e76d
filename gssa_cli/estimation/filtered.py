"""What a filter finds: the likelihood of the data, the history behind them, and forecasts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gssa_cli.data.dates import counts
from gssa_cli.estimation.filters.censoring import CensoredMotion
from gssa_cli.estimation.filters.gaussian import gaussian_filter
from gssa_cli.estimation.filters.history import AnyMotion, contributions, futures, held
from gssa_cli.estimation.filters.linear import LinearMotion
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.observations import Histories, Likelihood, Observations
from gssa_cli.estimation.filters.particles import PROMISED_ERROR, particle_filter
from gssa_cli.estimation.filters.paths import Paths
from gssa_cli.estimation.filters.risks import sources_of_risk
from gssa_cli.estimation.problem import DataProblem, read_problem
from gssa_cli.io.values import to_choice
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical, chosen, names_listed, rows_of, shown_names
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work, slices
from gssa_cli.runs.space import placed_in
from gssa_cli.simulation.kinks import kink_labels
from gssa_cli.solution.series import by_label
from gssa_cli.solvers.economy import Economy
from gssa_cli.spec.grid import Grid
from gssa_cli.support.arguments import real, warn, whole
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HISTORIES = 2000  # over which means and bands are taken
PERIODS_AT_ONCE = 16  # of which all histories are evaluated together
LONGEST_HOLD = 100  # periods
LONGEST_FORECAST = 1000
FIGURES = ("smoothed", "shocks", "contributions", "forecast")
MEAN = "steady state"  # a part of each variable, beside the shocks'
START = "start"  # likewise


class Dated(dict[str, Array]):
    """Series by name, of shape (periods,), or (periods, N) for a vector."""

    def __init__(self, series: dict[str, Array], dates: pd.Index) -> None:
        super().__init__(series)
        self.dates = dates

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each date, and a column for each scalar and each element of a vector."""
        return pd.DataFrame(by_label(self), self.dates)


class Uncertain(Dated):
    """The mean of each variable and shock given the data, by name. `quantile` and `binding` tell the rest."""

    def __init__(
        self,
        motion: AnyMotion,
        histories: Histories,
        layout: Layout,
        dates: pd.Index,
        trends: Mapping[str, Array],
    ) -> None:
        self._motion, self._histories, self._layout, self._trends = motion, histories, layout, trends
        super().__init__(self._summary(lambda values: np.nanmean(values, axis=-1)), dates)

    def quantile(self, share: float) -> Dated:
        """Return this quantile of each series. A band of 90% lies between the quantiles 0.05 and 0.95."""
        return Dated(self._summary(lambda values: quantile_of(values, share)), self.dates)

    def outcomes(self) -> Dated:
        """Return each series in every one of the equally likely histories, which lie along the last axis."""
        flat, periods = self._summary(lambda values: values.reshape(len(values), -1)), len(self.dates)
        return Dated(
            {x: np.moveaxis(y.reshape(periods, -1, *y.shape[1:]), 1, -1) for x, y in flat.items()}, self.dates
        )

    @cached_property
    def binding(self) -> Dated:
        """The probability that each constraint binds, by its name."""
        count = self._histories.regimes.shape[1]
        with numerical_work():
            parts = [
                {
                    name: mask.reshape(-1, count).mean(axis=1)
                    for name, mask in self._motion.binding(points).items()
                }
                for _, points in self._points()
            ]
        return Dated({name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, self.dates)

    def _points(self) -> Iterator[tuple[slice, Array]]:
        """Yield some periods, with their states above their controls, one period after another."""
        past = self._histories
        for periods in slices(len(past.shocks), PERIODS_AT_ONCE):
            states = self._motion.risks.markov_states[past.regimes[periods]].ravel()
            carried, shocks = (np.hstack(list(x[periods])) for x in (past.carried, past.shocks))
            yield periods, self._motion.advance(carried, shocks, states)[0]

    def _summary(self, statistic: Callable[[Array], Array]) -> dict[str, Array]:
        """Return a statistic of each series, which takes away the last axis: that of the histories."""
        layout, shocks, past = self._layout, self._motion.model.shock_layout, self._histories
        values, drawn = [], []
        with numerical_work():
            for periods, points in self._points():
                found = self._motion.values(layout, points).reshape(layout.size, -1, past.regimes.shape[1])
                for label, (factor, shift) in self._trends.items():
                    for row in (row for row, own in enumerate(layout.labels) if own == label):
                        found[row] = found[row] * factor[periods, None] + shift[periods, None]
                values.append(statistic(found))
                drawn.append(statistic(past.shocks[periods, : shocks.size].transpose(1, 0, 2)))
        return layout.unstack(np.hstack(values)) | shocks.unstack(np.hstack(drawn))


class Filtered:
    """The likelihood of the data. The history behind them is computed when it is first asked for.

    Attributes:
        log_likelihood: That of the data, at the spec's parameters.
        standard_error: That of the log-likelihood; 0 for a filter without noise.
        particles: How many were used; 0 for a filter without them.
        filter: `particles`, `gaussian` or `kalman`.
        dates: The data's periods, as a pandas index.
    """

    def __init__(
        self,
        problem: DataProblem,
        motion: AnyMotion,
        observations: Observations,
        found: Likelihood,
        count: int = HISTORIES,
        stream: int = 0,
    ) -> None:
        likelihoods = problem.likelihoods
        self.filter, self.dates, self.particles = likelihoods.filter, problem.dates, found.particles
        self.log_likelihood, self.standard_error = found.log, found.error
        self._motion, self._observations, self._found, self._count = motion, observations, found, count
        self._seed, self._stated = [likelihoods.cell.settings.seed, stream], likelihoods.stated.forecast
        names = [*shown_names(motion.model), *map(base_name, observations.names)]
        self.shock_labels = motion.model.shock_layout.labels
        self._layout = chosen(motion.model.variables, names, "variable")

    def __repr__(self) -> str:
        error = f" ± {self.standard_error:.2f}" if self.standard_error else ""
        sample = f"{self.dates[0]} to {self.dates[-1]}"
        return f"<Filtered by {self.filter}, {sample}: log-likelihood {self.log_likelihood:.2f}{error}>"

    @property
    def data(self) -> Dated:
        """The observed series, in the units of the model's variables."""
        observations = self._observations
        values = observations.values + self._motion.offset[:, None]
        values = np.exp(values) if observations.in_logs else values
        return Dated(dict(zip(observations.names, values, strict=True)), self.dates)

    @cached_property
    def smoothed(self) -> Uncertain:
        """Each variable and shock, given all the data. Index 0 is their first row."""
        smoothed = self._smoothed(self._layout)
        if isinstance(self._motion, Motion):
            size = self._motion.model.states.size
            with numerical_work():
                states = [
                    x[:size].reshape(size, -1, self._histories.regimes.shape[1]).mean(axis=2)
                    for _, x in smoothed._points()
                ]
            if far := self._motion.economy.far_warning(np.hstack(states)):
                warn(f"The data lead to states on which the solution was not tested: {far}")
        return smoothed

    def forecast(
        self,
        periods: int | None = None,
        *,
        hold: Mapping[str, float | Sequence[float | None]] | None = None,
        by: Sequence[str] | None = None,
    ) -> Uncertain:
        """Return the forecast of every variable and shock. Index 0 is the period after the data.

        Args:
            periods: How far to look ahead. By default 8, or as far as something is held.
            hold: For some variables, their values in the first periods, with None where one is free. By
                default, those of a Dynare file's `conditional_forecast`; `{}` holds nothing.
            by: The shocks that change, as little as possible, to keep them there; by default, all. They
                surprise the agents in each period.
        """
        if hold is None and (stated := self._stated):
            in_levels = np.exp if self._observations.in_logs else np.array
            hold = {name: in_levels(path[:periods]).tolist() for name, path in stated.hold.items()}
            by, periods = by or stated.by, periods or stated.periods
        paths = _held_paths(self._motion.model, hold or {})
        longest = max(map(len, paths.values()), default=0)
        periods = max(8, longest) if periods is None else whole("periods", periods, 1)
        if periods > LONGEST_FORECAST or longest > min(periods, LONGEST_HOLD):
            raise InputError(
                f"A forecast's limit is {LONGEST_FORECAST:,} periods. Series can be held in {LONGEST_HOLD} "
                "of them, and not beyond its end."
            )
        if by and not paths:
            raise InputError("Name the series that these shocks are to hold on a path.")
        step = int(np.median(np.diff(counts(self.dates)))) if len(self.dates) > 1 else 1
        dates = pd.Index([self.dates[-1] + step * ahead for ahead in range(1, periods + 1)])
        trends = self._trends(len(self.dates), periods)
        with numerical_work():
            future = futures(self._motion, self._histories, periods, self._count, self._random(2))
            if paths:
                values = np.full((len(paths), longest), np.nan)
                for row, (name, path) in enumerate(paths.items()):
                    factor, shift = trends[name][:, : len(path)] if name in trends else (1, 0)
                    values[row, : len(path)] = (path - shift) / factor
                in_logs = self._observations.in_logs and isinstance(self._motion, LinearMotion)
                if in_logs and (values <= 0).any():
                    raise InputError("Under `loglinear`, series can be held at positive values only.")
                labels, errors = [str(date) for date in dates[:longest]], np.zeros(len(paths))
                wanted = Observations(
                    list(paths), np.log(values) if in_logs else values, errors, labels, 0, in_logs
                )
                future = held(self._motion, future, wanted, self._moves(names_listed(by)), bool(by))
        layout = chosen(self._motion.model.variables, [*self._layout, *map(base_name, paths)], "variable")
        return Uncertain(self._motion, future, layout, dates, trends)

    def _moves(self, by: list[str]) -> Array:
        """Return, as columns, a change of one standard deviation in each of these shocks, or in all draws."""
        root, shocks = self._motion.risks.root, self._motion.model.shock_layout
        rows = [row for name in by for row in rows_of(shocks, name, "shock")]
        if not (rows or root.size) or any(x.row in rows for x in self._motion.model.shocks.discrete):
            raise InputError("Only normal shocks can hold a series on a path.")
        sizes = np.linalg.norm(root, axis=1)
        return np.diag(np.where(sizes > 0, sizes, sizes.max() or 1))[:, rows] if rows else root

    def _smoothed(self, layout: Layout) -> Uncertain:
        return Uncertain(self._motion, self._histories, layout, self.dates, self._trends(0, len(self.dates)))

    def _trends(self, first: int, count: int) -> dict[str, Array]:
        """Return, for each series with a trend beside the model's, a row of factors and one of shifts."""
        observations = self._observations
        return {
            name: np.array([np.exp(trend), 0 * trend] if observations.in_logs else [1 + 0 * trend, trend])
            for name, trend in zip(observations.names, observations.trend(first, count), strict=True)
            if trend.any()
        }

    def contributions(self, variables: Sequence[str] | None = None) -> dict[str, Dated]:
        """Return parts that add up to each variable's smoothed value, by variable and then by part.

        The parts are its steady state, one for each shock, and `start`: what remains with no shocks from the
        first period on, trends included. `variables` are by default the observed ones.
        """
        model = self._motion.model
        layout = chosen(model.variables, names_listed(variables) or self._observations.names, "variable")
        with numerical_work():
            parts = contributions(self._motion, self._histories, layout, self._random(3))
            steady = self._motion.steady_values(layout)
        whole_values = by_label(self._smoothed(layout))
        return {
            label: Dated(
                {
                    MEAN: np.full(len(self.dates), steady[row]),
                    START: whole_values[label] - steady[row] - parts[:, row].sum(axis=0),
                    **dict(zip(sources_of_risk(model), parts[:, row], strict=True)),
                },
                self.dates,
            )
            for row, label in enumerate(layout.labels)
        }

    def plot(
        self,
        kind: str = "smoothed",
        variables: Sequence[str] | None = None,
        *,
        periods: int | None = None,
        hold: Mapping[str, float | Sequence[float | None]] | None = None,
        by: Sequence[str] | None = None,
        bands: float = 90,
    ) -> "Figure":
        """Return a Matplotlib figure of these variables, or of the observed ones.

        Args:
            kind: `smoothed`, `shocks`, `contributions` or `forecast`.
            periods, hold, by: Those of the forecast.
            bands: The percentage that a band holds.
        """
        from gssa_cli.estimation import figures
        from gssa_cli.report.canvas import styled

        try:
            kind = to_choice(FIGURES)(kind)
        except ValueError as error:
            raise InputError(f"The figure {error}") from None
        model, labels = self._motion.model, self.labels(variables)
        with styled() as figure:
            if kind == "contributions":
                figures.contributions(figure, model, self.contributions(labels))
            elif kind == "shocks":
                figures.history(figure, model, self, self.labels(list(sources_of_risk(model))), bands, None)
            else:
                figures.history(
                    figure,
                    model,
                    self,
                    labels,
                    bands,
                    self.forecast(periods, hold=hold, by=by) if kind == "forecast" else None,
                )
        return figure

    def labels(self, variables: Sequence[str] | None) -> list[str]:
        """Return these names, or the observed ones, with an entry for each element of a vector."""
        known = Layout(self._layout.lengths | self._motion.model.shock_layout.lengths)
        names = [
            name
            for entry in names_listed(variables) or self._observations.names
            for name in entry.split(", ")
        ]
        return chosen(known, names, "variable").labels

    @cached_property
    def _histories(self) -> Histories:
        with numerical_work():
            return self._found.histories(self._count, self._random(1))

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, stream])


def filtered(grid: Grid) -> Filtered:
    """Solve a spec, repeat the solution's warnings, and filter its data."""
    problem = read_problem(grid, is_estimating=False)
    likelihoods, economy = problem.likelihoods, None
    with placed_in(grid), numerical_work():
        if likelihoods.filter != "kalman":
            economy = likelihoods.solved(problem.start)
            economy.repeat_warnings()
        elif constraints := kink_labels(likelihoods.model(problem.start)):
            warn(f"`kalman` filters the linearized model, which ignores {', '.join(constraints)}.")
        result = filtered_at(problem, problem.start, economy)
    if result.standard_error > PROMISED_ERROR:
        warn(f"With {result.particles:,} particles, the standard error is still {result.standard_error:.2f}.")
    return result


def filtered_at(
    problem: DataProblem, values: Array, economy: Economy | None, count: int = HISTORIES, stream: int = 0
) -> Filtered:
    """Filter the data at these estimates, under this solution or else the linearized model.

    A `stream` above 0 marks one of many posterior draws, for which a rough likelihood will do.
    """
    likelihoods = problem.likelihoods
    if economy is None:
        linear, observations = likelihoods.linear_motion(values)
        log, levels = likelihoods.innovations(values).log_likelihood, bool(likelihoods.unit_roots)
        found = Likelihood(log, 0.0, lambda *x: Paths(linear, observations).histories(*x), 0, levels)
        return Filtered(problem, linear, observations, found, count, stream)
    observations = likelihoods.observed(economy.model.parameters, values)
    censored = CensoredMotion(economy, observations)
    censored.refuse_hovering()
    for doubt in () if stream else censored.doubts():
        warn(doubt)
    if likelihoods.filter == "gaussian":
        found = gaussian_filter(censored, observations)
    else:
        random = np.random.default_rng([likelihoods.cell.settings.seed, stream, 0])
        found = particle_filter(censored, observations, random, is_rough=bool(stream))[0]
    return Filtered(problem, censored.motion, observations, found, count, stream)


def quantile_of(values: Array, share: float) -> Array:
    """Return a quantile along the last axis, of the values that are numbers."""
    if not 0 <= real("quantile", share) <= 1:
        raise InputError(f"A quantile lies between 0 and 1, not at {share:g}.")
    quantile: Any = np.nanquantile if np.isnan(values).any() else np.quantile
    return quantile(values, share, axis=-1)


def _held_paths(model: Model, hold: Mapping[str, Any]) -> dict[str, Array]:
    if not isinstance(hold, Mapping):
        raise InputError("Give `hold` as values by name, as in {'rate': [5.3, 5.3]}.")
    paths = {}
    for name, path in hold.items():
        try:
            values = np.atleast_1d(np.array(path, dtype=float))
        except (TypeError, ValueError):
            values = np.full(1, np.inf)
        if len(rows_of(model.variables, name, "variable")) > 1:
            raise InputError(f"{name} is a vector. Hold its elements one by one, such as {name}[1].")
        if values.ndim > 1 or np.isinf(values).any() or np.isnan(values).all():
            raise InputError(f"Hold {name} on a list of numbers, one for each period from the first.")
        paths[canonical(name)] = values
    return paths
