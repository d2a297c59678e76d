"""The change of measure under which the future decides today's controls.

A change d in tomorrow's policy moves today's by E[c d(s')], where c is the equations' derivative in next
period's controls at each node. That equals E[c] Ẽ[d(s')], where the tilted expectation Ẽ weighs each node by
c/E[c]. With recursive preferences or a risky price, the tilted economy spends its time in states that the
real one hardly visits. Errors there move the whole policy, so the solver and the test must both go there.
"""

from dataclasses import replace
from functools import cached_property, lru_cache
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np

from gssa_cli.accuracy.derivatives import MOST_CONTROLS, controls_ahead, with_movable_future
from gssa_cli.accuracy.stability import Response
from gssa_cli.model.build import is_linear_in_expectations
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear_at
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Rows, Section, derivatives
from gssa_cli.policy.protocol import Policy, selected
from gssa_cli.simulation.expectations import Integration
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.nodes import FixedNodes, modest_nodes
from gssa_cli.simulation.paths import Path, Simulation
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.simulation.signs import signs_of
from gssa_cli.simulation.units import Units
from gssa_cli.support.records import record

PATHS = 64  # tilted paths, which the machine simulates side by side
STEPS = 32  # times that the tilt is measured anew along them
LONGEST = 384  # periods of a path, by which it has reached whatever states the tilt leads to
NOTICEABLE = 0.6  # standard deviations by which the tilt must move a state, or the usual sample will do
PUSH = 5  # standard deviations to which paths are pushed, in a direction in which the tilt grows
LARGEST_SHIFT = 2.5  # standard deviations of a shock, beyond which the nodes say nothing


@record
class Tilt:
    """The tilt of the most persistent change in the policy, which the linear solution names."""

    model: Model
    linear: LinearSolution
    units: Units
    root: float  # the factor by which that change fades in a period
    change: Array  # its direction, in the controls' units
    share: Array  # of that change in any other (the left eigenvector)
    weights: Array  # the same, for the change that would remove some residuals in the steady state
    shape: Array  # the change is exp(shape · s) times as large at the states s

    @property
    def horizon(self) -> int:
        """The periods over which errors add up, in whole steps."""
        periods = min(2 / max(1 - self.root, 1e-9), LONGEST)
        return int(periods) if periods < STEPS else round(periods / STEPS) * STEPS

    def shaped_by(self, response: Response) -> "Tilt":
        """Lets the change vary with the states, as a price's error does, so that it fades at one rate.

        That rate is D(s) for a constant change. So shape = ∇log D + Φᵀ shape, where Φ moves the states.
        """
        d, rows, derivatives = self.linear.linearization, response.rows, response.derivatives
        rates = -(derivatives.forward @ self.change[derivatives.ahead]) @ self.share
        if kinks_of(self.model) or self.model.chain or len(rates) == 1 or not (rates > 0).all():
            return self
        states = response.path.states[rows]
        centred = (states - states.mean(axis=1, keepdims=True)) / states.std(axis=1, keepdims=True)
        slope = np.linalg.lstsq(centred.T, np.log(rates), rcond=0.01)[0] / states.std(axis=1)
        law, shape = (d.g_s + d.g_x @ self.linear.P)[np.ix_(rows, rows)], 0 * self.shape
        shape[rows] = np.linalg.lstsq(np.eye(len(rows)) - self.root * law.T, slope)[0]
        return replace(self, shape=shape)

    def paths(
        self, policy: Policy, path: Path, random: np.random.Generator, stress: float = 1
    ) -> Path | None:
        """Simulates tilted paths from states of `path`, or gives None if the tilt hardly moves the states.

        A policy may not yet know what is to be feared beyond its sample. So under `stress`, which multiplies
        the shocks, a quarter of the paths also keep to a multiple of the largest shift that was seen.
        """
        model, count = self.model, path.states.shape[1]
        shifts = self._shifts(policy, path.at(np.arange(0, count, count // 1000 + 1)))
        moves = np.abs(self._lasting_effect @ shifts).max(axis=0, initial=0)
        is_growing = moves.max() > 3 * np.median(moves)  # towards a tail, where it may feed on itself
        if not moves.max() > NOTICEABLE / (1 + is_growing):
            return None
        furthest = max(2, is_growing * PUSH / moves.max())
        pushes = np.outer(shifts[:, np.argmax(moves)], np.linspace(0.5, furthest, PATHS // 4 * (stress > 1)))
        today = path.at(np.linspace(0, count - 1, PATHS).astype(int))
        length, parts = max(self.horizon // STEPS, 1), []
        for _ in range(self.horizon // length):
            shifts = np.hstack([pushes, self._shifts(policy, today)[:, pushes.shape[1] :]])
            draws = stress * random.standard_normal((len(shifts) + bool(model.chain), length + 1, PATHS))
            draws[: len(shifts)] += np.clip(shifts, -LARGEST_SHIFT, LARGEST_SHIFT)[:, None]
            part = Simulation(model, today.states, ShockPath.drawn(model, draws)).under(policy)
            parts.append([x.reshape(len(x), PATHS, -1)[:, :, :-1] for x in (part.states, part.controls)])
            today = part.at(np.arange(length, PATHS * (length + 1), length + 1))
        return Path(*(np.concatenate(x, axis=2).reshape(len(x[0]), -1) for x in zip(*parts, strict=True)))

    @cached_property
    def _lasting_effect(self) -> Array:
        """How many standard deviations a lasting shift in each draw moves each state, while it matters."""
        d, spread = self.linear.linearization, self.linear.spread
        assert self.linear.P is not None
        assert spread is not None
        law, impact = d.g_s + d.g_x @ self.linear.P, d.impact[:, : len(self.model.shocks)]
        total = impact
        for _ in range(self.horizon):
            total = impact + self.root * law @ total
        is_moving = (spread > 1e-6 * np.abs(impact).max()) & ~self.model.passive
        return total[is_moving] / spread[is_moving, None]

    @cached_property
    def _nodes(self) -> FixedNodes:
        nodes = modest_nodes(self.model, 25)
        assert isinstance(nodes, FixedNodes)
        return nodes

    def _shifts(self, policy: Policy, path: Path) -> Array:
        """Gives the shifts of the standard normal draws under which each shock has its tilted mean."""
        model, shocks = self.model, self.model.shocks
        sums = self._weighted_shocks(policy, path)
        means = np.nan_to_num(sums[1:] / sums[0] - shocks.mean[:, None], posinf=0, neginf=0)
        effects = self.shape @ self.linear.linearization.impact[:, : len(shocks)]
        shifts = np.linalg.pinv(shocks.factor) @ means + effects[:, None]
        grid = np.linspace(-LARGEST_SHIFT, LARGEST_SHIFT, 21)
        for shock in () if model.varying else shocks.discrete:
            above = [[NormalDist().cdf(shift - edge) for edge in shock.thresholds] for shift in grid]
            shifted = shock.values[0] + np.array(above) @ np.diff(shock.values)
            shifts[shock.row] = np.interp(means[shock.row] + shock.mean, shifted, grid)
        return np.clip(shifts, -LARGEST_SHIFT, LARGEST_SHIFT)

    def _weighted_shocks(self, policy: Policy, path: Path) -> Array:
        """Gives E[c], and then E[c e] for each shock e, at each point."""
        model, nodes, relative = self.model, self._nodes, self.units.relative
        factors = np.vstack([np.ones(nodes.count), nodes.shocks])
        factors = np.tile(factors, len(model.chain.transition) if model.chain else 1)

        def write(integration: Integration) -> list[tuple[Rows, int]]:
            values, tomorrow = with_movable_future(integration, model.residuals, policy, relative)
            assert tomorrow

            def moves(given: SimpleNamespace) -> Array:
                change = selected(given.owner.change[:, None], integration.outputs)
                return np.kron(given.owner.factors, change)[None, :, :, None]

            directions = integration.program.load(moves, len(factors) * len(tomorrow), Section.LOOP)
            (slopes,) = derivatives([values], [(tomorrow, directions)], len(factors))
            return [(slopes, len(slopes))]

        integration = Integration.kept(
            ("tilt", policy.form, relative.tobytes()), model, model.residuals, nodes, write
        )
        owner = SimpleNamespace(policy=policy, change=self.change * self.units.unit, factors=factors)
        return self.weights @ integration.run(owner, path, model, nodes).reshape(
            len(factors), len(self.weights), -1
        )


@lru_cache(maxsize=2)
def tilt_of(model: Model, steady: SteadyState) -> Tilt | None:
    """Gives the model's tilt, or None if it has no shocks, no linear solution or too many controls."""
    if (
        model.controls.size > MOST_CONTROLS
        or not model.shocks.square_root.any()
        or not len(controls_ahead(model))
    ):
        return None
    if kinks_of(model) and is_linear_in_expectations(model):  # what is feared there is the constraint itself
        return None
    if (linear := solve_linear_at(model, steady)).P is None:
        return None
    d, units = linear.linearization, Units.of(model, steady, signs_of(model, steady).controls != 0)
    sizes = units.at(steady.controls[:, None]).T
    inverse = np.linalg.pinv((d.r_x + d.r_next @ linear.P @ d.g_x) * sizes)
    roots, vectors = np.linalg.eig(-inverse @ (d.r_next * sizes))
    largest = int(np.argmax(np.abs(roots)))
    if roots[largest].imag or not roots[largest].real > 0.5:  # then errors do not add up
        return None
    change, share = vectors[:, largest].real, np.linalg.pinv(vectors)[largest].real
    return Tilt(
        model, linear, units, float(roots[largest].real), change, share, share @ inverse, 0 * steady.states
    )
