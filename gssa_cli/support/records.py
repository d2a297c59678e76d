"""The decorator of gssa's internal, immutable records."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(cls: Class) -> Class:
    """Makes a dataclass that is compared by identity, and that mypy forbids changing.

    `dataclass(frozen=True)` compiles four methods for each class in every process, which would add a tenth to
    a short command. This compiles only `__init__`.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would derive one, which takes as long
    if "__repr__" not in vars(cls):
        cls.__repr__ = _repr  # type: ignore[method-assign, assignment]
    return dataclass(eq=False, repr=False)(cls)  # type: ignore[return-value]


def _repr(self: Any) -> str:
    shown = ", ".join(f"{one.name}={getattr(self, one.name)!r}" for one in fields(self) if one.repr)
    return f"{type(self).__qualname__}({shown})"
