"""The sections of a spec that one command reads: `calibrate`, `optimize` and `path`."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from gssa_cli.io.values import Expression, Formula, Integer, Number, Strict, Text
from gssa_cli.support.errors import shorten

MOST_PERIODS = 100_000
SPAN = re.compile(r"([0-9]{1,9})(?:\s*[-:]\s*([0-9]{1,9}))?")


class CalibrateSpec(Strict):
    """What `gssa calibrate` searches for. The other commands ignore it."""

    parameters: dict[Expression, tuple[Number, Number]] = Field(
        min_length=1, description="The lowest and highest value of each parameter to find."
    )
    targets: dict[Expression, Number] = Field(
        default_factory=dict, description="The value wanted for each of the spec's `moments`."
    )
    data: Text | None = Field(None, description="A CSV file of series, from which targets are computed.")
    weights: dict[Expression, Annotated[Number, Field(gt=0)]] = Field(
        default_factory=dict, description="Of each target's squared gap; 1 by default."
    )


def _to_schedule(given: Any) -> dict[int, Any]:
    """Reads values by period.

    A key may be a span such as 1-4, a list begins in period 1, and so does one value.
    """
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, dict):
        return dict(enumerate(given, 1)) if isinstance(given, list | tuple) else {1: given}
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
    dict[int, Formula],
    BeforeValidator(_to_schedule),
    WithJsonSchema({"type": ["object", "array", "number", "string"]}),
]


class PathSpec(Strict):
    """The change that `gssa path` follows. The other commands ignore it."""

    periods: Integer | None = Field(None, ge=1, le=MOST_PERIODS, description="200 by default.")
    start: dict[Expression, Formula] = Field(
        default_factory=dict, description="States in period 1; by default, the steady state."
    )
    parameters: dict[Expression, Schedule] = Field(
        default_factory=dict, description="Each one's value from some periods on, known in period 1."
    )
    shocks: dict[Expression, Schedule] = Field(
        default_factory=dict, description="Each one's draw in some periods, known in period 1."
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
