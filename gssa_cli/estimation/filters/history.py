"""Draws of the economy's history given the data, and what follows from them: its causes and its future."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gssa_cli.estimation.filters.censoring import CensoredMotion
from gssa_cli.estimation.filters.linear import LinearMotion
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.observations import Histories, Observations
from gssa_cli.estimation.filters.paths import jacobians
from gssa_cli.estimation.filters.risks import antithetic, sources_of_risk
from gssa_cli.model.layout import Layout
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


def futures(
    motion: AnyMotion, past: Histories, periods: int, count: int, random: np.random.Generator
) -> Histories:
    """Return so many futures, in which the histories go on under new shocks."""
    risks, at = motion.risks, np.arange(count) % past.regimes.shape[1]
    carried, shocks, regimes = ([x[-1][..., at]] for x in (past.carried, past.shocks, past.regimes))
    for _ in range(periods):
        carried.append(motion.advance(carried[-1], shocks[-1], risks.markov_states[regimes[-1]])[1])
        regimes.append(risks.next_regimes(regimes[-1], random))
        shocks.append(risks.shocks(antithetic(random, risks.draws, len(regimes[-1])), regimes[-1]))
    return Histories(np.array(carried[1:]), np.array(shocks[1:]), np.array(regimes[1:]))


def held(
    motion: AnyMotion, future: Histories, path: Observations, moves: Array, is_timely: bool
) -> Histories:
    """Return these futures with the least change of their shocks that keeps the series on `path`.

    The shocks change along the columns of `moves`; if `is_timely`, only in the periods in which something is
    held.
    """
    step: Callable[..., Array]
    if isinstance(motion, LinearMotion):
        step, bounds = LinearMotion(motion.model, motion.solution, path).step, []
    else:
        censored = CensoredMotion(motion.economy, path)
        step, bounds = lambda *point: np.vstack(censored.step(*point)), censored.bounds
    is_held, sides = ~np.isnan(path.values.T), np.zeros(path.values.T.shape)
    for bound in bounds:  # at its bound, a series' shadow may lie anywhere beyond it
        distances = bound.distance(path.values[bound.series])
        if (distances < -bound.rounding).any():
            raise InputError(
                f"{path.names[bound.series]} cannot be held beyond its bound of {bound.level:.6g}."
            )
        sides[distances <= bound.rounding, bound.series] = bound.side
    (periods, m), count = is_held.shape, future.regimes.shape[1]
    carried = future.carried.copy()
    shocks = future.shocks.copy()
    states = motion.risks.markov_states[future.regimes]
    is_free = (is_held.any(axis=1) | (not is_timely)).repeat(moves.shape[1])

    def gaps_and_jacobian(at: Array, change: Array) -> tuple[Array, Array]:
        series, J = np.empty((len(at), periods, m)), np.zeros((len(at), periods, m, len(is_free)))
        effects = np.zeros((len(at), len(motion.rest), len(is_free)))
        now = carried[0][:, at]
        size = len(motion.rest)
        for t, own in enumerate(np.split(np.arange(len(is_free)), periods)):
            carried[t][:, at], shocks[t][:, at] = now, future.shocks[t][:, at] + moves @ change[:, own].T
            tiled = np.tile(states[t, at], size + len(own) + 1)
            rows, slopes = jacobians(
                partial(_in_states, step, tiled), now, shocks[t][:, at], motion.rest, moves
            )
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
            J = (J / sizes)[is_open]
            gaps = (gaps[:, :, None] / sizes)[is_open]
            at = at[is_open]
            change = change[is_open]
            if not len(at):
                break
            # The first steps seek the least change. Later ones only meet the path, which is surer at a kink.
            base = 0 * change if turn < MOST_STEPS // 10 else change
            products = J @ J.transpose(0, 2, 1) + 1e-12 * np.eye(J.shape[1])
            target = J.transpose(0, 2, 1) @ np.linalg.solve(products, gaps + J @ (change - base)[:, :, None])
            move = base + target[:, :, 0] - change
            change += move / np.maximum(
                np.abs(move).max(axis=1, keepdims=True) / (LONGEST_STEP * (turn + 1)), 1
            )
    if (is_unmet := ~is_met.all(axis=1)).mean() > MOST_UNMET:
        t, series = np.argwhere(is_held)[np.argmax(is_met.mean(axis=0) < 1 - MOST_UNMET / is_met.shape[1])]
        raise SolveError(
            f"These shocks cannot hold {path.names[series]} on its path in {path.dates[t]}",
            advice="Each held series needs a shock of its own that moves it by then, and a path in reach.",
        )
    kept = np.resize(np.flatnonzero(~is_unmet), count)
    for t in range(periods, len(shocks)):
        carried[t] = motion.advance(carried[t - 1], shocks[t - 1], states[t - 1])[1]
    return Histories(carried[:, :, kept], shocks[:, :, kept], future.regimes[:, kept])


def _in_states(step: Callable[..., Array], markov_states: Array, carried: Array, shocks: Array) -> Array:
    return step(carried, shocks, markov_states)


def contributions(motion: AnyMotion, past: Histories, layout: Layout, random: np.random.Generator) -> Array:
    """Return each shock's part in the variables, as (shocks × variables × periods).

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
        points = []
        for shocks, regimes in zip(past.shocks[some], past.regimes[some], strict=True):
            states = np.where(is_in[-1], risks.markov_states[regimes[which]], risks.calm_markov_state)
            point, carried = motion.advance(
                carried, np.where(is_in, shocks[:, which], risks.calm[:, None]), states
            )
            points.append(point)
        values = motion.values(layout, np.hstack(points)).reshape(layout.size, len(points), stages, -1)
        parts[:, :, some] = np.einsum("vtph,sph->svt", np.nan_to_num(np.diff(values, axis=2)), shares)
    return parts
