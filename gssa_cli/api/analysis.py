"""The functions that solve a spec and go on from there. They print nothing, and import what they need."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from gssa_cli.api.solving import GivenPath, Result, _path, is_saved, load
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.comparison import several, with_others
from gssa_cli.solution.events import EventWindow
from gssa_cli.solution.preferences import SteadyLife
from gssa_cli.solution.solution import Solution, economy_of, preferences_of
from gssa_cli.solution.welfare import WelfareComparison, saved_preferences, welfare_of
from gssa_cli.support.arguments import GivenSpec, warn

if TYPE_CHECKING:
    from gssa_cli.calibration.findings import Calibrated
    from gssa_cli.calibration.optimization import Optimum
    from gssa_cli.estimation.estimated import Estimated
    from gssa_cli.estimation.filtered import Filtered
    from gssa_cli.runs.work import RunOptions
    from gssa_cli.spec.grid import Grid
    from gssa_cli.transitions.following import Transition

Found = TypeVar("Found", "Calibrated", "Optimum")
Policy = GivenSpec | Solution | Result  # a spec, or a solution or the file or folder that holds one


def path(spec: GivenSpec, *, bands: float | None = None) -> "Transition":
    """Follows an announced change, under perfect foresight or under risk, as `gssa path` does.

    Args:
        spec: A spec with a `path` section, or a Dynare file with its own blocks.
        bands: Under risk, adds the range that holds this percentage of the histories.

    Returns:
        Series by name, in which index 0 is the period before the news; with `to_pandas()`, and under risk
        `band` and the log10 `errors` of each period.
    """
    from gssa_cli.transitions.following import follow

    return follow(_grid(spec), bands)


def calibrate(spec: GivenSpec, *, jobs: int = 1) -> "Calibrated":
    """Finds the parameters at which a spec's moments meet their targets, as `gssa calibrate` does.

    Args:
        spec: A mapping or a path, with `moments` and a `calibrate` section.
        jobs: Worker processes.

    Returns:
        The `parameters` by name and their `solution`; the `targets` and the model's `moments`;
        `standard_errors` if targets come from data; `warnings` and `has_converged`.
    """
    from gssa_cli.calibration.findings import calibrated

    return _with_warnings(calibrated(_grid(spec), _options(None, jobs)))


def optimize(spec: GivenSpec, *, jobs: int = 1) -> "Optimum":
    """Finds the parameters of a rule that make welfare or a loss best, as `gssa optimize` does.

    Args:
        spec: A mapping or a path, with an `optimize` section.
        jobs: Worker processes.

    Returns:
        The best `parameters` by name and their `solution`; the objective's `value` there, and its
        `own_value` at the spec's parameters; `welfare` against those; all `trials`; `warnings` and
        `has_converged`.
    """
    from gssa_cli.calibration.optimization import optimized

    return _with_warnings(optimized(_grid(spec), _options(None, jobs)))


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
    solutions = [solution_of(one) for one in (spec, *several(against))]
    first, last = economy_of(solutions[0]), economy_of(solutions[-1])
    formulas = (saved_preferences(first) | formulas) or saved_preferences(last)
    with_others(first, dict(zip(["against"], solutions[1:], strict=False)))  # which repeats their warnings
    with numerical_work():
        own, *other = (
            welfare_of(economy_of(x), preferences_of(x, formulas), SteadyLife.of(last)) for x in solutions
        )
    return WelfareComparison(**vars(own), against=other[0] if other else None)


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


def filter(spec: GivenSpec) -> "Filtered":
    """Solves a spec and filters its `data`, as `gssa filter` does.

    Args:
        spec: The path of a spec or a Dynare file, or a mapping with a spec's keys.

    Returns:
        The log-likelihood, with the smoothed history, each shock's part in it, and forecasts.
    """
    from gssa_cli.estimation.filtered import filtered

    return filtered(_grid(spec))


def estimate(
    spec: GivenSpec, out: GivenPath | None = None, *, jobs: int | None = None, scheduler: str | None = None
) -> "Estimated":
    """Estimates the parameters under a spec's `estimate`, as `gssa estimate` does.

    Args:
        spec: The path of a spec or a Dynare file, or a mapping with a spec's keys.
        out: A folder for the files of `gssa estimate`. A run that was stopped there is resumed.
        jobs: The number of processes; by default, one for each core.
        scheduler: The address of a Dask scheduler, whose workers are used instead.

    Returns:
        The posterior or its mode, with responses, moments and forecasts over it. It warns if it has not
        converged.
    """
    from gssa_cli.estimation.estimated import estimated
    from gssa_cli.estimation.problem import read_problem
    from gssa_cli.estimation.saving import save_estimates

    options = _options(out, jobs, scheduler)
    result = estimated(read_problem(_grid(spec), is_estimating=True), options)
    if options.folder:
        save_estimates(result, options.folder, "png")
    if result.failure:
        warn(result.failure)
    return result


def solution_of(source: Policy, overrides: Sequence[str] = ()) -> Solution:
    if isinstance(source, Solution | Result):
        return source.solution if isinstance(source, Result) else source
    if isinstance(source, str | PathLike) and is_saved(source):
        return load(source)
    from gssa_cli.runs.trials import solved_cell
    from gssa_cli.spec.cell import Cells

    return Solution(solved_cell(Cells(_grid(source, overrides)).only))


def _grid(spec: GivenSpec, overrides: Sequence[str] = ()) -> "Grid":
    from gssa_cli.spec.grid import grid_of, read_grid

    return read_grid(spec, overrides) if overrides and isinstance(spec, Path) else grid_of(spec)


def _options(out: GivenPath | None, jobs: int | None, scheduler: str | None = None) -> "RunOptions":
    from gssa_cli.runs.work import RunOptions

    return RunOptions(None if out is None else _path(out), jobs, scheduler)
