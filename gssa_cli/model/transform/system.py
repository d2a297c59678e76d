"""A model in Dynare's timing, with its constants known: what each step of the translation works on."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.calculus import evaluate, gradient, is_linear
from gssa_cli.expressions.terms import Term
from gssa_cli.model.matrices import Scaled, incidence_of, matched_rows, triangular_blocks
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


@dataclass
class System:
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
    trends: list[tuple[Any, "Subsystem"]] = field(
        default_factory=list
    )  # each with the equations that it keeps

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

    def jacobian(self, block: "Subsystem", root: float) -> Scaled:
        """Returns the linearized equations on a path that grows by the factor `root`.

        At 1 they are static.
        """
        return Scaled(*self.slopes_and_sizes(block, root), np.abs([self.values[x] for x in block.variables]))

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

    @property
    def has_leads(self) -> bool:
        return any(equation.residual.lead for equation in self.equations)

    @property
    def inputs(self) -> set[str]:
        return {name for equation in self.equations for name in equation.residual.names} - {*self.variables}


def ordered_blocks(variables: Sequence[str], equations: Sequence[FileEquation]) -> list[Subsystem]:
    """Returns the smallest blocks, each after those that it uses at any date.

    The order given has no effect.
    """
    if not variables:
        return []
    variables, equations = sorted(variables), sorted(equations, key=lambda equation: equation.rank)
    column = {name: position for position, name in enumerate(variables)}
    uses = [
        sorted(column[name] for name in equation.residual.names if name in column) for equation in equations
    ]
    incidence = incidence_of(uses, len(variables))
    equation_of = matched_rows(incidence)
    for spare in sorted(set(range(len(equations))) - set(equation_of)):
        loose = shorten(", ".join(name for name in variables if equation_of[column[name]] < 0))
        raise InputError(
            f"{equations[spare].where}: the other equations determine every variable in this one, and none "
            f"is left for {loose}."
        )
    return [
        Subsystem([variables[i] for i in columns], [equations[i] for i in rows])
        for rows, columns in triangular_blocks(incidence, equation_of)
    ]
