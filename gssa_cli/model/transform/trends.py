"""Removing a stochastic trend that variables share, such as that of the money stock and all prices.

If the equations stay true when those variables are scaled or shifted together, the model can be solved in
their ratios to one of them, and in the growth of that one. The levels then follow afterwards.
"""

import statistics
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gssa_cli.model.matrices import NEGLIGIBLE
from gssa_cli.model.steady.dated import holds
from gssa_cli.model.transform.definitions import logarithms
from gssa_cli.model.transform.reduction import Reduced
from gssa_cli.model.transform.system import Block, FileEquation, System, dated_slopes, ordered_blocks
from gssa_cli.symbolic.calculus import Values, values_of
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

SAME_RATIO = 1e-6
STILL = 1e-11  # a smaller move, relative to the largest, is rounding
NUDGE, MOVE = 1e-3, 0.3  # off the steady state, and along the trend, in the test of a trend


@dataclass(frozen=True)
class Trend:
    """When the trend rises by s, x rises by weight × s if it is among `shifted`, and otherwise log x does."""

    leader: str  # its weight is 1
    weights: dict[str, float]
    shifted: set[str]
    step: float  # a rise that is large enough to test the trend, and keeps the variables in their domains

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
    variables = sorted(name for name in system.variables if name in core)
    equations = [*reduced.equations, *(d.equation for name, d in reduced.definitions.items() if name in core)]
    is_square = 0 < len(variables) == len(equations)
    if not is_square or not all(holds(equation, system.values) for equation in equations):
        return []
    if not (trend := _find(system, Block(variables, equations))):
        return []
    _detrend(system, trend, equations)
    return [name for name in system.variables if name in trend.weights]


def _find(system: System, core: Block) -> Trend | None:
    slopes = dated_slopes(core, system.values, 1)
    directions = slopes.null_spaces()[1]
    if not directions.size:
        return None
    blocks, logged = ordered_blocks(core.variables, core.equations), logarithms(system)
    lagged = {leaf.name for e in core.equations for leaf in e.residual.symbols if leaf.date < 0}
    for leader in (name for block in blocks for name in block.variables if name in lagged):
        row = directions[core.variables.index(leader)]
        if np.linalg.norm(row) < NEGLIGIBLE:
            continue
        direction = directions @ row
        kept = np.flatnonzero(np.abs(direction) > STILL * np.abs(direction).max())
        moves = {core.variables[i]: float(direction[i] * slopes.units[i]) for i in kept}
        for is_shifted in (True, False) if system.values[leader] else (True,):
            if trend := _along(moves, leader, is_shifted, blocks, system.values, logged):
                return trend
    return None


def _along(
    moves: dict[str, float],
    leader: str,
    is_shifted: bool,
    blocks: list[Block],
    values: Values,
    logged: Collection[str],
) -> Trend | None:
    """The trend that starts with these moves. Each block tries which variables to shift, which to scale."""
    pace = moves[leader] / (1 if is_shifted else values[leader])
    elasticities = [abs(move / pace / values[name]) for name, move in moves.items() if values[name]]
    trend = Trend(leader, {}, set(), MOVE / statistics.median(elasticities or [1]))
    for block in blocks:
        own = {name for name in block.variables if name in moves}
        zeros = {name for name in own if not values[name]}
        for shifted in (own, zeros | own.intersection(logged), zeros):
            shifted = shifted | own & {leader} if is_shifted else shifted - {leader}
            rates = {
                name: moves[name] / pace / (1 if name in shifted else values[name]) for name in sorted(own)
            }
            trial = Trend(
                leader,
                trend.weights | {n: _clean(x) for n, x in rates.items()},
                trend.shifted | shifted,
                trend.step,
            )
            if _keeps(block.equations, trial, values):
                trend = trial
                break
        else:
            return None
    return trend


def _keeps(equations: list[FileEquation], trend: Trend, values: Values) -> bool:
    return all(
        _is_unaffected(term, trend, values) for equation in equations for term in _conditions(equation)
    )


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


def _is_unaffected(term: Term, trend: Trend, values: Values) -> bool:
    """Whether moving along the trend multiplies the term by the same number at different points."""
    if term.names.isdisjoint(trend.weights):
        return True
    random, before, after = np.random.default_rng(0), {}, {}
    for leaf in term.leaves("symbol"):
        rise, level = trend.weights.get(leaf.name, 0) * trend.step, values[leaf.name]
        is_shifted = leaf.name in trend.shifted
        before[leaf] = level + NUDGE * (rise if is_shifted else level or 1) * random.uniform(-1, 1, 3)
        after[leaf] = before[leaf] + rise if is_shifted else before[leaf] * np.exp(rise)
    with np.errstate(all="ignore"):
        ratios = np.divide(*(values_of(term.parts, values, point)[term] for point in (after, before)))
    return bool((ratios > 0).all() and np.ptp(ratios) <= SAME_RATIO * ratios[0])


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
