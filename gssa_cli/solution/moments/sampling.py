"""The long simulation behind all moments, and the standard errors of what is computed from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import own_chains
from gssa_cli.numerics import Array, linalg
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.shocks import FREE, ShockPath
from gssa_cli.solvers.economy import BURN_IN, Economy, analysis_draws
from gssa_cli.support.arguments import whole
from gssa_cli.support.errors import InputError

BLOCKS = 20  # of the jackknife: few enough that each outlasts the economy's memory
SMOOTHING_RANGE = (1e-6, 1e12)  # beyond it, rounding spoils the Hodrick-Prescott filter


@dataclass(frozen=True, eq=False)
class LongRun:
    """Two simulations from the steady state, the second with every draw of the first reversed.

    These are antithetic variates: to first order, their sampling errors of a mean cancel.
    """

    economy: Economy
    periods: int
    burn_in: int = BURN_IN
    seed: int = 0

    @classmethod
    def of(
        cls,
        economy: Economy,
        periods: int | None = None,
        fewest: int = 1,
        burn_in: int = BURN_IN,
        seed: int = 0,
    ) -> "LongRun":
        """Checks a user's arguments. Without `periods`, the economy gets its usual number."""
        periods = (
            max(economy.sample_sizes.periods, fewest)
            if periods is None
            else whole("periods", periods, fewest)
        )
        return cls(economy, periods, whole("burn_in", burn_in, 0), whole("seed", seed, 0))

    def shock_path(self, sign: int = 1, only: str | None = None) -> ShockPath:
        """Draws the shock path. With `only`, every independent source of risk but that one is calm."""
        model, total = self.economy.model, self.periods + self.burn_in
        normals = sign * analysis_draws(model, self.seed, total)
        drawn = ShockPath.drawn(model, normals)
        if only is None:
            return drawn
        calm = ShockPath.calm(model, self.economy.first_state(None)[:, None], total)
        discrete = [shock.row for shock in model.shocks.discrete]
        if only in own_chains(model):
            calm.uniforms[-1], calm.forced[list(own_chains(model)).index(only)] = drawn.uniforms[-1], FREE
        elif (row := model.shock_layout.labels.index(only)) in discrete:
            position = discrete.index(row)
            calm.shocks[row], calm.uniforms[position] = drawn.shocks[row], drawn.uniforms[position]
        else:
            calm.shocks[:, :, 0] += np.outer(model.shocks.factor[:, row], normals[row])
        return calm

    def path(self, sign: int = 1, only: str | None = None) -> Path:
        start = self.economy.first_state(None)[:, None]
        return self.economy.checked_paths(start, self.shock_path(sign, only)).from_period(self.burn_in)

    def series(self, layout: Layout, only: str | None = None) -> Array:
        """Gives the values as (variables × 2 paths × periods)."""
        return np.stack([self.economy.finite_values(layout, self.path(s, only)) for s in (1, -1)], axis=1)

    @property
    def sources(self) -> list[str]:
        """Of risk: each shock, and each chain."""
        return [*self.economy.model.shock_layout.labels, *own_chains(self.economy.model)]


def time_blocks(periods: int) -> Iterator[slice]:
    """Gives the stretches that the jackknife leaves out in turn."""
    edges = np.linspace(0, periods, min(BLOCKS, periods) + 1).round().astype(int)
    return (slice(start, stop) for start, stop in pairwise(edges))


def jackknife_error(estimate: Array, without_each_block: Iterable[Array]) -> Array:
    """Gives the block jackknife of Künsch: se² = (B - 1)/B Σ (θ without block b - θ)²."""
    squares, count = np.zeros(np.shape(estimate)), 0
    for partial in without_each_block:
        squares, count = squares + (partial - estimate) ** 2, count + 1
    return np.sqrt((count - 1) / count * squares)


def moves(series: Array) -> Array:
    """Says, for (... × paths × periods), whether each series varies by more than rounding."""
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
    """Gives what the Hodrick-Prescott trend leaves along the last axis: y - τ, where (I + λ DᵀD) τ = y.

    Computed as Dᵀ (I/λ + D Dᵀ)⁻¹ D y, which does not subtract two nearly equal series.
    """
    differences = np.diff(series.reshape(-1, series.shape[-1]), n=2)
    bands = np.outer([1, -4, 6 + 1 / smoothing], np.ones(differences.shape[1]))
    weights = linalg.lapack.dpbsv(bands, differences.T)[1].T
    return np.diff(np.pad(weights, ((0, 0), (2, 2))), n=2).reshape(series.shape)
