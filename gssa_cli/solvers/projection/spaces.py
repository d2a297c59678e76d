"""The functions among which a policy is sought."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.numerics import Array, linalg
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.machine import Op, Program, Rows, Source
from gssa_cli.numerics.parallel import gram, product
from gssa_cli.numerics.regression import Estimator, Regression
from gssa_cli.policy.features import FeaturePolicy, Features
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy, StateRows
from gssa_cli.simulation.expectations import expected_design, expected_rows
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path

ESTIMATOR = Estimator("rls-tsvd", 1e8, normalize=False)
FEW_TERMS = 250  # up to which a square matrix of them is cheap to factor


class Space(Protocol):
    """Policies whose controls, or their logarithms where `signs` is not 0, are X(s) B."""

    @property
    def signs(self) -> Array: ...

    @property
    def markov_count(self) -> int:
        """How many sets of coefficients there are: one for each state of the chain, or one for all."""

    @property
    def size(self) -> int:
        """The columns of X."""

    @property
    def is_cubic(self) -> bool:
        """Whether it holds only polynomials of degree 3 or less."""

    @property
    def priors(self) -> list[Array]:
        """For each Markov state, the rows R of a penalty |R B|²."""

    def design(self, states: Array, markov_state: int) -> Array:
        """Gives X, as (points × size)."""

    def next_design(self, model: Model, path: Path, nodes: Nodes) -> Array:
        """Gives E[X(s')] as (points × Markov states·size), each Markov state weighted by its probability."""

    def policy(self, B: Array) -> Policy:
        """Makes the policy with these coefficients (Markov states × size × controls)."""

    def change(self, B: Array) -> Policy:
        """Makes the policy X(s) B itself, with no logarithms."""


@dataclass(frozen=True, eq=False)
class PlainSpace:
    """The article's polynomial. With very many states it is far cheaper, because it splits."""

    basis: Basis
    signs: Array
    markov_count = 1

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def is_cubic(self) -> bool:
        return self.basis.degree <= 3

    @property
    def priors(self) -> list[Array]:
        return [np.zeros((0, self.size))]

    def design(self, states: Array, markov_state: int) -> Array:
        return self.basis.design(states)

    def next_design(self, model: Model, path: Path, nodes: Nodes) -> Array:
        return expected_design(model, self.basis, path, nodes)

    def policy(self, B: Array) -> Policy:
        return Polynomial(self.basis, B[0], False)

    def change(self, B: Array) -> Policy:
        return self.policy(B)


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    model: Model
    degree: int
    features: Features
    signs: Array
    tail: Array
    penalty: float = 0.0  # on learned ridges
    edges: Sequence[tuple[float, Array]] = ()  # factors and states, of a sum of the policy that should be 0

    @property
    def markov_count(self) -> int:
        return len(self.model.chain.transition) if self.model.chain else 1

    @property
    def size(self) -> int:
        return self.features.size

    @property
    def is_cubic(self) -> bool:
        return self.degree <= 3 and self.size == len(self.features.terms)

    @property
    def priors(self) -> list[Array]:
        features = self.features
        is_learned = [bool(ridges.owners) for ridges in features.ridges for _ in range(ridges.size)]
        ridge = np.sqrt(self.penalty) * np.eye(self.size)[len(features.terms) + np.flatnonzero(is_learned)]
        if not self.edges:
            return [ridge] * self.markov_count
        return [
            np.vstack([ridge, np.nan_to_num(sum(a * self.design(states, one) for a, states in self.edges))])
            for one in range(self.markov_count)
        ]

    def design(self, states: Array, markov_state: int) -> Array:
        return self.features.design(states, np.full(states.shape[1], markov_state) if markov_state else None)

    def next_design(self, model: Model, path: Path, nodes: Nodes) -> Array:
        return expected_rows(model, self.features.form, self.write_design, self.features, path, nodes).T

    def write_design(self, program: Program, states: StateRows, source: Source) -> Rows:
        """Gives the columns of every Markov state, which are zero on all but the one at hand."""
        X = self.features.write_design(program, states, source)
        if self.markov_count == 1:
            return X
        identity, one = np.eye(self.markov_count), program.constant(1.0)
        is_current = program.matrix_product(lambda _: identity, self.markov_count, one, by_markov_state=True)
        whole = program.block(self.markov_count * len(X), is_current.section)
        for markov_state, row in enumerate(is_current.split()):
            program.apply(Op.MULTIPLY, X, row, out=whole[markov_state * len(X) : (markov_state + 1) * len(X)])
        return whole

    def policy(self, B: Array) -> Policy:
        return FeaturePolicy(self.degree, self.features, B, self.signs, self.model.chain, self.tail)

    def change(self, B: Array) -> Policy:
        return replace(self, signs=0 * self.signs, tail=0 * self.tail).policy(B)


class MarkovRegression:
    """On each Markov state U = √w X K is orthonormal, or shorter where a term has a penalty.

    Values have a row for each point, and coordinates a row for each column of K, by Markov state.
    """

    def __init__(self, designs: list[Array], weights: Array, priors: list[Array]) -> None:
        self.weights, self.designs = weights / weights.sum(), designs
        self._split_weights = np.split(self.weights, len(designs))
        self._priors, self._K = [], []
        for X, w, prior in zip(designs, self._split_weights, priors, strict=True):
            rows = np.sqrt(w)[:, None] * X
            norms = np.sqrt(np.einsum("pi,pi->i", rows, rows))
            self._scales = np.where(norms > 0, 1 / norms, 0)
            rows = np.vstack([rows, np.sqrt(w.sum()) * prior]) if len(prior) else rows
            rows *= self._scales
            self._priors.append(np.sqrt(w.sum()) * prior)
            self._K.append(self._scales[:, None] * Regression(rows, ESTIMATOR).whitener())
        self._ends = np.cumsum([K.shape[1] for K in self._K])

    @property
    def rank(self) -> int:
        return int(self._ends[-1])

    def condition_number(self) -> float:
        """Gives that of the last Markov state's scaled columns, over the directions kept.

        K is their inverse.
        """
        K = self._K[-1][self._scales > 0] / self._scales[self._scales > 0, None]
        if len(K) > FEW_TERMS:  # an upper bound, by Frobenius norms
            return float(np.sqrt(len(K)) * np.linalg.norm(K))
        sizes = np.linalg.svd(K, compute_uv=False)
        return float(sizes[0] / sizes[-1])

    def projected(self, values: Array, B: Array | None = None) -> Array:
        """Gives Uᵀ√w values, and with the coefficients B, what their penalties add."""
        parts = []
        for markov_state, part in enumerate(values.reshape(len(self._K), -1, values.shape[1])):
            sums = product(self.designs[markov_state].T, self._split_weights[markov_state][:, None] * part)
            if B is not None:
                sums += self._priors[markov_state].T @ (self._priors[markov_state] @ B[markov_state])
            parts.append(product(self._K[markov_state].T, sums))
        return np.concatenate(parts)

    def coefficients(self, E: Array) -> Array:
        """Gives K E, as (Markov states × terms × columns)."""
        return np.array(
            [product(K, E[end - K.shape[1] : end]) for K, end in zip(self._K, self._ends, strict=True)]
        )

    def fitted(self, B: Array) -> Array:
        return np.concatenate(
            [product(X, markov_state) for X, markov_state in zip(self.designs, B, strict=True)]
        )

    def fit(self, values: Array) -> Array:
        B = self.coefficients(self.projected(values))
        return B - self.coefficients(self.projected(self.fitted(B) - values, B))  # XᵀX has lost digits

    def unexplained(self, values: Array) -> Array:
        """Gives what the regression leaves of each column, weighted."""
        return np.sqrt(self.weights)[:, None] * (
            values - self.fitted(self.coefficients(self.projected(values)))
        )

    def whitened(self, columns: Array) -> Array:
        """Gives X' K, from X' with the columns of every Markov state."""
        parts = np.split(columns, len(self._K), axis=1)
        return np.hstack([product(part, K) for part, K in zip(parts, self._K, strict=True)])

    def in_coordinates(self, columns: Array) -> Array:
        """Gives Uᵀ√w X' K."""
        return self.whitened(self.projected(columns))

    @cached_property
    def of_penalties(self) -> Array:
        """I - UᵀU: how the penalties' part of `projected` moves with the coordinates."""
        return linalg.block_diag(*(gram(prior @ K) for K, prior in zip(self._K, self._priors, strict=True)))
