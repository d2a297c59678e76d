"""Sorting a model's variables into states, controls, definitions and reports."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import numpy as np
from scipy import linalg

from gssa_cli.model.steady.dated import holds
from gssa_cli.model.transform.definitions import Definition, choose_definitions, error_units, solved_for
from gssa_cli.model.transform.system import Block, FileEquation, System, ordered_blocks
from gssa_cli.symbolic.calculus import gradient, values_of
from gssa_cli.symbolic.terms import ZERO, Term, substitute

EXPLOSIVE = 1 + 1e-6  # Dynare's own threshold for a root


@dataclass
class Reduced:
    """Still in Dynare's timing: the formulas hold lags and shocks."""

    controls: list[str]
    equations: list[FileEquation]
    definitions: dict[str, Definition]  # each after those that it uses today; one with a lead is a report

    def changed(
        self, is_spared: Callable[[frozenset[Term]], bool], change: Callable[[Term], Term]
    ) -> "Reduced":
        """With the change made to every formula, but for those whose symbols show that it is needless."""

        def changed_term(term: Term) -> Term:
            return term if is_spared(term.symbols) else change(term)

        return Reduced(
            self.controls,
            [
                e if is_spared(e.left.symbols | e.right.symbols) else e.changed(changed_term)
                for e in self.equations
            ],
            {name: replace(d, term=changed_term(d.term)) for name, d in self.definitions.items()},
        )

    def used_by(self, terms: Iterable[Term]) -> set[str]:
        """The names in these terms at any date, and in the definitions that they lead to."""
        found: set[str] = set()
        pending = [name for term in terms for name in term.names]
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self.definitions[name].term.names if name in self.definitions else []
        return found

    @property
    def core(self) -> set[str]:
        """What solving depends on. The other variables follow afterwards."""
        return self.used_by(equation.residual for equation in self.equations)


def drop_idle_terms(system: System) -> None:
    """A parameter of exactly zero, as for habits that are switched off, takes variables with it."""

    def pruned(term: Term) -> Term:
        values = values_of(term.parts, system.values)
        zeros = {part: ZERO for part, value in values.items() if value == 0 and not part.symbols}
        simpler = substitute(term, zeros) if zeros else term
        return simpler if simpler.symbols != term.symbols else term

    system.equations = [equation.changed(pruned) for equation in system.equations]


def resting_blocks(system: System) -> list[Block]:
    """The blocks that no shock reaches, such as a process whose shock is off. They never move."""
    resting: list[Block] = []
    names: set[str] = set()
    for block in ordered_blocks(system.variables, system.equations):
        is_alone = block.inputs <= names and not block.has_leads
        if (
            is_alone
            and all(holds(e, system.values) for e in block.equations)
            and not _explodes(block, system)
        ):
            resting.append(block)
            names.update(block.variables)
    return resting


def _explodes(block: Block, system: System) -> bool:
    """Whether a block without leads has a root outside the unit circle, when its inputs are held still."""
    column = {name: position for position, name in enumerate(block.variables)}
    dates = [
        leaf.date for equation in block.equations for leaf in equation.residual.symbols if leaf.name in column
    ]
    size, depth = len(column), -min(dates)
    if depth == 0:
        return False
    slopes = np.zeros((size, size * (depth + 1)))
    for row, equation in enumerate(block.equations):
        for leaf, slope in gradient(equation.residual, system.values).items():
            if leaf.name in column:
                slopes[row, column[leaf.name] - size * leaf.date] = slope
    if not np.isfinite(slopes).all():
        return False
    today = linalg.block_diag(slopes[:, :size], np.eye(size * (depth - 1)))
    before = np.vstack([-slopes[:, size:], np.eye(size * (depth - 1), size * depth)])
    above, below = linalg.eigvals(before, today, homogeneous_eigvals=True)
    return bool((np.abs(above) > EXPLOSIVE * np.abs(below)).any())


def reduce_system(system: System, wanted_as_controls: Collection[str]) -> Reduced:
    units = error_units(system)
    definitions: dict[str, Definition] = {}
    beyond_reports: set[str] = set()  # used by an equation, or at another date than today
    for block in reversed(ordered_blocks(system.variables, system.equations)):
        found = choose_definitions(block, system.values, units, wanted_as_controls)
        symbols = {leaf for equation in block.equations for leaf in equation.residual.symbols}
        beyond_reports |= {leaf.name for leaf in symbols if leaf.date}
        if (
            len(block.variables) == 1
            and not found
            and block.variables[0] not in beyond_reports.union(wanted_as_controls)
        ):
            found = list(filter(None, [solved_for(block.variables[0], block.equations[0], system.values)]))
        if len(found) < len(block.variables) or beyond_reports.intersection(block.variables):
            beyond_reports |= {leaf.name for leaf in symbols}
        definitions |= {definition.name: definition for definition in found}
    used = {definition.equation for definition in definitions.values()}
    return Reduced(
        [name for name in system.variables if name not in definitions],
        [equation for equation in system.equations if equation not in used],
        in_order_of_use({name: definitions[name] for name in system.variables if name in definitions}),
    )


def in_order_of_use(definitions: dict[str, Definition]) -> dict[str, Definition]:
    uses = {
        name: [
            leaf.name
            for leaf in definition.term.leaves("symbol")
            if not leaf.date and leaf.name in definitions
        ]
        for name, definition in definitions.items()
    }
    return {name: definitions[name] for name in TopologicalSorter(uses).static_order()}
