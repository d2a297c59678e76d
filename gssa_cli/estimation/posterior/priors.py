"""Dynare's families of priors, each given by its mean and standard deviation.

The samplers work on z = Φ⁻¹(F(θ)), where F is a prior's distribution function. Every prior is then a standard
normal, with no edge to fall over.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from gssa_cli.io.loaded import StatedEstimate
from gssa_cli.model.model import Model
from gssa_cli.model.selection import canonical
from gssa_cli.numerics import Array
from gssa_cli.runs.space import number_named
from gssa_cli.support.errors import InputError, at_key, shorten
from gssa_cli.support.records import record

NONE = "none"  # the family of a parameter without a prior
SMALLEST_TRUNCATION = 1e-9  # Dynare's `prior_trunc` is 1e-10 by default, which no draw would notice
Given = float | None
Ends = tuple[float, float]


@record
class Prior:
    family: str
    distribution: Any  # SciPy's, before it is cut off
    lower: float
    upper: float
    below: float  # the probabilities that are cut off
    above: float

    def value(self, z: Array) -> Array:
        tail = special.ndtr(-np.abs(z)) * (1 - self.below - self.above)
        values, d = np.empty(np.shape(z)), self.distribution
        for side, quantile, cut in ((z < 0, d.ppf, self.below), (z >= 0, d.isf, self.above)):
            if side.any():  # a call costs far more than its points do
                values[side] = quantile(cut + tail[side])
        return np.clip(values, self.lower, self.upper)

    def z(self, value: float) -> float:
        share = (self.distribution.cdf(value) - self.below) / (1 - self.below - self.above)
        return float(special.ndtri(np.clip(share, 1e-9, 1 - 1e-9)))

    def log_density(self, values: Array) -> Array:
        inside = (
            0.0 if self.is_none else self.distribution.logpdf(values) - math.log1p(-self.below - self.above)
        )
        return np.where((values >= self.lower) & (values <= self.upper), inside, -np.inf)

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation, before it is cut off."""
        return self.distribution.mean(), np.nan_to_num(self.distribution.std(), nan=np.inf, posinf=np.inf)

    @property
    def median(self) -> float:
        return float(self.value(np.zeros(1))[0])

    @property
    def is_none(self) -> bool:
        return self.family == NONE


def values_at(priors: list[Prior], points: Array) -> Array:
    """Gives the parameters at these points in z. Both are (points × parameters)."""
    return np.column_stack([prior.value(z) for prior, z in zip(priors, points.T, strict=True)])


def log_density_at(priors: list[Prior], values: Array) -> Array:
    """Gives the log prior density of each row of parameters."""
    return np.sum([prior.log_density(x) for prior, x in zip(priors, values.T, strict=True)], axis=0)


def prior_of(family: str, mean: Given, std: Given, cut: Ends, support: tuple = (None, None)) -> Prior:
    """Builds a prior that is cut off at `cut`. `support` stretches a beta, and shifts a positive family."""
    low, high = support
    if family == "uniform":
        distribution = _uniform(mean, std, cut if low is None or high is None else (low, high))
    elif mean is None or std is None:
        raise InputError(f"a {family} prior needs `mean` and `std`.")
    elif not 0 < std <= (math.inf if family.startswith("inv_gamma") else np.finfo(float).max):
        raise InputError(f"the `std` of a {family} prior must be positive and finite, not {std:g}.")
    elif family == "normal":
        distribution = stats.norm(mean, std)
    elif family == "beta":
        distribution = _beta(mean, std, low or 0.0, 1.0 if high is None else high)
    elif mean <= (low or 0):
        raise InputError(f"the `mean` of a {family} prior must be above {low or 0:g}, not {mean:g}.")
    else:
        distribution = POSITIVE[family](mean - (low or 0), std, low or 0)
    first, last = distribution.support()
    lower, upper = max(cut[0], first), min(cut[1], last)
    below, above = float(distribution.cdf(lower)), float(distribution.sf(upper))
    if not lower < upper or not below + above < 1 - 1e-9:
        raise InputError(f"this {family} prior has no weight between {cut[0]:g} and {cut[1]:g}.")
    return Prior(family, distribution, float(lower), float(upper), below, above)


def flat_prior(cut: tuple[float, float], near: float) -> Prior:
    """Gives a uniform prior, or none at all if an end is open. A wide distribution then only defines z."""
    if math.isfinite(cut[1] - cut[0]) or not cut[0] < cut[1]:
        return prior_of("uniform", None, None, cut)
    wide = stats.cauchy(np.clip(near, *cut), abs(near) / 2 or 0.1)
    return Prior(NONE, wide, *cut, float(wide.cdf(cut[0])), float(wide.sf(cut[1])))


def _uniform(mean: float | None, std: float | None, ends: tuple[float, float]) -> Any:
    low, high = ends if mean is None or std is None else (mean - 3**0.5 * std, mean + 3**0.5 * std)
    if not 0 < high - low < math.inf:
        raise InputError(f"a uniform prior needs two finite ends, the lowest first, not [{low:g}, {high:g}].")
    return stats.uniform(low, high - low)


def _beta(mean: float, std: float, low: float, high: float) -> Any:
    if not low < mean < high:
        raise InputError(f"the `mean` of a beta prior must lie between {low:g} and {high:g}, not {mean:g}.")
    widest = math.sqrt((mean - low) * (high - mean))
    if std >= widest:
        raise InputError(f"a beta prior with the mean {mean:g} has a `std` below {widest:.3g}, not {std:g}.")
    share, size = (mean - low) / (high - low), (widest / std) ** 2 - 1
    return stats.beta(share * size, (1 - share) * size, low, high - low)


def _gamma(mean: float, std: float, shift: float) -> Any:
    return stats.gamma((mean / std) ** 2, shift, std**2 / mean)


def _inverse_gamma_of_variance(mean: float, std: float, shift: float) -> Any:
    return stats.invgamma(2 + (mean / std) ** 2, shift, mean * (1 + (mean / std) ** 2))


def _inverse_gamma_of_deviation(mean: float, std: float, shift: float) -> Any:
    """σ² is inverse gamma with shape a and scale s², so E σ = s Γ(a - ½)/Γ(a) and E σ² = s²/(a - 1)."""

    def excess(a: float) -> float:
        return (a - 1) / special.poch(a - 0.5, 0.5) ** 2 - 1 / (1 + (std / mean) ** 2)

    a = 1.0 if math.isinf(std) else optimize.brentq(excess, 1, 2 + (mean / std) ** 2, xtol=1e-14)
    return stats.gengamma(a, -2, shift, mean * special.poch(a - 0.5, 0.5))


def _weibull(mean: float, std: float, shift: float) -> Any:
    def excess(power: float) -> float:
        return special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power) - math.log1p((std / mean) ** 2)

    power = optimize.brentq(excess, 0, 1 + std / mean, xtol=1e-14)
    return stats.weibull_min(1 / power, shift, mean / special.gamma(1 + power))


POSITIVE = {
    "gamma": _gamma,
    "inv_gamma": _inverse_gamma_of_deviation,
    "inv_gamma2": _inverse_gamma_of_variance,
    "weibull": _weibull,
}


@record
class Estimand:
    name: str  # as in rho, theta[2], `stderr e` or `corr e, u`
    prior: Prior
    start: float | None  # None for the model's own value
    place: str  # in a Dynare file, if it is from there

    def fault(self, problem: str) -> InputError:
        if self.place:
            return InputError(f"{self.place}: {problem}")
        return InputError(problem, ("estimate", "parameters", self.name))

    def first_value(self, model: Model | None, stated: Mapping[str, float]) -> float:
        """Gives the start: by default the model's value, or without a model a file's or the median."""
        prior, own = self.prior, self._value_in(model) if model else stated.get(self.name, self.prior.median)
        if not prior.lower <= (start := own if self.start is None else self.start) <= prior.upper:
            raise self.fault(
                f"{self.name} starts at {start:g}, but its {prior.family} prior lies between {prior.lower:g} "
                f"and {prior.upper:g}. Change the prior, or the starting value."
            )
        return start

    def _value_in(self, model: Model) -> float:
        (kind, *named), shocks = self.name.replace(",", " ").split(), model.shock_layout
        if named and kind in ("stderr", "corr"):
            if len(named) != 1 + (kind == "corr") or not set(named) <= set(shocks):
                listed = shorten(", ".join(shocks.labels))
                raise self.fault(f"write `stderr e` or `corr e, u`, with shocks among {listed}.")
            rows = model.shocks.factor[[shocks.rows[shock].start for shock in named]]
            sizes = np.linalg.norm(rows, axis=1)
            return sizes[0] if kind == "stderr" else rows[0] @ rows[1] / sizes.prod() if sizes.all() else 0.0
        try:
            base, position = number_named(model, self.name)
        except InputError as error:
            raise self.fault(str(error)) from None
        return float(model.parameters[base][position])


def spelt(name: str) -> str:
    kind, *rest = name.replace(",", " ").split() or [""]
    return f"{kind} {', '.join(rest)}" if kind in ("stderr", "corr") and rest else canonical(name)


def estimands_of(
    entries: Mapping[str, Any], stated: list[StatedEstimate], truncation: float
) -> list[Estimand]:
    """Lists what is estimated. The spec's entries add to what a Dynare file estimates, and overrule it."""
    given: dict[str, Estimand] = {}
    for key, entry in entries.items():
        with at_key("estimate", "parameters", key):
            if (name := spelt(key)) in given:
                raise InputError(f"{name} is given twice.")
            cut = (entry.lower, entry.upper)
            is_range = entry.prior == "uniform" and None in (entry.mean, entry.std)
            prior = (
                flat_prior(cut, entry.start or 0)
                if is_range
                else prior_of(entry.prior, entry.mean, entry.std, cut)
            )
        given[name] = Estimand(name, prior, entry.start, "")
    return [*({x.name: given.get(x.name) or _stated(x, truncation) for x in stated} | given).values()]


def _stated(line: StatedEstimate, truncation: float) -> Estimand:
    numbers = line.mean, line.std, line.third, line.fourth, line.start
    mean, std, third, fourth, start = (None if math.isnan(value) else value for value in numbers)
    low, high = {"corr": (-1, 1), "stderr": (0, math.inf)}.get(line.name.split()[0], (-math.inf, math.inf))
    cut, family = (max(line.lower, low), min(line.upper, high)), line.prior.removesuffix("1")
    support = (None, None) if family == "normal" else (third, fourth)
    try:
        if family == "uniform" and None not in (mean, std) and support != (None, None):
            raise InputError("give a uniform prior its mean and deviation or its two ends, not both.")
        prior = prior_of(family, mean, std, cut, support) if family else flat_prior(cut, start or 0.0)
        if family and truncation > SMALLEST_TRUNCATION:
            first, last = prior.distribution.ppf([truncation, 1 - truncation])
            prior = prior_of(family, mean, std, (max(cut[0], first), min(cut[1], last)), support)
    except InputError as error:
        raise InputError(f"{line.place}, {line.name}: {error}") from None
    return Estimand(line.name, prior, start, line.place)
