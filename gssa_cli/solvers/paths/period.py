"""One period's equations at many states, given next period's policy."""

from functools import cached_property

import numpy as np

from gssa_cli.accuracy.derivatives import Derivatives
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Rows, derivatives
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.error_scale import ErrorScale
from gssa_cli.simulation.expectations import Integration, evaluate
from gssa_cli.simulation.jumps import Integrator
from gssa_cli.simulation.kinks import kink_sides, kinks_of
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.support.records import record

MOST_STEPS = 30
SETTLED = 1e-7  # a relative step; Newton's next would be its square


@record
class Period:
    integrator: Integrator  # its nodes are next period's shocks, with the known draws in them
    tomorrow: Policy

    @property
    def model(self) -> Model:
        return self.integrator.model

    @property
    def nodes(self) -> Nodes:
        return self.integrator.usual

    def solved(self, states: Array, guess: Array, units: Array) -> Array:
        """The controls by Newton's method at each point, and NaN where it fails. `units` are their sizes."""
        found, places = np.full(guess.shape, np.nan), np.arange(guess.shape[1])
        controls, step = guess.copy(), np.zeros(guess.shape)
        for _ in range(MOST_STEPS):
            new_step = self._step(Path(states[:, places], controls))
            is_lost = ~np.isfinite(new_step).all(axis=0)
            is_settled = (np.abs(new_step) <= SETTLED * np.maximum(np.abs(controls), units[:, None])).all(
                axis=0
            )
            controls = np.where(
                is_lost, controls + step / 2, controls - new_step
            )  # out of the domain, go back
            step = np.where(is_lost, step / 2, new_step)
            found[:, places[is_settled]] = controls[:, is_settled]
            going = ~is_settled & step.any(axis=0)
            if not going.any():
                break
            places, controls, step = places[going], controls[:, going], step[:, going]
        return found

    def _step(self, path: Path) -> Array:
        count = self.model.controls.size
        values = self._program.run(self.tomorrow, path, self.model, self.nodes)
        A = values[count:].reshape(count, count, -1).T
        return Derivatives(A, A[:, :, :0], np.arange(0)).solved(values[:count]).T

    @cached_property
    def _program(self) -> Integration:
        """It gives the residuals, and then their derivatives in each of today's controls."""
        model, count = self.model, self.model.controls.size

        def write(integration: Integration) -> list[tuple[Rows, int]]:
            program, translation = integration.program, integration.translation
            if integration.ahead:
                rows = self.tomorrow.write(
                    program, integration.next_state, integration.outputs, lambda x: x.owner
                )
                integration.name(integration.ahead, rows)
            values = program.stack([translation.rows(node) for node in model.residuals])
            moves = [(translation.inputs["control"], program.constant(np.eye(count)))]
            return [(values, count), (derivatives([values], moves, count)[0], count * count)]

        return Integration.kept(("period", self.tomorrow.form), model, model.residuals, self.nodes, write)

    def gaps(self, path: Path) -> Array:
        """(constraints × points), positive where one binds."""
        if not kinks_of(self.model):
            return np.zeros((0, path.states.shape[1]))
        return np.subtract(*kink_sides(self.model, self.tomorrow, path, self.nodes))

    def values(self, names: list[str], path: Path) -> Array:
        return self.integrator.values([self.model.nodes[name] for name in names], self.tomorrow, path)

    def errors(self, path: Path, scale: ErrorScale) -> Array:
        """(equations × points), as the accuracy test measures them."""
        sides, layout = self.model.sides, self.model.equation_layout
        values = evaluate(self.model, sides, self.tomorrow, path, self.nodes)
        parts = np.split(values, np.cumsum([side.length or 1 for side in sides])[:-1])
        left, right = (
            layout.stack(half, values.shape[1])
            for half in (parts[: len(parts) // 2], parts[len(parts) // 2 :])
        )
        return np.abs((right - left) / scale.of(left))
