"""How far beyond its sample a solution holds, and refitting it to hold further."""

from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.ranges import percent
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.sample import Sample
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import continuous_states
from gssa_cli.solvers.settings import Adaptive, Settings
from gssa_cli.support.errors import SolveError, shorten

FAR_ABOVE = 3  # times the test's largest error, which itself varies by about that much with the seed
HARMLESS = 1e-3  # an error that no figure or response would show


class BeyondReach(SolveError):
    """Some paths lie where the solution does not hold."""

    states: Array  # along those paths


def excess_errors(economy: Economy, states: Array) -> Array:
    """Gives the equations' largest error at each of the states if it is far above the test's, and else 0.

    Only the default solver is held to this. The others are shown as they are, with a warning when far out.
    """
    tested = economy.approximation.errors
    if economy.spec["solver"] != "adaptive" or not states.size:
        return np.zeros(states.shape[1])
    with numerical_work():
        errors = economy.accuracy_test.errors_at(economy.policy, states, tested.withheld)
    return errors * (errors > max(FAR_ABOVE * 10**tested.max, HARMLESS))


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


def refitted(economy: Economy, states: Array) -> Economy | None:
    """Solves again, with a `region` for each state that these take beyond the sample. None if that fails."""
    model, known, spec = economy.model, economy.approximation, economy.spec
    wanted = np.array([states.min(axis=1), states.max(axis=1)])
    covered = np.array([np.minimum(wanted[0], known.region[0]), np.maximum(wanted[1], known.region[1])])
    is_beyond = (covered != known.region).any(axis=0) & continuous_states(model)
    if not (is_beyond.any() and np.isfinite(wanted).all() and economy.test):
        return None
    region = np.array([np.fmin(wanted[0], model.region[0]), np.fmax(wanted[1], model.region[1])])
    settings = Settings(
        solver="adaptive",
        degree=known.policy.degree,
        max_iterations=Adaptive.max_iterations,
        seed=economy.seed,
        sample=Sample(spec["T"], Rule.parse(spec["integration"]), is_rule_fixed=False),
        test=economy.test,
        accuracy=None,
        is_degree_fixed=False,
        shock_scale=1,
    )
    try:
        with numerical_work():
            wider = replace(model, region=np.where(is_beyond, region, model.region))
            policy, _ = Adaptive().solve_last(wider, settings, known)
    except SolveError:
        return None
    return replace(economy, approximation=replace(known, policy=policy, region=covered, coverage=None))
