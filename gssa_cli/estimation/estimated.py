"""What an estimation finds."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gssa_cli.estimation.posterior.evaluations import Executor
from gssa_cli.estimation.posterior.importance import LONGEST_TAIL
from gssa_cli.estimation.posterior.sampling import Posterior, Report, Sampler
from gssa_cli.estimation.problem import DataProblem
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.pool import Workers, worker_count
from gssa_cli.runs.space import placed_in
from gssa_cli.runs.store import Store
from gssa_cli.runs.sweep import check_executor
from gssa_cli.solution.series import Series
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, shorten

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_UNSOLVED = 0.1  # of the final proposals, beyond which the lack of a solution shapes the posterior


class Estimated:
    """The posterior. `draws` are equally weighted; some repeat, and they are worth `effective_draws`."""

    def __init__(self, problem: DataProblem, posterior: Posterior) -> None:
        names, weighted = problem.likelihoods.names, posterior.weighted
        self._problem, self._posterior = problem, posterior
        self.filter = problem.likelihoods.filter
        self.draws = Series(zip(names, posterior.draws.T.copy(), strict=True))
        self.mode = dict(zip(names, posterior.mode.tolist(), strict=True))
        self.log_marginal_likelihood, self.standard_error = weighted.log_marginal_likelihood, weighted.error
        self.effective_draws, self.pareto_k = weighted.effective, weighted.tail
        self.unsolved_share = posterior.unsolved_prior
        self.converged = weighted.is_enough(problem.settings.draws)

    def __repr__(self) -> str:
        verdict = "" if self.converged else ", NOT converged"
        names = shorten(", ".join(self.draws))
        return f"<Estimated {names}: {self.effective_draws:.0f} effective draws{verdict}>"

    @property
    def failure(self) -> str:
        """Why the run has not converged; empty if it has."""
        if self.converged:
            return ""
        wanted, count = self._problem.settings.draws, len(self._posterior.weighted.logs)
        cause = (
            f"{count:,} evaluations gave {self.effective_draws:.0f} effective draws of the {wanted:,} wanted"
            if self.effective_draws < wanted
            else f"a few draws weigh too much (Pareto's k is {self.pareto_k:.2f}, not below {LONGEST_TAIL})"
        )
        return (
            f"The estimation has not converged: {cause}. Do not use these numbers. Raise "
            "`estimate.max_evaluations`, or tighten the priors of parameters that the data say little about."
        )

    def interval(self, name: str, percent: float = 90) -> tuple[float, float]:
        """With equal probabilities below and above it."""
        if not 0 < percent < 100:
            raise InputError(f"An interval holds between 0 and 100 percent, not {percent:g}.")
        low, high = np.quantile(self.draws[name], [0.5 - percent / 200, 0.5 + percent / 200])
        return float(low), float(high)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each draw, and a column for each parameter."""
        return self.draws.to_pandas()

    def plot(self) -> "Figure":
        """Each prior against its posterior."""
        from gssa_cli.estimation import figures
        from gssa_cli.report.canvas import styled

        with styled() as figure:
            priors = {estimand.name: estimand.prior for estimand in self._problem.estimands}
            figures.posteriors(figure, priors, self)
        return figure


def estimated(
    problem: DataProblem,
    folder: Path | None,
    jobs: int | None,
    scheduler: str | None,
    report: Report = lambda done, remark: None,
    tell: Callable[[str], None] = lambda message: None,
) -> Estimated:
    check_executor(jobs, scheduler)
    if folder:
        Store(folder).check_writable()
    with ExitStack() as stack:
        executor: Executor | None = None
        if scheduler:
            from gssa_cli.runs.cluster import ClusterWorkers, connected

            executor = ClusterWorkers(stack.enter_context(connected(scheduler)))
        elif (count := worker_count(jobs)) > 1:
            executor = stack.enter_context(Workers(count))
        with placed_in(problem.grid), numerical_work(1):
            sampler = Sampler(problem, executor, Store(folder).private if folder else None, report)
            if sampler.evaluations.resumed:
                tell(f"Resuming: {sampler.evaluations.resumed:,} likelihoods are known already.")
            posterior = sampler.posterior()
    for caveat in posterior.anchor.solved.caveats if posterior.anchor else ():
        warn(f"Near the posterior's centre: {caveat}")
    if posterior.unsolved > MOST_UNSOLVED:
        warn(
            f"The model has no solution at {posterior.unsolved:.0%} of the parameters that were tried around "
            f"the posterior, so that edge shapes it. One cause: {shorten(posterior.cause, 300)}"
        )
    return Estimated(problem, posterior)
