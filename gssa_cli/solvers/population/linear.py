"""The solution to first order in the aggregate shocks, from sequences.

To first order, a surprise in an aggregate state has the effects of a small one that no one expects again.
These responses are then stored as a few hidden states: the combinations of past surprises that bear most on
the future.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.expressions.terms import COMPARISONS
from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.numerics import Array, linalg
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.markets import SMALL
from gssa_cli.solvers.population.sequences import Experiment, Sequence, Sequences
from gssa_cli.solvers.population.stationary import Stationary

PERIODS, MOST_PERIODS = 300, 1200
FADED = 2e-3  # of its peak, for a response in the last tenth of the periods
SURPRISE = {False: 1e-4, True: 5e-3}  # of a state's size, by whether the agents search
NEGLIGIBLE = 1e-6  # a hidden state's weight, beside the largest
LARGE = 2  # standard deviations of the shocks at which the linear solution is tested


@dataclass(frozen=True, eq=False)
class Linear:
    """With the hidden states h and the surprises e in the aggregate states, h' = A h + B e.

    The states, the controls and the aggregate expectations deviate from their stationary values by C h.
    """

    A: Array
    B: Array
    C: Array


def impacts(aggregates: Aggregates, steady: Stationary) -> Array:
    """Gives how the aggregate states move with each draw, as (states × draws)."""
    draws, count = aggregates.mean_draws, len(aggregates.mean_draws)
    ends = np.repeat(aggregates.ends(steady.states, steady.controls), count, axis=0)
    higher, lower = (aggregates.laws(ends, draws + sign * 1e-6 * np.eye(count)) for sign in (1, -1))
    return (higher - lower).T / 2e-6


def linear_solution(aggregates: Aggregates, levels: list[Stationary]) -> tuple[Linear, Array]:
    """Gives the solution, and how far the nonlinear economy is from it after large shocks."""
    steady, periods, chain = levels[-1], PERIODS, aggregates.chain
    spreads = aggregates.shocks.square_root, chain.autoregression[1] if chain else np.zeros((0, 0))
    typical = np.linalg.norm(impacts(aggregates, steady) @ linalg.block_diag(*spreads), axis=1)
    while True:
        sequences = Sequences(aggregates, levels[0], steady, periods)
        sequences.check_determinacy()
        rest = sequences.solved(sequences.nothing_happens(), 1e-3, sequences.at_rest)
        found = [_response(sequences, rest, row, size) for row, size in enumerate(typical)]
        moves = np.abs([unknowns for unknowns, _, _ in found])
        if (
            periods >= MOST_PERIODS
            or (moves[:, -periods // 10 :].max(axis=1) <= FADED * moves.max(axis=1) + 1e-4).all()
        ):
            break
        periods *= 2
    return _realized(np.stack([x for _, x, _ in found], axis=2)), np.concatenate(
        [errors for *_, errors in found]
    )


def _response(sequences: Sequences, rest: Array, row: int, typical: float) -> tuple[Array, Array, Array]:
    """Gives the unknowns and all else after a surprise of 1 in one state, and the errors after large ones.

    `rest` is the path with no surprise, which moves a little because the stationary equilibrium has its
    rounding.
    """
    aggregates, steady = sequences.aggregates, sequences.steady

    def surprise(size: float) -> Experiment:
        experiment = sequences.nothing_happens()
        experiment.forced[0, row] = rest[0, row] + size
        return experiment

    def along(size: float, slopes: Array) -> Sequence:
        return sequences.sequence(surprise(size), rest + size * slopes)

    small = SURPRISE[steady.agents.grid.program.is_search] * (abs(steady.states[0, row]) + 10 * SMALL)
    slopes = (sequences.solved(surprise(small), 1e-4) - rest) / small
    responses = (along(small, slopes).rows - along(0, slopes).rows) / small
    if not typical:
        return slopes, responses, np.empty(0)
    # The share of agents for whom something holds jumps from node to node, so it needs a large shock.
    statistics = list(aggregates.statistics.values())
    jumps = [
        aggregates.own + len(aggregates.states) + k
        for k, x in enumerate(statistics)
        if any(part.op in COMPARISONS and part.names - {MARKOV, AGE} for part in x.formula.parts)
    ]
    higher, lower = (along(sign * LARGE * typical, slopes) for sign in (1, -1))
    responses[:, jumps] = (higher.rows - lower.rows)[:, jumps] / (2 * LARGE * typical)
    return slopes, responses, np.concatenate([sequences.distance(higher), sequences.distance(lower)])


def _realized(responses: Array) -> Linear:
    """Projects the moving average with these responses (periods × variables × surprises) on its leading
    states."""
    periods, _, count = responses.shape
    responses = (
        responses
        * np.sin(np.pi / 2 * np.minimum(4 - 4 * np.arange(periods) / periods, 1))[:, None, None] ** 2
    )
    sizes = np.abs(responses).max(axis=0)
    scaled = (
        (responses / (sizes.max(axis=1, keepdims=True) + 1e-7)).transpose(1, 0, 2).reshape(len(sizes), -1)
    )
    gram = scaled.T @ scaled  # of the effects of past surprises on today, and then on all later periods
    for row in range(count * (periods - 1) - 1, -1, -1):
        gram[row, :-count] += gram[row + count, count:]
    weights, axes = np.linalg.eigh(gram)
    axes = axes[:, weights > NEGLIGIBLE**2 * weights[-1]]
    return Linear(
        axes[count:].T @ axes[:-count],
        axes[:count].T,
        responses.transpose(1, 0, 2).reshape(len(sizes), -1) @ axes,
    )
