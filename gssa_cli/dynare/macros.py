"""Expanding Dynare's macro language, while keeping the place that each line came from."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import field
from pathlib import Path
from typing import Any

from gssa_cli.dynare.macro_values import Macros, as_text, parse_macro
from gssa_cli.dynare.syntax.scanner import NAME, ExpandedText, Place
from gssa_cli.dynare.syntax.vocabulary import HARMLESS_FLAGS
from gssa_cli.expressions.source import Formula
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, at_key, refuse, shorten, suggest
from gssa_cli.support.files import decode, read_bytes
from gssa_cli.support.records import record

DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)", re.DOTALL)
CONTINUED = re.compile(r"\\\\\s*(?://.*)?$")
INSERTION = re.compile(r'@\{((?:"[^"]*"|[^}"])*+)(\}?)')
DEFINITION = re.compile(rf"\s*({NAME.pattern})\s*(?:\(([^)]*)\))?\s*(?:=(.*)|(?://|%).*)?", re.DOTALL)
OPTIONS_LINE = re.compile(r"\s*//[ \t]*--\+[ \t]*options:([^+\n]*)\+--")
CLOSED_BY = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
TYPED_SIGNS = str.maketrans({"−": "-", "\u00a0": " ", "\u200b": None, "\ufeff": None})


class Folder:
    """The folder of a Dynare file. It remembers the text, or else the digest, of all that is read from it."""

    def __init__(self, main: Path) -> None:
        self.main = main
        self.texts: dict[Path, str] = {}

    def read(self, path: Path) -> str:
        if path not in self.texts:
            text = decode(read_bytes(path, limits.DYNARE_BYTES))
            self.texts[path] = unicodedata.normalize("NFC", text).translate(TYPED_SIGNS)
        return self.texts[path]

    def read_binary(self, path: Path) -> bytes:
        data = read_bytes(path, limits.DATA_BYTES)
        self.texts[path] = hashlib.sha256(data).hexdigest()
        return data

    def find(self, name: str, *others: Path, first: Path | None = None) -> Path | None:
        """Looks for a file in this folder, or in `first` if that is given, and then in the others."""
        paths = (folder / name.replace("\\", "/") for folder in (first or self.main.parent, *others))
        return next(filter(os.path.isfile, paths), None)


@record
class Line:
    place: Place
    directive: str  # empty for a line of the model's own text
    text: str
    body: list["Line"] = field(default_factory=list)
    branches: list["Line"] = field(default_factory=list)  # the elseif and else of an if


def expand(folder: Folder, defines: Mapping[str, Formula]) -> ExpandedText:
    """Expands a file's macros. A value in `defines` replaces the file's own @#define of that name."""
    expansion = _MacroExpansion(folder, {name: _given(name, value) for name, value in defines.items()})
    expansion.obey_options()
    expansion.include(folder.main)
    uses = (use for text in folder.texts.values() for use in re.findall(r"@#.*|@\{[^}\n]*", text))
    mentioned = {name for use in uses for name in NAME.findall(re.sub(r"^@#\s*\w*", "", use))}
    for name in defines:
        if name not in mentioned:
            hint = suggest(name, [known for known in expansion.macros.variables if known not in defines])
            raise InputError(f"{folder.main.name} has no macro variable '{name}'. {hint}", ("defines", name))
    places = tuple(expansion.places) or (Place(folder.main.name, 1),)
    return ExpandedText("\n".join(expansion.lines), places, tuple(expansion.warnings))


def _given(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_given(name, item) for item in value]
    text = str(value).strip()
    if NAME.fullmatch(text) and text.lower() not in ("true", "false"):
        return text
    with at_key("defines", name):
        try:
            return Macros().value(parse_macro(text))
        except InputError:
            if re.fullmatch(r"[^\W\d][\w./\\ -]*", text):  # such as the name of a file to include
                return text
            raise


def _lines(text: str, file: str) -> Iterator[Line]:
    numbered = enumerate(text.split("\n"), 1)
    for number, line in numbered:
        if match := DIRECTIVE.match(line):
            pieces = [match[2]]
            while CONTINUED.search(pieces[-1]):
                pieces[-1:] = [CONTINUED.sub("", pieces[-1]), next(numbered, (0, ""))[1]]
            yield Line(Place(file, number), match[1].lower() or "?", " ".join(pieces))
        else:
            yield Line(Place(file, number), "", line)


def _nested(lines: Iterator[Line]) -> list[Line]:
    top = Line(Place("", 0), "", "")
    opened = [top]
    for line in lines:
        inner = opened[-1]
        closing = "endif" if line.directive in ("else", "elseif") else line.directive
        if closing not in CLOSED_BY.values():
            (inner.branches[-1] if inner.branches else inner).body.append(line)
            if line.directive in CLOSED_BY:
                opened.append(line)
        elif CLOSED_BY.get(inner.directive) != closing:
            refuse(line.place, f"@#{line.directive} has no @#{closing.removeprefix('end')} to belong to.")
        elif line.directive == closing:
            opened.pop()
        else:
            inner.branches.append(line)
    if opened[-1] is not top:
        last = opened[-1]
        refuse(last.place, f"this @#{last.directive} is never closed with @#{CLOSED_BY[last.directive]}.")
    return top.body


class _MacroExpansion:
    """Follows the directives, and collects the lines of text that they leave."""

    def __init__(self, folder: Folder, given: dict[str, Any]) -> None:
        self.folder, self.given = folder, given
        self.macros = Macros(given)
        self.lines: list[str] = []
        self.places: list[Place] = []
        self._search: list[Path] = []
        self._files: dict[Path, list[Line]] = {}
        self._characters = 0
        self.warnings: dict[str, None] = {}

    def obey_options(self) -> None:
        """Follows the options of Dynare's command line, which the file's first line may give."""
        main = self.folder.main
        options = OPTIONS_LINE.match(self.folder.read(main))
        for option in re.findall(r'(?:"[^"]*"|\[[^]]*\]|[^\s,])+', options[1]) if options else ():
            if option.startswith(("exclude_eqs", "include_eqs")):
                refuse(Place(main.name, 1), f"`{option[:11]}` is not supported. Edit the `model` block.")
            if option[:2] not in ("-D", "-I") and option.partition("=")[0] not in HARMLESS_FLAGS:
                refuse(Place(main.name, 1), f"`{option[:40]}` is not an option of Dynare's command line.")
            if directive := {"-D": "define", "-I": "includepath"}.get(option[:2]):
                text = option[2:] if directive == "define" else f'"{option[2:]}"'.replace('""', '"')
                self._run([Line(Place(main.name, 1), directive, text)], main, 0)

    def include(self, path: Path, depth: int = 0) -> None:
        if path not in self._files:
            self._files[path] = _nested(_lines(self.folder.read(path), path.name))
        self._run(self._files[path], path, depth)

    def _run(self, lines: list[Line], path: Path, depth: int) -> None:
        for line in lines:
            if depth > limits.MACRO_DEPTH:
                problem = f"includes and directives are nested deeper than the limit of {limits.MACRO_DEPTH}"
                refuse(line.place, f"{problem}. Does a file include itself?")
            for inner in self._follow(line, path):
                self._warn(line)
                if isinstance(inner, Path):
                    self.include(inner, depth + 1)
                else:
                    self._run(inner, path, depth + 1)

    @contextmanager
    def _blamed(self, line: Line) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            refuse(line.place, str(error))
        except RecursionError:
            refuse(line.place, "this macro expression is nested too deeply, or a function calls itself.")
        self._warn(line)

    def _warn(self, line: Line) -> None:
        while self.macros.surprises:
            self.warnings[f"{line.place}: as in Dynare, {self.macros.surprises.pop()}."] = None

    def _follow(self, line: Line, path: Path) -> Iterator[list[Line] | Path]:
        """Obeys one line, and gives the lines or the file that it brings in."""
        with self._blamed(line):
            self.macros.spend(1)
            match line.directive:
                case "":
                    self._write(line)
                case "define":
                    self._define(line.text)
                case "if" | "ifdef" | "ifndef":
                    yield next((part.body for part in (line, *line.branches) if self._holds(part)), [])
                case "for":
                    yield from (line.body for _ in self.macros.turns(parse_macro(line.text)))
                case "include":
                    name = self._text(line.text)
                    if not (found := self.folder.find(name, *self._search, path.parent)):
                        raise InputError(f"the included file '{shorten(name)}' is not found.")
                    self.folder.read(found)
                    yield found
                case "includepath":
                    self._search.append(self.folder.main.parent / self._text(line.text).replace("\\", "/"))
                case "error":
                    words = shorten(self._text(line.text), 200)
                    raise InputError(f"the file stops itself with @#error: {words}")
                case "echo" | "echomacrovars" | "line":
                    pass
                case _:
                    raise InputError(f"@#{shorten(line.directive)} is not a macro directive.")

    def _text(self, expression: str) -> str:
        return as_text(self.macros.value(parse_macro(expression)))

    def _holds(self, line: Line) -> bool:
        macros = self.macros
        if line.directive not in ("ifdef", "ifndef"):
            return line.directive == "else" or macros.is_true(parse_macro(line.text))
        if (name := parse_macro(line.text).value) in macros.functions and name not in macros.variables:
            macros.surprises.append(f"@#{line.directive} sees only variables, and {name} is a function")
        return (name in macros.variables) == (line.directive == "ifdef")

    def _define(self, text: str) -> None:
        if not (match := DEFINITION.fullmatch(text)):
            raise InputError("write a macro variable as @#define name = value.")
        name, arguments, body = match[1], match[2], match[3] or "1"
        if arguments is not None:
            self.macros.functions[name] = (NAME.findall(arguments), parse_macro(body))
        elif name not in self.given or name in NAME.findall(re.split("//|%", body)[0]):  # a counter counts on
            self.macros.variables[name] = self.macros.value(parse_macro(body))

    def _write(self, line: Line) -> None:
        def inserted(match: re.Match) -> str:
            try:
                if not match[2]:
                    raise InputError("@{ is never closed with }.")
                return self._text(match[1])
            except InputError:
                if re.match(r"\s*(%|//)", line.text):  # a comment may speak of macros
                    return match[0]
                raise

        text = INSERTION.sub(inserted, line.text)
        self._characters += len(text) + 1
        if self._characters > (most := limits.DYNARE_BYTES):
            raise InputError(f"the macros expand to more than the limit of {most:,} characters.")
        self.lines.append(text)
        self.places.append(line.place)
