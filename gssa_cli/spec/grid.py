"""A spec file with its overrides, and the cells that its `sweep` and `cases` span."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gssa_cli import limits
from gssa_cli.errors import InputError, Key, shorten, suggest
from gssa_cli.readers.model_file import is_model
from gssa_cli.readers.yaml_reader import Document, parse_yaml, read_yaml
from gssa_cli.spec.schema import ALIASES, GROUPS, Spec

TEXT_KEYS = ("label", "model", "start", "innovations", "test.innovations")


class Entry(NamedTuple):
    value: Any
    place: str  # where it was given, for messages


Entries = dict[str, Entry]  # by dotted key


@dataclass(frozen=True)
class Grid:
    name: str
    origin: str  # the spec's file, for messages
    folder: Path  # paths in the spec are relative to it
    base: Entries
    axes: dict[str, list[Entry]]
    cases: list[Entries]

    @property
    def size(self) -> int:
        return len(self.cases) * math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[Entries]:
        for case in self.cases:
            for point in itertools.product(*self.axes.values()):
                yield self.base | case | dict(zip(self.axes, point, strict=True))

    def describe(self, entries: Entries) -> str:
        """One cell, by the keys that its case and the axes set."""
        varied = [f"{key}={entry.value}" for key, entry in entries.items() if entry is not self.base.get(key)]
        return shorten(", ".join(varied), 200) or self.name


def read_grid(spec: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Grid:
    """From a mapping, a spec's path or a model file's path. Each override is KEY=VALUE."""
    if isinstance(spec, Mapping):
        return _grid(Document(dict(spec)), "spec", Path(), overrides)
    path = Path(spec)
    document = read_yaml(path)
    if is_model(document):
        document = Document({"model": path.name}, str(path))
    return _grid(document, path.stem, path.parent, overrides)


def _grid(document: Document, name: str, folder: Path, overrides: Sequence[str]) -> Grid:
    data = dict(document.data)
    sweep, listed = data.pop("sweep", None) or {}, data.pop("cases", None)
    if not isinstance(listed, list | tuple | None) or (listed is not None and not listed):
        raise InputError(
            f"{document.place(('cases',))}: expected a list of cases, each like `- {{degree: 2}}`."
        )
    base, axes = _flatten(data, document, ()), _flatten(sweep, document, ("sweep",))
    cases = [_flatten(case, document, ("cases", i)) for i, case in enumerate(listed or [])] or [{}]
    for key, entry in (item for override in overrides for item in _override(override).items()):
        # An override is final: it pins an axis and overrules the cases.
        is_axis, key = key.startswith("sweep."), _canonical(key.removeprefix("sweep."))
        for entries in (axes, *cases):
            entries.pop(key, None)
        (axes if is_axis else base)[key] = entry
    for key, entry in (item for case in cases for item in case.items()):
        if key in axes:
            raise InputError(
                f"{entry.place}: `{key}` is set both by this case and by `sweep`. Keep one of them."
            )
    grid = Grid(name, document.name, folder, base, {key: _axis(entry) for key, entry in axes.items()}, cases)
    if grid.size > limits.CELLS:
        count = f"{grid.size:,}" if grid.size < 10**30 else "countless"
        raise InputError(
            f"{document.place(('sweep',))}: {count} cells are above the limit of {limits.CELLS:,}. "
            "Split the sweep."
        )
    return grid


def _canonical(key: str) -> str:
    return ALIASES.get(key, key)


def _flatten(mapping: Any, document: Document, at: Key) -> Entries:
    if not isinstance(mapping, Mapping):
        raise InputError(f"{document.place(at)}: expected entries of the form `key: value`.")
    entries: Entries = {}
    for name, value in mapping.items():
        items: dict[Key, Any] = {(name,): value}
        if name in GROUPS and isinstance(value, Mapping | None):
            items = {(name, inner): item for inner, item in (value or {}).items()}
        for key, item in items.items():
            dotted, place = _canonical(".".join(map(str, key))), document.place(at + key)
            if dotted in entries:
                raise InputError(f"{place}: `{dotted}` is given twice, here and at {entries[dotted].place}.")
            if (
                not at
                and dotted.split(".")[0] not in Spec.model_fields
                and suggest(dotted, ["sweep", "cases"]).endswith("?")
            ):
                raise InputError(
                    f"{place}: unknown key. {suggest(dotted, [*Spec.model_fields, 'sweep', 'cases'])}"
                )
            entries[dotted] = Entry(item, place)
    return entries


def _override(text: str) -> Entries:
    key, equals, written = (part.strip() for part in text.partition("="))
    place = f"--set {shorten(key)}"
    if not equals or not key:
        raise InputError(f"--set {shorten(text)}: expected KEY=VALUE, as in --set parameters.gamma=2.")
    value = (written or None) if key in TEXT_KEYS else parse_yaml(written, place).data
    if key in (*GROUPS, "sweep") and isinstance(value, dict):
        return {f"{key}.{inner}": Entry(item, f"{place}.{inner}") for inner, item in value.items()}
    return {key: Entry(value, place)}


def _axis(entry: Entry) -> list[Entry]:
    if not isinstance(entry.value, list | tuple) or not entry.value:
        raise InputError(f"{entry.place}: an axis needs a list of one or more values, as in [1, 2].")
    return [Entry(value, entry.place) for value in entry.value]


def nested(entries: Entries) -> dict[str, Any]:
    """Dotted keys as the nested mapping that Spec takes."""
    data: dict[str, Any] = {}
    for key, (value, _) in sorted(entries.items(), key=lambda item: "." in item[0]):
        group, dot, name = key.partition(".")
        if not dot or group not in GROUPS:
            data[key] = dict(value) if isinstance(value, Mapping) else value
        elif isinstance(data.setdefault(group, {}), dict):
            data[group][name] = value
    return data
