"""The `data` and `estimate` sections of a spec."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from gssa_cli.io.values import Expression, Integer, Number, Strict, Text, choice, to_number

FILTERS = ("particles", "gaussian", "kalman")
METHODS = ("posterior", "mode")
PRIORS = ("normal", "beta", "gamma", "inv_gamma", "inv_gamma2", "weibull", "uniform")


def _to_family(value: Any) -> Any:
    """Reads the name of a prior's family. Dynare's spellings serve too."""
    return re.sub("(?<=gamma)1$", "", value.lower().removesuffix("_pdf")) if isinstance(value, str) else value


def _to_spread(value: Any) -> float:
    return math.inf if str(value).lower().lstrip(".") in ("inf", "infinity") else to_number(value)


def _to_prior(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    if len(value) != 2:
        raise ValueError("write a uniform prior as [lowest, highest].")
    return {"prior": "uniform", "lower": value[0], "upper": value[1]}


def _to_formulas(value: Any) -> Any:
    return {str(name): name for name in value} if isinstance(value, list | tuple) else value


Date = Annotated[str, BeforeValidator(str), WithJsonSchema({"type": ["number", "string"]})]
Spread = Annotated[float, BeforeValidator(_to_spread), WithJsonSchema({"type": ["number", "string"]})]


class DataSpec(Strict):
    """The data of `gssa filter`, `gssa estimate` and `gssa calibrate`."""

    file: Text | None = Field(None, description="A CSV, .xlsx, .mat or .m file.")
    series: Annotated[dict[Expression, Expression], BeforeValidator(_to_formulas)] = Field(
        default_factory=dict, description="Each observed variable, as a formula of the file's columns."
    )
    errors: dict[Expression, Expression] = Field(
        default_factory=dict, description="Standard deviations of measurement errors; 0 by default."
    )
    dates: Text | None = Field(
        None,
        description="The column of dates, or none if the rows are in order. By default it is looked for.",
    )
    first: Date | None = Field(None, alias="from", description="The first date, or row, that is used.")
    last: Date | None = Field(None, alias="to", description="The last one.")
    filter: Annotated[str, choice(FILTERS), BeforeValidator(str)] | None = Field(
        None, description="By default, kalman for a linear model and particles for any other."
    )


class PriorSpec(Strict):
    prior: Annotated[str, choice(PRIORS), BeforeValidator(_to_family)]
    mean: Number | None = None
    std: Spread | None = None
    lower: Number = Field(-math.inf, description="The prior is cut off here.")
    upper: Number = math.inf
    start: Number | None = Field(None, description="By default, the model's own value.")


class EstimateSpec(Strict):
    """What `gssa estimate` looks for. The other commands ignore it."""

    parameters: dict[
        Expression,
        Annotated[PriorSpec, BeforeValidator(_to_prior), WithJsonSchema({"type": ["object", "array"]})],
    ] = Field(default_factory=dict, description="Each one's prior; [lowest, highest] is uniform.")
    method: Annotated[str, choice(METHODS), BeforeValidator(str)] | None = Field(
        None, description="posterior samples it; mode stops at its peak, and gives standard errors."
    )
    draws: Integer = Field(500, ge=50, le=1_000_000, description="The effective number of draws wanted.")
    max_evaluations: Integer | None = Field(
        None, ge=1, description="Of the likelihood, for the final draws; by default, 100 for each."
    )
