"""Variables that leave their range: the usual reason why a model has no global solution.

A perturbation lets a positive quantity cross zero without notice. So the linear solution, in levels, says
which would, and how often. The test's path shows limits that are ignored, and reports that are not numbers.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from gssa_cli.accuracy.stability import Response
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.checks import product_equations
from gssa_cli.model.model import Model, element_labels
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.simulation.signs import needs_one_sign, signs_of, values_at
from gssa_cli.support.errors import shorten
from gssa_cli.support.records import record

RARELY = 1e-4  # about once in a test
NEGLIGIBLE = 1e-6  # a probability that explains nothing
MOST_NAMED = 3  # further reports, in one warning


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


def ignored_limits(response: Response) -> list[Caveat]:
    """Finds an equation like mu*(i - low) = 0 whose other factor crosses zero, so that a limit is ignored.

    Where it does, the equations' Jacobian in today's controls is singular, and its determinant changes sign.
    """
    if not product_equations(response.model):
        return []
    signs = np.linalg.slogdet(np.nan_to_num(replace(response, points=10 * response.points).derivatives.A))[0]
    if not (share := min((signs > 0).mean(), (signs < 0).mean())):
        return []
    words = (
        f"In {percent(share)} of periods a factor of an equation like mu*(i - low) = 0 changes its sign, so "
        "the limit is ignored. Write it as a constraint."
    )
    return [Caveat(Concern.OUT_OF_RANGE, words)]


def undefined_reports(
    model: Model, policy: Policy, path: Path, nodes: Nodes, drifting: Array
) -> list[Caveat]:
    """Finds reports that are not numbers.

    Those that follow a `drifting` state may overflow, and are left out.
    """
    lost = {model.nodes[name] for name in model.states.names_in(drifting)}
    shown = [name for name in model.source.show or model.variables if name in model.nodes]
    is_extra = set(shown) - {*model.states, *model.controls}
    names = [name for name in shown if name in is_extra and lost.isdisjoint(needed_for([model.nodes[name]]))]
    if not names:
        return []
    values = evaluate(model, [model.nodes[name] for name in names], policy, path, nodes)
    parts = np.split(np.isnan(values), np.cumsum([model.nodes[name].length or 1 for name in names])[:-1])
    shares = {name: part.any(axis=0).mean() for name, part in zip(names, parts, strict=True) if part.any()}
    if not shares:
        return []
    first, *others = sorted(shares, key=lambda name: model.nodes[name].index)
    words = f"{first} is not a number in {percent(shares[first])} of the test's periods"
    if model.nodes[first].op == "log":
        words += (
            f": exp({first}) would have to be negative. If that is the multiplier of a constraint which is "
            "taken to bind always, write it as a constraint that binds at times; otherwise write it in levels"
        )
    also = (
        f" So are {', '.join(others[:MOST_NAMED])}{', ...' * (len(others) > MOST_NAMED)}, at times."
        * bool(others)
    )
    return [Caveat(Concern.UNDEFINED_VARIABLE, f"{words}.{also}")]
