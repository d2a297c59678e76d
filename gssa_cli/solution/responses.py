"""Generalized impulse responses: the differences between pairs of simulations that share their shocks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Self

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
from gssa_cli.numerics.parallel import slices
from gssa_cli.simulation.paths import Path, Stream, random_stream
from gssa_cli.simulation.sample import check_periods, is_deterministic
from gssa_cli.solution.formulas import along_paths, by_name, check_known_in_time, names_in
from gssa_cli.solution.impulses import Impulse, Origins, Others, impulse
from gssa_cli.solution.reach import BeyondReach, beyond_reach, excess_errors, refitted
from gssa_cli.solution.series import (
    PERCENT,
    Series,
    Study,
    Traces,
    has_percentages,
    in_unit,
    share_of,
    units_in_words,
)
from gssa_cli.solution.simulating import LongRun
from gssa_cli.solvers.economy import ERGODIC_SPACING, Economy
from gssa_cli.support.arguments import band_edges, real, warn, whole
from gssa_cli.support.errors import InputError
from gssa_cli.support.records import record

POINTS_AT_ONCE = 8000  # of the paths that are held in memory
NUMBERS_AT_ONCE = 2**18  # or in a small model, as many as have so many numbers

MOST_REFITS = 2  # the paths of a refitted policy may go further still
MOST_CASES = 12  # starts or conditions in one experiment


class Responses(Traces):
    """Impulse responses by name. Index 0 is the period of the impulse."""

    outcomes = "responses"


class Observables:
    """Variables, elements and formulas such as `I/Y`, along paths that all have one length."""

    def __init__(self, economy: Economy, names: Sequence[str] | None) -> None:
        self._economy, self.names, model = economy, names, economy.model
        labels = [canonical(name) for name in names_listed(names)] or shown_names(model)
        self._formulas = [label for label in labels if is_formula(label)]
        plain = [label for label in labels if label not in self._formulas]
        lengths = economy.layout(plain).lengths if plain else {}
        self.layout = Layout({label: lengths.get(label) for label in labels})
        for text in self._formulas:
            check_known_in_time(text, model, "response")
        used = [name for text in self._formulas for name in names_in(text) if name in model.variables]
        self._needed = economy.layout([*map(base_name, plain), *used] or list(model.states)[:1])

    def values(self, path: Path, before: Array) -> Array:
        """Gives (rows × paths × periods). Lags reach back to each path's column of the starts `before`."""
        economy, needed = self._economy, self._needed
        values = economy.finite_values(needed, path).reshape(needed.size, before.shape[1], -1)
        found = {x: values[rows_of(needed, x, "variable")] for x in self.layout if x not in self._formulas}
        if self._formulas:
            past, steady = economy.values(needed, economy.at_states(before)), economy.steady_values(needed)
            found |= {x: along_paths(x, economy.model, needed, values, past, steady) for x in self._formulas}
        return self.layout.stack([found[name] for name in self.layout], *values.shape[1:])


def is_formula(label: str) -> bool:
    return not re.fullmatch(r"\w*(\[\d*\])?", label)


@record
class ResponseStudy(Study):
    """The arguments of `Solution.irf`, which describes them."""

    shock: str | None = None
    size: float = 1.0
    periods: int = 40
    start: Any = None
    alone: bool = False
    pairs: int | None = None
    seed: int = 0
    value: float | None = None
    at: Mapping[str, Any] | None = None
    given: str | Sequence[str] | None = None
    cumulative: bool = False
    cholesky: bool = False
    relative_to: str | None = None
    bands: float | None = None
    quantile: float | None = None

    def cases(self, economy: Economy) -> dict[str, Self]:
        """Gives a study for each of several starts, states or conditions, by what sets it apart."""
        conditions = names_listed(self.given)
        given = {text: text for text in conditions} if len(conditions) > 1 else {"": self.given}
        starts, held = each_point(economy, self.start), each_point(economy, self.at)
        if (count := len(starts) * len(held) * len(given)) > MOST_CASES:
            raise InputError(f"{count} starts are above the limit of {MOST_CASES}.")
        return {
            ", ".join(filter(None, [a, b, c])): replace(self, start=starts[a], at=held[b], given=given[c])
            for a, b, c in product(starts, held, given)
        }

    def traces(self, economy: Economy) -> Responses:
        model, names = economy.model, names_listed(self.variables) or shown_names(economy.model)
        observed = Observables(economy, [*names, self.relative_to] if self.relative_to else names)
        layout = observed.layout
        seed = whole("seed", self.seed, 0)
        periods = whole("periods", self.periods, 1)
        pairs = economy.sample_sizes.pairs if self.pairs is None else whole("pairs", self.pairs, 1)
        check_periods(max(periods, ERGODIC_SPACING) * pairs, model)
        known = Layout(model.variables.lengths | {x: None for x in layout if is_formula(x)})
        units, edges = self.units(layout, known), [] if self.bands is None else band_edges(self.bands)
        quantile = None if self.quantile is None else share_of(self.quantile)

        change, (origins, origin) = self._impulse(economy), self._origins(economy, pairs, seed)
        covering, (baseline, differences) = _within_reach(economy, observed, origins, change, periods, seed)
        origin += "" if covering is economy else ". The policy was refitted to cover these paths"
        shown = _with_percentages(economy, observed, baseline, units, strict=bool(self.variables))
        units, levels = {x: units[x] for x in shown}, by_name(layout, baseline[:, None])
        differences = np.vstack([in_unit(differences[layout.rows[x]], levels[x], units[x]) for x in shown])
        sizes = {x: float(np.abs(in_unit(levels[x], levels[x], units[x])).max()) for x in shown}
        if self.cumulative:
            differences = np.cumsum(differences, axis=2)
        kind = "Cumulative responses" if self.cumulative else "Responses"
        words = f"{kind} in {units_in_words(units)} to {change.words} in period 0"
        if self.relative_to:
            differences = differences / _divisor(shown, differences, self.relative_to)
            words += f", divided by that of {canonical(self.relative_to)}"
            units = dict.fromkeys(shown, f"per unit of {described(model, canonical(self.relative_to))}")

        middle = differences.mean(axis=1) if quantile is None else np.quantile(differences, quantile, axis=1)
        zeros = dict.fromkeys(shown, np.zeros(()))
        found = Responses(shown.unstack(middle), f"{words}, {origin}.", zeros, "zero")
        found.describe_by(model)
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
        """Gives the origins, and words that say which period each of the user's values sets."""
        if conditions := names_listed(self.given):
            if len(conditions) > 1 or (self.start and not self._is_ergodic):
                raise InputError("given draws from the ergodic set, so it takes one condition and no start.")
            origins, share = Origins.given(economy, conditions[0], pairs, seed)
            words = f"with period 0 drawn from the {share:.1%} of periods with {conditions[0]}"
        elif self._is_ergodic:
            origins, words = Origins(economy.ergodic_starts(pairs, seed)), "from the ergodic set"
        else:
            origins = Origins(np.repeat(economy.first_state(self.start)[:, None], pairs, axis=1))
            words = f"from the {'' if economy.has_steady_state else 'guess of the '}steady state"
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
    """Gives the rows that `at` names, and all states."""
    if not isinstance(at, Mapping | None):
        raise InputError("at must give states by name, as in {'b': 0.009}.")
    return economy.rows_named(at or {}), economy.point(at or {})


def each_point(economy: Economy, states: Any) -> dict[str, Any]:
    """Gives a point for each of a state's several values, by what sets it apart."""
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
        paths = [observed.values(path, path.states[:, :1])[:, 0] for path in map(run.path, (1, -1))]
        is_fit &= has_percentages(np.hstack(paths))
    is_fit |= layout.mask(name for name in layout if units[name] != PERCENT)
    return positive_part(layout, is_fit, "has no percentage response", strict, "points or levels")[0]


def _divisor(layout: Layout, differences: Array, name: str) -> Array:
    """Gives the mean response of one variable, in each period."""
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
            error = BeyondReach(beyond_reach(economy, state, typical[period]), "inaccurate")
            error.states = np.hstack([one.states[:, : 9 * periods] for one in paths])
            raise error


def _within_reach(
    economy: Economy, observed: Observables, origins: Origins, impulse: Impulse, periods: int, seed: int
) -> tuple[Economy, tuple[Array, Array]]:
    """Gives the paired paths and the economy that they follow, which is refitted if they leave its reach."""
    refusals = list[BeyondReach]()
    while True:
        try:
            return economy, _paired_paths(economy, observed, origins, impulse, periods, seed)
        except BeyondReach as error:
            refusals.append(error)
            if len(refusals) > MOST_REFITS or not (covering := refitted(economy, error.states)):
                raise refusals[0] from None
            economy, observed = covering, Observables(covering, observed.names)


def _paired_paths(
    economy: Economy, observed: Observables, origins: Origins, impulse: Impulse, periods: int, seed: int
) -> tuple[Array, Array]:
    """Gives the mean path without the impulse, and the differences as (rows × pairs × periods)."""
    model, pairs, rows = economy.model, origins.before.shape[1], observed.layout.size
    shape = (pairs, periods + 1, len(model.shocks) + bool(model.chain))
    sides = origins.impact(economy, impulse, random_stream(seed, Stream.ANALYSIS, 1).standard_normal(shape).T)
    baseline, states = np.zeros((rows, periods)), np.zeros((model.states.size, periods))
    differences = np.empty((rows, pairs, periods))
    points = max(POINTS_AT_ONCE, NUMBERS_AT_ONCE // (len(origins.before) + model.controls.size + rows))
    for block in slices(pairs, max(points // periods, 1)):
        plain, shocked = (economy.checked_paths(at[:, block], draws.part(paths=block)) for at, draws in sides)
        if not block.start:
            _check_reach(economy, (plain, shocked), periods)
        before, after = (observed.values(path, origins.before[:, block]) for path in (plain, shocked))
        baseline += before.sum(axis=1) / pairs
        differences[:, block] = after - before
        states += shocked.states[: len(states)].reshape(len(states), -1, periods).sum(axis=1) / pairs
    if warning := economy.far_warning(states):
        warn(warning)
    return baseline, differences
