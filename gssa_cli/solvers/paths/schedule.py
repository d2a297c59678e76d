"""All that is announced in period 1: the model of each period, the known draws, and the first states."""

from functools import cached_property

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.support.records import record


@record
class Announcement:
    models: list[Model]  # from period 0; the last holds for ever
    draws: Array  # (shocks × as many periods), NaN where none is known
    before: SteadyState  # period 0; in a model on a grid, only a typical point
    after: SteadyState  # of the last model
    start: dict[int, float]  # by row, the states of period 1 that the user sets

    @property
    def periods(self) -> int:
        return len(self.models) - 1

    def model_in(self, period: int) -> Model:
        return self.models[min(period, self.periods)]

    def shocks_in(self, period: int, otherwise: Array) -> Array:
        known = self.draws[:, period] if period <= self.periods else np.nan
        return np.where(np.isnan(known), otherwise, known)

    def kind_of(self, period: int) -> tuple:
        """Gives a key that periods share if their problems are the same."""
        known = self.shocks_in(period + 1, np.full(len(self.draws), np.inf))
        return self.model_in(period), self.model_in(period + 1), *known

    def changing(self, since: int = 0) -> list[str]:
        """Lists the parameters that change after a period, the derived ones too."""
        first, *others = dict.fromkeys(self.models[since:])
        return [n for n, x in first.parameters.items() if any(np.any(m.parameters[n] != x) for m in others)]

    @cached_property
    def last_change(self) -> int:
        """Returns the period from which on the last model holds, and no later draw is known."""
        changes = [t for t in range(1, self.periods + 1) if self.models[t] is not self.models[t - 1]]
        return max([1, *changes, *np.flatnonzero(~np.isnan(self.draws).all(axis=0)).tolist()])
