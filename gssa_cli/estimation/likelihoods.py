"""The likelihood of the data at any values of the estimated parameters. It can be sent to other processes."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.estimation.filters.bounds import Shadows
from gssa_cli.estimation.filters.gaussian import gaussian_filter, kalman_filter
from gssa_cli.estimation.filters.linear import LinearMotion
from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.filters.particles import run_swarms
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.terms import Term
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
from gssa_cli.support.errors import InputError, SolveError

STEPS_FROM_ANCHOR = 4  # if one step is too far for the solver


@dataclass(frozen=True, eq=False)
class Anchor:
    """A tested solution, from which every other is solved. So the likelihood depends on no order of work."""

    values: Array
    solved: Approximation
    particles: int
    at_bounds: Array  # a mask of the observations that are at or near a bound of their series


@dataclass(frozen=True, eq=False)
class Likelihoods:
    cell: Cell
    seen: Observations  # with the measurement errors at the start
    errors: Mapping[str, Term]
    names: list[str]  # of the estimated parameters
    of_errors: list[str]  # those of them that only measurement errors use
    filter: str
    near: SteadyState | None  # the start's, if its linearization has a solution
    anchor: Anchor | None = None

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    @cached_property
    def _model(self) -> Model:
        return build_model(self.cell.source)

    def parameters(self, values: Array) -> dict[str, Array]:
        """As the model takes them: a vector whole, even if only one element is estimated."""
        found: dict[str, Array] = {}
        for name, value in zip(self.names, values, strict=True):
            if name in self.of_errors:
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

    def observations(self, model: Model, values: Array) -> Observations:
        known = model.parameters | dict(zip(self.names, values, strict=True))
        errors = [
            evaluate(self.errors[name], known) if name in self.errors else 0 for name in self.seen.names
        ]
        for name, error in zip(self.seen.names, errors, strict=True):
            if not 0 <= error < np.inf:
                raise InputError(f"a standard deviation cannot be {error:g}.", ("data", "errors", name))
        return replace(self.seen, errors=np.array(errors, dtype=float))

    def linear_solution(self, model: Model) -> LinearSolution:
        return solve_linear_at(model, next(iter(steady_states(model)))) if self.near else solve_linear(model)

    def linear_motion(self, values: Array) -> tuple[LinearMotion, Observations]:
        model = self.model(values)
        seen = self.observations(model, values)
        return LinearMotion(model, self.linear_solution(model), seen), seen

    def solved(self, values: Array) -> Economy:
        """As `gssa run` would solve it, with the accuracy test."""
        return solved_cell(replace(self.cell, source=self.unscaled_model(values).source))

    def linearized(self, values: Array) -> float:
        """The log-likelihood of the linearized model. Raises an error where there is none.

        As a guide to the exact one it leaves out data at a bound, which only absurd shocks would explain.
        """
        motion, seen = self.linear_motion(values)
        if self.anchor:
            seen = replace(seen, values=np.where(self.anchor.at_bounds, np.nan, seen.values))
        return kalman_filter(motion, seen).log

    def exact(self, values: Array) -> float:
        """That of the global solution. The particles' draws are fresh for each value, and yet repeatable."""
        assert self.anchor
        economy = self._near_anchor(values, self.anchor)
        seen = self.observations(economy.model, values)
        shadows = Shadows(economy, seen)
        if self.filter == "gaussian":
            return gaussian_filter(shadows, seen).log
        random = np.random.default_rng([self.cell.settings.seed, zlib.crc32(values.tobytes())])
        return run_swarms(shadows, seen, 1, self.anchor.particles, random).log_likelihood

    def _near_anchor(self, values: Array, anchor: Anchor) -> Economy:
        model = self.model(values)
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
        return Economy(model, untested, settings.test, settings.seed, self.cell.columns, [], {})
