"""What reading or solving a model may have to tell its user."""

from enum import Enum, auto
from typing import Any


class Concern(Enum):
    ROUNDED_PROBABILITIES = auto()
    NO_INEQUALITY = auto()
    IMPLICIT_LIMIT = auto()
    JUMP = auto()
    UNDEFINED_VARIABLE = auto()
    NO_STEADY_STATE = auto()
    WRONG_CLOSED_FORM = auto()
    LARGE_SHOCKS = auto()
    LINEAR = auto()
    IDLE_PARAMETER = auto()
    STATEMENT = auto()  # one of a Dynare file's, which is skipped or may not mean what its author thinks
    # Of a solution. Saved files hold these names.
    LARGE_ERROR = auto()
    OUT_OF_RANGE = auto()
    LOCAL = auto()  # what a perturbation ignores or changes
    NO_SOLUTION = auto()
    WITHHELD = auto()
    # Of a row alone.
    LOWER_DEGREE = auto()
    ACCURACY_MISSED = auto()


class Caveat(str):
    """The words of a warning. Code that acts on one reads its `concern`, and never the words."""

    concern: Concern

    def __new__(cls, concern: Concern, words: str) -> "Caveat":
        caveat = super().__new__(cls, words)
        caveat.concern = concern
        return caveat

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.concern, str(self)
