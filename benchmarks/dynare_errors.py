"""One test for gssa's solution and for Dynare's: the errors in a file's own equations.

Each solution is simulated on the same shocks. At the end of each path, every equation is evaluated with the
expectation taken by quadrature, and its error is divided by its largest term in the steady state.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.dynare_runs import Perturbation
from gssa_cli.dynare.meaning.reading import read_file
from gssa_cli.expressions.operations import calculate
from gssa_cli.expressions.terms import Term, summands
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.solution.solution import Solution

PATHS, PERIODS = 500, 400
Record = dict[str, Any]  # the variables and shocks of one period, by name
Advance = Callable[[Any, Array], tuple[Any, Record]]  # a solution's own state and the shocks give the next


def dynare_economy(judge: Perturbation, model: Model) -> tuple[Any, Advance]:
    rows = [judge.shocks.index(name) for name in model.shock_layout]

    def advance(before: Array, shocks: Array) -> tuple[Array, Record]:
        every_shock = np.zeros((len(judge.shocks), PATHS))
        every_shock[rows] = shocks
        after = judge.following(before, every_shock)
        return after, dict(zip(judge.variables, after, strict=True))

    return np.tile(judge.steady[:, None], PATHS), advance


def gssa_economy(solution: Solution, model: Model, steady: tuple[Array, Array]) -> tuple[Any, Advance]:
    from gssa_cli.solution.solution import economy_of

    policy = economy_of(solution).approximation.policy

    def advance(before: tuple[Array, Array], shocks: Array) -> tuple[tuple[Array, Array], Record]:
        states = model.states.stack(model.without_risk(model.transitions, *before, shock=shocks), PATHS)
        named = model.states.unstack(states)
        with warnings.catch_warnings(action="ignore"):  # far nodes of the quadrature
            return (states, policy.controls(states)), named | dict(solution.evaluate(**named))

    return tuple(np.tile(values[:, None], PATHS) for values in steady), advance


@dataclass
class EquationTest:
    path: Path
    model: Model
    judge: Perturbation

    def __post_init__(self) -> None:
        dated = read_file(self.path, ModelOverrides())
        own = dated.model.equations[: len(dated.file.equations)]  # without a planner's conditions
        self.residuals = [equation.residual for equation in own]
        self.means = dict(zip(self.judge.shocks, self.judge.means, strict=True))
        self.steady = dict(zip(self.judge.variables, self.judge.steady, strict=True)) | self.means

    def _value(self, term: Term, records: Callable[[int], Record]) -> Array:
        values: dict[Term, Any] = {}
        for part in term.parts:
            if part.args:
                values[part] = calculate(part.op, *(values[arg] for arg in part.args))
            elif part.op == "symbol":
                values[part] = np.asarray(records(part.date)[part.name])
            else:
                known = self.steady if part.op == "steady" else self.model.parameters
                values[part] = np.asarray(part.value if part.op == "number" else known[part.name])
        return values[term]

    def _step(self, advance: Advance, state: Any, shocks: Array) -> tuple[Any, Record]:
        state, record = advance(state, shocks)
        drawn = {
            name: self.means[name] + row for name, row in zip(self.model.shock_layout, shocks, strict=True)
        }
        return state, self.means | record | drawn

    def _futures(self, advance: Advance, state: Any, periods: int, rule: str) -> Iterator[tuple[float, list]]:
        if periods == 0:
            yield 1.0, []
            return
        nodes, weights = self.model.shocks.quadrature(Rule.parse(rule))
        for node, weight in zip(nodes.T, weights, strict=True):
            following, record = self._step(advance, state, np.tile(node[:, None], PATHS))
            for later_weight, later in self._futures(advance, following, periods - 1, "M1"):
                yield weight * later_weight, [record, *later]

    def mean_error(self, state: Any, advance: Advance) -> float:
        """log10 of the mean over equations and paths; NaN if a path explodes."""
        shocks, random, history = self.model.shocks, np.random.default_rng(0), []
        for _ in range(PERIODS):
            state, record = self._step(
                advance, state, shocks.from_normals(random.normal(size=(len(shocks), PATHS)))
            )
            history.append(record)
        errors = np.zeros((len(self.residuals), PATHS))
        lead = max(residual.lead for residual in self.residuals)
        for weight, future in self._futures(advance, state, lead, "Q(5)" if len(shocks) <= 2 else "M2"):
            dated = dict(enumerate(history + future, 1 - PERIODS))
            for row, residual in enumerate(self.residuals):
                errors[row] += weight * self._value(residual, dated.__getitem__)
        sizes = np.array(
            [
                max(abs(self._value(part, lambda date: self.steady)) for part, _ in summands(residual))
                for residual in self.residuals
            ]
        )
        error = np.abs(errors / np.where(sizes > 1e-8, sizes, 1)[:, None]).mean()
        return float(np.log10(max(error, 1e-16))) if error < 1 else np.nan
