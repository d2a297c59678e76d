"""The solution that users hold."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.io.preferences import WelfareSpec
from gssa_cli.io.values import validated
from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import base_name, canonical, positive_part, rows_of, shown_names
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.hidden import hidden_states, states_behind_record
from gssa_cli.simulation.kinks import Binding
from gssa_cli.simulation.shocks import risk_layout
from gssa_cli.solution.counterpart import perturbed_counterpart
from gssa_cli.solution.events import EventStudy, EventWindow
from gssa_cli.solution.moments.estimates import Estimate, estimates, saved_formulas
from gssa_cli.solution.moments.sampling import BURN_IN, PERIODS, LongRun, check_smoothing
from gssa_cli.solution.moments.table import Moments, Treatment, tabulate
from gssa_cli.solution.responses import Experiment
from gssa_cli.solution.series import Series
from gssa_cli.solution.simulating import shock_path_for, simulated_series
from gssa_cli.solution.storage import encode_solution
from gssa_cli.solution.welfare.lifetime import Welfare, saved_preferences, welfare_of
from gssa_cli.solution.welfare.preferences import Preferences, SteadyLife
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.arguments import real, warn, whole
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.support.files import write_text

FEWEST_PERIODS = 4  # beyond the lags


class Solution:
    """One degree's policy, with its model. Series have shape (points,), or (points, N) for a vector."""

    def __init__(self, economy: Economy) -> None:
        self._economy = economy
        self._has_warned = False

    def __repr__(self) -> str:
        errors = f"mean error 1e{self.errors.mean:.2f}, max error 1e{self.errors.max:.2f}"
        warning = ", with a warning" if self._economy.approximation.caveats else ""
        return f"<Solution of {self.spec.get('model')}, {method_of(self._economy)}: {errors}{warning}>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        model = self._economy.model
        facts = {
            "model": self.spec.get("model"),
            "solver": ", ".join(dict.fromkeys([str(self.spec.get("solver")), method_of(self._economy)])),
            "log10 errors": f"mean {self.errors.mean:.2f}, max {self.errors.max:.2f}",
            "states": ", ".join(model.states),
            "shocks": ", ".join(risk_layout(model)) or "none",
            "variables": ", ".join(shown_names(model)),
        }
        if caveats := self._economy.approximation.caveats:
            facts["warnings"] = " ".join(caveats)
        rows = (
            f'<tr><th>{name}</th><td style="text-align: left">{html.escape(shorten(fact, 200))}</td></tr>'
            for name, fact in facts.items()
        )
        return f"<table>{''.join(rows)}</table>"

    @property
    def degree(self) -> int | None:
        """The degree of the policy's polynomials; None for a solver that has none."""
        return self._economy.degree

    @property
    def spec(self) -> dict[str, Any]:
        """The settings that gave this solution, under the names of the columns of results.csv."""
        return dict(self._economy.spec)

    @property
    def errors(self) -> Errors:
        """log10 of the errors on the test sample: `mean`, `max`, `by_equation` and `policy`."""
        return self._economy.approximation.errors

    @property
    def root(self) -> float | None:
        """The stability root, which is below 1; None if it was not measured."""
        return self._economy.approximation.root

    @property
    def constraints(self) -> dict[str, Binding]:
        """How each binds on the test sample: its `share` of periods, mean `spell` and `longest` one."""
        return {binding.name: binding for binding in self._economy.approximation.bindings}

    @cached_property
    def linear(self) -> "Solution":
        """The first-order perturbation around the steady state, with its own errors."""
        return self.perturbation(1)

    def perturbation(self, order: int) -> "Solution":
        """That of order 1, 2 or 3, with its own errors on the same test."""
        with numerical_work():
            return Solution(perturbed_counterpart(self._economy, whole("order", order, 1)))

    @property
    def steady_state(self) -> dict[str, Any]:
        """Every variable in the deterministic steady state."""
        layout = self._economy.layout(None)
        with numerical_work():
            if not self._economy.has_steady_state:
                raise SolveError("The model has no deterministic steady state. See stochastic_steady_state.")
            return _one_point(layout, self._economy.steady_values(layout))

    @property
    def stochastic_steady_state(self) -> dict[str, Any]:
        """Every variable where the economy settles if shocks are expected but none comes."""
        layout = self._used().layout(None)
        with numerical_work():
            return _one_point(layout, self._economy.resting_values(layout))

    def evaluate(self, /, **states: Any) -> Series:
        """Every control, definition and report at the given states.

        A whole record of variables, such as `steady_state`, may be given too. Only its states are read.
        """
        economy = self._used()
        model, shown = economy.model, shown_names(economy.model)
        found = self._states_in(states) if states.keys() >= set(shown) else states
        points, is_own_record = economy.states(found), not found.keys() <= states.keys()
        if not (self._has_warned or is_own_record) and (warning := economy.far_warning(points)):
            self._has_warned = True  # a loop over points would otherwise warn at each
            warn(warning)
        layout = economy.layout([name for name in shown if name not in model.states] or list(model.controls))
        with numerical_work():
            return Series(layout.unstack(economy.values(layout, economy.at_states(points))))

    def simulate(
        self,
        periods: int | None = None,
        *,
        variables: list[str] | None = None,
        start: Mapping[str, Any] | Literal["stochastic"] | None = None,
        burn_in: int = 0,
        seed: int = 0,
        shocks: Mapping[str, Any] | None = None,
    ) -> Series:
        """Series from the steady state or from `start`, after dropping `burn_in` periods.

        `shocks` gives the shocks of periods 1, 2, ... by name, in place of random ones. There are 200
        periods, or as many as that history needs. `variables` may name shocks, which are NaN in period 0.
        """
        economy, burn_in = self._used(), whole("burn_in", burn_in, 0)
        with numerical_work():
            first = economy.first_state(start)
            shock_path = shock_path_for(economy, first, periods, burn_in, whole("seed", seed, 0), shocks)
            return simulated_series(economy, variables, first, shock_path, burn_in)

    def moments(
        self,
        periods: int = PERIODS,
        *,
        variables: list[str] | None = None,
        logs: bool = False,
        levels: Sequence[str] = (),
        hp: float | None = None,
        lags: int = 1,
        relative_to: str | None = None,
        shares: bool = False,
        burn_in: int = BURN_IN,
        seed: int = 0,
    ) -> Moments:
        """Means, deviations and correlations, with standard errors, from a simulation and its mirror image.

        `logs` takes the logarithm of each variable but those in `levels`; with no `variables`, any that is
        not positive is left out. `hp` is the Hodrick-Prescott λ. `relative_to` names the variable that
        deviations, leads and lags are compared with. `shares` adds each shock's share of the variance.
        """
        economy, lags = self._economy, whole("lags", lags, 1)
        run = self._long_run(whole("periods", periods, lags + FEWEST_PERIODS), burn_in, seed)
        if hp is not None:
            check_smoothing(real("hp", hp))
        layout = _including(economy, _stationary(economy, variables), relative_to)
        if levels and not logs:
            raise InputError("levels names the variables whose logarithm is not taken, so it needs logs.")
        in_levels = economy.layout(levels).labels if levels else []
        with numerical_work():
            series = run.series(layout)
            if logs:
                # A variable that stays in levels need not be positive.
                lowest = np.where(np.isin(layout.labels, in_levels), 1, series.min(axis=(1, 2)))
                layout, rows = positive_part(layout, lowest, "has no logarithm", strict=bool(variables))
                series = series[rows]
            logged = [bool(logs) and label not in in_levels for label in layout.labels]
            treatment = Treatment(logged, hp, lags, _reference_row(layout, relative_to))
            return tabulate(run, layout, series, treatment, shares)

    def statistics(
        self,
        formulas: Mapping[str, str] | None = None,
        *,
        periods: int = PERIODS,
        burn_in: int = BURN_IN,
        seed: int | None = None,
    ) -> dict[str, Estimate]:
        """Formulas such as `std(c)/std(y)` by name; by default, the spec's `moments` on the spec's seed."""
        economy = self._economy
        run = self._long_run(
            whole("periods", periods, FEWEST_PERIODS), burn_in, economy.seed if seed is None else seed
        )
        with numerical_work():
            return estimates(run, saved_formulas(economy) if formulas is None else formulas)

    def irf(
        self,
        shock: str | None = None,
        size: float = 1.0,
        periods: int = 40,
        *,
        value: float | None = None,
        variables: list[str] | None = None,
        start: Mapping[str, Any] | Literal["stochastic", "ergodic"] | None = None,
        at: Mapping[str, Any] | None = None,
        given: str | None = None,
        alone: bool = False,
        cholesky: bool = False,
        percent: bool = False,
        points: Sequence[str] = (),
        levels: Sequence[str] = (),
        cumulative: bool = False,
        relative_to: str | None = None,
        quantile: float | None = None,
        pairs: int = 500,
        seed: int = 0,
    ) -> Series:
        """Mean responses to a shock of `size` standard deviations, or to a discrete shock's rarest value.

        `value` sets the shock's draw instead; for a chain's variable, it is the value to move to.
        Period 0 is the impact. The period before it is the steady state, the states in `start`, the
        stochastic steady state, or draws from the ergodic set. `at` sets states of period 0 itself, and
        `given` draws that period from those of the ergodic set in which a condition holds.
        Correlated shocks move with `shock`, unless `alone`; with `cholesky`, only those declared after it do.
        With `percent`, responses are relative to the mean path without the shock, but for those in `points`
        and `levels`; with no `variables`, those that are not positive are left out.
        `cumulative` adds responses up over time, and `relative_to` divides them by that of one variable.
        `quantile` gives that quantile of the pairs' responses in place of their mean.
        """
        experiment = Experiment(
            shock=shock,
            size=size,
            periods=periods,
            value=value,
            variables=variables,
            start=start,
            at=at,
            given=given,
            alone=alone,
            cholesky=cholesky,
            percent=percent,
            points=points,
            levels=levels,
            cumulative=cumulative,
            relative_to=relative_to,
            pairs=pairs,
            seed=seed,
        )
        responses = experiment.responses(self._used())
        return responses.mean if quantile is None else responses.quantile(quantile)

    def events(
        self,
        when: str,
        window: int = 8,
        *,
        variables: list[str] | None = None,
        periods: int = PERIODS,
        bands: float | None = None,
        seed: int = 0,
    ) -> EventWindow:
        """The mean path from `window` periods before a condition begins to hold until as many after."""
        study = EventStudy(when, window, variables, periods, bands, seed)
        with numerical_work():
            return study.around(self._used(), study.onsets(self._economy))

    def welfare(self, start: "Solution | None" = None, **formulas: str) -> Welfare:
        """From its own steady state, or from that of `start`. `formulas` replace the spec's `welfare`."""
        preferences = preferences_of(self, formulas)
        with numerical_work():
            return welfare_of(self._used(), preferences, SteadyLife.of(economy_of(start or self)))

    def save(self, path: str | Path) -> None:
        """One file, which `gssa_cli.load` and the commands read."""
        if not np.isfinite(self.errors.max):
            raise InputError("This solution failed the accuracy test, so it cannot be saved.")
        write_text(Path(path), encode_solution(self._economy))

    def _used(self) -> Economy:
        """Whatever is computed from the policy comes with the solution's warnings."""
        self._economy.repeat_warnings()
        return self._economy

    def _long_run(self, periods: int, burn_in: int, seed: int) -> LongRun:
        return LongRun(self._used(), periods, whole("burn_in", burn_in, 0), whole("seed", seed, 0))

    def _states_in(self, record: dict[str, Any]) -> dict[str, Any]:
        """A model may hide some states from output. They are those that give the record's variables."""
        economy, model, shown = self._economy, self._economy.model, shown_names(self._economy.model)
        given = {name: value for name, value in record.items() if name in model.states or name not in shown}
        if not hidden_states(model) or given.keys() >= set(model.states):
            return given
        points = max(np.size(record[name]) // (model.variables.lengths[name] or 1) for name in shown)
        start = economy.states(given, partial=True) * np.ones(points)
        with numerical_work():
            found = states_behind_record(
                model, economy.policy, start, np.ptp(economy.approximation.region, axis=0), record
            )
            steady = _one_point(economy.layout(None), economy.steady_values(economy.layout(None)))
        if all(np.array_equal(record[name], value) for name, value in steady.items()):
            return model.states.unstack(economy.steady.states) | given
        return given if found is None else model.states.unstack(found)


def economy_of(solution: Solution) -> Economy:
    """For gssa's own tables and figures, which need more than the public methods give."""
    return solution._economy


def method_of(economy: Economy) -> str:
    """Names a solution in a table or a legend: by its degree, or if it has none, by its solver."""
    return f"degree {economy.degree}" if economy.degree else str(economy.spec.get("solver"))


def heard(solutions: Mapping[str, Solution]) -> dict[str, Solution]:
    """Gives each one's warnings under its name, and then copies without them, for repeated use."""
    quiet = dict(solutions)
    for name, solution in solutions.items():
        economy = solution._economy
        if economy.approximation.caveats:
            solution._economy.repeat_warnings(name and f"In the solution to compare with ({name})")
            quiet[name] = Solution(replace(economy, approximation=replace(economy.approximation, caveats=())))
    return quiet


def preferences_of(solution: Solution, formulas: Mapping[str, Any]) -> Preferences:
    """Those of its spec, with some formulas replaced."""
    merged = saved_preferences(solution._economy) | dict(formulas)
    try:
        found = Preferences.of(validated(WelfareSpec, merged))
        found.check(solution._economy.model)
    except InputError as error:
        place = ".".join(map(str, dict.fromkeys(["welfare", *error.key])))
        raise InputError(f"{place}: {error}") from None
    return found


def _one_point(layout: Layout, values: Array) -> dict[str, Any]:
    return {name: value if np.ndim(value) else float(value) for name, value in layout.unstack(values).items()}


def _stationary(economy: Economy, variables: list[str] | None) -> Layout:
    """A variable that drifts, as a price level does, has no moments. It stays only if the user names it."""
    layout = economy.layout(variables)
    with numerical_work():
        drifting = [name for name in layout if base_name(name) in economy.drifting_variables]
    if not drifting:
        return layout
    names = shorten(", ".join(drifting))
    if variables or len(drifting) == len(layout.rows):
        warn(f"These depend on a state that drifts, so their moments may mean nothing: {names}.")
        return layout
    warn(f"Left out, because they depend on a state that drifts: {names}.")
    return economy.layout([name for name in layout if name not in drifting])


def _including(economy: Economy, layout: Layout, reference: str | None) -> Layout:
    if reference is None or canonical(reference) in layout.labels:
        return layout
    if len(rows_of(economy.model.variables, reference, "variable")) > 1:
        raise InputError(f"{reference} is a vector. Compare with one element, such as {reference}[1].")
    return economy.layout([reference, *layout])


def _reference_row(layout: Layout, reference: str | None) -> int | None:
    if reference is None:
        return None
    if canonical(reference) not in (*layout, *layout.labels):
        raise InputError(f"{reference} is not always positive, so it has no logarithm. Name it in levels.")
    return rows_of(layout, reference, "variable")[0]
