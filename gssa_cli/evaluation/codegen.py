"""The source of a model's simulation loop, written from its graph.

Nothing of the user's text reaches this source: it holds fixed templates and numbered variables. Constants,
lengths and positions travel as data, so one compilation serves all parameter values and vector lengths.
"""

from dataclasses import dataclass

import numpy as np

from gssa_cli.language.graph import Node, needed_for
from gssa_cli.model.model import Layout, Model
from gssa_cli.numerics import Array

TEMPLATE = """\
import math
import numpy as np
from gssa_cli.evaluation.kernel import polynomial

def simulate(
    state, control, shock, first_run, memory, at,
    used, scaling, logs, recurrence, factors, coefficients, exponential,
):
    phi = np.ones((len(used), len(recurrence)))
    terms = np.ones(len(factors))
{setup}
    for t in range(len(state)):
        polynomial(
            state, t, used, scaling, logs, recurrence, factors, coefficients, exponential, phi, terms, control
        )
{guess}
        if t + 1 == len(state):
            break
{endogenous}
        if first_run:
{exogenous}
"""
CODE = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "power": "{} ** {}",
    "negative": "-{}",
    "exp": "math.exp({})",
    "log": "math.log({})",
    "sqrt": "math.sqrt({})",
    "min": "np.minimum({}, {})",
    "max": "np.maximum({}, {})",
}


@dataclass(frozen=True, eq=False)
class Generated:
    source: str
    memory: Array  # constants, and room for vectors
    at: Array  # positions and lengths


def generate(model: Model, with_guess: bool) -> Generated:
    writer = _Writer()
    guess = writer.assign(model.guess if with_guess else {}, "control[t, {}]", model.controls)
    moved = _moved_by_policy(model)
    laws = {name: model.next_nodes[name] for name in model.states}
    endogenous, exogenous = (
        writer.assign({name: laws[name] for name in names}, "state[t + 1, {}]", model.states)
        for names in (moved, [name for name in laws if name not in moved])
    )
    source = TEMPLATE.format(
        setup=_indented(writer.setup, 1),
        guess=_indented(guess, 2),
        endogenous=_indented(endogenous, 2),
        exogenous=_indented(exogenous or ["pass"], 3),
    )
    return Generated(source, np.array(writer.memory, dtype=float), np.array(writer.at, dtype=np.int64))


def _moved_by_policy(model: Model) -> list[str]:
    """The states that a control affects, directly or through another state."""
    needs = {name: set(needed_for([model.next_nodes[name]])) for name in model.states}
    moved = {model.nodes[name] for name in model.controls}
    while more := {model.nodes[name] for name in needs if needs[name] & moved} - moved:
        moved |= more
    return [name for name in needs if model.nodes[name] in moved]


def _indented(lines: list[str], depth: int) -> str:
    return "\n".join("    " * depth + line for line in lines)


class _Writer:
    """A scalar is a local variable; a vector is a stretch of `memory`, filled by a loop over i."""

    def __init__(self) -> None:
        self.setup: list[str] = []
        self.memory: list[float] = []
        self.at: list[int] = []
        self._code: dict[Node, str] = {}

    def assign(self, targets: dict[str, Node], place: str, layout: Layout) -> list[str]:
        lines = [
            line
            for node in needed_for(targets.values())
            if node not in self._code
            for line in self._write(node)
        ]
        for name, node in targets.items():
            element = place.format(self._element(layout.rows[name].start, node))
            lines += self._repeated(node, f"{element} = {self._code[node]}")
        return lines

    def _write(self, node: Node) -> list[str]:
        local = f"v{len(self._code)}"
        if node.op in ("state", "control", "shock"):
            self._code[node] = f"{node.op}[t, {self._element(node.value.start, node)}]"
            return []
        self._code[node] = local
        if node.length or node.op == "constant":
            self._code[node] = f"memory[{self._element(len(self.memory), node)}]"
            self.memory += (
                np.ravel(node.value).tolist() if node.op == "constant" else [0.0] * (node.length or 1)
            )
        if node.op == "constant":
            return []
        args = [self._code[arg] for arg in node.args]
        if node.op == "sum":
            return [f"{local} = 0.0", *self._repeated(node.args[0], f"{local} += {args[0]}")]
        return self._repeated(node, f"{self._code[node]} = {CODE[node.op].format(*args)}")

    def _integer(self, value: int) -> str:
        self.setup.append(f"n{len(self.at)} = at[{len(self.at)}]")
        self.at.append(value)
        return f"n{len(self.at) - 1}"

    def _element(self, start: int, node: Node) -> str:
        return self._integer(start) + (" + i" if node.length else "")

    def _repeated(self, node: Node, statement: str) -> list[str]:
        return (
            [f"for i in range({self._integer(node.length)}):", f"    {statement}"]
            if node.length
            else [statement]
        )
