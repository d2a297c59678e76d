"""The covariance of the shocks and of the errors of measurement, as Dynare's statements leave it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from gssa_cli.dynare.matlab.quantities import Quantity, derived, unknown
from gssa_cli.dynare.syntax.scanner import SPEC
from gssa_cli.dynare.syntax.statements import shock_key
from gssa_cli.expressions.terms import ONE, Term, apply, symbol

Pair = tuple[str, ...]
NONE = Quantity(0.0)
_FIRST, _SECOND, _STATED = symbol("first"), symbol("second"), symbol("stated")


class Covariances:
    """Dynare stores covariances, so a correlation holds only for the variances that were set before it."""

    def __init__(self, given: Callable[[str], Quantity | None]) -> None:
        self._given = given  # what a spec says of `stderr e` or `corr e, u`
        self.deviations: dict[str, Quantity] = {}
        self._covariances: dict[Pair, Quantity] = {}
        self._correlations: dict[Pair, Quantity] = {}  # those that were stated as such

    def deviation(self, name: str) -> Quantity:
        return self._given(shock_key(name)) or self.deviations.get(name, NONE)

    @property
    def pairs(self) -> list[Pair]:
        return list(self._covariances)

    def set(self, names: Sequence[str], quantity: Quantity) -> None:
        """The standard deviation of one, or the correlation of two."""
        if len(names) == 1:
            self.deviations[names[0]] = _unsigned(quantity)
        else:
            self.set_covariance(names, self._scaled(_STATED * _FIRST * _SECOND, quantity, names))
            self._correlations[tuple(sorted(names))] = quantity

    def set_covariance(self, names: Sequence[str], quantity: Quantity) -> None:
        self._covariances[tuple(sorted(names))] = quantity
        self._correlations.pop(tuple(sorted(names)), None)

    def covariance(self, names: Sequence[str]) -> Quantity:
        if names[0] == names[1]:
            return self._scaled(_FIRST * _SECOND, NONE, names)
        return self._covariances.get(tuple(sorted(names)), NONE)

    def restate_correlations(self) -> None:
        for pair, correlation in list(self._correlations.items()):
            self.set(pair, correlation)

    def correlation(self, names: Sequence[str]) -> Quantity:
        pair = tuple(sorted(names))
        if given := self._given(shock_key(*pair)):
            return given
        covariance, stated = self._covariances.get(pair, NONE), self._correlations.get(pair)
        if stated and not covariance.doubt and self._is_kept(pair):
            return stated
        if not covariance.doubt and not covariance.value:
            return NONE
        if covariance.place and not all(x.doubt or x.value for x in map(self.deviation, pair)):
            return unknown(covariance.place, "gives a covariance to a shock that has no variance")
        return self._scaled(_STATED / (_FIRST * _SECOND), covariance, pair)

    def _is_kept(self, pair: Pair) -> bool:
        now = self._scaled(_STATED * _FIRST * _SECOND, self._correlations[pair], pair)
        return math.isclose(now.value, self._covariances[pair].value, rel_tol=1e-12)

    def _scaled(self, formula: Term, stated: Quantity, names: Sequence[str]) -> Quantity:
        first, second = map(self.deviation, names)
        return derived(formula, stated.place or SPEC, {"stated": stated, "first": first, "second": second})

    def warnings(self) -> list[str]:
        return [
            f"{stated.place}: as in Dynare, the correlation of {' and '.join(pair)} is {now.value:.3g}, "
            f"and not {stated.value:.3g}, because a variance is set after it. State them in one block."
            for pair, stated in self._correlations.items()
            if (now := self.correlation(pair)).place != SPEC and abs(now.value - stated.value) > 1e-12
        ]


def square_root(variance: Term) -> Term:
    if variance is ONE:
        return ONE
    is_square = variance.op == "^" and variance.args[1].value == 2
    return variance.args[0] if is_square else apply("sqrt", variance)


def _unsigned(deviation: Quantity) -> Quantity:
    if deviation.value < 0:
        return replace(deviation, value=-deviation.value, formula=deviation.formula and -deviation.formula)
    return deviation
