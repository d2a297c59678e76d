"""Sorting a model's variables into states, controls, definitions and reports."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

from gssa_cli.expressions.terms import Term
from gssa_cli.model.matrices import NO_ROOT
from gssa_cli.model.steady.dated import holds
from gssa_cli.model.transform.reduction.definitions import (
    Definition,
    choose_definitions,
    error_units,
    solved_for,
)
from gssa_cli.model.transform.system import FileEquation, Subsystem, System, ordered_blocks


@dataclass
class Reduced:
    """Still in Dynare's timing: the formulas hold lags and shocks."""

    controls: list[str]
    equations: list[FileEquation]
    definitions: dict[str, Definition]  # each after those that it uses today; one with a lead is a report

    def changed(
        self, is_spared: Callable[[frozenset[Term]], bool], change: Callable[[Term], Term]
    ) -> "Reduced":
        """Makes the change to every formula, but for those whose symbols show that it is needless."""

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
        """Returns the names in these terms at any date, and in the definitions that they lead to."""
        found: set[str] = set()
        pending = [name for term in terms for name in term.names]
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self.definitions[name].term.names if name in self.definitions else []
        return found

    @property
    def core(self) -> set[str]:
        """Returns what solving depends on. The other variables follow afterwards."""
        return self.used_by(equation.residual for equation in self.equations)


def core_of(system: System) -> Subsystem:
    """Returns what solving depends on: all but the variables that follow afterwards, one by one."""
    variables, equations, needed, used = [], [], set[str](), set[str]()
    for block in reversed(ordered_blocks(system.variables, system.equations)):
        name, equation = block.variables[0], block.equations[0]
        is_used_later = name in used or any(
            leaf.date for leaf in equation.residual.symbols if leaf.name == name
        )
        follows = len(block.variables) == 1 and name not in needed and not (block.has_leads and is_used_later)
        used |= block.inputs
        if not follows or not solved_for(name, equation, system):
            variables += block.variables
            equations += block.equations
            needed |= block.inputs
    return Subsystem(variables[::-1], equations[::-1])


def repeating_equations(system: System) -> list[FileEquation]:
    """Returns the equations that follow from each other in the steady state, as by Walras's law."""
    blocks = [
        block for block in ordered_blocks(system.variables, system.equations) if len(block.variables) > 1
    ]
    found = [
        block.equations[row] for block in blocks for row in system.jacobian(block, NO_ROOT).repeating_rows()
    ]
    return found if all(holds(equation, system.values) for equation in found) else []


def reduce_system(
    system: System, wanted_as_controls: Collection[str], kept: Collection[FileEquation]
) -> Reduced:
    blocks = ordered_blocks(system.variables, system.equations)
    units = error_units(system, blocks)
    definitions: dict[str, Definition] = {}
    beyond_reports = set(wanted_as_controls)  # and those used by an equation, or at another date than today
    for block in reversed(blocks):
        free = Subsystem(block.variables, [equation for equation in block.equations if equation not in kept])
        found = choose_definitions(free, system, units, wanted_as_controls)
        symbols = {leaf for equation in block.equations for leaf in equation.residual.symbols}
        beyond_reports |= {leaf.name for leaf in symbols if leaf.date}
        if len(block.variables) == 1 and not found and block.variables[0] not in beyond_reports:
            found = list(filter(None, [solved_for(block.variables[0], block.equations[0], system)]))
        if len(found) < len(block.variables) or beyond_reports.intersection(block.variables):
            beyond_reports |= {leaf.name for leaf in symbols}
        definitions |= {definition.name: definition for definition in found}
    used = {definition.equation for definition in definitions.values()}
    return Reduced(
        [name for name in system.variables if name not in definitions],
        [equation for equation in system.equations if equation not in used],
        in_order_of_use({name: definitions[name] for name in sorted(definitions)}),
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
