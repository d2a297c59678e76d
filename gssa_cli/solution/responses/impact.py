"""The period of an impulse: what came before it, and its states with and without the impulse."""

from dataclasses import dataclass, field, replace

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.simulation.paths import chain_path
from gssa_cli.solution.arguments import warn
from gssa_cli.solution.economy import Economy
from gssa_cli.solution.moments.sampling import BURN_IN, LongRun
from gssa_cli.solution.responses.conditions import FEW, holds
from gssa_cli.solution.shocks import Impulse, ShockImpulse, ShockPath

ERGODIC_SPACING = 20  # periods between the starting states
SECANT_STEPS = 20


@dataclass(frozen=True, eq=False)
class Origins:
    """Each array has a column for each pair of simulations."""

    before: Array  # the states of the period before the impulse
    held: dict[int, Array] = field(default_factory=dict)  # by row: states of its own period, without it
    shocks: Array | None = None  # that lead to its period, if they are not drawn afresh

    def holding(self, rows: list[int], states: Array) -> "Origins":
        pairs = self.before.shape[1]
        return replace(self, held=self.held | {row: np.full(pairs, states[row]) for row in rows})


def ergodic_origins(economy: Economy, pairs: int, seed: int) -> Origins:
    return Origins(LongRun(economy, ERGODIC_SPACING * pairs, seed=seed).path().states[:, ::ERGODIC_SPACING])


def conditional_origins(economy: Economy, condition: str, pairs: int, seed: int) -> tuple[Origins, float]:
    """Evenly spaced among the periods of a long simulation in which the condition holds, and their share."""
    run = LongRun(economy, seed=seed)
    found = holds(run, condition)
    found[:, 0] = np.nan  # it has no period before it
    paths, periods = np.nonzero(found == 1)
    if len(periods) < FEW:
        warn(f"'{condition}' holds in only {len(periods)} of {found.size:,} simulated periods.")
    picked = np.linspace(0, len(periods) - 1, pairs).round().astype(int)
    paths, periods = paths[picked], periods[picked]
    states = np.stack([run.path(sign).states for sign in (1, -1)], axis=1)
    shocks = np.stack([run.shock_path(economy.first_state(None), sign).shocks for sign in (1, -1)], axis=1)
    origins = Origins(
        states[:, paths, periods - 1],
        dict(enumerate(states[:, paths, periods])),
        shocks[:, paths, BURN_IN + periods - 1],
    )
    return origins, float(np.nanmean(found))


def paired_shock_paths(
    economy: Economy, origins: Origins, pair: int, impulse: Impulse, draws: Array
) -> tuple[ShockPath, ShockPath]:
    """Without the impulse and with it, from the period before."""
    model, chain, start = economy.model, economy.model.chain, origins.before[:, pair].copy()
    of_chain = [row for row in origins.held if chain and row >= chain.rows.start]
    start[of_chain] = [origins.held[row][pair] for row in of_chain]
    plain, shocked = impulse.pair(model, start, draws)
    if origins.shocks is not None:
        change = shocked.shocks[:, 0] - plain.shocks[:, 0]
        plain.shocks[:, 0] = origins.shocks[:, pair]
        shocked.shocks[:, 0] = origins.shocks[:, pair] + change
    if chain and of_chain and isinstance(impulse, ShockImpulse):
        held = int(chain.index(start))
        markov_states = np.append(held, chain_path(chain, held, draws[-1, 1:]))
        return ShockPath(plain.shocks, markov_states), ShockPath(shocked.shocks, markov_states)
    return plain, shocked


def impact_states(
    economy: Economy, origins: Origins, shock_paths: list[tuple[ShockPath, ShockPath]]
) -> tuple[Array, Array]:
    """Without the impulse and with it, as (states × pairs)."""
    model, before = economy.model, economy.at_states(origins.before)
    usual, unusual = (
        np.array([shock_path.arriving(model, 1) for shock_path in side]).T
        for side in zip(*shock_paths, strict=True)
    )

    def states_after(impulses: Array | float) -> Array:
        shocks = usual + impulses * (unusual - usual)
        following = model.without_risk(model.transitions, before.states, before.controls, shock=shocks)
        return model.states.stack(following, shocks.shape[1])

    plain, shocked = states_after(0), states_after(1)
    for row, held in origins.held.items():
        if model.chain and row >= model.chain.rows.start:
            continue
        # The impulse comes on top of a draw that would have led to the held value. So a law such as
        # a' = a^rho exp(e) moves it in proportion.
        effect, draw = shocked[row] - plain[row], np.zeros(len(held))
        for _ in range(SECANT_STEPS if effect.any() else 0):
            reached = states_after(draw)[row]
            there = states_after(draw + 1)[row] - reached
            effect = np.where(np.isfinite(there), there, effect)
            draw += np.where(effect != 0, (held - reached) / effect, 0)
        plain[row], shocked[row] = held, held + effect
    return plain, shocked
