"""The likelihood of the data at any values of the estimated parameters. It can be sent to other processes."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from gssa_cli.estimation.filters import Likelihood, Observations
from gssa_cli.estimation.filters.censoring import CensoredMotion
from gssa_cli.estimation.filters.gaussian import GaussianFilter
from gssa_cli.estimation.filters.kalman import Innovations, StateSpace, innovations, with_rows
from gssa_cli.estimation.filters.linear import FirstOrder, LinearMotion
from gssa_cli.estimation.filters.particles import Tuning, particle_filter, tuned_filter
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.terms import Term
from gssa_cli.io.loaded import StatedEstimation, StatedRestriction
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear, solve_linear_at
from gssa_cli.model.steady.search import SteadyState, steady_states
from gssa_cli.model.varying import with_parameters
from gssa_cli.numerics import Array
from gssa_cli.runs.space import parameter_named
from gssa_cli.runs.trials import solved_cell
from gssa_cli.solvers import solve_last
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.spec.cell import Cell
from gssa_cli.support.errors import GssaError, InputError, SolveError
from gssa_cli.support.records import record

STEPS_FROM_ANCHOR = 4  # if one step is too far for the solver
NUDGE = 1e-3  # of each parameter, to a point at which the two linearizations are compared
NOISE = 0.5  # of the particles' log-likelihood. It costs a fifth of the effective draws


@record
class Anchor:
    """A tested solution, from which every other is solved. So the likelihood depends on no order of work."""

    values: Array
    solved: Approximation
    tuning: Tuning | None = None  # of the particles
    at_bounds: Array = field(default_factory=lambda: np.zeros(0, bool))  # a mask of the observations


@record
class Likelihoods:
    cell: Cell
    observations: Observations  # with the measurement errors and trends at the start
    errors: Mapping[str, Term]  # by series, and as `corr y, z`
    names: list[str]  # of the estimated parameters
    of_data: list[str]  # those of them that no equation uses
    filter: str
    near: SteadyState | None  # the start's, if its linearization has a solution
    anchor: Anchor | None = None
    is_quick: bool = False  # `FirstOrder` can linearize the model
    unit_roots: int = 0  # at the start. With another number, the likelihood would be on another scale
    noise: float = NOISE
    has_common_draws: bool = False  # the particles' draws are the same for all parameters

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _model(self) -> Model:
        return build_model(self.cell.source)

    @cached_property
    def _first_order(self) -> FirstOrder:
        assert self.near
        return FirstOrder(self._model, self.near, self._linearized_names, self.observations.in_logs)

    @cached_property
    def _linearized_names(self) -> list[str]:
        restricted = [name for line in self.stated.restrictions for name in (line.variable, line.other)]
        return self.observations.names + [name for name in restricted if name in self._model.variables]

    @property
    def stated(self) -> StatedEstimation:
        return self.cell.stated_estimation or StatedEstimation("", [])

    def prepared(self, start: Array) -> "Likelihoods":
        """Gives these with the start's linearization, and with the quick one if the two agree."""
        model = self.model(start)
        found = replace(self, observations=self.observed(model.parameters, start))
        with suppress(SolveError):  # a constraint may give the model a solution all the same
            motion = LinearMotion(model, linear := solve_linear(model), found.observations)
            found = replace(found, near=linear.steady, unit_roots=motion.space.unit_roots)
        is_scalar = not any([*model.variables.lengths.values(), *map(np.ndim, model.parameters.values())])
        if not found.near or not is_scalar or model.chain or model.shocks.discrete:
            return found
        quick = replace(found, is_quick=True)
        for values in (start + NUDGE * np.where(start, -start, 1), start):
            with suppress(GssaError, LookupError, ValueError):
                first, second = (_responses(x.state_space(values)[0]) for x in (found, quick))
                return quick if np.allclose(first, second, rtol=1e-6, atol=1e-9) else found
        return found

    def parameters(self, values: Array) -> dict[str, Array]:
        """Gives the estimates as the model takes them: a vector whole, even for one element."""
        found: dict[str, Array] = {}
        for name, value in zip(self.names, values, strict=True):
            if name in self.of_data:
                continue
            if name.endswith("]"):
                base, position = parameter_named(self._model, name)
                found.setdefault(base, np.array(self._model.parameters[base], dtype=float))[position] = value
            else:
                found[name] = np.array(value)
        return found

    def unscaled_model(self, values: Array) -> Model:
        return with_parameters(self._model, self.parameters(values), self.near) if self.names else self._model

    def model(self, values: Array) -> Model:
        return self.unscaled_model(values).with_scaled_shocks(self.cell.settings.shock_scale)

    def observed(self, parameters: Mapping[str, Any], values: Array) -> Observations:
        """Gives the observations, with the measurement errors and trends that these parameters give."""
        if not self.errors and not self.stated.trends:
            return self.observations
        known = {**self.stated.parameters, **parameters, **dict(zip(self.names, values, strict=True))}
        names, found = self.observations.names, {name: evaluate(x, known) for name, x in self.errors.items()}
        for name in names:
            if not 0 <= found.setdefault(name, 0.0) < np.inf:
                raise InputError(f"a standard deviation cannot be {found[name]:g}.", ("data", "errors", name))
        correlation, trends = np.eye(len(names)), self.stated.trends
        for (i, a), (j, b) in combinations(enumerate(names), 2):
            correlation[i, j] = correlation[j, i] = found.get(f"corr {min(a, b)}, {max(a, b)}", 0)
        is_correlated = np.count_nonzero(correlation) > len(names)
        if is_correlated and not np.linalg.eigvalsh(correlation)[0] > 0:
            raise InputError("no measurement errors can have these correlations.", ("data", "errors"))
        slopes = (
            np.array([evaluate(trends[x], known) if x in trends else 0 for x in names]) if trends else None
        )
        errors, correlations = np.array([found[x] for x in names]), correlation if is_correlated else None
        return replace(self.observations, errors=errors, correlation=correlations, trends=slopes)

    def linear_solution(self, model: Model) -> LinearSolution:
        return solve_linear_at(model, next(iter(steady_states(model)))) if self.near else solve_linear(model)

    def linear_motion(self, values: Array) -> tuple[LinearMotion, Observations]:
        model = self.model(values)
        observations = self.observed(model.parameters, values)
        return LinearMotion(model, self.linear_solution(model), observations), observations

    def state_space(self, values: Array) -> tuple[StateSpace, Observations]:
        """Gives the linearized model for the observed series, and those series."""
        if not self.is_quick:
            motion, observations = self.linear_motion(values)
            return motion.space, observations
        space, parameters, _ = self._solved_to_first_order(values)
        return with_rows(space, len(self.observations.names)), self.observed(parameters, values)

    def _solved_to_first_order(self, values: Array) -> tuple[StateSpace, dict[str, float], Array]:
        changes = {x: y for x, y in zip(self.names, values.tolist(), strict=True) if x not in self.of_data}
        return self._first_order.solved(changes, self.cell.settings.shock_scale)

    def log_restriction(self, values: Array) -> float:
        """Gives what a Dynare file adds to the log prior. Raises an error where it gives no weight."""
        if self.stated.restrictions:
            space, _, impact = self._solved_to_first_order(values)
            for line in self.stated.restrictions:
                _check(line, space, impact, self._linearized_names, list(self._model.shock_layout))
        log_prior = self.stated.log_prior
        return log_prior(dict(zip(self.names, values.tolist(), strict=True))) if log_prior else 0.0

    def solved(self, values: Array) -> Economy:
        """Solves the model as `gssa run` would, with the accuracy test."""
        return solved_cell(replace(self.cell, source=self.unscaled_model(values).source))

    def innovations(self, values: Array) -> Innovations:
        """Filters the linearized model. Raises an error where it has no solution.

        As a surrogate for the global solution it leaves out data at a bound, which only absurd shocks would
        explain.
        """
        space, observations = self.state_space(values)
        if space.unit_roots != self.unit_roots:
            raise SolveError("The model has no stable solution: a root is on the unit circle", "unstable")
        if self.anchor and self.anchor.at_bounds.any():
            inside = np.where(self.anchor.at_bounds, np.nan, observations.values)
            observations = replace(observations, values=inside)
        return innovations(space, observations)

    def linearized(self, values: Array) -> float:
        """Gives the log-likelihood of the linearized model, with any restriction on the prior."""
        return self.log_restriction(values) + self.innovations(values).log_likelihood

    def exact(self, values: Array) -> float:
        """Gives the same for the global solution. The draws are fresh for each value, and yet repeatable."""
        assert self.anchor
        added, economy = self.log_restriction(values), self.economy(values)
        censored = CensoredMotion(economy, self.observed(economy.model.parameters, values))
        if not self.anchor.tuning:
            return added + GaussianFilter(censored).likelihood().log
        stream = 0 if self.has_common_draws else zlib.crc32(values.tobytes())
        random = np.random.default_rng([self.cell.settings.seed, stream])
        return added + tuned_filter(censored, self.anchor.tuning, self.noise, random)

    def filtered(
        self,
        economy: Economy,
        values: Array,
        random: np.random.Generator,
        is_rough: bool,
        warns: bool = False,
    ) -> tuple[CensoredMotion, Likelihood, Tuning | None]:
        """Checks the data against a global solution and filters them, with as many particles as they need."""
        censored = CensoredMotion(economy, self.observed(economy.model.parameters, values))
        censored.check(warns)
        if self.filter == "gaussian":
            return censored, GaussianFilter(censored).likelihood(), None
        return censored, *particle_filter(censored, random, is_rough)

    def anchored(self, economy: Economy, values: Array, random: np.random.Generator) -> "Likelihoods":
        """Gives these likelihoods with this tested solution as their anchor."""
        # The start may fit badly, and need many particles to no purpose.
        censored, _, tuning = self.filtered(economy, values, random, is_rough=not self.anchor)
        at_bounds = np.zeros(censored.data.shape, dtype=bool)
        for bound in censored.bounds:
            at_bounds[bound.series] |= censored.is_near(bound, errors=2)
        return replace(self, anchor=Anchor(values, economy.approximation, tuning, at_bounds))

    def economy(self, values: Array) -> Economy:
        """Gives the solution at these values, from that of the anchor and without the accuracy test."""
        model, anchor = self.model(values), self.anchor
        assert anchor
        with suppress(SolveError):
            return self._from(anchor.solved, model)
        if self.near and (failure := self.linear_solution(model).failure):
            raise failure
        start = anchor.solved
        for step in np.linspace(anchor.values, values, STEPS_FROM_ANCHOR + 1)[1:-1]:
            start = self._from(start, self.model(step)).approximation
        return self._from(start, model)

    def _from(self, start: Approximation, model: Model) -> Economy:
        settings = replace(self.cell.settings, degree=start.policy.degree, accuracy=None)
        policy, steady = solve_last(model, settings, start)
        untested = replace(start, policy=policy, steady=steady)
        economy_class = self.cell.solver.economy_class()
        return economy_class(model, untested, settings.test, settings.seed, self.cell.columns, [], {})


def _responses(space: StateSpace) -> Array:
    """Gives the series' first means and covariances with the shocks' effects, whatever the states are."""
    m, effects, mean, found = space.series, space.G, space.value, []
    for _ in range(8):
        found += [mean[:m], (effects[:m] @ space.G[:m].T).ravel(), (effects[:m] ** 2).sum(axis=1)]
        effects, mean = space.F @ effects[m:], space.value + space.F @ mean[m:]
    return np.concatenate(found)


def _check(line: StatedRestriction, space: StateSpace, impact: Array, names: list, shocks: list) -> None:
    """Raises an error if a response, variance or correlation of the linearized model leaves its range."""
    m, row = space.series, names.index(line.variable)
    for period in line.periods:
        if line.other in shocks:
            rows, column, lag, scale = impact, (row, shocks.index(line.other)), period - 1, 1.0
        else:
            rows = space.F @ space.start()[1] @ space.F.T + space.G @ space.G.T
            other = names.index(line.other)
            column, lag = (other, row) if period > 0 else (row, other), abs(period)
            scale = 1.0 if row == other and not lag else np.sqrt(rows[row, row] * rows[other, other])
        for _ in range(lag):
            rows = space.F @ rows[m:]
        if not line.low < (value := rows[column] / scale) < line.high:
            raise SolveError(
                f"{line.place}: the parameters break the restriction on {line.variable} and {line.other}. In "
                f"period {period} it is {value:.4g}, and not between {line.low:g} and {line.high:g}",
                advice="Start from other values, or widen the range.",
            )
