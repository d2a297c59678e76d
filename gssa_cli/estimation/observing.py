"""The observations that a spec or a Dynare file asks for, and their checks before any solving."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.io.loaded import StatedEstimation
from gssa_cli.model.model import Model
from gssa_cli.model.transform.translation import statement_of
from gssa_cli.numerics import Array
from gssa_cli.runs.series import observed_series
from gssa_cli.spec.grid import Grid
from gssa_cli.spec.models import user_path
from gssa_cli.spec.sections import DataSpec
from gssa_cli.support.errors import GssaError, InputError, shorten

if TYPE_CHECKING:
    from gssa_cli.estimation.posterior.priors import Prior

FAR_LEVEL = 10  # ergodic standard deviations
FAR_SIZE = 20  # a factor. Percent for a fraction is one of 100, and a poor calibration one of 3 or 5
FEWEST_CHANGES = 8
PRIOR_DRAWS = 60
EXCUSING_SHARE = 0.1  # the data pass if this share of the prior comes near them


def observations_for(
    data: DataSpec, stated: StatedEstimation, model: Model, grid: Grid
) -> tuple[Observations, pd.Index]:
    if stated.problem:
        raise InputError(stated.problem)
    path = user_path(data.file, grid.folder) if data.file else stated.datafile
    if path is None:
        raise InputError("name a file of data, as in data: {file: us.csv}.", ("data",))
    series = data.series or {name: name for name in stated.observed}
    part = ("", "") if data.file else (stated.xls_sheet, stated.xls_range)
    has_own_sample = data.first is not None or data.last is not None
    sample = {} if has_own_sample else dict(zip(["first", "last"], stated.dates, strict=True))
    table = observed_series(data.model_copy(update={"series": series, **sample}), model, path, part)
    values, dates = np.array(list(table.columns.values())), pd.Index(table.dates)
    if not has_own_sample:
        last = stated.first_obs - 1 + stated.nobs if stated.nobs else len(dates)
        if not stated.first_obs <= last <= len(dates):
            raise InputError(f"{stated.place}: `first_obs` and `nobs` pass the {len(dates)} rows of {path}.")
        values, dates = values[:, stated.first_obs - 1 : last], dates[stated.first_obs - 1 : last]
    if stated.presample >= len(dates):
        raise InputError(f"{stated.place}: `presample` leaves none of the {len(dates)} periods.")
    if stated.loglinear and not stated.logdata:
        if (values <= 0).any():
            raise InputError(
                f"{stated.place}: `loglinear` needs positive data. For logarithms, add `logdata`."
            )
        values = np.log(values)
    if stated.prefilter:
        values = values - np.nanmean(values, axis=1, keepdims=True)
    labels = list(dates.astype(str)) if isinstance(dates, pd.PeriodIndex) else [f"period {x}" for x in dates]
    plain = Observations(list(table.columns), values, np.zeros(len(values)), labels, stated.presample)
    as_in_dynare = replace(
        plain,
        in_logs=stated.loglinear,
        centred=stated.prefilter,
        first_time=(1 - len(dates)) / 2 if stated.prefilter else stated.first_obs,
        lik_init=stated.lik_init,
        lagged=_longest_lags(model) if stated.place else {},
    )
    return as_in_dynare, dates


def _longest_lags(model: Model) -> dict[str, int]:
    leaves = (leaf for equation in statement_of(model)[0].stages[-1] for leaf in equation.residual.symbols)
    return {x.name: -x.date for x in sorted(leaves, key=lambda x: (-x.date, x.name)) if x.date < 0}


def check_count(model: Model, observations: Observations, kind: str) -> None:
    """Refuse more series without a measurement error than there are shocks."""
    shocks = model.shocks.dimensions
    if kind == "kalman":
        shocks += len(model.shocks.discrete) + (len(model.chain.values) if model.chain else 0)
    is_exact = ~np.isnan(observations.values) & (observations.errors == 0)[:, None]
    fullest = is_exact[:, np.argmax(is_exact.sum(axis=0))]
    if fullest.sum() > shocks:
        names = shorten(", ".join(np.array(observations.names)[fullest]))
        raise InputError(
            f"{fullest.sum()} series have no measurement error ({names}), but the model has only {shocks} "
            f"normal shock(s), so the data have no density. Give {fullest.sum() - shocks} of them an error "
            "under `data.errors`, observe fewer, or add shocks.",
            ("data",),
        )


def check_units(likelihoods: Likelihoods, start: Array, priors: list["Prior"]) -> None:
    """Refuse a series far from the linearized model, both at the start and over the prior."""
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
    """Describe each series that is far off. Its changes tell its size: a short sample understates spread."""
    space, observations = likelihoods.state_space(values)
    m, (mean, covariance, directions), faults = space.series, space.start(), {}
    F, G, spreads = space.F[:m], space.G[:m], np.sqrt(np.abs(space.variances(covariance)[:m]))
    onward, added = F @ space.F[m:] - F, np.hstack([F @ space.G[m:] - G, G])
    growth = onward @ mean + F @ space.value[m:]
    changes = np.sqrt(np.abs((onward @ covariance * onward).sum(axis=1)) + (added**2).sum(axis=1) + growth**2)
    drifts = np.linalg.norm(F @ directions, axis=1) > 1e-9 * np.linalg.norm(F, axis=1)
    for row, (name, spread, change) in enumerate(zip(observations.names, spreads, changes, strict=True)):
        data, level = observations.detrended[row], 0.0 if observations.centred else space.steady[row]
        if drifts[row] and likelihoods.filter != "kalman":  # its changes may be in proportion to its level
            continue
        if spread <= 1e-9 * abs(level):  # all its movement is of a higher order
            continue
        steps = np.abs(np.diff(data[~np.isnan(data)]))
        steps, error, middle = steps[steps > 0], observations.errors[row], np.nanmedian(data)
        change, spread = np.hypot(change, np.sqrt(2) * error), np.hypot(spread, error)
        has_many = len(steps) >= FEWEST_CHANGES
        if has_many and not steps.max() * FAR_SIZE / 3 > change > np.median(steps) / FAR_SIZE:
            found = f"{name} changes by about {np.sqrt(np.mean(steps**2)):.2g} a period in the data"
            faults[name] = f"{found}, but by {change:.2g} in the model"
        elif not drifts[row] and abs(middle - level) > FAR_LEVEL * spread:
            found = f"{name} is around {middle:.4g} in the data, but the model has it at {level:.4g}"
            faults[name] = f"{found}, with a standard deviation of {spread:.2g}"
    return faults
