"""Which variable would have to leave its range: the usual reason why a model has no global solution.

A perturbation lets a positive quantity cross zero without notice. So the linear solution, in levels, says
which would, and how often.
"""

from statistics import NormalDist

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.model import Model, element_labels
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.simulation.signs import needs_one_sign, signs_of, values_at
from gssa_cli.support.errors import shorten
from gssa_cli.support.records import record

RARELY = 1e-4  # about once in a test
NEGLIGIBLE = 1e-6  # a probability that explains nothing


@record
class Crossing:
    node: Node
    element: int
    name: str
    is_positive: bool
    distance: float  # from zero, in the linear solution's standard deviations

    @property
    def probability(self) -> float:
        return NormalDist().cdf(-self.distance)

    def __str__(self) -> str:
        share = min(self.distance / -NormalDist().inv_cdf(RARELY), 1)
        return (
            f"{self.name} would have to be {'negative' if self.is_positive else 'positive'} in about "
            f"{percent(self.probability)} of periods, by the linear solution"
        ) + (f"; that begins at about {percent(share)} of the shocks' size" if share < 1 else "")


def percent(share: float) -> str:
    return f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')}%"


def crossings(model: Model, linear: LinearSolution) -> list[Crossing]:
    """Finds the chosen quantities that must keep their sign and come near zero, the likeliest first."""
    if linear.P is None or linear.covariance is None or not signs_of(model, linear.steady).nodes:
        return []
    steady, names = linear.steady, _names(model)
    given = {model.nodes[name] for name in model.states.names_in(model.exogenous)}
    nodes = [
        node
        for node in signs_of(model, steady).nodes
        if node in names
        and any(one.depends and not one.args and one not in given for one in needed_for([node]))
    ]
    if not nodes:
        return []
    moves = {"state": np.eye(model.states.size), "control": linear.P}
    slopes, values = (
        model.slopes(nodes, steady.states, steady.controls, **moves),
        values_at(model, nodes, steady),
    )
    found = []
    for node, slope in zip(nodes, slopes, strict=True):
        levels = np.ravel(values[node])
        distances = np.abs(levels) / np.sqrt(np.abs(((slope @ linear.covariance) * slope).sum(axis=1)))
        row = int(np.argmin(distances))
        name = element_labels(names[node], node.length)[row]
        found.append(Crossing(node, row, name, bool(levels[row] > 0), float(distances[row])))
    found = [one for one in found if one.probability > NEGLIGIBLE]
    return sorted(found, key=lambda one: (round(one.distance, 6), len(one.name), one.name))


def must_be_positive(model: Model, node: Node) -> bool:
    """Says whether the equations would be undefined at its zero, as marginal utility is at zero
    consumption.
    """
    twins = {node} | {
        model.graph.apply("exp", later)
        for name, later in model.next_nodes.items()
        if model.nodes[name] in node.args
    }
    for user in needed_for(model.residuals + model.transitions):
        if twins.intersection(needs_one_sign(user, 0)):
            return True
        if user.op in ("multiply", "divide") and twins.intersection(user.args):
            twins.add(user)
    return False


def _names(model: Model) -> dict[Node, str]:
    """Variables, their exponentials, and whatever else stands under a logarithm or a fractional power."""
    names = {model.nodes[name]: name for name in reversed(list(model.next_nodes))}
    for equation, words in zip(model.equations, _first_names(model), strict=True):
        for node in needed_for([equation.residual]):
            if node.is_random or node.level or not node.depends:
                continue
            if node.op == "exp" and node.args[0] in names:
                names.setdefault(node, f"exp({names[node.args[0]]})")
            elif node.op in ("log", "sqrt", "power") and node.args[0].op in ("add", "subtract"):
                kind = "logarithm" if node.op == "log" else "power"
                names.setdefault(node.args[0], f"a sum under a {kind} in {shorten(words)}")
    return names


def _first_names(model: Model) -> list[str]:
    return [model.equation_names[rows.start] for rows in model.equation_layout.rows.values()]
