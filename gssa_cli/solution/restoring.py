"""Checking the content of a saved solution, of any format, and making an Economy of it."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gssa_cli.accuracy.doubts import large_errors
from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.io.model_file import model_source
from gssa_cli.io.values import choice, validated
from gssa_cli.model.build import build_model
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.records import Record, as_array, as_state_rows
from gssa_cli.simulation.kinks import Binding
from gssa_cli.simulation.sample import Coverage, Sample, check_periods, check_rule
from gssa_cli.solvers import solver_named
from gssa_cli.solvers.economy import DegreeRecord, Economy
from gssa_cli.solvers.outcome import Approximation
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError


class TestRecord(Record):
    T: int = Field(ge=1)
    burn_in: int = Field(ge=0)
    integration: str
    is_rule_fixed: bool = True
    seed: int = Field(0, ge=0)  # where formats 1 to 3 have it


class CoverageRecord(Record):
    rows: list[int]
    centre: list[float]
    whitener: list[list[float]]


class WarningRecord(Record):
    concern: Annotated[str, choice(Concern.__members__)]
    words: str


class Content(Record):
    """What a later format added has a default, which the earlier ones get."""

    model: dict[str, Any]
    spec: dict[str, Any]
    versions: dict[str, str]
    errors: Errors
    root: float | None = None
    constraints: list[Binding] = Field(default_factory=list)
    warnings: list[WarningRecord] | None = None
    test: TestRecord | None
    seed: int | None = Field(None, ge=0)
    degrees: list[DegreeRecord]
    steady_states: list[float]
    steady_controls: list[float]
    region: list[list[float]]
    coverage: CoverageRecord | None = None
    policy: dict[str, Any]


def restored(data: Any, version: int) -> Economy:
    content = validated(Content, data)
    if not all(1 <= record.degree <= limits.DEGREE for record in content.degrees):
        raise InputError("a degree is out of range.")
    model = _model(content)
    solver = solver_named(str(content.spec.get("solver")), model.source)
    states, controls = model.states.size, model.controls.size
    coverage = None
    if content.coverage:
        rows = as_state_rows(content.coverage.rows, model)
        centre, whitener = content.coverage.centre, content.coverage.whitener
        coverage = Coverage(rows, as_array(centre, len(rows)), as_array(whitener, len(rows), len(rows)))
    approximation = Approximation(
        SteadyState(as_array(content.steady_states, states), as_array(content.steady_controls, controls)),
        solver.restored(content.policy | {"kind": "polynomial"} if version == 1 else content.policy, model),
        as_array(content.region, 2, states),
        content.errors,
        content.root,
        coverage,
        content.constraints,
        tuple(_caveats(content)),
    )
    test, seed = None, content.seed or 0
    if stored := content.test:
        rule, seed = Rule.parse(stored.integration), seed or stored.seed
        test = Sample(stored.T, rule, stored.burn_in, is_rule_fixed=stored.is_rule_fixed)
        check_rule(test.rule, model.shocks)
        check_periods(test.T + test.burn_in, model)
    economy_class = solver.economy_class()
    return economy_class(model, approximation, test, seed, content.spec, content.degrees, content.versions)


def _caveats(content: Content) -> list[Caveat]:
    if content.warnings is None:
        return large_errors(content.errors)
    return [Caveat(Concern[one.concern], one.words) for one in content.warnings]


def _model(content: Content) -> Model:
    model, scale = build_model(model_source(content.model)), content.spec.get("shock_scale")
    scale = 1 if scale is None else scale
    if not isinstance(scale, int | float) or not (0 < scale < np.inf or (scale == 0 and model.source.agents)):
        raise InputError("shock_scale must be a positive number.")
    return model if scale == 1 else model.with_scaled_shocks(scale)
