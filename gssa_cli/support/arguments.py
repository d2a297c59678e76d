"""Checks of the arguments that users pass in Python, and warnings about them."""

import numbers
import sys
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gssa_cli.support.errors import GssaWarning, InputError, shorten

GivenSpec = Mapping[str, Any] | str | PathLike[str]


def real(name: str, value: Any) -> float:
    # A comparison, unlike a conversion to float, cannot overflow on a huge integer.
    is_number = isinstance(value, numbers.Real)
    if not is_number or not abs(value) <= sys.float_info.max:
        raise InputError(f"{name} must be a finite number, not {_shown(value)}.")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    if real(name, value) < least or value != int(value):
        raise InputError(f"{name} must be a whole number of at least {least}, not {_shown(value)}.")
    return int(value)


def real_array(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The values of {name} must be numbers.") from None
    except OverflowError:
        raise InputError(f"The values of {name} must be finite.") from None


def band_edges(percent: Any) -> list[float]:
    """Gives the two quantiles between which this share of outcomes lie."""
    if not 1 < real("bands", percent) <= 100:
        raise InputError(f"bands is a percentage above 1 and up to 100, such as 90, not {percent:g}.")
    return [0.5 - percent / 200, 0.5 + percent / 200]


def warn(message: str) -> None:
    """Blames the nearest line outside this package, so that users see which of their calls it concerns."""
    package, frame, level = str(Path(__file__).parents[1]), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GssaWarning, stacklevel=level)


def _shown(value: Any) -> str:
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return "an integer of hundreds of digits"
    return shorten(repr(value), 40)
