"""Removing the stochastic trends that variables share, such as that of the money stock and all prices.

If the equations stay true when those variables are scaled or shifted together, the model can be solved in
their ratios to one of them, and in the growth of that one. The levels then follow afterwards.
"""

import statistics
from collections.abc import Collection, Iterator
from dataclasses import field, replace

import numpy as np

from gssa_cli.expressions.algebra import tidy
from gssa_cli.expressions.calculus import Values, is_linear, values_of
from gssa_cli.expressions.terms import (
    COMPARISONS,
    ZERO,
    Term,
    apply,
    constant,
    number,
    substitute,
    symbol,
    total,
)
from gssa_cli.model.matrices import NEGLIGIBLE
from gssa_cli.model.transform.reduction import logarithms
from gssa_cli.model.transform.system import (
    FileEquation,
    Names,
    SteadyStateSolver,
    Subsystem,
    System,
    holds,
    ordered_blocks,
)
from gssa_cli.support.records import record

STILL = 1e-11  # a smaller move, relative to the largest, is rounding
NUDGE, MOVE = 1e-3, 0.3  # off the steady state, and along the trend, in the test of a trend
SAME_RATIO = 1e-6


@record
class Trend:
    """When the trend rises by s, x rises by weight × s if it is among `shifted`, and otherwise log x does."""

    leader: str  # its weight is 1, and 0 in the other trends
    weights: dict[str, float]
    shifted: set[str]
    step: float  # a rise that is large enough to test the trend, and keeps the variables in their domains
    # For each weight that is no whole number, and so is likely to follow the parameters, a constant's name.
    constants: dict[str, str] = field(default_factory=dict)

    def moved(self, name: str, level: Term, rise: Term) -> Term:
        weight = constant(self.constants[name]) if name in self.constants else number(self.weights[name])
        if name in self.shifted:
            return level - -weight * rise if weight.value < 0 else level + weight * rise
        return level * (rise.args[0] ** weight if rise.op == "log" else apply("exp", weight * rise))

    def keeps(self, equations: list[FileEquation], values: Values) -> bool:
        terms = (term for equation in equations for term in _conditions(equation))
        return all(term.names.isdisjoint(self.weights) or self._spares(term, values) for term in terms)

    def _spares(self, term: Term, values: Values) -> bool:
        """Tells whether moving along the trend multiplies the term by the same number at different points."""
        random, before, after = np.random.default_rng(0), {}, {}
        for leaf in term.leaves("symbol"):
            rise, level = self.weights.get(leaf.name, 0) * self.step, values[leaf.name]
            is_shifted = leaf.name in self.shifted
            before[leaf] = level + NUDGE * (rise if is_shifted else level or 1) * random.uniform(-1, 1, 3)
            after[leaf] = before[leaf] + rise if is_shifted else before[leaf] * np.exp(rise)
        with np.errstate(all="ignore"):
            ratios = np.divide(*(values_of(term.parts, values, point)[term] for point in (after, before)))
        return bool((ratios > 0).all() and np.ptp(ratios) <= SAME_RATIO * ratios[0])


def _conditions(equation: FileEquation) -> list[Term]:
    """Returns the terms whose signs decide whether the equation holds, in every regime."""
    is_complementarity = equation.left is ZERO and equation.right.op == "min"
    terms = list(equation.right.args) if is_complementarity else [equation.residual]
    for part in [part for term in terms for part in term.parts]:
        if part.op in ("min", "max", "abs", "sign", *COMPARISONS):
            terms.append(part.args[0] - part.args[1] if len(part.args) == 2 else part.args[0])
    return terms


def find_trends(system: System, core: Subsystem) -> list[Trend]:
    """Finds the trends of the equations that solving depends on."""
    if not core.variables or not all(holds(equation, system.values) for equation in core.equations):
        return []
    trends: list[Trend] = []
    blocks = ordered_blocks(core.variables, core.equations)
    for leader, moves in _unit_roots(system, core, blocks):
        kinds = (True, False) if system.values[leader] else (True,)
        trials = (_along(moves, leader, is_shifted, blocks, system) for is_shifted in kinds)
        trend = next(filter(None, trials), None)
        # Shifting and scaling one variable do not commute.
        if trend and not any((trend.shifted ^ x.shifted) & {*trend.weights} & {*x.weights} for x in trends):
            trends.append(trend)
    return trends


def _unit_roots(
    system: System, core: Subsystem, blocks: list[Subsystem]
) -> Iterator[tuple[str, dict[str, float]]]:
    """Returns for each unit root the earliest lagged variable that it moves, and its own moves."""
    jacobian = system.jacobian(core, root=1)
    remaining = directions = jacobian.null_spaces()[1]
    lagged = {leaf.name for leaf in core.symbols if leaf.date < 0}
    rows = []
    for name in (name for block in blocks for name in block.variables if name in lagged and directions.size):
        row = remaining[core.variables.index(name)]
        if np.linalg.norm(row) > NEGLIGIBLE**0.5:
            rows.append(core.variables.index(name))
            remaining = remaining - np.outer(remaining @ row, row) / (row @ row)
    for leader, direction in zip(rows, (directions @ np.linalg.pinv(directions[rows])).T, strict=True):
        kept = np.flatnonzero(np.abs(direction) > STILL * np.abs(direction).max())
        own, moves = [i for i in kept if i == leader or i not in rows], direction * jacobian.units
        yield core.variables[leader], {core.variables[i]: float(moves[i]) for i in own}


def _along(
    moves: dict[str, float], leader: str, is_shifted: bool, blocks: list[Subsystem], system: System
) -> Trend | None:
    """Returns the trend that starts with these moves. Each block tries what to shift and what to scale."""
    values = system.values
    pace = moves[leader] / (1 if is_shifted else values[leader])
    elasticities = [abs(move / pace / values[name]) for name, move in moves.items() if values[name]]
    trend = Trend(leader, {}, set(), MOVE / statistics.median(elasticities or [1]))
    for block in blocks:
        own = moves.keys() & block.variables
        for shifted in _ways_to_shift(own, system):
            shifted = shifted | own & {leader} if is_shifted else shifted - {leader}
            rates = {x: _clean(moves[x] / pace / (1 if x in shifted else values[x])) for x in sorted(own)}
            trial = replace(trend, weights=trend.weights | rates, shifted=trend.shifted | shifted)
            is_plain = len(trial.shifted) == len(trial.weights)  # so a linear equation holds along it
            doubtful = [x for x in block.equations if not (is_plain and is_linear(x.residual.parts))]
            if trial.keeps(doubtful, values):
                trend = trial
                break
        else:
            return None
    return trend


def _ways_to_shift(names: set[str], system: System) -> Iterator[set[str]]:
    yield names
    zeros = {name for name in names if not system.values[name]}
    yield zeros | names.intersection(logarithms(system))
    yield zeros


def _clean(weight: float) -> float:
    """Removes a trend's rounding errors, so that weights that should be equal are."""
    return float(f"{weight:.13g}")


def _with_constants(trend: Trend, system: System) -> Trend:
    """Names each weight that is no whole number. Equal weights share a name."""
    names: dict[float, str] = {}
    for variable, weight in trend.weights.items():
        if weight % 1 and weight not in names:
            names[weight] = system.names.fresh(f"{variable}_weight")
            system.values[names[weight]] = weight
    return replace(trend, constants={x: names[w] for x, w in trend.weights.items() if w in names})


def weights_at(trend: Trend, core: Subsystem, values: Values) -> dict[str, float] | None:
    """Returns the trend's constants at other parameters. None if it is lost there, or takes another form."""
    if trend.keeps(core.equations, values):
        return {name: trend.weights[variable] for variable, name in trend.constants.items()}
    levels = SteadyStateSolver(core.variables, core.equations).solve(values)[0]
    for found in find_trends(System(core.variables, [], core.equations, levels, Names(levels)), core):
        weights = {name: found.weights.get(variable, 0) for variable, name in trend.constants.items()}
        moved = trend.weights | {variable: weights[name] for variable, name in trend.constants.items()}
        if found.leader == trend.leader and replace(trend, weights=moved).keeps(core.equations, levels):
            return weights
    return None


def detrend(
    system: System, trends: list[Trend], core: Subsystem, equations: Collection[FileEquation]
) -> dict[str, Term]:
    """Rewrites these equations, and adds those of the levels. Gives each detrended variable's formula.

    `core` is where the trends were found.
    """
    leaders = {trend.leader: _with_constants(trend, system) for trend in trends}
    system.trends += [(trend, core) for trend in leaders.values()]
    bases = {name: number(system.values[name]) for name in leaders}
    followers = [x for x in system.variables if x not in leaders and any(x in t.weights for t in trends)]
    growth = {name: system.add(f"{name}_growth", ZERO) for name in leaders}
    detrended = {x: system.add(f"{x.removesuffix('_detrended')}_detrended", symbol(x)) for x in followers}

    def moved(name: str, level: Term, rises: dict[str, Term]) -> Term:
        for leader, trend in leaders.items():
            level = trend.moved(name, level, rises[leader]) if name in trend.weights else level
        return level

    def from_today(leaf: Term) -> Term:
        dates = range(1, leaf.date + 1) if leaf.date > 0 else range(0, leaf.date, -1)
        level = bases[leaf.name] if leaf.name in leaders else symbol(detrended[leaf.name], leaf.date)
        rises = {x: total((symbol(growth[x], date), leaf.date < 0) for date in dates) for x in leaders}
        return moved(leaf.name, level, rises)

    def stationary(term: Term) -> Term:
        leaves = {x: from_today(x) for x in term.symbols if x.name in leaders or x.name in detrended}
        return tidy(substitute(term, leaves)) if leaves else term

    rises = {
        name: symbol(name) - base if name in leaders[name].shifted else apply("log", symbol(name) / base)
        for name, base in bases.items()
    }
    levels = {name: leaders[name].moved(name, symbol(name, -1), symbol(growth[name])) for name in leaders}
    levels |= {name: moved(name, symbol(helper), rises) for name, helper in detrended.items()}
    place, changed = system.equations[0].place, set(equations)
    system.equations = [e.changed(stationary) if e in changed else e for e in system.equations]
    system.equations += [FileEquation(place, symbol(name), level) for name, level in levels.items()]
    falls = {name: -rise for name, rise in rises.items()}
    return {helper: moved(name, symbol(name), falls) for name, helper in detrended.items()}
