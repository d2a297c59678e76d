"""Many histories after an announcement, simulated side by side, since each period has a policy of its own."""

from collections.abc import Callable

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.solvers.paths.schedule import Announcement
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record


@record
class RandomHistories:
    """The first is calm. The others come in pairs with opposite draws, and part in period 2."""

    count: int
    calm_shocks: Callable[[Model], Array]

    def states(
        self, news: Announcement, controls: Callable[[int, Array], Array], random: np.random.Generator
    ) -> list[Array]:
        """For each period from 1, (states × histories). `controls` takes the period and its states."""
        states, found = np.repeat(self._first(news)[:, None], 2 * (self.count // 2) + 1, axis=1), []
        for period in range(1, news.periods + 1):
            model, chosen = news.model_in(period), controls(period, states)
            found.append(states)
            shocks = self._shocks(news, period + 1, states, random)
            states = model.states.stack(
                model.without_risk(model.transitions, states, chosen, shock=shocks), states.shape[1]
            )
            if not np.isfinite(states[~model.passive]).all():
                name = model.states.labels[int(np.argmin(np.isfinite(states).all(axis=1) | model.passive))]
                raise SolveError(
                    f"In period {period + 1} of some history, {name} is not a finite number. Try a smaller "
                    "change or a smaller shock_scale, or leave out `risk`."
                )
        return found

    def _first(self, news: Announcement) -> Array:
        model, before = news.models[0], news.before
        shocks, chain = news.shocks_in(1, self.calm_shocks(model)), model.chain
        given = before.states.copy()
        given[list(news.start)] = list(news.start.values())
        if chain:
            shocks = np.append(shocks, chain.values[:, chain.index(given)])
        laws = model.without_risk(
            model.transitions, before.states[:, None], before.controls[:, None], shock=shocks[:, None]
        )
        first = model.states.stack(laws, 1)[:, 0]
        first[list(news.start)] = list(news.start.values())
        return first

    def _shocks(self, news: Announcement, period: int, states: Array, random: np.random.Generator) -> Array:
        """The graph's input `shock` on the way into a period. A known draw comes on top of the random one."""
        model = news.model_in(period - 1)
        draws = np.repeat(random.standard_normal((len(model.shocks), states.shape[1] // 2)), 2, axis=1)
        draws[:, 1::2] *= -1
        calm = self.calm_shocks(model)
        shocks = np.column_stack([calm, model.shocks.from_normals(draws)])
        shocks += (news.shocks_in(period, calm) - calm)[:, None]
        if not (chain := model.chain):
            return shocks
        today = chain.index(states)
        passed = np.cumsum(chain.transition, axis=1)[today, :-1] < random.uniform(size=(len(today), 1))
        return np.vstack([shocks, chain.values[:, np.append(today[0], passed.sum(axis=1)[1:])]])
