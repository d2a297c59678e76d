"""Choosing few states, and writing the model in the timing of a model file.

Every lag and every shock could be a state. But a variable that depends on nothing else today, such as an
exogenous process, can be the state in their place, and so can a combination through which alone they enter.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain

from gssa_cli.expressions.terms import (
    Term,
    apply,
    factors,
    product,
    shift,
    substitute,
    summands,
    symbol,
    total,
)
from gssa_cli.model.transform.reduction import Definition, Reduced
from gssa_cli.model.transform.system import FileEquation, System
from gssa_cli.support.records import record

LARGEST_COPY = 200  # operations in a formula that is repeated for the sake of a state
ONE_STATE = 1 + 1e-9
LONGEST_STEM = 24  # characters, of a merged state's name
MERGED = "any group"  # no variable has this name
TERMS_KEPT = 20_000
Dated = tuple[str, int]
FEW_STATES = 4  # with no more than these, plain lags are worth more than the little time that merging saves


@record
class Timed:
    """The sections of a model file."""

    states: dict[str, Term]
    controls: list[str]
    definitions: dict[str, Term]
    reports: dict[str, Term]
    equations: list[FileEquation]
    copies: dict[str, Term]  # the lag or shock that each helper state stands for


@lru_cache(maxsize=TERMS_KEPT)
def _states_needed(leaves: frozenset[Term], shocks: frozenset[str], ahead: int = 0) -> frozenset[Dated]:
    """Returns the lags and shocks that must be states, for a formula today or for a law of motion.

    In a law, next period's shock is simply drawn.
    """
    needed: set[Dated] = set()
    for leaf in leaves:
        is_shock = leaf.name in shocks
        earliest = leaf.date + ahead if ahead or not is_shock else min(leaf.date, 0)
        needed.update((leaf.name, date) for date in range(earliest, 1 if is_shock else 0))
    return frozenset(needed)


def _law_leaves(reduced: Reduced, shocks: frozenset[str]) -> dict[str, frozenset[Term]]:
    """Returns the lags and shocks behind each definition that today's choices do not affect."""
    leaves: dict[str, frozenset[Term]] = {}
    for name, definition in reduced.definitions.items():
        today = [x for x in definition.term.symbols if x.date > 0 or (not x.date and x.name not in shocks)]
        if all(not leaf.date and leaf.name in leaves for leaf in today):
            leaves[name] = definition.term.symbols.difference(today).union(*(leaves[x.name] for x in today))
    return leaves


def _own_states(reduced: Reduced, shocks: frozenset[str]) -> tuple[list[str], set[Dated]]:
    """Returns the definitions that are better made states, and the states that the core then has."""
    core = reduced.core
    plain = {name: _states_needed(d.term.symbols, shocks) for name, d in reduced.definitions.items()}
    as_state = {
        name: _states_needed(leaves, shocks, ahead=1) | {(name, 0)}
        for name, leaves in _law_leaves(reduced, shocks).items()
        if plain[name]
    }
    needs = [_states_needed(equation.residual.symbols, shocks) for equation in reduced.equations]
    needs += [as_state.get(name, plain[name]) for name in reduced.definitions if name in core]
    chosen, counts = [], Counter(chain.from_iterable(needs))
    for name in reversed(as_state):
        if name not in core:
            if any(leaf[0] in shocks and not counts[leaf] for leaf in plain[name]):
                chosen.append(name)
            continue
        added = sum(1 for leaf in plain[name] - as_state[name] if not counts[leaf])
        freed = sum(1 for leaf in as_state[name] - plain[name] if counts[leaf] == 1)
        if added > freed or (added == freed and reduced.definitions[name].term.names & shocks):
            chosen.append(name)
        else:
            counts.subtract(as_state[name])
            counts.update(plain[name])
    return chosen[::-1], set(+counts)


def drop_implied_lags(reduced: Reduced, shocks: frozenset[str]) -> Reduced:
    """Drops each lag that other lags determine, as with a rate that depends on debt alone."""
    states, lags = _own_states(reduced, shocks)[1], _lags(reduced)
    for name in reversed(reduced.definitions):
        is_held = (name, -1) in states or (name, 0) in states
        if is_held and symbol(name, -1) in lags and (formula := _in_lagged_variables(name, reduced, lags)):
            earlier = {leaf: shift(formula, leaf.date) for leaf in lags if leaf.name == name}
            trial = reduced.changed(partial(_replacing, earlier))
            if len(fewer := _own_states(trial, shocks)[1]) < len(states):
                reduced, states, lags = trial, fewer, _lags(trial)
    return reduced


def _replacing(symbols: dict[Term, Term], term: Term, equation: FileEquation) -> Term:
    return term if symbols.keys().isdisjoint(term.symbols) else substitute(term, symbols)


def _lags(reduced: Reduced) -> set[Term]:
    terms = [d.term for d in reduced.definitions.values()] + [e.residual for e in reduced.equations]
    return {leaf for term in terms for leaf in term.symbols if leaf.date < 0}


def _in_lagged_variables(name: str, reduced: Reduced, lags: set[Term]) -> Term | None:
    """Returns the definition in other variables whose lags the model holds anyway, if possible."""
    term = reduced.definitions[name].term
    while new := [leaf for leaf in term.symbols if leaf.name == name or shift(leaf, -1) not in lags]:
        if term.size > LARGEST_COPY or any(x.date or x.name not in reduced.definitions for x in new):
            return None
        term = substitute(term, {leaf: reduced.definitions[leaf.name].term for leaf in new})
    has_kink = any(part.op in ("min", "max") for part in term.parts)
    return None if term.lead or has_kink else term


def merge_lags(reduced: Reduced, system: System) -> Reduced:
    """Gives a name to each sum or product of lags and shocks that saves states, as in a Taylor rule.

    The law of motion of such a name holds lags that are shorter by a period, which may be merged in turn.
    """
    shocks = frozenset(system.shocks)
    while len(states := _own_states(reduced, shocks)[1]) > FEW_STATES:
        merger = _Merger(reduced, shocks)
        groups = merger.worthwhile_groups()
        trial = merger.merged({group: f"merged {row}" for row, group in enumerate(groups)})
        if not groups or len(_own_states(trial, shocks)[1]) >= len(states):
            break
        reduced = merger.merged({group: system.add(_merged_name(group), group) for group in groups})
    return reduced


def _merged_name(group: Term) -> str:
    stems = dict.fromkeys(leaf.name.partition("_part")[0] for leaf in group.leaves("symbol")[:2])
    return f"{'_'.join(stems)[:LONGEST_STEM]}_part"


class _Merger:
    """A group is the part of a sum or product that holds only lags and today's shocks."""

    def __init__(self, reduced: Reduced, shocks: frozenset[str]) -> None:
        self.reduced, self.shocks, core = reduced, shocks, reduced.core
        own, known = _own_states(reduced, shocks)[0], _law_leaves(reduced, shocks)
        # Each formula with the date of its groups. The law of a state is its formula a period ahead.
        self.dates = {side: 0 for equation in reduced.equations for side in (equation.left, equation.right)}
        for name, definition in reduced.definitions.items():
            if name in core and (name in own or name not in known or not self._is_past(definition.term, 0)):
                self.dates[definition.term] = -1 if name in own else 0
        self.owners: dict[Term, FileEquation] = {}
        self._without_groups = self._replaced(lambda group: symbol(MERGED))

    def _is_past(self, term: Term, date: int) -> bool:
        return bool(term.symbols) and all(x.date < date + (x.name in self.shocks) for x in term.symbols)

    def _replaced(self, name_of: Callable[[Term], Term | None]) -> Reduced:
        def changed(term: Term, equation: FileEquation) -> Term:
            if term not in self.dates:
                return term
            date = self.dates[term]
            known = {leaf for leaf in term.symbols if self._is_past(leaf, date)}

            def merged(part: Term) -> Term:
                if len(part.symbols & known) < 2:
                    return part
                if part.op not in ("+", "-", "*", "/") and not self._is_past(part, date):
                    return apply(part.op, *map(merged, part.args))
                split, join = (factors, product) if part.op in "*/" else (summands, total)
                pieces = split(part)
                past = join(piece for piece in pieces if self._is_past(piece[0], date))
                rest = [(merged(x), sign) for x, sign in pieces if not self._is_past(x, date)]
                if len(past.symbols) > 1:
                    self.owners.setdefault(group := shift(past, -date), equation)
                    if helper := name_of(group):
                        return join([(shift(helper, date), False), *rest])
                return part if set(rest) <= set(pieces) else join([(past, False), *rest])

            return merged(term)

        return self.reduced.changed(changed)

    def worthwhile_groups(self) -> list[Term]:
        """Returns the groups that save states.

        Each costs a state, and shares the credit for those it frees with the others that hold them.
        """
        plain = {group: _states_needed(group.symbols, self.shocks) for group in self.owners}
        kept = _own_states(self._without_groups, self.shocks | {MERGED})[1]
        kept.update(*(_states_needed(group.symbols, self.shocks, ahead=1) for group in plain))
        while plain:
            holders = Counter(leaf for leaves in plain.values() for leaf in leaves - kept)
            credits = {x: sum(1 / holders[leaf] for leaf in leaves - kept) for x, leaves in plain.items()}
            if (least := min(credits.values())) > ONE_STATE:
                break
            kept.update(*(plain.pop(group) for group, credit in credits.items() if credit < least + 1e-9))
        return list(plain)

    def merged(self, names: dict[Term, str]) -> Reduced:
        changed = self._replaced(lambda group: symbol(names[group]) if group in names else None)
        helpers = {name: Definition(name, group, self.owners[group]) for group, name in names.items()}
        return replace(changed, definitions=helpers | changed.definitions)


def retime(reduced: Reduced, system: System, wanted_as_states: Collection[str]) -> Timed:
    shocks = frozenset(system.shocks)
    own, following = {*_own_states(reduced, shocks)[0], *wanted_as_states}, dict[Term, Term]()
    for name in _law_leaves(reduced, shocks):
        ahead = shift(reduced.definitions[name].term, 1)
        following[symbol(name, 1)] = substitute(ahead, following)
    laws = {x: following[symbol(x, 1)] for x in system.variables if x in own and symbol(x, 1) in following}
    defined = (name for name in system.variables if name in reduced.definitions and name not in laws)
    formulas = {name: reduced.definitions[name].term for name in defined}
    today = [*formulas.values(), *(side for e in reduced.equations for side in (e.left, e.right))]
    remembered = [_states_needed(term.symbols, shocks) for term in today]
    remembered += [
        _states_needed(frozenset(shift(x, -1) for x in y.symbols), shocks, 1) for y in laws.values()
    ]
    needed = {symbol(*leaf) for leaves in remembered for leaf in leaves}
    position = {name: position for position, name in enumerate([*system.variables, *system.shocks])}
    ordered = sorted(needed, key=lambda leaf: (position[leaf.name], -leaf.date))
    helpers = {leaf: symbol(system.names.fresh(_helper_name(leaf))) for leaf in ordered}
    in_laws = helpers | {symbol(name, 1): symbol(name) for name in shocks}
    in_formulas = helpers | {symbol(x.name, 1): shift(helpers[x], 1) for x in ordered if not x.date}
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
