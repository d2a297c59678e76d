"""Integration across a kink.

Gaussian and monomial rules assume a smooth integrand. An aimed rule, A(J), is a trapezoid rule with J nodes
along the direction in which the shocks move a constraint's slack, and a small rule across it.
"""

from collections.abc import Callable

import numpy as np

from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Quadrature, Rule, cross, scattered, standard_quadrature
from gssa_cli.simulation.nodes import FixedNodes
from gssa_cli.support.records import record

WIDEST = 5.5  # standard deviations
FAR = 7  # standard deviations of a slack
SCATTERED_PER_NODE = 4
ONE_DIRECTION = 0.9  # the share of the slacks' variance that it must explain


def _trapezoid(J: int) -> Quadrature:
    nodes = np.linspace(-1, 1, J) * min(WIDEST, np.sqrt(J))
    weights = np.exp(-(nodes**2) / 2)
    weights /= weights.sum()
    return nodes[None] / np.sqrt(weights @ nodes**2), weights


@record
class Aim:
    shocks: Shocks
    axes: Array  # orthonormal columns in the space of the standard normal draws; the first is aimed
    is_single: bool  # False if several constraints point different ways

    @classmethod
    def at(cls, shocks: Shocks, gaps: Array, realized: Array) -> "Aim | None":
        """Finds the direction from the slacks `gaps` (kinks × periods) along a path, and the shocks that
        followed each period.
        """
        gaps = gaps[np.isfinite(gaps).all(axis=1)]
        # A constraint that stays far from binding bends nothing.
        gaps = gaps[np.abs(gaps.mean(axis=1)) < FAR * gaps.std(axis=1)]
        if not shocks.dimensions or not len(gaps):
            return None
        if shocks.dimensions == 1:
            return cls(shocks, np.ones((1, 1)), True)
        count = gaps.shape[1] - 1
        draws = np.linalg.pinv(shocks.factor[:, shocks.factor.any(axis=0)]) @ realized[: len(shocks), :count]
        regressors = np.vstack([draws, gaps[:, :-1], np.ones(count)]).T
        slopes = np.linalg.lstsq(regressors, gaps[:, 1:].T)[0][: len(draws)]
        axes, sizes, _ = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300))
        return cls(shocks, axes, bool(sizes[0] ** 2 >= ONE_DIRECTION * (sizes**2).sum()))

    def nodes(self, J: int, line: Callable[[int], Quadrature] = _trapezoid) -> FixedNodes:
        N = len(self.axes)
        nodes, weights = (
            _along_one_axis(N, line(J | 1)) if self.is_single else scattered(N, SCATTERED_PER_NODE * J)
        )
        return FixedNodes(*self.shocks.from_quadrature((self.axes @ nodes, weights)))

    def lattice(self, J: int) -> FixedNodes:
        """Gives A(J), but for two shocks with half of its nodes: they zigzag across the aimed direction."""
        if len(self.axes) != 2 or not self.is_single:
            return self.nodes(J)
        along, weights = _trapezoid(3 * J // 2 | 1)
        across = (-1.0) ** np.arange(len(weights))
        across -= weights @ across
        nodes = np.vstack([along, across / np.sqrt(weights @ across**2)])
        return FixedNodes(*self.shocks.from_quadrature((self.axes @ nodes, weights)))


def _along_one_axis(N: int, line: Quadrature) -> Quadrature:
    """Builds a product rule for up to two shocks; with more, ±√3 on each other axis, weighted off
    the centre.
    """
    if N <= 2:
        return cross(line, standard_quadrature(Rule("Q", 3), N - 1))
    across = np.sqrt(3) * np.c_[np.eye(N)[:, 1:], -np.eye(N)[:, 1:]]
    weights = np.r_[line[1], np.full(across.shape[1], 1 / 6)]
    weights[len(line[1]) // 2] -= across.shape[1] / 6
    return np.c_[np.eye(N, 1) * line[0], across], weights
