"""The parameters of a rule at which welfare, or a formula of moments, is best."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.runner import CellWork
from gssa_cli.runs.space import SearchSpace, bound_cautions, bounds_reached, placed_in, search_space
from gssa_cli.runs.trials import Trials, solved_cell
from gssa_cli.runs.work import RunOptions
from gssa_cli.solution.formulas import check_formulas
from gssa_cli.solution.preferences import Preferences, SteadyLife
from gssa_cli.solution.solution import Solution
from gssa_cli.solution.statistics import SimulatedSample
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
EXAMPLE = "{parameters: {phi_pi: [1.1, 3]}, maximize: welfare}"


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
            return [SimulatedSample(economy, [self.formula]).calculation(self.formula).value()]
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
    run: CellWork = field(repr=False)  # that gave the solution


def optimized(grid: Grid, options: RunOptions) -> Optimum:
    space = search_space(grid, "optimize", EXAMPLE)
    with placed_in(grid):
        objective = _objective(space)
    with options.mapping() as run_all:
        trials = Trials(space, objective, options, run_all)
        trials.standing = lambda best: f"best {objective.text} {best[0]:.8g}"
        point, has_converged = _search(trials)
        run = trials.final_run(point)
        if not _agrees(run, objective, trials.losses(_around(point, FAR))):
            trials.go_on_with_ordinary_runs()
            point, has_converged = _search(trials)
            run = trials.final_run(point)
        warnings = _doubts(trials, point, objective.text)
    own_value = comparison = None
    with numerical_work():
        value = objective.measure(run.answer)[0]
        with suppress(GssaError):
            own_value = objective.measure(own := solved_cell(space.cell))[0]
            if objective.base:
                best, usual = (
                    welfare_of(x, objective.preferences, objective.base) for x in (run.answer, own)
                )
                comparison = WelfareComparison(**vars(best), against=usual, names=("the best", "the spec"))
    tried = [
        (space.named(key), trial.values[0] if trial.values else None) for key, trial in trials.seen.items()
    ]
    found = space.named(point), objective.text, value, own_value, comparison
    return Optimum(*found, warnings, has_converged, Solution(run.answer), space, tried, run)


def _objective(space: SearchSpace) -> Objective:
    spec, moments = space.cell.spec, space.cell.moments
    key, sign = ("maximize", -1) if spec.optimize and spec.optimize.maximize else ("minimize", 1)
    text, preferences = getattr(spec.optimize, key), Preferences.of(spec.welfare)
    if text not in WELFARE or (text in moments and not spec.welfare):
        try:
            check_formulas({text: moments.get(text, text)}, space.model)
        except InputError as error:
            raise InputError(str(error), ("optimize", key)) from None
        return Objective(text, moments.get(text, text), sign, preferences, None)
    if not spec.welfare or (WELFARE[text] == "gain" and not preferences.consumption):
        example = "welfare: {utility: log(c), discount: beta, consumption: c}"
        raise InputError(f"this needs a section such as {example}.", ("optimize", key))
    if space.model.source.solver:
        return Objective(text, WELFARE[text], sign, preferences, SteadyLife.of(solved_cell(space.cell)))
    try:
        with numerical_work():
            base = SteadyLife.at(space.model, solve_linear(space.model).steady)
    except SolveError as error:
        raise SolveError(f"Policies are compared from the spec's own steady state. {error}.") from None
    return Objective(text, WELFARE[text], sign, preferences, base)


def _agrees(run: CellWork, objective: Objective, around: Array) -> bool:
    """Says whether the ordinary run is solved, and no worse than all the trials far around the best one.

    A quick trial may look good because it is no solution.
    """
    worst = max(around[np.isfinite(around)], default=np.inf)
    with suppress(GssaError), numerical_work():
        return objective.loss(np.array(objective.measure(run.answer))) <= worst + PRECISION * abs(worst)
    return False


def _doubts(trials: Trials, point: Array, objective: str) -> list[str]:
    """Warns of the unknowns that are at a bound, that make no difference, or that lie beside a failure."""
    labels, least = trials.space.labels, trials.losses([point])[0]
    changes = np.abs(trials.losses(_around(point, FAR)) - least).reshape(2, -1).max(axis=0)
    is_idle = changes <= ROUNDING * abs(least)
    fails = np.isinf(trials.losses(_around(point, NEAR))).reshape(2, -1).sum(axis=0)
    return [
        *bound_cautions(labels, np.where(is_idle, "", bounds_reached(point, NEAR)).tolist(), "do"),
        *(
            f"{x} is not identified: it makes no difference to {objective}."
            for x in compress(labels, is_idle)
        ),
        *(
            f"The model fails just beside this {x}, so the policy is fragile."
            for x in compress(labels, fails)
        ),
    ]


def _search(trials: Trials) -> tuple[Array, bool]:
    """Runs Nelder and Mead's simplex, from the best of some scouts.

    It needs no slopes, so a failure is only a bad trial. It begins again if it has stopped where a long step
    along some parameter does better.
    """
    space, count = trials.space, len(trials.space.unknowns)
    trials.losses([space.start])
    trials.losses(space.scattered(SCOUTS_PER_UNKNOWN * (count + 1)))
    if not trials.best:
        trials.losses(space.scattered(SCOUTS_PER_UNKNOWN**2 * (count + 1)))
    trials.check_some_solved()
    for _ in range(MOST_ROUNDS):
        has_converged = (_simplex if count > 1 else _line_search)(trials, np.array(trials.best))
        point, least = np.array(trials.best), trials.least_loss
        if trials.losses(_around(point, FAR)).min() >= least - ROUNDING * abs(least):
            break
    else:
        point, has_converged = np.array(trials.best), False
    on_bounds = np.where(np.minimum(point, 1 - point) < NEAR, point.round(), point)
    is_as_good = trials.losses([on_bounds])[0] <= trials.losses([point])[0]
    return on_bounds if is_as_good else point, bool(has_converged)


def _line_search(trials: Trials, start: Array) -> bool:
    """Runs Brent's method between the best trial's neighbours. For one unknown it needs half the trials."""
    from scipy.optimize import minimize_scalar

    tried, options = np.ravel(list(trials.seen)), {"xatol": PRECISION}
    ends = (tried[tried < start].max(initial=0), tried[tried > start].min(initial=1))
    with np.errstate(all="ignore"):
        found = minimize_scalar(lambda x: trials.losses([np.array([x])])[0], bounds=ends, options=options)
    return found.success


def _simplex(trials: Trials, start: Array) -> bool:
    """Runs the simplex in angles a, whose point sin² a stays within the ranges and can reach their ends."""
    from scipy.optimize import minimize

    first = np.arcsin(np.sqrt(start))
    simplex = np.vstack([first, first + np.diag(np.where(start > 0.5, -FAR, FAR))])

    def loss(angles: Array) -> float:
        return trials.losses([start if (angles == first).all() else (np.sin(angles) ** 2).round(12)])[0]

    options = {"initial_simplex": simplex, "xatol": PRECISION, "fatol": np.inf, "adaptive": len(start) > 2}
    options["maxfev"] = TRIALS_PER_UNKNOWN * len(start)
    with np.errstate(all="ignore"):
        return minimize(loss, first, method="Nelder-Mead", options=options).success


def _around(point: Array, distance: float) -> list[Array]:
    """Gives a step up each parameter in turn, and then one down each."""
    steps = distance * np.eye(len(point))
    return list(np.clip(point + np.vstack([steps, -steps]), 0, 1))
