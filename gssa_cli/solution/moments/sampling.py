"""The long simulation behind all moments, and the standard errors of what is computed from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import combined, own_chains
from gssa_cli.numerics import Array
from gssa_cli.simulation.paths import Path, Stream, chain_path, standard_draws
from gssa_cli.simulation.sample import check_periods
from gssa_cli.simulation.shocks import ShockPath, calm_shock_path, shock_path_from_draws
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import InputError

PERIODS = 50_000
BURN_IN = 200
BLOCKS = 20  # of the jackknife: few enough that each outlasts the economy's memory
SMOOTHING_RANGE = (1e-6, 1e12)  # beyond it, rounding spoils the Hodrick-Prescott filter


@dataclass(frozen=True, eq=False)
class LongRun:
    """Two simulations from the steady state, the second with every draw of the first reversed.

    What luck adds to a mean on one path it takes from the other, to first order (antithetic variates).
    """

    economy: Economy
    periods: int = PERIODS
    burn_in: int = BURN_IN
    seed: int = 0

    def shock_path(self, start: Array, sign: int = 1) -> ShockPath:
        return shock_path_from_draws(self.economy.model, start, self._draws(sign))

    def path(self, sign: int = 1, only: str | None = None) -> Path:
        """With `only`, every independent source of risk but that one is calm."""
        start = self.economy.first_state(None)
        shock_path = (
            self.shock_path(start, sign) if only is None else self._shock_path_of_one(start, sign, only)
        )
        return self.economy.path(start, shock_path).from_period(self.burn_in)

    def series(self, layout: Layout, only: str | None = None) -> Array:
        """(variables × 2 paths × periods)."""
        return np.stack([self.economy.finite_values(layout, self.path(s, only)) for s in (1, -1)], axis=1)

    @property
    def sources(self) -> list[str]:
        """Of risk: each shock, and each chain."""
        return [*self.economy.model.shock_layout.labels, *own_chains(self.economy.model)]

    def _shock_path_of_one(self, start: Array, sign: int, source: str) -> ShockPath:
        model, total = self.economy.model, self.periods + self.burn_in
        calm, draws = calm_shock_path(model, start, total), self._draws(sign)
        if model.chain and source in own_chains(model):
            first = int(model.chain.index(start))
            moving, still = chain_path(model.chain, first, draws[-1]), np.full(total + 1, first)
            return ShockPath(
                calm.shocks, combined(model, model.chain, own_chains(model)[source], moving, still)
            )
        row = model.shock_layout.labels.index(source)
        if any(shock.row == row for shock in model.shocks.discrete):
            calm.shocks[row] = shock_path_from_draws(model, start, draws).shocks[row]
            return calm
        return ShockPath(calm.shocks + np.outer(model.shocks.factor[:, row], draws[row]), calm.chain_states)

    def _draws(self, sign: int) -> Array:
        model, total = self.economy.model, self.periods + self.burn_in
        check_periods(total, model)
        return sign * standard_draws(self.seed, Stream.ANALYSIS, total, len(model.shocks) + bool(model.chain))


def time_blocks(periods: int) -> Iterator[slice]:
    """The stretches that the jackknife leaves out in turn."""
    edges = np.linspace(0, periods, min(BLOCKS, periods) + 1).round().astype(int)
    return (slice(start, stop) for start, stop in pairwise(edges))


def jackknife_error(estimate: Array, without_each_block: Iterable[Array]) -> Array:
    """The block jackknife of Künsch: se² = (B - 1)/B Σ (θ without block b - θ)²."""
    squares, count = np.zeros(np.shape(estimate)), 0
    for partial in without_each_block:
        squares, count = squares + (partial - estimate) ** 2, count + 1
    return np.sqrt((count - 1) / count * squares)


def moves(series: Array) -> Array:
    """For (... × paths × periods): whether each series varies by more than rounding."""
    low, high = series.min(axis=(-2, -1)), series.max(axis=(-2, -1))
    return ~(high - low <= 1e-12 * np.maximum(np.abs(high), 0.01))


def check_smoothing(smoothing: float) -> None:
    least, most = SMOOTHING_RANGE
    if not least <= smoothing <= most:
        raise InputError(
            f"The lambda of hp must be positive, from {least:g} to {most:g}, such as 1600 for quarterly "
            f"data, not {smoothing:g}."
        )


def hp_cycle(series: Array, smoothing: float) -> Array:
    """What the Hodrick-Prescott trend leaves along the last axis: y - τ, where (I + λ DᵀD) τ = y.

    Computed as Dᵀ (I/λ + D Dᵀ)⁻¹ D y, which does not subtract two nearly equal series.
    """
    differences = np.diff(series.reshape(-1, series.shape[-1]), n=2)
    bands = np.outer([1, -4, 6 + 1 / smoothing], np.ones(differences.shape[1]))
    weights = linalg.solveh_banded(bands, differences.T, check_finite=False).T
    return np.diff(np.pad(weights, ((0, 0), (2, 2))), n=2).reshape(series.shape)
