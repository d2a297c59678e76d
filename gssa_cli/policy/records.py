"""Rebuilding each kind of policy from its record. The compiled machine trusts a policy, so all is checked."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gssa_cli.io.values import choice, validated
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import FAMILIES, Basis, Monomial, monomials, term_count
from gssa_cli.policy.constrained import COUPLED_SWEEPS, Constrained, Enforcement
from gssa_cli.policy.features import SHAPES, FeaturePolicy, Features, Ridges
from gssa_cli.policy.formulas import Formulas
from gssa_cli.policy.nudged import Nudged
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Policy
from gssa_cli.policy.taylor import FrozenTails
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError

Positive = Annotated[float, Field(gt=0)]
Degree = Annotated[int, Field(ge=1, le=limits.DEGREE)]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class PolynomialRecord(Record):
    basis: Annotated[str, choice(FAMILIES)]
    degree: Degree
    logs: bool | tuple[bool, ...]
    exponential: bool
    states: list[int]
    centre: list[float]
    width: list[Positive]
    coefficients: list[list[float]]


class RidgesRecord(Record):
    shape: Annotated[str, choice(SHAPES)]
    weights: list[list[list[float]]]
    partners: tuple[int, ...] = Field(min_length=1)
    owners: tuple[int, ...] = ()


class FeaturesRecord(Record):
    degree: Degree
    states: list[int]
    logs: list[bool]
    centre: list[float]
    whitener: list[list[float]]
    radius: Positive
    straight: int = Field(ge=0)
    terms: list[Monomial]
    ridges: list[RidgesRecord]
    formulas: Formulas | None = None
    moved: tuple[int, ...] = ()
    signs: list[Annotated[int, Field(ge=-1, le=1)]]
    tail: list[list[float]]
    coefficients: list[list[list[float]]]


class NudgedRecord(Record):
    inner: dict[str, Any]
    nudge: dict[str, Any]
    relative: list[bool]


class FrozenRecord(Record):
    inner: dict[str, Any]
    reach: Positive
    box: list[list[float]]
    slope: list[list[float]]


class ConstrainedRecord(Record):
    inner: dict[str, Any]
    conditions: list[Enforcement]
    sweeps: int = Field(ge=1, le=COUPLED_SWEEPS)


def _require(is_right: Any, what: str) -> None:
    if not is_right:
        raise InputError(f"{what} not fit the model.")


def as_array(values: list[Any], *shape: int) -> Array:
    """Checks an array's shape, in which a length of -1 may be any but 0."""
    try:
        array = np.array(values, dtype=float)
    except ValueError:
        raise InputError("an array's rows differ in length.") from None
    if not array.size and 0 in shape:
        return array.reshape(shape)
    fits = array.ndim == len(shape) and all(
        wanted in (length, -1) for length, wanted in zip(array.shape, shape, strict=True)
    )
    _require(fits and array.size, "an array's size does")
    return array


def as_state_rows(rows: list[int], model: Model) -> Array:
    _require(rows == sorted(set(rows) & set(range(model.states.size))), "the policy's states do")
    return np.array(rows, dtype=np.int64)


def _polynomial(data: Any, model: Model) -> Polynomial:
    record = validated(PolynomialRecord, data)
    used, terms = as_state_rows(record.states, model), term_count(len(record.states), record.degree)
    _require(terms <= limits.QUADRATIC_TERMS, "the policy's terms do")
    _require(isinstance(record.logs, bool) or len(record.logs) == model.states.size, "the logarithms do")
    centre, width = as_array(record.centre, len(used)), as_array(record.width, len(used))
    basis = Basis(
        record.basis,
        record.degree,
        record.logs,
        used,
        model.bounds[0, used],
        model.bounds[1, used],
        centre,
        width,
    )
    return Polynomial(basis, as_array(record.coefficients, model.controls.size, terms).T, record.exponential)


def _features(data: Any, model: Model) -> Policy:
    record = validated(FeaturesRecord, data)
    rows, terms, count = as_state_rows(record.states, model), record.terms, len(record.states)
    markov_count = len(model.chain.transition) if model.chain else 1
    _require(record.straight <= count, "the policy's terms do")
    earlier = set(terms[: count + 1])
    _require(terms[: count + 1] == list(monomials(count, 1)), "the policy's terms do")
    for term in terms[count + 1 :]:
        factors = {term[:split] for split in range(len(term))} | {
            term[split:] for split in range(1, len(term))
        }
        _require(len(term) > 1 and term not in earlier and factors <= earlier, "the policy's terms do")
        earlier.add(term)
    ridges = tuple(
        Ridges(one.shape, as_array(one.weights, -1, -1, -1), one.partners, one.owners)
        for one in record.ridges
    )
    for one in ridges:
        sizes_fit = set(one.partners) <= set(range(len(terms))) and one.weights.shape[2] <= len(terms)
        sizes_fit &= len(one.owners) in (0, len(one.partners)) and set(one.owners) <= set(
            range(one.weights.shape[1])
        )
        _require(count and sizes_fit and len(one.weights) in (1, markov_count), "the policy's terms do")
    if record.moved:
        are_plain = all(max(one.weights.shape[2] - 1, *one.partners) <= count for one in ridges)
        is_part = len(set(record.moved)) == len(record.moved) and set(record.moved) < set(range(count))
        _require(is_part and are_plain and not record.straight, "the policy's terms do")
    if record.formulas:
        _require(
            count and not record.straight and record.formulas.is_sound(model.states.size),
            "the policy's formulas do",
        )
    logged, centre = as_array(record.logs, count) > 0, as_array(record.centre, count)
    whitener = as_array(record.whitener, count, count)
    features = Features(
        rows,
        logged,
        model.bounds[:, rows],
        centre,
        whitener,
        record.radius,
        tuple(terms),
        ridges,
        record.straight,
        record.formulas,
        record.moved,
    )
    B = as_array(record.coefficients, markov_count, model.controls.size, features.size).transpose(0, 2, 1)
    signs = as_array(record.signs, model.controls.size).astype(int)
    tail = as_array(record.tail, model.controls.size, count - record.straight).T
    return FeaturePolicy(record.degree, features, B, signs, model.chain, tail)


def _nudged(data: Any, model: Model) -> Policy:
    record = validated(NudgedRecord, data)
    relative = as_array(record.relative, model.controls.size) > 0
    return Nudged(restored_policy(record.inner, model), restored_policy(record.nudge, model), relative)


def _frozen(data: Any, model: Model) -> Policy:
    record = validated(FrozenRecord, data)
    inner = _polynomial(record.inner, model)
    count = len(inner.basis.used)
    _require(count and not inner.exponential, "the policy's terms do")
    box, slope = as_array(record.box, 2, count), as_array(record.slope, model.controls.size, count)
    return FrozenTails(inner, record.reach, box, slope)


def _constrained(data: Any, model: Model) -> Policy:
    record = validated(ConstrainedRecord, data)
    _require(len(record.conditions) == len(model.complementarities), "the policy's constraints do")
    for enforcement, condition in zip(record.conditions, model.complementarities, strict=True):
        lengths = [side.length or 1 for side in condition.sides]
        _require(len(enforcement.ratio) == max(lengths), "the policy's constraints do")
        for pivot, length in zip(enforcement.pivots, lengths, strict=True):
            _require(
                pivot is None or (length == max(lengths) and 0 <= pivot <= model.controls.size - length),
                "the policy's constraints do",
            )
    return Constrained(restored_policy(record.inner, model), model, tuple(record.conditions), record.sweeps)


KINDS: dict[str, Callable[[Any, Model], Policy]] = {
    "polynomial": _polynomial,
    "features": _features,
    "nudged": _nudged,
    "frozen": _frozen,
    "constrained": _constrained,
}


def restored_policy(record: dict[str, Any], model: Model) -> Policy:
    if (kind := str(record.get("kind"))) not in KINDS:
        raise InputError("its policy is of no known kind.")
    return KINDS[kind](record, model)
