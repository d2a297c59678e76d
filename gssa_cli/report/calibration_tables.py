"""What `gssa calibrate` prints."""

from collections.abc import Mapping

from gssa_cli.calibration.findings import Findings
from gssa_cli.calibration.fitting import Calibration
from gssa_cli.report.measures import number
from gssa_cli.report.table import Table
from gssa_cli.runs.search.space import bound_cautions
from gssa_cli.solution.moments.estimates import Estimate


def parameters_table(calibration: Calibration, found: Findings) -> Table:
    rows: list[list[str] | str] = []
    for row, unknown in enumerate(calibration.space.unknowns):
        error = [] if found.standard_errors is None else [number(found.standard_errors[row], 2)]
        remarks = ["not identified"] if found.is_unidentified[row] else []
        if found.bounds[row]:
            remarks.append("at its bound")
        ends = [number(unknown.low), number(unknown.high)]
        rows.append([unknown.label, number(found.values[row]), *error, *ends, ", ".join(remarks)])
    error_heading = [] if found.standard_errors is None else ["standard error"]
    return Table(["parameter", "value", *error_heading, "lowest", "highest", ""], rows)


def targets_table(calibration: Calibration, estimates: Mapping[str, Estimate]) -> Table:
    rows: list[list[str] | str] = []
    for name, target in calibration.targets.items():
        value = estimates[name].value
        rows.append([name, number(target.value), number(value), number(value - target.value, 2)])
    return Table(["moment", "target", "model", "gap"], rows)


def cautions(calibration: Calibration, found: Findings, missed: list[str]) -> list[str]:
    """Whatever limits the trust that the result deserves."""
    labels, messages = [unknown.label for unknown in calibration.space.unknowns], []
    if weak := [label for label, flag in zip(labels, found.is_unidentified, strict=True) if flag]:
        subject, others = ("is", "values of it") if len(weak) == 1 else ("are", "combinations of them")
        messages.append(
            f"{', '.join(weak)} {subject} not identified: other {others} fit the targets about as well. "
            "Add a target that depends on one, or fix one under `parameters`."
        )
    messages += bound_cautions(labels, found.bounds, "fit")
    if missed and len(calibration.targets) <= len(labels):
        messages.append(f"The search found no parameters that meet {', '.join(missed)}. These fit best.")
    return messages
