"""A perturbation of a solved model, put through the same accuracy test."""

import math
from dataclasses import replace

from gssa_cli.accuracy.euler_errors import Errors, Evidence
from gssa_cli.model.perturbation.higher import check_order
from gssa_cli.model.perturbation.linear import solve_linear_at
from gssa_cli.policy.protocol import Policy
from gssa_cli.policy.taylor import taylor_policies, with_frozen_tails
from gssa_cli.solvers.economy import DegreeRecord, Economy
from gssa_cli.solvers.perturbation import REACHES
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import SolveError

LINEAR = "linear"


def order_name(order: int) -> str:
    return LINEAR if order == 1 else f"order {order}"


def perturbed_counterpart(economy: Economy, order: int) -> Economy:
    """The controls are polynomials in the states; laws of motion, definitions and reports stay exact."""
    name = "linear solution" if order == 1 else f"perturbation of order {order}"
    economy.require_derivatives(economy.model, "A perturbation")
    if not economy.has_steady_state:
        raise SolveError(f"The model has no deterministic steady state, so it has no {name}.")
    check_order(economy.model, order)
    linear = solve_linear_at(economy.model, economy.steady)
    if linear.P is None:
        raise SolveError(f"There is no {name}. {linear.failure}.", "unstable")
    plain = taylor_policies(economy.model, linear, order)[-1]
    frozen = [with_frozen_tails(plain, linear, reach) for reach in REACHES if order > 1]
    policy, evidence = _first_to_pass(economy, [plain, *frozen], name)
    errors = evidence.errors
    mean, largest = (error if math.isfinite(error) else None for error in (errors.mean, errors.max))
    return replace(
        economy,
        approximation=replace(
            economy.approximation,
            policy=policy,
            errors=errors,
            root=evidence.root,
            bindings=evidence.bindings,
            caveats=(),
        ),
        spec=economy.spec | {"solver": LINEAR if order == 1 else "perturbation", "max_degree": order},
        degrees=[DegreeRecord(degree=order, mean_error=mean, max_error=largest, steps=[])],
    )


def _first_to_pass(economy: Economy, policies: list[Policy], name: str) -> tuple[Policy, Evidence]:
    failures = list[SolveError]()
    test = economy.accuracy_test
    for policy in policies:
        try:
            evidence = test.examine(policy, economy.approximation.region)
        except SolveError as error:
            failures.append(error)
            continue
        if failures:
            warn(f"The {name} has frozen tails, because otherwise {failures[0]}.")
        return policy, evidence
    warn(f"The {name} fails the accuracy test, so its errors count as infinite: {failures[0]}.")
    return policies[0], Evidence(Errors(math.inf, math.inf, {}), None, [], str(test.sample.rule))
