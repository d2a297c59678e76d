"""Cells as numbers, with either decimal mark, and with the marks that publishers use for missing values."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from gssa_cli.expressions.syntax import normal_text
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError

FLAGS = r"(?: [bcdefimnprsuz]{1,3})?"  # Eurostat's, as in "101.3 p" for a provisional value
MISSING = re.compile(rf"|nan|n[/.]?a\.?|nd|null|none|#n/a|#nv|[-–—?…]|\.{{1,3}}|:{FLAGS}", re.IGNORECASE)
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def _number_with(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands}\s'’]\d{{3}})+|\d+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"([-+]?{digits}(?:[eE][-+]?\d+)?){FLAGS}")


WITH_POINT, WITH_COMMA = _number_with(".", ","), _number_with(",", ".")


def tidy(cell: object) -> str:
    if not isinstance(cell, str):
        return ""
    return cell.strip() if cell.isascii() else normal_text(cell)


def is_number(cell: str) -> bool:
    text = tidy(cell)
    return bool(WITH_POINT.fullmatch(text) or WITH_COMMA.fullmatch(text))


def is_words(cell: str) -> bool:
    """A remark or a unit, as against a number, a missing one, or one that is mistyped or failed."""
    return not (MISSING.fullmatch(cell) or re.match(r"[-+(=$€£']*[.,]?\d\S*$|#|[-+]?inf", cell, re.I))


def to_numbers(cells: pd.Series, place: str, comma_is_decimal: bool) -> Array:
    """NaN for a missing value, and infinity for a cell that is neither that nor a number."""
    if not comma_is_decimal:
        with suppress(ValueError, TypeError):
            return np.array(cells.to_numpy(), dtype=float)
    texts = [tidy(cell) for cell in cells]
    pattern, decimal = (WITH_COMMA, ",") if _has_commas(texts, place, comma_is_decimal) else (WITH_POINT, ".")
    separators = str.maketrans(dict.fromkeys(".,'’ \xa0\u202f\u2009", "") | {decimal: "."})

    def number(text: str) -> float:
        if found := pattern.fullmatch(text):
            return float(found[1].translate(separators))
        return np.nan if MISSING.fullmatch(text) else np.inf

    return np.array([number(text) for text in texts])


def _has_commas(texts: list[str], place: str, comma_is_decimal: bool) -> bool:
    """Whether the column's decimal mark is the comma. Its unambiguous cells settle that for the rest."""
    marked = [text for text in texts if "," in text and is_number(text)]
    if not marked:
        return False
    commas = sum(not WITH_POINT.fullmatch(text) for text in marked)
    points = sum(bool(WITH_POINT.fullmatch(text)) and not WITH_COMMA.fullmatch(text) for text in texts)
    if commas or points:
        return commas > points
    if not comma_is_decimal and AMBIGUOUS.match(marked[0]):
        raise InputError(
            f"{place}: the comma in '{marked[0]}' may mark thousands or decimals. Save the numbers without "
            "it."
        )
    return True
