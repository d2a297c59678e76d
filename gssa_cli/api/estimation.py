"""`filter` and `estimate`, with their results. They bring in pandas, which other commands do without."""

from os import PathLike
from typing import TYPE_CHECKING

from gssa_cli.api.solving import GivenSpec, _path, grid_of
from gssa_cli.estimation.filtered import Filtered, filtered
from gssa_cli.support.arguments import warn, whole

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated


def filter(spec: GivenSpec) -> Filtered:
    """Solves a spec and filters its `data`. Prints nothing and saves nothing."""
    return filtered(grid_of(spec))


def estimate(
    spec: GivenSpec,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "Estimated":
    """The posterior of the parameters under `estimate`, without printing.

    With `out`, it writes the folder that `gssa estimate` does, and resumes a run that was stopped there.
    """
    from gssa_cli.estimation.estimated import estimated
    from gssa_cli.estimation.problem import read_problem
    from gssa_cli.estimation.saving import save_estimates

    folder = None if out is None else _path(out)
    problem = read_problem(grid_of(spec), is_estimating=True)
    result = estimated(problem, folder, None if jobs is None else whole("jobs", jobs, 1), scheduler)
    if folder:
        save_estimates(result, problem, folder, "png")
    if result.failure:
        warn(result.failure)
    return result
