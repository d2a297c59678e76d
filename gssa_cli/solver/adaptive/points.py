"""Choosing the few points on which a policy is fitted."""

from dataclasses import dataclass

import numpy as np

from gssa_cli.evaluation.simulation import Stream, random_stream
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.solver.adaptive.cloud import THICKNESS, Cloud

TAIL_BIAS = 1.7  # puts a quarter of the points in the outer tenth of the sample
WEIGHT_POWER = 0.7  # 1 would undo that bias entirely
STRETCH, STRETCHED_SHARE, STRETCHED_WEIGHT = 2.0, 6, 0.1  # one point in six, up to twice as far out
FAR_KINK = 7  # standard deviations of a gap
LEAST_NEAR_KINK = 200  # periods from which points near a kink are drawn
# A regime is rare below this share of the periods. Its points are then pushed outward and scattered.
RARE, PUSH, RARE_SCATTER, SCATTER = 0.04, 1.3, 0.2, 0.03
VERY_RARE, VERY_RARE_WEIGHT, KINK_WEIGHT = 0.01, 0.02, 0.3


@dataclass(frozen=True, eq=False)
class Points:
    states: Array
    weights: Array

    def with_more(self, states: Array, weight: float) -> "Points":
        return Points(np.hstack([self.states, states]), np.r_[self.weights, np.full(states.shape[1], weight)])

    def paired_with_chain(self, model: Model) -> "Points":
        """Every point with every state of the chain, so that a state that is never visited has points too."""
        if not model.chain:
            return self
        pages = len(model.chain.transition)
        states = np.tile(self.states, pages)
        states[model.chain.rows] = np.repeat(model.chain.values, len(self.weights), axis=1)
        return Points(states, np.tile(self.weights, pages))


def _random(cloud: Cloud, part: int) -> np.random.Generator:
    return random_stream(cloud.simulator.problem.settings.seed, Stream.POINTS, part)


def _mirrored(values: Array, low: Array, high: Array) -> Array:
    """A state may have a natural limit, so noise does not take it beyond its range."""
    return np.clip(2 * np.clip(values, low, high) - values, low, high)


def spread_points(cloud: Cloud, count: int, thickness: float) -> Points:
    """Points at every distance, with more than their share from the edge, where polynomials go wrong.

    Their weights give back part of that bias, which would otherwise raise the mean error. Noise takes them
    off the ergodic set, across which nothing could be learned where it is thin.
    """
    total, numbers = cloud.states.shape[1], np.arange(count)
    ranks = np.maximum(total * ((numbers + 0.5) / count) ** TAIL_BIAS, numbers * min(total / count, 1))
    chosen, weights = np.argsort(-cloud.radii)[ranks.astype(int)], np.gradient(ranks) ** WEIGHT_POWER
    noise = _random(cloud, 0).standard_normal((count, len(cloud.rows))) * np.sqrt(np.diag(cloud.covariance))
    y = cloud.y[:, chosen] + thickness * THICKNESS * noise.T
    y = _mirrored(y, cloud.y.min(axis=1, keepdims=True), cloud.y.max(axis=1, keepdims=True))
    return Points(cloud.restored(y, cloud.states[:, chosen]), weights / weights.mean())


def stretched(cloud: Cloud, points: Points, row: int) -> Points:
    """Adds points further out in a slow state's longer tail, which another simulation could well reach."""
    position, states = int(np.searchsorted(cloud.rows, row)), points.states[:, ::STRETCHED_SHARE]
    start = cloud.transformed(cloud.simulator.problem.steady.states[:, None])[position, 0]
    reach = max(cloud.y[position].min() - start, cloud.y[position].max() - start, key=abs)
    y = cloud.transformed(states)
    y[position] = start + reach * _random(cloud, 2).uniform(0.8, STRETCH, y.shape[1])
    return points.with_more(cloud.restored(y, states), STRETCHED_WEIGHT)


def near_kinks(cloud: Cloud, points: Points, gaps: Array, count: int) -> Points:
    """Adds points from periods in or near each constraint's rarer regime. `gaps` is along the path."""
    model, random, root = cloud.simulator.model, _random(cloud, 3), np.linalg.cholesky(cloud.covariance)
    gaps = np.nan_to_num(gaps[:, cloud.kept])
    gaps *= np.where((gaps > 0).mean(axis=1, keepdims=True) < 0.5, 1, -1)
    gaps = gaps[gaps.mean(axis=1) > -FAR_KINK * gaps.std(axis=1)]
    for gap in gaps:
        share, some = float((gap > 0).mean()), count // len(gaps)
        nearest = np.argsort(-gap)[: max(int(min(2 * share, 0.7) * len(gap)), LEAST_NEAR_KINK)]
        states = cloud.path.states[:, cloud.kept[nearest[np.linspace(0, len(nearest) - 1, some).astype(int)]]]
        states[model.passive] = cloud.states[model.passive, :1]
        push, scatter = (PUSH, RARE_SCATTER) if share < RARE and model.shocks.dimensions else (1, SCATTER)
        y = (cloud.transformed(states) - cloud.centre[:, None]) * random.uniform(1, push, some)
        y += cloud.centre[:, None] + scatter * root @ random.standard_normal(y.shape)
        points = points.with_more(
            cloud.restored(y, states), VERY_RARE_WEIGHT if share < VERY_RARE else KINK_WEIGHT
        )
    return points


def on_a_line(cloud: Cloud, gaps: Array, count: int) -> Points:
    """With one state, a grid that leaves no gaps, though the ergodic set of a chain may be full of them.

    A third of it is even, a third follows the states, and a third crowds towards where a constraint binds.
    """
    y, random = cloud.y[0], _random(cloud, 4)
    even = np.linspace(y.min(), y.max(), len(y))
    noise = THICKNESS * y.std() * random.standard_normal(len(y)) * 10 ** random.uniform(-1, 0, len(y))
    parts = [even, _mirrored(y + noise, y.min(), y.max())]
    binds = gaps[:, cloud.kept] > 0
    binds ^= binds.mean(axis=1, keepdims=True) > 0.75  # then the other regime is the one to look at
    if len(binding := cloud.transformed(cloud.path.states[:, cloud.kept[binds.any(axis=0)]])[0]):
        distance = np.maximum(np.maximum(binding.min() - even, even - binding.max()), 0)
        measure = np.cumsum(1 / (distance + max(np.ptp(binding), np.ptp(y) / 1000)))
        parts.append(np.interp(np.linspace(measure[0], measure[-1], len(y)), measure, even))
    grid = np.quantile(np.concatenate(parts), np.linspace(0, 1, count))
    return Points(cloud.restored(grid[None], np.repeat(cloud.states[:, :1], count, axis=1)), np.ones(count))
