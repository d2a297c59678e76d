"""Draws of the economy's history given the data, and what follows from them: its causes and its future."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gssa_cli.estimation.filters import Histories, Observations, Particles
from gssa_cli.estimation.filters.censoring import CensoredMotion
from gssa_cli.estimation.filters.linear import LinearMotion
from gssa_cli.estimation.filters.motion import Motion, jacobians
from gssa_cli.estimation.filters.risks import sources_of_risk
from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import rows_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import slices
from gssa_cli.support.errors import InputError, SolveError

AnyMotion = Motion | LinearMotion
HISTORIES_EXPLAINED = 200  # each is run again once for every shock
POINTS_AT_ONCE = 2**15
MOST_STEPS = 60  # of Newton's method to a held path
LONGEST_STEP = 5  # standard deviations, for the first of them
MET = 1e-7  # of a held series' response to the shocks, within which it is on its path
MOST_UNMET = 0.01  # the share of the futures that may fail to reach it, and are then left out
MOST_NUMBERS = 2**22  # in the Jacobian of a batch of futures


def following(motion: AnyMotion, past: Histories, count: int) -> Particles:
    """Gives what so many of these histories hand on from their last period."""
    carried, shocks, regimes = (x[-1][..., np.arange(count) % x.shape[-1]] for x in past)
    return Particles(motion.advance(carried, shocks, regimes)[1], regimes)


def futures(motion: AnyMotion, present: Particles, periods: int, random: np.random.Generator) -> Histories:
    """Lets the economies go on under new shocks."""
    (carried, regimes), steps = present, []
    for _ in range(periods):
        shocks, regimes = motion.risks.drawn(regimes, random)
        steps.append((carried, shocks, regimes))
        carried = motion.advance(carried, shocks, regimes)[1]
    return Histories(*map(np.array, zip(*steps, strict=True)))


def held(motion: AnyMotion, future: Histories, path: Observations, by: Sequence[str]) -> Histories:
    """Gives these futures with the least change of their shocks that keeps the series on `path`.

    If `by` names shocks, only these change, and only in the periods in which something is held.
    """
    (step, sides), moves, is_held = _held_step(motion, path), _moves(motion, by), ~np.isnan(path.values.T)
    (periods, m), size, count = is_held.shape, len(motion.rest), future.regimes.shape[1]
    carried, shocks, regimes = future.carried.copy(), future.shocks.copy(), future.regimes
    is_free = (is_held.any(axis=1) | (not by)).repeat(moves.shape[1])

    def gaps_and_jacobian(at: Array, change: Array) -> tuple[Array, Array]:
        series, J = np.empty((len(at), periods, m)), np.zeros((len(at), periods, m, len(is_free)))
        now, effects = carried[0][:, at], np.zeros((len(at), size, len(is_free)))
        for t, own in enumerate(np.split(np.arange(len(is_free)), periods)):
            carried[t][:, at], shocks[t][:, at] = now, future.shocks[t][:, at] + moves @ change[:, own].T
            in_regimes = partial(step, regimes=np.tile(regimes[t, at], size + len(own) + 1))
            rows, slopes = jacobians(in_regimes, now, shocks[t][:, at], motion.rest, moves)
            both = slopes[:, :, :size] @ effects
            both[:, :, own] = slopes[:, :, size:]
            series[:, t], J[:, t], now, effects = rows[:m].T, both[:, :m], rows[m:], both[:, m:]
        gaps = path.values.T - series
        return np.where(sides * gaps > 0, 0, gaps)[:, is_held], J[:, is_held] * is_free

    is_met = np.ones((count, is_held.sum()), dtype=bool)
    for at in np.array_split(np.arange(count), 1 + count * is_held.size * len(is_free) // MOST_NUMBERS):
        change = np.zeros((len(at), len(is_free)))
        for turn in range(MOST_STEPS):
            gaps, J = gaps_and_jacobian(at, change)
            sizes = np.linalg.norm(J, axis=2, keepdims=True) + 1e-300
            is_met[at] = np.abs(gaps) <= MET * sizes[:, :, 0]
            is_open = ~is_met[at].all(axis=1) & np.isfinite(gaps.sum(axis=1) + J.sum(axis=(1, 2)))
            if not is_open.any():
                break
            J, gaps, at, change = (x[is_open] for x in (J / sizes, gaps[:, :, None] / sizes, at, change))
            # The first steps seek the least change. Later ones only meet the path, which is surer at a kink.
            undone = change if turn < MOST_STEPS // 10 else 0 * change
            gram = J @ J.mT + 1e-12 * np.eye(J.shape[1])
            target = J.mT @ np.linalg.solve(gram, gaps + J @ undone[:, :, None])
            move, longest = target[:, :, 0] - undone, LONGEST_STEP * (turn + 1)
            change += move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / longest, 1)
    if (is_unmet := ~is_met.all(axis=1)).mean() > MOST_UNMET:
        t, series = np.argwhere(is_held)[np.argmax(is_met.mean(axis=0) < 1 - MOST_UNMET / is_met.shape[1])]
        raise SolveError(
            f"These shocks cannot hold {path.names[series]} on its path in {path.dates[t]}",
            advice="Each held series needs a shock of its own that moves it by then, and a path in reach.",
        )
    for t in range(periods, len(shocks)):
        carried[t] = motion.advance(carried[t - 1], shocks[t - 1], regimes[t - 1])[1]
    kept = np.resize(np.flatnonzero(~is_unmet), count)
    return Histories(carried[:, :, kept], shocks[:, :, kept], regimes[:, kept])


def _held_step(motion: AnyMotion, path: Observations) -> tuple[Callable[..., Array], Array]:
    """Gives a step for the held series, and in each period the side of any bound that one is held at.

    There its shadow may lie anywhere beyond the bound.
    """
    sides = np.zeros(path.values.T.shape)
    if isinstance(motion, LinearMotion):
        return LinearMotion(motion.model, motion.solution, path).step, sides
    censored = CensoredMotion(motion.economy, path)
    for bound in censored.bounds:
        if (bound.distance(path.values[bound.series]) < -bound.rounding).any():
            raise InputError(
                f"{path.names[bound.series]} cannot be held beyond its bound, {bound.level:.6g}."
            )
        sides[censored.is_near(bound), bound.series] = bound.side
    return lambda carried, shocks, regimes: np.vstack(censored.step(carried, shocks, regimes)), sides


def _moves(motion: AnyMotion, by: Sequence[str]) -> Array:
    """Gives, as columns, a change of one standard deviation in each of these shocks, or in all draws."""
    root = motion.risks.root
    rows = [row for x in by for row in rows_of(motion.model.shock_layout, x, "shock")]
    if not (rows or root.size) or any(shock.row in rows for shock in motion.model.shocks.discrete):
        raise InputError("Only normal shocks can hold a series on a path.")
    sizes = np.linalg.norm(root, axis=1)
    return np.diag(np.where(sizes > 0, sizes, sizes.max() or 1))[:, rows] if rows else root


def contributions(motion: AnyMotion, past: Histories, layout: Layout, random: np.random.Generator) -> Array:
    """Gives each shock's part in the variables, as (shocks × variables × periods).

    The history is run again from its start with no shocks, and the shocks are let in one by one. A shock's
    part is the change that it makes. In a nonlinear model that depends on the order, so the orders are drawn,
    each with its reverse, and the mean estimates the Shapley value.
    """
    risks, sources = motion.risks, list(sources_of_risk(motion.model).values())
    count = min(HISTORIES_EXPLAINED, past.regimes.shape[1])
    ranks = random.permuted(np.tile(np.arange(len(sources))[:, None], count), axis=0)
    ranks = np.hstack([ranks, len(sources) - 1 - ranks])
    # All stages of letting in run side by side: (stages × histories) points in each period.
    stages, periods = len(sources) + 1, len(past.shocks)
    is_in: Array = np.zeros((len(risks.root), stages, 2 * count), dtype=bool)
    for rows, rank in zip(sources, ranks, strict=True):
        is_in[rows] = rank < np.arange(stages)[:, None]
    is_in, which = is_in.reshape(len(is_in), -1), np.tile(np.arange(count), 2 * stages)
    shares = (ranks[:, None] == np.arange(len(sources))[:, None]) / (2 * count)
    carried, parts = past.carried[0][:, which], np.empty((len(sources), layout.size, periods))
    for some in slices(periods, max(POINTS_AT_ONCE // len(which), 1)):
        shocks, points = np.where(is_in, past.shocks[some][:, :, which], risks.calm[:, None]), []
        regimes = np.where(is_in[-1], past.regimes[some][:, which], risks.calm_regime)
        for period in zip(shocks, regimes, strict=True):
            point, carried = motion.advance(carried, *period)
            points.append(point)
        values = motion.values(layout, np.hstack(points)).reshape(layout.size, len(points), stages, -1)
        parts[:, :, some] = np.einsum("vtph,sph->svt", np.nan_to_num(np.diff(values, axis=2)), shares)
    return parts
