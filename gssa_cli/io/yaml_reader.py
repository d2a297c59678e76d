"""Parsing YAML into mappings, lists and text, with the line of every key.

Scalars stay text, because YAML's own guesses are wrong here: it takes `no` and `on` for booleans and `1e-5`
for a word. Each key converts its value later, to the type that it needs.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

import yaml

from gssa_cli.io.values import Document, to_text
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, Key, shorten
from gssa_cli.support.files import decode, read_bytes

TYPESET = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": ""})
BACKSLASH_ADVICE = "in double quotes a backslash begins an escape. Use single quotes, as in 'C:\\Users\\me'"
LIKE_PATH = re.compile(r"\.(ya?ml|mod|csv|txt|npy|json)\Z", re.IGNORECASE)


def read_yaml(path: Path) -> Document:
    document = parse_yaml(decode(read_bytes(path, limits.YAML_BYTES)), str(path))
    if not document.data:
        raise InputError(f"{path} is empty. `gssa init` writes a spec to start from.")
    if not isinstance(document.data, dict):
        raise InputError(f"{path}: expected lines of the form `key: value`, with a space after the colon.")
    return document


def parse_yaml(text: str, name: str) -> Document:
    text = text.translate(TYPESET)
    try:
        return _Builder(text, name).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{name}, {_explain(error, text)}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}, line {line}: a control character. Save the file as plain text.") from None
    except (ValueError, OverflowError) as error:  # an escape such as "\U99999999"
        raise InputError(f"{name}: this is not valid YAML ({error}).") from None


def _explain(error: "yaml.MarkedYAMLError", text: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = [*text.split("\n"), *[""] * number][number]
    if "\t" in line.split("#")[0]:
        return f"line {number + 1}: YAML does not allow a tab here. Use spaces."
    if re.search(r'"[^"]*\\', line) and "double-quoted" in (error.context or ""):
        return f"line {number + 1}: {BACKSLASH_ADVICE}."
    advice = "Check the indentation and the brackets, and put quotes around a value that holds : , # [ or {."
    if error.context_mark and error.context_mark.line != number:
        advice = f"It may begin on line {error.context_mark.line + 1}. {advice}"
    problem = f"this is not valid YAML ({error.problem}) in '{shorten(line.strip())}'"
    return f"line {number + 1}: {problem}. {advice}"


class _Builder:
    """Builds values from the parser's events, counting them so that aliases cannot expand without end."""

    def __init__(self, text: str, name: str) -> None:
        self._events: Iterator[Any] = yaml.parse(text, Loader=yaml.BaseLoader)
        self._text, self._name = text, name
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._lines: dict[Key, int] = {}
        self._count = 0

    def document(self) -> Document:
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if data is not None and value is not None:
                    self._fail(event, "a second document begins here. Remove the --- above it")
                data = data if value is None else value
        return Document(data, self._name, self._text, self._lines)

    def _value(self, event: Any, key: Key) -> Any:
        before = self._count
        self._count += 1
        if len(key) > limits.YAML_DEPTH:
            self._fail(event, f"nested deeper than the limit of {limits.YAML_DEPTH} levels")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._fail(event, f"the alias *{event.anchor} has no complete anchor before it")
            value, size = self._anchors[event.anchor]
            self._count += size
        elif event.tag and not re.fullmatch("tag:yaml.org,2002:(str|int|float|bool|map|seq)", event.tag):
            self._fail(event, f"the tag {shorten(event.tag)} is not supported. Write a plain value")
        elif isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(key)
        else:
            value = self._mapping(key)
        if self._count > (most := limits.YAML_VALUES):
            self._fail(event, f"more than the limit of {most:,} values, counting repeats by alias")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _scalar(self, event: Any) -> str | None:
        if event.style != '"':
            return None if not event.style and event.value in ("", "~") else event.value
        # "data\new.csv" is valid YAML, but with a line break in it.
        if re.search(r"[\0-\x1f\x85\xa0\u2028\u2029]", event.value) and LIKE_PATH.search(event.value):
            self._fail(event, BACKSLASH_ADVICE)
        try:
            return to_text(event.value)
        except ValueError as error:
            self._fail(event, str(error).removesuffix("."))

    def _list(self, key: Key) -> list[Any]:
        items: list[Any] = []
        for event in self._events_until(yaml.SequenceEndEvent):
            self._lines[(*key, len(items))] = event.start_mark.line + 1
            item = self._value(event, (*key, len(items)))
            if items and _is_cut_short(items[-1]) and isinstance(item, str):
                items[-1] += f", {item}"
            else:
                items.append(item)
        return items

    def _mapping(self, key: Key) -> dict[str, Any]:
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        last = ""
        for event in self._events_until(yaml.MappingEndEvent):
            name = self._value(event, (*key, ""))
            if not isinstance(name, str):
                self._fail(event, "a key must be a plain name")
            value = self._value(next(self._events), (*key, name))
            if value is None and _is_cut_short(items.get(last)):
                items[last] += f", {name}"
            elif value is None and last and name[:1].isdigit():
                written = f"{last}: {items[last]},{name}"
                self._fail(event, f"'{written}' has a comma in a number. Write 0.99 or 10000")
            elif name == "<<":
                for base in value if isinstance(value, list) else [value]:
                    if not isinstance(base, dict):
                        self._fail(event, "<< merges mappings only")
                    merged = base | merged
            elif name in items:
                earlier = self._lines[(*key, name)]
                self._fail(event, f"'{shorten(name)}' is given twice, here and on line {earlier}")
            else:
                self._lines[(*key, name)] = event.start_mark.line + 1
                items[name], last = value, name
        return merged | items

    def _events_until(self, end: type) -> Iterator[Any]:
        return takewhile(lambda event: not isinstance(event, end), self._events)

    def _fail(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self._name}, line {event.start_mark.line + 1}: {problem}.")


def _is_cut_short(value: Any) -> bool:
    """Says whether YAML has ended a value at a formula's comma, as it does in {c: min(w, x)}."""
    is_formula = isinstance(value, str) and len(value) < limits.EXPRESSION_CHARACTERS
    return is_formula and value.count("(") > value.count(")")
