"""The approximated controls: x = X(s) B, or exp(X(s) B)."""

from dataclasses import dataclass, replace

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.steady_state import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.parallel import product


@dataclass(frozen=True, eq=False)
class Polynomial:
    basis: Basis
    B: Array  # terms × controls
    exponential: bool
    guessed: bool = False  # the model's `guess` overrides the controls that it names

    def with_coefficients(self, B: Array) -> "Polynomial":
        return replace(self, B=B)

    def from_index(self, index: Array) -> Array:
        """Controls from the polynomial's values."""
        return np.exp(index) if self.exponential else index

    def to_index(self, controls: Array) -> Array:
        return np.log(controls) if self.exponential else controls

    def at_design(self, X: Array) -> Array:
        """(controls × points) from the design matrix (points × terms)."""
        return self.from_index(product(self.B.T, X.T))

    def controls(self, states: Array) -> Array:
        """(controls × points) from (states × points)."""
        return self.at_design(self.basis.design(states))


def linear_policy(model: Model, steady: SteadyState, P: Array, logs: bool, exponential: bool) -> Polynomial:
    """The policy of degree 1 through the steady state, with slope P there."""
    count = model.states.size
    centre = np.log(steady.states) if logs else steady.states
    basis = Basis(
        "hermite", 1, logs, np.arange(count), model.bounds[0], model.bounds[1], centre, np.ones(count)
    )
    slopes = (P * (steady.states if logs else 1)).T
    if exponential:
        return Polynomial(basis, np.vstack([np.log(steady.controls), slopes / steady.controls]), True)
    return Polynomial(basis, np.vstack([steady.controls, slopes]), False)
