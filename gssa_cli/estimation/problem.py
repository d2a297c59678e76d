"""What a filter or an estimation is asked: a model, its data and priors, all checked before any solving."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gssa_cli.estimation.filters import Observations
from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.expressions.graph import needed_for
from gssa_cli.expressions.syntax import Vocabulary, term_of
from gssa_cli.expressions.terms import Term, constant
from gssa_cli.io.loaded import StatedEstimation
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical
from gssa_cli.model.transform.translation import statement_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.series import observed_series
from gssa_cli.runs.space import only_cell, placed_in, with_values
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import Grid
from gssa_cli.spec.models import user_path
from gssa_cli.spec.sections import DataSpec, EstimateSpec
from gssa_cli.support.errors import GssaError, InputError, at_key, shorten, suggest
from gssa_cli.support.records import record

if TYPE_CHECKING:
    from gssa_cli.estimation.posterior.priors import Estimand, Prior

MOST_ESTIMANDS = 100
LINEAR_OPERATIONS = {"add", "subtract", "negative", "sum", "element", "matvec", "expect"}

FAR_LEVEL = 10  # ergodic standard deviations
FAR_SIZE = 20  # a factor. Percent for a fraction is one of 100, and a poor calibration one of 3 or 5
FEWEST_CHANGES = 8
PRIOR_DRAWS = 60
EXCUSING_SHARE = 0.1  # the data pass if this share of the prior comes near them


@record
class DataProblem:
    grid: Grid
    likelihoods: Likelihoods
    dates: pd.Index
    estimands: list["Estimand"]
    start: Array
    settings: EstimateSpec

    @property
    def method(self) -> str:
        """A Dynare file whose parameters have no priors and no bounds asks for maximum likelihood."""
        return self.settings.method or ("mode" if any(x.is_none for x in self.priors) else "posterior")

    @property
    def priors(self) -> list["Prior"]:
        return [estimand.prior for estimand in self.estimands]

    @property
    def as_estimated(self) -> Grid:
        """The spec without axes. Under `kalman` it is solved to first order, unless it says otherwise."""
        is_free = not {"solver", "degree", "accuracy"} & next(iter(self.grid)).keys()
        is_linear = is_free and self.likelihoods.filter == "kalman"
        return with_values(self.grid, {"solver": "perturbation", "degree": 1} if is_linear else {})


def read_problem(grid: Grid, is_estimating: bool) -> DataProblem:
    """Reads and check a spec. A filter's only estimands are the parameters of measurement errors."""
    cell = only_cell(grid, purpose="estimation")
    with placed_in(grid):
        model, stated = build_model(cell.source), cell.stated_estimation or StatedEstimation("", [])
        cell.solver.economy_class().require_derivatives(model, "A filter")
        data = cell.spec.data or DataSpec.model_validate({})
        settings = cell.spec.estimate or EstimateSpec.model_validate({})
        observations, dates = observations_for(data, stated, model, grid)
        errors = _errors(data, stated, observations.names, model)
        unknown = set().union(*(term.names for term in errors.values())) - model.parameters.keys()
        priors = settings.parameters
        if not is_estimating:
            priors = {
                x: priors[x]
                for x in priors
                if x in unknown or (" " in x and _error_of(x, observations.names))
            }
        estimands, in_file = list["Estimand"](), stated.estimates if is_estimating else []
        if priors or in_file:
            from gssa_cli.estimation.posterior.priors import estimands_of  # SciPy's priors are slow to import

            estimands = estimands_of(priors, in_file, stated.prior_trunc)
        of_data = _take_errors(estimands, errors, unknown, observations.names, model)
        of_data += [x.name for x in estimands if x.name in stated.parameters.keys() - model.parameters.keys()]
        if is_estimating and not 0 < len(estimands) <= MOST_ESTIMANDS:
            example = "as in estimate: {parameters: {rho: [0, 1]}}"
            raise InputError(f"give from 1 to {MOST_ESTIMANDS} parameters, {example}.", ("estimate",))
        for estimand in (x for x in estimands if x.prior.is_none and settings.method == "posterior"):
            raise estimand.fault(
                f"{estimand.name} has no prior and an open range, so there is no posterior to sample. Give "
                "it a prior or two bounds, or use `method: mode`."
            )
        start = np.array(
            [x.first_value(None if x.name in of_data else model, stated.parameters) for x in estimands]
        )
    names = [estimand.name for estimand in estimands]
    if varied := [base_name(name) for name in names if name not in of_data]:
        # What a Dynare file assigns from a parameter does not follow it, if the file itself estimates it.
        own = {line.name for line in stated.estimates}.intersection(varied)
        starts = {name: float(value) for name, value in zip(names, start, strict=True) if name in own}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the first reading gave them
            cell = Cells(grid, purpose="estimation", varied=varied, estimates=starts).only
    kind = data.filter or ("kalman" if _is_linear(model, observations.names) else "particles")
    likelihoods = Likelihoods(cell, observations, errors, names, of_data, kind, None)
    with placed_in(grid), numerical_work():
        likelihoods = likelihoods.prepared(start)
        check_count(likelihoods.model(start), likelihoods.observations, kind)
        _check_first_order(likelihoods, start)
        if likelihoods.near and kind == "kalman" and likelihoods.unit_roots:
            likelihoods.innovations(start)  # which refuses a level that grows by a factor
        check_units(likelihoods, start, [estimand.prior for estimand in estimands])
    return DataProblem(grid, likelihoods, dates, estimands, start, settings)


def _check_first_order(likelihoods: Likelihoods, start: Array) -> None:
    """Refuses what a Dynare file says of the linearized model, if that is not at hand."""
    stated = likelihoods.stated
    if stated.lik_init != 1 and likelihoods.filter != "kalman":
        raise InputError(
            f"{stated.place}: `lik_init={stated.lik_init}` is defined for the linearized model only. Remove "
            "it, or add --set data.filter=kalman."
        )
    if stated.lik_init == 4 and likelihoods.unit_roots:
        raise InputError(f"{stated.place}: `lik_init=4` needs a stationary model. Use `diffuse_filter`.")
    if (stated.lik_init == 2 or stated.restrictions) and not likelihoods.is_quick:
        likelihoods.linear_motion(start)  # which says so, if it has no solution
        raise InputError(
            f"{stated.place}: `lik_init=2` and restrictions on moments need Dynare's own states, which "
            "could not be found for this file. Remove them."
        )
    likelihoods.log_restriction(start)


def _errors(data: DataSpec, stated: StatedEstimation, observed: list[str], model: Model) -> dict[str, Term]:
    pairs = {f"corr {a}, {b}": value for (a, b), value in stated.error_correlations.items()}
    given = {name: repr(float(x)) for name, x in (stated.errors | pairs).items() if _error_of(name, observed)}
    errors = {}
    for name, text in (given | data.errors).items():
        with at_key("data", "errors", name):
            if not (key := _error_of(name, observed)):
                raise InputError(f"{name} is not observed. {suggest(name, observed)}")
            errors[key] = term_of(text, Vocabulary.of(declared=model.parameters))
    return errors


def _error_of(name: str, observed: list[str]) -> str:
    """Gives the key of `y`, `stderr y` or `corr y, z` among the measurement errors, if they are observed."""
    kind, *series = name.replace(",", " ").split() or [""]
    if kind == "corr" and len(set(series)) == 2 and set(series) <= set(observed):
        return f"corr {', '.join(sorted(series))}"
    key = canonical(series[0] if kind == "stderr" and len(series) == 1 else name)
    return key if key in observed else ""


def _take_errors(
    estimands: list["Estimand"], errors: dict[str, Term], unknown: set[str], observed: list[str], model: Model
) -> list[str]:
    """Gives the estimands that only measurement errors use. `stderr y` becomes an observed y's error."""
    names = [estimand.name for estimand in estimands]
    for series, term in errors.items():
        for name in sorted((term.names & unknown) - set(names)):
            hint = suggest(name, [*model.parameters, *names])
            problem = f"'{name}' is neither a parameter nor estimated. {hint}"
            raise InputError(problem, ("data", "errors", series))
    direct = {name: key for name in names if " " in name and (key := _error_of(name, observed))}
    errors |= {key: constant(name) for name, key in direct.items()}
    return [name for name in names if name in unknown or name in direct]


def _is_linear(model: Model, observed: list[str]) -> bool:
    """Says whether the model is linear with normal shocks, so that Kalman's filter is exact."""
    targets = [*model.residuals, *model.transitions, *(model.nodes[base_name(name)] for name in observed)]
    for node in needed_for(targets):
        varying = [bool(argument.depends) for argument in node.args]
        is_scaling = (node.op == "multiply" and not all(varying)) or (node.op == "divide" and not varying[1])
        if any(varying) and not is_scaling and node.op not in LINEAR_OPERATIONS:
            return False
    return not model.chain and not model.shocks.discrete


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
    """Refuses more series without a measurement error than there are shocks."""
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
    """Refuses a series far from the linearized model, both at the start and over the prior."""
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
    """Describes each series that is far off. Its changes tell its size: a short sample understates spread."""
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
