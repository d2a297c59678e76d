"""The exogenous process: normal shocks, discrete shocks and Markov chains, and the paths that they take."""

import math
from bisect import bisect
from collections.abc import Iterable
from itertools import repeat

import numpy as np

from gssa_cli.model.chains import Chain
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import chain_labels
from gssa_cli.model.shocks import Discrete
from gssa_cli.numerics import Array
from gssa_cli.support.records import record

FREE = -1  # in `ShockPath.forced`: the chain follows its draw


@record
class ShockPath:
    """The draws along some paths. Arrays are (rows × periods × paths); column t leads from t to t + 1.

    A discrete shock and the joint chain move to the quantile that their uniform draw gives, under the
    probabilities of the period. So the outcomes may depend on the policy, and `outcomes` gives them.
    """

    shocks: Array  # the value of each shock; for a discrete one, under its reference probabilities
    uniforms: Array  # for each discrete shock, then for the chain; NaN forces a shock to its value above
    forced: Array  # for each chain that the model declares, the state that it must move to, or FREE

    @classmethod
    def drawn(cls, model: Model, normals: Array) -> "ShockPath":
        """Takes standard normal draws for each shock, and then for the chain if there is one."""
        normals = normals if normals.ndim == 3 else normals[:, :, None]
        rows = [shock.row for shock in model.shocks.discrete] + [-1] * bool(model.chain)
        forced = np.full((len(model.source.chains), *normals.shape[1:]), FREE)
        return cls(model.shocks.from_normals(normals[: len(model.shocks)]), _normcdf(normals[rows]), forced)

    @classmethod
    def calm(cls, model: Model, starts: Array, periods: int) -> "ShockPath":
        """Builds a calm path.

        No shock strikes, and the chain stays where it is at the `starts` (states × paths).
        """
        shape = (periods, starts.shape[1])
        uniforms = np.full((len(model.shocks.discrete) + bool(model.chain), *shape), np.nan)
        forced = np.full((len(model.source.chains), *shape), FREE)
        path = cls(calm_shocks(model)[:, None, None] * np.ones(shape), uniforms, forced)
        if model.chain:
            path.force_chain(model.chain, slice(None), model.chain.index(starts)[None])
        return path

    @property
    def periods(self) -> int:
        return self.shocks.shape[1]

    @property
    def count(self) -> int:
        """The number of paths."""
        return self.shocks.shape[2]

    def part(self, periods: slice = slice(None), paths: slice = slice(None)) -> "ShockPath":
        return ShockPath(*(array[:, periods, paths] for array in vars(self).values()))

    def copy(self) -> "ShockPath":
        return ShockPath(*(array.copy() for array in vars(self).values()))

    def force_shock(self, model: Model, row: int, periods: int | slice, values: Array | float) -> None:
        """Sets one shock in these periods, whatever its probabilities."""
        self.shocks[row, periods] = values
        self.uniforms[np.flatnonzero([shock.row == row for shock in model.shocks.discrete]), periods] = np.nan

    def force_chain(self, chain: Chain, periods: int | slice, markov_states: Array) -> None:
        """Sets the joint Markov state to which these periods lead."""
        self.forced[:, periods] = np.unravel_index(markov_states, chain.sizes)

    def outcomes(self, model: Model, states: Array, controls: Array | None = None) -> tuple[Array, Array]:
        """Gives the graph's input `shock` (the shocks, then the chain's next values) and the Markov states.

        `states` and `controls` (rows × periods × paths) are those along the paths. Without `controls`, only
        the first period's states are read, and the reference probabilities hold. The Markov states are
        (periods + 1 × paths), and zero in a model with no chain.
        """
        shocks, transitions = self.shocks, dict[int, Array]()
        if model.varying and controls is not None:
            shocks, points = shocks.copy(), [x.reshape(len(x), -1) for x in (states, controls)]
            for one in model.varying:
                found = one.at(*points).reshape(*one.reference.shape, self.periods, self.count)
                if one.shock_row is None:
                    transitions[one.chain] = found
                    continue
                position = [shock.row for shock in model.shocks.discrete].index(one.shock_row)
                draws, values = self.uniforms[position], model.shocks.discrete[position].values
                drawn = values[(draws >= np.cumsum(found[0], axis=0)[:-1]).sum(axis=0)]
                shocks[one.shock_row] = np.where(np.isnan(draws), shocks[one.shock_row], drawn)
        markov_states = np.zeros((self.periods + 1, self.count), dtype=np.int64)
        if not (chain := model.chain):
            return shocks, markov_states
        for path, first in enumerate(chain.index(states[:, 0]).tolist()):
            varying = {position: found[..., path] for position, found in transitions.items()}
            markov_states[:, path] = _walk(chain, first, self.part(paths=slice(path, path + 1)), varying)
        return np.concatenate([shocks, chain.values[:, markov_states[1:]]]), markov_states


def _normcdf(normals: Array) -> Array:
    """Gives Φ. The standard library's function spares a solve the import of scipy.special."""
    tails = np.fromiter(map(math.erfc, (normals.ravel() / -math.sqrt(2)).tolist()), float, normals.size)
    return tails.reshape(normals.shape) / 2


def _walk(chain: Chain, state: int, path: ShockPath, varying: dict[int, Array]) -> list[int]:
    """Follows the chain along one path. `varying` has transitions (today × tomorrow × periods) by chain."""
    forced, states = path.forced[:, :, 0], [state]
    if (forced != FREE).all():
        return [state, *np.ravel_multi_index(tuple(forced), chain.sizes).tolist()]
    cumulative: Iterable[list[list[float]]] = repeat(chain.cumulative)
    if varying:
        joint = np.ones((1, 1, path.periods))
        for position, own in enumerate(chain.transitions):
            product = joint[:, None, :, None] * varying.get(position, own[:, :, None])[None, :, None]
            joint = product.reshape(len(joint) * len(own), -1, path.periods)
        cumulative = np.cumsum(joint, axis=1)[:, :-1].transpose(2, 0, 1).tolist()
    is_forced = (forced != FREE).any(axis=0).tolist()
    for period, (draw, rows) in enumerate(zip(path.uniforms[-1, :, 0].tolist(), cumulative, strict=False)):
        state = bisect(rows[state], draw)
        if is_forced[period]:
            own_states, stride, drawn, state = forced[:, period].tolist(), 1, state, 0
            for size, own_state in zip(chain.sizes[::-1], own_states[::-1], strict=True):
                state += stride * (drawn // stride % size if own_state == FREE else own_state)
                stride *= size
        states.append(state)
    return states


def chain_path(chain: Chain, first: int, normals: Array) -> Array:
    """Gives the Markov state in each period under the reference probabilities, from standard normal draws."""
    free = np.full((len(chain.sizes), len(normals), 1), FREE)
    path = ShockPath(np.empty((0, len(normals), 1)), _normcdf(normals)[None, :, None], free)
    return np.array(_walk(chain, first, path, {}))


def risk_layout(model: Model) -> Layout:
    """Lists the shocks, and then the chain's variables."""
    return Layout(model.shock_layout.lengths | dict.fromkeys(chain_labels(model)))


def by_likelihood(shock: Discrete) -> Array:
    """Sorts the values from the rarest to the likeliest. Among ties, the more extreme comes first."""
    distances = np.abs(shock.values - shock.mean).round(12)
    return shock.values[np.lexsort((shock.values, -distances, shock.probabilities.round(12)))]


def calm_shocks(model: Model) -> Array:
    """Gives the shocks of a calm period.

    In a calm period a normal shock is zero, and a discrete one has its likeliest value.
    """
    shocks = np.zeros(len(model.shocks))
    for shock in model.shocks.discrete:
        shocks[shock.row] = by_likelihood(shock)[-1]
    return shocks
