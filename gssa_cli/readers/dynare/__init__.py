"""Reading a Dynare file as an ordinary model. Nothing in the file is ever executed.

The steps, in order:

1. `macros` expands the macro language, and `syntax` turns the text into statements.
2. `running` follows those, and the plain part of `matlab`, as far as the first `stoch_simul`.
3. `meaning` gives the equations their constants, steady state, constraints and expectations.
4. The model's own transformations reduce them to states and controls.
"""

from dataclasses import replace
from pathlib import Path

from gssa_cli.errors import InputError
from gssa_cli.model.build import build_model
from gssa_cli.model.checks import warning_of_large_shocks
from gssa_cli.model.model import Model
from gssa_cli.model.transform.rewriting import with_constraints_known_today
from gssa_cli.model.transform.translation import Translated, translate
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.readers.dynare.meaning.assembly import Assembler
from gssa_cli.readers.dynare.meaning.reading import read_file
from gssa_cli.readers.dynare.meaning.remarks import is_linear
from gssa_cli.readers.dynare.syntax.scanner import refuse
from gssa_cli.readers.loaded import LoadedModel, ModelOverrides


def read_dynare_file(path: Path, overrides: ModelOverrides) -> LoadedModel:
    try:
        with numerical_work():
            return _read(path, overrides)
    except RecursionError:
        refuse(
            path.name, "its expressions or statements build on each other too deeply: hundreds in a chain."
        )


def _read(path: Path, overrides: ModelOverrides) -> LoadedModel:
    reading = read_file(path, overrides)
    assembled = Assembler(reading.constants).assemble()
    linear = is_linear(assembled.system)
    translation = translate(assembled.system, assembled.frame, reading.policies)
    model = _built(translation, reading.policies, path)
    warnings = [*reading.warnings, *assembled.warnings, *model.warnings]
    if linear:
        warnings.append(
            f"{path.name} is linear, so degree 1 is exact, and there is nothing to gain over Dynare."
        )
    elif overrides.shock_scale == 1 and (warning := warning_of_large_shocks(model)):
        warnings.append(f"{path.name}: {warning}")
    notes = [*reading.notes, *assembled.notes, *translation.notes]
    texts = list(reading.folder.texts.values())
    return LoadedModel(model, texts, warnings, notes, reading.path, reading.estimation)


def _built(translation: Translated, policies: dict[str, str], path: Path) -> Model:
    try:
        return with_constraints_known_today(build_model(replace(translation.source, guess=policies)))
    except InputError as error:
        if error.key[:1] == ("guess",):
            raise
        refuse(translation.places.get(error.key[:2], path.name), str(error))
