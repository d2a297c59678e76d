"""Expected lifetime utility, from a given start and on average, and its worth in consumption.

For any function h of the states, the discounted sum of u from the first period is exactly

    h(s₀) + E Σ βᵗ r(t),   where r = u + β E[h(s')] - h(s),

and the ergodic mean of u is that of u + E[h(s')] - h(s). A polynomial h is fitted to make r small, so only a
small remainder is left to the simulation. A poor fit, as at a kink, adds noise but no bias.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import needed_for
from gssa_cli.io.preferences import WelfareSpec
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.basis import Basis, is_moving, term_count
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.expectations import expected_design
from gssa_cli.simulation.paths import Path, Stream, joined, random_stream
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.solution.approach import Approach
from gssa_cli.solution.moments.estimates import by_name, variables_in
from gssa_cli.solution.moments.formulas import STATISTICS, Calculation, formula_term, names_in, on_constants
from gssa_cli.solution.moments.sampling import LongRun, jackknife_error, time_blocks
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import GssaError, InputError, SolveError, at_key, shorten

NO_START = (
    "Welfare starts from the deterministic steady state, and there is none to start from. Under `maximize`, "
    "the value is a variable like any other: see it with `moments` or `evaluate`."
)
LONGEST_MEMORY = 24  # the longest lag in a formula
OF_THE_SAMPLE = (*STATISTICS, "quantile", "autocorr", "hp", "lead")
SAME_VALUE = 1e-7  # relative
FIRST_STEP, MOST_STEPS = 1e-4, 60  # of the search for the equivalent consumption


@dataclass(frozen=True, eq=False)
class SteadyLife:
    """Every variable of some economy in its deterministic steady state, as (elements) by name."""

    by_name: Mapping[str, Array]

    @classmethod
    def of(cls, economy: Economy) -> "SteadyLife":
        if not economy.has_steady_state:
            raise SolveError(NO_START)
        return cls.at(economy.model, economy.steady)

    @classmethod
    def of_unsolved(cls, model: Model) -> "SteadyLife":
        """Finds the steady state of a model that is not solved. The life is empty if there is none."""
        try:
            with numerical_work():
                return cls({}) if model.source.maximize else cls.at(model, solve_linear(model).steady)
        except SolveError:
            return cls({})

    @classmethod
    def at(cls, model: Model, steady: SteadyState) -> "SteadyLife":
        return cls({name: np.atleast_1d(value) for name, value in steady_values(model, steady).items()})

    def values(self, layout: Layout) -> Array:
        for name, length in layout.lengths.items():
            if len(self.by_name.get(name, ())) != (length or 1):
                raise InputError(f"The economy to start from has no variable like {name}.")
        return np.concatenate([self.by_name[name] for name in layout])

    def states_in(self, economy: Economy) -> Array:
        """Returns this life's states.

        One that it lacks, such as a rule's lag, starts at its own steady state.
        """
        model, own = economy.model, economy.steady.states.copy()
        for name, rows in model.states.rows.items():
            lagged = (other for other, node in model.nodes.items() if node is model.next_nodes[name])
            known = [self.by_name[other] for other in (name, *lagged) if other in self.by_name]
            if known and len(known[0]) == rows.stop - rows.start:
                own[rows] = known[0]
        return own


@dataclass(frozen=True)
class Preferences:
    """With `value`, utility/(1 - discount) only says what steady consumption is worth."""

    utility: str | None = None
    discount: str | None = None
    consumption: str | None = None
    value: str | None = None

    @classmethod
    def of(cls, section: WelfareSpec | None) -> "Preferences":
        return cls(**section.model_dump()) if section else cls()

    @property
    def formulas(self) -> dict[str, str]:
        return {key: text for key, text in asdict(self).items() if text}

    def variables(self, model: Model, key: str | None = None) -> list[str]:
        texts = [text for name, text in self.formulas.items() if key in (None, name)]
        return list(dict.fromkeys(n for text in texts for n in names_in(text) if n in model.variables))

    def check(self, model: Model) -> None:
        for key, text in self.formulas.items():
            with at_key("welfare", key), np.errstate(all="ignore"):
                _check_formula(text, model, is_total=key != "consumption")
        if not self.consumption:
            return
        with at_key("welfare", "consumption"):
            if len(self.variables(model, "consumption")) != 1:
                raise InputError("name one variable, as in c, or in exp(c) if that is its logarithm.")
            name = self.variables(model, "consumption")[0]
            if not self.utility:
                raise InputError(
                    f"a gain needs the `utility` of steady consumption beside `value`. Write utility: {name} "
                    "if the value is in units of consumption, or else a period's utility and its `discount`."
                )
            if name not in self.variables(model, "utility"):
                raise InputError(
                    f"`utility` must be written in terms of {name} itself, which it does not name."
                )

    def gain(self, model: Model, base: SteadyLife, welfare: float) -> float:
        """Returns the share by which steady consumption must rise for that life to be worth `welfare`."""
        name = self.variables(model, "consumption")[0]
        lags = [state for state in model.states if model.next_nodes[state] is model.nodes[name]]
        usual = base.by_name[name]
        unit = np.where(usual != 0, np.abs(usual), 1)

        def life(step: float) -> dict[str, Array]:
            return {**base.by_name, **dict.fromkeys([name, *lags], usual + step * unit)}

        def worth(step: float) -> float:
            utility, discount = (_steady(x or "0", model, life(step)) for x in (self.utility, self.discount))
            return utility / (1 - discount)

        if self.value and not np.isclose(
            own := _steady(self.value, model, life(0)), worth(0), SAME_VALUE, 1e-12
        ):
            raise SolveError(
                f"In the steady state {shorten(self.value)} is {own:.8g}, but utility/(1 - discount) is "
                f"{worth(0):.8g}. They must agree for a gain to be measured."
            )
        spent = [
            _steady(f"sum({self.consumption})", model, life(step)) for step in (0, _root(worth, welfare))
        ]
        return spent[1] / spent[0] - 1


def _check_formula(text: str, model: Model, is_total: bool) -> None:
    if banned := [part.op for part in formula_term(text).parts if part.op in OF_THE_SAMPLE]:
        raise InputError(f"'{shorten(text)}' must be known in its own period, so it cannot use {banned[0]}.")
    on_constants(text if is_total else f"sum({text})", model).series(strict=False)
    lags = [part for part in formula_term(text).parts if part.op in ("lag", "diff")]
    if sum(part.args[-1].value or 1 for part in lags) > LONGEST_MEMORY:
        raise InputError(f"'{shorten(text)}' looks back more than the limit of {LONGEST_MEMORY} periods.")


def _steady(text: str, model: Model, life: Mapping[str, Array]) -> float:
    values = {name: life[name] for name in names_in(text) if name in life and name not in model.parameters}
    series = {name: np.tile(x[:, None, None], 2 * LONGEST_MEMORY) for name, x in values.items()}
    return float(Calculation(text, series, model.parameters, values).series(strict=False)[0, -1])


def _root(function: Callable[[float], float], target: float) -> float:
    """Finds a root by the secant method from zero, with shorter steps where the function is undefined."""
    last, step, gap = 0.0, FIRST_STEP, function(0.0) - target
    for _ in range(MOST_STEPS):
        if gap == 0 or abs(step) < 1e-14 * max(abs(last), 1):
            return last
        new_gap = function(last + step) - target
        if not np.isfinite(new_gap) or (abs(new_gap) > abs(gap) and abs(step) > FIRST_STEP):
            step /= 2
        elif new_gap == gap:  # to rounding, if the function moves at all
            if last:
                return last
            break
        else:
            last, step, gap = last + step, -step * new_gap / (new_gap - gap), new_gap
    raise SolveError(
        f"No steady consumption is worth a welfare of {target:.8g}, so there is no gain to measure."
    )


HIGHEST_DEGREE = 6
MOST_TERMS = 130  # beyond which a higher degree costs more than the simulation
MOST_QUADRATIC_TERMS = 1000  # the cost of risk is of second order, so degree 2 is worth more
RIDGE = 1e-13  # for terms that repeat each other, as powers of a chain's variable do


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
    def _approach(self) -> Approach:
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
