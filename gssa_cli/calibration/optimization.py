"""The parameters of a rule at which welfare, or a formula of moments, is best."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import (
    SearchSpace,
    bound_cautions,
    bounds_reached,
    only_cell,
    placed_in,
    search_space,
)
from gssa_cli.runs.trials import Trials, solved_cell, tested_from
from gssa_cli.solution.formulas import check_formulas
from gssa_cli.solution.preferences import Preferences, SteadyLife
from gssa_cli.solution.solution import Solution, economy_of
from gssa_cli.solution.statistics import SimulatedSample, spec_run
from gssa_cli.solution.welfare import WelfareComparison, welfare_of
from gssa_cli.solvers.economy import Economy
from gssa_cli.spec.grid import Grid
from gssa_cli.support.errors import GssaError, InputError, SolveError

WELFARE = {"welfare": "conditional", "welfare.conditional": "conditional", "welfare.gain": "gain"}
WELFARE |= {"welfare.mean": "mean"}
SCOUTS_PER_UNKNOWN = 3
TRIALS_PER_UNKNOWN = 150
# These three are shares of a parameter's range.
PRECISION = 3e-4
NEAR = 3e-3
FAR = 0.1  # the size of the first simplex, and the distance at which the optimum is checked
MOST_ROUNDS = 4
ROUNDING = 1e-10  # relative


@dataclass(frozen=True, eq=False)
class Objective:
    text: str  # as the user wrote it
    formula: str
    sign: int  # of its loss
    preferences: Preferences
    base: SteadyLife | None  # the steady state at the spec's own parameters, if the objective is welfare

    @property
    def formulas(self) -> list[str]:
        return [f"{self.sign} {self.formula}"]

    def measure(self, economy: Economy) -> list[float]:
        if self.base is None:
            return [SimulatedSample(spec_run(economy), [self.formula]).value(self.formula)]
        return [getattr(welfare_of(economy, self.preferences, self.base), self.formula)]

    def loss(self, values: Array) -> float:
        return self.sign * float(values[0])


@dataclass(frozen=True, eq=False)
class Optimum:
    """What `gssa_cli.optimize` gives."""

    parameters: dict[str, float]
    objective: str
    value: float
    own_value: float | None  # at the spec's own parameters; None if the model fails there
    welfare: WelfareComparison | None  # against those parameters, if it is the objective
    warnings: list[str]
    has_converged: bool
    solution: Solution = field(repr=False)
    space: SearchSpace = field(repr=False)
    trials: list[tuple[dict[str, float], float | None]] = field(repr=False)  # None where the model failed


def read_optimization(grid: Grid) -> tuple[SearchSpace, Objective]:
    cell = only_cell(grid, "optimize", "{parameters: {phi_pi: [1.1, 3]}, maximize: welfare}")
    assert cell.spec.optimize
    space = search_space(grid, cell, "optimize", cell.spec.optimize.parameters)
    key, sign = ("maximize", -1) if cell.spec.optimize.maximize else ("minimize", 1)
    text, preferences = getattr(cell.spec.optimize, key), Preferences.of(cell.spec.welfare)
    with placed_in(grid):
        if text not in WELFARE or (text in cell.moments and not cell.spec.welfare):
            formula = cell.moments.get(text, text)
            try:
                check_formulas({text: formula}, space.model)
            except InputError as error:
                raise InputError(str(error), ("optimize", key)) from None
            return space, Objective(text, formula, sign, preferences, None)
        if not cell.spec.welfare or (WELFARE[text] == "gain" and not preferences.consumption):
            raise InputError(
                "this needs a section such as welfare: {utility: log(c), discount: beta, consumption: c}.",
                ("optimize", key),
            )
    try:
        with numerical_work():
            base = SteadyLife.at(space.model, solve_linear(space.model).steady)
    except SolveError as error:
        raise SolveError(
            f"Policies are compared from the steady state of the spec's parameters. {error}."
        ) from None
    return space, Objective(text, WELFARE[text], sign, preferences, base)


@dataclass(frozen=True, eq=False)
class BestTrial:
    point: Array
    economy: Economy  # its solution, which has passed the accuracy test
    trials: Trials
    has_converged: bool


def best_policy(trials_for: Callable[[bool], Trials]) -> BestTrial:
    """Searches for the best parameters.

    `trials_for` gives trials that take the accuracy test, or that do not.

    An untested trial may look good because it is no solution. If the best is one, the search is repeated with
    the test.
    """
    trials = trials_for(False)
    point, has_converged = _search(trials)
    with suppress(GssaError):
        return BestTrial(point, tested_from(trials.space.grid_at(point), trials.start), trials, has_converged)
    trials = trials_for(True)
    point, has_converged = _search(trials)
    return BestTrial(point, tested_from(trials.space.grid_at(point), trials.start), trials, has_converged)


def _search(trials: Trials) -> tuple[Array, bool]:
    """Runs Nelder and Mead's simplex, from the best of some scouts.

    It needs no slopes, so a failure is only a bad trial. It begins again if it has stopped where a long step
    along some parameter does better.
    """
    space, count = trials.space, len(trials.space.unknowns)
    trials.losses([space.start])
    trials.losses(space.scattered(SCOUTS_PER_UNKNOWN * (count + 1)))
    if trials.best is None:
        trials.losses(space.scattered(SCOUTS_PER_UNKNOWN**2 * (count + 1)))
    if trials.best is None:
        raise trials.total_failure()
    for _ in range(MOST_ROUNDS):
        has_converged = (_simplex if count > 1 else _line_search)(trials, np.array(trials.best))
        point, least = np.array(trials.best), trials.least_loss
        if trials.losses(_around(point, FAR)).min() >= least - ROUNDING * abs(least):
            break
    else:
        point, has_converged = np.array(trials.best), False
    on_bounds = np.where(np.minimum(point, 1 - point) < NEAR, point.round(), point)
    return on_bounds if trials.losses([on_bounds])[0] <= trials.losses([point])[0] else point, has_converged


def _line_search(trials: Trials, start: Array) -> bool:
    """Runs Brent's method between the best trial's neighbours.

    For one unknown it needs half as many trials.
    """
    from scipy.optimize import minimize_scalar

    tried = np.ravel(list(trials.seen))
    ends = (tried[tried < start].max(initial=0), tried[tried > start].min(initial=1))
    with np.errstate(all="ignore"):
        found = minimize_scalar(
            lambda x: trials.losses([np.array([x])])[0], bounds=ends, options={"xatol": PRECISION}
        )
    return bool(found.success)


def _simplex(trials: Trials, start: Array) -> bool:
    """Runs the simplex in angles a, with the point sin² a, which keep it within the ranges and let it reach
    their ends.
    """
    from scipy.optimize import minimize

    first = np.arcsin(np.sqrt(start))
    simplex = np.vstack([first, first + np.diag(np.where(start > 0.5, -FAR, FAR))])

    def loss(angles: Array) -> float:
        return float(
            trials.losses([start if (angles == first).all() else (np.sin(angles) ** 2).round(12)])[0]
        )

    options = {"initial_simplex": simplex, "xatol": PRECISION, "fatol": np.inf, "adaptive": len(start) > 2}
    with np.errstate(all="ignore"):
        found = minimize(
            loss, first, method="Nelder-Mead", options=options | {"maxfev": TRIALS_PER_UNKNOWN * len(start)}
        )
    return bool(found.success)


def _around(point: Array, distance: float) -> list[Array]:
    """Gives a step up each parameter in turn, and then one down each."""
    steps = distance * np.eye(len(point))
    return list(np.clip(point + np.vstack([steps, -steps]), 0, 1))


def doubts_about(best_trial: BestTrial) -> tuple[list[str], list[str], list[str]]:
    """Gives the bound of each unknown, if it is at one; those that make no difference; those beside a
    failure.
    """
    trials, point = best_trial.trials, best_trial.point
    labels, least = [unknown.label for unknown in trials.space.unknowns], trials.losses([point])[0]
    changes = np.abs(trials.losses(_around(point, FAR)) - least).reshape(2, -1).max(axis=0)
    is_idle = changes <= ROUNDING * abs(least)
    fails = np.isinf(trials.losses(_around(point, NEAR))).reshape(2, -1).any(axis=0)
    bounds = ["" if idle else bound for bound, idle in zip(bounds_reached(point, NEAR), is_idle, strict=True)]
    return bounds, list(compress(labels, is_idle)), list(compress(labels, np.ravel(fails)))


def optimum_at(best_trial: BestTrial, objective: Objective, solution: Solution) -> Optimum:
    """Describes the optimum. The value is measured again, in the solution that has passed the test."""
    space, economy = best_trial.trials.space, economy_of(solution)
    labels = [unknown.label for unknown in space.unknowns]

    def named(point: Array) -> dict[str, float]:
        return dict(zip(labels, space.values(point).tolist(), strict=True))

    bounds, idle, cornered = doubts_about(best_trial)
    warnings = bound_cautions(labels, bounds, "do")
    warnings += [f"{label} is not identified: it makes no difference to {objective.text}." for label in idle]
    warnings += [
        f"The model fails just beside this {label}, so the best policy is a fragile one."
        for label in cornered
    ]
    own_value = comparison = None
    with numerical_work():
        value = objective.measure(economy)[0]
        with suppress(GssaError):
            own = solved_cell(space.cell)
            own_value = objective.measure(own)[0]
            if objective.base:
                best, usual = (
                    welfare_of(one, objective.preferences, objective.base) for one in (economy, own)
                )
                comparison = WelfareComparison(**vars(best), against=usual, names=("the best", "the spec"))
    trials = [
        (named(np.array(key)), trial.values[0] if trial.values else None)
        for key, trial in best_trial.trials.seen.items()
    ]
    return Optimum(
        named(best_trial.point),
        objective.text,
        value,
        own_value,
        comparison,
        warnings,
        best_trial.has_converged,
        solution,
        space,
        trials,
    )
