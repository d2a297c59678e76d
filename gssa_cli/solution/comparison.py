"""A solution, and the one that `against` puts beside it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gssa_cli.analysis.arguments import warn
from gssa_cli.analysis.irf import Experiment, Responses
from gssa_cli.analysis.linear import LINEAR
from gssa_cli.analysis.moments.estimates import Estimate, saved_formulas
from gssa_cli.analysis.moments.formulas import names_in
from gssa_cli.analysis.moments.table import Moments
from gssa_cli.analysis.selection import shared_with
from gssa_cli.errors import GssaError
from gssa_cli.solution.solution import Solution, economy_of

Solutions = Mapping[str, Solution]  # by name; the first is the user's own, and its name is empty


def beside(own: Solution, against: Any, load: Callable[[Any], Solution]) -> Solutions:
    """`against` is nothing, the word linear, a solution, or a path that `load` reads."""
    if against is None:
        return {"": own}
    if isinstance(against, str) and against.lower() == LINEAR:
        return {"": own, LINEAR: own.linear}
    if isinstance(against, Solution):
        name = LINEAR if against.spec.get("solver") == LINEAR else against.spec.get("label")
        return {"": own, name or "other": against}
    other = load(against)
    return {"": own, Path(against).name.removesuffix(".json") or "other": other}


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
    saved, found = economy_of(solutions[""]).saved, {}
    for name, solution in solutions.items():
        model = economy_of(solution).model
        known = {*model.variables, *model.parameters}
        formulas = {key: text for key, text in saved_formulas(saved).items() if known >= set(names_in(text))}
        try:
            found[name] = solution.statistics(formulas, seed=saved.seed, **options)
        except GssaError as error:
            warn(f"The spec's moments are left out{f' for {name}' if name else ''}. {error}")
            found[name] = {}
    return found


def responses_of(solutions: Solutions, experiment: Experiment) -> dict[str, Responses]:
    """On the same draws. The first solution decides the variables."""
    found = {"": experiment.responses(economy_of(solutions[""]))}
    for name, other in list(solutions.items())[1:]:
        economy = economy_of(other)
        variables = shared_with(economy.model, found[""].layout)
        with _blamed_on(name):
            found[name] = replace(experiment, variables=variables).responses(economy)
    return found


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except GssaError as error:
        error.args = (f"In the solution to compare with ({name}): {error}",)
        raise
