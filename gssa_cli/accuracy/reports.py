"""Faults that small errors do not rule out: a limit that is ignored, and reports that are not numbers."""

from dataclasses import replace

import numpy as np

from gssa_cli.accuracy.ranges import percent
from gssa_cli.accuracy.stability import Response
from gssa_cli.expressions.graph import needed_for
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.checks import product_equations
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path

MOST_NAMED = 3  # further reports, in one warning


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
