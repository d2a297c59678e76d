"""What a user must know about a policy that has passed the test."""

from gssa_cli.accuracy.euler_errors import LARGE_ERROR, Errors, Evidence
from gssa_cli.accuracy.ranges import crossings, must_be_positive
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution

NOTICEABLE = -4  # log10 of a largest error, below which no variable can have been held back
OFTEN = 0.002  # of periods, in which a variable must cross zero for that to matter


def doubts(evidence: Evidence, model: Model, linear: LinearSolution) -> list[Caveat]:
    return [*large_errors(evidence.errors), *held_back(evidence.errors, model, linear), *evidence.caveats]


def held_back(errors: Errors, model: Model, linear: LinearSolution) -> list[Caveat]:
    """Finds a variable that is written as exp(x), and so cannot cross zero where the economy would."""
    if errors.max < NOTICEABLE:
        return []
    for crossing in crossings(model, linear):
        if (
            crossing.probability > OFTEN
            and crossing.node.op == "exp"
            and not must_be_positive(model, crossing.node)
        ):
            words = f"{crossing}. It needs to cross zero, which no solution can: write it in levels."
            return [Caveat(Concern.OUT_OF_RANGE, words)]
    return []


def large_errors(errors: Errors) -> list[Caveat]:
    if errors.max > LARGE_ERROR:
        words = (
            f"The largest error is {10**errors.max:.0%}, so the solution is wrong in some periods. "
            "Try a higher degree, and see where with `gssa plot --kind ergodic`."
        )
    elif errors.policy is not None and errors.policy > LARGE_ERROR:
        words = (
            f"Some control is wrong by about {10**errors.policy:.0%} on average, though the "
            "equations' errors are smaller. Try a higher degree."
        )
    else:
        return []
    return [Caveat(Concern.LARGE_ERROR, words)]
