"""The values of variables, each under a rule that is fit for the jumps and kinks in its expectations."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gssa_cli.expressions.graph import Node
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.jumps import nodes_across, switches
from gssa_cli.simulation.nodes import FixedNodes, Nodes
from gssa_cli.simulation.paths import Path

Group = tuple[list[Node], Nodes]  # targets that share a rule


@dataclass(frozen=True, eq=False)
class Integrator:
    model: Model
    steady: SteadyState
    usual: Nodes  # for smooth expectations
    shift: Array | None = None  # of next period's shocks by a known draw, which `usual` has in it already
    _groups: dict[tuple[Node, ...], list[Group]] = field(default_factory=dict)

    def values(self, targets: Sequence[Node], policy: Policy, path: Path) -> Array:
        """Stacked as (rows × points)."""
        if (key := tuple(targets)) not in self._groups:
            self._groups[key] = self._grouped(targets)
        groups = self._groups[key]
        if len(groups) == 1:
            return evaluate(self.model, targets, policy, path, groups[0][1])
        found: dict[Node, Array] = {}
        for members, nodes in groups:
            ends = np.cumsum([member.length or 1 for member in members])
            parts = np.split(evaluate(self.model, members, policy, path, nodes), ends[:-1])
            found.update(zip(members, parts, strict=True))
        return np.vstack([found[target] for target in targets])

    def _grouped(self, targets: Sequence[Node]) -> list[Group]:
        by_switches: dict[tuple[Node, ...], list[Node]] = {}
        for target in targets:
            by_switches.setdefault(tuple(switches([target]) if target.level else ()), []).append(target)
        return [(members, self._rule_for(list(found))) for found, members in by_switches.items()]

    def _rule_for(self, found: list[Node]) -> Nodes:
        if not (across := nodes_across(self.model, self.steady, found)):
            return self.usual
        nodes = across[0]
        return nodes if self.shift is None else FixedNodes(nodes.shocks + self.shift[:, None], nodes.weights)
