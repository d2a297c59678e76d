"""Rules for expectations over independent standard normal variables (the article's Appendix B)."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from math import prod
from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.records import record

Quadrature = tuple[Array, Array]  # nodes (dimensions × J) and weights (J)


def cross(first: Quadrature, second: Quadrature) -> Quadrature:
    """Gives the product rule of two independent groups of variables."""
    (nodes, weights), (other_nodes, other_weights) = first, second
    pairs = [np.repeat(nodes, len(other_weights), axis=1), np.tile(other_nodes, len(weights))]
    return np.vstack(pairs), np.outer(weights, other_weights).ravel()


def gauss_hermite(counts: Sequence[int]) -> Quadrature:
    """Gives the product rule with these numbers of nodes, one for each dimension."""
    axes = map(cache(hermegauss), counts)
    return reduce(cross, [(nodes[None], weights / weights.sum()) for nodes, weights in axes])


def monomial_1(counts: Sequence[int]) -> Quadrature:
    """Builds M1: the 2N nodes ±√N on each axis."""
    N = len(counts)
    return np.sqrt(N) * np.hstack([np.eye(N), -np.eye(N)]), np.full(2 * N, 1 / (2 * N))


def monomial_2(counts: Sequence[int]) -> Quadrature:
    """Builds M2: the origin, 2N nodes on the axes, and 2N(N-1) between pairs of axes."""
    N = len(counts)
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


@record
class RuleKind:
    build: Callable[[Sequence[int]], Quadrature]  # each takes the count J of every dimension
    nodes: Callable[[Sequence[int]], int]
    exact_degree: Callable[[int], int]  # the least J -> the highest degree of polynomial integrated exactly


KINDS = {
    "Q": RuleKind(gauss_hermite, prod, lambda J: 2 * J - 1),
    "M1": RuleKind(monomial_1, lambda counts: 2 * len(counts), lambda J: 3),
    "M2": RuleKind(monomial_2, lambda counts: 2 * len(counts) ** 2 + 1, lambda J: 5),
}
COUNT = "[0-9]{1,9}"


@dataclass(frozen=True)
class Rule:
    """A name in KINDS, or MC for Monte Carlo; J is 0 for the rules that take none."""

    kind: str
    J: int = 0
    counts: tuple[int, ...] = ()  # for a rule like Q(3,5), each dimension's nodes; J is then the largest

    @classmethod
    def parse(cls, text: str) -> "Rule":
        squeezed = re.sub(r"[\s_-](?![0-9]+[,)])|[\s_]", "", text).upper()
        if match := re.fullmatch(rf"(MC|Q|M)\(?({COUNT}(?:,{COUNT})*)\)?", squeezed):
            kind, counts = match[1], tuple(map(int, match[2].split(",")))
            if kind + match[2] in KINDS:
                return cls(kind + match[2])
            if kind != "M" and len(counts) == 1 and counts[0] > 0:
                return cls(kind, counts[0])
            if kind == "Q" and min(counts) > 0:
                return cls(kind, max(counts), counts)
        raise InputError(
            f"'{shorten(text)}' is not an integration rule. Write Q(J), MC(J), M1 or M2, with J ≥ 1, or a J "
            "for each normal shock, as in Q(3,5)."
        )

    def __str__(self) -> str:
        return f"{self.kind}({','.join(map(str, self.counts or [self.J]))})" if self.J else self.kind

    @property
    def is_random(self) -> bool:
        return self.kind == "MC"

    @property
    def exact_degree(self) -> int:
        return 0 if self.is_random else KINDS[self.kind].exact_degree(min(self.counts, default=self.J))

    def node_count(self, N: int) -> int:
        return self.J if self.is_random else max(KINDS[self.kind].nodes(self.counts or [self.J] * N), 1)


@lru_cache(maxsize=8)
def standard_quadrature(rule: Rule, N: int) -> Quadrature:
    return KINDS[rule.kind].build(rule.counts or [rule.J] * N) if N else (np.zeros((0, 1)), np.ones(1))


def equally_likely(J: int) -> Quadrature:
    """Gives the means of J equally likely slices of a standard normal, rescaled to its variance."""
    normal = NormalDist()
    densities = [0, *(normal.pdf(normal.inv_cdf(i / J)) for i in range(1, J)), 0]
    nodes = -J * np.diff(densities)
    return nodes[None] / nodes.std(), np.full(J, 1 / J)


def kronecker(N: int, count: int) -> Array:
    """Gives (N × count) points that cover the unit cube evenly: multiples of a step with no common period."""
    ratio = 2.0
    for _ in range(50):  # towards the root of x^(N + 1) = x + 1, which for N = 1 is the golden ratio
        ratio = (1 + ratio) ** (1 / (N + 1))
    return (0.5 + np.outer(ratio ** -np.arange(1.0, N + 1), np.arange(count))) % 1


def scattered(N: int, count: int) -> Quadrature:
    """Gives evenly scattered nodes, in antithetic pairs and rescaled to make three moments exact."""
    uniform = kronecker(N, max(count // 2, 2 * N) + 1)[:, 1:]
    half = np.vectorize(NormalDist().inv_cdf)(np.clip(uniform, 1e-5, 1 - 1e-5))
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.c_[half, -half], np.full(2 * half.shape[1], 0.5 / half.shape[1])


def semidefinite_cholesky(correlation: Array) -> Array:
    """Gives the lower triangular L with L Lᵀ = correlation. A variable that others fix gets a zero column."""
    L = np.zeros_like(correlation)
    for j in range(len(L)):
        remainder = correlation[j:, j] - L[j:, :j] @ L[j, :j]
        if remainder[0] > 1e-12:
            L[j:, j] = remainder / np.sqrt(remainder[0])
        elif np.abs(remainder).max() > 1e-6:  # less may be rounding, which a small pivot magnifies
            raise InputError("These correlations contradict each other: they have a negative eigenvalue.")
    return L


def even_normals(count: int, dimensions: int, reach: float = 5.0) -> Quadrature:
    """Gives the trapezoid rule for standard normals, out to `reach`, and stretched to their variance."""
    nodes = np.linspace(-reach, reach, count)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    return reduce(cross, [((nodes / np.sqrt(weights @ nodes**2))[None], weights)] * dimensions)
