"""The estimated parameters, as a spec or a Dynare file states them."""

import math
from dataclasses import dataclass

from gssa_cli.estimation.posterior.priors import Prior, prior_of
from gssa_cli.io.stated import StatedEstimate
from gssa_cli.model.model import Model
from gssa_cli.model.selection import canonical
from gssa_cli.runs.space import number_named
from gssa_cli.spec.data import EstimateSpec
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, at_key, shorten


@dataclass(frozen=True, eq=False)
class Estimand:
    name: str  # as in rho, theta[2], `stderr e` or `corr e, u`
    prior: Prior
    start: float | None  # None for the model's own value
    place: str  # in a Dynare file, if it is from there

    def fault(self, problem: str) -> InputError:
        if self.place:
            return InputError(f"{self.place}: {problem}")
        return InputError(problem, ("estimate", "parameters", self.name))


def spelt(name: str) -> str:
    kind, *rest = name.replace(",", " ").split() or [""]
    return f"{kind} {', '.join(rest)}" if kind in ("stderr", "corr") and rest else canonical(name)


def estimands_of(spec: EstimateSpec, stated: list[StatedEstimate]) -> list[Estimand]:
    """The spec adds to what a Dynare file estimates, and overrules it."""
    given: dict[str, Estimand] = {}
    for key, entry in spec.parameters.items():
        with at_key("estimate", "parameters", key):
            if spelt(key) in given:
                raise InputError(f"{spelt(key)} is given twice.")
            prior = prior_of(entry.prior, entry.mean, entry.std, (entry.lower, entry.upper))
        given[spelt(key)] = Estimand(spelt(key), prior, entry.start, "")
    if flat := [line.name for line in stated if not line.prior and line.name not in given]:
        warn(
            "These have no prior, so each is uniform between its bounds, and the mode is that of the "
            f"likelihood: {shorten(', '.join(flat))}."
        )
    return list(({line.name: given.get(line.name) or _stated(line) for line in stated} | given).values())


def own_value(estimand: Estimand, model: Model) -> float:
    """What the model has now."""
    name, shocks = estimand.name, model.shock_layout.labels
    kind, *named = name.replace(",", " ").split()
    if named and kind in ("stderr", "corr"):
        if len(named) != 1 + (kind == "corr") or not set(named) <= set(model.shock_layout):
            raise estimand.fault(
                f"write `stderr e` or `corr e, u`, with shocks among {shorten(', '.join(shocks))}."
            )
        rows = model.shocks.factor[[model.shock_layout.rows[shock].start for shock in named]]
        covariance = rows @ rows.T
        size = math.sqrt(covariance[0, 0] * covariance[-1, -1])
        return math.sqrt(size) if kind == "stderr" else covariance[0, 1] / size if size else 0.0
    try:
        base, position = number_named(model, name)
    except InputError as error:
        raise estimand.fault(str(error)) from None
    return float(model.parameters[base][position])


def check_start(estimand: Estimand, start: float) -> None:
    prior = estimand.prior
    if not prior.lower <= start <= prior.upper:
        raise estimand.fault(
            f"{estimand.name} starts at {start:g}, but its {prior.family} prior lies between {prior.lower:g} "
            f"and {prior.upper:g}. Change the prior, or the starting value."
        )


def _stated(line: StatedEstimate) -> Estimand:
    mean, std, third, fourth, start = (
        None if math.isnan(value) else value
        for value in (line.mean, line.std, line.third, line.fourth, line.start)
    )
    cut = (
        (max(line.lower, -1), min(line.upper, 1))
        if line.name.startswith("corr ")
        else (line.lower, line.upper)
    )
    if line.name.startswith("stderr "):
        cut = max(cut[0], 0), cut[1]
    try:
        if not line.prior and math.isinf(cut[1] - cut[0]):
            raise InputError(
                "without a prior it needs two finite bounds. Add them, or give it one under `estimate`."
            )
        prior = prior_of(line.prior.removesuffix("1") or "uniform", mean, std, cut, (third, fourth))
    except InputError as error:
        raise InputError(f"{line.place}, {line.name}: {error}") from None
    return Estimand(line.name, prior, start, line.place)
