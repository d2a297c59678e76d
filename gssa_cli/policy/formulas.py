"""A model's own formulas of its states, such as a gross return, as terms of a policy.

They are held as plain steps with their numbers, so a saved policy does not depend on how its model is built.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.policy.protocol import StateRows

OPERATIONS = (
    "add",
    "subtract",
    "multiply",
    "divide",
    "power",
    "negative",
    "exp",
    "log",
    "sqrt",
    "min",
    "max",
)


@dataclass(frozen=True)
class Formulas:
    # Each step is ("constant", its value, 0), ("state", its row, 0), or an operation on two earlier steps.
    steps: tuple[tuple[str, float, int], ...]
    results: tuple[int, ...]

    @classmethod
    def of(cls, nodes: Sequence[Node]) -> "Formulas":
        position = {node: i for i, node in enumerate(needed_for(nodes))}

        def step(node: Node) -> tuple[str, float, int]:
            if node.args:
                return node.op, float(position[node.args[0]]), position[node.args[-1]]
            return node.op, float(node.value.start if node.op == "state" else node.value), 0

        return cls(tuple(map(step, position)), tuple(position[node] for node in nodes))

    def __len__(self) -> int:
        return len(self.results)

    @property
    def form(self) -> Hashable:
        return tuple(None if step[0] == "constant" else step for step in self.steps), self.results

    def write(self, program: Program, states: StateRows, source: Source) -> Rows:
        """Writes the formulas into a program. `source` gives the Formulas that a run is for."""
        numbers = program.numbers(
            lambda given: np.array([step[1] for step in source(given).steps], float), len(self.steps)
        )
        values: list[Rows] = []
        for position, (op, first, second) in enumerate(self.steps):
            if op in OPERATIONS:
                values.append(values[int(first)].apply(Op[op.upper()], values[second]))
            else:
                values.append(states(int(first)) if op == "state" else numbers[position])
        return program.stack([values[position] for position in self.results])

    def shifted(self, shifts: dict[int, tuple[float, bool]]) -> "Formulas":
        """Gives the formulas of the states less their shifts, each of which is in logarithms or not."""
        steps: list[tuple[str, float, int]] = []
        moved: list[int] = []
        for op, first, second in self.steps:
            steps.append(
                (op, float(moved[int(first)]), moved[second]) if op in OPERATIONS else (op, first, second)
            )
            if op == "state" and first in shifts:
                shift, is_logged = shifts[int(first)]
                steps.append(("constant", math.exp(shift) if is_logged else shift, 0))
                steps.append(("divide" if is_logged else "subtract", len(steps) - 2.0, len(steps) - 1))
            moved.append(len(steps) - 1)
        return Formulas(tuple(steps), tuple(moved[position] for position in self.results))

    def is_sound(self, states: int) -> bool:
        """Says whether every step refers to something that exists."""
        for position, (op, first, second) in enumerate(self.steps):
            is_operation = op in OPERATIONS and 0 <= first < position and 0 <= second < position
            if not (is_operation or op == "constant" or (op == "state" and 0 <= first < states)):
                return False
        return all(0 <= position < len(self.steps) for position in self.results)
