"""Whether a solution holds at states that a user names or a figure draws, by its equations' errors there."""

import numpy as np

from gssa_cli.accuracy.ranges import percent
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import shorten

FAR_ABOVE = 3  # times the test's largest error, which itself varies by about that much with the seed
HARMLESS = 1e-3  # an error that no figure or response would show


def excess_errors(economy: Economy, states: Array) -> Array:
    """Gives the equations' largest error at each of the states if it is far above the test's, and else 0.

    Only the default solver is held to this. The others are shown as they are, with a warning when far out.
    """
    if economy.spec["solver"] != "adaptive" or not states.size:
        return np.zeros(states.shape[1])
    with numerical_work():
        errors = economy.accuracy_test.errors_at(
            economy.policy, states, economy.approximation.errors.withheld
        )
    return errors * (errors > max(FAR_ABOVE * 10**economy.approximation.errors.max, HARMLESS))


def beyond_reach(economy: Economy, state: Array, error: float) -> str:
    """Says that the solution does not hold at this state, and how to get one that does."""
    model = economy.model
    rows = np.flatnonzero(~model.passive)
    values = ", ".join(f"{model.states.labels[row]} = {state[row]:.4g}" for row in rows)
    return (
        f"At {shorten(values, 150)} an equation is wrong by {percent(error)}, where the test's largest "
        f"error is {percent(10**economy.approximation.errors.max)}. The solution does not reach that far. "
        "If the model has a solution there, a `region` that covers these states will give it."
    )
