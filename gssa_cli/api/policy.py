"""`path`, `welfare`, `optimize` and `events`. Like `solve`, they print nothing and save nothing."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from gssa_cli.api.solving import GivenSpec, Result, grid_of, load
from gssa_cli.calibration.optimization import Optimum, best_policy, optimum_at, read_optimization
from gssa_cli.runs.trials import Trials, solved_cell
from gssa_cli.solution.events import EventWindow
from gssa_cli.solution.solution import Solution, economy_of, heard
from gssa_cli.solution.welfare.lifetime import WelfareComparison, saved_preferences
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import Grid
from gssa_cli.support.arguments import warn
from gssa_cli.transitions.following import follow
from gssa_cli.transitions.result import Transition

Policy = GivenSpec | Solution | Result  # a spec, or a solution or the file or folder that holds one


def path(spec: GivenSpec, *, bands: float | None = None) -> Transition:
    """The series after the change in the spec's `path`, or in a Dynare file's own blocks."""
    return follow(grid_of(spec), bands)


def optimize(spec: GivenSpec) -> Optimum:
    """The `parameters` that are best by the spec's `optimize` section, with their `solution`."""
    space, objective = read_optimization(grid_of(spec))
    summit = best_policy(lambda is_tested: Trials(space, objective, is_tested=is_tested))
    found = optimum_at(summit, objective, Solution(summit.economy))
    economy_of(found.solution).repeat_warnings("At the best parameters")
    for message in [*found.warnings, *([] if found.has_converged else ["The search ran out of steps."])]:
        warn(message)
    return found


def welfare(spec: Policy, against: Policy | None = None, **formulas: str) -> WelfareComparison:
    """With `against`, both start from its steady state, and are valued by the formulas of `spec`."""
    other = None if against is None else solution_of(against)
    return compared_welfare(solution_of(spec), other, formulas)


def events(spec: Policy, when: str, window: int = 8, **options: Any) -> EventWindow:
    """As `Solution.events`."""
    return solution_of(spec).events(when, window, **options)


def compared_welfare(own: Solution, other: Solution | None, formulas: Mapping[str, Any]) -> WelfareComparison:
    for solution in filter(None, [own, other]):
        formulas = saved_preferences(economy_of(solution)) | dict(formulas)
        if formulas:
            break
    if other:
        own, other = heard({"": own, "against": other}).values()
    found = own.welfare(other, **formulas)
    return WelfareComparison(**vars(found), against=other.welfare(other, **formulas) if other else None)


def is_saved(source: str | PathLike[str]) -> bool:
    """Whether a path names a solution or results, and not a spec."""
    return Path(source).is_dir() or Path(source).suffix.lower() in (".json", ".csv")


def solution_of(source: Policy | Grid) -> Solution:
    if isinstance(source, Solution | Result):
        return source.solution if isinstance(source, Result) else source
    if isinstance(source, str | PathLike) and is_saved(source):
        return load(source)
    return Solution(solved_cell(Cells(source if isinstance(source, Grid) else grid_of(source)).only))
