"""What a filter finds."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gssa_cli.data.dates import counts
from gssa_cli.estimation.filters.bounds import Shadows
from gssa_cli.estimation.filters.gaussian import gaussian_filter, kalman_filter
from gssa_cli.estimation.filters.history import AnyMotion, Histories, Likelihood, contributions, futures
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.filters.particles import particle_filter
from gssa_cli.estimation.filters.risks import sources_of_risk
from gssa_cli.estimation.problem import read_problem
from gssa_cli.io.values import to_choice
from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import base_name, chosen, names_listed, shown_names
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import placed_in
from gssa_cli.simulation.kinks import kink_labels
from gssa_cli.solution.series import by_label
from gssa_cli.spec.grid import Grid
from gssa_cli.support.arguments import real, warn, whole
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HISTORIES = 2000
LONGEST_FORECAST = 1000
FIGURES = ("smoothed", "shocks", "contributions", "forecast")
MEAN, START = "steady state", "start"  # beside the shocks' contributions


class Dated(dict[str, Array]):
    """Series by name, of shape (periods,), or (periods, N) for a vector."""

    def __init__(self, series: dict[str, Array], dates: pd.Index) -> None:
        super().__init__(series)
        self.dates = dates

    def to_pandas(self) -> pd.DataFrame:
        """A row for each date, and a column for each scalar and each element of a vector."""
        return pd.DataFrame(by_label(self), self.dates)


class Uncertain(Dated):
    """The mean of each variable and shock, given the data."""

    def __init__(self, motion: AnyMotion, histories: Histories, layout: Layout, dates: pd.Index) -> None:
        self._motion, self._histories, self._layout = motion, histories, layout
        super().__init__(self._summary(lambda values: np.nanmean(values, axis=1)), dates)

    def quantile(self, share: float) -> Dated:
        """For a band of 90%, take the quantiles 0.05 and 0.95."""
        if not 0 <= real("share", share) <= 1:
            raise InputError(f"A quantile lies between 0 and 1, not at {share:g}.")
        return Dated(self._summary(lambda values: _quantile(values, share)), self.dates)

    @cached_property
    def binding(self) -> Dated:
        """The probability that each constraint binds."""
        with numerical_work():
            masks = [self._motion.binding(points) for points in self._points()]
        return Dated({name: np.array([mask[name].mean() for mask in masks]) for name in masks[0]}, self.dates)

    def _points(self) -> Iterator[Array]:
        past, markov_states = self._histories, self._motion.risks.markov_states
        for carried, shocks, regimes in zip(past.carried, past.shocks, past.regimes, strict=True):
            yield self._motion.advance(carried, shocks, markov_states[regimes])[0]

    def _summary(self, statistic: Callable[[Array], Array]) -> dict[str, Array]:
        shocks = self._motion.model.shock_layout
        with numerical_work():
            values = [statistic(self._motion.values(self._layout, points)) for points in self._points()]
            drawn = [statistic(period[: shocks.size]) for period in self._histories.shocks]
        return self._layout.unstack(np.transpose(values)) | shocks.unstack(np.transpose(drawn))


class Filtered:
    """The likelihood of the data. The history behind them is computed when it is first asked for."""

    def __init__(
        self, kind: str, motion: AnyMotion, seen: Observations, found: Likelihood, dates: pd.Index, seed: int
    ) -> None:
        self.filter, self.dates, self.particles = kind, dates, found.particles
        self.log_likelihood, self.standard_error = found.log, found.error
        self._motion, self._seen, self._found, self._seed = motion, seen, found, seed
        names = [*shown_names(motion.model), *map(base_name, seen.names)]
        self.shock_labels = motion.model.shock_layout.labels
        self._layout = chosen(motion.model.variables, names, "variable")

    def __repr__(self) -> str:
        error = f" ± {self.standard_error:.2f}" if self.standard_error else ""
        sample = f"{self.dates[0]} to {self.dates[-1]}"
        return f"<Filtered by {self.filter}, {sample}: log-likelihood {self.log_likelihood:.2f}{error}>"

    @property
    def data(self) -> Dated:
        """The observed series, in the units of the model's variables."""
        values = self._seen.values + self._motion.offset[:, None]
        return Dated(
            dict(zip(self._seen.names, np.exp(values) if self._seen.in_logs else values, strict=True)),
            self.dates,
        )

    @cached_property
    def smoothed(self) -> Uncertain:
        """Each variable and shock, given all the data. Index 0 is their first row."""
        smoothed = Uncertain(self._motion, self._histories, self._layout, self.dates)
        if isinstance(self._motion, Motion):
            with numerical_work():
                states = np.transpose([points.mean(axis=1) for points in smoothed._points()])
            if far := self._motion.economy.far_warning(states[: self._motion.model.states.size]):
                warn(f"The data lead to states on which the solution was not tested: {far}")
        return smoothed

    def forecast(self, periods: int = 8) -> Uncertain:
        """Index 0 is the period after the data."""
        if whole("periods", periods, 1) > LONGEST_FORECAST:
            raise InputError(f"A forecast's limit is {LONGEST_FORECAST:,} periods.")
        step = int(np.median(np.diff(counts(self.dates)))) if len(self.dates) > 1 else 1
        dates = pd.Index([self.dates[-1] + step * ahead for ahead in range(1, int(periods) + 1)])
        with numerical_work():
            future = futures(self._motion, self._histories, int(periods), self._random(2))
        return Uncertain(self._motion, future, self._layout, dates)

    def contributions(self, variables: Sequence[str] | None = None) -> dict[str, Dated]:
        """For each variable, by default the observed ones: parts that add up to its smoothed value.

        They are its steady state, each shock's part, and what remains with no shocks from the start on.
        """
        model = self._motion.model
        layout = chosen(model.variables, names_listed(variables) or self._seen.names, "variable")
        with numerical_work():
            parts = contributions(self._motion, self._histories, layout, self._random(3))
            steady = self._motion.steady_values(layout)
        whole_values = by_label(Uncertain(self._motion, self._histories, layout, self.dates))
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
        periods: int = 8,
        bands: float = 90,
    ) -> "Figure":
        """`smoothed`, `shocks`, `contributions` or `forecast`. `periods` is the forecast's length."""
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
                    figure, model, self, labels, bands, self.forecast(periods) if kind == "forecast" else None
                )
        return figure

    def labels(self, variables: Sequence[str] | None) -> list[str]:
        """These names, or the observed ones, with an entry for each element of a vector."""
        known = Layout(self._layout.lengths | self._motion.model.shock_layout.lengths)
        names = [name for entry in names_listed(variables) or self._seen.names for name in entry.split(", ")]
        return chosen(known, names, "variable").labels

    @cached_property
    def _histories(self) -> Histories:
        with numerical_work():
            return self._found.histories(HISTORIES, self._random(1))

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream])


def filtered(grid: Grid) -> Filtered:
    problem = read_problem(grid, is_estimating=False)
    likelihoods, seed = problem.likelihoods, problem.likelihoods.cell.settings.seed
    kind, seen = likelihoods.filter, likelihoods.seen
    motion: AnyMotion
    with placed_in(grid), numerical_work():
        if kind == "kalman":
            motion = likelihoods.linear_motion(problem.start)[0]
            found = kalman_filter(motion, seen)
            if constraints := kink_labels(motion.model):
                warn(f"`kalman` filters the linearized model, which ignores {', '.join(constraints)}.")
        else:
            economy = likelihoods.solved(problem.start)
            economy.repeat_warnings()
            shadows = Shadows(economy, seen)
            motion, random = shadows.motion, np.random.default_rng([seed, 0])
            for doubt in shadows.doubts():
                warn(doubt)
            found = (
                gaussian_filter(shadows, seen)
                if kind == "gaussian"
                else particle_filter(shadows, seen, random)
            )
    for doubt in found.doubts:
        warn(doubt)
    return Filtered(kind, motion, seen, found, problem.dates, seed)


def _quantile(values: Array, share: float) -> Any:
    return (np.nanquantile if np.isnan(values).any() else np.quantile)(values, share, axis=1)
