"""The deterministic steady state of a file's own equations, found block by block.

It is needed before the model is built: STEADY_STATE(x) stands for it, and the translation weighs its choices
by the derivatives there.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gssa_cli.model.transform.system import Block, FileEquation, ordered_blocks
from gssa_cli.numerics import Array
from gssa_cli.symbolic.calculus import Values, evaluate, gradient, size_of_parts
from gssa_cli.symbolic.isolating import isolate
from gssa_cli.symbolic.terms import Term, rewrite, summands, symbol

TOLERANCE = 1e-11  # of a residual, relative to the size of its equation's terms
NEAR_ZERO = 1e-4  # Newton's steps in a smaller variable are first measured in absolute terms
ROUNDING = 1e-10  # a smaller value is tried as zero
NEWTON_STEPS, HALVINGS = 60, 25
RANDOM_STARTS = 12
RANDOM_STARTS_UP_TO = 100  # variables in a block; beyond that they take long and seldom help


def error_of(equation: FileEquation, values: Values) -> float:
    residual = abs(evaluate(equation.residual, values))
    if not 0 < residual < math.inf:
        return math.inf if residual else 0.0
    constants = (abs(evaluate(part, values)) for part, _ in summands(equation.residual) if not part.symbols)
    return residual / (size_of_parts(equation.residual, values) + sum(constants))


def holds(equation: FileEquation, values: Values) -> bool:
    return error_of(equation, values) < TOLERANCE


def find_steady_state(
    variables: list[str], equations: list[FileEquation], guesses: Values
) -> tuple[dict[str, float], FileEquation | None]:
    """The values, and the equation that is furthest from holding if there is one."""
    values = dict(guesses)
    equations = [equation.changed(lambda term: rewrite(term, _as_symbol)) for equation in equations]
    values = _rounded(Block(variables, equations), values)
    if all(holds(equation, values) for equation in equations):
        return values, None
    blocks = ordered_blocks(variables, equations)
    failed = [block for block in blocks if not _solve(block, values) and not _drifts(block, values)]
    if not failed:
        return values, None
    # A block with many solutions may have chosen one that a later block cannot live with.
    for start in (dict(values), dict(guesses)) if len(blocks) > 1 else ():
        if _solve(Block(variables, equations), start, random_starts=0):
            return start, None
    return values, max(failed[0].equations, key=lambda equation: error_of(equation, values))


def _as_symbol(part: Term) -> Term | None:
    return symbol(part.name) if part.op == "steady" else None


def _drifts(block: Block, values: Values) -> bool:
    """Whether the block is a level that grows without end, such as the price level under inflation."""
    residual, name = block.equations[0].residual, block.variables[0]
    if len(block.variables) > 1 or residual.lead or not {symbol(name), symbol(name, -1)} <= residual.symbols:
        return False
    law = isolate(block.equations[0].left, block.equations[0].right, symbol(name))
    if not law:
        return False
    first, second = (evaluate(law.term, {**values, name: level}) for level in (1.0, 2.0))
    return math.isclose(second - first, 1) or math.isclose(second, 2 * first)


def _solve(block: Block, values: dict[str, float], random_starts: int = RANDOM_STARTS) -> bool:
    """Put the block's solution in `values`, or else the closest point that was found."""
    if all(holds(equation, values) for equation in block.equations):
        return True
    if _drifts(block, values):
        values[block.variables[0]] = values[block.variables[0]] or 1.0
        return False
    closest, smallest = [values[name] for name in block.variables], math.inf
    for start in _starts(block, dict(values), random_starts):
        for search in (_newton, partial(_newton, near_zero=0), _trust_region):
            values.update(zip(block.variables, start.tolist(), strict=True))
            search(block, values)
            error = max(error_of(equation, values) for equation in block.equations)
            if error < TOLERANCE and _has_slopes(block, values):
                return True
            if error < smallest:
                closest, smallest = [values[name] for name in block.variables], error
    values.update(zip(block.variables, closest, strict=True))
    return smallest < TOLERANCE


def _has_slopes(block: Block, values: Values) -> bool:
    """False at a root on the edge of the domain, such as that with no capital and no output."""
    return bool(np.isfinite(static_slopes(block.equations, block.variables, values)).all())


def _rounded(block: Block, values: Values) -> dict[str, float]:
    """With zeros in place of rounding errors. A tiny value stays if an equation needs it."""
    tiny = {name for name in block.variables if 0 < abs(values[name]) < ROUNDING}
    while tiny:
        rounded = {**values, **dict.fromkeys(tiny, 0.0)}
        touched = (equation for equation in block.equations if equation.residual.names & tiny)
        needed = {name for e in touched if not holds(e, rounded) for name in e.residual.names & tiny}
        if not needed:
            return rounded
        tiny -= needed
    return dict(values)


def _starts(block: Block, values: dict[str, float], random_starts: int) -> Iterator[Array]:
    guess = np.array([values[name] for name in block.variables])
    yield guess
    yield _filled(block, values)
    random = np.random.default_rng(0)
    for attempt in range(random_starts if len(guess) <= RANDOM_STARTS_UP_TO else 0):
        spread = attempt / RANDOM_STARTS * 2
        rough = np.where(guess == 0, random.uniform(0.1, 1, len(guess)), guess)
        start = rough * np.exp(random.uniform(-spread, spread, len(guess)))
        yield (
            start
            if attempt % 2
            else _filled(block, values | dict(zip(block.variables, start, strict=True)), True)
        )


def _filled(block: Block, values: dict[str, float], all_of_them: bool = False) -> Array:
    """The guess, where each variable that has none takes the value that an equation gives it."""
    missing = [
        name for name in block.variables if all_of_them or not values[name] or len(block.variables) == 1
    ]
    values = values | {name: values[name] or 0.5 for name in missing}
    static = [_undated(equation) for equation in block.equations]
    while static:
        equation = min(static, key=lambda equation: len(equation.residual.names.intersection(missing)))
        static.remove(equation)
        for name in [name for name in missing if name in equation.residual.names]:
            formula = isolate(equation.left, equation.right, symbol(name))
            if formula and math.isfinite(value := evaluate(formula.term, values)) and value:
                values[name] = value
                missing.remove(name)
                break
    return np.array([values[name] for name in block.variables])


def _undated(equation: FileEquation) -> FileEquation:
    def undated(part: Term) -> Term | None:
        return part.args[0] if part.op == "expect" else symbol(part.name) if part.op == "symbol" else None

    return replace(equation, bound=None).changed(lambda term: rewrite(term, undated))


def static_slopes(equations: Sequence[FileEquation], variables: Sequence[str], values: Values) -> Array:
    column = {name: position for position, name in enumerate(variables)}
    slopes = np.zeros((len(equations), len(variables)))
    for row, equation in enumerate(equations):
        for leaf, slope in gradient(equation.residual, values).items():
            if leaf.name in column:
                slopes[row, column[leaf.name]] += slope
    return slopes


def _residuals(block: Block, values: dict[str, float], point: Array) -> Array:
    values.update(zip(block.variables, point.tolist(), strict=True))
    return np.array([evaluate(equation.residual, values) for equation in block.equations])


def _newton(block: Block, values: dict[str, float], near_zero: float = NEAR_ZERO) -> None:
    """Of many possible steps it takes the shortest, so that a variable with a unit root keeps its guess."""
    point = np.array([values[name] for name in block.variables])
    residuals = _residuals(block, values, point)
    for _ in range(NEWTON_STEPS):
        units = np.where(np.abs(point) > near_zero, np.abs(point), 1)
        slopes = static_slopes(block.equations, block.variables, values) * units
        if not (np.isfinite(slopes).all() and np.isfinite(residuals).all() and residuals.any()):
            break
        sizes = np.abs(slopes).max(axis=1)
        weights = 1 / np.where(sizes > np.finfo(float).tiny, sizes, 1)
        step = units * np.linalg.lstsq(weights[:, None] * slopes, -weights * residuals, rcond=1e-13)[0]
        for halving in range(HALVINGS):
            trial = _residuals(block, values, point + step / 2**halving)
            if np.linalg.norm(weights * trial) < np.linalg.norm(weights * residuals):
                point, residuals = point + step / 2**halving, trial
                break
        else:
            break
    _residuals(block, values, point)
    values.update(_rounded(block, values))


def _trust_region(block: Block, values: dict[str, float]) -> None:
    """Slower than Newton's method, but less easily led astray by a poor guess."""
    from scipy.optimize import least_squares

    def slopes(point: Array) -> Array:
        _residuals(block, values, point)
        return np.nan_to_num(static_slopes(block.equations, block.variables, values), posinf=0, neginf=0)

    start = np.array([values[name] for name in block.variables])
    try:
        found = least_squares(
            lambda point: _residuals(block, values, point),
            start,
            slopes,
            x_scale="jac",
            max_nfev=4 * NEWTON_STEPS,
        ).x
    except (ValueError, np.linalg.LinAlgError):  # the start is outside the domain
        found = start
    _residuals(block, values, found)
    _newton(block, values)


def project(equations: list[FileEquation], variables: list[str], values: Values) -> dict[str, float] | None:
    """A point near `values` at which the equations hold, though they are fewer than the variables."""
    moved = dict(values)
    _newton(Block(variables, equations), moved)
    return moved if all(holds(equation, moved) for equation in equations) else None
