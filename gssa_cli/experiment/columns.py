"""The columns of results.csv. Each is a setting, a result, or the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gssa_cli.solver.outcome import Outcome

MOMENT_PREFIX = "moments."


@dataclass(frozen=True)
class Column:
    name: str
    kind: type  # int, float or str
    measure: Callable[["Outcome"], Any] | None = None  # None for a column that the result folder fills in
    required: bool = False  # a file without it is refused, so a new column must never be required


def _error(name: str) -> Callable[["Outcome"], float | None]:
    return lambda outcome: getattr(outcome.approximation.errors, name) if outcome.approximation else None


def _significant(value: float | None, digits: int) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


RESULTS = {
    column.name: column
    for column in [
        Column("degree", int, lambda outcome: outcome.degree, required=True),
        Column("coefficients", int, lambda outcome: outcome.coefficients),
        Column("status", str, lambda outcome: outcome.status, required=True),
        Column("message", str, lambda outcome: outcome.message),
        Column("iterations", int, lambda outcome: outcome.iterations),
        Column("mean_error", float, _error("mean"), required=True),
        Column("max_error", float, _error("max"), required=True),
        Column("cpu_seconds", float, lambda outcome: round(outcome.cpu_seconds, 6), required=True),
        Column("wall_seconds", float, lambda outcome: round(outcome.wall_seconds, 6)),
        Column("condition_number", float, lambda outcome: _significant(outcome.condition_number, 4)),
        Column("rank", int, lambda outcome: outcome.rank),
        Column("solution", str),
        Column("cell", str, required=True),
    ]
}
EXPERIMENT = "experiment"  # the spec's name, which only a result folder knows


def measured(outcome: "Outcome") -> dict[str, Any]:
    return {name: column.measure(outcome) if column.measure else None for name, column in RESULTS.items()}


def is_result(name: str) -> bool:
    return name in RESULTS or name.startswith(MOMENT_PREFIX)


def is_setting(name: str) -> bool:
    """Whether this column can tell cells apart. A column that the user added cannot."""
    return not is_result(name) and name.partition(".")[0] in setting_names()


@cache
def setting_names() -> list[str]:
    """The settings' columns, as far as their first dot."""
    from gssa_cli.spec.schema import Spec  # here, because `gssa --help` imports this file

    return [*Spec.model_fields, "max_degree", EXPERIMENT]
