"""Choosing which of a block's equations to solve into definitions. What is left is approximated.

A definition is exact, but it passes on the errors of the controls, multiplied by its derivatives. So the
mildest are taken first, and none that would multiply an error many times. Nor is an equation turned round
if that takes the root or logarithm of a difference, which an error could make negative.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gssa_cli.model.steady.dated import holds
from gssa_cli.model.transform.system import Block, FileEquation, System
from gssa_cli.symbolic.calculus import evaluate, gradient
from gssa_cli.symbolic.isolating import isolate
from gssa_cli.symbolic.terms import Term, symbol

SAME_ROOT = 1e-6
FEW_CANDIDATES = 10
HARMLESS = 1.3  # a gain


class Round(NamedTuple):
    """One pass over the equations. The limits are not round numbers, which calibrations often hit exactly."""

    gain: float  # the most by which a definition may multiply a control's relative error
    as_written: bool  # whether it takes only what the file itself writes as `x = ...`
    beyond: int = 0  # it runs only while more controls than this are left


ROUNDS = [
    Round(3.3, as_written=True),
    Round(13.1, as_written=True),
    Round(HARMLESS, as_written=False),
    Round(3.3, as_written=False),
    Round(13.1, as_written=False, beyond=20),
]


@dataclass(frozen=True, eq=False)
class Definition:
    name: str
    term: Term
    equation: FileEquation
    is_fragile: bool = False

    @property
    def is_as_written(self) -> bool:
        sides = (self.equation.left, self.equation.right)
        return any(side.size <= 2 and side.symbols == {symbol(self.name)} for side in sides)

    @property
    def has_kink(self) -> bool:
        return any(part.op in ("min", "max") and part.symbols for part in self.term.parts)


def solved_for(name: str, equation: FileEquation, values: dict[str, float]) -> Definition | None:
    """The formula, if there is one and it gives the steady state's own root."""
    found = isolate(equation.left, equation.right, symbol(name))
    if not found:
        return None
    value = evaluate(found.term, values)
    is_same_root = math.isclose(
        value, values[name], rel_tol=SAME_ROOT, abs_tol=0 if values[name] else SAME_ROOT
    )
    if not math.isfinite(value) or (not is_same_root and holds(equation, values)):
        return None
    definition = Definition(name, found.term, equation, found.is_fragile)
    has_slopes = all(map(math.isfinite, gradient(found.term, values).values()))
    return definition if has_slopes or definition.is_as_written else None


def logarithms(system: System) -> set[str]:
    """The variables that the file treats as logarithms."""
    logged: set[str] = set()
    for equation in system.equations:
        logged.update(name for part in equation.residual.leaves("exp") for name in part.names)
        for side, other in ((equation.left, equation.right), (equation.right, equation.left)):
            if side.op == "symbol" and other.op == "log":
                logged.add(side.name)
    return logged


def error_units(system: System) -> dict[str, float]:
    """The size against which each variable's error counts. That of a logarithm is relative already."""
    logged = logarithms(system)
    sizes = {name: abs(system.values[name]) for name in system.variables}
    return {name: size if size and name not in logged else 1.0 for name, size in sizes.items()}


def choose_definitions(
    block: Block, values: dict[str, float], units: dict[str, float], controls: Collection[str]
) -> list[Definition]:
    """Definitions that are not circular, for variables other than `controls`."""
    position = {name: position for position, name in enumerate(block.variables)}
    options = {
        equation: [
            definition
            for name in _candidates(equation, position)
            if name not in controls
            if (definition := solved_for(name, equation, values))
        ]
        for equation in block.equations
        if not equation.residual.lead
    }
    if len(block.variables) == 1:  # no error arises here that it could multiply
        return next(iter(options.values()), [])
    chosen = _Choice(block, values, units)
    for definition in (option for listed in options.values() for option in listed):
        if definition.is_as_written and definition.has_kink and chosen.gain(definition) < math.inf:
            chosen.add(definition)
    today = {symbol(name) for name in block.variables}
    simplest_first = sorted(options, key=lambda equation: len(equation.residual.symbols & today))
    for allowed in ROUNDS:
        if len(block.variables) - len(chosen.definitions) <= allowed.beyond:
            break
        for equation in simplest_first:
            gains = {
                option: chosen.gain(option)
                for option in options[equation]
                if option.is_as_written or not (allowed.as_written or option.is_fragile)
            }
            acceptable = [option for option, gain in gains.items() if gain <= allowed.gain]
            if acceptable:  # among harmless gains the order of declaration decides, whatever the parameters
                chosen.add(min(acceptable, key=lambda option: max(gains[option], HARMLESS)))
    return chosen.definitions


def _candidates(equation: FileEquation, position: dict[str, int]) -> list[str]:
    """The block's variables that the equation holds today. Of a long sum, only the first and last few."""
    today = [
        leaf.name for leaf in equation.residual.leaves("symbol") if not leaf.date and leaf.name in position
    ]
    return sorted({*today[:FEW_CANDIDATES], *today[-FEW_CANDIDATES:]}, key=position.__getitem__)


class _Choice:
    """The definitions so far, and how each of the block's variables responds to those that are still free."""

    def __init__(self, block: Block, values: dict[str, float], units: dict[str, float]) -> None:
        self.values, self.units = values, units
        self.position = {name: position for position, name in enumerate(block.variables)}
        self.definitions: list[Definition] = []
        self.responses = np.eye(len(self.position))
        self.uses = np.eye(len(self.position), dtype=bool)
        self._used_up: set[object] = set()

    def _row(self, definition: Definition) -> tuple[np.ndarray, np.ndarray]:
        slopes = gradient(definition.term, self.values)
        today = [leaf for leaf in slopes if leaf.date == 0 and leaf.name in self.position]
        rows = [self.position[leaf.name] for leaf in today]
        relative = [slopes[leaf] * self.units[leaf.name] / self.units[definition.name] for leaf in today]
        return np.array(relative) @ self.responses[rows], np.logical_or.reduce(self.uses[rows])

    def gain(self, definition: Definition) -> float:
        """The largest response that this would give to it, or to a definition that uses it."""
        if definition.name in self._used_up or definition.equation in self._used_up:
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
        self._used_up |= {definition.name, definition.equation}
