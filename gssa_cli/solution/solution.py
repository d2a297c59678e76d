"""The solution that users hold."""

import html
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.io.preferences import WelfareSpec
from gssa_cli.io.values import validated
from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import shown_names
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.hidden import hidden_states, states_behind_record
from gssa_cli.simulation.kinks import Binding
from gssa_cli.simulation.shocks import risk_layout
from gssa_cli.solution.comparison import (
    events_of,
    method_of,
    moments_of,
    perturbed_counterpart,
    responses_of,
    with_others,
)
from gssa_cli.solution.events import EventStudy, EventWindow
from gssa_cli.solution.formulas import FEWEST_PERIODS
from gssa_cli.solution.moments import Moments, MomentStudy
from gssa_cli.solution.preferences import Preferences, SteadyLife
from gssa_cli.solution.reach import beyond_reach, excess_errors
from gssa_cli.solution.responses import Responses, ResponseStudy
from gssa_cli.solution.series import Series, Traces, data_frame
from gssa_cli.solution.simulating import LongRun, SimulationStudy, profiles_of
from gssa_cli.solution.statistics import Estimate, estimates, saved_formulas
from gssa_cli.solution.storage import encode_solution
from gssa_cli.solution.welfare import Welfare, saved_preferences, welfare_of
from gssa_cli.solvers.economy import BURN_IN, Economy
from gssa_cli.support.arguments import warn, whole
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.support.files import write_text


class Solution:
    """A solved model: its policy and its errors. `solve(...).solution` and `load` give one.

    Every series has the shape (points,), or (points, N) for a vector. Wherever a vector may be named, so may
    one of its elements, as in `k[1]`. A method that uses the policy repeats the solution's warnings.
    """

    def __init__(self, economy: Economy) -> None:
        self._economy = economy
        self._has_warned = False

    def __repr__(self) -> str:
        errors = f"mean error 1e{self.errors.mean:.2f}, max error 1e{self.errors.max:.2f}"
        warning = ", with a warning" if self._economy.approximation.caveats else ""
        return f"<Solution of {self.spec.get('model')}, {method_of(self._economy)}: {errors}{warning}>"

    def _repr_html_(self) -> str:
        """Gives the table that a notebook shows."""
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
        """The log10 errors on the test sample: `mean`, `max`, `by_equation` and `policy`."""
        return self._economy.approximation.errors

    @property
    def root(self) -> float | None:
        """The stability root, which is below 1; None if it was not measured."""
        return self._economy.approximation.root

    @property
    def constraints(self) -> dict[str, Binding]:
        """For each constraint, the `share` of test periods that it binds, its mean `spell` and `longest`."""
        return {binding.name: binding for binding in self._economy.approximation.bindings}

    @cached_property
    def linear(self) -> "Solution":
        """The first-order perturbation around the steady state, with its own errors."""
        return self.perturbation(1)

    def perturbation(self, order: int) -> "Solution":
        """Expands the model around its steady state, to compare with this solution.

        Args:
            order: 1, 2 or 3.

        Returns:
            A `Solution`, with its own errors on the same test.
        """
        with numerical_work():
            return Solution(perturbed_counterpart(self._economy, whole("order", order, 1)))

    @property
    def steady_state(self) -> dict[str, Any]:
        """Every variable in the deterministic steady state."""
        with numerical_work():
            if not self._economy.has_steady_state:
                raise SolveError("The model has no deterministic steady state. See stochastic_steady_state.")
            return _one_point(self._economy, self._economy.steady_values)

    @property
    def stochastic_steady_state(self) -> dict[str, Any]:
        """Every variable where the economy settles if shocks are expected but none comes."""
        with numerical_work():
            return _one_point(self._used(), self._economy.resting_values)

    def evaluate(self, /, **states: Any) -> Series:
        """Evaluates the policy at given states.

        Args:
            states: A number or an array for each state, by name. A chain's variable must have one of its
                values, to four digits. Of a whole record, such as `steady_state`, only the states are read.

        Returns:
            Every control, definition and report by name, with `to_pandas()`.
        """
        economy = self._used()
        model, shown = economy.model, shown_names(economy.model)
        found = self._states_in(states) if states.keys() >= set(shown) else states
        points, is_own_record = economy.states(found), not found.keys() <= states.keys()
        if not (self._has_warned or is_own_record) and (warning := _doubt_at(economy, points)):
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
        """Simulates one path, as `gssa simulate` does.

        Args:
            periods: How many; by default 200, or as many as `shocks` needs.
            variables: The names wanted. Shocks may be among them, and are NaN in period 0.
            start: States by name, or "stochastic" for that steady state; by default the deterministic one.
            burn_in: Periods that are dropped first.
            seed: Of the random shocks.
            shocks: A history from period 1 by name, as in `{"e": [0.01, -0.02]}`, in place of random shocks.

        Returns:
            Series by name, with `to_pandas()`.
        """
        with numerical_work():
            return SimulationStudy(**_options(locals())).series(self._used())

    def moments(
        self,
        periods: int | None = None,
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
        against: Any = None,
    ) -> Moments:
        """Estimates means, deviations and correlations from a long simulation, as `gssa moments` does.

        Args:
            periods: Of the simulation, which is followed by its antithetic path.
            variables: The names wanted; by default, those that the model shows.
            logs: Whether to take logarithms. With no `variables`, any that is not positive is left out.
            levels: With `logs`, the variables that stay in levels.
            hp: The λ of a Hodrick-Prescott filter, such as 1600.
            lags: Correlations go up to this many leads and lags.
            relative_to: The variable that deviations, leads and lags are compared with.
            shares: Whether to add each shock's share of the variance.
            burn_in: Periods that are dropped first.
            seed: Of the random shocks.
            against: "linear", an order, a solution or its path; or a list of these, or a mapping by name.

        Returns:
            By variable: `mean`, `std`, `correlation`, `autocorrelation`, `relative_std` and
            `cross_correlation`; the same under `standard_error`; `variance_share`, `steady_state` and
            `stochastic_steady_state`. `against` has those of each other solution, and `to_pandas()` all.
        """
        return moments_of(with_others(self._economy, against), MomentStudy(**_options(locals())))

    def statistics(
        self,
        formulas: Mapping[str, str] | None = None,
        *,
        periods: int | None = None,
        burn_in: int = BURN_IN,
        seed: int | None = None,
    ) -> dict[str, Estimate]:
        """Estimates formulas of moments from a long simulation.

        Args:
            formulas: By name, as in `{"smoothness": "std(c)/std(y)"}`; by default, the spec's `moments`.
            periods: Of the simulation, which is followed by its antithetic path.
            burn_in: Periods that are dropped first.
            seed: Of the random shocks; by default, the spec's.

        Returns:
            For each name, an estimate with `value`, `standard_error` and `steady_state`.
        """
        economy = self._used()
        run = LongRun.of(economy, periods, FEWEST_PERIODS, burn_in, economy.seed if seed is None else seed)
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
        given: str | Sequence[str] | None = None,
        alone: bool = False,
        cholesky: bool = False,
        percent: bool = False,
        points: Sequence[str] = (),
        levels: Sequence[str] = (),
        cumulative: bool = False,
        relative_to: str | None = None,
        quantile: float | None = None,
        bands: float | None = None,
        against: Any = None,
        pairs: int | None = None,
        seed: int = 0,
    ) -> Responses:
        """Computes generalized impulse responses, as `gssa irf` does: mean differences of paired simulations.

        Args:
            shock: A shock or a chain's variable, if the model has several.
            size: In standard deviations. For a discrete shock, 1 is its rarest value.
            periods: How many, from the impulse in period 0.
            value: The shock's draw, or the value that a chain moves to, in place of a size.
            variables: Names or formulas, such as "I/Y"; by default, the variables that the model shows.
            start: The period before the impulse: states by name, "stochastic" or "ergodic". A list of values
                for a state gives a case for each.
            at: States of the impulse's own period by name. A list of values gives a case for each.
            given: A condition, such as "R <= 1", on the impulse's own period; or a list, for a case each.
            alone: Whether correlated shocks stay still. Otherwise they move by their expectation.
            cholesky: Whether only the correlated shocks that are declared after it move.
            percent: Whether responses are relative to the mean path without the impulse. With no
                `variables`, those that are not positive are left out.
            points: The variables that are shown in points, of which a change of 0.01 is one.
            levels: With `percent`, the variables that keep their own units.
            cumulative: Whether to add the responses up over time.
            relative_to: Divides all responses by that of this variable, as for a multiplier.
            quantile: Gives this quantile of the pairs' responses in place of their mean.
            bands: Adds the range that holds this percentage of the pairs' responses, such as 90.
            against: "linear", an order, a solution or its path; or a list of these, or a mapping by name.
            pairs: How many pairs of simulations are averaged; 500 by default, or 24 with `agents`.
            seed: Of the random shocks.

        Returns:
            Series by name. `band` has the lower and the upper edge, `against` the series of each other
            solution or case by name, and `to_pandas()` all of them.
        """
        return responses_of(with_others(self._economy, against), ResponseStudy(**_options(locals())))

    def events(
        self,
        when: str,
        window: int = 8,
        *,
        variables: list[str] | None = None,
        periods: int | None = None,
        percent: bool = False,
        points: Sequence[str] = (),
        levels: Sequence[str] = (),
        bands: float | None = None,
        against: Any = None,
        seed: int = 0,
    ) -> EventWindow:
        """Averages the paths around the periods in which a condition begins to hold, as `gssa events` does.

        Args:
            when: The condition, as in "mu > 0" or "y < mean(y) - 2*std(y)".
            window: The periods before and after each event.
            variables: The names wanted; by default, those that the model shows.
            periods: Of the simulation, which is followed by its antithetic path.
            percent: Whether series are in percent of their mean.
            points: The variables that are shown in points from their mean.
            levels: With `percent`, the variables that keep their own units.
            bands: Adds the range that holds this percentage of the events.
            against: Other solutions, as for `irf`. They are averaged around the same dates.
            seed: Of the random shocks.

        Returns:
            Series by name, in which index `window` is the event; with `count`, `frequency`, `band`,
            `against` and `to_pandas()`.
        """
        return events_of(with_others(self._economy, against), EventStudy(**_options(locals())))

    def profiles(self, quantile: float | None = None, *, variables: list[str] | None = None) -> Traces:
        """Follows a cohort through its life, in a model with a `horizon`, by a histogram and no draws.

        Args:
            quantile: Gives this quantile at each age, such as 0.9, in place of the mean.
            variables: The names wanted; by default, those that the model shows.

        Returns:
            Series by name, in which index 0 is age 1.
        """
        return profiles_of(self._used(), variables, quantile)

    def distribution(self) -> Any:
        """Tabulates the stationary distribution of a model with `agents`.

        Returns:
            A DataFrame with a row for each point of the histogram: the agents' variables, and a `weight`.
        """
        with numerical_work():
            return data_frame(self._used().cross_section())

    def welfare(self, start: "Solution | None" = None, **formulas: str) -> Welfare:
        """Measures expected lifetime utility.

        Args:
            start: A solution from whose steady state life begins; by default, this one.
            formulas: Replace entries of the spec's `welfare`, as in `utility="log(c)"`.

        Returns:
            The `conditional` and the `mean` welfare, the `gain` in consumption, and each `standard_error`.
        """
        preferences = preferences_of(self, formulas)
        with numerical_work():
            return welfare_of(self._used(), preferences, SteadyLife.of(economy_of(start or self)))

    def save(self, path: str | Path) -> None:
        """Writes the solution, with its model, to one file that `load` and the commands read.

        Args:
            path: The file, such as "growth.json".
        """
        if not np.isfinite(self.errors.max):
            raise InputError("This solution failed the accuracy test, so it cannot be saved.")
        write_text(Path(path), encode_solution(self._economy))

    def _used(self) -> Economy:
        """Gives the economy, and repeats its warnings: they go with whatever is computed from the policy."""
        self._economy.repeat_warnings()
        return self._economy

    def _states_in(self, record: dict[str, Any]) -> dict[str, Any]:
        """Picks a record's states. Any that the model hides are those that give the record's variables."""
        economy, model, shown = self._economy, self._economy.model, shown_names(self._economy.model)
        given = {name: value for name, value in record.items() if name in model.states or name not in shown}
        if not hidden_states(model) or given.keys() >= set(model.states):
            return given
        points = max(np.size(record[name]) // (model.variables.lengths[name] or 1) for name in shown)
        start = economy.states(given, partial=True) * np.ones(points)
        widths = np.ptp(economy.approximation.region, axis=0)
        with numerical_work():
            found = states_behind_record(model, economy.policy, start, widths, record)
            steady = _one_point(economy, economy.steady_values)
        if all(np.array_equal(record[name], value) for name, value in steady.items()):
            return model.states.unstack(economy.steady.states) | given
        return given if found is None else model.states.unstack(found)


def economy_of(solution: Solution) -> Economy:
    """Opens a solution for gssa's own tables and figures, which need more than the public methods give."""
    return solution._economy


def _options(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name not in ("self", "against")}


def preferences_of(solution: Solution, formulas: Mapping[str, Any]) -> Preferences:
    """Gives the preferences of a solution's spec, with some formulas replaced."""
    merged = saved_preferences(solution._economy) | dict(formulas)
    if (source := solution._economy.model.source).solver and source.maximize:
        merged.setdefault("value", *source.maximize)
    try:
        found = Preferences.of(validated(WelfareSpec, merged))
        found.check(solution._economy.model)
    except InputError as error:
        place = ".".join(map(str, dict.fromkeys(["welfare", *error.key])))
        raise InputError(f"{place}: {error}") from None
    return found


def _one_point(economy: Economy, values_of: Callable[[Layout], Array]) -> dict[str, Any]:
    layout = economy.layout(None)
    return {name: x if np.ndim(x) else float(x) for name, x in layout.unstack(values_of(layout)).items()}


def _doubt_at(economy: Economy, points: Array) -> str:
    """Says if the equations' errors at these states are far above the test's, or the states far out."""
    some = points[:, :: points.shape[1] // 500 + 1]
    errors = excess_errors(economy, some)
    worst = beyond_reach(economy, some[:, np.argmax(errors)], errors.max()) if errors.any() else ""
    return " ".join(filter(None, [economy.far_warning(points), worst]))
