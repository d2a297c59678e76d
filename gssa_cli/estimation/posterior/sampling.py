"""The posterior, in four steps that spend few global solves.

1. An ensemble is tempered from the prior to the posterior of the linearized model, which is cheap.
2. Importance sampling learns that posterior's shape.
3. If the global solution disagrees with it, rounds of importance sampling move on to the exact posterior.
4. Importance sampling with the exact likelihood gives the draws. The earlier steps only chose where to look.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import special

from gssa_cli.estimation.filters.bounds import Shadows
from gssa_cli.estimation.filters.gaussian import gaussian_filter
from gssa_cli.estimation.filters.particles import check_exact_series, size_for
from gssa_cli.estimation.likelihoods import Anchor
from gssa_cli.estimation.posterior.evaluations import Evaluations, Executor
from gssa_cli.estimation.posterior.importance import WeightedDraws, fewest_to_fit, weighted_draws
from gssa_cli.estimation.posterior.mixture import Mixture, effective
from gssa_cli.estimation.posterior.mode import mode_of
from gssa_cli.estimation.posterior.tempering import LogLikelihood, enough_to_fit, resampled, tempered
from gssa_cli.estimation.problem import DataProblem
from gssa_cli.numerics import Array
from gssa_cli.solution.storage import checksum
from gssa_cli.support.errors import GssaError, SolveError, shorten

FEWEST_WALKERS, WALKERS_PER_PARAMETER = 32, 12
MOST_PRIOR_ROUNDS = 50  # of as many draws as there are walkers, to find that many with a solution
EVALUATIONS_PER_DRAW = 100
GUIDE_DRAWS_PER_PARAMETER = 80
AGREEING = 0.25  # the share of the guide's draws that must count under the exact likelihood
SCOUTS = 16
NOISE = 0.5  # of the particles' log-likelihood. It costs a fifth of the effective draws

Report = Callable[[int, str], None]  # the effective draws so far, and what is being done


@dataclass(frozen=True, eq=False)
class Posterior:
    draws: Array  # (draws × parameters), equally weighted
    mode: Array
    weighted: WeightedDraws
    unsolved_prior: float  # the share of the prior in which the model has no solution
    unsolved: float  # that of the last step's proposals
    cause: str  # of one such failure
    counts: dict[str, int]  # evaluations of each likelihood
    anchor: Anchor | None


class Sampler:
    def __init__(
        self, problem: DataProblem, executor: Executor | None, folder: Path | None, report: Report
    ) -> None:
        self._problem, self._likelihoods, self._report = problem, problem.likelihoods, report
        self._priors = [estimand.prior for estimand in problem.estimands]
        self._random = np.random.default_rng(self._likelihoods.cell.settings.seed)
        self._walkers = max(FEWEST_WALKERS, WALKERS_PER_PARAMETER * len(self._priors))
        self._most = problem.settings.max_evaluations or EVALUATIONS_PER_DRAW * problem.settings.draws
        self._state, self._unsolved = (0, "starting"), {"linearized": 0, "exact": 0}
        self._unsolved_prior = 0.0
        journal = folder and folder / f"estimation-{self._identity()}.jsonl"
        self.evaluations = Evaluations(executor, journal, lambda: self._show(*self._state))

    def posterior(self) -> Posterior:
        is_exact, wanted = self._likelihoods.filter == "kalman", self._problem.settings.draws
        if not is_exact:
            self._anchor_at(self._problem.start)
        name = "linearized" if is_exact else "exact"
        guide = self._in_z("linearized") if is_exact or self._has_guide() else None
        mixture = self._explored(guide or self._in_z("exact"))
        if guide and not is_exact:
            mixture = self._corrected(guide, mixture)
        elif not is_exact:
            self._anchor_near(mixture.centre)
        before = self._unsolved[name]
        draws = weighted_draws(
            self._in_z(name),
            mixture,
            wanted,
            self._most,
            self._random,
            lambda count: self._show(int(count), "effective draws"),
        )
        self._check(draws)
        unsolved = (self._unsolved[name] - before) / len(draws.logs)
        self._show(int(draws.effective), "effective draws; finding the mode")
        mode = mode_of(draws, guide or _flat, self._log_prior, is_exact)
        if not np.isfinite(self._in_z(name)(mode[None])[0]):  # the fit has crossed the edge of the solutions
            mode = draws.points[np.argmax(draws.logs + self._log_prior(draws.points))]
        chosen = resampled(draws.weights, max(4 * wanted, 2000), self._random)
        return Posterior(
            self._values(draws.points)[chosen],
            self._values(mode[None])[0],
            draws,
            self._unsolved_prior,
            unsolved,
            self.evaluations.last_cause,
            self.evaluations.counts,
            self._likelihoods.anchor,
        )

    def _explored(self, likelihood: LogLikelihood) -> Mixture:
        """Step 1. Parameters without a solution get no walker."""
        found: list[Array] = []
        self._show(0, "effective draws; drawing from the prior")
        while sum(map(len, found)) < self._walkers:
            if len(found) == MOST_PRIOR_ROUNDS:
                raise SolveError(
                    f"Only {sum(map(len, found))} of {len(found) * self._walkers:,} draws from the prior "
                    f"have a solution that can explain the data. {shorten(self.evaluations.last_cause, 300)}",
                    advice="Narrow the priors.",
                )
            points = self._random.standard_normal((self._walkers, len(self._priors)))
            before = sum(self._unsolved.values())
            found.append(points[np.isfinite(likelihood(points))])
            share = (sum(self._unsolved.values()) - before) / self._walkers
            self._unsolved_prior += (share - self._unsolved_prior) / len(found)

        def report(heat: float) -> None:
            self._show(0, f"effective draws; tempering from the prior, at {heat:.2g} of 1")

        return tempered(np.concatenate(found)[: self._walkers], likelihood, self._random, report)

    def _corrected(self, guide: LogLikelihood, mixture: Mixture) -> Mixture:
        """Steps 2 and 3."""
        d = len(self._priors)
        self._show(0, "effective draws; sampling the linearized model")
        wanted = GUIDE_DRAWS_PER_PARAMETER * (d + 2)
        draws = weighted_draws(guide, mixture, wanted, 20 * wanted, self._random, lambda _: None)
        mixture = draws.mixture(self._random)
        if not self._anchor_near(mixture.centre):
            mixture = self._within_reach(mixture)
        elif self._agrees(guide, draws.points[resampled(draws.weights, self._walkers, self._random)]):
            return replace(mixture, worth=enough_to_fit(d))
        self._show(0, "effective draws; moving to the global solution's posterior")
        exact, loose = self._in_z("exact"), replace(mixture, worth=0)
        draws = weighted_draws(exact, loose, fewest_to_fit(d), self._most, self._random, lambda _: None)
        self._check(draws)
        mixture = draws.mixture(self._random)
        self._anchor_near(mixture.centre)
        return replace(mixture, worth=max(mixture.worth, enough_to_fit(d)))

    def _agrees(self, guide: LogLikelihood, points: Array) -> bool:
        self._show(0, "effective draws; comparing with the global solution")
        gains = self._in_z("exact")(points) - guide(points)
        return np.isfinite(gains).any() and effective(special.softmax(gains)) >= AGREEING * len(points)

    def _within_reach(self, mixture: Mixture) -> Mixture:
        """If its centre has no solution: it moves to the best point on the way there from the start."""
        start = np.array([prior.z(x) for prior, x in zip(self._priors, self._problem.start, strict=True)])
        way = np.linspace(start, mixture.centre, SCOUTS, endpoint=False)
        best = way[np.argmax(self._in_z("exact")(way) - (way**2).sum(axis=1) / 2)]
        self._anchor_near(best)
        return replace(mixture, means=mixture.means + best - mixture.centre)

    def _check(self, draws: WeightedDraws) -> None:
        if not draws.effective:
            raise SolveError(
                f"None of {len(draws.logs):,} draws has a solution that can explain the data. "
                f"{self.evaluations.last_cause}"
            )

    def _has_guide(self) -> bool:
        with suppress(SolveError):
            return bool(self._likelihoods.near) and np.isfinite(
                self._likelihoods.linearized(self._problem.start)
            )
        return False

    def _anchor_at(self, values: Array) -> None:
        self._show(0, "effective draws; solving the model")
        likelihoods, particles = self._likelihoods, 0
        economy = likelihoods.solved(values)
        seen = likelihoods.observations(economy.model, values)
        shadows = Shadows(economy, seen)
        if likelihoods.filter == "particles":
            check_exact_series(shadows, seen)
            is_first = likelihoods.anchor is None  # the start may fit badly, and need many to no purpose
            particles = size_for(shadows, seen, np.inf if is_first else NOISE, self._random)
        else:
            gaussian_filter(shadows, seen)  # which refuses what it cannot filter
        at_bounds = np.zeros(seen.values.shape, dtype=bool)
        for bound in shadows.bounds:
            row = bound.series
            at_bounds[row] |= bound.distance(shadows.data[row]) <= max(2 * seen.errors[row], bound.rounding)
        anchor = Anchor(values, economy.approximation, particles, at_bounds)
        self._likelihoods = replace(likelihoods, anchor=anchor)

    def _anchor_near(self, z: Array) -> bool:
        """False if there is no solution. The earlier anchor then goes on serving."""
        with suppress(GssaError):
            self._anchor_at(self._values(z[None])[0])
            return True
        return False

    def _in_z(self, name: str) -> LogLikelihood:
        evaluate = self.evaluations.of(self._likelihoods, name)

        def likelihood(points: Array) -> Array:
            logs = evaluate(self._values(points))
            self._unsolved[name] += int(np.isnan(logs).sum())
            return np.where(np.isnan(logs), -np.inf, logs)

        return likelihood

    def _values(self, points: Array) -> Array:
        return np.column_stack([prior.value(z) for prior, z in zip(self._priors, points.T, strict=True)])

    def _log_prior(self, points: Array) -> Array:
        """The density of the parameters themselves."""
        pairs = zip(self._priors, self._values(points).T, strict=True)
        return np.sum([prior.log_density(values) for prior, values in pairs], axis=0)

    def _show(self, done: int, remark: str) -> None:
        self._state = done, remark
        self._report(done, f"{remark}; {sum(self.evaluations.counts.values()):,} likelihoods")

    def _identity(self) -> str:
        """All that the likelihood at a point depends on."""
        likelihoods, seen = self._likelihoods, self._likelihoods.seen
        errors = {
            name: [(part.op, part.name, part.value) for part in term.parts]
            for name, term in likelihoods.errors.items()
        }
        data = [
            seen.names,
            repr(seen.values.tolist()),
            seen.presample,
            seen.in_logs,
            seen.centred,
            repr(errors),
        ]
        return checksum([likelihoods.cell.key, likelihoods.names, likelihoods.filter, data])[:20]


def _flat(points: Array) -> Array:
    return np.zeros(len(points))
