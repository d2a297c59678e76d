"""The keys of a spec."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gssa_cli.expressions.syntax import NUMBER
from gssa_cli.io.preferences import WelfareSpec
from gssa_cli.io.sheet import ALIASES
from gssa_cli.io.values import (
    Expression,
    Formula,
    Integer,
    Number,
    Strict,
    Text,
    choice,
    json_types,
    to_number,
    to_text,
)
from gssa_cli.numerics.basis import FAMILIES
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.regression import METHODS
from gssa_cli.solvers import SOLVERS
from gssa_cli.solvers.gssa.regressors import canonical_regressors
from gssa_cli.spec.sections import CalibrateSpec, DataSpec, EstimateSpec, OptimizeSpec, PathSpec
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError

NONLINEAR = {
    "gaussnewton": "For Gauss-Newton, write form: exponential with regression: ols.",
    "levenbergmarquardt": "For Levenberg-Marquardt, write form: exponential with regression: rls-tikhonov.",
}


def _parsed_by(canonical: Callable[[str], object]) -> BeforeValidator:
    """Gives an annotation for a key whose text has a small grammar of its own."""

    def parse(value: Any) -> str:
        try:
            return str(canonical(to_text(value)))
        except InputError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(parse)


def _to_tolerance(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() in ("paper", "auto"):
        return value.strip().lower()
    with suppress(ValueError):
        if 0 < (number := to_number(value)) < 1:
            return number
    advice = "Write a number between 0 and 1, `paper` or `auto`."
    raise ValueError(f"'{to_text(value)}' is not a tolerance. {advice}")


def _to_macro_value(value: Any) -> str | list[str]:
    def word(item: Any) -> str:
        return str(item).lower() if isinstance(item, bool) else to_text(item)

    return list(map(word, value)) if isinstance(value, list | tuple) else word(value)


MacroValue = Annotated[
    str | list[str], BeforeValidator(_to_macro_value), json_types("number", "string", "boolean", "array")
]
RuleName = Annotated[str, _parsed_by(Rule.parse)]


class TestSpec(Strict):
    """The accuracy test, on a fresh sample."""

    T: Integer = Field(10_000, ge=1, description="Periods tested, after the burn-in.")
    burn_in: Integer = Field(200, ge=0, description="Periods dropped first.")
    integration: RuleName | None = Field(
        None, description="By default, at least as exact as the solving rule."
    )
    innovations: Text | None = Field(None, description="A CSV or .npy file of standard normal draws.")
    points: Text | None = Field(
        None, description="A CSV file with a column for each state, tested in place of a simulation."
    )


class Spec(Strict):
    """One cell: a model and how to solve it."""

    model: Text = Field(
        description="A built-in model, the path of a model file from this spec, or its sections."
    )
    label: Text | None = Field(None, description="A name for this cell in tables.")
    parameters: dict[Expression, Formula] = Field({}, description="Override the model's values.")
    degree: Integer = Field(3, ge=1, le=limits.DEGREE, description="Degrees 1 to this are solved in turn.")
    basis: Annotated[str, choice(FAMILIES)] = Field("hermite", description="The family of polynomials.")
    regressors: Annotated[str, _parsed_by(canonical_regressors)] = Field(
        "levels", description="levels, logs, or the logarithms of some states, as in logs(k)."
    )
    form: Annotated[str, choice(["polynomial", "exponential"])] = Field(
        "polynomial", description="Of the policy."
    )
    regression: Annotated[str, choice(METHODS, NONLINEAR)] = Field(
        "rls-tsvd", description="The fitting method."
    )
    eta: Number | None = Field(None, ge=0, description="The penalty η of the Tikhonov and RLAD methods.")
    scale_eta: bool | None = Field(
        None, description="Whether the penalty is η·T/n (the default) or η itself."
    )
    kappa: Number | None = Field(
        None, ge=1, description="The largest condition number κ that rls-tsvd keeps."
    )
    principal_components: Number | None = Field(
        None, ge=1, description="Regress on the principal components within this condition number."
    )
    normalize: bool = Field(True, description="Centre and scale the regression's data.")
    integration: RuleName | None = Field(
        None, description="Q(J), MC(J), M1 or M2; by default, to suit the shocks."
    )
    T: Integer = Field(10_000, ge=2, description="Periods simulated.")
    solver: Annotated[str, choice(SOLVERS)] = Field(
        "adaptive", description="`accelerated` is the default if a key of the papers' method is set."
    )
    accuracy: Number | None = Field(
        None, gt=0, lt=1, description="The mean test error wanted. `degree` is then a cap."
    )
    shock_scale: Number = Field(1, ge=0, description="Multiplies every shock's deviation from its mean.")
    damping: Number | None = Field(
        None, gt=0, le=1, description="The damped solver's weight ξ; 0.1 by default."
    )
    tolerance: Annotated[float | Literal["auto", "paper"], BeforeValidator(_to_tolerance)] = Field(
        "auto",
        description="A number; `paper` for 10^(-4-degree); `auto` for far below the degree's own error.",
    )
    max_iterations: Integer | None = Field(None, ge=1, description="The most evaluations for one degree.")
    time_limit: Number | None = Field(
        None, gt=0, description="Seconds after which a run ends, with the degrees that it has finished."
    )
    seed: Integer = Field(0, ge=0, description="Of the solving and test samples.")
    innovations: Text | None = Field(None, description="A CSV or .npy file of standard normal draws.")
    start: Text | None = Field(None, description="A saved solution, or a run's folder, to start from.")
    guess: dict[Expression, Expression] = Field({}, description="A first policy, by control.")
    steady_state: dict[Expression, Formula] = Field(
        {}, description="Guesses of the steady state, by variable."
    )
    region: dict[Expression, tuple[Expression, Expression]] = Field(
        {}, description="Ranges of states on which the solution must also be accurate."
    )
    defines: dict[Expression, MacroValue] = Field({}, description="The macro variables of a Dynare file.")
    dynare_results: Text | None = Field(
        None, description="A results file of Dynare, for its parameters, shocks and steady state."
    )
    test: TestSpec = Field(default_factory=lambda: TestSpec.model_validate({}))
    moments: dict[Expression, Expression] = Field(
        {}, description="Formulas of statistics; each becomes a column."
    )
    welfare: WelfareSpec | None = None
    calibrate: CalibrateSpec | None = None
    optimize: OptimizeSpec | None = None
    path: PathSpec | None = None
    data: DataSpec | None = None
    estimate: EstimateSpec | None = None


# Sections for one command. They change no solution, and so are no columns of the results.
SECTIONS = ("calibrate", "optimize", "path", "data", "estimate")
# Keys whose entries are also written with a dot.
GROUPS = ("parameters", "guess", "steady_state", "region", "defines", "test", "moments", "welfare", *SECTIONS)
INNER_GROUPS = (
    *("calibrate.parameters", "calibrate.targets", "calibrate.weights"),
    *("optimize.parameters", "path.start", "path.parameters", "path.shocks"),
    *("data.series", "data.errors", "estimate.parameters"),
)


def _with_numbers_as_text(schema: Any) -> Any:
    """Lets a schema take numbers as text, as some readers of YAML take 1e7 or 10_000."""
    if isinstance(schema, list):
        return [_with_numbers_as_text(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") in ("number", "integer"):
        return schema | {"type": [schema["type"], "string"], "pattern": f"^[-+]?{NUMBER}$"}
    return {key: _with_numbers_as_text(value) for key, value in schema.items()}


def json_schema() -> dict[str, Any]:
    """Gives the schema for editors: the keys of a cell, and those of a sweep."""
    schema = _with_numbers_as_text(Spec.model_json_schema())
    keys = schema["properties"]
    keys["model"] = {
        "anyOf": [keys["model"], {"type": "object"}],
        "description": keys["model"]["description"],
    }
    keys |= {alias: keys[name] for alias, name in ALIASES.items()}
    dotted: dict[str, Any] = {rf"^({'|'.join(GROUPS)})\.": {}}
    case = {
        "type": "object",
        "properties": {**keys},
        "patternProperties": dotted,
        "additionalProperties": False,
    }
    keys["sweep"] = {"type": "object", "description": "A list of values for each key of a Cartesian grid."}
    keys["cases"] = {"type": "array", "items": case, "description": "Each case is crossed with the grid."}
    del schema["required"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "gssa spec",
        "patternProperties": dotted,
        "anyOf": [{"required": [key]} for key in ("model", "sweep", "cases")],
    }
