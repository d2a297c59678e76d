"""Dynare's families of priors, each given by its mean and standard deviation.

The samplers work on z = Φ⁻¹(F(θ)), where F is a prior's distribution function. Every prior is then a standard
normal, with no edge to fall over.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Prior:
    family: str
    distribution: Any  # SciPy's, before it is cut off
    lower: float
    upper: float
    below: float  # the probabilities that are cut off
    above: float

    def value(self, z: Array) -> Array:
        tail = special.ndtr(-np.abs(z)) * (1 - self.below - self.above)
        values = np.where(
            z < 0, self.distribution.ppf(self.below + tail), self.distribution.isf(self.above + tail)
        )
        return np.clip(values, self.lower, self.upper)

    def z(self, value: float) -> float:
        share = (self.distribution.cdf(value) - self.below) / (1 - self.below - self.above)
        return float(special.ndtri(np.clip(share, 1e-9, 1 - 1e-9)))

    def log_density(self, values: Array) -> Array:
        inside = self.distribution.logpdf(values) - math.log1p(-self.below - self.above)
        return np.where((values >= self.lower) & (values <= self.upper), inside, -np.inf)

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation, before it is cut off."""
        return float(self.distribution.mean()), float(
            np.nan_to_num(self.distribution.std(), nan=np.inf, posinf=np.inf)
        )

    @property
    def median(self) -> float:
        return float(self.value(np.zeros(1))[0])


def prior_of(
    family: str,
    mean: float | None,
    std: float | None,
    cut: tuple[float, float],
    support: tuple[float | None, float | None] = (None, None),
) -> Prior:
    """`support` stretches a beta, and shifts a family that begins at zero. Any family is cut off at `cut`."""
    low, high = support
    if family == "uniform":
        distribution = _uniform(mean, std, cut if low is None or high is None else (low, high))
    elif mean is None or std is None:
        raise InputError(f"a {family} prior needs `mean` and `std`.")
    elif not 0 < std <= (math.inf if family.startswith("inv_gamma") else np.finfo(float).max):
        raise InputError(f"the `std` of a {family} prior must be positive and finite, not {std:g}.")
    elif family == "normal":
        distribution = stats.norm(mean, std)
        cut = max(cut[0], -math.inf if low is None else low), min(cut[1], math.inf if high is None else high)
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


def _uniform(mean: float | None, std: float | None, ends: tuple[float, float]) -> Any:
    low, high = (
        ends if mean is None or std is None else (mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)
    )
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
