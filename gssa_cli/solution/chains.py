"""Finding the states of a model's Markov chain from the values that users give to its variables."""

from collections.abc import Mapping

import numpy as np

from gssa_cli.model.chains import Chain
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, shorten

ROUNDING = 5e-4  # relative, so that a value may be typed with four digits
SHARE_OF_GAP = 0.01  # between neighbouring values, beyond which nothing counts as rounding


def chain_labels(model: Model) -> list[str]:
    return model.states.labels[model.chain.rows] if model.chain else []


def matching_states(model: Model, chain: Chain, given: Mapping[str, Array], near: Array) -> Array:
    """For each point, the chain's state that has the given values, and is otherwise nearest to `near`.

    `near` holds values of the chain's variables, and `given` one value, or one for each point, by name.
    """
    labels = chain_labels(model)
    ranges = np.ptp(chain.values, axis=1, keepdims=True)
    distances = (((chain.values - near[:, None]) / np.where(ranges > 0, ranges, 1)) ** 2).sum(axis=0)
    if not given:
        return np.array([np.argmin(distances.round(12))])
    combinations, positions = np.unique(np.broadcast_arrays(*given.values()), axis=1, return_inverse=True)
    states = []
    for combination in combinations.T:
        fits = np.ones(len(distances), dtype=bool)
        for label, value in zip(given, combination, strict=True):
            fits &= _takes(label, chain.values[labels.index(label)], value)
        if not fits.any():
            together = ", ".join(
                f"{label} = {value:g}" for label, value in zip(given, combination, strict=True)
            )
            raise InputError(f"No state of the chain has {together}.")
        states.append(np.argmin(np.where(fits, distances.round(12), np.inf)))
    return np.array(states, dtype=np.int64)[positions.ravel()]


def _takes(label: str, values: Array, value: float) -> Array:
    """A mask of the states in which a variable has this value."""
    distinct = np.unique(values)
    nearest = distinct[np.argmin(np.abs(distinct - value))]
    allowed = min(ROUNDING * abs(nearest), SHARE_OF_GAP * np.diff(distinct).min(initial=np.inf))
    if abs(value - nearest) > allowed + 1e-9 * np.ptp(distinct):
        listed = ", ".join(f"{number + 0:.6g}" for number in distinct.round(14))
        raise InputError(
            f"{label} follows a Markov chain, and is never {value:g}. It takes {shorten(listed, 300)}."
        )
    return values == nearest


def combined(model: Model, chain: Chain, rows: list[int], moving: Array, others: Array) -> Array:
    """The chain's states in which these variables are as in `moving`, and the rest as in `others`."""
    states = np.zeros((model.states.size, len(moving)))
    states[chain.rows] = chain.values[:, others]
    states[chain.rows][rows] = chain.values[rows][:, moving]
    return chain.index(states)


def own_chains(model: Model) -> dict[str, list[int]]:
    """The independent chains that the model declares, each with its rows in the joint chain's values."""
    labels = chain_labels(model)
    return {
        ", ".join(chain.names): [labels.index(name) for name in chain.names] for chain in model.source.chains
    }
