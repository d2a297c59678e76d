"""The sections of a spec that only some commands read."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from gssa_cli.io.values import (
    Expression,
    Formula,
    Integer,
    Number,
    Strict,
    Text,
    as_list,
    choice,
    json_types,
    to_number,
)
from gssa_cli.support.errors import shorten

MOST_PERIODS = 100_000
SPAN = re.compile(r"([0-9]{1,9})(?:\s*[-:]\s*([0-9]{1,9}))?")
FILTERS = ("particles", "gaussian", "kalman")
METHODS = ("posterior", "mode")
PRIORS = ("normal", "beta", "gamma", "inv_gamma", "inv_gamma2", "weibull", "uniform")


class CalibrateSpec(Strict):
    """What `gssa calibrate` searches for. The other commands ignore it."""

    parameters: dict[Expression, tuple[Number, Number]] = Field(
        min_length=1, description="The lowest and highest value of each parameter to find."
    )
    targets: dict[Expression, Number] = Field(
        {}, description="The value wanted for each of the spec's `moments`."
    )
    data: Text | None = Field(None, description="A CSV file of series, from which targets are computed.")
    weights: dict[Expression, Annotated[Number, Field(gt=0)]] = Field(
        {}, description="Of each target's squared gap; 1 by default."
    )


def _to_schedule(given: Any) -> dict[int, Any]:
    """Reads values by period. A key may be a span such as 1-4. A list, or one value, begins in period 1."""
    if not isinstance(given := as_list(given), dict):
        return dict(enumerate(given, 1)) if isinstance(given, list) else {1: given}
    schedule: dict[int, Any] = {}
    for key, value in given.items():
        span = SPAN.fullmatch(str(key).strip())
        first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
        if not 1 <= first <= last <= MOST_PERIODS:
            raise ValueError(
                f"'{shorten(key, 30)}' is not a period from 1 to {MOST_PERIODS:,}. "
                "Write {5: 0.21}, with a space after the colon, or {1-4: 0.36} for several."
            )
        if twice := schedule.keys() & range(first, last + 1):
            raise ValueError(f"period {min(twice)} is given twice.")
        schedule |= dict.fromkeys(range(first, last + 1), value)
    return schedule


Schedule = Annotated[
    dict[int, Formula], BeforeValidator(_to_schedule), json_types("object", "array", "number", "string")
]


class PathSpec(Strict):
    """The change that `gssa path` follows. The other commands ignore it."""

    periods: Integer | None = Field(None, ge=1, le=MOST_PERIODS, description="200 by default.")
    start: dict[Expression, Formula] = Field(
        {}, description="States in period 1; by default, the steady state."
    )
    parameters: dict[Expression, Schedule] = Field(
        {}, description="Each one's value from some periods on, known in period 1."
    )
    shocks: dict[Expression, Schedule] = Field(
        {}, description="Each one's draw in some periods, known in period 1."
    )
    risk: bool = Field(False, description="Whether agents also expect the model's random shocks.")


class OptimizeSpec(Strict):
    """What `gssa optimize` searches for. The other commands ignore it."""

    parameters: dict[Expression, tuple[Number, Number]] = Field(
        min_length=1, description="The lowest and highest value of each parameter to choose."
    )
    maximize: Expression | None = Field(None, description="`welfare`, or a formula of moments.")
    minimize: Expression | None = Field(None, description="A formula of moments, such as var(pi) + var(y).")

    @model_validator(mode="after")
    def _has_one_aim(self) -> "OptimizeSpec":
        if bool(self.maximize) == bool(self.minimize):
            raise ValueError("give either `maximize` or `minimize`, as in maximize: welfare.")
        return self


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


Date = Annotated[str, BeforeValidator(str), json_types("number", "string")]
Spread = Annotated[float, BeforeValidator(_to_spread), json_types("number", "string")]


class DataSpec(Strict):
    """The data of `gssa filter`, `gssa estimate` and `gssa calibrate`."""

    file: Text | None = Field(None, description="A CSV, .xlsx, .mat or .m file.")
    series: Annotated[dict[Expression, Expression], BeforeValidator(_to_formulas)] = Field(
        {}, description="Each observed variable, as a formula of the file's columns."
    )
    errors: dict[Expression, Expression] = Field(
        {}, description="Standard deviations of measurement errors; 0 by default."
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
        Annotated[PriorSpec, BeforeValidator(_to_prior), json_types("object", "array")],
    ] = Field({}, description="Each one's prior; [lowest, highest] is uniform.")
    method: Annotated[str, choice(METHODS), BeforeValidator(str)] | None = Field(
        None, description="posterior samples it; mode stops at its peak, and gives standard errors."
    )
    draws: Integer = Field(500, ge=50, le=1_000_000, description="The effective number of draws wanted.")
    max_evaluations: Integer | None = Field(
        None, ge=1, description="Of the likelihood, for the final draws; by default, 100 for each."
    )
