"""The residuals' exact derivatives in all of a policy's coefficients, for a model small enough to hold them.

The residuals are f(x, E[g(x')]). So the coefficient of the term X in a control acts through today's x, and
through E[∂g/∂x' X(s')].
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from gssa_cli.accuracy.derivatives import controls_ahead, with_movable_future
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Rows, derivatives
from gssa_cli.policy.protocol import Policy, selected
from gssa_cli.simulation.expectations import Integration
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.solvers.projection.newton.survey import Survey
from gssa_cli.solvers.projection.terms.spaces import FeatureSpace


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Controls are in their natural units."""

    to_controls: Array  # (points × residuals × controls), today's
    to_expectations: Array  # (points × residuals × expectations)
    of_expectations: Array  # (controls ahead × expectations × Markov states·terms × points)


def sensitivities(
    survey: Survey, space: FeatureSpace, policy: Policy, path: Path, nodes: Nodes
) -> Sensitivities:
    model, residuals, units = survey.model, survey.problem.residuals, survey.units
    count, ahead = model.controls.size, controls_ahead(model)

    def write(integration: Integration) -> list[tuple[Rows, int]]:
        program, translation = integration.program, integration.translation
        values, tomorrow = with_movable_future(integration, residuals, policy, units.relative)
        assert tomorrow
        expectations = [node for node in integration.needed if node.op == "expect"]
        means = [translation.rows(node) for node in expectations]
        integrands = program.stack([translation.rows(node.args[0]) for node in expectations])
        columns = np.split(np.eye(len(integrands)), np.cumsum([*map(len, means)])[:-1], axis=1)
        directions = selected(np.eye(count)[:, ahead], integration.outputs).T

        def slopes(rows: Rows, inputs: list[Rows], changes: list[Array]) -> Rows:
            pairs = [(one, program.constant(change)) for one, change in zip(inputs, changes, strict=True)]
            return derivatives([rows], pairs, len(changes[0]))[0]

        parts = [
            slopes(values, [translation.inputs["control"]], [np.eye(count)]),
            slopes(values, means, columns),
        ]
        X = space.write_design(program, integration.next_state, lambda given: given.owner.policy.features)
        weighted = slopes(integrands, [tomorrow], [directions]) * translation.inputs["weight"]
        parts += [program.weighted_sum(X, one) for one in weighted.split()]
        return [(rows, len(rows)) for rows in parts]

    key = ("sensitivities", policy.form, units.relative.tobytes(), ahead.tobytes())
    integration = Integration.kept(key, model, residuals, nodes, write)
    found, points = integration.run(SimpleNamespace(policy=policy), path, model, nodes), path.states.shape[1]
    today, means, tomorrow = np.split(found, np.cumsum(integration.sizes[:2]))
    today = today.reshape(count, -1, points).T * units.at(path.controls).T[:, None]
    means = means.reshape(-1, today.shape[1], points).T
    tomorrow = tomorrow.reshape(len(ahead), means.shape[2], -1, points)
    tomorrow *= units.unit[ahead, None, None, None]
    return Sensitivities(today, means, tomorrow)
