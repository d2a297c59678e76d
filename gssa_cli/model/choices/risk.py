"""A model's shocks and chains, with probabilities that may be formulas of its variables."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from gssa_cli.expressions.scope import texts_of
from gssa_cli.expressions.source import ChainSource, Formula, ShockSource
from gssa_cli.expressions.terms import ONE, ZERO, Term, apply, constant, number, symbol
from gssa_cli.model.chains import build_chain
from gssa_cli.model.choices.declarations import Declarations
from gssa_cli.model.probabilities import LEAST_REFERENCE
from gssa_cli.model.shocks import build_shocks
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, at_key

MARKOV = "Markov state"  # counts the joint chain's states from 1; no user can declare this name


class Risk:
    """The joint chain and the shocks. Its terms use the arrays in `tables` as constants."""

    def __init__(self, declared: Declarations, scale: float, expanded: Callable[[Term], Term]) -> None:
        source = declared.source
        self._declared, self._expanded = declared, expanded
        shocks, chains = self._with_probabilities(self._even)
        fixed = replace(source, shocks=shocks, chains=chains)
        rows = {name: slice(row, row + 1) for row, name in enumerate(source.shocks)}
        self.shocks = build_shocks(fixed, rows, declared.constants).scaled(scale)
        chain = build_chain(fixed, 0, declared.constants, [])
        self.chain = chain and chain.scaled(scale)
        self.markov_states = len(self.chain.transition) if self.chain else 1
        names = [name for chain in source.chains for name in chain.names]
        self.chain_values = dict(zip(names, self.chain.values, strict=True)) if self.chain else {}
        self.tables: dict[str, Array] = {f"{name} by state": x for name, x in self.chain_values.items()}
        self.distributions: dict[str, list[Term]] = {}  # those that vary, each under its name in messages

    def chain_variables(self) -> dict[Term, Term]:
        """Gives each variable of a chain, today and tomorrow, as a function of the Markov state."""
        return {
            symbol(name, date): apply("lookup", constant(f"{name} by state"), symbol(MARKOV, date))
            for name in self.chain_values
            for date in (0, 1)
        }

    def chain_probability(self) -> Term:
        """Gives the probability of going from today's Markov state to tomorrow's."""
        if not self.chain:
            return ONE
        source, fixed, varying = self._declared.source, self.chain.transition, ONE
        for position, chain in enumerate(source.chains):
            if self._varies(chain.transition):
                with at_key("chains", position):
                    varying *= self._varying_chain(chain, position)
                fixed = fixed * len(chain.transition or ())  # which takes the even probabilities out again
        self.tables["transition matrix"] = fixed
        place = (symbol(MARKOV) - 1) * self.markov_states + symbol(MARKOV, 1)
        return apply("lookup", constant("transition matrix"), place) * varying

    def shock_probabilities(self) -> dict[str, list[tuple[float, Term]]]:
        """Gives, for each discrete shock, its values in ascending order, each with its probability."""
        found, shocks = {}, self._declared.source.shocks
        for discrete in self.shocks.discrete:
            name = list(shocks)[discrete.row]
            probabilities = [number(p) for p in discrete.probabilities]
            if self._varies(shocks[name].probabilities):
                with at_key("shocks", name):
                    given = self._terms(shocks[name].probabilities or [])
                self.distributions[f"the probabilities of {name}"] = given
                order = np.unique(
                    self._declared.constants.value(shocks[name].values or []), return_inverse=True
                )
                probabilities = [ZERO] * len(order[0])
                for position, probability in zip(order[1], given, strict=True):
                    probabilities[position] += probability
            found[name] = list(zip(discrete.values.tolist(), probabilities, strict=True))
        return found

    def at_point(
        self, values: Callable[[list[Term]], list[Array]]
    ) -> tuple[dict[str, ShockSource], list[ChainSource]]:
        """Gives the shocks and chains, with probabilities that vary held at their `values` at some typical
        point."""

        def fixed(formula: Any) -> Any:
            if not self._varies(formula):
                return formula
            found = np.reshape(
                [float(np.ravel(x)[0]) for x in values(self._terms(texts_of(formula)))], np.shape(formula)
            )
            found = np.clip(np.nan_to_num(found), LEAST_REFERENCE, 1)
            return (found / found.sum(axis=-1, keepdims=True)).astype(str).tolist()

        return self._with_probabilities(fixed)

    def _with_probabilities(
        self, changed: Callable[[Any], Any]
    ) -> tuple[dict[str, ShockSource], list[ChainSource]]:
        source = self._declared.source
        shocks = {
            name: replace(x, probabilities=changed(x.probabilities)) for name, x in source.shocks.items()
        }
        return shocks, [replace(chain, transition=changed(chain.transition)) for chain in source.chains]

    def _varying_chain(self, chain: ChainSource, position: int) -> Term:
        own = np.array([self.chain_values[name] for name in chain.names])
        firsts = np.sort(np.unique(own, axis=1, return_index=True)[1])
        self.tables[table := f"chain {position + 1} by state"] = np.argmax(
            (own[:, :, None] == own[:, None, firsts]).all(axis=0), axis=1
        ).astype(float)
        today, tomorrow = (apply("lookup", constant(table), symbol(MARKOV, date)) for date in (0, 1))

        def picked(index: Term, terms: list[Term]) -> Term:
            def either(later: Term, row: int) -> Term:
                return apply("where", apply("==", index, number(row)), terms[row], later)

            return reduce(either, range(len(terms) - 1), terms[-1])

        rows = [self._terms(texts_of(row)) for row in chain.transition or ()]
        entries = [picked(today, list(column)) for column in zip(*rows, strict=True)]
        self.distributions[f"the transition probabilities of {', '.join(chain.names)}"] = entries
        return picked(tomorrow, entries)

    def _terms(self, texts: list[str]) -> list[Term]:
        terms = [self._expanded(self._declared.term(text)) for text in texts]
        kinds = self._declared.kinds
        for term in terms:
            if term.leaves("expect") or any(
                x.date and kinds.get(x.name) != "aggregate" for x in term.symbols
            ):
                raise InputError("A probability may use today's variables, but no E[...] and no (+1).")
        return terms

    def _varies(self, formula: Formula | None) -> bool:
        return isinstance(formula, list) and any(self._declared.term(x).symbols for x in texts_of(formula))

    def _even(self, formula: Formula | None) -> Formula | None:
        """Probabilities that vary are built as even ones, so that the usual checks apply to all the rest."""

        def even(row: list) -> list:
            return [even(item) if isinstance(item, list) else f"1/{len(row)}" for item in row]

        return even(formula) if isinstance(formula, list) and self._varies(formula) else formula
