"""Generalized impulse responses: the differences between pairs of simulations that share their shocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import canonical, names_listed, positive_part, rows_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work, slices
from gssa_cli.simulation.paths import Stream, random_stream
from gssa_cli.simulation.sample import check_periods, is_deterministic
from gssa_cli.solution.impulses import Impulse, Origins, Others, impulse
from gssa_cli.solution.moments.sampling import LongRun
from gssa_cli.solution.series import PERCENT, Scales, Series, has_percentages, in_unit, units_in_words
from gssa_cli.solvers.economy import ERGODIC_SPACING, Economy
from gssa_cli.support.arguments import band_edges, real, warn, whole
from gssa_cli.support.errors import InputError

POINTS_AT_ONCE = 8000  # of the paths that are held in memory
USUAL_PERIODS = 5000  # that show whether a variable is usually positive
MOST_CASES = 12


@dataclass(frozen=True, eq=False)
class Responses:
    layout: Layout
    differences: Array  # variables × pairs × periods
    sizes: dict[
        str, float
    ]  # of the variables themselves in the same units, which tell a response from rounding
    units: dict[str, str]
    impulse: str  # in words, with the units
    origin: str

    @property
    def description(self) -> str:
        return f"{self.impulse}, {self.origin}."

    @property
    def mean(self) -> Series:
        return Series(self.layout.unstack(self.differences.mean(axis=1)))

    def quantile(self, share: float) -> Series:
        if not 0 <= real("quantile", share) <= 1:
            raise InputError(f"quantile must lie between 0 and 1, not {share}.")
        return Series(self.layout.unstack(np.quantile(self.differences, share, axis=1)))

    def band(self, percent: float) -> list[Series]:
        """The edges between which this share of the pairs' responses lie."""
        return [self.quantile(share) for share in band_edges(percent)]


@dataclass(frozen=True, eq=False)
class Experiment:
    """The arguments of `Solution.irf`, which describes them."""

    shock: str | None = None
    size: float = 1.0
    periods: int = 40
    variables: list[str] | None = None
    start: Any = None
    alone: bool = False
    percent: bool = False
    pairs: int = 500
    seed: int = 0
    value: float | None = None
    at: Mapping[str, Any] | None = None
    given: str | Sequence[str] | None = None
    cumulative: bool = False
    cholesky: bool = False
    points: Sequence[str] = ()
    levels: Sequence[str] = ()
    relative_to: str | None = None

    def cases(self, economy: Economy) -> dict[str, "Experiment"]:
        """By what sets it apart, an experiment for each of several starts, states or conditions."""
        choices = [each_point(economy, self.start), each_point(economy, self.at)]
        conditions = names_listed(self.given)
        choices.append({text: text for text in conditions} if len(conditions) > 1 else {"": self.given})
        found = {
            ", ".join(filter(None, names)): replace(self, start=start, at=at, given=given)
            for names, (start, at, given) in (
                zip(*case, strict=True) for case in product(*map(dict.items, choices))
            )
        }
        if len(found) > MOST_CASES:
            raise InputError(f"{len(found)} starts are above the limit of {MOST_CASES}.")
        return found

    def responses(self, economy: Economy) -> Responses:
        layout = economy.layout(self.variables)
        if self.relative_to:
            layout = economy.layout([*layout, self.relative_to])
        periods, pairs = whole("periods", self.periods, 1), whole("pairs", self.pairs, 1)
        check_periods(max(periods, ERGODIC_SPACING) * pairs, economy.model)
        units = Scales(self.percent, self.points, self.levels).units(layout, economy.model.variables)
        seed = whole("seed", self.seed, 0)
        with numerical_work():
            change = self._impulse(economy)
            origins, origin = self._origins(economy, pairs, seed)
            random = random_stream(seed, Stream.ANALYSIS, 1)
            paths = _paired_paths(economy, layout, origins, change, periods, random)
            if warning := economy.far_warning(paths.states):
                warn(warning)
            shown = _with_percentages(economy, layout, paths.baseline, units, strict=bool(self.variables))
            parts, sizes = [], {}
            for name in shown:
                baseline = paths.baseline[layout.rows[name], None]
                parts.append(in_unit(paths.differences[layout.rows[name]], baseline, units[name]))
                sizes[name] = float(np.abs(in_unit(baseline, baseline, units[name])).max())
            differences = np.cumsum(np.vstack(parts), axis=2) if self.cumulative else np.vstack(parts)
            units = {name: units[name] for name in shown}
            words = f"in {units_in_words(units)} to {change.words} in period 0"
            words = f"Cumulative responses {words}" if self.cumulative else f"Responses {words}"
            if self.relative_to:
                differences = differences / _divisor(shown, differences, self.relative_to)
                words += f", divided by that of {canonical(self.relative_to)}"
                units = dict.fromkeys(shown, f"per unit of {canonical(self.relative_to)}")
        return Responses(shown, differences, sizes, units, words, origin)

    @property
    def _is_ergodic(self) -> bool:
        return isinstance(self.start, str) and self.start == "ergodic"

    def _impulse(self, economy: Economy) -> Impulse:
        if self.alone and self.cholesky:
            raise InputError("Give alone or cholesky, not both.")
        others = Others.STILL if self.alone else Others.CHOLESKY if self.cholesky else Others.EXPECTED
        value = None if self.value is None else real("value", self.value)
        start = economy.first_state(None if self._is_ergodic else self.start)
        rows, held = _held(economy, self.at)
        start = np.where(np.isin(np.arange(len(start)), rows), held, start)
        return impulse(economy.model, self.shock, real("size", self.size), value, others, start)

    def _origins(self, economy: Economy, pairs: int, seed: int) -> tuple[Origins, str]:
        """Also in words, which say what period each of the user's values sets."""
        if conditions := names_listed(self.given):
            if len(conditions) > 1 or (self.start and not self._is_ergodic):
                raise InputError("given draws from the ergodic set, so it takes one condition and no start.")
            origins, share = Origins.given(economy, conditions[0], pairs, seed)
            words = f"with period 0 drawn from the {share:.1%} of periods with {conditions[0]}"
        elif self._is_ergodic:
            origins, words = Origins(economy.ergodic_starts(pairs, seed)), "from the ergodic set"
        else:
            origins = Origins(np.repeat(economy.first_state(self.start)[:, None], pairs, axis=1))
            words = (
                "from the steady state" if economy.has_steady_state else "from the guess of the steady state"
            )
            if isinstance(self.start, Mapping) and self.start:
                words = f"from {_assignments(self.start)} in the period before"
            elif self.start:
                words = "from the stochastic steady state"
        if self.at:
            words += f", with {_assignments(self.at)} in period 0"
        return origins.holding(economy.model, *_held(economy, self.at)), words


def _assignments(states: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in states.items())


def _held(economy: Economy, at: Any) -> tuple[list[int], Array]:
    """The rows that `at` names, and all states."""
    if not isinstance(at, Mapping | None):
        raise InputError("at must give states by name, as in {'b': 0.009}.")
    return economy.rows_named(at or {}), economy.point(at or {})


def each_point(economy: Economy, states: Any) -> dict[str, Any]:
    """A list of values for a state gives a point for each."""
    if not isinstance(states, Mapping) or (count := economy.states(states, partial=True).shape[1]) == 1:
        return {"": states}
    listed = [name for name in states if economy.states({name: states[name]}, partial=True).shape[1] > 1]
    points = [{name: states[name][position] for name in listed} for position in range(count)]
    return {_assignments(point): {**states, **point} for point in points}


def _with_percentages(
    economy: Economy, layout: Layout, baseline: Array, units: dict[str, str], strict: bool
) -> Layout:
    """Without the variables that would be in percent of a level near zero, or below.

    The mean path of such a variable may be positive by luck, so a simulation on fixed draws decides too.
    """
    if PERCENT not in units.values():
        return layout
    is_fit = baseline.min(axis=1) > 0
    if not is_deterministic(economy.model):
        run = LongRun(economy, USUAL_PERIODS)
        is_fit &= has_percentages(np.hstack([economy.values(layout, run.path(sign)) for sign in (1, -1)]))
    is_fit |= layout.mask(name for name in layout if units[name] != PERCENT)
    return positive_part(layout, is_fit, "has no percentage response", strict, "points or levels")[0]


def _divisor(layout: Layout, differences: Array, name: str) -> Array:
    """The mean response of one variable, in each period."""
    row, *others = rows_of(layout, name, "variable")
    response = differences[row].mean(axis=0)
    if others or not response.any():
        problem = "is a vector. Name one element" if others else "does not respond to this impulse"
        raise InputError(f"Responses cannot be relative to {name}, which {problem}.")
    return np.where(response != 0, response, np.nan)


@dataclass(frozen=True, eq=False)
class _PairedPaths:
    """From the impact on."""

    baseline: Array  # variables × periods: the mean path without the impulse
    differences: Array  # variables × pairs × periods
    states: Array  # states × periods: the mean path with the impulse


def _paired_paths(
    economy: Economy,
    layout: Layout,
    origins: Origins,
    impulse: Impulse,
    periods: int,
    random: np.random.Generator,
) -> _PairedPaths:
    model, pairs = economy.model, origins.before.shape[1]
    normals = random.standard_normal((pairs, periods + 1, len(model.shocks) + bool(model.chain))).T
    sides = origins.impact(economy, impulse, normals)
    baseline, states = np.zeros((layout.size, periods)), np.zeros((model.states.size, periods))
    differences = np.empty((layout.size, pairs, periods))
    for block in slices(pairs, max(POINTS_AT_ONCE // periods, 1)):
        plain, shocked = (
            economy.checked_paths(starts[:, block], shock_path.part(paths=block))
            for starts, shock_path in sides
        )
        before, after = (
            economy.finite_values(layout, path).reshape(layout.size, -1, periods) for path in (plain, shocked)
        )
        baseline += before.sum(axis=1) / pairs
        differences[:, block] = after - before
        states += shocked.states[: len(states)].reshape(len(states), -1, periods).sum(axis=1) / pairs
    return _PairedPaths(baseline, differences, states)
