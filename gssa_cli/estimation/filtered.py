"""What a filter finds: the likelihood of the data, the history behind them, and forecasts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gssa_cli.data.dates import counts
from gssa_cli.estimation.filters import Histories, Likelihood, Observations
from gssa_cli.estimation.filters.history import (
    POINTS_AT_ONCE,
    AnyMotion,
    contributions,
    following,
    futures,
    held,
)
from gssa_cli.estimation.filters.linear import LinearMotion
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.particles import PROMISED_ERROR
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
from gssa_cli.solution.series import Series, by_label, share_of
from gssa_cli.solvers.economy import Economy
from gssa_cli.spec.grid import Grid
from gssa_cli.support.arguments import warn, whole
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HISTORIES = 2000  # over which means and bands are taken
LONGEST_HOLD = 100  # periods
LONGEST_FORECAST = 1000
FIGURES = ("smoothed", "shocks", "contributions", "forecast")
MEAN = "steady state"  # a part of each variable, beside the shocks'
START = "start"  # likewise
Hold = Mapping[str, float | Sequence[float | None]] | None
Names = Sequence[str] | None


class Dated(Series):
    """Series by name, with a row for each of the `dates`."""

    def __init__(self, series: Mapping[str, Array], dates: pd.Index) -> None:
        super().__init__(series)
        self.dates = dates

    def to_pandas(self) -> pd.DataFrame:
        """Gives a row for each date, and a column for each scalar and each element of a vector."""
        return pd.DataFrame(by_label(self), self.dates)


class Draws(NamedTuple):
    """Histories under one set of parameters."""

    motion: AnyMotion
    histories: Histories
    trends: Mapping[str, Array]  # for each series with a trend beside the model's, its factors and its shifts

    def points(self, periods: slice) -> Array:
        """Gives the states above the controls, one period after another."""
        carried, shocks, regimes = (np.concatenate(x[periods], axis=-1) for x in self.histories)
        return self.motion.advance(carried, shocks, regimes)[0]

    def values(self, layout: Layout, periods: slice) -> Array:
        """Gives these variables and then the shocks, as (rows × periods × histories)."""
        shocks = self.histories.shocks[periods, : len(self.motion.model.shocks)].transpose(1, 0, 2)
        found = self.motion.values(layout, self.points(periods)).reshape(layout.size, *shocks.shape[1:])
        for row in (row for row, label in enumerate(layout.labels) if label in self.trends):
            factor, shift = self.trends[layout.labels[row]][:, periods, None]
            found[row] = found[row] * factor + shift
        return np.vstack([found, shocks])


class Uncertain(Dated):
    """The mean of each variable and shock given the data, by name. `quantile` and `binding` tell the rest."""

    def __init__(
        self, layout: Layout, dates: pd.Index, draws: Callable[[], list[Draws]], mean: Draws | None = None
    ) -> None:
        """Pools some draws. Where one history is their `mean`, they are drawn only if they are needed."""
        self._layout, self.dates, self.draws = layout, dates, cache(draws)
        self._central, self._bands = [mean] if mean else self.draws(), dict[float, list]()
        super().__init__(self._summary(self._central, partial(np.nanmean, axis=-1)), dates)

    def quantile(self, share: float) -> Dated:
        """Gives this quantile of each series. A band of 90% lies between the quantiles 0.05 and 0.95."""
        return Dated(self._summary(self.draws(), partial(quantile_of, share=share)), self.dates)

    def with_band(self, percent: float) -> list[dict[str, Array]]:
        """Gives the mean and the two edges of a band, each with a series for every scalar and element."""
        if percent not in self._bands:
            self._bands[percent] = [by_label(self.quantile(0.5 + sign * percent / 200)) for sign in (-1, 1)]
        return [by_label(self), *self._bands[percent]]

    @cached_property
    def binding(self) -> Dated:
        """The probability that each constraint binds, by its name."""
        names = list(self._central[0].motion.binding(self._central[0].points(slice(1))))

        def masks(draws: Draws, periods: slice) -> Array:
            found = list(draws.motion.binding(draws.points(periods)).values())
            return np.reshape(found, (len(names), periods.stop - periods.start, -1))

        found = self.pooled(self._central, masks, partial(np.mean, axis=-1)) if names else ()
        return Dated(dict(zip(names, found, strict=True)), self.dates)

    def pooled(
        self, draws: list[Draws], values: Callable[[Draws, slice], Array], statistic: Callable
    ) -> Array:
        """Gives a statistic of values over all histories, as (rows × periods), a few periods at a time."""
        count = sum(one.histories.regimes.shape[1] for one in draws)
        with numerical_work():
            stretches = slices(len(self.dates), max(POINTS_AT_ONCE // count, 1))
            return np.hstack([statistic(np.dstack([values(one, x) for one in draws])) for x in stretches])

    def _summary(self, draws: list[Draws], statistic: Callable) -> dict[str, Array]:
        found = self.pooled(draws, lambda one, periods: one.values(self._layout, periods), statistic)
        shocks = draws[0].motion.model.shock_layout.unstack(found[self._layout.size :])
        return self._layout.unstack(found) | shocks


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
        values: Array,
        economy: Economy | None,
        count: int = HISTORIES,
        stream: int = 0,
    ) -> None:
        """Filters the data at these estimates, under this solution or else the linearized model.

        A `stream` above 0 marks one of many posterior draws, for which a rough likelihood will do.
        """
        likelihoods, self._count = problem.likelihoods, count
        self._seed, self._stated = [likelihoods.cell.settings.seed, stream], likelihoods.stated.forecast
        self._motion: AnyMotion
        if economy is None:
            self._motion, self._observations = likelihoods.linear_motion(values)
            log, is_diffuse = likelihoods.innovations(values).log_likelihood, bool(likelihoods.unit_roots)
            found = Likelihood(log, 0.0, lambda *x: self._linear_paths.histories(*x), 0, is_diffuse)
        else:
            censored, found, _ = likelihoods.filtered(
                economy, values, self._random(0), bool(stream), warns=not stream
            )
            self._motion, self._observations = censored.motion, censored.observations
        self.filter = likelihoods.filter
        self.dates = problem.dates
        self.particles = found.particles
        self._found = found
        self.log_likelihood, self.standard_error, model = found.log, found.error, self._motion.model
        self._layout = chosen(model.variables, [*shown_names(model), *map(base_name, self.data)], "variable")
        self.shock_labels = model.shock_layout.labels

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
        if isinstance(motion := self._motion, Motion):

            def points(draws: Draws, periods: slice) -> Array:
                return draws.points(periods).reshape(-1, *draws.histories.regimes[periods].shape)

            means = smoothed.pooled(smoothed.draws(), points, partial(np.mean, axis=-1))
            if far := motion.economy.far_warning(means):
                warn(f"The data lead to states on which the solution was not tested: {far}")
        return smoothed

    def forecast(self, periods: int | None = None, *, hold: Hold = None, by: Names = None) -> Uncertain:
        """Gives the forecast of every variable and shock. Index 0 is the period after the data.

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
            if isinstance(self._motion, LinearMotion):
                present = self._linear_paths.present(self._count, self._random(4))
            else:
                present = following(self._motion, self._histories, self._count)
            future = futures(self._motion, present, periods, self._random(2))
            if paths:
                as_data = self._as_data(paths, dates[:longest], trends)
                future = held(self._motion, future, as_data, names_listed(by))
        layout = chosen(self._motion.model.variables, [*self._layout, *map(base_name, paths)], "variable")
        return Uncertain(layout, dates, lambda: [Draws(self._motion, future, trends)])

    def _as_data(
        self, paths: Mapping[str, Array], dates: pd.Index, trends: Mapping[str, Array]
    ) -> Observations:
        """Gives the held paths as exact observations of the model's own variables."""
        values = np.full((len(paths), len(dates)), np.nan)
        for row, (name, path) in enumerate(paths.items()):
            factor, shift = trends[name][:, : len(path)] if name in trends else (1, 0)
            values[row, : len(path)] = (path - shift) / factor
        if in_logs := self._observations.in_logs and isinstance(self._motion, LinearMotion):
            if (values <= 0).any():
                raise InputError("Under `loglinear`, series can be held at positive values only.")
            values = np.log(values)
        return Observations(list(paths), values, np.zeros(len(paths)), list(map(str, dates)), 0, in_logs)

    def _smoothed(self, layout: Layout) -> Uncertain:
        draws = partial(Draws, self._motion, trends=self._trends(0, len(self.dates)))
        mean = self._mean and draws(self._mean)
        return Uncertain(layout, self.dates, lambda: [draws(self._histories)], mean)

    def _trends(self, first: int, count: int) -> dict[str, Array]:
        """Gives, for each series with a trend beside the model's, a row of factors and one of shifts."""
        observations = self._observations
        return {
            name: np.array([np.exp(trend), 0 * trend] if observations.in_logs else [1 + 0 * trend, trend])
            for name, trend in zip(observations.names, observations.trend(first, count), strict=True)
            if trend.any()
        }

    def contributions(self, variables: Names = None) -> dict[str, Dated]:
        """Gives parts that add up to each variable's smoothed value, by variable and then by part.

        The parts are its steady state, one for each shock, and `start`: what remains with no shocks from the
        first period on, trends included. `variables` are by default the observed ones.
        """
        model, found = self._motion.model, {}
        layout = chosen(model.variables, names_listed(variables) or self._observations.names, "variable")
        with numerical_work():
            parts = contributions(self._motion, self._mean or self._histories, layout, self._random(3))
            steady = self._motion.steady_values(layout)
        smoothed = by_label(self._smoothed(layout))
        for label, level, own in zip(layout.labels, steady, parts.transpose(1, 0, 2), strict=True):
            rest = {MEAN: np.full(len(self.dates), level), START: smoothed[label] - level - own.sum(axis=0)}
            found[label] = Dated(rest | dict(zip(sources_of_risk(model), own, strict=True)), self.dates)
        return found

    def plot(
        self, kind: str = "smoothed", variables: Names = None, *, bands: float = 90, **ahead: Any
    ) -> "Figure":
        """Draws a Matplotlib figure of these variables, or of the observed ones.

        Args:
            kind: `smoothed`, `shocks`, `contributions` or `forecast`.
            bands: The percentage that a band holds.
            ahead: The forecast's `periods`, `hold` and `by`.
        """
        from gssa_cli.estimation.figures import filter_figure

        try:
            kind = to_choice(FIGURES)(kind)
        except ValueError as error:
            raise InputError(f"The figure {error}") from None
        labels, future = self.labels(variables), self.forecast(**ahead) if kind == "forecast" else None
        parts = self.contributions(labels) if kind == "contributions" else {}
        return filter_figure(self, kind, labels, bands, future, parts)

    def labels(self, variables: Names) -> list[str]:
        """Gives these names, or the observed ones, with an entry for each element of a vector."""
        known = Layout(self._layout.lengths | self._motion.model.shock_layout.lengths)
        names = ", ".join(names_listed(variables) or self._observations.names).split(", ")
        return chosen(known, names, "variable").labels

    @cached_property
    def _linear_paths(self) -> Paths:
        return Paths(self._motion, self._observations)

    @cached_property
    def _mean(self) -> Histories | None:
        """The mean history, if the series are linear in it."""
        with numerical_work():
            is_linear = isinstance(self._motion, LinearMotion) and not self._observations.in_logs
            return self._linear_paths.likeliest if is_linear else None

    @cached_property
    def _histories(self) -> Histories:
        with numerical_work():
            return self._found.histories(self._count, self._random(1))

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, stream])


def filtered(grid: Grid) -> Filtered:
    """Solves a spec, repeats the solution's warnings, and filters its data."""
    problem = read_problem(grid, is_estimating=False)
    likelihoods, economy = problem.likelihoods, None
    with placed_in(grid), numerical_work():
        if likelihoods.filter != "kalman":
            economy = likelihoods.solved(problem.start)
            economy.repeat_warnings()
        elif constraints := kink_labels(likelihoods.model(problem.start)):
            warn(f"`kalman` filters the linearized model, which ignores {', '.join(constraints)}.")
        result = Filtered(problem, problem.start, economy)
    if result.standard_error > PROMISED_ERROR:
        warn(f"With {result.particles:,} particles, the standard error is still {result.standard_error:.2f}.")
    return result


def quantile_of(values: Array, share: float) -> Array:
    """Gives a quantile along the last axis, of the values that are numbers."""
    quantile: Any = np.nanquantile if np.isnan(values).any() else np.quantile
    return quantile(values, share_of(share), axis=-1)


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
