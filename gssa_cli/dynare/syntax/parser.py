"""The parser of a Dynare file's statements and blocks.

As in Dynare, a statement that starts with neither a command nor a parameter is MATLAB's, to the line's end.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.matlab import matlab_line, matlab_statements
from gssa_cli.dynare.syntax.scanner import NAME, ExpandedText, Place, Scanner, plain_expression
from gssa_cli.dynare.syntax.statements import (
    Assignment,
    Command,
    Declaration,
    EstimateLine,
    EstimationBlock,
    FileEquation,
    InitialValues,
    KnownShock,
    ModFile,
    Regimes,
    ShockLine,
    ShocksBlock,
    shock_key,
)
from gssa_cli.dynare.syntax.vocabulary import DISCOUNT, EXOGENOUS
from gssa_cli.expressions.terms import ZERO, Term, parts_of
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, nearest, refuse, shorten

DECLARED_BY = {"e": "var", "x": "varexo", "p": "parameters"}  # marks and tags inside the model block
DECLARED_BY |= {"endogenous": "var", "exogenous": "varexo", "parameter": "parameters"}
DOTTED = re.compile(r"(\w+|(std|corr)\([\w\s,]*\))(\.\w+)?\.(prior|options|subsamples)\s*\(\s*\w+\s*=")
MATLABS = re.compile(r"\w+\s*\.(?!\.\.)|data(?!\s*\(\s*\w+\s*=)")  # uses of a command's name as a variable
VERBATIM_END = re.compile(r"^[ \t]*end\s*;", re.MULTILINE | re.IGNORECASE)
# The fields that a line of each block has after its name, and before any prior.
ESTIMATION_BLOCKS = {
    "estimated_params": ("start", "lower", "upper"),
    "estimated_params_init": ("start",),
    "estimated_params_bounds": ("lower", "upper"),
    "estimated_params_remove": (),
}
SHOCK_OPTIONS = ("overwrite", "surprise", "learnt_in", "relative_to_initval")
AFTER_PRIOR = ("mean", "std", "third", "fourth")


@lru_cache(maxsize=8)
def parse_file(source: ExpandedText) -> ModFile:
    parser = _FileParser(source)
    while parser.token:
        parser.statement()
    _drop_unused_variables(parser.file)
    return parser.file


def check_options(names: Iterable[str], place: Place, known: frozenset[str] = vocabulary.OPTIONS) -> None:
    """Refuses an option that gssa does not know, since it could change the result."""
    for name in names:
        if name not in known:
            hint = f"Did you mean '{near}'?" if (near := nearest(name, known)) else "Remove it."
            problem = f"the option `{shorten(name)}` is not known here, and could change the result"
            refuse(place, f"{problem}. {hint}")


def _drop_unused_variables(file: ModFile) -> None:
    """Drops variables that no equation holds, as `nostrict` does, if that leaves one for each equation."""
    if (spare := len(file.names("var")) - len(file.equations)) <= 0 or file.objective:
        return
    terms = [x.term for x in file.local_terms.values()] + [x for one in file.equations for x in one.terms]
    used = {part.name for part in parts_of(filter(None, terms))}
    unused = [name for name in file.names("var") if name not in used]
    for name in unused if len(unused) == spare and file.equations else ():
        file.warnings.append(f"{file.declared.pop(name).place}: no equation holds {name}, so it is left out.")


class _FileParser(Scanner):
    def __init__(self, source: ExpandedText) -> None:
        super().__init__(source)
        self.file = ModFile()
        self._readers: dict[str, Callable[[str, Place], None]] = {
            **dict.fromkeys(vocabulary.COMMANDS, self._command),
            **dict.fromkeys(vocabulary.OTHER_BLOCKS, self._other_block),
            **dict.fromkeys(vocabulary.DECLARATIONS, self._declaration),
            **dict.fromkeys(["initval", "endval"], self._initial_values),
            **dict.fromkeys(["shocks", "mshocks"], self._shocks),
            **dict.fromkeys(ESTIMATION_BLOCKS, self._estimated),
            "varobs": self._observed,
            "observation_trends": self._observation_trends,
            "planner_objective": self._objective,
            "ramsey_constraints": self._planner_bounds,
            "histval": self._history,
            "predetermined_variables": self._predetermined,
            "change_type": self._change_type,
            "model": self._model,
            "steady_state_model": self._steady_state_model,
            "occbin_constraints": self._regimes,
            "homotopy_setup": self._homotopy,
            "verbatim": self._verbatim,
        }

    def statement(self) -> None:
        if self.take(";"):
            return
        place, word = self.place, self.token.lower()
        is_assignment = bool(NAME.fullmatch(word)) and self.after_next() == "="
        is_matlabs = is_assignment or MATLABS.match(self.source.text, self.position)
        if is_assignment and self.file.kind(self.token) == "parameters":
            self.file.statements.append(self._assignment())
        elif word in vocabulary.REFUSED and not is_assignment:
            self.fail(f"`{self.token}` is not supported. {vocabulary.REFUSED[word].remedy}")
        elif DOTTED.match(self.source.text, self.position):
            self.until(";")
            self.file.statements.append(Command(place, "prior"))
        elif word in self._readers and not is_matlabs:
            self.next()
            self._readers[word](word, place)
        else:
            statements, end = matlab_line(self.source, self.position)
            self.file.statements += statements
            self.move_to(end)

    def _assignment(self) -> Assignment:
        place, name = self.place, self.name()
        self.expect("=")
        start = self.position
        try:
            term = self.expression()
            self.expect(";")
        except InputError:
            self.move_to(start)
            self._depth = 0
            rest = self.until(";")
            if "=" in rest or not {"@", "[", "{", ":"} & set(rest):  # a mistake, and not MATLAB's notation
                raise
            self.expect(";")
            return Assignment(place, name, None)
        return Assignment(place, name, term)

    def _command(self, name: str, place: Place) -> None:
        start = self.position
        options = self.options()
        argument = self.source.text[start : self.position].strip("()'\" \t\n")
        rest = self.until(";")
        if "=" in rest[1:]:  # without its semicolon it would swallow an assignment
            refuse(place, f"`{name}` must end with ';'.")
        self.take(";")
        if name in ("ramsey_model", "ramsey_policy"):
            self._discount(options.get("planner_discount"), place)
        self.file.statements.append(Command(place, name, options, argument or "".join(rest).lstrip("=")))

    def _discount(self, text: str | None, place: Place) -> None:
        if text or DISCOUNT not in self.file.declared:
            self._declare(DISCOUNT, Declaration(place, "parameters"))
            self.file.statements.append(Assignment(place, DISCOUNT, plain_expression(text or "1", place)))

    def _objective(self, word: str, place: Place) -> None:
        self.file.objective = Assignment(place, word, self.expression())
        self.expect(";")

    def _planner_bounds(self, block: str, start: Place) -> None:
        for _ in self.entries(block, start):
            place, bound = self.place, self.expression()
            bounded = [name for name in sorted(bound.names) if self.file.kind(name) == "var"]
            if len(bounded) != 1:
                refuse(place, "a constraint of the planner bounds one variable by constants, as in i > 0.")
            self.file.planner_bounds.append(Assignment(place, bounded[0], bound))
            self.expect(";")

    def _observed(self, word: str, start: Place) -> None:
        self.file.observed += [self.file.checked(name, place, "var") for place, name, _ in self._names()]

    def _observation_trends(self, block: str, start: Place) -> None:
        slopes = [Assignment(self.place, self.name(), self.expression()) for _ in self.entries(block, start)]
        self.file.statements.append(InitialValues(start, block, slopes))

    def _other_block(self, name: str, place: Place) -> None:
        options = self.options()
        entries = tuple(" ".join(self.until(";")) for _ in self.entries(name, place))
        self.file.statements.append(Command(place, name, options, entries=entries))

    def _verbatim(self, name: str, place: Place) -> None:
        start = self.position + 1
        if self.token != ";" or not (end := VERBATIM_END.search(self.source.text, start)):
            refuse(place, "this `verbatim` block must start with `verbatim;` and close with `end;`.")
        self.file.statements += matlab_statements(self.source, start, end.start())
        self.move_to(end.end())

    def _names(self) -> Iterator[tuple[Place, str, str]]:
        """Yields each name of a list that ends with a semicolon, with its place and long name."""
        while not self.take(";"):
            place, name = self.place, self.name()
            if self.token.startswith("$"):
                self.next()
            yield place, name, self.options().get("long_name", "")
            self.take(",")

    def _declaration(self, kind: str, start: Place) -> None:
        options: dict[str, Term] = {}
        if self.take("("):
            while not self.take(")"):
                if not self.take("log"):  # which changes how Dynare approximates, but not the model
                    option = self.take("deflator", "log_deflator", "growth_factor", "log_growth_factor")
                    if not option:
                        self.fail(f"the option `{self.token}` of `{kind}` is not supported.")
                    self.expect("=")
                    options[option] = self.expression()
                self.take(",")
        for place, name, label in self._names():
            if name in vocabulary.DECLARATIONS or name == "model":
                refuse(place, f"the `{kind}` list before `{name}` must end with ';'.")
            if kind != "model_local_variable":
                self._declare(name, Declaration(place, kind, options, label))

    def _declare(self, name: str, declaration: Declaration) -> None:
        earlier = self.file.declared.setdefault(name, declaration)
        if earlier.kind != declaration.kind:
            refuse(declaration.place, f"'{name}' is already declared by `{earlier.kind}` at {earlier.place}.")

    def _predetermined(self, word: str, start: Place) -> None:
        self.file.predetermined |= {self.file.checked(name, place, "var") for place, name, _ in self._names()}

    def _change_type(self, word: str, start: Place) -> None:
        kinds = ("var", "varexo", "varexo_det", "parameters")
        self.expect("(")
        kind = self.take(*kinds)
        self.expect(")" if kind else "var")
        for place, name, _ in self._names():
            self.file.checked(name, place, *kinds)
            self.file.declared[name] = replace(self.file.declared[name], kind=kind)

    def _model(self, block: str, place: Place) -> None:
        self._block_options()
        self.marked.clear()
        for _ in self.entries(block, place):
            tags: dict[str, str] = {}
            while self.token == "[":
                tags |= self.options("[", "]")
            self.marked += [(self.place, tags[tag], tag) for tag in tags if tag in DECLARED_BY]
            if self.take("#"):
                local = self._assignment()
                if local.name in self.file.declared or local.name in self.file.local_terms:
                    refuse(local.place, f"'{local.name}' is declared already, so # cannot define it.")
                self.file.local_terms[local.name] = local
            else:
                self.file.equations.append(self._equation(tags))
            if len(self.file.equations) > limits.DYNARE_EQUATIONS:
                refuse(place, f"the model exceeds the limit of {limits.DYNARE_EQUATIONS:,} equations.")
        for where, name, mark in self.marked:
            self._declare(name, Declaration(where, DECLARED_BY[mark]))

    def _equation(self, tags: dict[str, str]) -> FileEquation:
        place = self.place
        try:
            left = self.expression()
            right = self.expression() if self.take("=") else ZERO
            bound = self.expression() if self.take("⟂", "⊥", "_|_") else None
            self.expect(";")
        except InputError as error:
            hint = f" This is in equation '{tags['name']}'." if "name" in tags else ""
            raise InputError(f"{error}{hint}") from None
        equation = FileEquation(place, left, right, tags, bound)
        if "mcp" in tags and not (bound := plain_expression(tags["mcp"], place)):
            refuse(equation.where, "write the tag as in [mcp='i > 0'].")
        return replace(equation, bound=bound)

    def _initial_values(self, block: str, place: Place) -> None:
        if self._block_options("learnt_in").get("learnt_in", "1") != "1":
            return self._other_block(f"{block}(learnt_in)", place)
        assignments = [self._assignment() for _ in self.entries(block, place)]
        self.file.statements.append(InitialValues(place, block, assignments))
        return None

    def _history(self, block: str, start: Place) -> None:
        self._block_options()
        assignments = []
        for _ in self.entries(block, start):
            place, name = self.place, self.name()
            period = "".join(self.until("=", ";"))
            if not re.fullmatch(r"\([-+]?[0-9]{1,4}\)", period):
                refuse(place, f"give the period of a value in `histval`, as in {name}(0) = 1.")
            self.expect("=")
            assignments.append(Assignment(place, name, self.expression(), period=int(period[1:-1])))
        self.file.statements.append(InitialValues(start, block, assignments))

    def _homotopy(self, block: str, start: Place) -> None:
        """Keeps only the last value of each entry: the steps towards it are Dynare's way to get there."""
        self._block_options()
        assignments = []
        for _ in self.entries(block, start):
            place, name, term = self.place, self.name(), None
            while self.take(","):
                term = self.expression()
            self.file.checked(name, place, "parameters", *EXOGENOUS)
            assignments.append(Assignment(place, name, term))
        self.file.statements.append(InitialValues(start, block, assignments))

    def _steady_state_model(self, block: str, start: Place) -> None:
        for _ in self.entries(block, start):
            place = self.place
            if self.take("["):  # the several results of a MATLAB function
                names = [token for token in self.until("]") if token != ","]
                self.expect("]")
                self.expect("=")
                call = plain_expression(" ".join(self.until(";")), place)
                results = (Assignment(place, name, call, output) for output, name in enumerate(names))
                self.file.steady_state_model += results
            else:
                self.file.steady_state_model.append(self._assignment())

    def _regimes(self, block: str, start: Place) -> None:
        conditions: dict[str, dict[str, Term]] = {}
        places: dict[str, Place] = {}
        name = ""
        for _ in self.entries(block, start):
            if self.take("name"):
                places[name := self.next().strip("'\"")] = self.place
                conditions[name] = {}
            elif name and (word := self.take("bind", "relax", "error_bind", "error_relax")):
                conditions[name][word] = self.expression()
            else:
                self.unexpected("`name`, and then `bind` or `relax`")
            self.expect(";")
        for name, given in conditions.items():
            if "bind" not in given:
                refuse(places[name], f"the constraint '{name}' has no `bind` condition.")
            self.file.regimes[name] = Regimes(places[name], given["bind"], given.get("relax"))

    def _block_options(self, *followed: str) -> dict[str, str]:
        """Reads a block's options, and refuses any that is neither one of these nor harmless."""
        place, options = self.place, self.options()
        check_options(options, place, vocabulary.HARMLESS_OPTIONS.union(followed))
        return options

    def _shocks(self, block: str, start: Place) -> None:
        options, entries, known = self._block_options(*SHOCK_OPTIONS), [], []
        usual = "multiply" if block == "mshocks" else ""
        how = next((x for x in ("surprise", "relative_to_initval") if x in options), usual)
        for _ in self.entries(block, start):
            place = self.place
            kind = self.take("var", "corr") or self.unexpected("`var`, `corr` or `end`")
            names = self._shock_names(is_pair=kind == "corr")
            if len(names) == 1 and self.take(";"):
                if self.take("periods"):
                    known += self._known_shocks(self.file.checked(names[0], place, *EXOGENOUS), how)
                    continue
                self.expect(kind := "stderr")
            else:
                if len(names) == 1 and self.take(","):
                    names += self._shock_names(is_pair=False)
                self.expect("=")
            entries.append(ShockLine(place, kind, names, self.expression()))
            self.expect(";")
        self.file.statements.append(ShocksBlock(start, entries, known, options))

    def _shock_names(self, is_pair: bool) -> tuple[str, ...]:
        """Reads one name or two. A variable's name stands for the error with which it is measured."""
        place, names = self.place, [self.name()]
        if is_pair:
            self.take(",")
            names.append(self.name())
        return tuple(self.file.checked(name, place, *EXOGENOUS, "var") for name in names)

    def _known_shocks(self, name: str, how: str) -> list[KnownShock]:
        place, periods, terms = self.place, [], []
        while not self.take(";"):
            first = self._period()
            periods.append(range(first, (self._period() if self.take(":") else first) + 1))
            self.take(",")
        word = self.take("values", "add", "multiply") or self.unexpected("`values`")
        while not self.take(";"):
            terms.append(-self.atom() if self.take("+", "-") == "-" else self.atom())
            self.take(",")
        if len(periods) != len(terms):
            refuse(
                place, f"{name} has {len(periods)} period(s) or ranges of them, but {len(terms)} value(s)."
            )
        return [KnownShock(place, name, *pair, how or word) for pair in zip(periods, terms, strict=True)]

    def _period(self) -> int:
        if not (self.token.isascii() and self.token.isdigit()):
            self.unexpected("a period")
        if float(self.token) > limits.DYNARE_PERIOD:
            self.fail(f"this period is past the limit of {limits.DYNARE_PERIOD:,}.")
        return int(self.next())

    def _estimated(self, block: str, start: Place) -> None:
        options, lines = self._block_options("use_calibration", "overwrite"), []
        for _ in self.entries(block, start):
            place = self.place
            kind = self.take("stderr", "corr")
            name = shock_key(*self._shock_names(is_pair=kind == "corr")) if kind else self.name()
            lines.append(EstimateLine(place, name, *self._fields(ESTIMATION_BLOCKS[block])))
        self.file.statements.append(EstimationBlock(start, block, lines, options))

    def _fields(self, names: tuple[str, ...]) -> tuple[str, dict[str, Term]]:
        prior, terms, pending = "", {}, list(names)
        while self.take(","):
            if self.token.lower().endswith("_pdf"):
                prior, pending = self.next().lower().removesuffix("_pdf"), list(AFTER_PRIOR)
                continue
            name = pending.pop(0) if pending else ""  # the last is the scale of Dynare's own sampler
            if self.token not in (",", ";"):
                terms[name] = self.expression()
        self.expect(";")
        terms.pop("", None)
        return "inv_gamma1" if prior == "inv_gamma" else prior, terms
