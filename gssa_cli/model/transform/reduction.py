"""Sorting a model's variables into controls, which are approximated, and definitions and reports.

A definition is exact, but it passes on the errors of the controls, multiplied by its derivatives. So the
mildest are taken first, and none that would multiply an error many times. Nor is an equation turned round
if that takes the root or logarithm of a difference, which an error could make negative.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import cache, partial
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from gssa_cli.expressions.algebra import isolate
from gssa_cli.expressions.calculus import evaluate, sizes_of, values_of
from gssa_cli.expressions.terms import ZERO, Term, reachable, symbol
from gssa_cli.model.matrices import NO_ROOT, balanced_units
from gssa_cli.model.transform.system import FileEquation, Subsystem, System, holds, ordered_blocks
from gssa_cli.support.records import record

SAME_ROOT = 1e-6
FEW_CANDIDATES = 10
MANY = 20  # variables; in a larger block it matters most that few are left as controls
HARMLESS = 1.3  # a gain


class Round(NamedTuple):
    """One pass over the equations. The limits are not round numbers, which calibrations often hit exactly."""

    gain: float  # the most by which a definition may multiply a control's relative error
    as_written: bool  # whether it takes only what the file itself writes as `x = ...`
    beyond: int = 0  # it runs only while more controls than this are left
    spares_leads: bool = False  # whether it leaves the variables that appear with a lead


ROUNDS = [
    Round(3.3, as_written=True),
    Round(13.1, as_written=True),
    # Consumption is smoother than investment, so it is the better control though its errors are multiplied.
    Round(HARMLESS, as_written=False, spares_leads=True),
    Round(6.1, as_written=False, spares_leads=True),
    Round(HARMLESS, as_written=False),
    Round(3.3, as_written=False),
    Round(13.1, as_written=False, beyond=MANY),
]


@record
class Definition:
    name: str
    term: Term
    equation: FileEquation
    is_fragile: bool = False

    @property
    def is_as_written(self) -> bool:
        return _stands_alone(self.name, self.equation)


def solved_for(name: str, equation: FileEquation, system: System) -> Definition | None:
    """Returns the formula, if there is one and it gives the steady state's own root."""
    found, values = isolate(equation.left, equation.right, symbol(name)), system.values
    # Zero is only one of the roots of mu*(i - low) = 0.
    if not found or (found.term is ZERO and len(equation.residual.symbols) > 1):
        return None
    value = evaluate(found.term, values)
    if not math.isfinite(value):
        return None
    if not math.isclose(value, values[name], rel_tol=SAME_ROOT) and holds(equation, values):
        size = sizes_of(found.term.parts, values_of(found.term.parts, values))[found.term]
        if abs(value - values[name]) > SAME_ROOT * size:
            return None
    definition = Definition(name, found.term, equation, found.is_fragile)
    has_slopes = definition.is_as_written or all(map(math.isfinite, system.gradient(found.term).values()))
    return definition if has_slopes else None


def logarithms(system: System) -> dict[str, float]:
    """Returns the variables that are logarithms, each with the change that multiplies a level by e."""
    steepest: dict[str, float] = {}
    for equation in system.equations:
        for part in equation.residual.leaves("exp"):
            for leaf, slope in system.gradient(part.args[0]).items():
                steepest[leaf.name] = max(steepest.get(leaf.name, 0), abs(slope))
        for side, other in ((equation.left, equation.right), (equation.right, equation.left)):
            if side.op == "symbol" and other.op == "log":
                steepest[side.name] = 1
    return {name: 1 / slope for name, slope in steepest.items() if 0 < slope < math.inf}


def error_units(system: System, blocks: list[Subsystem]) -> dict[str, float]:
    """Returns the size by which each variable's error counts. One at zero has it from its equations."""
    units = {name: abs(system.values[name]) for name in system.variables} | logarithms(system)
    for block in (block for block in blocks if len(block.variables) > 1):
        if not all(levels := [units[name] for name in block.variables]):
            balanced = balanced_units(system.slopes_and_sizes(block, 1)[1], np.array(levels))
            units |= {name: units[name] or unit for name, unit in zip(block.variables, balanced, strict=True)}
    return units


def choose_definitions(
    block: Subsystem, system: System, units: dict[str, float], controls: Collection[str]
) -> list[Definition]:
    """Returns definitions that are not circular, for variables other than `controls`."""
    position = {name: position for position, name in enumerate(block.variables)}
    uses = Counter(leaf.name for equation in block.equations for leaf in equation.residual.symbols)

    @cache
    def option(name: str, equation: FileEquation) -> Definition | None:
        return solved_for(name, equation, system)

    def options(equation: FileEquation, taken: Collection[str] = ()) -> list[Definition]:
        """Lists definitions, the least used variable first. Among harmless gains this order decides."""
        names = (x for x in _candidates(equation, position) if x not in controls and x not in taken)
        return [found for name in sorted(names, key=uses.__getitem__) if (found := option(name, equation))]

    static = [equation for equation in block.equations if not equation.residual.lead]
    if len(block.variables) == 1:  # no error arises here that it could multiply
        return options(static[0]) if static else []
    chosen = _Choice(block, system, units)
    for equation in static:
        for definition in options(equation) if _has_kink(equation.residual) else ():
            if definition.is_as_written and chosen.gain(definition) < math.inf:
                chosen.add(definition)
    today = {symbol(name) for name in block.variables}
    ahead = {leaf.name for leaf in block.symbols if leaf.date > 0}
    is_small_and_smooth = len(today) <= MANY and not any(_has_kink(x.residual) for x in block.equations)
    static.sort(key=lambda equation: len(equation.residual.symbols & today))
    for allowed in ROUNDS:
        if len(block.variables) - len(chosen.definitions) <= allowed.beyond:
            break
        if allowed.spares_leads and not is_small_and_smooth:
            continue
        for equation in (equation for equation in static if equation not in chosen.used_up):
            spared = {
                x
                for x in equation.residual.names
                if x in chosen.used_up
                or (allowed.as_written and not _stands_alone(x, equation))
                or (allowed.spares_leads and x in ahead)
            }
            gains = {
                definition: chosen.gain(definition)
                for definition in options(equation, spared)
                if definition.is_as_written or not definition.is_fragile
            }
            if acceptable := [definition for definition, gain in gains.items() if gain <= allowed.gain]:
                chosen.add(min(acceptable, key=lambda definition: max(gains[definition], HARMLESS)))
    return chosen.definitions


def _stands_alone(name: str, equation: FileEquation) -> bool:
    return any(side.size <= 2 and side.symbols == {symbol(name)} for side in (equation.left, equation.right))


def _has_kink(term: Term) -> bool:
    return any(part.op in ("min", "max") and part.symbols for part in term.parts)


def _candidates(equation: FileEquation, position: dict[str, int]) -> list[str]:
    """Returns the block's variables that the equation holds today; of a long sum, those at its ends."""
    today = [x.name for x in equation.residual.leaves("symbol") if not x.date and x.name in position]
    return sorted({*today[:FEW_CANDIDATES], *today[-FEW_CANDIDATES:]}, key=position.__getitem__)


class _Choice:
    """The definitions so far, and how each of the block's variables responds to those that are still free."""

    def __init__(self, block: Subsystem, system: System, units: dict[str, float]) -> None:
        self.system, self.units = system, units
        self.position = {name: position for position, name in enumerate(block.variables)}
        self.definitions: list[Definition] = []
        self.responses = np.eye(len(self.position))
        self.uses = np.eye(len(self.position), dtype=bool)
        self.used_up: set[object] = set()

    def _row(self, definition: Definition) -> tuple[np.ndarray, np.ndarray]:
        slopes = self.system.gradient(definition.term)
        today = [leaf for leaf in slopes if leaf.date == 0 and leaf.name in self.position]
        rows = [self.position[leaf.name] for leaf in today]
        relative = [slopes[leaf] * self.units[leaf.name] / self.units[definition.name] for leaf in today]
        return np.array(relative) @ self.responses[rows], np.logical_or.reduce(self.uses[rows])

    def gain(self, definition: Definition) -> float:
        """Returns the largest response that this would give to it, or to a definition that uses it."""
        if definition.name in self.used_up or definition.equation in self.used_up:
            return math.inf
        column = self.position[definition.name]
        response, uses = self._row(definition)
        if uses[column] or not np.isfinite(response).all():
            return math.inf
        users = self.responses[self.uses[:, column]][:, uses]
        changed = users + np.outer(self.responses[self.uses[:, column], column], response[uses])
        # A response that an earlier round accepted does not count against this one.
        return float(np.abs(changed)[np.abs(changed) > np.abs(users)].max(initial=0))

    def add(self, definition: Definition) -> None:
        column = self.position[definition.name]
        response, uses = self._row(definition)
        users = np.flatnonzero(self.uses[:, column])
        self.responses[users] += np.outer(self.responses[users, column], response)
        self.uses[users] |= uses
        self.responses[:, column], self.uses[:, column] = 0, False
        self.definitions.append(definition)
        self.used_up |= {definition.name, definition.equation}


@record
class Reduced:
    """Still in Dynare's timing: the formulas hold lags and shocks."""

    controls: list[str]
    equations: list[FileEquation]
    definitions: dict[str, Definition]  # each after those that it uses today; one with a lead is a report

    def changed(self, change: Callable[..., Term]) -> "Reduced":
        """Makes a change to every formula. `change` takes the formula, and its `equation`."""
        equations = [x.changed(partial(change, equation=x)) for x in self.equations]
        definitions = dict(self.definitions)
        for name, old in self.definitions.items():
            if (term := change(old.term, old.equation)) is not old.term:
                definitions[name] = replace(old, term=term)
        return Reduced(self.controls, equations, definitions)

    def used_by(self, terms: Iterable[Term]) -> set[str]:
        """Returns the names in these terms at any date, and in the definitions that they lead to."""
        starts, defined = (name for term in terms for name in term.names), self.definitions
        return reachable(starts, lambda name: defined[name].term.names if name in defined else ())

    @property
    def core(self) -> set[str]:
        """Returns what solving depends on. The other variables follow afterwards."""
        return self.used_by(equation.residual for equation in self.equations)


def core_of(system: System) -> Subsystem:
    """Returns what solving depends on: all but the variables that follow afterwards, one by one."""
    variables, equations, needed, used = [], [], set[str](), set[str]()
    for block in reversed(ordered_blocks(system.variables, system.equations)):
        name, equation = block.variables[0], block.equations[0]
        is_used_later = name in used or any(x.date for x in equation.residual.symbols if x.name == name)
        follows = len(block.variables) == 1 and name not in needed and not (block.has_leads and is_used_later)
        used |= block.inputs
        if not follows or not solved_for(name, equation, system):
            variables += block.variables
            equations += block.equations
            needed |= block.inputs
    return Subsystem(variables[::-1], equations[::-1])


def repeating_equations(system: System) -> list[FileEquation]:
    """Returns the equations that follow from each other in the steady state, as by Walras's law."""
    blocks = [x for x in ordered_blocks(system.variables, system.equations) if len(x.variables) > 1]
    found = [x.equations[row] for x in blocks for row in system.jacobian(x, NO_ROOT).repeating_rows()]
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
        beyond_reports |= {leaf.name for leaf in block.symbols if leaf.date}
        if len(block.variables) == 1 and not found and block.variables[0] not in beyond_reports:
            found = list(filter(None, [solved_for(block.variables[0], block.equations[0], system)]))
        if len(found) < len(block.variables) or beyond_reports.intersection(block.variables):
            beyond_reports |= {leaf.name for leaf in block.symbols}
        definitions |= {definition.name: definition for definition in found}
    used = {definition.equation for definition in definitions.values()}
    leaves = {name: definitions[name].term.leaves("symbol") for name in sorted(definitions)}
    uses = {name: [x.name for x in leaves[name] if not x.date and x.name in leaves] for name in leaves}
    return Reduced(
        [name for name in system.variables if name not in definitions],
        [equation for equation in system.equations if equation not in used],
        {name: definitions[name] for name in TopologicalSorter(uses).static_order()},
    )
