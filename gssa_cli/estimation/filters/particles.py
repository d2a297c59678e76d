"""The particle filter. Its estimate of the likelihood is unbiased, whatever the shape of the solution.

Several independent swarms run side by side, and their disagreement gives the standard error. Each particle
tries every regime that can come next, so a Markov chain is summed over exactly.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from gssa_cli.estimation.filters.bounds import Shadows
from gssa_cli.estimation.filters.censoring import is_near
from gssa_cli.estimation.filters.drawing import in_order, survivors_of
from gssa_cli.estimation.filters.ergodic import ergodic_paths
from gssa_cli.estimation.filters.first_period import first_particles
from gssa_cli.estimation.filters.history import Histories, Likelihood
from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.filters.one_pass import in_one_pass, suits_one_pass
from gssa_cli.estimation.filters.proposal import PeriodData, Proposal
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, SolveError

SWARMS, FIRST_SIZE = 8, 128  # smaller swarms would save little time, which goes to the calls themselves
PROMISED_ERROR = 0.3
AIMED_ERROR = 0.22  # lower, because so few swarms measure the error roughly
MOST_NUMBERS = 2**18  # particles times the regimes and draws of each
LARGEST_SWARM = 8192  # for a sampler, which runs thousands of them
COLLAPSED = 3  # effective particles in a swarm
SMOOTHING_SIZE = 1024  # at least, because few particles have descendants many periods later


class _Generation(NamedTuple):
    parents: Array
    draws: Array
    regimes: Array


@dataclass(frozen=True, eq=False)
class Swarms:
    logs: Array  # (periods × swarms): each swarm's log-likelihood of the data so far
    effective: Array  # each period's effective number of particles in a swarm
    presample: int

    @property
    def terms(self) -> Array:
        return np.diff(np.logaddexp.reduce(self.logs, axis=1) - math.log(self.logs.shape[1]), prepend=0)

    @property
    def log_likelihood(self) -> float:
        return float(self.terms[self.presample :].sum())

    @property
    def spread(self) -> float:
        """The standard deviation of one swarm's log-likelihood."""
        return float(self.logs[-1].std(ddof=1)) if np.isfinite(self.logs[-1]).all() else math.inf

    @property
    def error(self) -> float:
        """That of the swarms' mean, if their likelihoods are log-normal. It is never above one swarm's."""
        return min(math.sqrt(math.expm1(min(self.spread, 10) ** 2) / self.logs.shape[1]), self.spread)


def particle_filter(shadows: Shadows, seen: Observations, random: np.random.Generator) -> Likelihood:
    """With as many particles as a small standard error needs."""
    check_exact_series(shadows, seen)
    largest = max(MOST_NUMBERS // (SWARMS * shadows.risks.regimes * (shadows.risks.draws + 1)), FIRST_SIZE)
    size = FIRST_SIZE
    swarms = run_swarms(shadows, seen, SWARMS, size, random)
    while swarms.error > AIMED_ERROR and 2 * size <= largest:
        size = grown(size, swarms.spread, AIMED_ERROR * math.sqrt(SWARMS), largest)
        swarms = run_swarms(shadows, seen, SWARMS, size, random)
    if not np.isfinite(swarms.logs[-1]).any():
        raise SolveError(
            "No particle can explain the data of "
            f"{seen.dates[int(np.argmin(np.isfinite(swarms.logs).any(1)))]}",
            advice="Check the data there, or give the series measurement errors.",
        )

    def histories(count: int, random: np.random.Generator) -> Histories:
        return _histories(shadows, seen, max(size, min(SMOOTHING_SIZE, largest)), count, random)

    return Likelihood(
        swarms.log_likelihood, swarms.error, histories, SWARMS * size, _doubts(swarms, seen, size)
    )


def _doubts(swarms: Swarms, seen: Observations, size: int) -> list[str]:
    worst = int(np.argmin(swarms.effective))
    if swarms.effective[worst] < COLLAPSED or not np.isfinite(swarms.logs).all():
        cause = (
            f"The particles collapse in {seen.dates[worst]}, where about "
            f"{SWARMS * swarms.effective[worst]:.0f} of {SWARMS * size:,} count. The model finds those data "
            "very unlikely."
        )
    elif swarms.error > PROMISED_ERROR:
        worst = int(np.argmax(np.diff(swarms.logs.var(axis=1), prepend=0)))
        cause = f"Even {SWARMS * size:,} particles are too few, and collapse most in {seen.dates[worst]}."
    else:
        return []
    return [
        f"{cause} The log-likelihood's standard error is {swarms.error:.2g}, and it may be too low by more. "
        "Check the data there, or allow larger measurement errors."
    ]


def size_for(shadows: Shadows, seen: Observations, noise: float, random: np.random.Generator) -> int:
    """The size of one swarm whose log-likelihood has about this standard deviation."""
    size = FIRST_SIZE
    while noise < math.inf and 2 * size <= LARGEST_SWARM:
        if (spread := run_swarms(shadows, seen, SWARMS, size, random).spread) <= noise:
            break
        size = grown(size, spread, 1.2 * noise, LARGEST_SWARM)
    return size


def grown(size: int, spread: float, wanted: float, largest: int) -> int:
    """The size of swarm, at least doubled, at which its spread should fall to what is wanted."""
    factor = min(max(1.5 * (spread / wanted) ** 2, 2), 16, largest / size)
    return size * 2 ** int(math.log2(factor))


def run_swarms(
    shadows: Shadows,
    seen: Observations,
    swarms: int,
    size: int,
    random: np.random.Generator,
    family: list[_Generation] | None = None,
) -> Swarms:
    """`family` receives the first period's particles as draws, and then each period's survivors."""
    risks, periods, count = shadows.risks, seen.values.shape[1], swarms * size
    (carried, regimes), first_weights, slowest = first_particles(shadows, seen.errors, swarms, size, random)
    if family is not None:
        family.append(_Generation(np.arange(count), carried, regimes))
    # Each swarm holds all its particles in the first regime, then all in the second, and so on.
    parents = np.tile(np.arange(count).reshape(swarms, 1, size), (1, risks.regimes, 1)).ravel()
    tried = np.tile(np.repeat(np.arange(risks.regimes), size), swarms)
    logs, effective, log_probabilities = (
        np.empty((periods, swarms)),
        np.empty(periods),
        np.log(risks.transition),
    )
    is_smooth = suits_one_pass(shadows, seen)
    for t in range(periods):
        starts = carried if risks.regimes == 1 else carried[:, parents]
        tries = [
            (in_one_pass(shadows, reading, starts, tried, random) if is_smooth else None)
            or Proposal(shadows, reading, starts, tried).drawn(random)
            for reading in _readings(shadows, seen, t)
        ]
        draws, following, log_weights = (_side_by_side(parts, swarms) for parts in zip(*tries, strict=True))
        sources, reached = (_side_by_side([each] * len(tries), swarms) for each in (parents, tried))
        if t == 0:
            log_weights += first_weights[sources]
        if risks.regimes > 1:
            log_weights += log_probabilities[regimes[sources], reached]
        if not math.isfinite(log_weights.max() + following.sum()):
            log_weights[~np.isfinite(log_weights + following.sum(axis=0))] = -np.inf
        order = in_order(following[slowest], reached if risks.regimes > 1 else None, swarms)
        logs[t], effective[t], chosen = survivors_of(log_weights[order], size, random)
        chosen = order.take(chosen)
        carried, regimes = following.take(chosen, axis=1), reached[chosen]
        if family is not None:
            family.append(_Generation(sources[chosen], draws[:, chosen], regimes))
    return Swarms(np.cumsum(logs - math.log(size), axis=0), effective, seen.presample)


def check_exact_series(shadows: Shadows, seen: Observations) -> None:
    """A particle meets a series without a measurement error by its choice of the period's normal shocks."""
    exact, risks = np.flatnonzero(seen.errors == 0), shadows.risks
    if not len(exact):
        return
    carried, regimes = ergodic_paths(shadows.motion, FIRST_SIZE, np.random.default_rng(0))[0][0]
    slopes = shadows.slopes(carried, risks.jumps[:, regimes], risks.markov_states[regimes])[1]
    slopes = np.nan_to_num(slopes / np.linalg.norm(slopes, axis=0)).T
    for rows in np.unique(~np.isnan(seen.values[exact]), axis=1).T:
        for count in range(1, rows.sum() + 1):
            if not risks.draws or np.linalg.matrix_rank(slopes[:, exact[rows][:count]], 1e-7).max() < count:
                raise InputError(
                    f"No normal shock moves {seen.names[exact[rows][count - 1]]} within the period, apart "
                    "from the other series, so no particle can meet it exactly. Give it a measurement error "
                    "under `data.errors`, or use `filter: gaussian`."
                )


def _readings(shadows: Shadows, seen: Observations, t: int) -> list[PeriodData]:
    data, errors = shadows.data[:, t], seen.errors
    known = [row for row, value in enumerate(data.tolist()) if not math.isnan(value)]
    noisy = [row for row in known if errors[row]]
    near = [bound for bound in shadows.bounds if is_near(bound, data[bound.series], errors[bound.series])]
    readings = []
    for binds in product(*([True, False] if errors[bound.series] else [True] for bound in near)):
        binding = [bound for bound, does in zip(near, binds, strict=True) if does]
        guiding = [row for row in known if all(row != bound.series for bound in binding)]
        slack = [bound for bound in near if bound not in binding]
        readings.append(PeriodData(data[:, None], errors[:, None], guiding, noisy, binding, slack))
    return readings


def _side_by_side(parts: "list[Array] | tuple[Array, ...]", swarms: int) -> Array:
    """Joins arrays of particles, and keeps each swarm's together."""
    if len(parts) == 1:
        return parts[0]
    rows = parts[0].shape[:-1]
    return np.concatenate([part.reshape(*rows, swarms, -1) for part in parts], axis=-1).reshape(*rows, -1)


def _histories(
    shadows: Shadows, seen: Observations, size: int, count: int, random: np.random.Generator
) -> Histories:
    """The ancestors of some of the last particles."""
    family: list[_Generation] = []
    logs = run_swarms(shadows, seen, SWARMS, size, random, family).logs[-1]
    if not np.isfinite(logs).any():
        raise SolveError(
            "The particles died out, so there is no smoothed history", advice="Try another seed."
        )
    at = survivors_of(np.repeat(logs, size)[None], count, random)[2]
    at, shocks, regimes = random.permutation(at), list[Array](), list[Array]()
    for generation in family[:0:-1]:
        shocks.insert(0, shadows.risks.shocks(generation.draws[:, at], generation.regimes[at]))
        regimes.insert(0, generation.regimes[at])
        at = generation.parents[at]
    carried = [family[0].draws[:, at]]
    for period_shocks, period_regimes in zip(shocks[:-1], regimes, strict=False):
        carried.append(
            shadows.motion.advance(carried[-1], period_shocks, shadows.risks.markov_states[period_regimes])[1]
        )
    return Histories(np.array(carried), np.array(shocks), np.array(regimes))
