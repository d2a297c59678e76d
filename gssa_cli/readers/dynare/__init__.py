"""Reading a Dynare file as an ordinary model. Nothing in the file is ever executed.

The steps, in order:

1. `macros` expands the macro language, and `parser` turns the text into `statements`.
2. `interpreter` follows the statements, and the plain part of `matlab`, as far as the first `stoch_simul`.
3. `assembly` gives the equations their `constants`, `steady` state, `constraints` and `expectations`.
4. `reduction` picks the controls and `definitions`, `trends` removes unit roots, and `states` picks states.
5. `translation` writes the result as a model's source.
"""

import re
from dataclasses import replace
from pathlib import Path

from gssa_cli.errors import InputError, suggest
from gssa_cli.model.build import build_model
from gssa_cli.model.checks import warning_of_large_shocks
from gssa_cli.model.model import Model
from gssa_cli.model.transform.rewriting import with_constraints_known_today
from gssa_cli.model.transform.translation import Translated, translate
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.readers.dynare.macros.expansion import Folder, expand
from gssa_cli.readers.dynare.matlab.interpreter import Interpreter
from gssa_cli.readers.dynare.matlab.workspace import Workspace
from gssa_cli.readers.dynare.meaning.assembly import Assembler
from gssa_cli.readers.dynare.meaning.constants import Constants
from gssa_cli.readers.dynare.meaning.remarks import is_linear, notes_of_reading, warnings_of_reading
from gssa_cli.readers.dynare.syntax.parser import parse_file
from gssa_cli.readers.dynare.syntax.scanner import NUMBER, refuse
from gssa_cli.readers.loaded import LoadedModel, ModelOverrides
from gssa_cli.symbolic.source import Formula

PLAIN_NUMBER = re.compile(rf"\s*[-+]?{NUMBER.pattern}\s*")


def read_dynare_file(path: Path, overrides: ModelOverrides) -> LoadedModel:
    try:
        with numerical_work():
            return _read(path, overrides)
    except RecursionError:
        refuse(
            path.name, "its expressions or statements build on each other too deeply: hundreds in a chain."
        )


def _read(path: Path, overrides: ModelOverrides) -> LoadedModel:
    folder = Folder(path)
    file = parse_file(expand(folder, overrides.defines))
    interpreter = Interpreter(Workspace(file, overrides.parameters), folder)
    interpreter.run()
    policies = {name: text for name, text in overrides.guess.items() if not PLAIN_NUMBER.fullmatch(text)}
    guesses: dict[str, Formula] = {
        name: text for name, text in overrides.guess.items() if name not in policies
    }
    guesses |= overrides.steady_state
    variables = file.names("var")
    for name in [*guesses, *policies]:
        if name not in variables:
            key = ("steady_state" if name in overrides.steady_state else "guess", name)
            raise InputError(f"'{name}' is not a variable of {path.name}. {suggest(name, variables)}", key)
    assembled = Assembler(Constants(interpreter.workspace, folder, guesses)).assemble()
    linear = is_linear(assembled.system)
    translation = translate(assembled.system, assembled.frame, policies)
    model = _built(translation, policies, path)
    warnings = [*warnings_of_reading(interpreter), *assembled.warnings, *model.warnings]
    if linear:
        warnings.append(
            f"{path.name} is linear, so degree 1 is exact, and there is nothing to gain over Dynare."
        )
    elif overrides.shock_scale == 1 and (warning := warning_of_large_shocks(model)):
        warnings.append(f"{path.name}: {warning}")
    for name in set(overrides.parameters) - interpreter.workspace.names_read - assembled.used:
        warnings.append(f"The parameter `{name}` has no effect: nothing in the model uses it.")
    return LoadedModel(
        model,
        list(folder.texts.values()),
        warnings,
        [*notes_of_reading(interpreter), *assembled.notes, *translation.notes],
    )


def _built(translation: Translated, policies: dict[str, str], path: Path) -> Model:
    try:
        return with_constraints_known_today(build_model(replace(translation.source, guess=policies)))
    except InputError as error:
        if error.key[:1] == ("guess",):
            raise
        refuse(translation.places.get(error.key[:2], path.name), str(error))
