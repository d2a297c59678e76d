"""The numbers that a model needs: its parameters, its shocks' sizes, and guesses of its steady state."""

import math
from collections.abc import Collection, Mapping

from gssa_cli.dynare.matlab.values import Quantity, derived, formula_quantity, spec_term, with_sources
from gssa_cli.dynare.running.steady import Forms
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.scanner import SPEC
from gssa_cli.dynare.syntax.statements import ModFile, ShocksBlock, shock_key, shocks_in_key
from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.terms import ZERO, Term, constant, number, substitute, symbol
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.transform.system import Names
from gssa_cli.support.errors import InputError, at_key, refuse, shorten

LONGEST_CHAIN = 60  # of helper names that build on each other; a loop can make thousands
MOST_CAUSES = 3  # of unknown values, in a message
REMEDY = " Write it in plain arithmetic."


def check_known(workspace: Workspace, with_shocks: bool) -> None:
    """Refuses, in one message, all that the model needs and the file leaves unknown."""
    model = workspace.model
    needed = {name: workspace.present_value(name) for name in model.parameters}
    shocks = [name for name in workspace.file.names("varexo") if with_shocks and name in model.used_names]
    needed |= {shock_key(name): workspace.shocks.deviation(name) for name in shocks}
    pairs = (pair for pair in workspace.shocks.pairs if set(pair) <= set(shocks))
    needed |= {shock_key(*pair): workspace.shocks.correlation(pair) for pair in pairs}
    causes = {key: x.doubt if x else "" for key, x in needed.items() if not x or x.doubt}
    if unset := [name for name, cause in causes.items() if not cause]:
        place = workspace.file.declared[unset[0]].place
        cause = f"{place}: the model uses {shorten(', '.join(unset))}, for which the file sets no value"
        causes |= dict.fromkeys(unset, cause)
    if causes:
        stem, distinct = workspace.folder.main.stem, list(dict.fromkeys(causes.values()))
        listed = "; ".join(distinct[:MOST_CAUSES]) + "; and more" * (len(distinct) > MOST_CAUSES)
        raise InputError(
            f"{listed}. So these are not known: {', '.join(causes)}. MATLAB is not run. Give them under "
            "`parameters` in a spec; or run the file in Dynare, and name its results there, as in "
            f"`dynare_results: {stem}/Output/{stem}_results.mat`."
        )
    for key, quantity in needed.items():
        (quantity or Quantity(0.0)).known(key if " " in key else f"the parameter {key}")


class Constants:
    """The model's parameters, each as a formula of others, with the helper names that those formulas use."""

    def __init__(
        self,
        workspace: Workspace,
        forms: Forms,
        spec_guesses: Mapping[str, Formula],
        overrides: ModelOverrides,
    ) -> None:
        self.workspace, self.file, self.model = workspace, workspace.file, workspace.model
        self.closed_forms, self.spec_guesses = forms, spec_guesses
        self._varied, self._is_path = overrides.varied, overrides.purpose == "path"
        self.names = Names([*self.model.names.taken, *overrides.parameters])
        self.notes: list[str] = []
        self.formulas: dict[str, Term] = {}
        self.values: dict[str, float] = {}
        self._declared = self._parameters()
        self._name_of = {quantity: name for name, quantity in self._declared.items()}
        for name, quantity in self._declared.items():
            self._enter(name, quantity, 0)

    def add(self, wanted: str, quantity: Quantity, depth: int = 0) -> Term:
        """Returns a constant for the quantity, which is entered under a free name unless it has one."""
        if quantity not in self._name_of:
            self._name_of[quantity] = self.names.fresh(wanted)
            self._enter(self._name_of[quantity], quantity, depth)
        return constant(self._name_of[quantity])

    def formula(self, quantity: Quantity, depth: int = 0) -> Term:
        parts = quantity.formula.leaves("number") if quantity.formula else []
        numbers = [*(part.value for part in parts), *(used.value for used in quantity.uses.values())]
        if not quantity.formula or depth > LONGEST_CHAIN or not all(map(math.isfinite, numbers)):
            return number(quantity.value)
        uses = {constant(name): self._used(name, used, depth + 1) for name, used in quantity.uses.items()}
        return substitute(quantity.formula, uses)

    def _enter(self, name: str, quantity: Quantity, depth: int) -> None:
        self.values[name] = quantity.value
        self.formulas[name] = self.formula(quantity, depth)

    def _used(self, name: str, quantity: Quantity, depth: int) -> Term:
        name = name.removeprefix("M_.params.")
        if quantity in self._name_of:
            return constant(self._name_of[quantity])
        if name in self._declared or not quantity.place:  # a value that the parameter had earlier, or π
            return number(quantity.value)
        wanted = f"{name}_ss" if self.file.kind(name) == "var" else name.replace(".", "_")
        return self.add(wanted, quantity, depth)

    def guesses(self) -> dict[str, float]:
        """Returns guesses of the variables, multipliers and forecasts."""
        found = self.model.guesses(self._with_spec_guesses(self.workspace.present_point()))
        return {name: found[name] for name in self.model.variables}

    def _parameters(self) -> dict[str, Quantity]:
        """Returns the parameters. One that the model does not use may be unknown, and is then left out."""
        entered = {}
        for name in [*self.file.names("parameters"), *self.workspace.given]:
            quantity = self.workspace.present_value(name)
            if quantity and name.isidentifier() and not quantity.doubt and math.isfinite(quantity.value):
                entered[name] = quantity
        for name, term in self.model.local_constants.items():
            if name in self.model.used_constants:
                named = substitute(term, {leaf: symbol(leaf.name) for leaf in term.leaves("constant")})
                entered[name] = derived(named, self.file.local_terms[name].place, entered)
                entered[name].known(name, REMEDY)
        return entered

    def correlations(self, shocks: Collection[str]) -> list[tuple[str, str, Term]]:
        given = (shocks_in_key(key) for key in self.workspace.given if key.startswith("corr "))
        pairs = (x for x in dict.fromkeys([*self.workspace.shocks.pairs, *given]) if set(x) <= set(shocks))
        stated = {pair: self.workspace.shocks.correlation(pair) for pair in pairs}
        return [(a, b, self.formula(x)) for (a, b), x in stated.items() if x.value or self._may_move(x)]

    def _with_spec_guesses(self, guesses: dict[str, float]) -> dict[str, float]:
        pending = dict(self.spec_guesses)

        def look_up(name: str) -> Quantity | None:
            if name in pending:
                with at_key("steady_state", name):
                    quantity = formula_quantity(spec_term(pending.pop(name)), look_up, SPEC)
                    if not quantity or quantity.doubt or not math.isfinite(quantity.value):
                        raise InputError("a guess must be a finite formula of parameters and other guesses.")
                guesses[name] = quantity.value
            return Quantity(guesses[name]) if name in guesses else self.workspace.value_in_dynare(name)

        for name in self.spec_guesses:
            look_up(name)
        return guesses

    def shocks(self) -> tuple[dict[str, Term], dict[str, Term]]:
        """Returns the standard deviation of each shock that varies, and every exogenous mean."""
        deviations, means, used = {}, {}, self.model.used_names
        for name in self.file.names("varexo", "varexo_det"):
            level = self.workspace.levels[name]
            deviation = self.workspace.shocks.deviation(name)
            is_input = self._is_path or shock_key(name) in self._varied  # even without a variance
            if name in used and (deviation.value or is_input or self._may_move(deviation)):
                deviations[name] = ZERO if deviation.doubt else self.formula(deviation)
            has_mean = name in used and (level.known(f"the mean of {name}", REMEDY) or self._may_move(level))
            means[name] = self.add(f"{name}_mean", level) if has_mean else ZERO
        if not deviations and not self._is_path:
            refuse(self.workspace.folder.main.name, _why_no_shocks(self.file))
        if off := [name for name in means if name in used and name not in deviations]:
            self.notes.append(f"These have no variance, and stay at their means: {', '.join(off)}.")
        return deviations, means

    def _may_move(self, quantity: Quantity) -> bool:
        """Tells whether a search over parameters could make it other than it is."""
        return any(name in self._varied for source in with_sources([quantity]) for name in source.uses)

    def steady_level(self, name: str, values: dict[str, float]) -> Term:
        """Returns a constant for a variable's steady state, with its formula if the file gives a true one."""
        form = self.closed_forms.get(name)
        if not form or form.doubt or not math.isclose(form.value, values[name], rel_tol=1e-12, abs_tol=1e-14):
            form = self.closed_forms[name] = Quantity(values[name], self.file.equations[0].place)
        level = self.add(f"{name}_ss", form)
        values |= self.values
        return level


def _why_no_shocks(file: ModFile) -> str:
    example = "as in `shocks; var e; stderr 0.01; end;`"
    has_known_shocks = any(isinstance(block, ShocksBlock) and block.known for block in file.statements)
    if has_known_shocks or file.command(*vocabulary.PATH_COMMANDS):
        return (
            "this file follows a known path (perfect foresight), and no shock has a variance. `gssa path` "
            f"solves it. To solve it under risk instead, give a shock a variance, {example}."
        )
    return (
        "no shock in the equations has a variance, so the model is not stochastic. Give a shock a variance "
        f"before the model is solved, {example}."
    )
