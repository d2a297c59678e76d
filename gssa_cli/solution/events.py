"""Event studies: the mean path around the periods in which a condition such as `R <= 1` begins to hold."""

from itertools import compress

import numpy as np

from gssa_cli.model.selection import base_name
from gssa_cli.numerics import Array
from gssa_cli.simulation.sample import check_periods
from gssa_cli.solution.formulas import on_constants
from gssa_cli.solution.series import Series, Study, Traces, has_percentages
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solution.statistics import SimulatedSample
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import band_edges, warn, whole
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.support.records import record

FEW = 30  # periods or events, below which an average is mostly noise


def holds(run: LongRun, condition: str) -> Array:
    """Evaluates a condition as (2 paths × periods): 1 or 0, or NaN where a lag or a lead leaves it open."""
    if not isinstance(condition, str):
        raise InputError("A condition is text, such as 'R <= 1'.")
    on_constants(condition, run.economy.model).series(strict=False)
    found = SimulatedSample(run.economy, [condition], run).calculation(condition).series()
    if not np.isin(found[~np.isnan(found)], (0, 1)).all():
        raise InputError(
            f"'{shorten(condition)}' is not true or false. Write a comparison, as in 'mu > 0', or a product "
            "of comparisons, as in '(mu > 0)*(y < 1)'."
        )
    if not (found == 1).any():
        raise SolveError(f"'{shorten(condition)}' holds in none of {found.size:,} simulated periods.")
    return found


class EventWindow(Traces):
    """Index `window` is period 0, in which the condition begins to hold."""

    outcomes = "events"
    count = 0  # of the events
    frequency = 0.0  # events a period


@record
class EventStudy(Study):
    """The arguments of `Solution.events`, which describes them."""

    when: str = ""
    window: int = 8
    periods: int | None = None
    bands: float | None = None
    seed: int = 0

    def _run(self, economy: Economy) -> LongRun:
        window = whole("window", self.window, 0)
        return LongRun.of(economy, self.periods, 2 * window + 4, seed=self.seed)

    def onsets(self, economy: Economy) -> Array:
        """Marks the periods in which the condition begins to hold, as (2 paths × periods)."""
        if not self.when:
            raise InputError("An event study needs a condition, as in when='mu > 0' or --when 'mu > 0'.")
        found = holds(self._run(economy), self.when)
        begins = np.diff(found, prepend=np.nan) == 1
        if not begins.any():
            raise SolveError(f"'{shorten(self.when)}' holds, but never begins to in {found.size:,} periods.")
        return begins

    def around(self, economy: Economy, onsets: Array) -> EventWindow:
        """Averages the paths around these dates, which may be another economy's under the same shocks."""
        layout, window = economy.layout(self.variables), int(self.window)
        paths, periods = np.nonzero(onsets[:, window : onsets.shape[1] - window])  # with room for a window
        periods = periods + window
        if not len(periods):
            raise SolveError("Every event is too near an end of the simulation. Raise the periods.")
        if len(periods) < FEW:
            warn(f"There are only {len(periods)} events, so their mean is mostly noise. Raise the periods.")
        check_periods(len(periods) * (2 * window + 1), economy.model)
        series = self._run(economy).series(layout)
        windows = series[:, paths[:, None], periods[:, None] + np.arange(-window, window + 1)]
        description = f"The mean around {len(periods):,} periods in which {self.when} begins to hold, "
        description += f"which is one period in {1 / onsets.mean():,.1f}."
        mean = layout.unstack(series.mean(axis=(1, 2)))
        found = EventWindow(layout.unstack(windows.mean(axis=1)), description, mean, "the mean", -window)
        found.count, found.frequency = len(periods), float(onsets.mean())
        found.title = f"Mean paths around {len(periods):,} event{'s' * (len(periods) > 1)}"
        found.describe_by(economy.model)
        is_fit = has_percentages(series.reshape(layout.size, -1))
        found.without_percentage = {base_name(label) for label in compress(layout.labels, ~is_fit)}
        if self.bands is not None:
            edges = np.quantile(windows, band_edges(self.bands), axis=1)
            found.band, found.band_percent = [Series(layout.unstack(edge)) for edge in edges], self.bands
        return found
