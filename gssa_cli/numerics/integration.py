"""Rules for expectations over independent standard normal variables (the article's Appendix B)."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gssa_cli.errors import InputError, shorten
from gssa_cli.numerics import Array

Quadrature = tuple[Array, Array]  # nodes (dimensions × J) and weights (J)


def cross(first: Quadrature, second: Quadrature) -> Quadrature:
    """The product rule of two independent groups of variables."""
    (nodes, weights), (other_nodes, other_weights) = first, second
    pairs = [np.repeat(nodes, len(other_weights), axis=1), np.tile(other_nodes, len(weights))]
    return np.vstack(pairs), np.outer(weights, other_weights).ravel()


def gauss_hermite(N: int, J: int) -> Quadrature:
    """Q(J): J nodes in each of N dimensions."""
    nodes, weights = hermegauss(J)
    return reduce(cross, [(nodes[None], weights / weights.sum())] * N)


def monomial_1(N: int, _: int) -> Quadrature:
    """M1: the 2N nodes ±√N on each axis."""
    return np.sqrt(N) * np.hstack([np.eye(N), -np.eye(N)]), np.full(2 * N, 1 / (2 * N))


def monomial_2(N: int, _: int) -> Quadrature:
    """M2: the origin, 2N nodes on the axes, and 2N(N-1) between pairs of axes."""
    axes = np.eye(N)
    first, second = np.triu_indices(N, 1)
    sums, differences = axes[:, first] + axes[:, second], axes[:, first] - axes[:, second]
    groups = [
        (np.zeros((N, 1)), 2 / (2 + N)),
        (np.sqrt(2 + N) * np.hstack([axes, -axes]), (4 - N) / (2 * (2 + N) ** 2)),
        (np.sqrt((2 + N) / 2) * np.hstack([sums, -sums, differences, -differences]), 1 / (2 + N) ** 2),
    ]
    weights = [np.full(nodes.shape[1], weight) for nodes, weight in groups]
    return np.hstack([nodes for nodes, _ in groups]), np.concatenate(weights)


@dataclass(frozen=True)
class Formula:
    build: Callable[[int, int], Quadrature]
    nodes: Callable[[int, int], int]  # (N, J) -> their number
    exact_degree: Callable[[int], int]  # J -> the highest degree of polynomial integrated exactly


FORMULAS = {
    "Q": Formula(gauss_hermite, lambda N, J: J**N, lambda J: 2 * J - 1),
    "M1": Formula(monomial_1, lambda N, J: 2 * N, lambda J: 3),
    "M2": Formula(monomial_2, lambda N, J: 2 * N**2 + 1, lambda J: 5),
}


@dataclass(frozen=True)
class Rule:
    """A name in FORMULAS, or MC for Monte Carlo; J is 0 for the rules that take none."""

    kind: str
    J: int = 0

    @classmethod
    def parse(cls, text: str) -> "Rule":
        match = re.fullmatch(
            r"(MC|Q|M)\(?([0-9]{1,9})\)?", re.sub(r"[\s_-](?![0-9]+\))|[\s_]", "", text).upper()
        )
        if match and match[1] != "M" and int(match[2]) > 0:
            return cls(match[1], int(match[2]))
        if match and match[1] + match[2] in FORMULAS:
            return cls(match[1] + match[2])
        raise InputError(
            f"'{shorten(text)}' is not an integration rule. Write Q(J), MC(J), M1 or M2, with J ≥ 1."
        )

    def __str__(self) -> str:
        return f"{self.kind}({self.J})" if self.J else self.kind

    @property
    def is_random(self) -> bool:
        return self.kind == "MC"

    @property
    def exact_degree(self) -> int:
        return 0 if self.is_random else FORMULAS[self.kind].exact_degree(self.J)

    def node_count(self, N: int) -> int:
        return self.J if self.is_random else max(FORMULAS[self.kind].nodes(N, self.J), 1)


@lru_cache(maxsize=8)
def standard_quadrature(rule: Rule, N: int) -> Quadrature:
    return FORMULAS[rule.kind].build(N, rule.J) if N else (np.zeros((0, 1)), np.ones(1))


def semidefinite_cholesky(correlation: Array) -> Array:
    """The lower triangular L with L Lᵀ = correlation. A variable fixed by earlier ones gets a zero column."""
    L = np.zeros_like(correlation)
    for j in range(len(L)):
        remainder = correlation[j:, j] - L[j:, :j] @ L[j, :j]
        if remainder[0] > 1e-12:
            L[j:, j] = remainder / np.sqrt(remainder[0])
        elif np.abs(remainder).max() > 1e-6:  # less may be rounding, which a small pivot magnifies
            raise InputError(
                "These correlations contradict each other: their matrix has a negative eigenvalue."
            )
    return L
