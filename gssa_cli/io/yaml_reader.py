"""A YAML document, which knows the line of each key."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, Key, shorten
from gssa_cli.support.files import decode, read_bytes

Lines = dict[Key, int]
TYPESET = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": ""})


@dataclass(frozen=True)
class Document:
    data: Any
    name: str = ""
    text: str = ""
    lines: Lines = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """Gives the file, line and key, as far as they are known."""
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        dotted = ".".join(str(part + 1 if isinstance(part, int) else part) for part in key)
        return ", ".join(filter(None, [self.name, f"line {line}" if line else "", shorten(dotted)]))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Puts this document's place in front of an InputError raised inside."""
        try:
            yield
        except InputError as error:
            place = self.place(error.key)
            raise InputError(f"{place}: {error}" if place else str(error)) from None


def read_yaml(path: Path) -> Document:
    document = parse_yaml(decode(read_bytes(path, limits.YAML_BYTES)), str(path))
    if not document.data:
        raise InputError(f"{path} is empty. `gssa init` writes a spec to start from.")
    if not isinstance(document.data, dict):
        raise InputError(f"{path}: expected lines of the form `key: value`, with a space after the colon.")
    return document


def parse_yaml(text: str, name: str) -> Document:
    from gssa_cli.io.yaml_parser import parsed  # a Dynare file or a mapping need not wait for PyYAML

    data, lines = parsed(text := text.translate(TYPESET), name)
    return Document(data, name, text, lines)
