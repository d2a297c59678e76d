"""Removing a stochastic trend that variables share, such as that of the money stock and all prices.

If the equations stay true when those variables are scaled or shifted together, the model can be solved in
their ratios to one of them, and in the growth of that one. The levels then follow afterwards.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gssa_cli.model.steady.dated import holds, static_slopes
from gssa_cli.model.transform.definitions import logarithms
from gssa_cli.model.transform.reduction import Reduced
from gssa_cli.model.transform.system import FileEquation, System, ordered_blocks
from gssa_cli.symbolic.calculus import evaluate, gradient
from gssa_cli.symbolic.terms import (
    COMPARISONS,
    ZERO,
    Term,
    apply,
    number,
    substitute,
    symbol,
    total,
)
from gssa_cli.symbolic.tidying import tidy

SINGULAR = 1e-10  # a singular value this small, relative to the largest, is a unit root
NEGLIGIBLE = 1e-8  # a weight, relative to the largest
NUDGE, MOVE = 1e-3, 0.3  # off the steady state, and along the trend, in the test of a trend


@dataclass(frozen=True)
class Trend:
    """When the trend rises by s, x rises by weight × s if it is among `shifted`, and otherwise log x does."""

    leader: str  # its weight is 1
    weights: dict[str, float]
    shifted: set[str]

    def moved(self, name: str, level: Term, rise: Term) -> Term:
        weight = self.weights[name]
        if name in self.shifted:
            return total([(level, False), (number(abs(weight)) * rise, weight < 0)])
        return level * (
            rise.args[0] ** number(weight) if rise.op == "log" else apply("exp", number(weight) * rise)
        )


def remove_trend(system: System, reduced: Reduced) -> list[str]:
    """Remove one trend from what solving depends on, if there is one. Gives the variables that share it."""
    core = reduced.core
    variables = [name for name in system.variables if name in core]
    equations = [*reduced.equations, *(d.equation for name, d in reduced.definitions.items() if name in core)]
    if len(variables) != len(equations) or not all(holds(equation, system.values) for equation in equations):
        return []
    trend = _find(system, variables, equations)
    if trend:
        _detrend(system, trend, equations)
    return list(trend.weights) if trend else []


def _find(system: System, variables: list[str], equations: list[FileEquation]) -> Trend | None:
    values, logged = system.values, logarithms(system)
    units = np.array([abs(values[name]) or 1.0 for name in variables])
    slopes = static_slopes(equations, variables, values) * units
    if not slopes.size or not np.isfinite(slopes).all():
        return None
    sizes = [max(map(abs, gradient(equation.residual, values).values()), default=0) for equation in equations]
    scales = np.abs(slopes).max(axis=1)
    is_flat = scales <= SINGULAR * np.array(sizes)  # as for a random walk, whose two slopes cancel
    directions = linalg.null_space(slopes / np.where(is_flat, np.inf, scales)[:, None], SINGULAR)
    if not directions.size:
        return None
    lagged = {leaf.name for equation in equations for leaf in equation.residual.symbols if leaf.date < 0}
    for leader in (name for block in ordered_blocks(variables, equations) for name in block.variables):
        row = directions[variables.index(leader)]
        if leader not in lagged or np.linalg.norm(row) < NEGLIGIBLE:
            continue
        direction = directions @ row
        kept = np.abs(direction) > NEGLIGIBLE * np.abs(direction).max()
        moves = {
            name: float(move)
            for name, move, keep in zip(variables, direction * units, kept, strict=True)
            if keep
        }
        for shifted in (set(moves), {name for name in moves if name in logged or not values[name]}):
            rates = {name: move if name in shifted else move / values[name] for name, move in moves.items()}
            trend = Trend(
                leader, {name: _clean(rate / rates[leader]) for name, rate in rates.items()}, shifted
            )
            if all(_is_unaffected(term, trend, values) for e in equations for term in _conditions(e)):
                return trend
    return None


def _clean(weight: float) -> float:
    """Without the rounding errors of finding it, so that weights that should be equal are."""
    return float(f"{weight:.12g}")


def _conditions(equation: FileEquation) -> list[Term]:
    """The terms whose signs decide whether the equation holds, in every regime."""
    is_complementarity = equation.left is ZERO and equation.right.op == "min"
    terms = list(equation.right.args) if is_complementarity else [equation.residual]
    for part in [part for term in terms for part in term.parts]:
        if part.op in ("min", "max", "abs", "sign", *COMPARISONS):
            terms.append(part.args[0] - part.args[1] if len(part.args) == 2 else part.args[0])
    return terms


def _is_unaffected(term: Term, trend: Trend, values: dict[str, float]) -> bool:
    """Whether moving along the trend multiplies the term by the same number at different points."""
    if not term.names & set(trend.weights):
        return True
    random, ratios = np.random.default_rng(0), []
    for _ in range(3):
        point = {
            leaf: number(values[leaf.name] + NUDGE * (abs(values[leaf.name]) or 1) * random.uniform(-1, 1))
            for leaf in term.leaves("symbol")
        }
        moved = {
            x: trend.moved(x.name, at, number(MOVE)) if x.name in trend.weights else at
            for x, at in point.items()
        }
        before, after = (evaluate(substitute(term, levels), values) for levels in (point, moved))
        ratios.append(after / before if before else math.nan)
    return all(ratio > 0 and math.isclose(ratio, ratios[0], rel_tol=1e-6) for ratio in ratios)


def _detrend(system: System, trend: Trend, equations: list[FileEquation]) -> None:
    leader, base = trend.leader, number(system.values[trend.leader])
    growth = system.names.fresh(f"{leader.removesuffix('_detrended')}_growth")
    detrended = {
        name: system.names.fresh(f"{name.removesuffix('_detrended')}_detrended")
        for name in trend.weights
        if name != leader
    }

    def from_today(leaf: Term) -> Term:
        dates = range(1, leaf.date + 1) if leaf.date > 0 else range(0, leaf.date, -1)
        level = base if leaf.name == leader else symbol(detrended[leaf.name], leaf.date)
        return trend.moved(leaf.name, level, total((symbol(growth, date), leaf.date < 0) for date in dates))

    def stationary(term: Term) -> Term:
        leaves = {leaf: from_today(leaf) for leaf in term.symbols if leaf.name in trend.weights}
        return tidy(substitute(term, leaves)) if leaves else term

    rise = symbol(leader) - base if leader in trend.shifted else apply("log", symbol(leader) / base)
    levels = {leader: trend.moved(leader, symbol(leader, -1), symbol(growth))}
    levels |= {name: trend.moved(name, symbol(helper), rise) for name, helper in detrended.items()}
    system.equations = [e.changed(stationary) if e in equations else e for e in system.equations]
    system.equations += [
        FileEquation(equations[0].place, symbol(name), level) for name, level in levels.items()
    ]
    system.variables += [growth, *detrended.values()]
    system.values |= {growth: 0.0} | {helper: system.values[name] for name, helper in detrended.items()}
