"""Reading a Dynare file as an ordinary model. Nothing in the file is ever executed.

The steps, in order:

1. `macros` expands the macro language, and `syntax` turns the text into statements.
2. `running` follows those, and the plain part of `matlab`, as far as the first `stoch_simul`.
3. `meaning` gives the equations their constants, steady state, constraints and expectations.
4. The model's own transformations reduce them to states and controls.
"""

from dataclasses import replace
from pathlib import Path

from gssa_cli.dynare.meaning.assembly import Assembler
from gssa_cli.dynare.meaning.reading import read_file
from gssa_cli.expressions.calculus import is_linear
from gssa_cli.expressions.terms import parts_of
from gssa_cli.io.loaded import LoadedModel, ModelOverrides
from gssa_cli.io.reading import finished
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.steady.search import needs_steady_state
from gssa_cli.model.transform.translation import Origin, translate
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.support.errors import InputError, refuse


def read_dynare_file(path: Path, overrides: ModelOverrides) -> LoadedModel:
    try:
        with numerical_work():
            return _read(path, overrides)
    except RecursionError:
        problem = "its expressions or statements build on each other too deeply: hundreds in a chain."
        refuse(path.name, problem)


def _read(path: Path, overrides: ModelOverrides) -> LoadedModel:
    reading = read_file(path, overrides)
    assembler = Assembler(reading, overrides.varied)
    system, frame = assembler.assemble()
    is_plain = is_linear(parts_of(equation.residual for equation in system.equations))
    translated = translate(system, frame, reading.policies)
    origin = Origin(assembler.statement, system, system.values)
    try:
        model = finished(replace(translated.source, guess=reading.policies, origin=origin), overrides)
    except InputError as error:
        if error.key[:1] in (("guess",), ("region",)):
            raise
        refuse(translated.places.get(error.key[:2], path.name), str(error))
    warnings = [Caveat(Concern.STATEMENT, words) for words in reading.warnings]
    needless = () if needs_steady_state(model) else (Concern.NO_STEADY_STATE,)
    warnings += [caveat for caveat in assembler.warnings if caveat.concern not in needless]
    if is_plain and not overrides.purpose:
        words = f"{path.name} is linear, so degree 1 is exact, and there is nothing to gain over Dynare."
        warnings.append(Caveat(Concern.LINEAR, words))
    notes = [*reading.interpreter.notes(), *assembler.notes, *translated.notes]
    texts = list(reading.folder.texts.values())
    return LoadedModel(model, texts, warnings + model.warnings, notes, reading.path, reading.estimation)
