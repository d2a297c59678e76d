"""The parser of a Dynare file's statements and blocks.

As in Dynare, a statement that starts with neither a command nor a parameter is MATLAB's, to the line's end.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from gssa_cli import limits
from gssa_cli.errors import InputError, suggest
from gssa_cli.readers.dynare.syntax import vocabulary
from gssa_cli.readers.dynare.syntax.expressions import parse_expression, plain_expression
from gssa_cli.readers.dynare.syntax.matlab_text import matlab_line, matlab_statements
from gssa_cli.readers.dynare.syntax.scanner import NAME, ExpandedText, Place, Scanner, refuse
from gssa_cli.readers.dynare.syntax.statements import (
    Assignment,
    Command,
    Declaration,
    FileEquation,
    InitialValues,
    ModFile,
    Regimes,
    ShockEntry,
    ShocksBlock,
)
from gssa_cli.symbolic.terms import ZERO, Term

VERBATIM_END = re.compile(r"^[ \t]*end\s*;", re.MULTILINE | re.IGNORECASE)


@lru_cache(maxsize=8)
def parse_file(source: ExpandedText) -> ModFile:
    parser = _FileParser(source)
    while parser.token:
        parser.statement()
    return parser.file


class _FileParser(Scanner):
    def __init__(self, source: ExpandedText) -> None:
        super().__init__(source)
        self.file = ModFile()
        self._readers = {
            **dict.fromkeys(vocabulary.COMMANDS, self._command),
            **dict.fromkeys(vocabulary.SKIPPED_BLOCKS, self._skipped_block),
            **dict.fromkeys(vocabulary.DECLARATIONS, self._declaration),
            **dict.fromkeys(["initval", "endval"], self._initial_values),
            **dict.fromkeys(["estimated_params", "estimated_params_init"], self._estimated),
            "predetermined_variables": self._predetermined,
            "change_type": self._change_type,
            "model": self._model,
            "steady_state_model": self._steady_state_model,
            "shocks": self._shocks,
            "occbin_constraints": self._regimes,
            "homotopy_setup": self._homotopy,
            "verbatim": self._verbatim,
        }

    def statement(self) -> None:
        if self.take(";"):
            return
        place, word = self.place, self.token.lower()
        is_assignment = bool(NAME.fullmatch(word)) and self.after_next() == "="
        if is_assignment and self.file.kind(self.token) == "parameters":
            self.file.statements.append(self._assignment())
        elif word in vocabulary.REFUSED and not is_assignment:
            self.fail(f"`{self.token}` is not supported. {vocabulary.REFUSED[word]}")
        elif word in self._readers and not is_assignment and self.after_next() != ".":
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
            term = parse_expression(self)
            self.expect(";")
        except InputError:
            self.move_to(start)
            rest = self._until(";")
            if "=" in rest or not {"@", "[", "{", ":"} & set(rest):  # a mistake, and not MATLAB's notation
                raise
            self.expect(";")
            return Assignment(place, name, None)
        return Assignment(place, name, term)

    def _until(self, *ends: str) -> list[str]:
        """The tokens before one of `ends` that is outside brackets."""
        tokens, depth = [], 0
        while self.token and (depth > 0 or self.token not in ends):
            depth += (self.token in ("(", "[", "{")) - (self.token in (")", "]", "}"))
            tokens.append(self.next())
        return tokens

    def _options(self, opening: str = "(", closing: str = ")") -> dict[str, str]:
        options = {}
        if self.take(opening):
            while self.token and self.token != closing:
                name, *value = self._until(",", closing) or [""]
                options[name if opening == "(" and not NAME.fullmatch(name) else name.lower()] = " ".join(
                    token.strip("'\"") for token in value[1:]
                )
                self.take(",")
            self.expect(closing)
        return options

    def _entries(self, block: str, place: Place) -> Iterator[None]:
        """Stop before each entry of a block, up to its end."""
        self.expect(";")
        while not self.take("end"):
            if not self.token:
                refuse(place, f"this `{block}` block is never closed with `end;`.")
            if not self.take(";"):
                yield
        self.expect(";")

    def _command(self, name: str, place: Place) -> None:
        options = self._options()
        rest = self._until(";")
        if (
            "=" in rest and name != "planner_objective"
        ):  # without its semicolon it would swallow an assignment
            refuse(place, f"`{name}` must end with ';'.")
        self.take(";")
        self.file.statements.append(Command(place, name, options))

    def _skipped_block(self, name: str, place: Place) -> None:
        self._options()
        for _ in self._entries(name, place):
            self._until(";")
        self.file.statements.append(Command(place, name))

    def _verbatim(self, name: str, place: Place) -> None:
        start = self.position + 1
        if self.token != ";" or not (end := VERBATIM_END.search(self.source.text, start)):
            refuse(place, "this `verbatim` block must start with `verbatim;` and close with `end;`.")
        self.file.statements += matlab_statements(self.source, start, end.start())
        self.move_to(end.end())

    def _names(self) -> Iterator[tuple[Place, str, str]]:
        """Each name of a list that ends with a semicolon, with its place and long name."""
        while not self.take(";"):
            place, name = self.place, self.name()
            if self.token.startswith("$"):
                self.next()
            yield place, name, self._options().get("long_name", "")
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
                    options[option] = parse_expression(self)
                self.take(",")
        for place, name, label in self._names():
            if name in vocabulary.DECLARATIONS or name == "model":
                refuse(place, f"the `{kind}` list before `{name}` must end with ';'.")
            if kind != "model_local_variable":
                earlier = self.file.declared.setdefault(name, Declaration(place, kind, options, label))
                if earlier.kind != kind:
                    refuse(place, f"'{name}' is already declared by `{earlier.kind}` at {earlier.place}.")

    def _declared(self, name: str, place: Place, *kinds: str) -> str:
        if self.file.kind(name) not in kinds:
            hint = suggest(name, self.file.names(*kinds))
            refuse(place, f"'{name}' is not declared by `{kinds[0]}`. {hint}")
        return name

    def _predetermined(self, word: str, start: Place) -> None:
        self.file.predetermined |= {self._declared(name, place, "var") for place, name, _ in self._names()}

    def _change_type(self, word: str, start: Place) -> None:
        kinds = ("var", "varexo", "varexo_det", "parameters")
        self.expect("(")
        kind = self.take(*kinds)
        self.expect(")" if kind else "var")
        for place, name, _ in self._names():
            self.file.declared[name] = replace(
                self.file.declared[self._declared(name, place, *kinds)], kind=kind
            )

    def _model(self, block: str, place: Place) -> None:
        self._options()
        for _ in self._entries(block, place):
            tags: dict[str, str] = {}
            while self.token == "[":
                tags |= self._options("[", "]")
            if self.take("#"):
                local = self._assignment()
                if local.name in self.file.declared or local.name in self.file.local_terms:
                    refuse(local.place, f"'{local.name}' is declared already, so # cannot define it.")
                self.file.local_terms[local.name] = local
            else:
                self.file.equations.append(self._equation(tags))
            if len(self.file.equations) > limits.DYNARE_EQUATIONS:
                refuse(place, f"the model exceeds the limit of {limits.DYNARE_EQUATIONS:,} equations.")

    def _equation(self, tags: dict[str, str]) -> FileEquation:
        place = self.place
        try:
            left = parse_expression(self)
            right = parse_expression(self) if self.take("=") else ZERO
            bound = parse_expression(self) if self.take("⟂", "⊥", "_|_") else None
            self.expect(";")
        except InputError as error:
            raise InputError(
                f"{error} This is in equation '{tags['name']}'." if "name" in tags else str(error)
            ) from None
        equation = FileEquation(place, left, right, tags, bound)
        if "mcp" in tags:
            if not (bound := plain_expression(tags["mcp"], place)):
                refuse(equation.where, "write the tag as in [mcp='i > 0'].")
            return replace(equation, bound=bound)
        return equation

    def _initial_values(self, block: str, place: Place) -> None:
        self._options()
        assignments = [self._assignment() for _ in self._entries(block, place)]
        self.file.statements.append(InitialValues(place, assignments))

    def _homotopy(self, block: str, start: Place) -> None:
        """Dynare moves each value in steps while it seeks the steady state, and leaves it at the last."""
        self._options()
        for _ in self._entries(block, start):
            place, name, term = self.place, self.name(), None
            while self.take(","):
                term = parse_expression(self)
            final = Assignment(place, self._declared(name, place, "parameters", "varexo", "varexo_det"), term)
            is_parameter = self.file.kind(name) == "parameters"
            self.file.statements.append(final if is_parameter else InitialValues(place, [final]))

    def _steady_state_model(self, block: str, start: Place) -> None:
        for _ in self._entries(block, start):
            place = self.place
            if self.take("["):  # the several results of a MATLAB function
                names = [token for token in self._until("]") if token != ","]
                self.expect("]")
                self._until(";")
                self.file.steady_state_model += [Assignment(place, name, None) for name in names]
            else:
                self.file.steady_state_model.append(self._assignment())

    def _shocks(self, block: str, start: Place) -> None:
        options = self._options()
        entries = []
        for _ in self._entries(block, start):
            place = self.place
            if self.take("periods", "values", "add", "multiply"):
                if self._until(";") and self.file.statements[-1:] != [Command(start, vocabulary.SHOCK_PATH)]:
                    self.file.statements.append(Command(start, vocabulary.SHOCK_PATH))
                continue
            kind = self.take("var", "corr") or self.unexpected("`var`, `corr` or `end`")
            names = [self.name()]
            if self.take(",") or kind == "corr":
                names.append(self.name())
            for name in names:
                self._declared(name, place, "varexo", "varexo_det", "var")
            if len(names) == 1 and self.take(";"):
                if self.token.lower() == "periods":
                    continue
                self.expect(kind := "stderr")
            else:
                self.expect("=")
            entries.append(ShockEntry(place, kind, tuple(names), parse_expression(self)))
            self.expect(";")
        overwrites = "overwrite" in options and not {"surprise", "learnt_in"} & set(options)
        self.file.statements.append(ShocksBlock(start, entries, overwrites))

    def _regimes(self, block: str, start: Place) -> None:
        conditions: dict[str, dict[str, Term]] = {}
        places: dict[str, Place] = {}
        name = ""
        for _ in self._entries(block, start):
            if self.take("name"):
                places[name := self.next().strip("'\"")] = self.place
                conditions[name] = {}
            elif name and (word := self.take("bind", "relax", "error_bind", "error_relax")):
                conditions[name][word] = parse_expression(self)
            else:
                self.unexpected("`name`, and then `bind` or `relax`")
            self.expect(";")
        for name, given in conditions.items():
            if "bind" not in given:
                refuse(places[name], f"the constraint '{name}' has no `bind` condition.")
            self.file.regimes[name] = Regimes(places[name], given["bind"], given.get("relax"))

    def _estimated(self, block: str, start: Place) -> None:
        """Keep the value from which each estimate starts: the one given, or else the prior's mean."""
        self._options()
        for _ in self._entries(block, start):
            place, is_correlation = self.place, self.take("stderr", "corr") == "corr"
            name, *fields = " ".join(self._until(";")).split(",")
            prior = next((at for at, text in enumerate(fields) if text.strip().lower().endswith("_pdf")), -1)
            values = [
                text for text in (fields[:1] if prior else []) + fields[prior + 1 :][:1] if text.strip()
            ]
            if not is_correlation and values and (term := plain_expression(values[0], place)):
                self.file.estimation_starts[name.strip()] = Assignment(place, name.strip(), term)
        self.file.statements.append(Command(start, block))
