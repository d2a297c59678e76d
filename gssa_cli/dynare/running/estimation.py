"""What a file says of its data and of the parameters to estimate."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gssa_cli.dynare.matlab.quantities import Quantity, unknown, with_sources
from gssa_cli.dynare.matlab.session import mat_variables
from gssa_cli.dynare.matlab.values import numbers, texts
from gssa_cli.dynare.running.steady import assigned_for_steady_state
from gssa_cli.dynare.running.workspace import Estimate, Workspace
from gssa_cli.dynare.syntax.scanner import SPEC, refuse
from gssa_cli.dynare.syntax.statements import Command, EstimationBlock, shocks_in_key
from gssa_cli.io.stated import StatedEstimate, StatedEstimation
from gssa_cli.support.errors import InputError, at_key, shorten

DATA_SUFFIXES = ("", ".m", ".mat", ".csv", ".xlsx", ".xls")  # in the order in which they are tried
SWITCHES = ("prefilter", "loglinear", "logdata")


def present_value(workspace: Workspace, key: str) -> Quantity | None:
    match shocks_in_key(key):
        case ():
            return workspace.present_value(key)
        case (name,):
            deviation = workspace.shocks.deviation(name)
            return deviation if deviation.doubt or deviation.value else None
        case pair:
            correlation = workspace.shocks.correlation(pair)
            return correlation if correlation.doubt or correlation.value else None


def take_block(workspace: Workspace, block: EstimationBlock) -> None:
    """Follow a block for estimation. In Dynare 5.3 each `estimated_params` replaces the one before."""
    estimated = workspace.estimated
    if "use_calibration" in block.options:
        workspace.set_option("use_calibration", "1", block.place)
    if block.name == "estimated_params":
        if estimated and "overwrite" not in block.options:
            workspace.warnings.append(
                f"{block.place}: as in Dynare 5.3, this `estimated_params` replaces the earlier one."
            )
        estimated.clear()
    for line in block.lines:
        fields = {name: workspace.quantity(term, line.place) for name, term in line.terms.items()}
        key = next((x for x in estimated if workspace.canonical(x) == workspace.canonical(line.name)), "")
        if block.name == "estimated_params":
            estimated[key or line.name] = Estimate(line.place, line.prior, fields)
        elif block.name == "estimated_params_remove":
            estimated.pop(key, None)
        elif key:  # Dynare passes over one that is not estimated
            estimated[key] = replace(estimated[key], fields=estimated[key].fields | fields)


def prior_means(workspace: Workspace) -> dict[str, Quantity]:
    means = {}
    for key, line in workspace.estimated.items():
        fields = line.fields
        if "mean" in fields and not math.isnan(fields["mean"].value):
            means[key] = fields["mean"]
        elif line.prior == "uniform" and {"third", "fourth"} <= set(fields):
            means[key] = Quantity((fields["third"].value + fields["fourth"].value) / 2, line.place)
    return means


def starting_values(workspace: Workspace) -> dict[str, Quantity]:
    """The value given, or else the calibrated one under `use_calibration`, or else the prior's mean."""
    starts = prior_means(workspace)
    for key, line in workspace.estimated.items():
        stated = line.fields.get("start")
        if stated and (stated.doubt or not math.isnan(stated.value)):
            starts[key] = stated
        elif workspace.is_on("use_calibration") and (calibrated := present_value(workspace, key)):
            starts[key] = calibrated
    return starts


def saved_mode(workspace: Workspace, command: Command) -> dict[str, Quantity]:
    """The values in the `mode_file` of an earlier estimation. Dynare lists shocks before parameters."""
    name = workspace.options.get("mode_file")
    if not name:
        return {}
    file = workspace.file
    if not (path := workspace.folder.find(f"{name.removesuffix('.mat')}.mat")):
        workspace.warnings.append(
            f"{command.place}: the `mode_file` {shorten(name)} is not found, so it is left out."
        )
        return {}

    def order(key: str) -> tuple[bool, int, bool]:
        names = shocks_in_key(key)
        return not names, len(names), bool(names) and file.kind(names[0]) == "var"

    saved = mat_variables(workspace.folder, path)
    keys = sorted(workspace.estimated, key=order)
    by_label = {re.sub(r"^stderr |[ ,]", "", key): key for key in keys}
    try:
        if "parameter_names" in saved:
            keys = [by_label.get(re.sub("[ ,]", "", label), "") for label in texts(saved["parameter_names"])]
        values = zip(keys, numbers(saved["xparam1"]).ravel().tolist(), strict=True)
        return {key: Quantity(value, command.place) for key, value in values if key}
    except (LookupError, TypeError, ValueError):
        refuse(command.place, f"{path.name} does not hold a mode of the parameters that this file estimates.")


def set_estimates(workspace: Workspace, values: Mapping[str, Quantity]) -> list[str]:
    """Gives the names of those that this changes."""
    changed = []
    for key, quantity in sorted(values.items(), key=lambda item: len(shocks_in_key(item[0]))):
        before = present_value(workspace, key)
        if names := shocks_in_key(key):
            workspace.shocks.set(names, quantity)
            workspace.shocks.restate_correlations()
        elif workspace.file.kind(key) == "parameters":
            workspace.set_parameter(key, Quantity(quantity.value, quantity.place, doubt=quantity.doubt))
        if (now := present_value(workspace, key)) and not (before and before.value == now.value):
            changed.append(key)
    return changed


def move_to_tested_point(workspace: Workspace, command: Command) -> None:
    """As `identification` does, which never moves the parameters back."""
    choice, means = command.options.get("parameter_set", "prior_mean"), prior_means(workspace)
    if means and choice == "calibration":
        return
    values = means or starting_values(workspace)
    if means and choice != "prior_mean":
        values = dict.fromkeys(
            means, unknown(command.place, f"moves it to the {choice}, which is not computed")
        )
    if changed := set_estimates(workspace, values):
        workspace.warnings.append(
            f"{command.place}: as in Dynare, `identification` leaves {shorten(', '.join(changed), 200)} "
            "at the values that it tests, in place of the calibrated ones."
        )


def given_estimates(workspace: Workspace, values: Mapping[str, float]) -> dict[str, Quantity]:
    for key in values:
        with at_key("parameters", key):
            if not shocks_in_key(workspace.canonical(key)):
                workspace.file.checked(key, SPEC, "parameters")
    return {key: Quantity(value, SPEC) for key, value in values.items()}


def left_behind(workspace: Workspace) -> list[str]:
    """The parameters that were assigned from an estimated one, and so do not follow it."""
    estimated = workspace.estimated

    def is_derived(quantity: Quantity) -> bool:
        return any(name in estimated for source in with_sources([quantity]) for name in source.uses)

    in_steady_state = assigned_for_steady_state(workspace)
    return [
        name
        for name, quantity in workspace.parameters.items()
        if name not in (*estimated, *in_steady_state, *workspace.given) and is_derived(quantity)
    ]


def stated_estimation(
    workspace: Workspace, starts: Mapping[str, Quantity], stop: Command | None
) -> StatedEstimation | None:
    file = workspace.file
    if not file.observed and not workspace.estimated:
        return None
    command = (
        stop
        if stop and stop.name in ("estimation", "calib_smoother")
        else file.command("estimation", "calib_smoother")
    )
    place = str(command.place if command else workspace.folder.main.name)
    try:
        return StatedEstimation(
            place, file.observed, **_details(workspace, starts), **_options(workspace, command)
        )
    except InputError as error:
        return StatedEstimation(place, file.observed, problem=str(error))


def _number(quantity: Quantity) -> float:
    if quantity.doubt:
        raise InputError(f"{quantity.doubt}, and estimation needs its value.")
    return quantity.value


def _details(workspace: Workspace, starts: Mapping[str, Quantity]) -> dict[str, Any]:
    file, shocks, estimates = workspace.file, workspace.shocks, []
    for key, line in workspace.estimated.items():
        if not shocks_in_key(key):
            file.checked(key, line.place, "parameters")
        fields = {name: x for name, quantity in line.fields.items() if not math.isnan(x := _number(quantity))}
        start = workspace.present_value(key) if key in workspace.given else starts.get(key)
        fields["start"] = _number(start) if start else math.nan
        estimates.append(StatedEstimate(str(line.place), key, prior=line.prior, **fields))
    errors = {name: _number(shocks.deviation(name)) for name in file.observed}
    pairs = (pair for pair in shocks.pairs if set(pair) <= set(file.observed))
    return {
        "estimates": estimates,
        "errors": {name: error for name, error in errors.items() if error},
        "error_correlations": {pair: _number(shocks.correlation(pair)) for pair in pairs},
        "trends": {name: _number(slope) for name, slope in workspace.observation_trends.items()},
    }


def _options(workspace: Workspace, command: Command | None) -> dict[str, Any]:
    if not command:
        return {}
    options = workspace.options | {name: text or "1" for name, text in command.options.items()}
    found: dict[str, Any] = {name: options[name] for name in ("xls_sheet", "xls_range") if name in options}
    found |= {name: options.get(name, "0") not in ("", "0") for name in SWITCHES}
    for name in ("first_obs", "nobs", "presample"):
        if name in options and not re.fullmatch("[0-9]{1,9}", options[name]):
            refuse(command.place, f"`{name}` must be one whole number, and not {shorten(options[name])}.")
        found |= {name: int(options[name])} if name in options else {}
    if stem := options.get("datafile"):
        paths = (workspace.folder.find(stem + suffix) for suffix in DATA_SUFFIXES)
        found["datafile"] = next(filter(None, paths), workspace.folder.main.parent / stem)
    return found | {"options": options}
