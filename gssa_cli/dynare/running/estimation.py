"""What a file says of its data and of the parameters to estimate."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gssa_cli.dynare.matlab.session import mat_variables
from gssa_cli.dynare.matlab.values import Quantity, numbers, texts, unknown, with_sources
from gssa_cli.dynare.running.steady import assigned_for_steady_state
from gssa_cli.dynare.running.workspace import Estimate, Workspace
from gssa_cli.dynare.syntax.scanner import SPEC
from gssa_cli.dynare.syntax.statements import Command, EstimationBlock, shocks_in_key
from gssa_cli.expressions.terms import Term, constant, number, substitute
from gssa_cli.io.loaded import StatedEstimate, StatedEstimation, StatedForecast, StatedRestriction
from gssa_cli.support.errors import InputError, at_key, refuse, shorten

DATA_SUFFIXES = ("", ".m", ".mat", ".csv", ".xlsx", ".xls")  # in the order in which they are tried
ON_DATA = ("estimation", "calib_smoother")
SWITCHES = ("prefilter", "loglinear", "logdata")
RANGE = r"(?:\((-?)\(?([-+]?\d{1,4})(?::([-+]?\d{1,4}))?\)?\))?"  # as in (2), (1:4) or -(1:4)
RESTRICTION = re.compile(rf"(\w+){RANGE},(\w+){RANGE},(?:\[(.+),(.+)\]|([-+]))")
HELD_PATH = re.compile(r"var (\w+);periods (.+);values (.+)")
FORECAST_PERIODS = 40  # of `conditional_forecast`, by default


def present_value(workspace: Workspace, key: str) -> Quantity | None:
    """Returns a parameter, `stderr e` or `corr e, u`, if it has been set."""
    if not (names := shocks_in_key(key)):
        return workspace.present_value(key)
    size = workspace.shocks.deviation(names[0]) if len(names) == 1 else workspace.shocks.correlation(names)
    return size if size.doubt or size.value else None


def take_block(workspace: Workspace, block: EstimationBlock) -> None:
    """Follows a block for estimation. In Dynare 5.3 each `estimated_params` replaces the one before."""
    estimated = workspace.estimated
    if "use_calibration" in block.options:
        workspace.set_option("use_calibration", "1", block.place)
    if block.name == "estimated_params":
        if estimated and "overwrite" not in block.options:
            workspace.warn(block.place, "as in Dynare 5.3, this `estimated_params` replaces the earlier one.")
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
    """Returns the value given, or the calibrated one under `use_calibration`, or the prior's mean."""
    starts = prior_means(workspace)
    for key, line in workspace.estimated.items():
        stated = line.fields.get("start")
        if stated and (stated.doubt or not math.isnan(stated.value)):
            starts[key] = stated
        elif workspace.is_on("use_calibration") and (calibrated := present_value(workspace, key)):
            starts[key] = calibrated
        elif workspace.is_on("use_calibration") and len(shocks_in_key(key)) == 2:
            starts[key] = Quantity(0.0, line.place)
    return starts


def saved_mode(workspace: Workspace, command: Command) -> dict[str, Quantity]:
    """Returns the values in an earlier estimation's `mode_file`. Dynare lists shocks before parameters."""
    if not (name := workspace.options.get("mode_file")):
        return {}
    if not (path := workspace.folder.find(f"{name.removesuffix('.mat')}.mat")):
        workspace.warn(command.place, f"the `mode_file` {shorten(name)} is not found, so it is left out.")
        return {}

    def order(key: str) -> tuple[bool, int, bool]:
        names = shocks_in_key(key)
        return not names, len(names), bool(names) and workspace.file.kind(names[0]) == "var"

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
    """Sets these estimates, and returns the names of those that change."""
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
    """Moves the parameters as `identification` does, which never moves them back."""
    choice, means = command.options.get("parameter_set", "prior_mean"), prior_means(workspace)
    if means and choice == "calibration":
        return
    values = means or starting_values(workspace)
    if means and choice != "prior_mean":
        lost = unknown(command.place, f"moves it to the {choice}, which is not computed")
        values = dict.fromkeys(means, lost)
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
    """Returns the parameters that were assigned from an estimated one, and so do not follow it."""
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
    workspace: Workspace,
    starts: Mapping[str, Quantity],
    stop: Command | None,
    log_prior: Callable[[Mapping[str, float]], float],
) -> StatedEstimation | None:
    file = workspace.file
    if not file.observed and not workspace.estimated:
        return None
    command = stop if stop and stop.name in ON_DATA else file.command(*ON_DATA)
    place = str(command.place if command else workspace.folder.main.name)
    try:
        details = _details(workspace, starts) | _options(workspace, command) | _data_command(workspace)
        if workspace.folder.find(f"{workspace.folder.main.stem}_prior_restrictions.m"):
            details["log_prior"] = log_prior
        return StatedEstimation(place, file.observed, **details)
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
    blocks = (x for x in workspace.commands if x.name in ("moment_calibration", "irf_calibration"))
    return {
        "estimates": estimates,
        "errors": {name: error for name, error in errors.items() if error},
        "error_correlations": {pair: _number(shocks.correlation(pair)) for pair in pairs},
        "trends": {name: _trend(workspace, slope) for name, slope in workspace.observation_trends.items()},
        "parameters": {
            x: known.value for x in file.names("parameters") if (known := workspace.present_value(x))
        },
        "restrictions": [_restriction(workspace, block, line) for block in blocks for line in block.entries],
        "forecast": _conditional_forecast(workspace),
    }


def _value_of(workspace: Workspace, text: str, command: Command) -> float:
    return _number(workspace.quantity_in(text, command.place))


def _trend(workspace: Workspace, slope: Quantity) -> Term:
    """Returns a slope as a formula of the parameters, which Dynare evaluates anew for each draw."""
    if not slope.formula:
        refuse(slope.place, "write the trend as plain arithmetic on parameters that have values.")
    others = (name for name in slope.uses if workspace.file.kind(name) != "parameters")
    return substitute(slope.formula, {constant(name): number(_number(slope.uses[name])) for name in others})


def _restriction(workspace: Workspace, block: Command, entry: str) -> StatedRestriction:
    is_response = block.name == "irf_calibration"
    if not (parts := RESTRICTION.fullmatch(entry.replace(" ", ""))) or parts[7 if is_response else 3]:
        refuse(block.place, f"'{shorten(entry)}' is not a line of `{block.name}`.")
    if "relative_irf" in block.options or (is_response and workspace.is_on("relative_irf")):
        refuse(block.place, "`relative_irf` is not supported. State the responses to one standard deviation.")
    workspace.file.checked(parts[1], block.place, "var")
    workspace.file.checked(parts[5], block.place, "varexo" if is_response else "var")
    sign, first, last = parts.group(2, 3, 4) if is_response else parts.group(6, 7, 8)
    ends = sorted(int(x or is_response) * (-1 if sign else 1) for x in (first, last or first))
    signs = {"+": (0, math.inf), "-": (-math.inf, 0)}
    low, high = signs.get(parts[11]) or (_value_of(workspace, x, block) for x in parts.group(9, 10))
    return StatedRestriction(str(block.place), parts[1], parts[5], range(ends[0], ends[1] + 1), low, high)


def _conditional_forecast(workspace: Workspace) -> StatedForecast | None:
    """Returns the file's first one, with the paths of the block before it."""
    block = None
    for command in (x for x in workspace.file.statements if isinstance(x, Command)):
        block = command if command.name == "conditional_forecast_paths" else block
        if command.name == "conditional_forecast" and block:
            break
    else:
        return None
    hold: dict[str, list[float]] = {}
    for first in range(0, len(block.entries), 3):
        lines = HELD_PATH.fullmatch(";".join(block.entries[first : first + 3]))
        spans = re.findall(r"(\d{1,3})\b(?: : (\d{1,3})\b)?", lines[2]) if lines else []
        texts = _separate_values(lines[3]) if lines else []
        if not lines or len(spans) != len(texts) or not all(0 < int(a) <= int(b or a) for a, b in spans):
            refuse(block.place, "each `var` needs `periods`, and `values` with one number for each of those.")
        path = hold.setdefault(lines[1], [])
        for (start, end), text in zip(spans, texts, strict=True):
            path += [math.nan] * (int(end or start) - len(path))
            for period in range(int(start) - 1, int(end or start)):
                path[period] = _value_of(workspace, text, block)
    periods = command.options.get("periods", "")
    by = re.findall(r"\w+", command.options.get("controlled_varexo", ""))
    return StatedForecast(hold, by, int(periods) if periods.isdigit() else FORECAST_PERIODS)


def _separate_values(text: str) -> list[str]:
    """Splits tokens into signed numbers and expressions in brackets."""
    values, depth, pending = [], 0, ""
    for token in text.split():
        depth += (token == "(") - (token == ")")
        pending += token if depth or token != "," else ""
        if pending and not depth and token not in "+-":
            values.append(pending)
            pending = ""
    return values


def added_log_prior(workspace: Workspace) -> float:
    """Follows NAME_prior_restrictions.m, which may use what M_ holds."""
    name = f"{workspace.folder.main.stem}_prior_restrictions"
    file, place = workspace.folder.find(f"{name}.m"), workspace.matlab.place
    if file and re.search(r"(?m)^[^%\n]*\b(oo_|dataset_|dataset_info)\.", workspace.folder.read(file)):
        raise InputError(f"{name}.m uses Dynare's results or data, but only M_ is known to it here.")
    return _number(workspace.quantity_in(f"{name}(M_, oo_, options_, 0, 0)", place))


def _data_command(workspace: Workspace) -> dict[str, Any]:
    if not (command := next((x for x in reversed(workspace.commands) if x.name == "data"), None)):
        return {}
    options = command.options
    if "file" not in options or workspace.options.get("datafile"):
        refuse(command.place, "name the data once: with `data(file=...)`, or with the option `datafile`.")
    if not options.get("nobs", "1").isdigit():
        refuse(command.place, "`nobs` must be one whole number.")
    first, last = (re.sub("(?i)[ay]$| ", "", options.get(x, "")) or None for x in ("first_obs", "last_obs"))
    found = {name: options[name] for name in ("xls_sheet", "xls_range") if name in options}
    sample = {"dates": (first, last), "first_obs": 1, "nobs": int(options.get("nobs", 0)) or None}
    return found | sample | {"datafile": _data_file(workspace, options["file"])}


def _data_file(workspace: Workspace, stem: str) -> Path:
    paths = (workspace.folder.find(stem + suffix) for suffix in DATA_SUFFIXES)
    return next(filter(None, paths), workspace.folder.main.parent / stem)


def _options(workspace: Workspace, command: Command | None) -> dict[str, Any]:
    if not command:
        return {}
    options = workspace.options | {name: text or "1" for name, text in command.options.items()}
    found: dict[str, Any] = {name: options[name] for name in ("xls_sheet", "xls_range") if name in options}
    found |= {name: options.get(name, "0") not in ("", "0") for name in SWITCHES}
    for name in ("first_obs", "nobs", "presample", "lik_init"):
        if name in options and not re.fullmatch("[0-9]{1,9}", options[name]):
            refuse(command.place, f"`{name}` must be one whole number, and not {shorten(options[name])}.")
        found |= {name: int(options[name])} if name in options else {}
    if stem := options.get("datafile"):
        found["datafile"] = _data_file(workspace, stem)
    if found.get("lik_init") == 3 or options.get("diffuse_filter", "0") not in ("", "0"):
        found["lik_init"] = 1  # under which unit roots get a diffuse start anyway
    return found | {"prior_trunc": _value_of(workspace, options.get("prior_trunc") or "0", command)}
