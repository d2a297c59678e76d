"""Expected lifetime utility, from a given start and on average, and its worth in consumption.

For any function h of the states, the discounted sum of u from the first period is exactly

    h(s₀) + E Σ βᵗ r(t),   where r = u + β E[h(s')] - h(s),

and the ergodic mean of u is that of u + E[h(s')] - h(s). A polynomial h is fitted to make r small, so only a
small remainder is left to the simulation. A poor fit, as at a kink, adds noise but no bias.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import needed_for
from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.basis import Basis, is_moving, term_count
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.expectations import expected_design
from gssa_cli.simulation.paths import Path, Stream, joined, random_stream
from gssa_cli.simulation.shocks import ShockPath, calm_shocks
from gssa_cli.solution.formulas import Calculation, names_in
from gssa_cli.solution.preferences import LONGEST_MEMORY, NO_START, Preferences, SteadyLife
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solution.statistics import by_name, jackknife_error, time_blocks, variables_in
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import continuous_states
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import GssaError, InputError, SolveError, shorten

HIGHEST_DEGREE = 6
MOST_TERMS = 130  # beyond which a higher degree costs more than the simulation
MOST_QUADRATIC_TERMS = 1000  # the cost of risk is of second order, so degree 2 is worth more
RIDGE = 1e-13  # for terms that repeat each other, as powers of a chain's variable do

LONGEST = 200  # periods
ARRIVED = 0.03  # of the way


@dataclass(frozen=True, eq=False)
class ValueTerms:
    """The terms of h along some paths, today and as expected for tomorrow. Each is (points × terms)."""

    economy: Economy
    path: Path
    matters: Array  # a mask of the states

    @cached_property
    def _basis(self) -> Basis:
        states = np.where(self.matters[:, None], self.path.states, 0)
        count = int(is_moving(states).sum())
        degree = max(
            d
            for d in range(1, HIGHEST_DEGREE + 1)
            if d == 1 or term_count(count, d) <= (MOST_QUADRATIC_TERMS if d == 2 else MOST_TERMS)
        )
        unbounded = np.outer([-np.inf, np.inf], np.ones(len(states)))
        return Basis.for_sample("hermite", degree, False, states, unbounded)

    @cached_property
    def today(self) -> Array:
        return self._basis.design(self.path.states)

    @cached_property
    def tomorrow(self) -> Array:
        if not len(self._basis.used):
            return self.today
        return expected_design(self.economy.model, self._basis, self.path, self.economy.nodes)

    def bellman_fit(self, flow: Array, discount: Array) -> tuple[Array, Array]:
        """Fits h to the Bellman equation, and returns h and r at each point."""
        regressors = self.today - discount[:, None] * self.tomorrow
        coefficients = _fitted(regressors, flow)
        return self.today @ coefficients, flow - regressors @ coefficients

    def ergodic_mean(self, series: Array, points: slice) -> tuple[float, float]:
        """Returns the mean and its standard error, from a simulation and its antithetic one."""
        drift = self.today[points, 1:] - self.tomorrow[points, 1:]
        coefficients = _fitted(np.column_stack([np.ones(len(drift)), drift]), series[points])
        steadied = (series[points] - drift @ coefficients[1:]).reshape(2, -1).mean(axis=0)
        partial = (np.delete(steadied, block).mean() for block in time_blocks(len(steadied)))
        return float(steadied.mean()), float(jackknife_error(steadied.mean(), partial))


def _fitted(X: Array, y: Array) -> Array:
    """Least squares by the normal equations. A second pass, on the residual, restores the digits."""
    gram = X.T @ X
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    factor = linalg.lu_factor(gram / sizes / sizes[:, None] + RIDGE * len(gram) * np.eye(len(gram)))
    coefficients = np.zeros(len(gram))
    for _ in range(2):
        coefficients += linalg.lu_solve(factor, X.T @ (y - X @ coefficients) / sizes) / sizes
    return coefficients


FORMULA, VALUE = "welfare_formula.", "welfare."  # how the columns of results.csv begin
COLUMNS = ("conditional", "mean", "gain")
POINTS = 24_000  # on the paths from the start, together
ERGODIC_PERIODS = 10_000
FADED = 0.005  # the discount at which a path ends; the ergodic set stands for the rest
LONGEST_HORIZON = 2000
FEWEST_PAIRS = 8


@dataclass(frozen=True)
class Welfare:
    conditional: float
    mean: float
    gain: float | None  # None without `consumption`
    standard_error: dict[str, float | None]  # of each, from the simulation


@dataclass(frozen=True)
class WelfareComparison(Welfare):
    """The welfare of one policy, and of another `against` it, both from the other's steady state."""

    against: Welfare | None = None
    names: tuple[str, str] = ("this policy", "the other")

    @property
    def gain_over(self) -> float | None:
        """Returns the share by which consumption under the other policy must rise to be as good."""
        if self.against is None or self.gain is None or self.against.gain is None:
            return None
        return (self.gain - self.against.gain) / (1 + self.against.gain)

    @property
    def by_name(self) -> dict[str, Welfare]:
        return dict(zip(self.names, filter(None, [self, self.against]), strict=False))


def saved_preferences(economy: Economy) -> dict[str, str]:
    return {key.removeprefix(FORMULA): text for key, text in economy.spec.items() if key.startswith(FORMULA)}


def welfare_of(economy: Economy, preferences: Preferences, base: SteadyLife | None = None) -> Welfare:
    """Returns welfare from the steady state `base`, by default the economy's own, which measures the gain."""
    base = base or SteadyLife.of(economy)
    if not (base.by_name and economy.has_steady_state):
        raise SolveError(NO_START)
    lives = _Lives(economy, preferences, base)
    conditional, mean = lives.by_own_value() if preferences.value else lives.by_utility()
    gain = error = None
    if preferences.consumption:
        gain, higher = (
            preferences.gain(economy.model, base, conditional[0] + x) for x in (0, conditional[1])
        )
        error = abs(higher - gain)
    return Welfare(
        conditional[0], mean[0], gain, dict(zip(COLUMNS, (conditional[1], mean[1], error), strict=True))
    )


def welfare_columns(economy: Economy | None, base: SteadyLife | None = None) -> tuple[dict[str, Any], str]:
    """Returns a row's columns of welfare, and why they are empty if they are."""
    found, problem = None, ""
    try:
        found = economy and welfare_of(economy, Preferences(**saved_preferences(economy)), base)
    except GssaError as error:
        problem = f"There is no welfare. {error}"
    return {VALUE + name: getattr(found, name, None) for name in COLUMNS}, problem


@dataclass(frozen=True, eq=False)
class _Lives:
    """Each result is a value and its standard error."""

    economy: Economy
    preferences: Preferences
    base: SteadyLife

    @cached_property
    def _ergodic(self) -> list[Path]:
        run = LongRun(self.economy, ERGODIC_PERIODS + LONGEST_MEMORY, seed=self.economy.seed)
        return [run.path(sign) for sign in (1, -1)]

    @cached_property
    def _starts(self) -> tuple[Array, Array]:
        """Returns (states × starts) and their probabilities, as a chain may have no state at its mean."""
        model, start = self.economy.model, self.base.states_in(self.economy)
        chain = model.chain
        if not chain or np.allclose(chain.values[:, chain.index(start)], start[chain.rows], 1e-9, 1e-12):
            return start[:, None], np.ones(1)
        starts = np.repeat(start[:, None], len(chain.stationary), axis=1)
        starts[chain.rows] = chain.values
        return starts, chain.stationary

    @cached_property
    def _approach(self) -> "Approach":
        starts, probabilities = self._starts
        return Approach.of(self.economy, starts[:, np.argmax(probabilities)], joined(self._ergodic).states)

    def by_own_value(self) -> tuple[tuple[float, float], tuple[float, float]]:
        text, (starts, probabilities) = self.preferences.value or "", self._starts
        first = self._series(text, [self._approach.first_period(start) for start in starts.T])
        terms = self._terms([path.from_period(LONGEST_MEMORY) for path in self._ergodic])
        values = self._series(text, self._ergodic)[:, LONGEST_MEMORY:].ravel()
        return (float(probabilities @ first[:, 0]), 0.0), terms.ergodic_mean(values, slice(None))

    def by_utility(self) -> tuple[tuple[float, float], tuple[float, float]]:
        (starts, probabilities), ergodic = self._starts, self._ergodic
        utility, discount = self.preferences.utility or "", self.preferences.discount or ""
        usual = float(np.exp(np.log(self._series(discount, ergodic)).mean()))
        if not 0 < usual < 1:
            raise SolveError(
                f"The discount '{shorten(discount)}' is {usual:.6g}, but must lie between 0 and 1."
            )
        horizon = min(math.ceil(math.log(FADED) / math.log(usual)), LONGEST_HORIZON)
        pairs = max(POINTS // (2 * horizon * len(probabilities)), FEWEST_PAIRS)
        paths = [path for start in starts.T for path in self._paths_from(start, horizon, pairs)]

        def along_all(text: str) -> Array:
            later = self._series(text, ergodic)[:, LONGEST_MEMORY:]
            return np.append(self._series(text, paths), later)

        early, factors = len(paths) * horizon, along_all(discount)
        terms = self._terms([*paths, *(path.from_period(LONGEST_MEMORY) for path in ergodic)])
        fitted, remainder = terms.bellman_fit(along_all(utility), factors)
        mean = terms.ergodic_mean(fitted + remainder / (1 - usual), slice(early, None))

        shape = (len(probabilities), pairs, 2, horizon)
        weights = np.cumprod(factors[:early].reshape(shape), axis=-1)
        near = remainder[:early].reshape(shape)
        far = weights[..., -1] * remainder[early:].mean() / (1 - usual)
        lives = fitted[:early].reshape(shape)[..., 0] + near[..., 0] + far
        lives += (weights[..., :-1] * near[..., 1:]).sum(axis=-1)
        by_pair = probabilities @ lives.mean(axis=-1)
        return (float(by_pair.mean()), float(by_pair.std(ddof=1) / math.sqrt(pairs))), mean

    def _paths_from(self, start: Array, horizon: int, pairs: int) -> list[Path]:
        """Simulates paths from a start, each followed by its antithetic one."""
        model, random = self.economy.model, random_stream(self.economy.seed, Stream.ANALYSIS, 2)
        draws = random.standard_normal((pairs, len(model.shocks) + bool(model.chain), horizon))
        antithetic = np.stack([draws, -draws], axis=1).reshape(2 * pairs, -1, horizon).transpose(1, 2, 0)
        return self._approach.paths(start, ShockPath.drawn(model, antithetic))

    def _series(self, text: str, paths: list[Path]) -> Array:
        """Evaluates a formula as (paths × periods). Before its start, each path was in the steady state."""
        economy = self.economy
        layout = variables_in(economy, [text])
        values = economy.finite_values(layout, joined(paths)).reshape(layout.size, len(paths), -1)
        is_constant = not economy.model.variables.lengths.keys() & set(names_in(text))
        steady = np.zeros(layout.size) if is_constant else self.base.values(layout)
        past = np.broadcast_to(steady[:, None, None], (layout.size, len(paths), LONGEST_MEMORY))
        series = by_name(layout, np.concatenate([past, values], axis=2))
        found = Calculation(text, series, economy.model.parameters, by_name(layout, steady)).series()
        return found[:, LONGEST_MEMORY:]

    def _terms(self, paths: list[Path]) -> ValueTerms:
        """Returns the terms of h, in the states that the policy or the preferences depend on."""
        economy, model = self.economy, self.economy.model
        names = variables_in(economy, self.preferences.formulas.values())
        if drifting := economy.drifting_variables.intersection(self.preferences.variables(model)):
            raise InputError(
                f"Welfare depends on {min(drifting)}, which drifts. Write it in detrended variables."
            )
        needed = set(needed_for(model.nodes[name] for name in names))
        used = model.states_behind(name for name in model.states if model.nodes[name] in needed)
        return ValueTerms(economy, joined(paths), ~model.passive | model.states.mask(used))


@dataclass(frozen=True, eq=False)
class Approach:
    economy: Economy
    policies: list[Policy]  # of the first periods, and last the solution's own

    @classmethod
    def of(cls, economy: Economy, start: Array, ergodic: Array) -> "Approach":
        """Plans the way from a start.

        From outside the `ergodic` states, the first periods get policies of their own, as after news.
        """
        low, high = ergodic.min(axis=1), ergodic.max(axis=1)
        is_outside = np.maximum(low - start, start - high) > 1e-9 * (1 + np.abs(start))
        warning = economy.far_warning(start[:, None])
        if not (warning or is_outside[continuous_states(economy.model)].any()):
            return cls(economy, [economy.policy])
        from gssa_cli.solvers.paths.backward import BackwardSolver
        from gssa_cli.solvers.paths.schedule import Announcement

        model, steady = economy.model, economy.steady
        try:
            economy.require_derivatives(model, "A transition")
            calm = economy.checked_paths(start[:, None], ShockPath.calm(model, start[:, None], LONGEST))
            periods = min(_settling_time(calm.states[~model.passive]), LONGEST)
            no_draws = np.full((len(model.shocks), periods + 1), np.nan)
            news = Announcement([model] * (periods + 1), no_draws, steady, steady, dict(enumerate(start)))
            guess = calm.at(np.arange(periods))
            return cls(
                economy,
                BackwardSolver(news, economy.approximation, guess, calm_shocks, economy.seed).policies,
            )
        except GssaError:
            warning = (
                warning or "the economy is outside its ergodic set. The reported errors do not hold there."
            )
            warn(f"At the start, {warning}")
            return cls(economy, [economy.policy])

    def first_period(self, start: Array) -> Path:
        return Path(start[:, None], self.policies[0].controls(start[:, None]))

    def paths(self, start: Array, shock_path: ShockPath) -> list[Path]:
        model, count = self.economy.model, shock_path.count
        states, early = np.repeat(start[:, None], count, axis=1), list[Path]()
        shocks = shock_path.outcomes(model, states[:, None])[0]
        for period, policy in enumerate(self.policies[:-1][: shock_path.periods - 1]):
            early.append(Path(states, policy.controls(states)))
            following = model.without_risk(
                model.transitions, states, early[-1].controls, shock=shocks[:, period]
            )
            states = model.states.stack(following, count)
        path = joined([*early, self.economy.checked_paths(states, shock_path.part(slice(len(early), None)))])
        first, later = np.split(np.arange(path.states.shape[1]), [len(early) * count])
        return [
            path.at(points) for points in np.hstack([first.reshape(-1, count).T, later.reshape(count, -1)])
        ]


def _settling_time(states: Array) -> int:
    gaps = np.abs(states - states[:, -1:])
    return (
        int(np.flatnonzero((gaps > ARRIVED * gaps.max(axis=1, keepdims=True)).any(axis=0)).max(initial=0)) + 2
    )
