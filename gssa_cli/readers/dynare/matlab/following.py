"""Following MATLAB statements without running them.

Plain assignments are evaluated. Any other statement is skipped, and whatever it could have set becomes
doubtful, which is an error only if the model uses it.
"""

import math
import re

from gssa_cli import limits
from gssa_cli.errors import shorten, suggest
from gssa_cli.readers.dynare.macros.expansion import Folder
from gssa_cli.readers.dynare.matlab.quantities import Quantity, quantity_of, unknown
from gssa_cli.readers.dynare.matlab.workspace import Workspace
from gssa_cli.readers.dynare.syntax.expressions import plain_expression
from gssa_cli.readers.dynare.syntax.matlab_text import matlab_statements
from gssa_cli.readers.dynare.syntax.scanner import NAME, ExpandedText, Place, refuse
from gssa_cli.readers.dynare.syntax.statements import Matlab
from gssa_cli.readers.dynare.syntax.vocabulary import HARMLESS_MATLAB

FIELD = rf"{NAME.pattern}(?:\.{NAME.pattern})*"
STRING = re.compile(r"""(?<![\w)\]}.'])'[^']*'|"[^"]*\"""")
PARAMETER_BY_NAME = re.compile(
    r"""M_\.params\(\s*(?:strmatch|strcmp)\(\s*(?:M_\.param_names\s*,\s*)?'(\w+)'[^()]*\)\s*\)
      | get_param_by_name\(\s*'(\w+)'\s*\)""",
    re.VERBOSE,
)
SET_PARAMETER = re.compile(r"""set_param_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)""", re.DOTALL)
# What holds the model in Dynare's memory, and the ways to reach it unseen.
MODEL_FIELDS = re.compile(
    r"\bM_\b(?!\s*\.)|\bM_\.(params|Sigma_e|Correlation_matrix|\()|\boo_\.exo_(det_)?steady_state"
)
UNSEEN_CHANGE = re.compile(
    r"\b(set_param_value|set_all_parameters|set_parameters|eval|evalc|evalin|assignin|run)\b"
)


def matlab_file(folder: Folder, name: str) -> list[Matlab] | None:
    """The statements of the MATLAB file of this name beside the model, if there is one."""
    if not (path := folder.find(f"{name}.m")):
        return None
    text = folder.read(path)
    places = tuple(Place(path.name, line + 1) for line in range(text.count("\n") + 1))
    return matlab_statements(ExpandedText(text, places), 0, len(text))


def split_assignment(statement: Matlab) -> tuple[str, str]:
    """The target and the value; the target is empty if the statement assigns nothing."""
    text = PARAMETER_BY_NAME.sub(lambda match: f"M_.params.{match[1] or match[2]}", statement.text)
    hidden = STRING.sub(lambda match: "_" * len(match[0]), text)
    for match in re.finditer(r"(?<![<>~!=])=(?!=)", hidden):
        before = hidden[: match.start()]
        if before.count("(") == before.count(")"):
            return text[: match.start()].strip(), text[match.end() :].strip()
    return "", text


def assigned_names(target: str) -> list[str]:
    """The variables in a target such as `x`, `x(2)` or `[x, y]`."""
    return re.findall(FIELD, re.sub(r"\([^()]*\)|\{[^{}]*\}", "", target))


def matlab_quantity(text: str, workspace: Workspace, place: Place) -> Quantity:
    elements = _vector(text, workspace, place)
    if elements is not None and len(elements) != 1:
        return Quantity(math.nan, place, elements=elements)
    if elements:
        return Quantity(elements[0], place)
    return quantity_of(plain_expression(text, place), workspace.value_in_matlab, place)


def _vector(text: str, workspace: Workspace, place: Place) -> tuple[float, ...] | None:
    """A row of known numbers, written as [a, b], a:b, a:step:b or linspace(a, b, count)."""

    def numbers(texts: list[str]) -> list[float] | None:
        items = [
            quantity_of(plain_expression(item, place), workspace.value_in_matlab, place) for item in texts
        ]
        return None if any(i.doubt or not math.isfinite(i.value) for i in items) else [i.value for i in items]

    inside = re.fullmatch(r"\[(.*)\]", text, re.DOTALL)
    if ":" in text:
        match numbers((inside[1] if inside else text).split(":")):
            case [first, last]:
                return _steps(first, 1, last - first)
            case [first, step, last] if step:
                return _steps(first, step, (last - first) / step)
    elif inside and (listed := numbers(re.split(r"\s*,\s*|\s+", inside[1].strip()))):
        return tuple(listed)
    elif spaced := re.fullmatch(r"linspace\s*\((.*)\)", text):
        match numbers(spaced[1].split(",")):
            case [first, last, count] if count >= 2:
                return _steps(first, (last - first) / (int(count) - 1), int(count) - 1)
    return None


def _steps(first: float, step: float, count: float) -> tuple[float, ...] | None:
    rounding = 1e-10
    if not abs(count) < limits.MATLAB_STEPS:
        return None
    return tuple(first + step * i for i in range(math.floor(count + rounding) + 1))


def follow(statement: Matlab, workspace: Workspace, folder: Folder) -> bool:
    """Take a statement into account. The result says whether it was evaluated, rather than skipped."""
    place = statement.place
    target, text = split_assignment(statement)
    if setting := SET_PARAMETER.fullmatch(text):
        target, text = f"M_.params.{setting[1]}", setting[2].strip()
    if by_name := re.fullmatch(r"M_\.params\.(\w+)", target):
        parameters = workspace.file.names("parameters")
        if by_name[1] not in parameters:
            refuse(place, f"'{by_name[1]}' is not a parameter. {suggest(by_name[1], parameters)}")
        workspace.set_parameter(by_name[1], matlab_quantity(text, workspace, place))
        return True
    if _could_change_the_model(statement) or (target == "Sigma_e" and text.startswith("[")):
        _refuse_to_skip(statement)
    _consider_files(statement, workspace, folder)
    quantity = unknown(place, "needs MATLAB")
    if re.fullmatch(FIELD, target):
        quantity = matlab_quantity(text, workspace, place)
    for name in assigned_names(target):
        for member in [known for known in workspace.variables if known.startswith(f"{name}.")]:
            workspace.set_variable(member, unknown(place, "needs MATLAB"))
        workspace.set_variable(name, quantity)
    return not quantity.doubt and not target.startswith("options_")


def _could_change_the_model(statement: Matlab) -> bool:
    target, _ = split_assignment(statement)
    outside_indices = " ".join(assigned_names(target)) + ("(" if "M_.(" in target else "")
    calls = UNSEEN_CHANGE.finditer(STRING.sub("''", statement.text))
    is_called = any(not re.match(r"\s*[=)+*/,-]|$", call.string[call.end() :]) for call in calls)
    return is_called or bool(MODEL_FIELDS.search(outside_indices))


def _refuse_to_skip(statement: Matlab, detail: str = "") -> None:
    refuse(
        statement.place,
        f"`{shorten(statement.text, 60)}` could change a parameter or a shock{detail}, and MATLAB is not "
        "run. Put its effect in plain assignments or a `shocks` block, or remove it.",
    )


def _consider_files(statement: Matlab, workspace: Workspace, folder: Folder) -> None:
    """Scripts and `load` can set any variable, and a function can reach Dynare's parameters."""
    text = STRING.sub("''", statement.text)
    first = NAME.match(text)
    word = first[0] if first else ""
    is_bare = text == word and word not in workspace.variables and word not in HARMLESS_MATLAB
    if (
        is_bare
        and not workspace.file.kind(word)
        and not folder.find(f"{word}.m")
        and word not in ("M_", "oo_")
    ):
        _refuse_to_skip(statement, " if it is a script")
    if word == "load" and "_results" in statement.text and not re.search(r"\boo_\b", statement.text):
        _refuse_to_skip(statement)
    doubted = list(workspace.variables) if word == "load" and "=" not in text else []
    pending, seen = NAME.findall(text), set(workspace.variables)
    while pending:
        if (name := pending.pop()) in seen:
            continue
        seen.add(name)
        inner = matlab_file(folder, name) or []
        is_function = bool(inner) and inner[0].text.startswith("function")
        for line in inner:
            if _could_change_the_model(line) and (
                not is_function or re.search(r"M_|set_|evalin|assignin", line.text)
            ):
                _refuse_to_skip(statement, f" (see {line.place})")
            pending += NAME.findall(line.text)
            if not is_function:
                doubted += assigned_names(split_assignment(line)[0])
    for name in doubted:
        workspace.set_variable(name, unknown(statement.place, "needs MATLAB"))
