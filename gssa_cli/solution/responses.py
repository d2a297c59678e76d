"""Generalized impulse responses: the differences between pairs of simulations that share their shocks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import (
    base_name,
    canonical,
    described,
    names_listed,
    positive_part,
    rows_of,
    shown_names,
)
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work, slices
from gssa_cli.simulation.paths import Path, Stream, random_stream
from gssa_cli.simulation.sample import check_periods, is_deterministic
from gssa_cli.solution.formulas import STATISTICS, Calculation, formula_term, names_in, on_constants
from gssa_cli.solution.impulses import Impulse, Origins, Others, impulse
from gssa_cli.solution.series import PERCENT, Scales, Series, Traces, has_percentages, in_unit, units_in_words
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solution.statistics import by_name
from gssa_cli.solution.views import beyond_reach, excess_errors
from gssa_cli.solvers.economy import ERGODIC_SPACING, Economy
from gssa_cli.support.arguments import band_edges, real, warn, whole
from gssa_cli.support.errors import InputError, SolveError, shorten

POINTS_AT_ONCE = 8000  # of the paths that are held in memory

MOST_CASES = 12  # starts or conditions in one experiment
LONGEST_LAG = 40  # in a formula whose response is taken
NOT_IN_RESPONSES = ("quantile", "autocorr", "hp", "lead")


class Responses(Traces):
    """Impulse responses by name. Index 0 is the period of the impulse."""

    outcomes = "responses"


class Observables:
    """Variables, elements and formulas such as `I/Y`, along paths that all have one length."""

    def __init__(self, economy: Economy, names: Sequence[str] | None) -> None:
        self._economy, model = economy, economy.model
        labels = [canonical(name) for name in names_listed(names)] or shown_names(model)
        self._formulas = [label for label in labels if is_formula(label)]
        plain = [label for label in labels if label not in self._formulas]
        lengths = economy.layout(plain).lengths if plain else {}
        self.layout = Layout({label: lengths.get(label) for label in labels})
        for text in self._formulas:
            on_constants(text, model).series(strict=False)
            if {part.op for part in formula_term(text).parts} & {*STATISTICS, *NOT_IN_RESPONSES}:
                raise InputError(
                    f"'{shorten(text)}' has no response: it must use only its own period and earlier ones."
                )
        used = [name for text in self._formulas for name in names_in(text) if name in model.variables]
        self._needed = economy.layout([*map(base_name, plain), *used] or list(model.states)[:1])

    def values(self, path: Path, before: Array) -> Array:
        """Gives (rows × paths × periods). Lags reach back to each path's column of the starts `before`."""
        economy, needed, count = self._economy, self._needed, before.shape[1]
        values = economy.finite_values(needed, path).reshape(needed.size, count, -1)
        found = {x: values[rows_of(needed, x, "variable")] for x in self.layout if x not in self._formulas}
        if self._formulas:
            past = np.repeat(
                economy.values(needed, economy.at_states(before))[:, :, None], LONGEST_LAG, axis=2
            )
            series, steady = (
                by_name(needed, x) for x in (np.dstack([past, values]), economy.steady_values(needed))
            )
            for text in self._formulas:
                found[text] = Calculation(text, series, economy.model.parameters, steady).series()[
                    :, LONGEST_LAG:
                ]
                if np.isnan(found[text]).any():
                    raise InputError(f"'{shorten(text)}' looks back further than {LONGEST_LAG} periods.")
        return self.layout.stack([found[name] for name in self.layout], *values.shape[1:])


def is_formula(label: str) -> bool:
    return not re.fullmatch(r"\w*(\[\d*\])?", label)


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
    pairs: int | None = None
    seed: int = 0
    value: float | None = None
    at: Mapping[str, Any] | None = None
    given: str | Sequence[str] | None = None
    cumulative: bool = False
    cholesky: bool = False
    points: Sequence[str] = ()
    levels: Sequence[str] = ()
    relative_to: str | None = None
    bands: float | None = None
    quantile: float | None = None

    def cases(self, economy: Economy) -> dict[str, "Experiment"]:
        """Gives an experiment for each of several starts, states or conditions, by what sets it apart."""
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
        names = names_listed(self.variables) or shown_names(economy.model)
        observed = Observables(economy, [*names, self.relative_to] if self.relative_to else names)
        layout, seed = observed.layout, whole("seed", self.seed, 0)
        periods = whole("periods", self.periods, 1)
        pairs = economy.sample_sizes.pairs if self.pairs is None else whole("pairs", self.pairs, 1)
        check_periods(max(periods, ERGODIC_SPACING) * pairs, economy.model)
        known = Layout(economy.model.variables.lengths | {x: None for x in layout if is_formula(x)})
        units = Scales(self.percent, self.points, self.levels).units(layout, known)
        if self.quantile is not None and not 0 <= real("quantile", self.quantile) <= 1:
            raise InputError(f"quantile must lie between 0 and 1, not {self.quantile}.")
        edges = [] if self.bands is None else band_edges(self.bands)
        with numerical_work():
            change = self._impulse(economy)
            origins, origin = self._origins(economy, pairs, seed)
            baseline, differences = _paired_paths(economy, observed, origins, change, periods, seed)
            shown = _with_percentages(economy, observed, baseline, units, strict=bool(self.variables))
            parts, sizes = [], {}
            for name in shown:
                level = baseline[layout.rows[name], None]
                parts.append(in_unit(differences[layout.rows[name]], level, units[name]))
                sizes[name] = float(np.abs(in_unit(level, level, units[name])).max())
            differences = np.cumsum(np.vstack(parts), axis=2) if self.cumulative else np.vstack(parts)
            units = {name: units[name] for name in shown}
            kind = "Cumulative responses" if self.cumulative else "Responses"
            words = f"{kind} in {units_in_words(units)} to {change.words} in period 0"
            if self.relative_to:
                differences = differences / _divisor(shown, differences, self.relative_to)
                words += f", divided by that of {canonical(self.relative_to)}"
                units = dict.fromkeys(
                    shown, f"per unit of {described(economy.model, canonical(self.relative_to))}"
                )
            middle = (
                differences.mean(axis=1)
                if self.quantile is None
                else np.quantile(differences, self.quantile, axis=1)
            )
        found = Responses(
            shown.unstack(middle), f"{words}, {origin}.", dict.fromkeys(shown, np.zeros(())), "zero"
        )
        found.describe_by(economy.model)
        found.title, found.sizes, found.known = f"{kind} to {change.title}", sizes, known
        found.units = {**found.units, **{name: unit for name, unit in units.items() if unit}}
        found.band = [Series(shown.unstack(np.quantile(differences, share, axis=1))) for share in edges]
        found.band_percent, found.without_percentage = self.bands or 0, set(shown)
        return found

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
    economy: Economy, observed: Observables, baseline: Array, units: dict[str, str], strict: bool
) -> Layout:
    """Leaves out the variables that would be in percent of a level near zero, or below.

    The mean path of such a variable may be positive by chance, so a simulation on fixed draws decides too.
    """
    layout = observed.layout
    if PERCENT not in units.values():
        return layout
    is_fit = baseline.min(axis=1) > 0
    if not is_deterministic(economy.model):
        run = LongRun(economy, economy.sample_sizes.periods // 10)
        is_fit &= has_percentages(
            np.hstack([observed.values(x, x.states[:, :1])[:, 0] for x in map(run.path, (1, -1))])
        )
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


def _check_reach(economy: Economy, paths: Sequence[Path], periods: int) -> None:
    """Refuses a response if in some period most of a few paths lie where the solution does not hold."""
    for path in paths:
        states = path.states[:, : 9 * periods]
        errors = excess_errors(economy, states).reshape(-1, periods)
        if (typical := np.quantile(errors, 0.5, axis=0, method="lower")).any():
            period = int(np.argmax(typical > 0))
            state = states[:, int(np.argmax(errors[:, period] == typical[period])) * periods + period]
            raise SolveError(beyond_reach(economy, state, typical[period]), "inaccurate")


def _paired_paths(
    economy: Economy, observed: Observables, origins: Origins, impulse: Impulse, periods: int, seed: int
) -> tuple[Array, Array]:
    """Gives the mean path without the impulse, and the differences as (rows × pairs × periods)."""
    model, pairs, rows = economy.model, origins.before.shape[1], observed.layout.size
    shape = (pairs, periods + 1, len(model.shocks) + bool(model.chain))
    sides = origins.impact(economy, impulse, random_stream(seed, Stream.ANALYSIS, 1).standard_normal(shape).T)
    baseline, states = np.zeros((rows, periods)), np.zeros((model.states.size, periods))
    differences = np.empty((rows, pairs, periods))
    for block in slices(pairs, max(POINTS_AT_ONCE // periods, 1)):
        plain, shocked = (
            economy.checked_paths(starts[:, block], draws.part(paths=block)) for starts, draws in sides
        )
        if not block.start:
            _check_reach(economy, (plain, shocked), periods)
        before, after = (observed.values(path, origins.before[:, block]) for path in (plain, shocked))
        baseline += before.sum(axis=1) / pairs
        differences[:, block] = after - before
        states += shocked.states[: len(states)].reshape(len(states), -1, periods).sum(axis=1) / pairs
    if warning := economy.far_warning(states):
        warn(warning)
    return baseline, differences
