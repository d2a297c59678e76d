"""A solution, and the one that `against` puts beside it."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gssa_cli.model.selection import shared_with
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.counterpart import LINEAR, order_name
from gssa_cli.solution.events import EventStudy, EventWindow
from gssa_cli.solution.moments.estimates import Estimate, saved_formulas
from gssa_cli.solution.moments.formulas import names_in
from gssa_cli.solution.moments.table import Moments
from gssa_cli.solution.responses import Experiment, Responses
from gssa_cli.solution.solution import Solution, economy_of
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import GssaError

ORDER = re.compile(r"(?:order|perturbation)?[-_=: ]?([1-9])", re.IGNORECASE)
Solutions = Mapping[str, Solution]  # by name; the first is the user's own, and its name is empty


def beside(own: Solution, against: Any, load: Callable[[Any], Solution]) -> Solutions:
    """`against` is nothing, or one or a list of: linear or an order, a solution, a path that `load` reads."""
    solutions = {"": own}
    for other in against if isinstance(against, list | tuple) else [] if against is None else [against]:
        if order := order_named(other):
            name, solution = order_name(order), own.perturbation(order)
        elif isinstance(other, Solution):
            is_linear = other.spec.get("solver") == LINEAR
            name, solution = LINEAR if is_linear else other.spec.get("label") or "other", other
        else:
            name, solution = Path(other).name.removesuffix(".json") or "other", load(other)
        solutions[f"{name} {len(solutions)}" if name in solutions else name] = solution
    return solutions


def order_named(against: Any) -> int | None:
    """Of `linear`, `2`, `order2` or `order=2`. A file or folder of such a name comes first."""
    if not isinstance(against, str | int):
        return None
    if str(against).lower() == LINEAR:
        return 1
    found = ORDER.fullmatch(str(against).strip())
    return int(found[1]) if found and not Path(str(against)).exists() else None


def moments_of(solutions: Solutions, **options: Any) -> dict[str, Moments]:
    """On the same draws. The first solution decides the variables."""
    found = {"": solutions[""].moments(**options)}
    for name, other in list(solutions.items())[1:]:
        variables = shared_with(economy_of(other).model, found[""].mean)
        levels = [label for label in variables if options["logs"] and label not in found[""].logged]
        options |= {"variables": variables, "levels": levels}
        with _blamed_on(name):
            found[name] = other.moments(**options)
    return found


def statistics_of(solutions: Solutions, **options: Any) -> dict[str, dict[str, Estimate]]:
    """The first solution's named moments, as far as each model has their variables."""
    economy, found = economy_of(solutions[""]), {}
    for name, solution in solutions.items():
        model = economy_of(solution).model
        known = {*model.variables, *model.parameters}
        formulas = {
            key: text for key, text in saved_formulas(economy).items() if known >= set(names_in(text))
        }
        try:
            found[name] = solution.statistics(formulas, seed=economy.seed, **options)
        except GssaError as error:
            warn(f"The spec's moments are left out{f' for {name}' if name else ''}. {error}")
            found[name] = {}
    return found


def responses_of(solutions: Solutions, experiment: Experiment) -> dict[str, Responses]:
    """For each start and each solution, on the same draws. The first decides the variables."""
    found: dict[str, Responses] = {}
    for case, one in experiment.cases(economy_of(solutions[""])).items():
        for name, solution in solutions.items():
            economy = economy_of(solution)
            if found:
                one = replace(one, variables=shared_with(economy.model, next(iter(found.values())).layout))
            with _blamed_on(name):
                found[", ".join(filter(None, [case, name]))] = one.responses(economy)
    return found


def events_of(solutions: Solutions, study: EventStudy) -> dict[str, EventWindow]:
    """Around the first solution's events, so that the others show what the same luck does to them."""
    own = economy_of(solutions[""])
    with numerical_work():
        onsets = study.onsets(own)
        found = {"": study.around(own, onsets)}
        for name, other in list(solutions.items())[1:]:
            economy = economy_of(other)
            with _blamed_on(name):
                shared = replace(study, variables=shared_with(economy.model, found[""]), bands=None)
                found[name] = shared.around(economy, onsets)
    return found


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except GssaError as error:
        if name:
            error.args = (f"In the solution to compare with ({name}): {error}",)
        raise
