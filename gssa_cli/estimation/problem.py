"""What a filter or an estimation is asked: a model, its data and priors, all checked before any solving."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.estimation.observing import check_count, check_units, observations_for
from gssa_cli.expressions.graph import needed_for
from gssa_cli.expressions.syntax import Vocabulary, term_of
from gssa_cli.expressions.terms import Term, constant
from gssa_cli.io.loaded import StatedEstimation
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical
from gssa_cli.numerics import Array
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.space import only_cell, placed_in, with_values
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import Grid
from gssa_cli.spec.sections import DataSpec, EstimateSpec
from gssa_cli.support.errors import InputError, at_key, suggest

if TYPE_CHECKING:
    from gssa_cli.estimation.posterior.priors import Estimand, Prior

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
    """Read and check a spec. A filter's only estimands are the parameters of measurement errors."""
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
    """Refuse what a Dynare file says of the linearized model, if that is not at hand."""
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
    """Return the key of `y`, `stderr y` or `corr y, z` among the measurement errors, if they are observed."""
    kind, *series = name.replace(",", " ").split() or [""]
    if kind == "corr" and len(set(series)) == 2 and set(series) <= set(observed):
        return f"corr {', '.join(sorted(series))}"
    key = canonical(series[0] if kind == "stderr" and len(series) == 1 else name)
    return key if key in observed else ""


def _take_errors(
    estimands: list["Estimand"], errors: dict[str, Term], unknown: set[str], observed: list[str], model: Model
) -> list[str]:
    """Return the estimands that only measurement errors use. `stderr y` becomes an observed y's error."""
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
    """Tell whether the model is linear with normal shocks, so that Kalman's filter is exact."""
    targets = [*model.residuals, *model.transitions, *(model.nodes[base_name(name)] for name in observed)]
    for node in needed_for(targets):
        varying = [bool(argument.depends) for argument in node.args]
        is_scaling = (node.op == "multiply" and not all(varying)) or (node.op == "divide" and not varying[1])
        if any(varying) and not is_scaling and node.op not in LINEAR_OPERATIONS:
            return False
    return not model.chain and not model.shocks.discrete
