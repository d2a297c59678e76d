"""Picking rows of results by `--where KEY=VALUE`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gssa_cli.io.results.columns import ALIASES, Holds, holds
from gssa_cli.io.results.sheet import Record, respelt, unquoted
from gssa_cli.support.errors import InputError, shorten, suggest


def column_named(key: str, columns: Iterable[str]) -> str:
    """The column that a user means: `gamma` is short for `parameters.gamma`, and `κ` for `kappa`."""
    names = list(columns)
    for candidate in (key, f"parameters.{key}", f"defines.{key}", f"moments.{key}", ALIASES.get(key)):
        if candidate in names:
            return candidate
    short = [name.removeprefix("parameters.") for name in names]
    raise InputError(f"These results have no key '{shorten(key)}'. {suggest(key, short)}")


def conditions(where: Mapping[str, Any] | Sequence[str] | None) -> list[str]:
    """As KEY=VALUE, from what Python users write: a mapping, or such texts."""
    if isinstance(where, Mapping):
        return [f"{key}={value}" for key, value in where.items()]
    return [where] if isinstance(where, str) else [str(condition) for condition in where or []]


def selected(rows: list[Record], where: Sequence[str]) -> list[Record]:
    """The rows that meet every condition. Several values of one key are alternatives."""
    wanted: dict[str, list[str]] = {}
    for condition in where:
        key, equals, value = (part.strip() for part in condition.partition("="))
        if not key or not equals:
            raise InputError(f"--where {shorten(condition)}: expected KEY=VALUE, as in --where gamma=2.")
        wanted.setdefault(_column_of_choice(key, rows), []).append(value)
    for column, values in wanted.items():
        present = {_comparable(column, row.get(column, "")): row.get(column, "") for row in rows}
        for value in values:
            if _comparable(column, value) not in present:
                others = " with the other conditions" if column != next(iter(wanted)) else ""
                listed = shorten(", ".join(text or "(empty)" for text in present.values()), 200)
                raise InputError(f"No row has {column}={shorten(value)}{others}. The values are: {listed}.")
        accepted = {_comparable(column, value) for value in values}
        rows = [row for row in rows if _comparable(column, row.get(column, "")) in accepted]
    return rows


def _column_of_choice(key: str, rows: list[Record]) -> str:
    """A model's parameter may share its name with a setting, as `eta` does. Then the one that varies wins."""
    column, parameter = column_named(key, rows[0]), f"parameters.{key}"
    if parameter in rows[0] and len({row[column] for row in rows}) == 1:
        varies = len({row[parameter] for row in rows}) > 1
        return parameter if varies or not rows[0][column] else column
    return column


def _comparable(column: str, value: str) -> str:
    """Without the differences of spelling that a spec also overlooks."""
    text = unquoted(respelt(column, value))
    if holds(column) in (Holds.RULE, Holds.WORD):
        return re.sub(r"[-_\s()]", "", text) if text[:1].isalpha() else text
    if text.startswith("[") and text.endswith("]"):
        return ",".join(_comparable(column, item) for item in text[1:-1].split(","))
    return {"yes": "true", "no": "false"}.get(text, text)
