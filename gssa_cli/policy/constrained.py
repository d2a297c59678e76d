"""A policy whose controls are corrected, so that complementarity conditions hold to rounding.

The inner policy meets a condition only as well as any other equation. Here the smaller side is set to zero,
and the other is kept from being negative. Each side has one control that moves for it, by Newton's method.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.equations import compared
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Op, Program, Rows, Source, derivatives
from gssa_cli.policy.protocol import Output, Policy, StateRows, controls_at, write_selected
from gssa_cli.policy.translation import Structure, Translation, structure_of
from gssa_cli.support.records import record

NEWTON_STEPS = 4
COUPLED_SWEEPS = 3  # where the control of one side also moves another


@dataclass(frozen=True)
class Enforcement:
    """For one complementarity condition."""

    ratio: tuple[float, ...]  # the second side times this is comparable with the first
    pivots: tuple[int | None, int | None]  # the first row of each side's control; None if none moves it


@record
class Constrained:
    inner: Policy
    model: Model
    enforcements: tuple[Enforcement, ...]
    sweeps: int

    @property
    def degree(self) -> int:
        return self.inner.degree

    @property
    def size(self) -> int:
        return self.inner.size

    @property
    def form(self) -> Hashable:
        pivots = tuple(enforcement.pivots for enforcement in self.enforcements)
        return "constrained", self.inner.form, pivots, self.sweeps, self._structure.form

    @cached_property
    def _structure(self) -> Structure:
        return structure_of(*(side for condition in self.model.complementarities for side in condition.sides))

    @cached_property
    def _ratios(self) -> Array:
        return np.hstack([enforcement.ratio for enforcement in self.enforcements])

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        every = [Output(0, self.model.controls.size)]
        controls = self.inner.write(program, states, every, lambda given: source(given).inner)
        sides = [side for condition in self.model.complementarities for side in condition.sides]
        known: dict[Node, Rows] = {
            node: program.stack([states(row) for row in range(node.value.start, node.value.stop)])
            for node in needed_for(sides)
            if node.op == "state"
        }
        known |= self._structure.loaded(program, lambda given: source(given)._structure)
        ratios = program.numbers(lambda given: source(given)._ratios, len(self._ratios))

        def value(side: Node, controls: Rows) -> Rows:
            translation = Translation(program, {"control": controls})
            translation.written |= known
            rows = translation.rows(side)
            known.update(
                {node: rows for node, rows in translation.written.items() if node in without_controls}
            )
            return rows

        without_controls = _without_controls(sides)
        corrections: list[tuple[Node, int | None, Rows]] = []
        for condition, enforcement in zip(self.model.complementarities, self.enforcements, strict=True):
            first, second = (value(side, controls) for side in condition.sides)
            ratio, ratios = ratios[: len(enforcement.ratio)], ratios[len(enforcement.ratio) :]
            second_is_zero = first.apply(Op.GREATER, second * ratio)
            first_is_zero = program.constant(1.0) - second_is_zero
            corrections += zip(
                condition.sides, enforcement.pivots, (first_is_zero, second_is_zero), strict=True
            )
        for side, pivot, is_zero in corrections * self.sweeps:
            if pivot is not None:
                controls = _corrected(value, side, controls, pivot, is_zero)
        return write_selected(controls, outputs)

    def controls(self, states: Array) -> Array:
        markov_states = self.model.chain.index(states) if self.model.chain else None
        return controls_at(self, self.model.controls.size, states, markov_states)

    def record(self) -> dict[str, Any]:
        conditions = [{"ratio": list(e.ratio), "pivots": list(e.pivots)} for e in self.enforcements]
        return {
            "kind": "constrained",
            "inner": self.inner.record(),
            "conditions": conditions,
            "sweeps": self.sweeps,
        }


def _without_controls(sides: list[Node]) -> set[Node]:
    found: set[Node] = set()
    for node in needed_for(sides):
        if node.op != "control" and found.issuperset(node.args):
            found.add(node)
    return found


def is_linear_in_controls(side: Node) -> bool:
    linear = fixed = _without_controls([side])
    for node in needed_for([side]):
        is_scaled = node.op in ("multiply", "divide") and node.args[1] in fixed
        is_scaled |= node.op == "multiply" and node.args[0] in fixed
        if (is_scaled or node.op in ("control", "add", "subtract", "negative")) and linear.issuperset(
            node.args
        ):
            linear = linear | {node}
    return side in linear


def _corrected(
    value: Callable[[Node, Rows], Rows], side: Node, controls: Rows, pivot: int, is_zero: Rows
) -> Rows:
    program, last = controls.program, pivot + (side.length or 1)

    def with_pivot(x: Rows) -> Rows:
        return program.stack([part for part in (controls[:pivot], x, controls[last:]) if len(part)])

    x, is_free = controls[pivot:last], program.constant(1.0) - is_zero
    greater, lesser = compared(side)
    if greater.op == "control" and lesser is None:
        return with_pivot(x.apply(Op.MAX, 0) * is_free)
    for _ in range(1 if is_linear_in_controls(side) else NEWTON_STEPS):
        x = program.copy(x, program.block(len(x), x.section))
        now = value(side, with_pivot(x))
        (slope,) = derivatives([now], [(x, program.constant(np.ones(len(x))))])
        excess = now * is_zero + now.apply(Op.MIN, 0) * is_free
        x = x - excess / (slope + 1e-300)
    return with_pivot(x)


def constrained(policy: Policy, model: Model, steady: SteadyState, units: Array) -> "Constrained":
    """Gives each side the control that moves it most, sparing those that other sides have or depend on.

    The two sides of a condition are compared by how far a move of one of the controls' `units` takes each.
    """
    sides = [side for condition in model.complementarities for side in condition.sides]
    slopes = model.slopes(sides, steady.states, steady.controls, control=np.diag(units))
    slopes = [np.abs(np.nan_to_num(slope)) for slope in slopes]
    sizes = [slope.max(axis=1) for slope in slopes]
    pairs = zip(sizes[::2], sizes[1::2], strict=True)
    ratios = [np.where(first * second > 0, first / second, 1.0) for first, second in pairs]
    users = sum((slope != 0).any(axis=0).astype(int) for slope in slopes) + np.zeros(len(units))
    pivots: list[int | None] = [None] * len(sides)
    is_taken = np.zeros(len(units), dtype=bool)
    for i in sorted(range(len(sides)), key=lambda i: (slopes[i] != 0).any(axis=0).sum()):
        count = len(slopes[i])
        effects = {row: np.diag(slopes[i], row).min() for row in range(len(units) - count + 1)}
        ranked = [
            (not is_taken[row], users[row] == 1, effect, row) for row, effect in effects.items() if effect > 0
        ]
        if ranked and count == len(ratios[i // 2]):  # a scalar beside a vector cannot suit every element
            pivots[i] = row = max(ranked)[-1]
            is_taken[row : row + count] = True
    enforcements = (
        Enforcement(tuple(ratio.tolist()), (pivots[2 * i], pivots[2 * i + 1]))
        for i, ratio in enumerate(ratios)
    )
    return Constrained(
        policy, model, tuple(enforcements), COUPLED_SWEEPS if (users[is_taken] > 1).any() else 1
    )
