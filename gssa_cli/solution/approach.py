"""The way from a distant start to the ergodic set, where alone a solution is known to be accurate."""

from dataclasses import dataclass

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.paths import Path, joined
from gssa_cli.simulation.shocks import ShockPath, calm_shocks
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import continuous_states
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import GssaError

LONGEST = 200  # periods
ARRIVED = 0.03  # of the way


@dataclass(frozen=True, eq=False)
class Approach:
    economy: Economy
    policies: list[Policy]  # of the first periods, and last the solution's own

    @classmethod
    def of(cls, economy: Economy, start: Array, ergodic: Array) -> "Approach":
        """Plans the way from a start.

        From outside the `ergodic` states, the first periods get policies of their own, as after news.
        """
        low, high = ergodic.min(axis=1), ergodic.max(axis=1)
        is_outside = np.maximum(low - start, start - high) > 1e-9 * (1 + np.abs(start))
        warning = economy.far_warning(start[:, None])
        if not (warning or is_outside[continuous_states(economy.model)].any()):
            return cls(economy, [economy.policy])
        from gssa_cli.solvers.paths.backward import BackwardSolver
        from gssa_cli.solvers.paths.schedule import Announcement

        model, steady = economy.model, economy.steady
        try:
            economy.require_derivatives(model, "A transition")
            calm = economy.checked_paths(start[:, None], ShockPath.calm(model, start[:, None], LONGEST))
            periods = min(_settling_time(calm.states[~model.passive]), LONGEST)
            no_draws = np.full((len(model.shocks), periods + 1), np.nan)
            news = Announcement([model] * (periods + 1), no_draws, steady, steady, dict(enumerate(start)))
            guess = calm.at(np.arange(periods))
            return cls(
                economy,
                BackwardSolver(news, economy.approximation, guess, calm_shocks, economy.seed).policies,
            )
        except GssaError:
            warning = (
                warning or "the economy is outside its ergodic set. The reported errors do not hold there."
            )
            warn(f"At the start, {warning}")
            return cls(economy, [economy.policy])

    def first_period(self, start: Array) -> Path:
        return Path(start[:, None], self.policies[0].controls(start[:, None]))

    def paths(self, start: Array, shock_path: ShockPath) -> list[Path]:
        model, count = self.economy.model, shock_path.count
        states, early = np.repeat(start[:, None], count, axis=1), list[Path]()
        shocks = shock_path.outcomes(model, states[:, None])[0]
        for period, policy in enumerate(self.policies[:-1][: shock_path.periods - 1]):
            early.append(Path(states, policy.controls(states)))
            following = model.without_risk(
                model.transitions, states, early[-1].controls, shock=shocks[:, period]
            )
            states = model.states.stack(following, count)
        path = joined([*early, self.economy.checked_paths(states, shock_path.part(slice(len(early), None)))])
        first, later = np.split(np.arange(path.states.shape[1]), [len(early) * count])
        return [
            path.at(points) for points in np.hstack([first.reshape(-1, count).T, later.reshape(count, -1)])
        ]


def _settling_time(states: Array) -> int:
    gaps = np.abs(states - states[:, -1:])
    return (
        int(np.flatnonzero((gaps > ARRIVED * gaps.max(axis=1, keepdims=True)).any(axis=0)).max(initial=0)) + 2
    )
