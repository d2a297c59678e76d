"""Rewriting from source to source, before a model is solved. The result is what a solution saves."""

from dataclasses import replace
from itertools import count

import numpy as np

from gssa_cli.model.build import build_model
from gssa_cli.model.equations import equation_key
from gssa_cli.model.model import Model
from gssa_cli.symbolic.printing import equation_text
from gssa_cli.symbolic.source import ModelSource
from gssa_cli.symbolic.terms import ZERO, Term, make, symbol


def with_constraints_known_today(model: Model) -> Model:
    """Moves each E[...] out of the complementarity conditions, into a control that `show` leaves out.

    `b >= 0 _|_ u >= E[x(+1)]` becomes `b >= 0 _|_ u >= h` and `h = E[x(+1)]`. Whether a constraint binds
    can then be read from a period's states and controls.
    """
    source = model.source
    for condition in model.complementarities:
        if any(side.level for side in condition.sides):
            source = _with_helpers(model, source, condition.position)
    if source is model.source:
        return model
    source = replace(source, show=source.show or list(model.variables))
    return _with_guesses_for_helpers(build_model(source), len(model.equations))


def _with_helpers(model: Model, source: ModelSource, position: int) -> ModelSource:
    declared = {*model.parameters, *model.shock_layout, *model.variables, *source.controls}
    terms = _terms(*model.equations[position].terms)
    if not terms:
        return source
    unused = (name for number in count(1) if (name := f"_expected{number}") not in declared)
    controls, equations, labels = list(source.controls), list(source.equations), dict(source.labels)
    vectors, length = dict(source.vectors), model.equations[position].residual.length
    for place, term in enumerate(terms):
        if term.leaves("expect"):
            terms[place] = helper = symbol(next(unused))
            labels[equation_key(len(equations))] = f"the expectation in {equation_key(position)}"
            controls.append(helper.name)
            equations.append(equation_text(helper, term))
            if length:
                vectors[str(length)] = [*vectors.get(str(length), []), helper.name]
    labels.setdefault(equation_key(position), equations[position])
    a, b, c, d = terms
    equations[position] = equation_text(ZERO, make("min", (make("-", (a, b)), make("-", (c, d)))))
    return replace(source, controls=controls, equations=equations, labels=labels, vectors=vectors)


def _terms(left: Term, right: Term) -> list[Term]:
    """The terms a, b, c and d of a >= b _|_ c >= d, however the condition is written."""
    for side in (right, left):
        if side.op in ("min", "max"):
            pairs = (gap.args if gap.op == "-" else (gap, ZERO) for gap in side.args)
            return [term for pair in pairs for term in pair[:: 1 if side.op == "min" else -1]]
    return []


def _with_guesses_for_helpers(model: Model, first_equation: int) -> Model:
    """A helper's guess is the value of its expectation at the guess for the other variables."""
    equations = model.equations[first_equation:]
    states, controls = np.split(model.steady_guess[:, None], [model.states.size])
    with np.errstate(all="ignore"):
        values = model.without_risk([equation.right for equation in equations], states, controls)
    guesses = dict(model.source.steady_state)
    for equation, value in zip(equations, values, strict=True):
        if equation.isolates and np.isfinite(value).all():
            texts = [f"{number:.12g}" for number in np.ravel(value)]
            guesses[equation.isolates] = texts if len(texts) > 1 else texts[0]
    return build_model(replace(model.source, steady_state=guesses))
