"""Loose values, as people type them, converted for pydantic; and pydantic's errors in plain words."""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import field
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, WithJsonSchema, model_validator
from pydantic_core import PydanticCustomError

from gssa_cli.expressions.syntax import NUMBER, normal_text
from gssa_cli.support.errors import InputError, Key, shorten, suggest
from gssa_cli.support.records import record

Checked = TypeVar("Checked", bound=BaseModel)
EXPECTED = {
    **dict.fromkeys(["dict_type", "model_type"], "expected entries of the form `name: value`"),
    **dict.fromkeys(["list_type", "tuple_type"], "expected a list, as in [a, b]"),
}


def to_number(value: Any) -> float:
    text = normal_text(str(value)) if isinstance(value, str | numbers.Real) else ""
    if re.fullmatch(rf"[-+]?{NUMBER}", text) and math.isfinite(float(text)):
        return float(text)
    advice = " Write it without a comma, as in 0.99 or 10000." if "," in text else ""
    raise ValueError(f"{_shown(value)} is not a finite number.{advice}")


def to_integer(value: Any) -> int:
    number = to_number(value)
    if number != int(number):
        raise ValueError(f"{_shown(value)} is not a whole number.")
    # A long seed keeps its digits.
    return int(str(value)) if re.fullmatch("[0-9]+", str(value)) else int(number)


def to_text(value: Any) -> str:
    if isinstance(value, str | numbers.Real | os.PathLike):
        try:  # JSON writes a rare character as two escapes, which this joins
            return str(value).encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeError:
            problem = "holds an escape that stands for no character"
            raise ValueError(f"{shorten(value, 40)!a} {problem}.") from None
    raise ValueError(f"expected text, but found {_shown(value)}. If it is text, put it in quotes.")


def to_expression(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError(f"expected a number or a formula, but found {_shown(value)}.")
    return normal_text(to_text(value))


def to_formula(value: Any) -> str | list[str] | list[list[str]]:
    """Reads a number or a formula; a list of them, for a vector; or a list of rows, for a matrix."""
    value = as_list(value)
    if not isinstance(value, list):
        return to_expression(value)
    rows = [as_list(row) for row in value]
    if rows and all(isinstance(row, list) for row in rows):
        return [[to_expression(item) for item in row] for row in rows]
    return [to_expression(item) for item in rows]


def as_list(value: Any) -> Any:
    """Gives a tuple, or an array of NumPy's or pandas', as a list. Anything else stays as it is."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def to_choice(options: Iterable[str], advice: Mapping[str, str] | None = None) -> Callable[[Any], str]:
    """Makes a reader of one of these words, in any case, and with -, _ or a space between its parts."""

    def squeezed(text: str) -> str:
        return re.sub(r"[-_\s]", "", normal_text(text).lower())

    known = {squeezed(option): option for option in options}

    def choose(value: Any) -> str:
        text = squeezed(to_text(value))
        if text not in known:
            hint = (advice or {}).get(text) or suggest(str(value), known.values())
            raise ValueError(f"{_shown(value)} is not known. {hint}")
        return known[text]

    return choose


def choice(options: Iterable[str], advice: Mapping[str, str] | None = None) -> Any:
    """Gives an annotation for a key that takes one of these words."""
    listed = Annotated[str, WithJsonSchema({"enum": list(options)})]
    return BeforeValidator(to_choice(options, advice), json_schema_input_type=listed)


def json_types(*names: str) -> WithJsonSchema:
    """Gives an annotation that tells editors what a key takes."""
    return WithJsonSchema({"type": list(names)})


def _shown(value: Any) -> str:
    if isinstance(value, list | dict | None):
        return "nothing" if value is None else f"a {'list' if isinstance(value, list) else 'mapping'}"
    return f"'{shorten(value, 40)}'"


Number = Annotated[float, BeforeValidator(to_number)]
Integer = Annotated[int, BeforeValidator(to_integer)]
Text = Annotated[str, BeforeValidator(to_text)]
Expression = Annotated[str, BeforeValidator(to_expression), json_types("number", "string")]
Formula = Annotated[
    str | list[str] | list[list[str]], BeforeValidator(to_formula), json_types("number", "string", "array")
]


class Strict(BaseModel):
    """Refuses an unknown key with the nearest valid one. A key with no value takes its default."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [entry.alias or name for name, entry in cls.model_fields.items()]
        for key in data:
            if key not in known:
                hint = "Put a space after the colon." if ":" in str(key) else suggest(str(key), known)
                context = {"key": str(key), "hint": hint}
                raise PydanticCustomError("unknown_key", "unknown key. {hint}", context)
        return {key: value for key, value in data.items() if not _is_empty(value)}


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value in ("null", "Null", "NULL"))


def validated(schema: type[Checked], data: Any) -> Checked:
    try:
        return schema.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
    key, context = tuple(part for part in error["loc"] if part != "[key]"), error.get("ctx", {})
    if error["type"] == "unknown_key":
        raise InputError(error["msg"], (*key, context["key"]))
    if error["type"] == "value_error":
        raise InputError(str(context["error"]), key)
    if error["type"] == "missing":
        raise InputError("this is required, but missing.", key)
    problem = EXPECTED.get(error["type"], error["msg"].replace("Input should", "it should"))
    raise InputError(f"{problem}, but found {_shown(error['input'])}.", key)


@record
class Document:
    """Loose values, with the line of each key if they come from a file."""

    data: Any
    name: str = ""
    text: str = ""
    lines: dict[Key, int] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """Gives the file, line and key, as far as they are known."""
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        dotted = ".".join(str(part + 1 if isinstance(part, int) else part) for part in key)
        return ", ".join(filter(None, [self.name, f"line {line}" if line else "", shorten(dotted)]))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this document's place in front of an InputError raised inside."""
        try:
            yield
        except InputError as error:
            place = self.place(error.key)
            raise InputError(f"{place}: {error}" if place else str(error)) from None
