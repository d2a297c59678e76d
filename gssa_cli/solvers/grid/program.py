"""A split problem as compiled functions on registers, which serve for any grid."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import accumulate

import numpy as np

from gssa_cli.expressions.algebra import isolate
from gssa_cli.expressions.calculus import derivative
from gssa_cli.expressions.syntax import text_of
from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Term,
    apply,
    constant,
    factors,
    number,
    parts_of,
    substitute,
    symbol,
)
from gssa_cli.model.choices.declarations import value_of
from gssa_cli.model.choices.optimality import SWITCHES
from gssa_cli.model.choices.problem import DynamicProblem, Point, is_pair, with_outermost_replaced
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Quadrature, Rule, even_normals, standard_quadrature
from gssa_cli.numerics.markov import stationary_distribution
from gssa_cli.solvers.grid.formulas import Formulas, assigned, where
from gssa_cli.solvers.grid.kernels import LAYOUT
from gssa_cli.solvers.grid.split import EndStates, Split, inversion_of
from gssa_cli.support.errors import InputError, at_key, shorten

NODE = symbol("integration node")
NODES_PER_SHOCK = {1: (7, 15, 31, 63, 127), 2: (5, 7, 11, 17, 25), 3: (3, 5, 7, 9)}  # by the number of shocks
MOST_GAUSS_NODES = 15
LEAST_WEIGHT = 1e-9  # of a node in several dimensions
GOLDEN = (1 + math.sqrt(5)) / 2
ROUNDING = 1e-11  # by which a choice at its bound may seem to break the constraint
INFINITY = number(math.inf)


class Program:
    """The kernels' registers `x` and their layout `at`, with the terms behind them."""

    def __init__(
        self,
        problem: DynamicProblem,
        reference: Point,
        extras: Sequence[Term] = (),
        rules: Sequence[Quadrature] = (),
    ) -> None:
        self.rules = rules or _rules_for(problem.risk.shocks)
        self.problem, self.extras, self.split = problem, extras, Split(problem, reference, extras)
        split = self.split
        self.end_states = EndStates(split)
        self.is_search = bool(problem.objective)
        # Between nodes, consumption is nearer to a cubic than expected marginal utility is. So off the grid
        # one agent's equations take their expectations anew. A search needs too many, and reads them from a
        # table.
        self.is_direct = not (self.is_search or extras) and problem.aggregates == problem.declared.changing
        can_invert = self.end_states.can_be_tabulated and not self.is_search
        self.inversion = inversion_of(split) if can_invert else None
        scales = {x: problem.taste_shocks.get(x, 0.0) for x in problem.source.controls if self._is_listed(x)}
        # The listed choices, each with the scale of its taste shocks.
        self.listed = dict(sorted(scales.items(), key=lambda item: -item[1]))
        self.continuous = [name for name in problem.source.controls if name not in self.listed]
        self.has_howard = self.is_search and bool(self.continuous)  # sweeps that keep the choices are cheaper
        self.aims = self._aims() if self.is_search else {}
        self.continuous.sort(key=lambda name: name not in self.aims)
        self._switches = [self._switches_of(level) for level in range(len(self.continuous) * self.is_search)]
        self._switch_count = max(map(len, self._switches), default=0)
        self.controls = [*self.listed, *self.continuous, *problem.source.maximize]
        self.value = symbol(self.controls[-1])  # under a search
        self.outcome = [*map(symbol, self.controls), *split.expected, *split.ends.values()]
        self.at = np.zeros(1, LAYOUT)[0]
        self._write()

    @cached_property
    def births(self) -> Array:
        """For each Markov state, its long-run probability and the coordinates at which a life begins in
        it."""
        problem, split = self.problem, self.split
        markov = np.arange(1.0, problem.risk.markov_states + 1)
        point = split.reference | {symbol(MARKOV): markov[:, None], symbol(MARKOV, 1): markov}
        matrix = problem.values([problem.chain_probability], point)[0] + np.zeros((len(markov), 1))
        start = [problem.initial.get(name, split.reference[symbol(name)]) for name in split.axes]
        rows = np.tile([0.0, *start], (len(markov), 1))
        rows[:, 0], rows[:, 2] = stationary_distribution(matrix), markov
        return rows

    @cached_property
    def discount(self) -> float:
        """The rise in a search's value if tomorrow's rises by 1; 0 unless that is the same everywhere."""
        split = self.split
        if not split.objective or self.value not in split.carried:
            return 0.0
        tomorrow = split.interpolated[split.carried.index(self.value)]
        slopes = zip(split.expected, split.integrands, strict=True)
        slope = sum((derivative(split.objective, mean) * derivative(x, tomorrow) for mean, x in slopes), ZERO)
        return 0.0 if slope.symbols else float(value_of(slope, self.problem.constants))

    @cached_property
    def carried_names(self) -> list[str]:
        """For messages."""
        names = {self.problem.formula(name): name for name in self.problem.risk.chain_values}
        names |= {term: name for name, term in self.split.definitions.items()}
        return [
            names.get(term)
            or shorten(text_of(with_outermost_replaced(term, {x: symbol(y) for x, y in names.items()})), 40)
            for term in self.split.carried
        ]

    @cached_property
    def guess(self) -> list[Term]:
        """A first policy: the model's own, or else one under which the states stay where they are."""
        problem, reference = self.problem, self.split.reference
        guess = {symbol(name): self._constant(reference[symbol(name)]) for name in self.controls}
        free = [symbol(name) for name in self.continuous if name not in problem.source.guess]
        for name in problem.continuous_states:
            law = problem.laws[name]
            law = substitute(law, {x: self._constant(reference[x]) for x in law.symbols if x.date})
            for control in (x for x in law.leaves("symbol") if x in free):
                if solved := isolate(law, symbol(name), control):
                    guess[control] = substitute(solved.term, guess)
                    free.remove(control)
                    break
        for name, text in problem.source.guess.items():
            with at_key("guess", name):
                term = guess[symbol(name)] = problem.expanded(problem.declared.known_today(text))
                if name not in self.controls or term.names & set(self.controls) or term.lead:
                    raise InputError("A guess gives a control as a formula of the states.")
        return [guess[symbol(name)] for name in self.controls]

    def _constant(self, value: float | Array) -> Term:
        """Gives a number that is kept in a register, so that the code does not depend on it."""
        name = f"number {len(self.problem.constants)}"
        self.problem.constants[name] = np.asarray(value, dtype=float)
        return constant(name)

    @property
    def chosen_states(self) -> set[str]:
        """Those whose next value is a choice among their nodes, under taste shocks."""
        return {self.end_states.state_chosen_by(x) for x in self.listed if x not in self.problem.discrete}

    def evened(self, nodes: dict[str, Array]) -> dict[str, Array]:
        """The trapezoid rule integrates taste shocks, and does so far better on even nodes."""
        return nodes | {x: np.linspace(nodes[x][0], nodes[x][-1], len(nodes[x])) for x in self.chosen_states}

    def _is_listed(self, control: str) -> bool:
        return control in self.problem.discrete or control in self.problem.taste_shocks

    def _aims(self) -> dict[str, Term]:
        """Gives, for a continuous choice, an end variable that is linear in it.

        Its nodes are then the candidates.
        """
        aims: dict[str, Term] = {}
        for formula in self.end_states.continuous:
            open_ones = [
                name for name in self.continuous if symbol(name) in formula.symbols and name not in aims
            ]
            if len(open_ones) == 1 and open_ones[0] not in derivative(formula, symbol(open_ones[0])).names:
                aims[open_ones[0]] = formula
        return {name: aims[name] for name in self.continuous if name in aims}

    def _switches_of(self, level: int) -> list[Term]:
        """Gives the values of a continuous choice at which a comparison, a minimum or the like switches."""
        split, choice = self.split, symbol(self.continuous[level])
        later, roots = {*map(symbol, self.continuous[level + 1 :]), *split.expected}, []
        for part in parts_of([split.objective or ZERO, *split.ends]):
            if part.op in SWITCHES and choice in part.symbols and not part.symbols & later:
                gap = part.args[0] - part.args[1] if len(part.args) == 2 else part.args[0]
                if (slope := derivative(gap, choice)) is not ZERO and choice not in slope.symbols:
                    roots.append(
                        where(apply("abs", slope), -substitute(gap, {choice: ZERO}) / slope, math.nan)
                    )
        return list(dict.fromkeys(roots))

    def _write(self) -> None:
        problem, split, at = self.problem, self.split, self.at
        point = list(map(symbol, split.axes))
        given = [symbol(x, date) for date in (0, 1) for x in problem.aggregates]
        shocks = [symbol(name, 1) for name in problem.source.shocks]
        counts = dict.fromkeys([symbol(MARKOV), symbol(MARKOV, 1)], problem.risk.markov_states)
        f = Formulas(problem.constants, counts, given + (point[:-1] if self.inversion else point))
        blocks: dict[str, Sequence[Term] | int] = {
            "point": point,
            "control": self.outcome[: len(self.controls)],
            "expected": split.expected,
            "end": list(split.ends.values()),
            "extra": len(split.extras),
            "carried": len(split.carried),
            "ahead": [symbol(name, 1) for name in split.axes],
            "interpolated": split.interpolated,
            "integrand": len(split.expected),
            "node": [NODE],
            "weight": 2,
            "shock": shocks + [symbol(f"uniform of {x.name}") for x in shocks],
            "given": given,
            "side": 2 * len(self.controls),
            "scale": [symbol(f"size of {name}") for name in self.controls],
            "choice": [symbol(f"place of {name}") for name in self.continuous],
            "bound": 2 * len(self.continuous),
            "switch": self._switch_count * len(self.continuous),
            **dict.fromkeys(["value", "limit", "work"], 1),
        }
        for name, block in blocks.items():
            at[name] = f.block(block)
        ends = assigned(at["end"], list(split.ends))
        f.define("find_end", ends)
        f.define("conclude", ends + assigned(at["extra"], split.extras + split.carried))
        self._write_risk(f, shocks)
        if self.is_search:
            self._write_search(f, ends)
        else:
            self._write_equations(f, ends)
        self.x, addresses, self._engine = f.finished()
        sizes = {
            "controls": len(self.controls),
            "expectations": len(split.expected),
            "ends": len(ends),
            "carries": len(split.carried),
            "extras": len(split.extras),
            "axes": len(point),
            "givens": len(given),
            "shocks": len(shocks),
            "pairs": sum(map(is_pair, split.equations)),
            "choices": len(self.continuous),
            "switches": self._switch_count,
            "markov_states": problem.risk.markov_states,
            "horizon": problem.horizon or 0,
            "is_separable": split.is_separable,
            "is_implicit": split.is_implicit,
        }
        for name, value in (sizes | addresses).items():
            at[name] = value

    def _write_risk(self, f: Formulas, shocks: list[Term]) -> None:
        problem, split, at = self.problem, self.split, self.at
        rules = self.rules
        self.node_counts = [len(weights) for _, weights in rules]
        nodes = [
            apply("lookup", self._constant(row), NODE) for row in np.hstack([nodes for nodes, _ in rules])
        ]
        weight = apply("lookup", self._constant(np.hstack([w for _, w in rules])), NODE)
        realized = list(shocks)
        for name, outcomes in split.shock_probabilities.items():
            shock, uniform = symbol(name, 1), symbol(f"uniform of {name}")
            values = [self._constant(value) for value, _ in outcomes]
            probabilities = [x if x.symbols else self._constant(x.value) for _, x in outcomes]
            if any(x.symbols for x in probabilities):  # the rule took them to be even
                pieces = (
                    apply("==", shock, value) * x for value, x in zip(values, probabilities, strict=True)
                )
                weight *= len(values) * sum(pieces, ZERO)
            drawn = values[-1]
            for value, below in list(zip(values, accumulate(probabilities), strict=True))[-2::-1]:
                drawn = where(below - uniform, value, drawn)
            realized[shocks.index(shock)] = where(apply("==", shock, shock), shock, drawn)
        age = next(iter(split.ends.values())) + (1 if problem.horizon else 0)
        laws = assigned(at["ahead"] + 2, [split.laws[name] for name in split.axes[2:]])
        f.define("transit", [(at["weight"], split.chain_probability)])
        f.define(
            "draw", [(at["ahead"], age), *assigned(at["shock"], nodes)], [(at["weight"] + 1, weight), *laws]
        )
        f.define("realize", [(at["ahead"], age), *assigned(at["shock"], realized)], laws)
        f.define("move", laws)
        f.define("integrate", assigned(at["integrand"], split.integrands))

    def _write_equations(self, f: Formulas, ends: list[tuple[int, Term]]) -> None:
        split, at, inversion = self.split, self.at, self.inversion
        pairs = [sides.right.args for sides in split.equations if is_pair(sides)]
        sides = [left - right for left, right in split.equations[: len(split.equations) - len(pairs)]]
        sides += [first for first, _ in pairs] + [second for _, second in pairs]
        self.positive_parts = self._positive_parts([*sides, *split.ends])
        for positive in self.positive_parts:
            sides[0] = where(positive, sides[0], math.nan)
        f.define("guess", assigned(at["control"], self.guess))
        f.define("balance", assigned(at["side"], sides))
        if inversion:
            limit = inversion.limit
            at["is_limit_above"] = bool(limit and limit.is_above)
            f.define("find_limit", [*ends[:-1], (at["limit"], limit.level if limit else -INFINITY)])
            places = [at["point"] + len(split.axes) - 1, *range(at["control"], at["expected"])]
            state = symbol(split.axes[-1])
            f.define(
                "invert",
                list(
                    zip(
                        places,
                        [inversion.slack[x] for x in [state, *map(symbol, self.controls)]],
                        strict=True,
                    )
                ),
            )
            if inversion.binding:
                f.define(
                    "constrain",
                    assigned(at["control"], [inversion.binding[symbol(x)] for x in self.controls]),
                )

    def _positive_parts(self, sides: list[Term]) -> list[Term]:
        """Gives what is divided by, and is positive at the guess.

        Past zero, as in c^-2, lie roots that mean nothing.
        """
        problem, reference = self.problem, self.split.reference
        guessed = dict(zip(map(symbol, self.controls), problem.values(self.guess, reference), strict=True))
        moving = {*guessed, *map(symbol, problem.continuous_states)}
        divisors = [part.args[1] for part in parts_of(sides) if part.op == "/"]
        for base, exponent in (part.args for part in parts_of(sides) if part.op == "^"):
            if not exponent.symbols and value_of(exponent, problem.constants) < 0:
                divisors.append(base)
        divisors = [factor for x in divisors for factor, _ in factors(x)]  # c*c would be positive anyway
        divisors = [
            x for x in dict.fromkeys(divisors) if x.symbols & moving and x.symbols <= reference.keys()
        ]
        return [
            x
            for x, value in zip(divisors, problem.values(divisors, reference | guessed), strict=True)
            if value > 0
        ]

    def _write_search(self, f: Formulas, ends: list[tuple[int, Term]]) -> None:
        """Each continuous choice is intercept + slope × place, and the search moves the place."""
        split, at = self.split, self.at
        continuous = set(map(symbol, self.continuous))
        holds = [(gap, gap if is_strict else gap + ROUNDING) for gap, is_strict in split.constraints]
        settled = [test for gap, test in holds if not gap.symbols & (continuous | set(split.expected))]
        choosing, enclosing = [], []
        for level, name in enumerate(self.continuous):
            choice, later = symbol(name), set(map(symbol, self.continuous[level + 1 :])) | set(split.expected)
            low, high = -INFINITY, INFINITY
            for gap, _ in split.constraints:
                slope = (
                    derivative(gap, choice) if choice in gap.symbols and not gap.symbols & later else choice
                )
                if choice not in slope.symbols:
                    root = -substitute(gap, {choice: ZERO}) / slope
                    low = apply("max", low, where(slope, root, -INFINITY))
                    high = apply("min", high, where(-slope, root, INFINITY))
            intercept, slope = self._placing(name, low, high)
            first, second = (low - intercept) / slope, (high - intercept) / slope
            lowest = reduce(lambda x, test: where(test, x, INFINITY), settled, where(slope, first, second))
            choosing.append(
                [(at["control"] + len(self.listed) + level, intercept + slope * symbol(f"place of {name}"))]
            )
            switches = [(root - intercept) / slope for root in self._switches[level]]
            switches += [number(math.nan)] * (self._switch_count - len(switches))
            enclosing += [
                assigned(at["switch"] + self._switch_count * level, switches),
                assigned(at["bound"] + 2 * level, [lowest, where(slope, second, first)]),
                choosing[-1],
            ]
        f.define("enclose", *enclosing)
        f.define("choose", *choosing, ends)
        value = reduce(lambda x, test: where(test[1], x, math.nan), holds, split.objective or ZERO)
        f.define("judge", [(at["value"], value)])

    def _placing(self, name: str, low: Term, high: Term) -> tuple[Term, Term]:
        """The place is the end variable that the choice aims at, or else the share of the way between its
        bounds."""
        if formula := self.aims.get(name):
            slope = derivative(formula, symbol(name))
            moves = apply("abs", slope)
            return where(moves, -substitute(formula, {symbol(name): ZERO}) / slope, 0), where(
                moves, 1 / slope, ONE
            )
        has_low, has_high = apply(">", low, -INFINITY), apply("<", high, INFINITY)
        width = where(has_low * has_high * (high - low), high - low, symbol(f"size of {name}"))
        return where(has_low, low, where(has_high, high, 0)), width


def _rules_for(shocks: Shocks) -> list[Quadrature]:
    """Lists ever finer rules. Many nodes are needed only across a kink, where even ones beat Gauss's."""
    if shocks.dimensions > max(NODES_PER_SHOCK):
        return [shocks.quadrature(Rule("M1")), shocks.quadrature(Rule("M2"))]
    rules, count = [], shocks.dimensions
    for position, nodes in enumerate(NODES_PER_SHOCK.get(count, [1])):
        is_even = nodes > MOST_GAUSS_NODES
        points, weights = (
            even_normals(nodes, count) if is_even else standard_quadrature(Rule("Q", nodes), count)
        )
        if position and count > 1:
            # A turned rule is as exact, but no two of its nodes meet a kink at the same value of a shock.
            kept = weights > LEAST_WEIGHT
            points, weights = _turn(count) @ points[:, kept], weights[kept] / weights[kept].sum()
        rules.append(shocks.from_quadrature((points, weights)))
    return rules


def _turn(dimensions: int) -> Array:
    """Gives a rotation that mixes each pair of neighbouring axes, at the golden ratio."""
    turn, pair = np.eye(dimensions), np.array([[GOLDEN, -1], [1, GOLDEN]]) / math.hypot(1, GOLDEN)
    for first in range(dimensions - 1):
        turn[first : first + 2] = pair @ turn[first : first + 2]
    return turn
