"""Expected lifetime utility, from a given start and on average, and its worth in consumption.

For any function h of the states, the discounted sum of u from the first period is exactly

    h(s₀) + E Σ βᵗ r(t),   where r = u + β E[h(s')] - h(s),

and the ergodic mean of u is that of u + E[h(s')] - h(s). A polynomial h is fitted to make r small, so only a
small remainder is left to the simulation. A poor fit, as at a kink, adds noise but no bias.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gssa_cli.expressions.graph import needed_for
from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.basis import Basis, is_moving, term_count
from gssa_cli.simulation.expectations import expected_design
from gssa_cli.simulation.paths import Path, Stream, joined, random_stream
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.solution.formulas import along_paths, names_in
from gssa_cli.solution.preferences import LONGEST_LAG, NO_START, Preferences, SteadyLife
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solution.statistics import jackknife_error, saved_formulas, variables_in
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import continuous_states
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import GssaError, InputError, SolveError, shorten

if TYPE_CHECKING:
    from gssa_cli.solvers.paths.histories import Course

FORMULA, VALUE = "welfare_formula.", "welfare."  # how the columns of results.csv begin
COLUMNS = ("conditional", "mean", "gain")
POINTS = 24_000  # on the paths from the start, together
ERGODIC_PERIODS = 10_000
FADED = 0.005  # the discount at which a path ends; the ergodic set stands for the rest
LONGEST_HORIZON = 2000
FEWEST_PAIRS = 8
HIGHEST_DEGREE = 6  # of h
MOST_TERMS = 130  # beyond which a higher degree costs more than the simulation
MOST_QUADRATIC_TERMS = 1000  # the cost of risk is of second order, so degree 2 is worth more
RIDGE = 1e-13  # for terms that repeat each other, as powers of a chain's variable do


class ValueTerms:
    """The terms of h along some paths, today and as expected for tomorrow. Each is (points × terms)."""

    def __init__(self, economy: Economy, path: Path, matters: Array) -> None:
        """Takes as many terms as are affordable, in the states of the mask `matters`."""
        states = np.where(matters[:, None], path.states, 0)
        counts = {d: term_count(int(is_moving(states).sum()), d) for d in range(2, HIGHEST_DEGREE + 1)}
        fitting = [d for d in counts if counts[d] <= (MOST_QUADRATIC_TERMS if d == 2 else MOST_TERMS)]
        unbounded = np.outer([-np.inf, np.inf], np.ones(len(states)))
        basis = Basis.for_sample("hermite", max(fitting, default=1), False, states, unbounded)
        self.today = self.tomorrow = basis.design(path.states)
        if len(basis.used):
            self.tomorrow = expected_design(economy.model, basis, path, economy.nodes)

    def bellman_fit(self, flow: Array, discount: Array) -> tuple[Array, Array]:
        """Fits h to the Bellman equation, and gives h and r at each point."""
        regressors = self.today - discount[:, None] * self.tomorrow
        coefficients = _fitted(regressors, flow)
        return self.today @ coefficients, flow - regressors @ coefficients

    def ergodic_mean(self, series: Array, points: slice) -> tuple[float, float]:
        """Gives the mean and its standard error, from a simulation and its antithetic one."""
        drift = self.today[points, 1:] - self.tomorrow[points, 1:]
        coefficients = _fitted(np.column_stack([np.ones(len(drift)), drift]), series[points])
        steadied = (series[points] - drift @ coefficients[1:]).reshape(2, -1).mean(axis=0)
        return _mean_and_error(steadied)


def _mean_and_error(series: Array) -> tuple[float, float]:
    error = jackknife_error(series.mean(), len(series), lambda block: np.delete(series, block).mean())
    return float(series.mean()), float(error)


def _fitted(X: Array, y: Array) -> Array:
    """Solves the normal equations. A second pass, on the residual, restores the digits."""
    gram = X.T @ X
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    factor = linalg.lu_factor(gram / sizes / sizes[:, None] + RIDGE * len(gram) * np.eye(len(gram)))
    coefficients = np.zeros(len(gram))
    for _ in range(2):
        coefficients += linalg.lu_solve(factor, X.T @ (y - X @ coefficients) / sizes) / sizes
    return coefficients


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
    return saved_formulas(economy, FORMULA)


def welfare_of(economy: Economy, preferences: Preferences, base: SteadyLife | None = None) -> Welfare:
    """Gives welfare from the steady state `base`, by default the economy's own, which measures the gain."""
    base = base or SteadyLife.of(economy)
    if economy.model.source.solver and not economy.model.source.agents:
        return _on_a_grid(economy, preferences, base)
    if not (base.by_name and economy.has_steady_state):
        raise SolveError(NO_START)
    lives = _Lives(economy, preferences, base)
    (conditional, error), (mean, mean_error) = (
        lives.by_own_value() if preferences.value else lives.by_utility()
    )
    gain = gain_error = None
    if preferences.consumption:
        gain = preferences.gain(economy.model, base, conditional)
        gain_error = abs(preferences.gain(economy.model, base, conditional + error) - gain)
    return Welfare(conditional, mean, gain, {"conditional": error, "mean": mean_error, "gain": gain_error})


def welfare_columns(economy: Economy | None, base: SteadyLife | None = None) -> tuple[dict[str, Any], str]:
    """Returns a row's columns of welfare, and why they are empty if they are."""
    found, problem = None, ""
    try:
        found = economy and welfare_of(economy, Preferences(**saved_preferences(economy)), base)
    except GssaError as error:
        problem = f"There is no welfare. {error}"
    return {VALUE + name: getattr(found, name, None) for name in COLUMNS}, problem


class _Lives:
    """Simulated lives from a start, and in the ergodic set. Each result is a value and its standard error."""

    def __init__(self, economy: Economy, preferences: Preferences, base: SteadyLife) -> None:
        self._economy, self._preferences, self._base = economy, preferences, base
        run = LongRun(economy, ERGODIC_PERIODS + LONGEST_LAG, seed=economy.seed)
        self._ergodic = [run.path(sign) for sign in (1, -1)]
        self._settled = [path.from_period(LONGEST_LAG) for path in self._ergodic]  # where all lags are real
        start, chain = base.states_in(economy), economy.model.chain
        self._starts, self._probabilities = start[None], np.ones(1)
        if chain and not np.allclose(chain.values[:, chain.index(start)], start[chain.rows], 1e-9, 1e-12):
            # The chain has no state at its mean, so life starts in each.
            self._starts, self._probabilities = np.tile(start, (len(chain.stationary), 1)), chain.stationary
            self._starts[:, chain.rows] = chain.values.T
        likeliest = self._starts[np.argmax(self._probabilities)]
        self._approach = _approach(economy, likeliest, joined(self._ergodic).states)

    def by_own_value(self) -> tuple[tuple[float, float], tuple[float, float]]:
        text, model = self._preferences.value or "", self._economy.model
        firsts = [self._paths(start, ShockPath.calm(model, start[:, None], 1))[0] for start in self._starts]
        at_start = self._series(text, firsts)
        values = self._series(text, self._ergodic)[:, LONGEST_LAG:].ravel()
        mean = self._terms(self._settled).ergodic_mean(values, slice(None))
        return (float(self._probabilities @ at_start[:, 0]), 0.0), mean

    def by_utility(self) -> tuple[tuple[float, float], tuple[float, float]]:
        utility, discount = self._preferences.utility or "", self._preferences.discount or ""
        usual = float(np.exp(np.log(self._series(discount, self._ergodic)).mean()))
        if not 0 < usual < 1:
            raise SolveError(f"The discount '{shorten(discount)}' is {usual:.6g}, not between 0 and 1.")
        horizon = min(math.ceil(math.log(FADED) / math.log(usual)), LONGEST_HORIZON)
        pairs = max(POINTS // (2 * horizon * len(self._starts)), FEWEST_PAIRS)
        paths = [path for start in self._starts for path in self._paths_from(start, horizon, pairs)]

        def along_all(text: str) -> Array:
            return np.append(self._series(text, paths), self._series(text, self._ergodic)[:, LONGEST_LAG:])

        early, factors, terms = len(paths) * horizon, along_all(discount), self._terms(paths + self._settled)
        fitted, remainder = terms.bellman_fit(along_all(utility), factors)
        mean = terms.ergodic_mean(fitted + remainder / (1 - usual), slice(early, None))

        shape = (len(self._starts), pairs, 2, horizon)
        weights, near = np.cumprod(factors[:early].reshape(shape), axis=-1), remainder[:early].reshape(shape)
        far = weights[..., -1] * remainder[early:].mean() / (1 - usual)
        lives = fitted[:early].reshape(shape)[..., 0] + near[..., 0] + far
        lives += (weights[..., :-1] * near[..., 1:]).sum(axis=-1)
        by_pair = self._probabilities @ lives.mean(axis=-1)
        return (float(by_pair.mean()), float(by_pair.std(ddof=1) / math.sqrt(pairs))), mean

    def _paths_from(self, start: Array, horizon: int, pairs: int) -> list[Path]:
        """Simulates paths from a start, each followed by its antithetic one."""
        economy, model, count = self._economy, self._economy.model, 2 * pairs
        shape = (pairs, len(model.shocks) + bool(model.chain), horizon)
        draws = random_stream(economy.seed, Stream.ANALYSIS, 2).standard_normal(shape)
        draws = np.stack([draws, -draws], axis=1).reshape(count, -1, horizon).transpose(1, 2, 0)
        return self._paths(start, ShockPath.drawn(model, draws))

    def _paths(self, start: Array, shock_path: ShockPath) -> list[Path]:
        if self._approach:
            return self._approach.paths(start, shock_path)
        whole = self._economy.checked_paths(np.repeat(start[:, None], shock_path.count, axis=1), shock_path)
        return list(map(whole.at, np.arange(whole.states.shape[1]).reshape(shock_path.count, -1)))

    def _series(self, text: str, paths: list[Path]) -> Array:
        """Evaluates a formula as (paths × periods). Before its start, each path was in the steady state."""
        economy, layout = self._economy, variables_in(self._economy, [text])
        values = economy.finite_values(layout, joined(paths)).reshape(layout.size, len(paths), -1)
        is_constant = not economy.model.variables.lengths.keys() & set(names_in(text))
        steady = np.zeros(layout.size) if is_constant else self._base.values(layout)
        return along_paths(text, economy.model, layout, values, steady[:, None], steady)

    def _terms(self, paths: list[Path]) -> ValueTerms:
        """Gives the terms of h, in the states that the policy or the preferences depend on."""
        economy, model, names = self._economy, self._economy.model, self._preferences.variables
        if drifting := economy.drifting_variables.intersection(names(model)):
            raise InputError(f"Welfare depends on {min(drifting)}, which drifts. Use detrended variables.")
        needed = set(needed_for(model.nodes[name] for name in names(model)))
        used = model.states_behind(name for name in model.states if model.nodes[name] in needed)
        return ValueTerms(economy, joined(paths), ~model.passive | model.states.mask(used))


def _approach(economy: Economy, start: Array, ergodic: Array) -> "Course | None":
    """Solves the way from a start outside the `ergodic` states, where alone a solution is known to hold."""
    warning = economy.far_warning(start[:, None])
    beyond = np.maximum(ergodic.min(axis=1) - start, start - ergodic.max(axis=1))
    if warning or (beyond > 1e-9 * (1 + np.abs(start)))[continuous_states(economy.model)].any():
        from gssa_cli.solvers.paths.backward import approach

        with suppress(GssaError):
            return approach(economy, start)
        warning = warning or "the economy is outside its ergodic set. The reported errors do not hold there."
        warn(f"At the start, {warning}")
    return None


def _on_a_grid(economy: Economy, preferences: Preferences, base: SteadyLife) -> Welfare:
    """Reads the model's own value: at birth, or else at the states of `base`."""
    model, text = economy.model, preferences.value or ""
    if not (base.by_name or model.source.horizon):
        raise SolveError(f"The cells of a sweep on a grid have no common start. Compare mean({text}).")
    layout, start = economy.layout([text]), base.states_in(economy)[:, None]
    if model.source.horizon:
        by_age = economy.profiles([text], None)[0]
        conditional, mean, error = by_age[0], by_age.mean(), 0.0
    else:
        if warning := economy.far_warning(start):
            warn(f"At the start, {warning}")
        conditional = economy.finite_values(layout, economy.at_states(start))[0, 0]
        values = LongRun(economy, ERGODIC_PERIODS, seed=economy.seed).series(layout)[0]
        mean, error = _mean_and_error(values.mean(axis=0))
    has_gain = preferences.consumption and base.by_name
    gain = preferences.gain_by_objective(model, base, conditional) if has_gain else None
    errors = {"conditional": 0.0, "mean": error, "gain": 0.0 if has_gain else None}
    return Welfare(float(conditional), float(mean), gain, errors)
