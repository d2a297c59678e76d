"""What a filter or an estimation is asked: a model, its data and priors, all checked before any solving."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gssa_cli.estimation.checks import check_count, check_units
from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.estimation.observing import observations_for
from gssa_cli.expressions.graph import needed_for
from gssa_cli.expressions.syntax import Vocabulary, term_of
from gssa_cli.expressions.terms import Term, constant
from gssa_cli.io.stated import StatedEstimate, StatedEstimation
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import placed_in
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.data import DataSpec, EstimateSpec
from gssa_cli.spec.grid import Grid
from gssa_cli.support.errors import InputError, SolveError, at_key, suggest

if TYPE_CHECKING:
    from gssa_cli.estimation.posterior.unknowns import Estimand

MOST_ESTIMANDS = 100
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
        data = cell.spec.data or DataSpec.model_validate({})
        settings = cell.spec.estimate or EstimateSpec.model_validate({})
        seen, dates = observations_for(data, stated, model, grid)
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
    if varied := [base_name(name) for name in names if name not in of_errors]:
        # What a Dynare file assigns from a parameter does not follow it, if the file itself estimates it.
        in_file = {line.name for line in stated.estimates}.intersection(varied)
        starts = {name: float(value) for name, value in zip(names, start, strict=True) if name in in_file}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the first reading gave them
            cell = Cells(grid, purpose="estimation", varied=varied, estimates=starts).only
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
    from gssa_cli.estimation.posterior.unknowns import estimands_of  # SciPy's priors are slow to import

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
    from gssa_cli.estimation.posterior.unknowns import check_start, own_value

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
