"""The tables of a calibration, of welfare and of an optimal rule."""

from collections.abc import Mapping
from typing import Any

from gssa_cli.calibration.findings import Calibrated
from gssa_cli.calibration.optimization import Optimum
from gssa_cli.report.measures import number, with_error
from gssa_cli.report.table import DASH, Table
from gssa_cli.solution.welfare import COLUMNS, VALUE, Welfare, WelfareComparison
from gssa_cli.support.errors import InputError

DIGITS = 10  # of welfare, in which policies differ by little
HEADER = ["conditional", "mean", "gain, %"]
MEANING = "The gain is the rise in steady consumption that is as good as the conditional welfare."


def search_tables(result: Any) -> list[Table]:
    if isinstance(result, Calibrated):
        return calibration_tables(result)
    if isinstance(result, Optimum):
        return optimum_tables(result)
    if not isinstance(result, Welfare):
        raise InputError(f"There is no table of a {type(result).__name__}.")
    return [welfare_table(WelfareComparison(**vars(result)))]


def search_grid(result: Optimum | WelfareComparison) -> list[list[Any]]:
    """Gives a header, and a row for each trial or each policy."""
    if isinstance(result, Optimum):
        return [[*result.parameters, result.objective], *([*x.values(), value] for x, value in result.trials)]
    return welfare_grid(result)


def calibration_tables(result: Calibrated) -> list[Table]:
    calibration, found = result.problem, result.findings
    rows: list[list[str] | str] = []
    for row, unknown in enumerate(calibration.space.unknowns):
        error = [] if found.standard_errors is None else [number(found.standard_errors[row], 2)]
        remarks = ["not identified"] if found.is_unidentified[row] else []
        if found.bounds[row]:
            remarks.append("at its bound")
        ends = [number(unknown.low), number(unknown.high)]
        rows.append([unknown.label, number(found.values[row]), *error, *ends, ", ".join(remarks)])
    error_heading = [] if found.standard_errors is None else ["standard error"]
    gaps: list[list[str] | str] = [
        [
            name,
            number(target),
            number(result.moments[name].value),
            number(result.moments[name].value - target, 2),
        ]
        for name, target in result.targets.items()
    ]
    return [
        Table(["parameter", "value", *error_heading, "lowest", "highest", ""], rows),
        Table(["moment", "target", "model", "gap"], gaps),
    ]


def _percent(share: float | None) -> str:
    return DASH if share is None else number(100 * share, 5)


def welfare_row_table(row: Mapping[str, Any]) -> Table:
    conditional, mean, gain = (row[VALUE + name] for name in COLUMNS)
    cells = [number(conditional, DIGITS), number(mean, DIGITS), _percent(gain)]
    return Table(["", *HEADER], [["welfare", *cells]], note=f"From the steady state. {MEANING}")


def welfare_table(comparison: WelfareComparison) -> Table:
    rows: list[list[str] | str] = []
    for name, found in comparison.by_name.items():
        errors = found.standard_error
        gain = DASH if found.gain is None else with_error(100 * found.gain, 100 * (errors["gain"] or 0))
        levels = (_welfare(getattr(found, key), errors[key]) for key in ("conditional", "mean"))
        rows.append([name, *levels, gain])
    own, other = comparison.names
    note = f"From the steady state{f' of {other}' if comparison.against else ''}. {MEANING}"
    if comparison.against:
        gaps = (
            getattr(comparison, key) - getattr(comparison.against, key) for key in ("conditional", "mean")
        )
        rows.append(["difference", *(number(gap, 5) for gap in gaps), _percent(comparison.gain_over)])
        note += (
            f" The last gain is the rise in consumption under {other} that is as good as a change to {own}."
        )
    return Table(["welfare", *HEADER], rows, note=f"{note} Standard errors are in brackets.")


def welfare_grid(comparison: WelfareComparison) -> list[list[Any]]:
    """Gives a header and a row for each policy, with every number in full."""
    header = ["policy", *COLUMNS, *(f"{key} se" for key in COLUMNS), "gain over the other"]
    rows = [
        [name, *(getattr(found, key) for key in COLUMNS), *found.standard_error.values(), over]
        for (name, found), over in zip(comparison.by_name.items(), (comparison.gain_over, None), strict=False)
    ]
    return [header, *rows]


def optimum_tables(found: Optimum) -> list[Table]:
    space = found.space
    rows: list[list[str] | str] = []
    for unknown in space.unknowns:
        own = float(space.model.parameters[unknown.parameter][unknown.position])
        rows.append(
            [unknown.label, *map(number, (found.parameters[unknown.label], own, unknown.low, unknown.high))]
        )
    parameters = Table(["parameter", "best", "the spec", "lowest", "highest"], rows)
    if found.welfare:
        return [parameters, welfare_table(found.welfare)]
    values = [found.objective, number(found.value, DIGITS), number(found.own_value, DIGITS)]
    return [parameters, Table(["objective", "best", "the spec"], [values])]


def _welfare(value: float, error: float | None) -> str:
    return with_error(value, error) if error and error >= 1e-7 * abs(value) else number(value, DIGITS)
