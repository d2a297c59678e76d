"""A model in Dynare's timing, with its constants known: what each step of the translation works on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.errors import InputError, shorten
from gssa_cli.model.matrices import Scaled, incidence_of, matched_rows, triangular_blocks
from gssa_cli.symbolic.calculus import Values, gradient
from gssa_cli.symbolic.terms import Term


@dataclass(frozen=True, eq=False)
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

    @property
    def terms(self) -> list[Term]:
        return [self.left, self.right, *filter(None, [self.bound])]

    @property
    def where(self) -> str:
        return f"{self.place}, equation '{self.tags['name']}'" if "name" in self.tags else str(self.place)

    def changed(self, change: Callable[[Term], Term]) -> "FileEquation":
        bound = change(self.bound) if self.bound else None
        return replace(self, left=change(self.left), right=change(self.right), bound=bound)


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
    shocks: list[str]  # each has a mean of zero
    equations: list[FileEquation]
    values: dict[str, float]  # of the constants, and of the variables and shocks in the steady state
    names: Names


@dataclass(frozen=True, eq=False)
class Block:
    """Equations that determine as many variables together, given those of earlier blocks."""

    variables: list[str]
    equations: list[FileEquation]

    @property
    def has_leads(self) -> bool:
        return any(equation.residual.lead for equation in self.equations)

    @property
    def inputs(self) -> set[str]:
        return {name for equation in self.equations for name in equation.residual.names} - {*self.variables}


def ordered_blocks(variables: Sequence[str], equations: Sequence[FileEquation]) -> list[Block]:
    """The smallest blocks, each after those that it uses at any date (Dulmage and Mendelsohn's form)."""
    if not variables:
        return []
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
        Block([variables[i] for i in columns], [equations[i] for i in rows])
        for rows, columns in triangular_blocks(incidence, equation_of)
    ]


def dated_slopes(block: Block, values: Values, root: float) -> Scaled:
    """The linearized equations on a path that grows by the factor `root`. At 1 they are the static ones."""
    column = {name: position for position, name in enumerate(block.variables)}
    slopes, magnitudes = np.zeros((2, len(block.equations), len(column)))
    for row, equation in enumerate(block.equations):
        for leaf, slope in gradient(equation.residual, values).items():
            if leaf.name in column and np.isfinite(slope):
                slopes[row, column[leaf.name]] += slope * root**leaf.date
                magnitudes[row, column[leaf.name]] += abs(slope * root**leaf.date)
    return Scaled(slopes, magnitudes, np.abs([values[name] for name in column]))
