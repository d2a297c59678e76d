"""A model in Dynare's timing, on which each step of the translation works, and its steady state."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from gssa_cli.expressions.algebra import isolate
from gssa_cli.expressions.calculus import Values, evaluate, gradient, is_linear, sizes_of, values_of
from gssa_cli.expressions.terms import Term, symbol
from gssa_cli.model.matrices import Equilibrated, incidence_of, matched_rows, triangular_blocks
from gssa_cli.model.steady.roots import RootSearch, newton, without_noise
from gssa_cli.model.steady.statics import TOLERANCE, Condition, StaticSystem, undated
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.records import record


@record
class FileEquation:
    """An equation with leads and lags, which holds in expectation."""

    place: Any  # where its file states it
    left: Term
    right: Term
    tags: dict[str, str] = field(default_factory=dict)
    bound: Term | None = None  # the inequality of an mcp tag, or the one after ⟂

    @cached_property
    def residual(self) -> Term:
        return self.left - self.right

    @cached_property
    def rank(self) -> tuple[Any, ...]:
        """Puts equations in an order of their own: those that are linear first, and then the shorter."""
        dated = sorted((leaf.name, leaf.date) for leaf in self.residual.symbols)
        return not is_linear(self.residual.parts), self.residual.size, dated

    @property
    def terms(self) -> list[Term]:
        return [self.left, self.right, *filter(None, [self.bound])]

    @property
    def where(self) -> str:
        return f"{self.place}, equation '{self.tags['name']}'" if "name" in self.tags else str(self.place)

    def changed(self, change: Callable[[Term], Term]) -> "FileEquation":
        left, right, bound = change(self.left), change(self.right), self.bound and change(self.bound)
        is_same = (left, right, bound) == (self.left, self.right, self.bound)
        return self if is_same else replace(self, left=left, right=right, bound=bound)


class Names:
    """Hands out names that the file does not use."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = set(taken)

    def fresh(self, wanted: str) -> str:
        name, count = wanted, 1
        while name in self.taken:
            count += 1
            name = f"{wanted}_{count}"
        self.taken.add(name)
        return name


@dataclass(eq=False, repr=False)
class System:
    """The variables and equations as the steps so far have left them."""

    variables: list[str]
    shocks: list[str]
    equations: list[FileEquation]
    values: dict[str, float]  # of the constants, and of the variables and shocks in the steady state
    names: Names
    nudged: dict[str, float] = field(default_factory=dict)  # those that change if the varied parameters do
    # What the steps add, and what they rest on. Other parameters need both.
    meanings: dict[str, Term] = field(default_factory=dict)  # each new variable's value in a steady state
    levels: dict[str, str] = field(default_factory=dict)  # the constants that are variables' steady states
    zeros: list[Term] = field(default_factory=list)
    trends: list[tuple[Any, "Subsystem"]] = field(default_factory=list)  # with the equations that each keeps

    def __post_init__(self) -> None:
        self._gradients: dict[Term, dict[Term, float]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"equations": [], "_gradients": {}}

    def add(self, wanted: str, meaning: Term) -> str:
        """Adds a variable under a free name."""
        name = self.names.fresh(wanted)
        self.variables.append(name)
        self.meanings[name], self.values[name] = meaning, evaluate(meaning, self.values)
        return name

    def gradient(self, term: Term) -> dict[Term, float]:
        if term not in self._gradients:
            self._gradients[term] = gradient(term, self.values)
        return self._gradients[term]

    def jacobian(self, block: "Subsystem", root: float) -> Equilibrated:
        """Returns the linearized equations on a path that grows by `root`; at 1, the static ones."""
        return Equilibrated(
            *self.slopes_and_sizes(block, root), np.abs([self.values[x] for x in block.variables])
        )

    def slopes_and_sizes(self, block: "Subsystem", root: float) -> tuple[Array, Array]:
        column = {name: position for position, name in enumerate(block.variables)}
        slopes, magnitudes = np.zeros((2, len(block.equations), len(column)))
        for row, equation in enumerate(block.equations):
            for leaf, slope in self.gradient(equation.residual).items():
                if leaf.name in column and math.isfinite(slope):
                    slopes[row, column[leaf.name]] += slope * root**leaf.date
                    magnitudes[row, column[leaf.name]] += abs(slope * root**leaf.date)
        return slopes, magnitudes


@record
class Subsystem:
    """Equations that determine as many variables together, given those of earlier blocks."""

    variables: list[str]
    equations: list[FileEquation]

    @cached_property
    def symbols(self) -> set[Term]:
        return {leaf for equation in self.equations for leaf in equation.residual.symbols}

    @property
    def has_leads(self) -> bool:
        return any(leaf.date > 0 for leaf in self.symbols)

    @property
    def inputs(self) -> set[str]:
        return {leaf.name for leaf in self.symbols} - {*self.variables}


def ordered_blocks(variables: Sequence[str], equations: Sequence[FileEquation]) -> list[Subsystem]:
    """Returns the smallest blocks, each after those that it uses at any date, whatever the order given."""
    if not variables:
        return []
    variables, equations = sorted(variables), sorted(equations, key=lambda equation: equation.rank)
    incidence = incidence_of([equation.residual.names for equation in equations], variables)
    equation_of = matched_rows(incidence)
    for spare in sorted(set(range(len(equations))) - set(equation_of)):
        loose = shorten(", ".join(compress(variables, equation_of < 0)))
        raise InputError(
            f"{equations[spare].where}: the other equations determine every variable in this one, and none "
            f"is left for {loose}."
        )
    return [
        Subsystem([variables[i] for i in columns], [equations[i] for i in rows])
        for rows, columns in triangular_blocks(incidence, equation_of)
    ]


def error_of(equation: FileEquation, values: Values) -> float:
    """Gives the residual, relative to the size of the equation's terms."""
    term = equation.residual
    found = values_of(term.parts, values)
    if not np.isfinite(found[term]):
        return math.inf
    return float(found[term] and abs(found[term]) / sizes_of(term.parts, found)[term])


def holds(equation: FileEquation, values: Values) -> bool:
    return error_of(equation, values) < TOLERANCE


class SteadyStateSolver:
    """The conditions, apart from those of outputs: variables without leads that only other outputs use."""

    def __init__(self, variables: Sequence[str], equations: Sequence[FileEquation]) -> None:
        self._equations = dict(zip(_conditions(equations), equations, strict=True))
        self.outputs: list[StaticSystem] = []
        core, names = dict(self._equations), set(variables)
        uses = Counter(name for condition in core for name in condition.names)
        while found := [
            (condition, own[0])
            for condition, equation in core.items()
            if not equation.residual.lead
            if len(own := [name for name in condition.names if name in names and uses[name] == 1]) == 1
        ]:
            for condition, name in found:
                self.outputs.insert(0, StaticSystem([condition], {name: None}))
                uses.subtract(condition.names)
                names.remove(name)
                del core[condition]
        self.core = StaticSystem(core, dict.fromkeys(names))

    def solve(self, guesses: Values) -> tuple[dict[str, float], FileEquation | None]:
        """Gives the values, and the equation that is furthest from holding if there is one.

        An output that drifts, or whose formula is undefined, keeps its guess.
        """
        point, worst = dict(guesses), None
        for statics in [self.core, *self.outputs]:
            if statics is not self.core and self._has_no_rest(statics, point):
                continue
            search = RootSearch(statics, point, is_rough=False)
            root = next(iter(search), None)
            if root is None and worst is None:
                errors = search.failed.errors(search.closest)
                worst = self._equations[search.failed.conditions[int(np.argmax(errors))]]
            point = search.rough if root is None else root
        return {name: float(value) for name, value in point.items()}, worst

    def _has_no_rest(self, output: StaticSystem, point: dict[str, float]) -> bool:
        """Says whether a level grows without end, like prices under inflation. It then starts away from 0."""
        [name], equation = output.unknowns, self._equations[output.conditions[0]]
        if output.error(point) < TOLERANCE or any(
            x.leaves("steady") for x in (equation.left, equation.right)
        ):
            return False
        if not (law := isolate(equation.left, equation.right, symbol(name))):
            return False
        first, second = (evaluate(law.term, point | {name: level}) for level in (1.0, 2.0))
        if math.isclose(second - first, 1) or (first != 0 and math.isclose(second, 2 * first)):
            point[name] = point[name] or 1.0
            return True
        return not math.isfinite(first) and not math.isfinite(second)


def _conditions(equations: Sequence[FileEquation]) -> list[Condition]:
    known: dict[Term, Term] = {}
    undated((side for equation in equations for side in (equation.left, equation.right)), known)
    return [Condition.of(e.where, known[e.left], known[e.right]) for e in equations]


def project(equations: list[FileEquation], variables: list[str], values: Values) -> dict[str, float] | None:
    """Gives a point near `values` at which the equations hold, though they are fewer than the variables."""
    statics = StaticSystem(_conditions(equations), dict.fromkeys(variables))
    with np.errstate(all="ignore"):
        moved = newton(statics, np.arange(statics.size), dict(values), in_ratios=False)
        moved = without_noise(statics, moved)
    return moved if statics.error(moved) < TOLERANCE else None
