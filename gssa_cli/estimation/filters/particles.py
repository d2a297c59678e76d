"""The particle filter. Its estimate of the likelihood is unbiased, whatever the shape of the solution.

Where the solution is smooth, its particles are whole histories (`paths`). Elsewhere they move one period at a
time and are resampled. Several independent islands of them then run side by side, and their disagreement
gives the standard error. Each particle tries every regime that can come next, so a Markov chain is summed
over exactly.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gssa_cli.estimation.filters import Histories, Likelihood, Observations, Particles
from gssa_cli.estimation.filters.censoring import CensoredMotion
from gssa_cli.estimation.filters.ergodic import ergodic_paths, first_particles
from gssa_cli.estimation.filters.motion import has_fold
from gssa_cli.estimation.filters.paths import FIRST_PATHS, Paths
from gssa_cli.estimation.filters.proposal import Proposal
from gssa_cli.estimation.filters.risks import in_order, resample
from gssa_cli.numerics import Array
from gssa_cli.support.errors import GssaError, InputError, SolveError
from gssa_cli.support.records import record

ISLANDS = 8
FIRST_SIZE = 128  # of an island. A smaller one would save little time, which goes to the calls themselves
AIMED_ERROR = 0.22  # of the log-likelihood. It is below 0.3, because so few islands measure it roughly
PROMISED_ERROR = 0.3
LARGEST_ERROR = 1.0  # beyond it, the log-likelihood is too low by more than its standard error shows
MOST_NUMBERS = 2**18  # particles times the regimes and draws of each
COLLAPSED = 3  # effective particles in an island
SMOOTHING_SIZE = 1024  # of an island at least, because few particles have descendants many periods later
SMOOTHING_LAG = 128  # periods, after which later data no longer choose among a period's particles
MOST_PATHS = 2048
EVEN_PATHS = 0.8  # a standard deviation of the paths' log weights, up to which they are the quicker way
UNEVEN_PATHS = 2.0  # and one beyond which they are of no use
LOST_PATHS = 0.05  # the share that may fail to meet the data
BLURRING = 5  # measurement errors, within which the draws that ignore the data find a second explanation
FAR_FROM_LINEAR = "the model is far from linear along these data"


@dataclass(frozen=True)
class Tuning:
    """Which particles suit a model and its data, and how many give a log-likelihood with a variance of 1."""

    are_paths: bool
    has_fold: bool
    per_variance: float


class _Generation(NamedTuple):
    parents: Array
    carried: Array
    draws: Array
    regimes: Array


@record
class Islands:
    logs: Array  # (periods × islands): each island's log-likelihood of the data so far
    effective: Array  # each period's effective number of particles in an island
    presample: int

    @property
    def log_likelihood(self) -> float:
        so_far = np.append(0, np.logaddexp.reduce(self.logs, axis=1) - math.log(self.logs.shape[1]))
        return float(so_far[-1] - so_far[self.presample])

    @property
    def spread(self) -> float:
        """The standard deviation of one island's log-likelihood."""
        return float(self.logs[-1].std(ddof=1)) if np.isfinite(self.logs[-1]).all() else math.inf

    @property
    def error(self) -> float:
        """That of the islands' mean, if their likelihoods are log-normal. It is never above one island's."""
        return min(math.sqrt(math.expm1(min(self.spread, 10) ** 2) / self.logs.shape[1]), self.spread)


def particle_filter(
    censored: CensoredMotion, random: Generator, is_rough: bool = False
) -> tuple[Likelihood, Tuning]:
    """Filters with as many particles as a small standard error needs, or with few if `is_rough`."""
    paths, spread, obstacle = None, math.inf, _obstacle(censored)
    with suppress(SolveError):
        paths = None if obstacle else Paths(censored.plain, censored.observations)
        if paths and paths.has_fold(random):
            paths, obstacle = None, "different shocks can give the same data"
        if paths:
            spread = _spread(weights := paths.log_weights(FIRST_PATHS, random))
    by_periods: tuple[Likelihood, Tuning] | None = None
    if spread > (UNEVEN_PATHS if is_rough else EVEN_PATHS):
        try:
            by_periods = _by_periods(censored, random, is_rough, obstacle or FAR_FROM_LINEAR)
        except GssaError:
            if spread > UNEVEN_PATHS:
                raise
        if by_periods and (spread > UNEVEN_PATHS or by_periods[0].error < PROMISED_ERROR):
            return by_periods
    assert paths
    while _error(weights) > AIMED_ERROR / 2 and len(weights) < MOST_PATHS and not is_rough:
        weights = np.append(weights, paths.log_weights(len(weights), random))
    error, count = _error(weights), len(weights)
    if by_periods and by_periods[0].error < error:
        return by_periods
    if not error < PROMISED_ERROR and not is_rough:
        raise SolveError(
            f"The weights of {count:,} histories are too uneven for a likelihood: {FAR_FROM_LINEAR}",
            advice="Check the data and the parameters, or give the series measurement errors.",
        )
    log, histories = paths.log_likelihood(weights, random), partial(paths.histories, particles=count)
    found = Likelihood(log, error, histories, count, paths.is_diffuse)
    return found, Tuning(True, False, count * min(error, 1) ** 2)


def tuned_filter(censored: CensoredMotion, tuning: Tuning, noise: float, random: Generator) -> float:
    """Gives a log-likelihood whose standard deviation is about `noise`."""
    count = 2 * math.ceil(tuning.per_variance / noise**2 / 2 + 1e-9)
    if not tuning.are_paths:
        size = int(np.clip(count, FIRST_SIZE, ISLANDS * SMOOTHING_SIZE))
        return run_islands(censored, tuning.has_fold, 1, size, random).log_likelihood
    paths = Paths(censored.plain, censored.observations)
    return paths.log_likelihood(paths.log_weights(min(count, MOST_PATHS), random), random)


def _obstacle(censored: CensoredMotion) -> str:
    """Says why the particles cannot be whole histories, if that is plain from the start."""
    for bound in (bound for bound in censored.bounds if censored.is_near(bound).any()):
        return f"{censored.observations.names[bound.series]} reaches its bound"
    return "the model has a Markov chain or a discrete shock" if censored.risks.regimes > 1 else ""


def _spread(log_weights: Array) -> float:
    """Gives the standard deviation of the log weight of an antithetic pair."""
    if np.isinf(log_weights).mean() > LOST_PATHS:
        return math.inf
    pairs = np.logaddexp(log_weights[::2], log_weights[1::2])
    return float(pairs[np.isfinite(pairs)].std(ddof=1))


def _error(log_weights: Array) -> float:
    """Gives the standard error of the log of their mean, and at least that of log-normal weights."""
    pairs = np.exp(log_weights - np.logaddexp.reduce(log_weights)).reshape(-1, 2).sum(axis=1)
    variance = max(pairs.var(ddof=1) * len(pairs) ** 2, math.expm1(min(_spread(log_weights), 10) ** 2))
    # A few pairs may agree by chance, so there the single weights count too, with a margin.
    single = log_weights[np.isfinite(log_weights)].var(ddof=1) * FIRST_PATHS / len(log_weights)
    return math.sqrt((variance + single) * (1 + FIRST_PATHS / len(pairs)) / len(pairs))


def _by_periods(
    censored: CensoredMotion, random: Generator, is_rough: bool, why: str
) -> tuple[Likelihood, Tuning]:
    """Filters one period at a time. `why` says what stands in the way of whole histories."""
    censored.motion.refuse_levels(f"Here there is none, because {why}. Observe its growth instead.")
    if censored.observations.correlation is not None:
        raise InputError(f"The measurement errors must be independent here, because {why}.")
    is_folded, risks, size = _probe(censored), censored.risks, FIRST_SIZE
    largest = max(MOST_NUMBERS // (ISLANDS * risks.regimes * (risks.draws + 1)), FIRST_SIZE)
    islands = run_islands(censored, is_folded, ISLANDS, size, random)
    while islands.error > AIMED_ERROR and 2 * size <= largest and not is_rough:
        if size > FIRST_SIZE and islands.spread > 4 * math.sqrt(largest / size):
            break  # even the largest islands would be far too small
        factor = 1.5 * islands.spread**2 / (ISLANDS * AIMED_ERROR**2) if islands.spread < 10 else 4
        size *= 2 ** int(math.log2(min(max(factor, 2), 16, largest / size)))
        islands = run_islands(censored, is_folded, ISLANDS, size, random)
    has_collapsed = islands.effective.min() < COLLAPSED
    if islands.error > (PROMISED_ERROR if has_collapsed else LARGEST_ERROR) and not is_rough:
        raise _collapse(islands, censored.observations, ISLANDS * size, why)
    histories = partial(
        _histories, censored, is_folded, size if is_rough else max(size, min(SMOOTHING_SIZE, largest))
    )
    found = Likelihood(islands.log_likelihood, islands.error, histories, ISLANDS * size)
    return found, Tuning(False, is_folded, size * min(islands.spread, 1 if is_rough else 10) ** 2)


def _collapse(islands: Islands, observations: Observations, count: int, why: str) -> SolveError:
    worst = int(np.argmin(islands.effective))
    if islands.effective[worst] >= COLLAPSED:
        worst = int(np.argmax(np.diff(islands.logs.var(axis=1), prepend=0)))
    cause = "The model finds those data very unlikely, or the measurement errors are too small"
    if not observations.errors.all():
        cause = (
            "Either the model finds those data very unlikely, or the series without a measurement error have "
            f"narrowed the first state down to one particle. Whole histories cannot be drawn, because {why}"
        )
    return SolveError(
        f"Even {count:,} particles are too few for a likelihood. They collapse in "
        f"{observations.dates[worst]}. {cause}",
        advice="Check the data there, or allow larger measurement errors under `data.errors`.",
    )


def run_islands(
    censored: CensoredMotion,
    is_folded: bool,
    islands: int,
    size: int,
    random: Generator,
    remember: Any = None,
) -> Islands:
    """Runs the filter. `remember` gets each period's survivors, and the islands' log-likelihoods so far."""
    risks, errors, periods = censored.risks, censored.observations.errors, censored.data.shape[1]
    (carried, regimes), first_weights, slowest = first_particles(censored, islands, size, random)
    # Each island holds all its particles in the first regime, then all in the second, and so on.
    parents = np.tile(np.arange(islands * size).reshape(islands, 1, size), (1, risks.regimes, 1)).ravel()
    tried = np.tile(np.repeat(np.arange(risks.regimes), size), islands)
    logs, effective, so_far = np.empty((periods, islands)), np.empty(periods), np.zeros(islands)
    for t, near in enumerate(censored.near):
        starts, tries = Particles(carried if risks.regimes == 1 else carried.take(parents, 1), tried), []
        for binds in product(*([True, False] if errors[bound.series] else [True] for bound in near)):
            tries += Proposal(censored, t, list(compress(near, binds)), starts).drawn(random, is_folded)
        draws, following, log_weights = (_side_by_side(parts, islands) for parts in zip(*tries, strict=True))
        sources, reached = (_side_by_side([each] * len(tries), islands) for each in (parents, tried))
        if t == 0:
            log_weights += first_weights[sources]
        if risks.regimes > 1:
            log_weights += np.log(risks.transition[regimes[sources], reached])
        if not math.isfinite(log_weights.max() + following.sum()):
            log_weights[~np.isfinite(log_weights + following.sum(axis=0))] = -np.inf
        order = in_order(following[slowest], reached if risks.regimes > 1 else None, islands)
        logs[t], effective[t], chosen = resample(log_weights[order], size, random)
        chosen = order.take(chosen)
        if remember:
            so_far, born = so_far + logs[t], sources[chosen]
            remember(_Generation(born, carried[:, born], draws[:, chosen], reached[chosen]), so_far)
        carried, regimes = following.take(chosen, axis=1), reached[chosen]
    return Islands(np.cumsum(logs - math.log(size), axis=0), effective, censored.observations.presample)


def _probe(censored: CensoredMotion) -> bool:
    """Says whether different shocks can give a period's data. Refuses an exact series that none can meet."""
    observations, risks, random = censored.observations, censored.risks, np.random.default_rng(0)
    carried, regimes = ergodic_paths(censored.motion, FIRST_SIZE, random)[0][0]
    draws, exact = 1.5 * random.standard_normal((2, risks.draws, FIRST_SIZE)), observations.errors == 0
    first, second = (censored.slopes(carried, each, regimes)[1].T for each in draws)
    slopes = np.nan_to_num(first / np.linalg.norm(first, axis=2, keepdims=True))
    for rows in map(np.flatnonzero, np.unique(~np.isnan(censored.data.T) & exact, axis=0)):
        for count, row in enumerate(rows, 1):
            if not risks.draws or np.linalg.matrix_rank(slopes[:, rows[:count]], 1e-7).max() < count:
                raise InputError(
                    f"No normal shock moves {observations.names[row]} within the period, apart from the "
                    "other series, so no particle can meet it exactly. Give it a measurement error under "
                    "`data.errors`, or use `filter: gaussian`."
                )
    return has_fold(first, second, BLURRING * observations.errors)


def _side_by_side(parts: Sequence[Array], islands: int) -> Array:
    """Joins arrays of particles, and keeps each island's together."""
    if len(parts) == 1:
        return parts[0]
    rows = parts[0].shape[:-1]
    return np.concatenate([part.reshape(*rows, islands, -1) for part in parts], axis=-1).reshape(*rows, -1)


def _histories(
    censored: CensoredMotion, is_folded: bool, size: int, count: int, random: Generator
) -> Histories:
    """Gives the ancestors of some particles. In a long sample, these are the particles of a later stretch.

    That is fixed-lag smoothing. All of the last particles would descend from one of the first.
    """
    risks, periods = censored.risks, censored.data.shape[1]
    carried, shocks = (np.empty((periods, len(x), count)) for x in (censored.motion.rest, risks.root))
    regimes, family, logs = np.empty((periods, count), np.int16), list[_Generation](), [np.zeros(ISLANDS)]

    def remember(generation: _Generation, so_far: Array) -> None:
        family.append(generation)
        logs.append(so_far)
        first = len(logs) - 1 - len(family)
        if len(family) < 2 * SMOOTHING_LAG and len(logs) <= periods:
            return
        if not np.isfinite(weights := so_far - logs[first]).any():
            raise SolveError("The particles died out, so there is no history", advice="Try another seed.")
        weights = np.repeat(np.nan_to_num(weights, nan=-np.inf, neginf=-np.inf), size)
        at = random.permutation(resample(weights[None], count, random)[2])
        for t, each in reversed(list(enumerate(family, first))):
            carried[t], regimes[t] = each.carried[:, at], each.regimes[at]
            shocks[t], at = risks.shocks(each.draws[:, at], regimes[t]), each.parents[at]
        del family[:SMOOTHING_LAG]

    run_islands(censored, is_folded, ISLANDS, size, random, remember)
    return Histories(carried, shocks, regimes)
