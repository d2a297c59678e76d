"""How some states' laws of motion feed on those states themselves, read from the graph."""

from collections.abc import Sequence

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.expressions.operations import PRIMITIVES
from gssa_cli.numerics import Array


def is_proportional(laws: Sequence[Node], states: Sequence[Node]) -> bool:
    """Says whether the laws are zero whenever the states are, like P' = P*inflation."""
    vanishing = set(states)
    for node in needed_for(laws):
        zeros = [arg in vanishing for arg in node.args]
        if node.op == "multiply":
            vanishes = any(zeros)
        elif node.op in ("divide", "power"):
            vanishes = zeros[0]
        else:
            vanishes = node.op not in ("exp", "log", "normcdf") and bool(zeros) and all(zeros)
        if vanishes:
            vanishing.add(node)
    return vanishing.issuperset(laws)


def constant_slopes(laws: Sequence[Node], states: Sequence[Node]) -> Array | None:
    """Gives the laws' derivative in the states, if it is the same everywhere, as for p' = p +
    log(inflation).
    """
    lengths = [state.length or 1 for state in states]
    identity = np.eye(sum(lengths))[:, None]  # with the graph's axes; each point is a direction
    slopes = dict(zip(states, np.split(identity, np.cumsum(lengths)[:-1]), strict=True))
    for node in needed_for(laws):
        if not any(arg in slopes for arg in node.args):
            continue
        if node.op in ("add", "subtract", "negative", "sum"):
            args = [slopes.get(arg, np.zeros((arg.length or 1, 1, 1))) for arg in node.args]
        elif node.op in ("element", "matvec"):
            args = [slopes[node.args[0]], node.value]
        elif _scales_by_a_constant(node):
            args = [slopes.get(arg, arg.value) for arg in node.args]
        else:
            return None
        slopes[node] = PRIMITIVES[node.op].value(*args)
    return np.vstack([slopes[law][:, 0] for law in laws])


def _scales_by_a_constant(node: Node) -> bool:
    is_constant = [arg.op == "constant" for arg in node.args]
    return (node.op == "multiply" and any(is_constant)) or (node.op == "divide" and is_constant[1])
