"""A policy with a small other one added to it."""

from collections.abc import Hashable, Sequence
from typing import Any

from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Program, Rows, Source
from gssa_cli.policy.protocol import Output, Policy, StateRows, selected
from gssa_cli.support.records import record


@record
class Nudged:
    """x + d, or x (1 + d) for the controls marked `relative`, where x is the inner policy and d the nudge."""

    inner: Policy
    nudge: Policy
    relative: Array

    @property
    def degree(self) -> int:
        return self.inner.degree

    @property
    def size(self) -> int:
        return self.inner.size

    @property
    def form(self) -> Hashable:
        return "nudged", self.inner.form, self.nudge.form, self.relative.tobytes()

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        x = self.inner.write(program, states, outputs, lambda given: source(given).inner)
        d = self.nudge.write(program, states, outputs, lambda given: source(given).nudge)
        relative = selected(self.relative[:, None].astype(float), outputs)[:, 0]
        if relative.any():
            d = d * (x * program.constant(relative) + program.constant(1 - relative))
        return x + d

    def controls(self, states: Array) -> Array:
        x = self.inner.controls(states)
        return x + self.nudge.controls(states) * (x * self.relative[:, None] + ~self.relative[:, None])

    def record(self) -> dict[str, Any]:
        parts = {"inner": self.inner.record(), "nudge": self.nudge.record()}
        return {"kind": "nudged", **parts, "relative": self.relative.tolist()}
