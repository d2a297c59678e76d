"""`path`, `welfare`, `events`, `calibrate` and `optimize`. They print nothing and save nothing."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeVar

from gssa_cli.api.solving import Result, is_saved, load
from gssa_cli.calibration.findings import Calibrated, calibrated
from gssa_cli.calibration.fitting import MomentSearch, read_calibration
from gssa_cli.calibration.optimization import Optimum, best_policy, optimum_at, read_optimization
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.pool import Workers, worker_count
from gssa_cli.runs.trials import Trials, solved_cell, tested_from
from gssa_cli.solution.comparison import with_others
from gssa_cli.solution.events import EventWindow
from gssa_cli.solution.preferences import SteadyLife
from gssa_cli.solution.solution import Solution, economy_of, preferences_of
from gssa_cli.solution.welfare import WelfareComparison, saved_preferences, welfare_of
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import Grid, grid_of
from gssa_cli.support.arguments import GivenSpec, warn, whole
from gssa_cli.support.errors import SolveError
from gssa_cli.transitions.following import Transition, follow

Found = TypeVar("Found", Calibrated, Optimum)
Policy = GivenSpec | Solution | Result  # a spec, or a solution or the file or folder that holds one


def path(spec: GivenSpec, *, bands: float | None = None) -> Transition:
    """Follows an announced change, under perfect foresight or under risk, as `gssa path` does.

    Args:
        spec: A spec with a `path` section, or a Dynare file with its own blocks.
        bands: Under risk, adds the range that holds this percentage of the histories.

    Returns:
        Series by name, in which index 0 is the period before the news; with `to_pandas()`, and under risk
        `band` and the log10 `errors` of each period.
    """
    return follow(grid_of(spec), bands)


def calibrate(spec: GivenSpec, *, jobs: int = 1) -> Calibrated:
    """Finds the parameters at which a spec's moments meet their targets, as `gssa calibrate` does.

    Args:
        spec: A mapping or a path, with `moments` and a `calibrate` section.
        jobs: Worker processes.

    Returns:
        The `parameters` by name and their `solution`; the `targets` and the model's `moments`;
        `standard_errors` if targets come from data; `warnings` and `has_converged`.
    """
    calibration = read_calibration(grid_of(spec))
    with Workers(count := worker_count(whole("jobs", jobs, 1))) as workers:
        trials = Trials(calibration.space, calibration.criterion, workers=workers if count > 1 else None)
        search = MomentSearch(calibration, trials)
        fit = search.best_fit()
        jacobian = search.final_jacobian(fit)
    grid = calibration.space.grid_at(fit.point)
    try:
        economy = solved_cell(Cells(grid).only)
    except SolveError:
        economy = tested_from(grid, trials.start)
    return _with_warnings(calibrated(calibration, search, fit, jacobian, economy))


def optimize(spec: GivenSpec, *, jobs: int = 1) -> Optimum:
    """Finds the parameters of a rule that make welfare or a loss best, as `gssa optimize` does.

    Args:
        spec: A mapping or a path, with an `optimize` section.
        jobs: Worker processes.

    Returns:
        The best `parameters` by name and their `solution`; the objective's `value` there, and its
        `own_value` at the spec's parameters; `welfare` against those; all `trials`; `warnings` and
        `has_converged`.
    """
    space, objective = read_optimization(grid_of(spec))
    with Workers(count := worker_count(whole("jobs", jobs, 1))) as workers:
        best = best_policy(
            lambda is_tested: Trials(space, objective, None, workers if count > 1 else None, is_tested)
        )
    return _with_warnings(optimum_at(best, objective, Solution(best.economy)))


def _with_warnings(found: Found) -> Found:
    economy_of(found.solution).repeat_warnings("At the best parameters")
    for message in [*found.warnings, *([] if found.has_converged else ["The search ran out of steps."])]:
        warn(message)
    return found


def welfare(spec: Policy, against: Policy | None = None, **formulas: str) -> WelfareComparison:
    """Measures expected lifetime utility, and the consumption that it is worth, as `gssa welfare` does.

    Args:
        spec: A spec, a solution, or the file or folder that holds one.
        against: Another. Both then start from its steady state, and are valued by the formulas of `spec`.
        formulas: Replace entries of the spec's `welfare`, as in `utility="log(c)"`.

    Returns:
        The `conditional` and the `mean` welfare, the `gain` in consumption and each `standard_error`; the
        same under `against`, and the `gain_over` it.
    """
    other = None if against is None else solution_of(against)
    return compared_welfare(solution_of(spec), other, formulas)


def events(spec: Policy, when: str, window: int = 8, **options: Any) -> EventWindow:
    """Averages the paths around the periods in which a condition begins to hold, as `gssa events` does.

    Args:
        spec: A spec, a solution, or the file or folder that holds one.
        when: The condition, as in "mu > 0".
        window: The periods before and after each event.
        options: Those of `Solution.events`.

    Returns:
        What `Solution.events` gives.
    """
    return solution_of(spec).events(when, window, **options)


def compared_welfare(own: Solution, other: Solution | None, formulas: Mapping[str, Any]) -> WelfareComparison:
    for solution in filter(None, [own, other]):
        formulas = saved_preferences(economy_of(solution)) | dict(formulas)
        if formulas:
            break
    economies = with_others(economy_of(own), {"against": other} if other else None)
    found = []
    for solution in filter(None, [own, other]):
        preferences = preferences_of(solution, formulas)
        with numerical_work():
            found.append(
                welfare_of(economy_of(solution), preferences, SteadyLife.of([*economies.values()][-1]))
            )
    return WelfareComparison(**vars(found[0]), against=found[1] if other else None)


def solution_of(source: Policy | Grid) -> Solution:
    if isinstance(source, Solution | Result):
        return source.solution if isinstance(source, Result) else source
    if isinstance(source, str | PathLike) and is_saved(source):
        return load(source)
    return Solution(solved_cell(Cells(source if isinstance(source, Grid) else grid_of(source)).only))
