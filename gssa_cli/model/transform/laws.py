"""Laws of motion that use next period's variables, and so hold for each draw.

In `w: s + b/(g(+1)*p(+1))`, next period's w depends on a price that itself depends on w. What is known today
(here s and b) is carried over in hidden states, and the law, dated one period back, then defines w.
"""

import re
from dataclasses import replace

from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import Vocabulary, term_of, text_of
from gssa_cli.expressions.terms import ZERO, Term, parts_of, reachable, substitute, symbol, with_new_arguments
from gssa_cli.model.build import build_model
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.selection import base_name, part_name
from gssa_cli.support.errors import InputError, at_key

DATED = re.compile(r"\(\s*\+?\s*1\s*\)")
NO_RANGE = (
    "{}'s law uses next period's variables, so this solver fits it where it goes, and ignores its range."
)


def implicit_laws(source: ModelSource) -> dict[str, Term]:
    """Finds the laws that date anything but a chain's variable (+1)."""
    chained, laws = {name for chain in source.chains for name in chain.names}, {}
    for name, text in source.states.items():
        if DATED.search(text):
            with at_key("states", name):
                law = _parsed(source, text)
            if any(leaf.date and leaf.name not in chained for leaf in law.symbols):
                laws[name] = law
    return laws


def with_explicit_laws(source: ModelSource) -> tuple[ModelSource, list[Caveat]]:
    """Gives an equivalent source in which every law uses only today's variables and the draws."""
    if not (laws := implicit_laws(source)):
        return source, []
    states = {name: text for name, text in source.states.items() if name not in laws}
    carried = {_parsed(source, text): name for name, text in states.items()}
    hidden: dict[str, Term] = {}
    formulas: dict[str, Term] = {}
    for name, law in laws.items():
        new = {leaf: symbol(leaf.name) for leaf in law.symbols if leaf.date}
        for number, part in enumerate([part for part in _known_parts(law) if part not in carried], 1):
            carried[part] = part_name(name, number)
            hidden[carried[part]] = part
        new |= {part: symbol(carried[part]) for part in _known_parts(law)}
        for part in law.parts:
            new[part] = new.get(part) or with_new_arguments(part, new)
        formulas[name] = new[law]
    lengths, shown = _checked_lengths(source, laws, hidden)
    uses = {name: _parsed(source, text) for name, text in source.definitions.items()} | formulas
    circular = [x for x in laws if x in reachable(uses[x].names, lambda y: uses.get(y, ZERO).names)]
    no_shocks = {symbol(name): ZERO for name in source.shocks}
    guessed = (name for name in hidden if hidden[name].name not in source.controls)
    guesses = {name: text_of(substitute(hidden[name], no_shocks)) for name in guessed}
    middles = {name: f"(({low}) + ({high}))/2" for name, (low, high) in source.region.items() if name in laws}
    vectors = {length: list(names) for length, names in source.vectors.items()}
    for name in (name for name in hidden if lengths[name]):
        vectors.setdefault(str(lengths[name]), []).append(name)
    ranged = [name for name in (*source.region, *source.bounds) if base_name(name) in laws]
    return replace(
        source,
        states=states | {name: text_of(part) for name, part in hidden.items()},
        controls=[*source.controls, *circular],
        equations=[*source.equations, *(f"{name} = {text_of(formulas[name])}" for name in circular)],
        definitions={name: text_of(formulas[name]) for name in laws if name not in circular}
        | source.definitions,
        steady_state={**dict.fromkeys(laws, "1"), **middles, **guesses, **source.steady_state},
        vectors=vectors,
        region={name: pair for name, pair in source.region.items() if name not in ranged},
        bounds={name: pair for name, pair in source.bounds.items() if name not in ranged},
        labels={name: f"last period's {text_of(part)}" for name, part in hidden.items()} | source.labels,
        show=source.show or shown,
    ), [Caveat(Concern.STATEMENT, NO_RANGE.format(name)) for name in dict.fromkeys(ranged)]


def _parsed(source: ModelSource, text: str) -> Term:
    chained = [name for chain in source.chains for name in chain.names]
    variables = (*source.states, *source.controls, *source.definitions, *chained)
    declared = {*variables, *source.parameters, *source.shocks, *source.reports}
    vocabulary = Vocabulary.of(declared=declared, constants=source.parameters)
    return term_of(text, vocabulary._replace(drawn=variables))


def _known_parts(law: Term) -> list[Term]:
    """Gives the largest parts without a (+1), or the variables in them if those are no more."""
    largest = [arg for part in law.parts if part.lead for arg in part.args if arg.symbols and not arg.lead]
    parts = list(dict.fromkeys(x if len(x.symbols) > 1 else x.leaves("symbol")[0] for x in largest))
    leaves = [part for part in parts_of(largest) if part.op == "symbol"]
    return parts if len(parts) < len(leaves) else leaves


def _checked_lengths(
    source: ModelSource, laws: dict[str, Term], hidden: dict[str, Term]
) -> tuple[dict[str, int | None], list[str]]:
    """Builds the model with these laws undated, for its checks, the parts' lengths and its variables."""
    for name, law in laws.items():
        if law.leaves("expect"):
            raise InputError("E[...] may appear only in `equations` and `reports`.", ("states", name))
    today = {leaf: symbol(leaf.name) for law in laws.values() for leaf in law.symbols}
    undated = {name: text_of(substitute(law, today)) for name, law in laws.items()}
    model = build_model(replace(source, states=source.states | undated))
    known = model.variables.lengths | model.shock_layout.lengths
    # A part's shape does not depend on its values, so a shock may be replaced by a constant of its shape.
    shocks = {symbol(x): term_of(f"linspace(1, 1, {known[x]})" if known[x] else "1") for x in source.shocks}
    reports = source.reports | {name: text_of(substitute(part, shocks)) for name, part in hidden.items()}
    return build_model(replace(model.source, reports=reports)).variables.lengths, list(model.variables)
