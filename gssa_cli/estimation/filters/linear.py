"""The linearized model, which offers what a `Motion` does. It carries the states' deviations."""

from functools import cached_property

import numpy as np

from gssa_cli.estimation.filters.motion import refuse_drifting
from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.filters.risks import Risks
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.model.selection import base_name, chosen, rows_of
from gssa_cli.numerics import Array
from gssa_cli.support.errors import SolveError

ROUNDING = 1e-9  # of a series' largest slope


class LinearMotion:
    """s' = A s + B (e - its mean), and each variable is linear in s. A chain is its best autoregression."""

    def __init__(self, model: Model, solution: LinearSolution, seen: Observations) -> None:
        if solution.P is None or solution.covariance is None:
            raise solution.failure or SolveError("The linearized model has no solution")
        d, count = solution.linearization, len(model.shocks)
        self.model, self._solution, self.covariance = model, solution, solution.covariance
        self.A, self.B = d.g_s + d.g_x @ solution.P, np.hstack([d.g_e[:, :count], d.impact[:, count:]])
        root, mean = np.eye(self.B.shape[1]), np.zeros(self.B.shape[1])
        root[:count, :count], mean[:count] = model.shocks.square_root, model.shocks.mean
        one = np.ones(1)
        self.risks = Risks(
            root[:, root.any(axis=0)], mean[:, None], np.zeros(1, int), one[None], one, mean, 0
        )
        self._expansions: dict[tuple[str, ...], tuple[Array, Array]] = {}
        self.rest, self.drifting = np.zeros(len(self.A)), solution.drifting
        levels, slopes = self._expansion(chosen(model.variables, seen.names, "variable"))
        if seen.in_logs:
            levels, slopes = np.log(levels), slopes / levels[:, None]
        drifts = (np.abs(slopes) * self.drifting > ROUNDING * np.abs(slopes).max(axis=1)[:, None]).any(axis=1)
        refuse_drifting([name for name, has_drift in zip(seen.names, drifts, strict=True) if has_drift])
        self.levels, self.C = levels, slopes  # the series are levels + C s
        self.offset = levels if seen.centred else np.zeros(len(levels))

    @cached_property
    def spreads(self) -> tuple[Array, Array]:
        """The series' ergodic standard deviations, and those of their changes."""
        variance, lagged = (
            np.diag(self.C @ M @ self.C.T) for M in (self.covariance, self.A @ self.covariance)
        )
        return np.sqrt(np.maximum(variance, 0)), np.sqrt(np.maximum(2 * (variance - lagged), 0))

    def advance(self, carried: Array, shocks: Array, markov_states: Array | int = 0) -> tuple[Array, Array]:
        states = self.A @ carried + self.B @ (shocks - self.risks.jumps)
        return states, states

    def values(self, layout: Layout, points: Array) -> Array:
        if tuple(layout) not in self._expansions:
            self._expansions[tuple(layout)] = self._expansion(layout)
        levels, slopes = self._expansions[tuple(layout)]
        return levels[:, None] + slopes @ points

    def steady_values(self, layout: Layout) -> Array:
        return self._expansion(layout)[0]

    def binding(self, points: Array) -> dict[str, Array]:
        return {}

    def _expansion(self, layout: Layout) -> tuple[Array, Array]:
        model, steady, P = self.model, self._solution.steady, self._solution.P
        whole = chosen(model.variables, map(base_name, layout), "variable")
        nodes, shocks = [model.nodes[name] for name in whole], np.zeros((len(model.shock_mean), len(self.A)))
        if model.chain:
            shocks[len(model.shocks) :] = self.A[model.chain.rows]
        levels = model.without_risk(nodes, steady.states[:, None], steady.controls[:, None])
        moves = {"state": np.eye(len(self.A)), "control": P, "next": P @ self.A, "shock": shocks}
        slopes = model.slopes(nodes, steady.states, steady.controls, **moves)
        rows = [row for name in layout for row in rows_of(whole, name, "variable")]
        return whole.stack(levels, 1)[rows, 0], whole.stack(slopes, len(self.A))[rows]
