"""A spec file with its overrides, and the cells that its `sweep` and `cases` span."""

import glob
import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gssa_cli.io.sheet import ALIASES
from gssa_cli.io.values import Document, as_list, to_choice
from gssa_cli.spec.models import SUFFIXES, is_dynare_file
from gssa_cli.spec.schema import GROUPS, INNER_GROUPS, Spec
from gssa_cli.support import limits
from gssa_cli.support.arguments import GivenSpec, warn
from gssa_cli.support.errors import InputError, Key, nearest, shorten, suggest
from gssa_cli.support.files import read_bytes
from gssa_cli.support.records import record
from gssa_cli.support.shipped import built_in_models

TEXT_KEYS = (
    *("label", "model", "start", "innovations", "dynare_results", "test.innovations", "test.points"),
    *("calibrate.data", "data.file"),
)
TEXT_GROUPS = (
    "moments.",
    "welfare.",
    "optimize.maximize",
    "optimize.minimize",
    "data.series.",
    "data.errors.",
)
MODEL_SECTIONS = {"states", "controls", "equations", "agents"}  # any of these marks a model file
GRID_KEYS = ("sweep", "cases")


class Entry(NamedTuple):
    value: Any
    place: str  # where it was given, for messages


Entries = dict[str, Entry]  # by dotted key


@record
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
        """Gives one cell, by the keys that its case and the axes set."""
        varied = [f"{key}={entry.value}" for key, entry in entries.items() if entry is not self.base.get(key)]
        return shorten(", ".join(varied), 200) or self.name


def read_grid(spec: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Grid:
    """Reads a mapping, a spec or model file, or a built-in model by name. Each override is KEY=VALUE."""
    if isinstance(spec, Mapping):
        document = Document(dict(spec))
        return _grid(
            Document({"model": spec}) if _is_model(document) else document, "spec", Path(), overrides
        )
    path = Path(spec)
    if not os.path.exists(path) or os.path.isdir(path):
        path = _meant_by(path)
    if is_dynare_file(path):
        read_bytes(path, limits.DYNARE_BYTES)  # so that a missing file is called that
        return _grid(Document({"model": path.name}, str(path)), path.stem, path.parent, overrides)
    if str(path) in built_in_models() and not os.path.isfile(path):
        return _grid(Document({"model": str(path)}), str(path), Path(), overrides)
    from gssa_cli.io.yaml_reader import read_yaml  # a Dynare file or a mapping need not wait for PyYAML

    document = read_yaml(path)
    if _is_model(document):
        document = Document({"model": path.name}, str(path))
    return _grid(document, path.stem, path.parent, overrides)


def _is_model(document: Document) -> bool:
    return "model" not in document.data and not MODEL_SECTIONS.isdisjoint(document.data)


def grid_of(spec: GivenSpec) -> Grid:
    if not isinstance(spec, Mapping | str | os.PathLike):
        raise InputError(f"A spec is a mapping or a path, not {type(spec).__name__}.")
    return read_grid(spec if isinstance(spec, Mapping) else Path(spec))


def _meant_by(path: Path) -> Path:
    """Finds, for a name that no file has, the built-in model of that name."""
    with suppress(ValueError):
        name = to_choice(built_in_models())(str(path))
        if os.path.isfile(f"{path}.yaml"):
            warn(f"Using the built-in model {name}. For your own file, write {path}.yaml.")
        return Path(name)
    if not path.suffix and not os.path.isdir(path):
        nearby = [name for suffix in SUFFIXES for name in glob.glob(f"*{suffix}")]
        files = filter(os.path.isfile, (f"{path}{suffix}" for suffix in SUFFIXES))
        hint = next(
            (f"Did you mean '{x}'?" for x in files), suggest(str(path), [*built_in_models(), *nearby])
        )
        raise InputError(f"'{shorten(path)}' is neither a file nor a built-in model. {hint}")
    return path


def _grid(document: Document, name: str, folder: Path, overrides: Sequence[str]) -> Grid:
    data = dict(document.data)
    sweep, listed = data.pop("sweep", None) or {}, data.pop("cases", None)
    if not isinstance(listed, list | tuple | None) or (listed is not None and not listed):
        place = document.place(("cases",))
        raise InputError(f"{place}: expected a list of cases, each like `- {{degree: 2}}`.")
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
            problem = f"`{key}` is set both by this case and by `sweep`"
            raise InputError(f"{entry.place}: {problem}. Keep one of them.")
    grid = Grid(name, document.name, folder, base, {key: _axis(entry) for key, entry in axes.items()}, cases)
    if grid.size > limits.CELLS:
        count = f"{grid.size:,}" if grid.size < 10**30 else "countless"
        problem = f"{count} cells are above the limit of {limits.CELLS:,}"
        raise InputError(f"{document.place(('sweep',))}: {problem}. Split the sweep.")
    return grid


def _canonical(key: str) -> str:
    return ALIASES.get(key, key)


def _flatten(mapping: Any, document: Document, at: Key) -> Entries:
    if not isinstance(mapping, Mapping):
        raise InputError(f"{document.place(at)}: expected entries of the form `key: value`.")
    entries: Entries = {}
    for key, item in (leaf for name, value in mapping.items() for leaf in _leaves((name,), value)):
        dotted, place = _canonical(_dotted(key)), document.place(at + key)
        if dotted in entries:
            raise InputError(f"{place}: `{dotted}` is given twice, here and at {entries[dotted].place}.")
        if not at and dotted.split(".")[0] not in Spec.model_fields and nearest(dotted, GRID_KEYS):
            raise InputError(f"{place}: unknown key. {suggest(dotted, [*Spec.model_fields, *GRID_KEYS])}")
        entries[dotted] = Entry(item, place)
    return entries


def _dotted(key: Key) -> str:
    return ".".join(map(str, key))


def _leaves(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    """Gives a value under its key; or, of a group such as `parameters`, each entry under its own."""
    is_group = _dotted(key).removeprefix("sweep.") in (*GROUPS, *INNER_GROUPS)
    if (is_group or key == ("sweep",)) and isinstance(value, Mapping | None):
        for name, item in (value or {}).items():
            yield from _leaves((*key, name), item)
    else:
        yield key, value


def _override(text: str) -> Entries:
    from gssa_cli.io.yaml_reader import parse_yaml

    key, equals, written = (part.strip() for part in text.partition("="))
    place = f"--set {shorten(key)}"
    if not equals or not key:
        raise InputError(f"--set {shorten(text)}: expected KEY=VALUE, as in --set parameters.gamma=2.")
    is_text = key in TEXT_KEYS or key.startswith(TEXT_GROUPS)
    value = (written or None) if is_text else parse_yaml(written, place).data
    if value is None:
        return {key: Entry(value, place)}
    return {_dotted(x): Entry(item, f"--set {shorten(_dotted(x))}") for x, item in _leaves((key,), value)}


def _axis(entry: Entry) -> list[Entry]:
    if not isinstance(values := as_list(entry.value), list | range) or not values:
        raise InputError(f"{entry.place}: an axis needs a list of one or more values, as in [1, 2].")
    if len(values) > limits.CELLS:
        raise InputError(f"{entry.place}: this axis alone is above the limit of {limits.CELLS:,} cells.")
    return [Entry(value, entry.place) for value in values]


def nested(entries: Entries) -> dict[str, Any]:
    """Gives dotted keys as the nested mapping that Spec takes."""
    data: dict[str, Any] = {}
    for key, (value, _) in sorted(entries.items(), key=lambda item: item[0].count(".")):
        *groups, name = _path(key)
        inner: Any = data
        for group in groups:
            inner = inner.setdefault(group, {}) if isinstance(inner, dict) else None
        if isinstance(inner, dict):
            inner[name] = dict(value) if isinstance(value, Mapping) else value
    return data


def _path(key: str) -> list[str]:
    group = next((group for group in (*INNER_GROUPS, *GROUPS) if key.startswith(f"{group}.")), None)
    return [*group.split("."), key.removeprefix(f"{group}.")] if group else [key]
