"""The joint distribution of a model's shocks."""

from dataclasses import replace
from functools import cached_property, reduce
from itertools import compress
from math import prod
from statistics import NormalDist

import numpy as np

from gssa_cli.expressions.scope import Scope, only_constants
from gssa_cli.expressions.source import ModelSource, ShockSource
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Quadrature, Rule, cross, semidefinite_cholesky, standard_quadrature
from gssa_cli.support.errors import InputError, at_key, shorten, suggest
from gssa_cli.support.records import record

CONSTANT = (
    "A shock's size and values must be constants. For a size that varies, multiply the shock "
    "in its law of motion."
)


@record
class Discrete:
    row: int
    values: Array  # ascending
    probabilities: Array

    @property
    def mean(self) -> float:
        return float(self.values @ self.probabilities)

    @property
    def thresholds(self) -> list[float]:
        """The standard normal draws at which one value gives way to the next."""
        shares = np.cumsum(self.probabilities)[:-1]
        return [NormalDist().inv_cdf(share) if share < 1 else np.inf for share in shares]


@record
class Shocks:
    factor: Array  # the lower Cholesky factor of the normal shocks' covariance; zero for discrete shocks
    discrete: tuple[Discrete, ...]

    def __len__(self) -> int:
        return len(self.factor)

    @cached_property
    def dimensions(self) -> int:
        """The number of independent normal variables that matter."""
        return int(self.factor.any(axis=0).sum())

    @property
    def mean(self) -> Array:
        mean = np.zeros(len(self))
        for shock in self.discrete:
            mean[shock.row] = shock.mean
        return mean

    @property
    def square_root(self) -> Array:
        """The Cholesky factor of the covariance of all shocks, the discrete ones too."""
        root = self.factor.copy()
        for shock in self.discrete:
            root[shock.row, shock.row] = np.sqrt((shock.values - shock.mean) ** 2 @ shock.probabilities)
        return root

    def scaled(self, scale: float) -> "Shocks":
        """Gives the same shocks, shrunk towards their means."""
        discrete = (replace(d, values=d.mean + scale * (d.values - d.mean)) for d in self.discrete)
        return Shocks(scale * self.factor, tuple(discrete))

    def from_normals(self, draws: Array) -> Array:
        """Gives shocks from standard normal draws (shocks × ...). A discrete one takes its quantile."""
        if len(self) == 0:
            return draws
        if len(self) == 1:
            shocks = self.factor[0, 0] * draws
        else:
            shocks = (self.factor @ draws.reshape(len(self), -1)).reshape(draws.shape)
        for shock in self.discrete:
            shocks[shock.row] = shock.values[np.searchsorted(shock.thresholds, draws[shock.row])]
        return shocks

    def node_count(self, rule: Rule) -> int:
        combinations = 1 if rule.is_random else prod(len(shock.values) for shock in self.discrete)
        return self._for_dimensions(rule).node_count(self.dimensions) * combinations

    def quadrature(self, rule: Rule) -> Quadrature:
        return self.from_quadrature(standard_quadrature(self._for_dimensions(rule), self.dimensions))

    def _for_dimensions(self, rule: Rule) -> Rule:
        """Adapts a rule to the dimensions that matter.

        Q(3,5) has a count for each normal shock, but one that is fixed by the others is no dimension.
        """
        if not rule.counts:
            return rule
        matters = np.delete(self.factor.any(axis=0), [shock.row for shock in self.discrete])
        if len(rule.counts) != len(matters):
            raise InputError(
                f"{shorten(rule)} has {len(rule.counts)} counts, but the model has {len(matters)} normal "
                "shock(s). Give one for each, in the order of `shocks`, or one for all."
            )
        return replace(rule, counts=tuple(compress(rule.counts, matters)))

    def from_quadrature(self, standard: Quadrature) -> Quadrature:
        """Crosses a rule on standard normals, for the normal shocks, with all values of the others."""
        exact = [(shock.values[None], shock.probabilities) for shock in self.discrete]
        nodes, weights = reduce(cross, exact, standard)
        shocks = self.factor[:, self.factor.any(axis=0)] @ nodes[: self.dimensions]
        shocks[[shock.row for shock in self.discrete]] = nodes[self.dimensions :]
        return shocks[:, weights != 0], weights[weights != 0]


def build_shocks(source: ModelSource, rows: dict[str, slice], constants: Scope) -> Shocks:
    count = max((place.stop for place in rows.values()), default=0)
    deviations, correlation = np.zeros(count), np.eye(count)
    discrete: list[Discrete] = []
    for name, shock in source.shocks.items():
        place = rows[name]
        with at_key("shocks", name), only_constants(CONSTANT):
            if shock.std is None:
                values, probabilities = _distribution(shock, constants)
                discrete += [Discrete(row, values, probabilities) for row in range(place.start, place.stop)]
                continue
            deviations[place] = _deviations(name, shock, place.stop - place.start, constants)
            correlation[place, place] = _correlation(shock.correlation or "0", constants)
    _add_pairs(correlation, source, rows, constants)
    np.fill_diagonal(correlation, 1)
    with at_key("correlations" if source.correlations else "shocks"):
        factor = semidefinite_cholesky(correlation)
    moves = np.ix_(deviations > 0, deviations > 0)
    if not deviations.all():  # a shock of size zero must not use up a dimension of the integral
        factor[moves] = semidefinite_cholesky(correlation[moves])
    return Shocks(deviations[:, None] * factor * (deviations > 0), tuple(discrete))


def _deviations(name: str, shock: ShockSource, count: int, constants: Scope) -> Array:
    if shock.values is not None or shock.probabilities is not None:
        raise InputError("A shock has either `std`, or `values` and `probabilities`, not both.")
    std = constants.value(shock.std or "")
    if std.ndim and len(std) != count:
        raise InputError(f"`std` has {len(std)} values, but {name} has {count}. See `vectors`.")
    if (std < 0).any():
        raise InputError(f"A standard deviation cannot be negative, but it is {std.min():g}.")
    return std


def _distribution(shock: ShockSource, constants: Scope) -> tuple[Array, Array]:
    if not shock.values or not shock.probabilities or shock.correlation is not None:
        raise InputError("Write a shock as {std: 0.01}, or as {values: [...], probabilities: [...]}.")
    values, probabilities = constants.value(shock.values), constants.value(shock.probabilities)
    if len(values) != len(probabilities):
        raise InputError(f"There are {len(values)} values but {len(probabilities)} probabilities.")
    if (probabilities < 0).any() or abs(probabilities.sum() - 1) > 1e-9:
        given = probabilities.tolist()
        raise InputError(f"Probabilities must be non-negative and add up to 1, but are {given}.")
    distinct, position = np.unique(values[probabilities > 0], return_inverse=True)
    return distinct, np.bincount(position, probabilities[probabilities > 0]) / probabilities.sum()


def _correlation(formula: str, constants: Scope) -> float:
    value = constants.number(formula)
    if abs(value) > 1:
        raise InputError(f"A correlation must lie between -1 and 1, but it is {value:g}.")
    return value


def _add_pairs(correlation: Array, source: ModelSource, rows: dict[str, slice], constants: Scope) -> None:
    """Enters correlations. Two vectors pair off by element, and a scalar pairs with every element."""
    normal = [name for name, shock in source.shocks.items() if shock.std is not None]
    seen = set()
    for position, (first, second, formula) in enumerate(source.correlations):
        with at_key("correlations", position):
            for name in (first, second):
                if name not in normal:
                    raise InputError(f"'{name}' is not a normal shock. {suggest(name, normal)}")
            if first == second or frozenset((first, second)) in seen:
                pair = f"{first} and {second}"
                raise InputError(f"The correlation of {pair} is given twice, or names one shock.")
            seen.add(frozenset((first, second)))
            i, j = np.r_[rows[first]], np.r_[rows[second]]
            if len(i) != len(j) and min(len(i), len(j)) > 1:
                raise InputError(f"{first} and {second} have different lengths.")
            correlation[i, j] = correlation[j, i] = _correlation(formula, constants)
