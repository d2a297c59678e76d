"""The article's policy: x = X(s) B or exp(X(s) B), where X holds the terms of a complete polynomial."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.machine import Program, Rows, Source
from gssa_cli.policy.protocol import Output, StateRows, controls_at, selected, write_controls
from gssa_cli.policy.split import SplitTerms
from gssa_cli.support.records import record


@record
class Polynomial:
    basis: Basis
    B: Array  # terms × controls
    exponential: bool
    guessed: bool = False  # the model's `guess` overrides the controls that it names

    def with_coefficients(self, B: Array) -> "Polynomial":
        return replace(self, B=B)

    def from_index(self, index: Array) -> Array:
        """Gives the controls from the polynomial's values."""
        return np.exp(index) if self.exponential else index

    def to_index(self, controls: Array) -> Array:
        return np.log(controls) if self.exponential else controls

    @property
    def degree(self) -> int:
        return self.basis.degree

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def form(self) -> Hashable:
        return "polynomial", self.basis.form, self.B.shape, self.exponential

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        terms = SplitTerms.of(program, self.basis, states, lambda given: source(given).basis)

        def write_indices(wanted: Sequence[Output]) -> Rows:
            count = sum(output.size for output in wanted)
            return terms.times(lambda given: selected(source(given).B.T, wanted), count)

        return write_controls(write_indices, np.full(self.B.shape[1], int(self.exponential)), outputs)

    def controls(self, states: Array) -> Array:
        return controls_at(self, self.B.shape[1], states)

    def record(self) -> dict[str, Any]:
        return {
            "kind": "polynomial",
            "basis": self.basis.family,
            "degree": self.degree,
            "logs": self.basis.logs,
            "exponential": self.exponential,
            "states": self.basis.used.tolist(),
            "centre": self.basis.centre.tolist(),
            "width": self.basis.width.tolist(),
            "coefficients": self.B.T.tolist(),
        }


def linear_policy(
    model: Model, steady: SteadyState, P: Array, logs: bool | tuple[bool, ...], exponential: bool
) -> Polynomial:
    """Gives the policy of degree 1 through the steady state, with slope P there."""
    used = np.flatnonzero(~model.passive)
    logged, levels = np.broadcast_to(logs, model.passive.shape)[used], steady.states[used]
    centre = np.log(levels, out=levels.copy(), where=logged)
    low, high = model.bounds[:, used]
    basis = Basis("hermite", 1, logs, used, low, high, centre, np.ones(len(used)))
    slopes = (P[:, used] * np.where(logged, levels, 1)).T
    if exponential:
        return Polynomial(basis, np.vstack([np.log(steady.controls), slopes / steady.controls]), True)
    return Polynomial(basis, np.vstack([steady.controls, slopes]), False)
