"""The observations that a spec, or a Dynare file's `estimation`, asks for."""

import numpy as np
import pandas as pd

from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.io.stated import StatedEstimation
from gssa_cli.model.model import Model
from gssa_cli.runs.series import observed_series
from gssa_cli.spec.data import DataSpec
from gssa_cli.spec.grid import Grid
from gssa_cli.spec.models import user_path
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError

# Options of Dynare's `estimation` that change its likelihood, with the values that do not.
UNFOLLOWED = {"lik_init": "1", "diffuse_filter": None, "endogenous_prior": None, "dsge_var": None}


def observations_for(
    data: DataSpec, stated: StatedEstimation, model: Model, grid: Grid
) -> tuple[Observations, pd.Index]:
    _check_stated(stated)
    path = user_path(data.file, grid.folder) if data.file else stated.datafile
    if path is None:
        raise InputError("name a file of data, as in data: {file: us.csv}.", ("data",))
    series = data.series or {name: name for name in stated.observed}
    part = ("", "") if data.file else (stated.xls_sheet, stated.xls_range)
    table = observed_series(data.model_copy(update={"series": series}), model, path, part)
    values, dates = np.array(list(table.columns.values())), pd.Index(table.dates)
    if data.first is None and data.last is None:
        last = stated.first_obs - 1 + stated.nobs if stated.nobs else len(dates)
        if not stated.first_obs <= last <= len(dates):
            raise InputError(
                f"{stated.place}: `first_obs` and `nobs` reach beyond the {len(dates)} rows of {path}."
            )
        values, dates = values[:, stated.first_obs - 1 : last], dates[stated.first_obs - 1 : last]
    if stated.presample >= len(dates):
        raise InputError(f"{stated.place}: `presample` leaves none of the {len(dates)} periods.")
    if stated.loglinear and not stated.logdata:
        if (values <= 0).any():
            raise InputError(
                f"{stated.place}: `loglinear` needs positive data. If they are logarithms, add `logdata`."
            )
        values = np.log(values)
    if stated.prefilter:
        values = values - np.nanmean(values, axis=1, keepdims=True)
    labels = (
        list(map(str, dates)) if isinstance(dates, pd.PeriodIndex) else [f"period {date}" for date in dates]
    )
    seen = Observations(
        list(table.columns),
        values,
        np.zeros(len(values)),
        labels,
        stated.presample,
        stated.loglinear,
        stated.prefilter,
    )
    return seen, dates


def _check_stated(stated: StatedEstimation) -> None:
    if stated.problem:
        raise InputError(stated.problem)
    if any(stated.trends.values()):
        raise InputError(
            f"{stated.place}: `observation_trends` is not supported. Observe rates of growth, or detrend the "
            "data."
        )
    correlated = [line for line in stated.estimates if line.name.startswith("corr ")]
    if any(stated.error_correlations.values()) or any(
        line.name.split()[-1] in stated.observed for line in correlated
    ):
        raise InputError(
            f"{stated.place}: measurement errors must be independent. Write correlated ones as shocks."
        )
    for option, harmless in UNFOLLOWED.items():
        if option in stated.options and stated.options[option] != harmless:
            warn(
                f"{stated.place}: `{option}` is not followed. The likelihood is the model's own, and its "
                "first period is drawn from the ergodic distribution."
            )
