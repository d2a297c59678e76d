"""The nodes at which next period is sampled."""

from dataclasses import dataclass

from gssa_cli.numerics.integration import Rule
from gssa_cli.simulation.aimed import WIDEST, Aim
from gssa_cli.simulation.jumps import nodes_across, unforeseen_switches
from gssa_cli.simulation.nodes import Nodes, fixed_nodes, modest_nodes, nodes_for
from gssa_cli.simulation.paths import Stream
from gssa_cli.solvers.projection.sampling.cloud import Cloud
from gssa_cli.solvers.projection.sampling.simulator import Simulator

CHEAP_NODES = 25
AIMED_NODES = 19  # along the direction in which the shocks move a kink
AIMED_NODES_ALONE = 45  # where there is no other direction to pay for


@dataclass(frozen=True, eq=False)
class Rules:
    """Nodes for the residuals, cheaper ones for their changes, and the cheapest for A and C."""

    full: Nodes
    cheap: Nodes
    cheapest: Nodes
    name: str
    spacing: float = 1.0  # between nodes, roughly, in standard deviations of a shock
    for_cubics: Nodes | None = None  # far fewer than `full`, and exact up to degree 3
    has_jumps: bool = False


def rules_for(simulator: Simulator, cloud: Cloud, rule: Rule, fineness: int = 1) -> Rules:
    model, settings = simulator.model, simulator.problem.settings
    cheap, cheapest = modest_nodes(model, CHEAP_NODES), modest_nodes(model, 3)
    if not settings.sample.is_rule_fixed and (
        across := nodes_across(model, cloud.problem.steady, unforeseen_switches(model))
    ):
        return Rules(across[0], cheap, cheapest, across[1], 0.0, has_jumps=True)
    gaps = cloud.gaps[:, : cloud.usual_periods]
    if not settings.sample.is_rule_fixed and (aim := Aim.at(model.shocks, gaps, simulator.realized)):
        J = (AIMED_NODES_ALONE if model.shocks.dimensions == 1 else AIMED_NODES) * fineness | 1
        return Rules(
            aim.nodes(J),
            aim.nodes(AIMED_NODES // 2) if aim.is_single else cheap,
            cheapest,
            f"A({J})",
            WIDEST / J,
        )
    rule = Rule("MC", 2) if rule == Rule("MC", 1) else rule  # a point has no next shock of its own
    full = nodes_for(rule, model.shocks, simulator.realized, settings.seed, Stream.SOLVING_NODES)
    if rule.is_random:
        return Rules(full, cheap, cheapest, str(rule))
    few = fixed_nodes(model.shocks, Rule("M1"))
    saves = 4 * few.count <= full.count and not simulator.problem.has_kinks
    return Rules(
        full,
        cheap if 2 * cheap.count <= full.count else full,
        cheapest,
        str(rule),
        for_cubics=few if saves else None,
    )
