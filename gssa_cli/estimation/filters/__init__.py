"""The likelihood of data under a solution, and the history that lies behind them.

In each period the economy receives c from the period before, and shocks e:

    (c', y) = f(c, e),    data = y + measurement error.

`motion` gives f. The filters `gaussian` and `particles` give the likelihood and draws of the whole history,
from which `history` computes all that a user reads.
"""

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.support.records import record


@record
class Observations:
    names: list[str]  # variables of the model, or their elements
    values: Array  # (series × periods), with NaN where one is missing
    errors: Array  # each series' measurement error, as a standard deviation
    dates: list[str]
    presample: int = 0  # first periods, which inform the filter but do not count in the likelihood
    in_logs: bool = False  # the data are the variables' logarithms
    centred: bool = False  # the data are deviations from the steady state
    correlation: Array | None = None  # of the measurement errors, if they have any
    trends: Array | None = None  # each series' growth in a period, beside the model's
    first_time: float = 1  # the time of the first period, by which a trend is multiplied
    lik_init: int = 1  # Dynare's number for the distribution of the first state
    lagged: Mapping[str, int] = field(default_factory=dict)  # a Dynare file's states, with their longest lags

    def trend(self, first: int, count: int) -> Array:
        """Gives the trends of so many periods from this one on, as (series × periods)."""
        slopes = np.zeros(len(self.names)) if self.trends is None else self.trends
        return np.outer(slopes, self.first_time + first + np.arange(count))

    @cached_property
    def detrended(self) -> Array:
        return self.values if self.trends is None else self.values - self.trend(0, len(self.dates))

    @cached_property
    def error_root(self) -> Array:
        """A square root of the measurement errors' covariance."""
        factor = np.eye(len(self.names)) if self.correlation is None else np.linalg.cholesky(self.correlation)
        return self.errors[:, None] * factor


class Particles(NamedTuple):
    """What some economies hand on to their next period."""

    carried: Array
    regimes: Array

    def picked(self, positions: Array) -> "Particles":
        return Particles(self.carried.take(positions, axis=1), self.regimes[positions])


class Histories(NamedTuple):
    """Equally likely histories. Each array has the periods first and the histories last."""

    carried: Array  # what each period receives
    shocks: Array
    regimes: Array

    @classmethod
    def without_regimes(cls, carried: Array, shocks: Array) -> "Histories":
        return cls(carried, shocks, np.broadcast_to(0, (len(shocks), shocks.shape[-1])))


class Likelihood(NamedTuple):
    log: float
    error: float  # its standard error
    histories: Callable[[int, np.random.Generator], Histories]  # draws so many
    particles: int = 0
    is_diffuse: bool = False
