"""A solution beside others, such as its perturbations, on the same random draws."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.model.perturbation.higher import check_order
from gssa_cli.model.perturbation.linear import solve_linear_at
from gssa_cli.model.selection import shared_with
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.policy.protocol import Policy
from gssa_cli.policy.taylor import taylor_policies, with_frozen_tails
from gssa_cli.solution.events import EventStudy, EventWindow
from gssa_cli.solution.formulas import names_in
from gssa_cli.solution.moments import Moments, MomentStudy
from gssa_cli.solution.responses import Responses, ResponseStudy, each_point, is_formula
from gssa_cli.solution.series import Study, Traces
from gssa_cli.solution.simulating import LongRun, SimulationStudy
from gssa_cli.solution.statistics import Estimate, estimates, saved_formulas
from gssa_cli.solution.storage import read_solution
from gssa_cli.solvers.economy import DegreeRecord, Economy
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.solvers.perturbation import REACHES
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import GssaError, InputError, SolveError

LINEAR = "linear"
ORDER = re.compile(r"(?:order|perturbation)?[-_=: ]?([1-9])", re.IGNORECASE)
Economies = Mapping[str, Economy]  # by name; the first is the user's own, and its name is empty
Options = TypeVar("Options", bound=Study | MomentStudy)
Found = TypeVar("Found")


def with_others(own: Economy, against: Any) -> Economies:
    """Gives the economies to compare, and repeats the warnings of each.

    `against` is nothing, or one, a list or a mapping by name of: `linear`, an order, a solution, or its path.
    """
    economies = {"": own}
    for given, other in against.items() if isinstance(against, Mapping) else product([""], several(against)):
        if order := order_named(other):
            with numerical_work():
                name, economy = LINEAR if order == 1 else f"order {order}", perturbed_counterpart(own, order)
        elif isinstance(other, str | PathLike):
            name, economy = Path(other).name.removesuffix(".json"), read_solution(Path(other))
        elif hasattr(other, "_economy"):  # a Solution, which is defined above this module
            economy = other._economy
            name = LINEAR if economy.spec.get("solver") == LINEAR else economy.spec.get("label") or ""
        else:
            kind = type(other).__name__
            raise InputError(f"against takes linear, an order, a solution or its path, not {kind}.")
        name = str(given) or name or "other"
        economies[f"{name} {len(economies)}" if name in economies else name] = economy
    for name, economy in economies.items():
        economy.repeat_warnings(name and f"In the solution to compare with ({name})")
    return economies


def several(given: Any) -> Sequence[Any]:
    """Gives a list, of nothing, of one thing, or as it is."""
    return given if isinstance(given, list | tuple) else [] if given is None else [given]


def order_named(against: Any) -> int | None:
    """Reads `linear`, `2`, `order2` or `order=2`. A file or folder of such a name comes first."""
    if not isinstance(against, str | int):
        return None
    if str(against).lower() == LINEAR:
        return 1
    found = ORDER.fullmatch(str(against).strip())
    return int(found[1]) if found and not Path(str(against)).exists() else None


def method_of(economy: Economy) -> str:
    """Names a solution in a table or a title: by its degree, or if it has none, by its solver."""
    return f"degree {economy.degree}" if economy.degree else str(economy.spec.get("solver"))


def own_name(names: Iterable[str]) -> str:
    """Names the user's own solution beside these."""
    others = list(filter(None, names))
    are_perturbations = all(name == LINEAR or name.startswith("order ") for name in others)
    return "" if not others else "global" if are_perturbations else "this solution"


def errors_of(economies: Economies) -> dict[str, Errors]:
    """Gives each solution's errors, if there are several."""
    named = {name or own_name(economies): economy.approximation.errors for name, economy in economies.items()}
    return named if len(named) > 1 else {}


def _compared(
    economies: Economies,
    cases: Mapping[str, Options],
    measure: Callable[[Options, Economy], Found],
    names_in: Callable[[Found], Iterable[str]] = list,  # type: ignore[assignment]
) -> dict[str, Found]:
    """Measures each case under each solution. The first result decides the variables of the others."""
    found: dict[str, Found] = {}
    for (case, study), (name, economy) in product(cases.items(), economies.items()):
        try:
            if found:
                labels = list(names_in(next(iter(found.values()))))
                formulas = [x for x in labels if is_formula(x) and _has_names_of(economy, x)]
                study = replace(study, variables=shared_with(economy.model, labels, formulas))
            with numerical_work():
                found[", ".join(filter(None, [case, name]))] = measure(study, economy)
        except GssaError as error:
            if name:
                error.args = (f"In the solution to compare with ({name}): {error}",)
            raise
    return found


def _has_names_of(economy: Economy, formula: str) -> bool:
    return {*economy.model.variables, *economy.model.parameters} >= set(names_in(formula))


def moments_of(economies: Economies, study: MomentStudy) -> Moments:
    def measure(study: MomentStudy, economy: Economy) -> Moments:
        if economy is not economies[""]:  # it may lack some of the variables that stay in levels
            study = replace(study, levels=[x for x in study.variables or () if x in in_levels])
        return study.moments(economy)

    in_levels = economies[""].layout(study.levels).labels if study.levels else []
    (_, own), *others = _compared(economies, {"": study}, measure, lambda found: found.mean).items()
    return replace(own, against=dict(others), compared=errors_of(economies))


def statistics_of(economies: Economies, periods: int | None, burn_in: int) -> dict[str, dict[str, Estimate]]:
    """Estimates the first solution's named moments, as far as each model has their variables."""
    own, found = economies[""], {name: dict[str, Estimate]() for name in economies}
    for name, economy in economies.items():
        formulas = {key: text for key, text in saved_formulas(own).items() if _has_names_of(economy, text)}
        try:
            with numerical_work():
                found[name] = estimates(LongRun.of(economy, periods, 1, burn_in, own.seed), formulas)
        except GssaError as error:
            warn(f"The spec's moments are left out{f' for {name}' if name else ''}. {error}")
    return found


def responses_of(economies: Economies, study: ResponseStudy) -> Responses:
    first = Responses.first_of(_compared(economies, study.cases(economies[""]), ResponseStudy.traces))
    first.compared = errors_of(economies)
    if first.case:
        first.description = first.description.replace(", from ", ". The first case is from ", 1)
    return first


def events_of(economies: Economies, study: EventStudy) -> EventWindow:
    """Uses the first solution's dates, so that the others show what the same shocks do to them."""
    with numerical_work():
        onsets = study.onsets(economies[""])
    first = EventWindow.first_of(_compared(economies, {"": study}, partial(EventStudy.around, onsets=onsets)))
    first.compared = errors_of(economies)
    return first.scaled(study)


def simulations_of(economies: Economies, study: SimulationStudy) -> Traces:
    cases = {case: replace(study, start=x) for case, x in each_point(economies[""], study.start).items()}
    return Traces.first_of(_compared(economies, cases, SimulationStudy.traces)).scaled(study)


def perturbed_counterpart(economy: Economy, order: int) -> Economy:
    """Gives the perturbation of a solved model, under the same test. Only its controls are polynomials."""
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
    approximation = _first_to_pass(economy, [plain, *frozen], name)
    errors = approximation.errors
    mean, largest = (error if math.isfinite(error) else None for error in (errors.mean, errors.max))
    return replace(
        economy,
        approximation=approximation,
        spec=economy.spec | {"solver": LINEAR if order == 1 else "perturbation", "max_degree": order},
        degrees=[DegreeRecord(degree=order, mean_error=mean, max_error=largest, steps=[])],
    )


def _first_to_pass(economy: Economy, policies: list[Policy], name: str) -> Approximation:
    own, test, failures = replace(economy.approximation, caveats=()), economy.accuracy_test, []
    for policy in policies:
        try:
            found = test.examine(policy, own.region)
        except SolveError as error:
            failures.append(error)
            continue
        if failures:
            warn(f"The {name} has frozen tails, because otherwise {failures[0]}.")
        return replace(own, policy=policy, errors=found.errors, root=found.root, bindings=found.bindings)
    warn(f"The {name} fails the accuracy test, so its errors count as infinite: {failures[0]}.")
    return replace(own, policy=policies[0], errors=Errors(math.inf, math.inf, {}), root=None, bindings=[])
