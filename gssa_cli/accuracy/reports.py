"""Testing a model's reports. They are formulas, so what can go wrong is that they are not numbers."""

import numpy as np

from gssa_cli.accuracy.ranges import percent
from gssa_cli.expressions.graph import needed_for
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path

MOST_NAMED = 3


def undefined_reports(
    model: Model, policy: Policy, path: Path, nodes: Nodes, drifting: Array
) -> list[Caveat]:
    """Those that follow a `drifting` state, such as a price level, may overflow, and are left out."""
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
