"""What a filter or an estimation is asked: a model, its data and priors, all checked before any solving."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gssa_cli.analysis.arguments import warn
from gssa_cli.analysis.filters.observations import Observations
from gssa_cli.analysis.selection import base_name, canonical
from gssa_cli.errors import InputError, SolveError, at_key, suggest
from gssa_cli.experiment.estimation.checks import check_count, check_units
from gssa_cli.experiment.estimation.likelihoods import Likelihoods
from gssa_cli.experiment.estimation.series import observed_series
from gssa_cli.experiment.search.space import placed_in
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.readers.models import user_path
from gssa_cli.readers.stated import StatedEstimate, StatedEstimation
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.data import DataSpec, EstimateSpec
from gssa_cli.spec.grid import Grid
from gssa_cli.symbolic.graph import needed_for
from gssa_cli.symbolic.syntax import Vocabulary, term_of
from gssa_cli.symbolic.terms import Term, constant

if TYPE_CHECKING:
    from gssa_cli.experiment.estimation.unknowns import Estimand

MOST_ESTIMANDS = 100
# Options of Dynare's `estimation` that change its likelihood, with the values that do not.
UNFOLLOWED = {"lik_init": "1", "diffuse_filter": None, "endogenous_prior": None, "dsge_var": None}
LINEAR_OPERATIONS = {"add", "subtract", "negative", "sum", "element", "matvec", "expect"}


@dataclass(frozen=True, eq=False)
class DataProblem:
    grid: Grid
    likelihoods: Likelihoods
    dates: pd.Index
    estimands: list["Estimand"]
    start: Array
    settings: EstimateSpec


def read_problem(grid: Grid, is_estimating: bool) -> DataProblem:
    """For a filter, the only estimands are the measurement errors that no parameter of the model gives."""
    if grid.size > 1:
        raise InputError(f"{grid.origin} is a sweep of {grid.size:,} cells. Pin each swept key with --set.")
    cell = Cells(grid, purpose="estimation").only
    with placed_in(grid):
        model, stated = build_model(cell.source), cell.stated_estimation or StatedEstimation("", [])
        data, settings = (
            cell.spec.data or DataSpec.model_validate({}),
            cell.spec.estimate or EstimateSpec.model_validate({}),
        )
        seen, dates = _observations(data, stated, model, grid)
        errors = _errors(data, stated, seen.names, model)
        unknown = set().union(*(term.names for term in errors.values())) - model.parameters.keys()
        wanted = settings if is_estimating else _of_errors(settings, unknown, seen.names)
        estimands = _estimands(wanted, stated.estimates if is_estimating else [])
        of_errors = _take_errors(estimands, errors, unknown, seen.names, model)
        if is_estimating and not 0 < len(estimands) <= MOST_ESTIMANDS:
            raise InputError(
                f"give from 1 to {MOST_ESTIMANDS} parameters with their priors, as in "
                "estimate: {parameters: {rho: [0, 1]}}.",
                ("estimate",),
            )
        start = _start(estimands, of_errors, model)
    names = [estimand.name for estimand in estimands]
    if varied := {
        name: float(value) for name, value in zip(names, start, strict=True) if name not in of_errors
    }:
        cell = _with_varied(grid, varied)
    kind = data.filter or ("kalman" if _is_linear(model, seen.names) else "particles")
    likelihoods = Likelihoods(cell, seen, errors, names, of_errors, kind, None)
    with placed_in(grid), numerical_work():
        model = likelihoods.model(start)
        likelihoods = replace(likelihoods, seen=likelihoods.observations(model, start))
        check_count(model, likelihoods.seen, kind)
        with suppress(SolveError):  # a constraint may give the model a solution all the same
            linear = likelihoods.linear_solution(model)
            likelihoods = replace(likelihoods, near=None if linear.failure else linear.steady)
        check_units(likelihoods, start, [estimand.prior for estimand in estimands])
    return DataProblem(grid, likelihoods, dates, estimands, start, settings)


def _with_varied(grid: Grid, varied: dict[str, float]) -> Cell:
    """Read again, so that no rewriting of the model rests on a value that is estimated."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        Cells(grid, purpose="estimation").only  # noqa: B018
        before = {str(warning.message) for warning in said}
        whole = {name: value for name, value in varied.items() if "[" not in name}
        cell = Cells(grid, purpose="estimation", varied=list(map(base_name, varied)), estimates=whole).only
    for message in dict.fromkeys(
        str(warning.message) for warning in said if str(warning.message) not in before
    ):
        warn(message)
    return cell


def _observations(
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


def _errors(data: DataSpec, stated: StatedEstimation, observed: list[str], model: Model) -> dict[str, Term]:
    formulas = {name: repr(float(value)) for name, value in stated.errors.items() if name in observed}
    errors = {}
    for name, text in (formulas | data.errors).items():
        with at_key("data", "errors", name):
            if canonical(name) not in observed:
                raise InputError(f"{name} is not observed. {suggest(name, observed)}")
            errors[canonical(name)] = term_of(text, Vocabulary.of(declared=model.parameters))
    return errors


def _of_errors(settings: EstimateSpec, unknown: set[str], observed: list[str]) -> EstimateSpec:
    names = unknown | {f"stderr {name}" for name in observed}
    kept = {name: prior for name, prior in settings.parameters.items() if " ".join(name.split()) in names}
    return settings.model_copy(update={"parameters": kept})


def _estimands(settings: EstimateSpec, stated: list[StatedEstimate]) -> list["Estimand"]:
    if not settings.parameters and not stated:
        return []
    from gssa_cli.experiment.estimation.unknowns import estimands_of  # SciPy's priors are slow to import

    return estimands_of(settings, stated)


def _take_errors(
    estimands: list["Estimand"], errors: dict[str, Term], unknown: set[str], observed: list[str], model: Model
) -> list[str]:
    """The estimands that only measurement errors use. `stderr y` becomes the error of an observed y."""
    names = [estimand.name for estimand in estimands]
    for series, term in errors.items():
        for name in sorted((term.names & unknown) - set(names)):
            hint = suggest(name, [*model.parameters, *names])
            raise InputError(
                f"'{name}' is neither a parameter nor estimated. {hint}", ("data", "errors", series)
            )
    direct = {series: constant(f"stderr {series}") for series in observed if f"stderr {series}" in names}
    errors |= direct
    return [name for name in names if name in unknown or name.removeprefix("stderr ") in direct]


def _start(estimands: list["Estimand"], of_errors: list[str], model: Model) -> Array:
    if not estimands:
        return np.empty(0)
    from gssa_cli.experiment.estimation.unknowns import check_start, own_value

    start = []
    for estimand in estimands:
        own = estimand.prior.median if estimand.name in of_errors else own_value(estimand, model)
        start.append(own if estimand.start is None else estimand.start)
        check_start(estimand, start[-1])
    return np.array(start)


def _is_linear(model: Model, observed: list[str]) -> bool:
    """With normal shocks, so that Kalman's filter is exact."""
    targets = [*model.residuals, *model.transitions, *(model.nodes[base_name(name)] for name in observed)]
    for node in needed_for(targets):
        varying = [bool(argument.depends) for argument in node.args]
        is_scaling = (node.op == "multiply" and not all(varying)) or (node.op == "divide" and not varying[1])
        if any(varying) and not is_scaling and node.op not in LINEAR_OPERATIONS:
            return False
    return not model.chain and not model.shocks.discrete
