"""What an estimation finds: the parameters, and the responses, moments and forecasts that they imply."""

import warnings
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import is_dataclass, replace
from functools import cache, cached_property
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gssa_cli.estimation.filtered import Dated, Filtered, Uncertain, quantile_of
from gssa_cli.estimation.likelihoods import Anchor, Likelihoods
from gssa_cli.estimation.posterior.importance import LONGEST_TAIL
from gssa_cli.estimation.posterior.sampling import Posterior, Sampler
from gssa_cli.estimation.problem import DataProblem, read_problem
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import placed_in
from gssa_cli.runs.work import RunOptions
from gssa_cli.solution.moments import Moments
from gssa_cli.solution.series import Series, Traces
from gssa_cli.solution.solution import Solution
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import band_edges, warn
from gssa_cli.support.errors import InputError, SolveError, shorten

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_UNSOLVED = 0.1  # of the final proposals, beyond which the lack of a solution shapes the posterior
SOLVED_DRAWS = 400  # at which the model is solved for bands. Their edges are then within 0.1 deviations
FUTURES_PER_DRAW = 16


class OverDraws:
    """Responses, moments and forecasts over draws of the parameters. The model is solved once at each."""

    def __init__(self, problem: DataProblem, draws: Array) -> None:
        self._problem, self._values, self._known = problem, draws[:SOLVED_DRAWS], dict[str, list[Any]]()
        self._solved: dict[bytes, Economy] = {}
        self.observed = problem.likelihoods.observations.names

    def irf(self, *given: Any, quantile: float = 0.5, bands: float | None = None, **options: Any) -> Traces:
        """Gives a quantile over the posterior of each variable's mean response, period by period.

        Args:
            given, options: The arguments of `Solution.irf`.
            quantile: Between 0 and 1; by default the median.
            bands: Adds as `.band` the range that holds this percentage of the posterior, such as 90.
        """
        found = self._by_solution("irf", given, options)
        responses = copy(found[0])
        responses.update(quantile_over(found, quantile))
        responses.band = [Series(quantile_over(found, x)) for x in (band_edges(bands) if bands else ())]
        responses.band_percent, responses.outcomes = bands or 0.0, "posterior"
        responses.description += _in_words(quantile, len(found))
        return responses

    def moments(
        self, *given: Any, quantile: float = 0.5, bands: float | None = None, **options: Any
    ) -> Moments:
        """Gives a quantile over the posterior of each moment.

        Args:
            given, options: The arguments of `Solution.moments`.
            quantile: Between 0 and 1; by default the median.
            bands: Adds under `.against` the ends of the range that holds this percentage of the posterior.
        """
        found = self._by_solution("moments", given, options)
        edges = {f"{100 * x:g}%": quantile_over(found, x) for x in (band_edges(bands) if bands else ())}
        description = found[0].description + _in_words(quantile, len(found))
        return replace(quantile_over(found, quantile), against=edges, description=description)

    def _by_solution(self, method: str, given: tuple, options: dict[str, Any]) -> list[Any]:
        call = methodcaller(method, *given, **options)
        result_of = cache(lambda economy: call(Solution(economy)))  # many draws repeat
        found = self._at_each(call, lambda economy, *_: result_of(economy))
        if options.get("against") or found[0].against:
            raise InputError("Over the posterior, give one case at a time, and no other solution beside it.")
        return found

    def forecast(self, periods: int | None = None, *, quantile: float | None = 0.5, **held: Any) -> Dated:
        """Gives a quantile of the forecast, over the parameters, the present state and the shocks to come.

        Args:
            periods, held: The `periods`, `hold` and `by` of a filter's forecast.
            quantile: Between 0 and 1; by default the median. None gives the mean.
        """
        futures = self.futures(periods, **held)
        return futures if quantile is None else futures.quantile(quantile)

    def futures(self, periods: int | None, **held: Any) -> Uncertain:
        def forecast(economy: Economy, values: Array, stream: int) -> Uncertain:
            solved = None if self._problem.likelihoods.filter == "kalman" else economy
            return Filtered(self._problem, values, solved, FUTURES_PER_DRAW, stream).forecast(periods, **held)

        first, *_ = found = self._at_each(["forecast", periods, held], forecast)
        return Uncertain(first._layout, first.dates, lambda: [x for one in found for x in one.draws()])

    def _at_each(self, key: Any, measure: Callable[[Economy, Array, int], Any]) -> list[Any]:
        """Gives what `measure` makes of each draw's solution, parameters and number. `key` names it."""
        if repr(key) not in self._known:
            found, cause = [], ""
            with warnings.catch_warnings(), numerical_work():
                warnings.simplefilter("ignore")  # those of the solution at the centre have been shown
                anchored = self._anchored
                for number, values in enumerate(self._values, 1):
                    try:
                        found.append(measure(self._economy(anchored, values), values, number))
                    except SolveError as error:
                        cause = str(error)
            if len(found) < (1 - MOST_UNSOLVED) * len(self._values):
                raise SolveError(f"Only {len(found)} of {len(self._values)} draws give a result. {cause}")
            self._known = {repr(key): found}
        return self._known[repr(key)]

    def _economy(self, anchored: Likelihoods, values: Array) -> Economy:
        if values.tobytes() not in self._solved:
            self._solved[values.tobytes()] = anchored.economy(values)
        return self._solved[values.tobytes()]

    @cached_property
    def _anchored(self) -> Likelihoods:
        """The likelihoods with a tested solution at the draws' centre, from which the others are solved."""
        likelihoods = read_problem(self._problem.as_estimated, is_estimating=True).likelihoods
        scaled = (self._values - self._values.mean(axis=0)) / (self._values.std(axis=0) + 1e-300)
        centre = self._values[np.argmin((scaled**2).sum(axis=1))]
        return replace(likelihoods, anchor=Anchor(centre, likelihoods.solved(centre).approximation))


def quantile_over(results: list[Any], share: float) -> Any:
    """Gives a result of the same form as these, in which each number is a quantile of theirs."""
    first = results[0]
    if is_dataclass(first) and not isinstance(first, type):
        return replace(first, **quantile_over([vars(result) for result in results], share))
    if isinstance(first, Mapping):
        return {key: quantile_over([x[key] for x in results if key in x], share) for key in first}
    if isinstance(first, list):
        return [quantile_over(list(items), share) for items in zip(*results, strict=False)]
    if first is None or isinstance(first, str):
        return first
    return quantile_of(np.moveaxis(np.array(results, dtype=float), 0, -1), share)[()]


def _in_words(share: float, count: int) -> str:
    return f" Each number is the {'median' if share == 0.5 else f'quantile {share:g}'} over {count} draws."


class Estimated(OverDraws):
    """The posterior of the parameters, or its peak.

    Attributes:
        method: `posterior` or `mode`.
        mode: Each parameter's value at the highest peak.
        standard_errors: Each one's standard deviation, by the draws or else by the curvature at the mode.
            There it is NaN for a parameter at a bound, and infinite for one that nothing determines.
        draws: Equally weighted draws by name, of which some repeat. Under `mode` they are normal.
        log_likelihood: That at the mode.
        log_marginal_likelihood: From the draws, or else by Laplace's approximation.
        standard_error: The error that sampling leaves in it.
        converged: Whether the numbers can be used. If not, `failure` says why.
        effective_draws, pareto_k: The diagnostics of the draws; NaN under `mode`.
        unsolved_share: The share of the prior in which the model has no solution.
        filter: The filter that gave the likelihood.
    """

    def __init__(self, problem: DataProblem, posterior: Posterior, sampler: Sampler) -> None:
        super().__init__(problem, posterior.draws)
        names, weighted, self._posterior = problem.likelihoods.names, posterior.weighted, posterior
        self.method, self.filter = problem.method, problem.likelihoods.filter
        self.draws = Series(zip(names, posterior.draws.T.copy(), strict=True))
        self.mode = dict(zip(names, posterior.mode.tolist(), strict=True))
        self.standard_errors = dict(zip(names, posterior.standard_errors.tolist(), strict=True))
        self.log_likelihood, self.unsolved_share = posterior.log_likelihood, sampler.unsolved_prior
        self._counts, self._cause = sampler.evaluations.counts, shorten(sampler.evaluations.last_cause, 300)
        self.log_marginal_likelihood = posterior.log_marginal_likelihood
        diagnostics = (weighted.error, weighted.effective, weighted.tail) if weighted else (np.nan,) * 3
        self.standard_error, self.effective_draws, self.pareto_k = diagnostics
        wanted = problem.settings.draws
        self.converged = bool(weighted.is_enough(wanted) if weighted else posterior.is_at_peak)

    def __repr__(self) -> str:
        found = "at the mode" if self.method == "mode" else f"{self.effective_draws:.0f} effective draws"
        verdict = "" if self.converged else ", NOT converged"
        return f"<Estimated {shorten(', '.join(self.mode))}: {found}{verdict}>"

    @property
    def failure(self) -> str:
        """Why the run has not converged; empty if it has."""
        if self.converged:
            return ""
        if not (weighted := self._posterior.weighted):
            return (
                "The search has not converged: it stopped at a point that is no peak, such as the edge of "
                "the parameters that have a solution. Do not use these numbers. Narrow the ranges, or use "
                f"`method: posterior`. {self._cause}"
            ).strip()
        wanted, count = self._problem.settings.draws, len(weighted.logs)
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
        """Gives the two ends of an interval that has equal probabilities below and above it.

        Args:
            name: That of a parameter.
            percent: The probability within it.
        """
        if not 0 < percent < 100:
            raise InputError(f"An interval holds between 0 and 100 percent, not {percent:g}.")
        shares, draws = np.array([0.5 - percent / 200, 0.5 + percent / 200]), self.draws[name]
        low, high = np.quantile(draws, shares)
        if self.method == "mode":
            prior, error = self._problem.priors[list(self.mode).index(name)], self.standard_errors[name]
            low, high = np.clip(self.mode[name] + ndtri(shares) * error, prior.lower, prior.upper)
        return float(low), float(high)

    def to_pandas(self) -> pd.DataFrame:
        """Gives a row for each draw, and a column for each parameter."""
        return self.draws.to_pandas()

    def plot(self) -> "Figure":
        """Draws a Matplotlib figure of each prior against its posterior."""
        from gssa_cli.estimation.figures import posterior_figure

        if self.method == "mode":
            raise InputError("`method: mode` gives no posterior to draw. Use `method: posterior`.")
        return posterior_figure(self)


def estimated(problem: DataProblem, options: RunOptions) -> Estimated:
    """Runs an estimation. With a folder, it keeps a journal there and resumes from it."""
    # A cluster's workers may be threads of this process, which could not work while it holds the cores.
    quietly = np.errstate(all="ignore") if options.scheduler else numerical_work(1)
    with options.mapping() as run, placed_in(problem.grid), quietly:
        sampler = Sampler(problem, run, options)
        posterior = sampler.peak() if problem.method == "mode" else sampler.posterior()
    for caveat in sampler.likelihoods.anchor.solved.caveats if sampler.likelihoods.anchor else ():
        warn(f"Near the posterior's centre: {caveat}")
    found = Estimated(problem, posterior, sampler)
    if posterior.unsolved > MOST_UNSOLVED:
        warn(
            f"The model has no solution at {posterior.unsolved:.0%} of the parameters that were tried around "
            f"the posterior, so that edge shapes it. One cause: {found._cause}"
        )
    return found
