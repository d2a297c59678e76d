"""Sample moments of simulated series."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gssa_cli.numerics import Array


@dataclass(frozen=True, eq=False)
class Moments:
    """By variable. A series that never moves has no correlations; they are None."""

    mean: dict[str, float]
    std: dict[str, float]
    correlation: dict[str, dict[str, float | None]]
    autocorrelation: dict[str, list[float | None]]  # at lags 1, 2, ...


def hp_cycle(series: Array, smoothing: float) -> Array:
    """What the Hodrick-Prescott trend leaves of each row: y - τ, where (I + λ DᵀD) τ = y.

    Computed as Dᵀ (I/λ + D Dᵀ)⁻¹ D y, which does not subtract two nearly equal series.
    """
    differences = np.diff(series, n=2)
    bands = np.outer([1, -4, 6 + 1 / smoothing], np.ones(differences.shape[1]))
    weights = linalg.solveh_banded(bands, differences.T).T
    return np.diff(np.pad(weights, ((0, 0), (2, 2))), n=2)


def sample_moments(names: list[str], series: Array, hp: float | None, lags: int) -> Moments:
    """`series` is (variables × periods). Means are taken before filtering."""
    means = series.mean(axis=1)
    moves = np.ptp(series, axis=1) > 1e-12 * np.maximum(np.abs(means), 0.01)
    cycles = hp_cycle(series, hp) if hp else series
    centred = (cycles - cycles.mean(axis=1, keepdims=True)) * moves[:, None]
    norms = np.linalg.norm(centred, axis=1)
    unit = centred / np.where(norms > 0, norms, np.nan)[:, None]
    lagged = np.array([np.einsum("it,it->i", unit[:, lag:], unit[:, :-lag]) for lag in range(1, lags + 1)])

    def listed(values: Array) -> list[float | None]:
        return [None if np.isnan(value) else value for value in np.clip(values, -1, 1).tolist()]

    return Moments(
        mean=dict(zip(names, means.tolist(), strict=True)),
        std=dict(zip(names, (norms / np.sqrt(series.shape[1] - 1)).tolist(), strict=True)),
        correlation={
            name: dict(zip(names, listed(row), strict=True))
            for name, row in zip(names, unit @ unit.T, strict=True)
        },
        autocorrelation={name: listed(row) for name, row in zip(names, lagged.T, strict=True)},
    )
