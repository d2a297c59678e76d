"""A solved model as arrays: every variable along a path, and paths from any state."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.errors import GssaWarning, InputError, SolveError, suggest
from gssa_cli.evaluation.diagnosis import check_path
from gssa_cli.evaluation.expectations import evaluate
from gssa_cli.evaluation.nodes import Nodes, nodes_for
from gssa_cli.evaluation.simulation import Path, Simulation, Stream
from gssa_cli.model.model import Layout
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.parallel import slices
from gssa_cli.solution.file import Saved

FAR = 0.25  # of the simulated range, beyond either end of it


class Economy:
    def __init__(self, saved: Saved) -> None:
        self.saved, self.model = saved, saved.model
        self.policy, self.steady = saved.approximation.policy, saved.approximation.steady

    @cached_property
    def _nodes(self) -> Nodes:
        """Reports use the test's rule. One draw a point, which MC(1) means, would make them noise."""
        rule = self.saved.test.rule
        rule = Rule("MC", 1000) if rule == Rule("MC", 1) else rule
        return nodes_for(rule, self.model.shocks, np.empty(0), self.saved.seed, Stream.TEST_NODES)

    def layout(self, names: list[str] | None) -> Layout:
        """These variables, or all of them."""
        lengths = self.model.variables.lengths
        names = [names] if isinstance(names, str) else names
        for name in names or []:
            if name not in lengths:
                raise InputError(f"The model has no variable '{name}'. {suggest(str(name), lengths)}")
        return Layout({name: lengths[name] for name in names or lengths})

    def values(self, layout: Layout, path: Path) -> Array:
        """(variables × points)."""
        return evaluate(
            self.model, [self.model.nodes[name] for name in layout], self.policy, path, self._nodes
        )

    def finite_values(self, layout: Layout, path: Path) -> Array:
        values = self.values(layout, path)
        if not np.isfinite(values).all():
            name = layout.labels[int(np.argmin(np.isfinite(values).all(axis=1)))]
            raise SolveError(f"{name} is not a finite number on this path: it leaves the model's domain.")
        return values

    def at_states(self, states: Array) -> Path:
        controls = np.empty((self.model.controls.size, states.shape[1]))
        for points in slices(states.shape[1], 4096):  # the design matrix of all points might not fit
            controls[:, points] = self.policy.controls(states[:, points])
        return Path(states, controls)

    def path(self, start: Array, shocks: Array) -> Path:
        path = Simulation(self.model, start, shocks).under(self.policy)
        try:
            check_path(self.model, self.steady, path)
        except SolveError as error:
            raise SolveError(
                f"The simulation failed: {error}. Solve with a larger T, or with `bounds`."
            ) from None
        return path

    def states(self, given: Mapping[str, Any], partial: bool = False) -> Array:
        """(states × points) from values by name; if `partial`, a missing state is at its steady state."""
        layout = self.model.states
        for name in given:
            if name not in layout:
                raise InputError(f"'{name}' is not a state. {suggest(str(name), layout)}")
        if not partial and (missing := [name for name in layout if name not in given]):
            raise InputError(f"Every state needs a value, but these have none: {', '.join(missing)}.")
        values = layout.unstack(self.steady.states) | dict(given)
        arrays = [_state_values(name, values[name], layout.lengths[name]) for name in layout]
        counts = {array.shape[1] for array in arrays} - {1}
        if len(counts) > 1:
            raise InputError(f"The states have different numbers of points: {sorted(counts)}.")
        return layout.stack(arrays, counts.pop() if counts else 1)

    def warn_if_far(self, states: Array) -> None:
        low, high = self.saved.approximation.region[:, :, None]
        beyond = np.maximum(low - states, states - high) - FAR * (high - low) - 1e-9 * (1 + np.abs(high))
        if (beyond > 0).any():
            row, point = np.argwhere(beyond > 0)[0]
            warnings.warn(
                f"{self.model.states.labels[row]} = {states[row, point]:.6g} is far outside the simulated "
                f"region, [{low[row, 0]:.6g}, {high[row, 0]:.6g}]. The reported errors do not hold there.",
                GssaWarning,
                stacklevel=3,
            )


def _state_values(name: str, value: Any, length: int | None) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The values of {name} must be numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"The values of {name} must be finite.")
    if array.ndim > (2 if length else 1) or (length and array.ndim and array.shape[-1] != length):
        raise InputError(
            f"{name} must have shape (points,{f' {length}' if length else ''}), not {array.shape}."
        )
    return np.atleast_2d(array).T if length else np.atleast_2d(array)
