"""The way from a distant start to the ergodic set, where alone a solution is known to be accurate."""

from dataclasses import dataclass

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.shocks import ShockPath, calm_shock_path, calm_shocks
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import continuous_states
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import SolveError

LONGEST = 200  # periods
ARRIVED = 0.03  # of the way


@dataclass(frozen=True, eq=False)
class Approach:
    economy: Economy
    policies: list[Policy]  # of the first periods, and last the solution's own

    @classmethod
    def of(cls, economy: Economy, start: Array, ergodic: Array) -> "Approach":
        """From outside the `ergodic` states, the first periods get policies of their own, as after news."""
        low, high = ergodic.min(axis=1), ergodic.max(axis=1)
        is_outside = np.maximum(low - start, start - high) > 1e-9 * (1 + np.abs(start))
        warning = economy.far_warning(start[:, None])
        if not (warning or is_outside[continuous_states(economy.model)].any()):
            return cls(economy, [economy.policy])
        from gssa_cli.solvers.paths.backward import BackwardSolver
        from gssa_cli.solvers.paths.schedule import Announcement

        model, steady = economy.model, economy.steady
        try:
            calm = economy.path(start, calm_shock_path(model, start, LONGEST))
            periods = min(_settling_time(calm.states[~model.passive]), LONGEST)
            no_draws = np.full((len(model.shocks), periods + 1), np.nan)
            news = Announcement([model] * (periods + 1), no_draws, steady, steady, dict(enumerate(start)))
            guess = calm.at(np.arange(periods))
            return cls(
                economy,
                BackwardSolver(news, economy.approximation, guess, calm_shocks, economy.seed).policies,
            )
        except SolveError:
            warning = (
                warning or "the economy is outside its ergodic set. The reported errors do not hold there."
            )
            warn(f"At the start, {warning}")
            return cls(economy, [economy.policy])

    def first_period(self, start: Array) -> Path:
        return Path(start[:, None], self.policies[0].controls(start[:, None]))

    def paths(self, start: Array, shock_paths: list[ShockPath]) -> list[Path]:
        model, states = self.economy.model, np.repeat(start[:, None], len(shock_paths), axis=1)
        early = []
        for period, policy in enumerate(self.policies[:-1][: shock_paths[0].shocks.shape[1] - 1], 1):
            early.append(Path(states, policy.controls(states)))
            shocks = np.array([shock_path.arriving(model, period) for shock_path in shock_paths]).T
            following = model.without_risk(model.transitions, states, early[-1].controls, shock=shocks)
            states = model.states.stack(following, len(shock_paths))
        later = [
            self.economy.path(states[:, i], shock_path.from_period(len(early)))
            for i, shock_path in enumerate(shock_paths)
        ]
        if not early:
            return later
        first = joined(early)
        return [
            joined([first.at(np.arange(len(early)) * len(shock_paths) + i), path])
            for i, path in enumerate(later)
        ]


def _settling_time(states: Array) -> int:
    gaps = np.abs(states - states[:, -1:])
    return (
        int(np.flatnonzero((gaps > ARRIVED * gaps.max(axis=1, keepdims=True)).any(axis=0)).max(initial=0)) + 2
    )


def joined(paths: list[Path]) -> Path:
    return Path(np.hstack([path.states for path in paths]), np.hstack([path.controls for path in paths]))
