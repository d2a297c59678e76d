"""The posterior, in steps that spend few global solves.

1. Climbs from many starts find the peaks under the linearized model, which is a cheap surrogate.
2. An ensemble is tempered to the surrogate's posterior, and importance sampling learns its shape.
3. If the global solution disagrees with it, rounds of importance sampling move on to the exact posterior.
4. Importance sampling with the exact likelihood gives the draws. The earlier steps only chose where to look.

`method: mode` takes the first step, and then corrects the surrogate around its highest peak.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from gssa_cli.estimation.posterior import mode
from gssa_cli.estimation.posterior.evaluations import Evaluations
from gssa_cli.estimation.posterior.importance import (
    LogLikelihood,
    Mixture,
    WeightedDraws,
    effective,
    fewest_to_fit,
    log_prior,
    moments,
    of_peaks,
    resampled,
    weighted_draws,
)
from gssa_cli.estimation.posterior.mode import LinearPosterior, Peak
from gssa_cli.estimation.posterior.priors import log_density_at, values_at
from gssa_cli.estimation.posterior.tempering import Ensemble, enough_to_fit, tempered
from gssa_cli.estimation.problem import DataProblem
from gssa_cli.expressions.syntax import text_of
from gssa_cli.numerics import Array
from gssa_cli.runs.work import Map, RunOptions
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import GssaError, SolveError, shorten

CLIMBS = 32  # from draws of the prior
CLIMBS_TIMES_PARAMETERS = 150  # at most, for `method: mode`, so that it stays quick
ROUGH_GAIN = 0.01  # in log density, that may be left at the end of such a climb
FINE_GAIN = 1e-7  # and at the mode
RIVAL = 3  # a peak within so much of the highest log density is named
NEGLIGIBLE = 20  # and one whose log mass is lower by so much is dropped
FEWEST_WALKERS = 32
WALKERS_PER_PARAMETER = 12
MOST_FROM_PRIOR = 12  # parameters. With more, the ensemble starts around the peaks
MOST_PRIOR_ROUNDS = 50  # of as many draws as there are walkers, to find that many with a solution
EVALUATIONS_PER_DRAW = 100  # at most, by default
SURROGATE_DRAWS_PER_PARAMETER = 80
AGREEING = 0.25  # the share of the surrogate's draws that must count under the exact likelihood
SCOUTS = 16  # points on the way from the start to a centre that has no solution
FITTED_MASS = 0.9  # of the posterior, over which the exact likelihood is compared with the surrogate
MOST_CORRECTIONS = 12  # of the surrogate, under `method: mode`
SETTLED = 0.25  # standard deviations in each parameter, by which the peak may move in the last one
MODE_NOISE = 0.1  # of the particles' log-likelihood there


class Posterior(NamedTuple):
    draws: Array  # (draws × parameters), equally weighted; under `method: mode`, they are normal
    mode: Array
    standard_errors: Array
    log_likelihood: float  # at the mode
    log_marginal_likelihood: float
    weighted: WeightedDraws | None = None  # None under `method: mode`
    is_at_peak: bool = True
    unsolved: float = 0.0  # the share of the last step's proposals at which the model has no solution


class Sampler:
    def __init__(self, problem: DataProblem, run: Map, options: RunOptions) -> None:
        self._problem, self.likelihoods, self._priors = problem, problem.likelihoods, problem.priors
        self._start = np.array([prior.z(x) for prior, x in zip(self._priors, problem.start, strict=True)])
        self._random = np.random.default_rng(self.likelihoods.cell.settings.seed)
        self._walkers = max(FEWEST_WALKERS, WALKERS_PER_PARAMETER * len(self._priors))
        self._most = problem.settings.max_evaluations or EVALUATIONS_PER_DRAW * problem.settings.draws
        self._kind = "linearized" if self.likelihoods.filter == "kalman" else "exact"
        self._has_ridge, self._peaks, self._values = False, list[Peak](), partial(values_at, self._priors)
        self._tested: Economy | None = None  # the last solution that took the accuracy test
        self.unsolved_prior = 0.0  # the share of the prior in which the model has no solution
        self.evaluations = Evaluations(run, options, self._identity())

    def posterior(self) -> Posterior:
        """Samples the posterior."""
        wanted, d, work = self._problem.settings.draws, len(self._priors), self.evaluations
        surrogate = self._prepared(is_in_z=True)
        exploring = self._walkers * (30 + 8 * d * (d <= MOST_FROM_PRIOR)) + 8 * enough_to_fit(d)
        work.expect(**{self._kind: wanted * (2 + d / 4)})
        work.expected["linearized" if surrogate else "exact"] += int(exploring)
        self._peaks = self._climbed(CLIMBS, is_in_z=True) if surrogate else []
        mixture = self._explored(surrogate or self._in_z("exact"))
        if surrogate and self._kind == "exact":
            mixture = self._moved_to_exact(surrogate, mixture)
        elif self._kind == "exact":
            self._anchor_near(mixture.centre)
        before = work.failures[self._kind]

        def report(draws: WeightedDraws) -> None:
            left = len(draws.logs) * max(wanted / (draws.effective + 1) - 1, 0.2)
            work.expected.clear()
            work.expect(**{self._kind: min(left, self._most - len(draws.logs))})
            work.show(int(draws.effective), "effective draws")

        work.expect(**{"linearized": 0, self._kind: wanted * (2 + d / 4)})
        work.show(0, "effective draws")
        draws = self._sampled(self._kind, mixture, wanted, report)
        unsolved = (work.failures[self._kind] - before) / len(draws.logs)
        work.show(int(draws.effective), "effective draws; finding the mode")
        chosen = self._values(draws.points)[resampled(draws.weights, max(4 * wanted, 2000), self._random)]
        values, log = self._at(self._mode_among(draws, surrogate or _flat))
        marginal, errors = draws.log_marginal_likelihood, chosen.std(axis=0)
        return Posterior(chosen, values, errors, log, marginal, draws, math.isfinite(log), unsolved)

    def peak(self) -> Posterior:
        """Finds the highest peak, and the normal distribution that has its curvature."""
        d, work = len(self._priors), self.evaluations
        self.likelihoods = replace(self.likelihoods, noise=MODE_NOISE, has_common_draws=True)
        surrogate = self._prepared(is_in_z=False)
        work.expect(linearized=d * d, exact=2 * d * d * (self._kind == "exact"))
        if surrogate:
            peak, *others = self._climbed(min(CLIMBS, 1 + CLIMBS_TIMES_PARAMETERS // (d + 2)), is_in_z=False)
            self._name_rivals(peak, others)
        else:
            mixture = self._explored(self._in_z("exact"))
            peak = Peak(0.0, mixture.centre, np.linalg.inv(mixture.roots[0] @ mixture.roots[0].T), True)
        work.show(0, "finding the mode")
        likelihood = surrogate or _flat
        if self._kind == "exact":
            peak, likelihood = self._corrected(peak, likelihood)
        else:
            peak = self._polished(likelihood, peak)
        work.show(0, "measuring the curvature")
        peak, covariance = mode.with_covariance(self._density(likelihood), peak, self._has_ridge)
        slopes = np.diff(self._values(peak.point + np.array([[-1e-4], [1e-4]])), axis=0)[0] / 2e-4
        covariance, (values, log) = covariance * np.outer(slopes, slopes), self._at(peak.point)
        is_known = np.isfinite(covariance.diagonal())
        spread = np.where(np.outer(is_known, is_known), covariance, 0)
        draws = self._random.multivariate_normal(values, spread, 2000, check_valid="ignore")
        draws = np.clip(draws, *np.transpose([(prior.lower, prior.upper) for prior in self._priors]))
        is_proper = is_known.all() and not any(prior.is_none for prior in self._priors)
        laplace = peak.height + np.linalg.slogdet(2 * math.pi * spread)[1] / 2 if is_proper else math.nan
        errors, is_at_peak = np.sqrt(covariance.diagonal()), peak.is_reached and math.isfinite(log)
        return Posterior(draws, values, errors, log, float(laplace), None, is_at_peak)

    def _at(self, point: Array) -> tuple[Array, float]:
        """Gives the parameters at the mode, and their log-likelihood."""
        if self._tested:  # the draws took no test, so an observed price must have passed it near their centre
            self._tested.refuse_withheld(self.likelihoods.observations.names)
        values, log = self._values(point[None])[0], float(self._in_z(self._kind)(point[None])[0])
        return values, log - self.likelihoods.log_restriction(values) if math.isfinite(log) else log

    def _prepared(self, is_in_z: bool) -> LogLikelihood | None:
        """Solves the model at the start, and names what the data cannot tell. Gives any surrogate."""
        start, work = self._problem.start, self.evaluations
        if self._kind == "exact":
            self._anchor_at(start)
        for kind in dict.fromkeys([self._kind, "linearized"]):
            try:
                getattr(self.likelihoods, kind)(start)
                began = time.monotonic()
                getattr(self.likelihoods, kind)(start)
                work.seconds_each[kind] = time.monotonic() - began
            except (GssaError, np.linalg.LinAlgError):
                if self._kind == "linearized":
                    raise
                if kind == "linearized":
                    return None
        linear, names = LinearPosterior(self.likelihoods, self._priors, is_in_z), self.likelihoods.names
        for group in linear.unidentified(np.clip(self._start, -2, 2), self._random):
            listed, self._has_ridge = shorten(", ".join(names[i] for i in group), 300), True
            fault = f"cannot tell {listed} apart" if group[1:] else f"say nothing about {listed}"
            warn(
                f"The data {fault}, so the priors decide. Fix one, or observe more series."
                if self._kind == "linearized"
                else f"To first order, the data {fault}. Only the model's nonlinear terms and the priors can."
            )
        return self._in_z("linearized")

    def _climbed(self, count: int, is_in_z: bool) -> list[Peak]:
        """Takes step 1, from the start and from points that cover the prior evenly."""
        d, work = len(self._priors), self.evaluations
        shares = stats.qmc.LatinHypercube(d, seed=self._random).random(2 * count)
        starts = np.vstack([np.clip(self._start, -mode.FAR, mode.FAR), special.ndtri(shares)])
        work.show(0, "looking for peaks")
        starts = starts[np.isfinite(self._in_z("linearized")(starts))][: count + 1]
        work.expect(climbs=len(starts))
        linear = LinearPosterior(self.likelihoods, self._priors, is_in_z, ROUGH_GAIN)
        found = work.of(linear, "climbs", [is_in_z, self._anchor_identity])(starts)
        work.expected.pop("climbs")
        if not (peaks := mode.distinct([Peak.from_numbers(numbers, d) for numbers in found if numbers])):
            raise SolveError(f"The model has no likelihood at its start, or in the prior. {work.last_cause}")
        heaviest = max(peak.log_mass for peak in peaks)
        return [peak for peak in peaks if peak.log_mass > heaviest - NEGLIGIBLE or peak is peaks[0]]

    @property
    def _guards(self) -> Mixture | None:
        """A part for each of several peaks. The proposals keep them, so that none is lost."""
        return self._around_peaks(power=0.1) if self._peaks[1:] else None

    def _around_peaks(self, power: float) -> Mixture:
        shares = special.softmax([power * peak.log_mass for peak in self._peaks])
        return of_peaks(shares, [x.point for x in self._peaks], [x.precision for x in self._peaks])

    def _name_rivals(self, best: Peak, others: list[Peak]) -> None:
        for other in [x for x in others if x.height > best.height - RIVAL and not self._has_ridge][:1]:
            between = self._density(self._in_z("linearized"))((best.point + other.point)[None] / 2)[0]
            if between < other.height - 0.1:
                pairs = zip(self.likelihoods.names, self._values(other.point[None])[0], strict=True)
                warn(
                    f"There is a second peak, whose log density is only {best.height - other.height:.2f} "
                    f"lower: {shorten(', '.join(f'{name} = {x:.4g}' for name, x in pairs), 400)}. The "
                    "standard errors do not show it, but the posterior's draws would."
                )

    def _explored(self, likelihood: LogLikelihood) -> Mixture:
        """Takes step 2. Parameters without a solution get no walker."""
        d, work, count, base = len(self._priors), self.evaluations, self._walkers, None
        points, logs = np.empty((0, d)), np.empty(0)
        work.show(0, "drawing from the prior")
        for tries in range(1, MOST_PRIOR_ROUNDS + 1):
            new = base.draw(count, self._random) if base else self._random.standard_normal((count, d))
            before, is_solved = work.failures.total(), np.isfinite(found := likelihood(new))
            if not base:
                unsolved = (work.failures.total() - before) / count
                self.unsolved_prior += (unsolved - self.unsolved_prior) / tries
                if self._peaks and (d > MOST_FROM_PRIOR or (tries == 1 and is_solved.mean() < 0.1)):
                    base = self._around_peaks(power=1)
                    continue
            points, logs = np.vstack([points, new[is_solved]]), np.append(logs, found[is_solved])
            if len(logs) >= count:
                density = base.log_density if base else log_prior
                ensemble = Ensemble(points[:count], logs[:count], likelihood, density, self._random)
                return tempered(ensemble, self._random, lambda x: work.show(0, f"tempering, at {x:.2g} of 1"))
        raise SolveError(
            f"Only {len(logs)} of {tries * count:,} draws have a solution that can explain the data. "
            f"{shorten(work.last_cause, 300)}",
            advice="Narrow the priors.",
        )

    def _moved_to_exact(self, surrogate: LogLikelihood, mixture: Mixture) -> Mixture:
        """Finishes step 2, and takes step 3."""
        d, work = len(self._priors), self.evaluations
        wanted = SURROGATE_DRAWS_PER_PARAMETER * (d + 2)
        work.expect(linearized=2 * wanted)
        work.show(0, "sampling the linearized model")
        draws = weighted_draws(surrogate, mixture, wanted, 20 * wanted, self._random, guards=self._guards)
        mixture = draws.mixture(self._random)
        if not self._anchor_near(mixture.centre):
            mixture = self._within_reach(mixture)
        elif self._agrees(surrogate, draws.points[resampled(draws.weights, self._walkers, self._random)]):
            return replace(mixture, effective_size=enough_to_fit(d))
        work.expected["exact"] += 10 * fewest_to_fit(d)
        work.show(0, "moving to the global solution's posterior")
        draws = self._sampled("exact", replace(mixture, effective_size=0), fewest_to_fit(d))
        mixture = draws.mixture(self._random)
        self._anchor_near(mixture.centre)
        return replace(mixture, effective_size=max(mixture.effective_size, enough_to_fit(d)))

    def _agrees(self, surrogate: LogLikelihood, points: Array) -> bool:
        self.evaluations.show(0, "comparing with the global solution")
        gains = self._in_z("exact")(points) - surrogate(points)
        return np.isfinite(gains).any() and effective(special.softmax(gains)) >= AGREEING * len(points)

    def _within_reach(self, mixture: Mixture) -> Mixture:
        """Moves a mixture whose centre has no solution to the best point on the way there from the start."""
        way = np.linspace(self._start, mixture.centre, SCOUTS, endpoint=False)
        best = way[np.argmax(self._in_z("exact")(way) + log_prior(way))]
        self._anchor_near(best)
        return replace(mixture, means=mixture.means + best - mixture.centre)

    def _sampled(
        self, kind: str, mixture: Mixture, wanted: int, report: Callable = lambda _: None
    ) -> WeightedDraws:
        draws = weighted_draws(
            self._in_z(kind), mixture, wanted, self._most, self._random, report, self._guards
        )
        if not draws.effective:
            cause = self.evaluations.last_cause
            raise SolveError(
                f"None of {len(draws.logs):,} draws has a solution that explains the data. {cause}"
            )
        return draws

    def _mode_among(self, draws: WeightedDraws, likelihood: LogLikelihood) -> Array:
        """Gives the mode in z. The exact likelihood may be noisy, so the draws correct the surrogate."""
        heights = draws.logs + log_density_at(self._priors, self._values(draws.points))
        best, weights = draws.points[np.argmax(heights)], draws.weights
        if self._peaks[1:]:  # only the draws around the best one's peak count
            own = self._around_peaks(power=0).log_parts(np.vstack([draws.points, best])).argmax(axis=0)
            weights = weights * (own[:-1] == own[-1])
        mean, covariance = moments(draws.points, weights)
        root = np.linalg.cholesky(covariance)
        if self._kind == "exact":
            squares = (np.linalg.solve(root, (draws.points - mean).T) ** 2).sum(axis=0)
            near = np.isfinite(heights) & (squares < stats.chi2.ppf(FITTED_MASS, len(mean)))
            likelihood = mode.corrected(likelihood, draws.points[near], draws.logs[near], mean, root)
        point = self._polished(likelihood, Peak(0.0, best, np.linalg.inv(covariance), False)).point
        return point if np.isfinite(self._in_z(self._kind)(point[None])[0]) else best

    def _corrected(self, peak: Peak, surrogate: LogLikelihood) -> tuple[Peak, LogLikelihood]:
        """Fits the surrogate to the exact likelihood around the peak, until the peak stays there."""
        d = len(self._priors)
        for _ in range(MOST_CORRECTIONS):
            sizes, directions = np.linalg.eigh(peak.precision)
            root, centre = directions / np.sqrt(np.maximum(sizes, 1)), peak.point
            if not self._anchor_near(centre):
                centre = self._within_reach(Mixture(np.ones(1), centre[None], root[None])).centre
            tuning = self.likelihoods.anchor and self.likelihoods.anchor.tuning
            is_noisy = bool(tuning and not tuning.are_paths)
            moves = self._random.standard_normal(((3 if is_noisy else 1) * (d * (d + 3) * 3 // 8 + 4), d))
            points = centre + (0.8 if is_noisy else 0.3) * np.vstack([moves, -moves]) @ root.T
            self.evaluations.expect(exact=len(points))
            likelihood = mode.corrected(surrogate, points, self._in_z("exact")(points), centre, root)
            peak = peak._replace(point=centre)
            curvature = -mode.hessian(self._density(likelihood), peak, np.ones(d, dtype=bool))
            sizes, directions = np.linalg.eigh(root.T @ np.nan_to_num(curvature, posinf=0, neginf=0) @ root)
            whitener = np.linalg.solve(root.T, directions) * np.maximum(sizes, 0.5) ** 0.5  # widens slowly
            peak = peak._replace(precision=whitener @ whitener.T)
            peak = self._polished(likelihood, peak)._replace(precision=peak.precision)
            move = np.clip(peak.point, -mode.FAR, mode.FAR) - np.clip(centre, -mode.FAR, mode.FAR)
            if np.linalg.norm(np.linalg.solve(root, move)) < SETTLED * math.sqrt(d):
                return peak, likelihood
        return peak._replace(is_reached=False), likelihood

    def _polished(self, likelihood: LogLikelihood, peak: Peak) -> Peak:
        density = self._density(likelihood)
        return mode.climb(lambda points: (density(points), None), peak.point, FINE_GAIN, peak.precision)

    def _density(self, likelihood: LogLikelihood) -> LogLikelihood:
        """Gives the log posterior density of the parameters themselves, as a function of z."""
        return lambda points: likelihood(points) + log_density_at(self._priors, self._values(points))

    def _anchor_at(self, values: Array) -> None:
        self.evaluations.show(0, "solving the model")
        self._tested = self.likelihoods.solved(values)
        self.likelihoods = self.likelihoods.anchored(self._tested, values, self._random)

    def _anchor_near(self, z: Array) -> bool:
        """Gives False if there is no solution. The earlier anchor then goes on serving."""
        with suppress(GssaError):
            self._anchor_at(self._values(z[None])[0])
            return True
        return False

    @property
    def _anchor_identity(self) -> object:
        anchor = self.likelihoods.anchor
        return anchor and (anchor.values.tolist(), anchor.tuning, self.likelihoods.noise)

    def _in_z(self, kind: str) -> LogLikelihood:
        evaluate = self.evaluations.of(getattr(self.likelihoods, kind), kind, self._anchor_identity)
        return lambda points: np.fmax(np.array(evaluate(self._values(points)), dtype=float), -np.inf)

    def _identity(self) -> list[object]:
        """Gives all that the likelihood at a point, or a climb from it, depends on."""
        likelihoods, observations = self.likelihoods, self.likelihoods.observations
        formulas = {
            name: text_of(x) for name, x in {**likelihoods.errors, **likelihoods.stated.trends}.items()
        }
        data = [x.tolist() if isinstance(x, np.ndarray) else x for x in astuple(observations)]
        priors = self._values(np.outer([-2, 0, 2], np.ones(len(self._priors)))).tolist()
        restrictions = likelihoods.stated.restrictions, likelihoods.log_restriction(self._problem.start)
        problem = repr([data, formulas, priors, restrictions])
        return [likelihoods.cell.key, likelihoods.names, likelihoods.filter, problem]


def _flat(points: Array) -> Array:
    return np.zeros(len(points))
