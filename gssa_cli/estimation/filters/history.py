"""Draws of the economy's history given the data, and what follows from them: its causes and its future."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gssa_cli.estimation.filters.drawing import antithetic
from gssa_cli.estimation.filters.linear import LinearMotion
from gssa_cli.estimation.filters.motion import Motion
from gssa_cli.estimation.filters.risks import sources_of_risk
from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array

AnyMotion = Motion | LinearMotion
HISTORIES_EXPLAINED = 200  # each is run again once for every shock


@dataclass(frozen=True, eq=False)
class Histories:
    """Equally likely. Each array has the periods first and the histories last."""

    carried: Array  # what each period receives
    shocks: Array
    regimes: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    log: float
    error: float  # its standard error
    histories: Callable[[int, np.random.Generator], Histories]  # draws so many
    particles: int = 0
    doubts: list[str] = field(default_factory=list)


def futures(motion: AnyMotion, past: Histories, periods: int, random: np.random.Generator) -> Histories:
    """Each history goes on, under new shocks."""
    risks = motion.risks
    carried, shocks, regimes = [past.carried[-1]], [past.shocks[-1]], [past.regimes[-1]]
    for _ in range(periods):
        carried.append(motion.advance(carried[-1], shocks[-1], risks.markov_states[regimes[-1]])[1])
        regimes.append(risks.next_regimes(regimes[-1], random))
        shocks.append(risks.shocks(antithetic(random, risks.draws, len(regimes[-1])), regimes[-1]))
    return Histories(np.array(carried[1:]), np.array(shocks[1:]), np.array(regimes[1:]))


def contributions(motion: AnyMotion, past: Histories, layout: Layout, random: np.random.Generator) -> Array:
    """Each shock's part in the variables, as (shocks × variables × periods).

    The history is run again from its start with no shocks, and the shocks are let in one by one. A shock's
    part is the change that it makes. In a nonlinear model that depends on the order, so the orders are drawn,
    each with its reverse, and the mean estimates the Shapley value.
    """
    risks, sources = motion.risks, list(sources_of_risk(motion.model).values())
    count = min(HISTORIES_EXPLAINED, past.regimes.shape[1])
    ranks = random.permuted(np.tile(np.arange(len(sources))[:, None], count), axis=0)
    ranks = np.hstack([ranks, len(sources) - 1 - ranks])
    start, shocks, markov_states = (
        np.tile(x[..., :count], 2) for x in (past.carried[0], past.shocks, risks.markov_states[past.regimes])
    )

    def with_first(admitted: int) -> Array:
        is_in = np.zeros(shocks.shape[1:], dtype=bool)
        for rows, rank in zip(sources, ranks, strict=True):
            is_in[rows] = rank < admitted
        carried, points = start, []
        for t in range(len(shocks)):
            now = (
                np.where(is_in, shocks[t], risks.calm[:, None]),
                np.where(is_in[-1], markov_states[t], risks.calm_markov_state),
            )
            point, carried = motion.advance(carried, *now)
            points.append(point)
        return motion.values(layout, np.hstack(points)).reshape(layout.size, len(shocks), -1)

    parts, before = np.zeros((len(sources), layout.size, len(shocks))), with_first(0)
    for place in range(len(sources)):
        after = with_first(place + 1)
        parts += np.einsum("vth,sh->svt", np.nan_to_num(after - before), ranks == place) / ranks.shape[1]
        before = after
    return parts
