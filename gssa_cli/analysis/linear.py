"""The first-order perturbation of a solved model, put through the same accuracy test."""

import math
from dataclasses import replace

from gssa_cli.analysis.arguments import warn
from gssa_cli.analysis.economy import Economy
from gssa_cli.errors import SolveError
from gssa_cli.evaluation.accuracy import AccuracyTest, Errors, Evidence
from gssa_cli.model.perturbation.linear import solve_linear_at
from gssa_cli.policy.polynomial import linear_policy
from gssa_cli.solver.saved import DegreeRecord, Saved

LINEAR = "linear"


def linear_counterpart(economy: Economy) -> Saved:
    """The controls are linear in the states; laws of motion, definitions and reports stay exact."""
    if not economy.has_steady_state:
        raise SolveError("The model has no deterministic steady state, so it has no linear solution.")
    saved = economy.saved
    model, steady, region = saved.model, saved.approximation.steady, saved.approximation.region
    linear = solve_linear_at(model, steady)
    if linear.P is None:
        raise SolveError(f"There is no linear solution. {linear.failure}.", "unstable")
    policy = linear_policy(model, steady, linear.P, logs=False, exponential=False)
    try:
        evidence = AccuracyTest(model, steady, saved.test, saved.seed).examine(policy, region)
    except SolveError as error:
        warn(f"The linear solution fails the accuracy test, so its errors count as infinite: {error}.")
        evidence = Evidence(Errors(math.inf, math.inf, {}), None, [], str(saved.test.rule))
    errors = evidence.errors
    mean, largest = (error if math.isfinite(error) else None for error in (errors.mean, errors.max))
    return replace(
        saved,
        approximation=replace(
            saved.approximation, policy=policy, errors=errors, root=evidence.root, bindings=evidence.bindings
        ),
        spec=saved.spec | {"solver": LINEAR, "max_degree": 1},
        degrees=[DegreeRecord(degree=1, mean_error=mean, max_error=largest, steps=[])],
    )
