"""Choosing few states, and writing the model in the timing of a model file.

Every lag and every shock could be a state. But a variable that depends on nothing else today, such as an
exogenous process, can be the state in their place, and so can a combination through which alone they enter.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from gssa_cli.model.transform.definitions import Definition
from gssa_cli.model.transform.reduction import Reduced
from gssa_cli.model.transform.system import FileEquation, System
from gssa_cli.symbolic.calculus import evaluate
from gssa_cli.symbolic.terms import (
    Term,
    factors,
    product,
    rewrite,
    shift,
    substitute,
    summands,
    symbol,
    total,
)

LARGEST_COPY = 200  # operations in a formula that is repeated for the sake of a state
FEW_STATES = 4  # with no more than these, plain lags are worth more than the little time that merging saves


@dataclass
class Timed:
    """The sections of a model file."""

    states: dict[str, Term]
    controls: list[str]
    definitions: dict[str, Term]
    reports: dict[str, Term]
    equations: list[FileEquation]
    copies: dict[str, Term]  # the lag or shock that each helper state stands for


def _remembered(term: Term, shocks: set[str], is_law: bool = False) -> set[Term]:
    """The lags and shocks that must be states. In a law of motion, next period's shock is simply drawn."""
    needed = set()
    for leaf in term.symbols:
        latest = 0 if leaf.name in shocks else -1
        is_drawn = is_law and leaf.date == 1
        earliest = min(leaf.date, 0) if leaf.name in shocks and not is_drawn else leaf.date
        needed |= {symbol(leaf.name, date) for date in range(earliest, latest + 1)}
    return needed


def _laws(reduced: Reduced, shocks: set[str]) -> dict[str, Term]:
    """Next period's value of each definition that today's choices do not affect."""
    laws: dict[Term, Term] = {}
    for name, definition in reduced.definitions.items():
        following = shift(definition.term, 1)
        ahead = [leaf for leaf in following.symbols if leaf.date > 0]
        if all(leaf in laws or (leaf.name in shocks and leaf.date == 1) for leaf in ahead):
            laws[symbol(name, 1)] = substitute(following, laws)
    return {leaf.name: law for leaf, law in laws.items()}


def _own_states(reduced: Reduced, shocks: set[str]) -> tuple[dict[str, Term], int]:
    """The definitions that are better made states, with their laws, and how many states the core then has."""
    core = reduced.core
    plain = {name: _remembered(definition.term, shocks) for name, definition in reduced.definitions.items()}
    laws = {name: law for name, law in _laws(reduced, shocks).items() if plain[name]}
    chosen = {}
    counts: Counter[Term] = Counter()
    for equation in reduced.equations:
        counts.update(_remembered(equation.residual, shocks))
    as_state = {name: _remembered(law, shocks, is_law=True) | {symbol(name)} for name, law in laws.items()}
    for name in reduced.definitions:
        if name in core:
            counts.update(as_state.get(name, plain[name]))
    for name in reversed(laws):
        has_shock = bool(reduced.definitions[name].term.names & shocks)
        if name not in core:
            if any(leaf.name in shocks and not counts[leaf] for leaf in plain[name]):
                chosen[name] = laws[name]
            continue
        added = sum(1 for leaf in plain[name] - as_state[name] if not counts[leaf])
        freed = sum(1 for leaf in as_state[name] - plain[name] if counts[leaf] == 1)
        if added > freed or (added == freed and has_shock):
            chosen[name] = laws[name]
        else:
            counts.subtract(as_state[name])
            counts.update(plain[name])
    return dict(reversed(chosen.items())), len(+counts)


def drop_implied_lags(reduced: Reduced, shocks: set[str]) -> Reduced:
    """A lag that other lags determine is no state of its own, as with a rate that depends on debt alone."""
    count = _own_states(reduced, shocks)[1]
    for name in reversed(reduced.definitions):
        terms = [d.term for d in reduced.definitions.values()] + [e.residual for e in reduced.equations]
        lags = {leaf for term in terms for leaf in term.symbols if leaf.date < 0}
        formula = _in_lagged_variables(name, reduced, lags) if symbol(name, -1) in lags else None
        if formula:
            earlier = {leaf: shift(formula, leaf.date) for leaf in lags if leaf.name == name}
            trial = reduced.changed(earlier.keys().isdisjoint, partial(substitute, replacements=earlier))
            if (fewer := _own_states(trial, shocks)[1]) < count:
                reduced, count = trial, fewer
    return reduced


def _in_lagged_variables(name: str, reduced: Reduced, lags: set[Term]) -> Term | None:
    """The definition in terms of other variables whose lags the model holds anyway, if that is possible."""
    term = reduced.definitions[name].term
    while new := [leaf for leaf in term.symbols if leaf.name == name or shift(leaf, -1) not in lags]:
        if term.size > LARGEST_COPY or any(x.date or x.name not in reduced.definitions for x in new):
            return None
        term = substitute(term, {leaf: reduced.definitions[leaf.name].term for leaf in new})
    has_kink = any(part.op in ("min", "max") for part in term.parts)
    return None if term.lead or has_kink else term


def merge_lags(reduced: Reduced, system: System) -> Reduced:
    """Give a name to each sum or product of lags and shocks that saves a state, as in a Taylor rule."""
    shocks = set(system.shocks)
    count = _own_states(reduced, shocks)[1]
    if count <= FEW_STATES:
        return reduced
    core, laws = reduced.core, _laws(reduced, shocks)
    owners = [(equation, equation.residual) for equation in reduced.equations]
    owners += [
        (d.equation, d.term) for name, d in reduced.definitions.items() if name in core and name not in laws
    ]
    uses = Counter(leaf for _, term in owners for leaf in term.symbols)
    for equation, term in owners:
        for group in filter(None, (_past_part(part, shocks) for part in reversed(term.parts))):
            if sum(uses[leaf] == 1 for leaf in group[0].symbols) < 2:
                continue
            name = "_".join(dict.fromkeys(leaf.name for leaf in group[0].leaves("symbol")[:2]))
            trial = _with_helper(reduced, Definition(f"{name} merged", group[0], equation), shocks)
            if (fewer := _own_states(trial, shocks)[1]) < count:
                helper = Definition(system.names.fresh(f"{name}_part"), group[0], equation)
                system.values[helper.name] = evaluate(helper.term, system.values)
                reduced, count = _with_helper(reduced, helper, shocks), fewer
    return reduced


def _past_part(term: Term, shocks: set[str]) -> tuple[Term, Term] | None:
    """A sum or product as its part that holds only lags and today's shocks, and the rest."""

    def is_past(part: Term) -> bool:
        return bool(part.symbols) and all(leaf.date < (leaf.name in shocks) for leaf in part.symbols)

    if term.op not in ("+", "-", "*", "/") or sum(map(is_past, term.symbols)) < 2:
        return None
    split, join = (summands, total) if term.op in "+-" else (factors, product)
    past = join(piece for piece in split(term) if is_past(piece[0]))
    return (past, join(piece for piece in split(term) if not is_past(piece[0]))) if past.symbols else None


def _with_helper(reduced: Reduced, helper: Definition, shocks: set[str]) -> Reduced:
    def merged(part: Term) -> Term | None:
        group = _past_part(part, shocks) if helper.term.symbols <= part.symbols else None
        if not group or group[0] is not helper.term:
            return None
        return symbol(helper.name) + group[1] if part.op in "+-" else symbol(helper.name) * group[1]

    changed = reduced.changed(
        lambda symbols: not helper.term.symbols <= symbols, partial(rewrite, rule=merged)
    )
    return Reduced(changed.controls, changed.equations, {helper.name: helper} | changed.definitions)


def retime(reduced: Reduced, system: System) -> Timed:
    shocks = set(system.shocks)
    laws = _own_states(reduced, shocks)[0]
    formulas = {name: d.term for name, d in reduced.definitions.items() if name not in laws}
    today = [*formulas.values(), *(side for e in reduced.equations for side in (e.left, e.right))]
    needed = set[Term]().union(
        *(_remembered(term, shocks) for term in today),
        *(_remembered(law, shocks, is_law=True) for law in laws.values()),
    )
    position = {name: position for position, name in enumerate([*system.variables, *system.shocks])}
    ordered = sorted(needed, key=lambda leaf: (position[leaf.name], -leaf.date))
    helpers = {leaf: symbol(system.names.fresh(_helper_name(leaf))) for leaf in ordered}
    in_laws = helpers | {symbol(name, 1): symbol(name) for name in shocks}
    in_formulas = helpers | {
        symbol(leaf.name, 1): shift(helpers[leaf], 1) for leaf in ordered if not leaf.date
    }
    states = {helper.name: substitute(shift(leaf, 1), in_laws) for leaf, helper in helpers.items()}
    states |= {name: substitute(law, in_laws) for name, law in laws.items()}
    dated = [leaf for term in today for leaf in term.symbols if leaf.date]
    roots: Iterable[Term] = [*dated, *laws.values(), *(equation.residual for equation in reduced.equations)]
    beyond_reports = reduced.used_by([*roots, *needed])
    formulas = {name: substitute(term, in_formulas) for name, term in formulas.items()}
    return Timed(
        states,
        reduced.controls,
        {name: term for name, term in formulas.items() if name in beyond_reports},
        {name: term for name, term in formulas.items() if name not in beyond_reports},
        [equation.changed(lambda term: substitute(term, in_formulas)) for equation in reduced.equations],
        {helper.name: leaf for leaf, helper in helpers.items()},
    )


def _helper_name(leaf: Term) -> str:
    return {0: f"{leaf.name}_now", -1: f"{leaf.name}_lag"}.get(leaf.date, f"{leaf.name}_lag{-leaf.date}")
