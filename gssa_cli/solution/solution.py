"""The solution that users hold."""

import math
import numbers
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gssa_cli.errors import GssaWarning, InputError, shorten
from gssa_cli.evaluation.accuracy import Errors
from gssa_cli.evaluation.sample import check_periods
from gssa_cli.evaluation.simulation import Path as SimulatedPath
from gssa_cli.evaluation.simulation import Stream, random_stream, standard_draws
from gssa_cli.files import write_text
from gssa_cli.model.model import Layout
from gssa_cli.model.steady_state import steady_values
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.solution.economy import Economy
from gssa_cli.solution.file import Saved, encode_solution
from gssa_cli.solution.irf import impulse, mean_paths
from gssa_cli.solution.moments import Moments, sample_moments

BURN_IN = 200
ERGODIC_SPACING = 20  # periods between the starting states of impulse responses


class Solution:
    """One degree's policy, with its model. Series have shape (points,), or (points, N) for a vector."""

    def __init__(self, saved: Saved) -> None:
        self._economy = Economy(saved)

    def __repr__(self) -> str:
        errors = f"mean error 1e{self.errors.mean:.2f}, max error 1e{self.errors.max:.2f}"
        return f"<Solution of {self.spec.get('model')}, degree {self.degree}: {errors}>"

    @property
    def degree(self) -> int:
        return self._economy.policy.basis.degree

    @property
    def spec(self) -> dict[str, Any]:
        """The settings that gave this solution, under the names of the columns of results.csv."""
        return dict(self._economy.saved.spec)

    @property
    def errors(self) -> Errors:
        """log10 of the errors on the test sample: `mean`, `max` and `by_equation`."""
        return self._economy.saved.approximation.errors

    @property
    def steady_state(self) -> dict[str, Any]:
        """Every variable in the deterministic steady state."""
        with numerical_work():
            return steady_values(self._economy.model, self._economy.steady)

    def evaluate(self, /, **states: Any) -> dict[str, Array]:
        """Every control, definition and report at the given states."""
        economy = self._economy
        layout = economy.layout(
            [name for name in economy.model.variables if name not in economy.model.states]
        )
        points = economy.states(states)
        economy.warn_if_far(points)
        with numerical_work():
            return layout.unstack(economy.values(layout, economy.at_states(points)))

    def simulate(
        self,
        periods: int = 200,
        *,
        variables: list[str] | None = None,
        start: Mapping[str, Any] | None = None,
        burn_in: int = 0,
        seed: int = 0,
    ) -> dict[str, Array]:
        """Series from the steady state, or from the states in `start`, after dropping `burn_in` periods."""
        layout = self._economy.layout(variables)
        with numerical_work():
            path = self._path(_count("periods", periods, 1), burn_in, seed, self._first_state(start))
            self._economy.warn_if_far(path.states)
            return layout.unstack(self._economy.finite_values(layout, path))

    def moments(
        self,
        periods: int = 50_000,
        *,
        variables: list[str] | None = None,
        logs: bool = False,
        hp: float | None = None,
        lags: int = 1,
        burn_in: int = BURN_IN,
        seed: int = 0,
    ) -> Moments:
        """Means, deviations, correlations and autocorrelations of one long simulation.

        `hp` is the Hodrick-Prescott λ.
        With `logs` and no `variables`, any that is not positive is left out.
        """
        layout, lags = self._economy.layout(variables), _count("lags", lags, 1)
        if hp is not None and not _real("hp", hp) > 0:
            raise InputError(f"hp must be positive, such as 1600 for quarterly data, not {hp}.")
        with numerical_work():
            path = self._path(_count("periods", periods, lags + 4), burn_in, seed, self._first_state(None))
            series, names = self._economy.finite_values(layout, path), layout.labels
            if logs:
                kept = _positive_rows(layout, series, "has no logarithm", strict=bool(variables))
                series, names = np.log(series[kept]), [names[row] for row in np.flatnonzero(kept)]
            return sample_moments(names, series, hp, lags)

    def irf(
        self,
        shock: str | None = None,
        size: float = 1.0,
        periods: int = 40,
        *,
        variables: list[str] | None = None,
        start: Mapping[str, Any] | Literal["ergodic"] | None = None,
        alone: bool = False,
        percent: bool = False,
        pairs: int = 500,
        seed: int = 0,
    ) -> dict[str, Array]:
        """Mean responses to a shock of `size` standard deviations; period 0 is the impact.

        The period before it is the steady state, the states in `start`, or draws from the ergodic set.
        Correlated shocks move with `shock`, unless `alone`. With `percent`, responses are relative to the
        mean path without the shock, and with no `variables`, those that are not positive are left out.
        """
        economy = self._economy
        layout = economy.layout(variables)
        periods, pairs = _count("periods", periods, 1), _count("pairs", pairs, 1)
        check_periods(max(periods, ERGODIC_SPACING) * pairs, economy.model)
        change = impulse(economy.model, shock, _real("size", size), alone)
        random = random_stream(_count("seed", seed, 0), Stream.ANALYSIS, 1)
        with numerical_work():
            if start == "ergodic":
                path = self._path(ERGODIC_SPACING * pairs, BURN_IN, seed, self._first_state(None))
                starts = path.states[:, ::ERGODIC_SPACING]
            else:
                starts = np.repeat(self._first_state(start)[:, None], pairs, axis=1)
            baseline, response, states = mean_paths(economy, layout, starts, change, periods, random)
            economy.warn_if_far(states)
            if not percent:
                return layout.unstack(response)
            kept = _positive_rows(layout, baseline, "has no percentage response", strict=bool(variables))
            relative = layout.unstack(100 * response / baseline)
            return {name: series for name, series in relative.items() if kept[layout.rows[name]].all()}

    def save(self, path: str | Path) -> None:
        """One file, which `gssa_cli.load` and the commands read."""
        write_text(Path(path), encode_solution(self._economy.saved))

    def _first_state(self, start: Any) -> Array:
        if not isinstance(start, Mapping | None):
            raise InputError(f"start must give states by name, as in {{'k': 40}}, not {start!r}.")
        states = self._economy.states(start or {}, partial=True)
        if states.shape[1] != 1:
            raise InputError("start takes one value for each state.")
        return states[:, 0]

    def _path(self, periods: int, burn_in: int, seed: int, start: Array) -> SimulatedPath:
        model, total = self._economy.model, periods + _count("burn_in", burn_in, 0)
        check_periods(total, model)
        draws = standard_draws(_count("seed", seed, 0), Stream.ANALYSIS, total, len(model.shocks))
        return self._economy.path(start, model.shocks.from_normals(draws)).from_period(burn_in)


def economy_of(solution: Solution) -> Economy:
    """For gssa's own figures, which need more than the public methods give."""
    return solution._economy


def _positive_rows(layout: Layout, series: Array, problem: str, strict: bool) -> Array:
    positive = series.min(axis=1) > 0
    names = shorten(", ".join(layout.labels[row] for row in np.flatnonzero(~positive)))
    if names and (strict or not positive.any()):
        raise InputError(
            f"A variable that is not always positive {problem}: {names}. Leave it out, or use levels."
        )
    if names:
        warnings.warn(
            f"Left out, because a variable that is not always positive {problem}: {names}.",
            GssaWarning,
            stacklevel=3,
        )
    return positive


def _real(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _count(name: str, value: Any, least: int) -> int:
    if _real(name, value) < least or value != int(value):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
