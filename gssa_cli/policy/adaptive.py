"""The adaptive solver's policy: features of the states times coefficients, for each state of the chain."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gssa_cli.model.chains import Chain
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Program, Rows, Source
from gssa_cli.policy.features import Features
from gssa_cli.policy.protocol import Output, StateRows, controls_at, selected, write_controls
from gssa_cli.policy.split import SplitTerms
from gssa_cli.support.records import record


@record
class FeaturePolicy:
    """A control is X(s) B where its sign is 0, and otherwise sign × exp(X(s) B)."""

    degree: int
    features: Features
    B: Array  # Markov states × features × controls
    signs: Array
    chain: Chain | None
    tail: Array  # (bent z × controls): the slopes far from the sample

    @property
    def size(self) -> int:
        return self.features.size * len(self.B)

    @property
    def form(self) -> Hashable:
        return "features", self.features.form, self.B.shape, self.signs.tobytes()

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        polynomial, others, overshoot = self.features.write(
            program, states, lambda given: source(given).features, may_split=len(self.B) == 1
        )
        starts = np.cumsum([0, len(self.features.terms), *map(len, others)]).tolist()
        balls = np.cumsum([0, *map(len, overshoot)]).tolist()

        def write_indices(wanted: Sequence[Output]) -> Rows:
            count = sum(output.size for output in wanted)

            def product(part: Rows | SplitTerms, first: int, last: int) -> Rows:
                def coefficients(given: Any) -> Array:
                    return selected(source(given).B[:, first:last].transpose(0, 2, 1), wanted)

                if isinstance(part, SplitTerms):
                    return part.times(lambda given: coefficients(given)[0], count)
                return program.matrix_product(coefficients, count, part, by_markov_state=len(self.B) > 1)

            def beyond(part: Rows, first: int, last: int) -> Rows:
                return program.matrix_product(
                    lambda given: selected(source(given).tail[first:last].T, wanted), count, part
                )

            parts = [
                *map(product, [polynomial, *others], starts, starts[1:]),
                *map(beyond, overshoot, balls, balls[1:]),
            ]
            first, *rest = sorted(parts, key=lambda part: part.section)
            return sum(rest, first)

        return write_controls(write_indices, self.signs, outputs)

    def controls(self, states: Array) -> Array:
        return controls_at(self, len(self.signs), states, self.chain.index(states) if self.chain else None)

    def record(self) -> dict[str, Any]:
        return {
            "kind": "features",
            "degree": self.degree,
            **self.features.record(),
            "signs": self.signs.tolist(),
            "tail": self.tail.T.tolist(),
            "coefficients": self.B.transpose(0, 2, 1).tolist(),
        }


def to_index(controls: Array, signs: Array) -> Array:
    """Gives what X B stands for, from (controls × points)."""
    index = controls.copy()
    index[signs != 0] = np.log(signs[signs != 0, None] * controls[signs != 0])
    return index


def from_index(index: Array, signs: Array) -> Array:
    controls = index.copy() if signs.any() else index
    controls[signs != 0] = signs[signs != 0, None] * np.exp(index[signs != 0])
    return controls
