"""The saved solution: JSON with a format version and a checksum. docs/results.md describes it."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gssa_cli import limits
from gssa_cli.errors import InputError
from gssa_cli.evaluation.accuracy import Errors
from gssa_cli.evaluation.sample import Sample, check_periods, check_rule
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.steady_state import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import FAMILIES, Basis, term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.readers.model_file import model_source
from gssa_cli.readers.values import choice, validated
from gssa_cli.solver.outcome import Approximation

FORMAT = "gssa-solution"
VERSION = 1


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class DegreeRecord(_Record):
    """How one degree went, on the way to the saved one."""

    degree: int = Field(ge=1, le=limits.DEGREE)
    mean_error: float | None
    max_error: float | None
    steps: list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Saved:
    model: Model
    approximation: Approximation
    test: Sample
    seed: int
    spec: dict[str, Any]
    degrees: list[DegreeRecord]
    versions: dict[str, str]


class _Policy(_Record):
    basis: Annotated[str, choice(FAMILIES)]
    degree: int = Field(ge=1, le=limits.DEGREE)
    logs: bool
    exponential: bool
    states: list[int]
    centre: list[float]
    width: list[Annotated[float, Field(gt=0)]]
    coefficients: list[list[float]]


class _Test(_Record):
    T: int = Field(ge=1)
    burn_in: int = Field(ge=0)
    integration: str
    seed: int = Field(ge=0)


class _Content(_Record):
    model: dict[str, Any]
    spec: dict[str, Any]
    versions: dict[str, str]
    errors: Errors
    test: _Test
    degrees: list[DegreeRecord]
    steady_states: list[float]
    steady_controls: list[float]
    region: list[list[float]]
    policy: _Policy


def checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def encode_solution(saved: Saved) -> str:
    steady, policy, test = saved.approximation.steady, saved.approximation.policy, saved.test
    basis = policy.basis
    content = {
        "model": asdict(saved.model.source),
        "spec": saved.spec,
        "versions": saved.versions,
        "errors": asdict(saved.approximation.errors),
        "test": {"T": test.T, "burn_in": test.burn_in, "integration": str(test.rule), "seed": saved.seed},
        "degrees": [record.model_dump() for record in saved.degrees],
        "steady_states": steady.states.tolist(),
        "steady_controls": steady.controls.tolist(),
        "region": saved.approximation.region.tolist(),
        "policy": {
            "basis": basis.family,
            "degree": basis.degree,
            "logs": basis.logs,
            "exponential": policy.exponential,
            "states": basis.used.tolist(),
            "centre": basis.centre.tolist(),
            "width": basis.width.tolist(),
            "coefficients": policy.B.T.tolist(),
        },
    }
    return (
        json.dumps({"format": FORMAT, "version": VERSION, "checksum": checksum(content), "content": content})
        + "\n"
    )


def decode_solution(data: bytes, name: str) -> Saved:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        ours = FORMAT.encode() in data[:100] or data in f'{{"format": "{FORMAT}'.encode()
        problem = "is truncated or damaged. Solve the model again" if ours else "is not a saved solution"
        raise InputError(f"{name} {problem}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is not a saved solution.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name} has the newer format version {version}; this gssa reads up to {VERSION}. Upgrade gssa."
        )
    try:
        if version != VERSION or document.get("checksum") != checksum(document.get("content")):
            raise InputError("its version or checksum is wrong.")
        return _saved(validated(_Content, document["content"]))
    except (InputError, RecursionError) as error:
        key = ".".join(map(str, getattr(error, "key", ())))
        raise InputError(
            f"{name} is damaged: {key + ': ' if key else ''}{error} Solve the model again."
        ) from None


def _saved(content: _Content) -> Saved:
    model = build_model(model_source(content.model))
    states, controls, stored = model.states.size, model.controls.size, content.policy
    terms = term_count(len(stored.states), stored.degree)
    if stored.states != sorted(set(stored.states) & set(range(states))) or terms > limits.TERMS:
        raise InputError("the policy's terms do not fit the model.")
    used = np.array(stored.states, dtype=np.int64)
    centre, width = _array(stored.centre, len(used)), _array(stored.width, len(used))
    basis = Basis(
        stored.basis,
        stored.degree,
        stored.logs,
        used,
        model.bounds[0, used],
        model.bounds[1, used],
        centre,
        width,
    )
    approximation = Approximation(
        SteadyState(_array(content.steady_states, states), _array(content.steady_controls, controls)),
        Polynomial(basis, _array(stored.coefficients, controls, terms).T, stored.exponential),
        _array(content.region, 2, states),
        content.errors,
    )
    test = Sample(content.test.T, Rule.parse(content.test.integration), content.test.burn_in)
    check_rule(test.rule, model.shocks)
    check_periods(test.T + test.burn_in, model)
    return Saved(
        model, approximation, test, content.test.seed, content.spec, content.degrees, content.versions
    )


def _array(values: list[Any], *shape: int) -> Array:
    if len(values) != shape[0] or (shape[1:] and any(len(row) != shape[1] for row in values)):
        raise InputError("an array's size does not fit the model.")
    return np.array(values, dtype=float)
