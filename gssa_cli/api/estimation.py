"""`filter` and `estimate`, with their results. They bring in pandas, which other commands do without."""

from os import PathLike
from typing import TYPE_CHECKING

from gssa_cli.api.solving import _path
from gssa_cli.estimation.filtered import Filtered, filtered
from gssa_cli.spec.grid import grid_of
from gssa_cli.support.arguments import GivenSpec, warn, whole

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated


def filter(spec: GivenSpec) -> Filtered:
    """Solve a spec and filter its `data`, without printing or saving.

    Args:
        spec: The path of a spec or a Dynare file, or a mapping with a spec's keys.

    Returns:
        The log-likelihood, with the smoothed history, each shock's part in it, and forecasts.
    """
    return filtered(grid_of(spec))


def estimate(
    spec: GivenSpec,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "Estimated":
    """Estimate the parameters under a spec's `estimate`, without printing.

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

    folder = None if out is None else _path(out)
    problem = read_problem(grid_of(spec), is_estimating=True)
    result = estimated(problem, folder, None if jobs is None else whole("jobs", jobs, 1), scheduler)
    if folder:
        save_estimates(result, problem, folder, "png")
    if result.failure:
        warn(result.failure)
    return result
