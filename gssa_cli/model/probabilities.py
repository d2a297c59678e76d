"""Probabilities of a discrete shock or of a chain's moves that depend on today's variables.

The shock or chain itself gets constant reference probabilities q, those of the steady state. Integration
rules are built on q, and an expectation then weights each outcome j by the likelihood ratio p_j(today)/q_j.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gssa_cli.expressions.graph import Node, compute, needed_for
from gssa_cli.expressions.scope import Scope, texts_of
from gssa_cli.expressions.source import Formula, ModelSource
from gssa_cli.expressions.syntax import names_of
from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, Key, at_key
from gssa_cli.support.records import record

ROUNDING = 1e-9  # by which a probability may leave [0, 1], or a sum of them miss 1
LEAST_REFERENCE = 1e-4  # so that an outcome that is impossible in the steady state still has its nodes
SQUARE = "Write `transition` as a square list of rows, as in [[1 - p, p], [1, 0]]."


@record
class VaryingProbabilities:
    """Those of one discrete shock, which have one row, or of one chain, with a row for each state today."""

    name: str
    key: Key  # ("shocks", name) or ("chains", position)
    nodes: list[Node]  # row by row
    reference: Array  # (rows × outcomes)
    shock_row: int | None = None  # among the model's shocks; None for a chain
    order: Sequence[int] = ()  # for a shock, where each of its ascending values stands in the model file

    @property
    def chain(self) -> int:
        return int(self.key[1])

    def at(self, states: Array, controls: Array) -> Array:
        """Gives the probabilities at each point, as (rows × outcomes × points)."""
        values: dict[Node, Array] = {}
        with np.errstate(all="ignore"):
            compute(needed_for(self.nodes), values, {"state": states[:, None], "control": controls[:, None]})
        found = [np.broadcast_to(np.ravel(values[node]), states.shape[1]) for node in self.nodes]
        return np.reshape(found, (*self.reference.shape, -1))

    def fault(self, found: Array) -> str:
        """Describes the first of some rows of probabilities (outcomes × points) that is no distribution."""
        is_wrong = (found.min(axis=0) < -ROUNDING) | (np.abs(found.sum(axis=0) - 1) > ROUNDING)
        if not is_wrong.any():
            return ""
        shown = ", ".join(f"{value:.6g}" for value in found[:, np.argmax(is_wrong)])
        return f"the probabilities of {self.name} are [{shown}], but must lie in [0, 1] and add up to 1"

    def referred_to(self, states: Array, controls: Array) -> "VaryingProbabilities":
        """Takes the probabilities at one point as the reference, as far as they are numbers."""
        found = self.at(states[:, None], controls[:, None])[:, :, 0]
        least = LEAST_REFERENCE * np.reshape([node.op != "constant" for node in self.nodes], found.shape)
        found = np.clip(np.where(np.isfinite(found), found, self.reference), least, 1)
        return replace(self, reference=found / found.sum(axis=1, keepdims=True))

    def check_sums(self, states: Array, controls: Array) -> None:
        """Refuses rows that do not add up to 1 around a point, or that hold a negative constant."""
        moves = np.random.default_rng(0).uniform(-0.01, 0.01, (len(states) + len(controls), 8))
        points = np.concatenate([states, controls])[:, None] * (1 + moves) + moves / 10
        is_constant = np.reshape([node.op == "constant" for node in self.nodes], self.reference.shape)
        for row, constant in zip(self.at(*np.split(points, [len(states)])), is_constant, strict=True):
            is_wrong = (np.abs(row.sum(axis=0) - 1) > ROUNDING) | (row[constant] < 0).any(axis=0)
            if is_wrong.any():
                raise InputError(f"Near the steady state, {self.fault(row[:, is_wrong])}.", self.key)


def varying_probabilities(source: ModelSource, today: Scope, shocks: Layout) -> list[VaryingProbabilities]:
    """Finds the shocks and chains whose probabilities use a variable. Their reference is uniform so far."""

    def uses_variable(formula: Formula | None) -> bool:
        names = (name for text in texts_of(formula or []) for name in names_of(today.parse(text)))
        return any(today.kinds.get(name, "parameter") != "parameter" for name in names)

    def scalars(formulas: Sequence[str]) -> list[Node]:
        nodes = [today.node(text) for text in formulas]
        if any(node.length for node in nodes):
            raise InputError("Each probability must be one number, not a vector.")
        return nodes

    found = []
    for name, shock in source.shocks.items():
        with at_key("shocks", name):
            if shock.values and shock.probabilities and uses_variable(shock.probabilities):
                if any(today.node(text).op != "constant" for text in shock.values):
                    raise InputError("A shock's values must be constants. Scale it in its law of motion.")
                values, nodes = today.value(shock.values), scalars(shock.probabilities)
                if len(set(values)) != len(nodes) or len(values) != len(nodes):
                    raise InputError("Give each value once, and one probability for each.")
                order, uniform = np.argsort(values).tolist(), np.full((1, len(nodes)), 1 / len(nodes))
                ascending, key = [nodes[i] for i in order], ("shocks", name)
                for row in range(shocks.size)[shocks.rows[name]]:
                    found.append(VaryingProbabilities(name, key, ascending, uniform, row, order))
    for position, chain in enumerate(source.chains):
        with at_key("chains", position):
            if (rows := chain.transition) and uses_variable(rows):
                if isinstance(rows, str) or any(isinstance(r, str) or len(r) != len(rows) for r in rows):
                    raise InputError(SQUARE)
                nodes, uniform = scalars(texts_of(rows)), np.full((len(rows), len(rows)), 1 / len(rows))
                names = ", ".join(chain.names)
                found.append(VaryingProbabilities(names, ("chains", position), nodes, uniform))
    return found


def at_reference(source: ModelSource, varying: Sequence[VaryingProbabilities]) -> ModelSource:
    """Gives the source with the reference probabilities in place of their formulas."""
    shocks, chains = dict(source.shocks), list(source.chains)
    for one in varying:
        if one.shock_row is None:
            chains[one.chain] = replace(chains[one.chain], transition=one.reference.astype(str).tolist())
        else:
            as_written = one.reference[0, np.argsort(one.order)].astype(str).tolist()
            shocks[one.name] = replace(shocks[one.name], probabilities=as_written)
    return replace(source, shocks=shocks, chains=chains) if varying else source
