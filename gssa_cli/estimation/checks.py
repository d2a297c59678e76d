"""Data that no solution could explain are refused before the model is solved."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.support.errors import GssaError, InputError, shorten

if TYPE_CHECKING:
    from gssa_cli.estimation.posterior.priors import Prior

FAR_LEVEL = 10  # ergodic standard deviations
FAR_SIZE = 20  # a factor. Percent for a fraction is one of 100, and a poor calibration one of 3 or 5
FEWEST_CHANGES = 8
PRIOR_DRAWS, EXCUSING_SHARE = 60, 0.1  # the data pass if this share of the prior comes near them


def check_count(model: Model, seen: Observations, kind: str) -> None:
    """Each series that is observed exactly needs a shock of its own."""
    shocks = model.shocks.dimensions
    if kind == "kalman":
        shocks += len(model.shocks.discrete) + (len(model.chain.values) if model.chain else 0)
    is_exact = ~np.isnan(seen.values) & (seen.errors == 0)[:, None]
    fullest = is_exact[:, np.argmax(is_exact.sum(axis=0))]
    if fullest.sum() > shocks:
        names = shorten(", ".join(np.array(seen.names)[fullest]))
        raise InputError(
            f"{fullest.sum()} series have no measurement error ({names}), but the model has only {shocks} "
            f"normal shock(s), so the data have no density. Give {fullest.sum() - shocks} of them an error "
            "under `data.errors`, observe fewer, or add shocks.",
            ("data",),
        )


def check_units(likelihoods: Likelihoods, start: Array, priors: list["Prior"]) -> None:
    """Against the linearized model, at the start and then over the prior."""
    if likelihoods.near is None or not (faults := _faults(likelihoods, start)):
        return
    random, tried = np.random.default_rng(0), []
    for values in np.transpose([prior.value(random.standard_normal(PRIOR_DRAWS)) for prior in priors]):
        with suppress(GssaError):
            tried.append(_faults(likelihoods, values))
    for name, fault in faults.items():
        if sum(name not in others for others in tried) <= EXCUSING_SHARE * len(tried):
            raise InputError(
                f"{fault}. Are its units the model's: percent or fractions, annual or quarterly rates, "
                "levels or logarithms? Convert it under `data.series`, as in "
                f"{{{name}: {name.partition('[')[0]}/100}}, or give it a larger measurement error.",
                ("data", "series", name),
            )


def _faults(likelihoods: Likelihoods, values: Array) -> dict[str, str]:
    """Changes tell the size of a series better than its spread does, which a short sample understates."""
    motion, seen = likelihoods.linear_motion(values)
    faults = {}
    for row, (name, spread, change) in enumerate(zip(seen.names, *motion.spreads, strict=True)):
        data, level = seen.values[row], motion.levels[row] - motion.offset[row]
        if spread <= 1e-9 * abs(level):  # all its movement is of a higher order
            continue
        steps = np.abs(np.diff(data[~np.isnan(data)]))
        steps, error, middle = steps[steps > 0], seen.errors[row], np.nanmedian(data)
        change, spread = np.hypot(change, np.sqrt(2) * error), np.hypot(spread, error)
        if (
            len(steps) >= FEWEST_CHANGES
            and not steps.max() * FAR_SIZE / 3 > change > np.median(steps) / FAR_SIZE
        ):
            faults[name] = (
                f"{name} changes by about {np.sqrt(np.mean(steps**2)):.2g} a period in the data, but by "
                f"{change:.2g} in the model"
            )
        elif abs(middle - level) > FAR_LEVEL * spread:
            faults[name] = (
                f"{name} is around {middle:.4g} in the data, but the model has it at {level:.4g}, with a "
                f"standard deviation of {spread:.2g}"
            )
    return faults
