"""Calls of functions: the files beside the model, and those of MATLAB's that reach variables and files."""

import io
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from gssa_cli.dynare.macros import Folder
from gssa_cli.dynare.matlab import library, values
from gssa_cli.dynare.matlab.evaluating import STEPS_OF_A_CALL, Frame, LiveStructure
from gssa_cli.dynare.matlab.following import ControlFlow, Jump
from gssa_cli.dynare.matlab.solvers import SOLVERS, Searches
from gssa_cli.dynare.matlab.values import (
    EMPTY,
    MATLAB_CONSTANTS,
    Doubted,
    Quantity,
    Results,
    Unfollowed,
    cells,
    letters,
    plain,
    text,
    tidied,
)
from gssa_cli.dynare.syntax.matlab import MatlabFile, Tree, parse_line, parse_matlab_file, parse_statement
from gssa_cli.dynare.syntax.scanner import NAME
from gssa_cli.dynare.syntax.vocabulary import HARMLESS_MATLAB
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, shorten

STEPS_OF_A_SEARCH = 2000  # the own work of `fsolve` and its like, beside their trials


class Session(ControlFlow):
    """Nothing is ever written: `save` and `cd` only change what a later `load` finds."""

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self.folder = folder
        self._here = folder.main.parent
        self._search: list[Path] = []
        self._files: dict[str, MatlabFile | None] = {}
        self._searches = Searches()
        self._saved: dict[Path, dict[str, Any]] = {}
        # Each takes the number of results wanted, and then arguments that may be doubtful.
        self.commands: dict[str, Callable[..., Results]] = {
            **{name: partial(self._solve, name) for name in SOLVERS},
            **dict.fromkeys(["eval", "evalc"], self._eval),
            **dict.fromkeys(["cd", "pwd"], self._change_folder),
            "feval": lambda count, function, *arguments: self._callable(function)(*arguments, count=count),
            **dict.fromkeys(["cellfun", "arrayfun"], self._map),
            "str2func": lambda count, function: (self._callable(function),),
            "evalin": self._eval_in,
            "assignin": self._assign_in,
            "run": self._run_named,
            "global": self._share,
            **dict.fromkeys(["clear", "clearvars"], self._clear),
            "deal": lambda count, *given: given * count if len(given) == 1 else given,
            "inline": self._inline_text,
            **dict.fromkeys(
                ["csvread", "dlmread", "readmatrix", "importdata"], lambda _, name: self._load(1, name)
            ),
            "error": self._error,
            "exist": self._exists,
            "load": self._load,
            "save": self._save,
            "addpath": self._add_path,
        }

    def file(self, name: str) -> MatlabFile | None:
        if name not in self._files:
            path = self._find(f"{name}.m")
            self._files[name] = parse_matlab_file(path.name, self.folder.read(path)) if path else None
        return self._files[name]

    def _find(self, name: str) -> Path | None:
        return self.folder.find(name, *self._search, first=self._here)

    def call(self, name: str, arguments: Sequence[Tree], count: int) -> Results:
        function, functions = self.frame.functions.get(name), self.frame.functions
        if not function and name not in self.commands and (file := self.file(name)):
            if not file.main:
                return self._script(file)
            function, functions = file.main, file.functions
        if function:
            given = self.arguments(arguments)
            try:
                return self.results_of(function, given, Frame({"nargout": float(count)}, functions))
            except Unfollowed as error:  # it was not entered, and might have changed the model
                return self.give_up(f"{self.place} {error}")
        if name in self.commands:
            return self.commands[name](count, *self.arguments(arguments))
        if not count and name not in HARMLESS_MATLAB and name not in library.FUNCTIONS:
            kind = "a statement or function" if arguments else "a script"
            return self.give_up(f"{self.place} names '{name}', which could be {kind} that changes anything")
        unseen = self.frame.unseen
        if not arguments and (unseen or name not in library.FUNCTIONS) and name not in MATLAB_CONSTANTS:
            raise Doubted(unseen or f"{self.place} uses '{shorten(name)}', which has no value there")
        computing = library.library_function(name, len(arguments))
        if name in library.OF_SHAPES:
            results = computing(*map(self._whole, arguments))
        else:
            listed = (self._results(x, 1) if x.op == "{}" else [self.value(x)] for x in arguments)
            results = self.computed(name, computing, [self.consume(x) for items in listed for x in items])
        if name == "size" and count > 1:
            results = tuple(results.flat)
        return tuple(map(tidied, results if isinstance(results, tuple) else [results]))

    def give_up(self, doubt: str) -> Results:
        self.doubt_everything(doubt)
        raise Doubted(doubt)

    def _script(self, file: MatlabFile) -> Results:
        self.frame.functions = self.frame.functions | file.functions
        with self.deeper(), self.inside(self.frame):
            self.run_to_return(file.script)
        return ()

    def _callable(self, function: Any) -> Callable[..., Results]:
        if callable(function):
            return function
        name = text(function)
        return self.handle(name) if NAME.fullmatch(name) else self._inline_text(1, name)[0]

    def _inline_text(self, count: int, formula: Any, *names: Any) -> Results:
        """Returns a function written as text. Its argument is x unless others are named."""
        head = "" if text(formula).startswith("@") else f"@({', '.join(map(text, names or ['x']))}) "
        return (self.value(parse_statement(head + text(formula)).value),)

    def _map(self, count: int, function: Any, *given: Any) -> Results:
        """Follows `cellfun` or `arrayfun`, whose one option here is 'UniformOutput'."""
        arrays = [values.as_array(x) for x in takewhile(lambda x: not isinstance(x, str), given)]
        mapping, shape = self._callable(function), arrays[0].shape
        each = zip(*(array.ravel().tolist() for array in arrays), strict=True)
        with self.deeper():
            self.spend(STEPS_OF_A_CALL * arrays[0].size)
            results = [mapping(*items, count=min(count, 1)) for items in each]
        if not count:
            return ()
        found = [self.consume(result[0]) for result in results]
        is_uniform = len(arrays) == len(given) or values.is_true(given[-1])
        return (tidied(np.reshape(found, shape)) if is_uniform else values.cells(found, shape),)

    def _solve(self, name: str, count: int, function: Any, *arguments: Any) -> Results:
        formula = self._callable(function)

        def value_at(*point: Any) -> Any:
            with self.trial():
                return self.consume(formula(*point)[0])

        self.consumed.update(argument for argument in arguments if isinstance(argument, Quantity))
        with self.deeper():
            self.spend(0 if name == "fzero" else STEPS_OF_A_SEARCH)
            return self._searches.solve(name, value_at, self.place, self.is_searching, *arguments)

    def known_text(self, value: Any) -> str:
        """Returns a text that is to be run. If it is not known, neither is what it changes."""
        try:
            return text(value)
        except (Doubted, TypeError):
            doubt = value.doubt if isinstance(value, Quantity) else ""
            return self.give_up(doubt or f"{self.place} runs a text that needs MATLAB")[0]

    def _eval(self, count: int, statements: Any, *rescue: Any) -> Results:
        if count:
            return self.attempt(parse_statement(text(statements).rstrip("; ")).value, count)
        with self.deeper():
            self.run(parse_line(self.known_text(statements), self.place))
        return ()

    def _eval_in(self, count: int, where: Any, statements: Any) -> Results:
        with self.inside(self._frame_named(where)):
            return self._eval(count, statements)

    def _frame_named(self, where: Any) -> Frame:
        return self.base if where == "base" else self.frame.caller or self.base

    def _assign_in(self, count: int, where: Any, name: Any, value: Any) -> Results:
        with self.inside(self._frame_named(where)):
            self.store(self.known_text(name), self.settled(value))
        return ()

    def _run_named(self, count: int, name: Any) -> Results:
        file = self.file(self.known_text(name).removesuffix(".m"))
        return self._script(file) if file else self.give_up(f"{self.place} runs a script that is not found")

    def _share(self, count: int, *names: str) -> Results:
        for name in names:
            self.globals.setdefault(name, self.frame.variables.pop(name, EMPTY))
            self.frame.shared.add(name)
        return ()

    def _clear(self, count: int, *names: str) -> Results:
        """Clears the variables that are named. Keeping others matters only to a statement that would fail."""
        if not any(name.startswith("-") for name in names):
            for name in [x for x in self.frame.variables if any(fnmatchcase(x, name) for name in names)]:
                if self.doubt:
                    self.store(name, values.doubted(self.variable(name), self.doubt))
                else:
                    self.frame.variables.pop(name, None)
        return ()

    def _error(self, count: int, *parts: Any) -> Results:
        said = next((part for part in parts if isinstance(part, str)), "")
        raise Jump("error", f"{self.place} stops with the error '{shorten(said)}'")

    def _exists(self, count: int, name: Any, kind: str = "") -> Results:
        name = text(name)
        found = self.variable(name) if kind in ("", "var") and NAME.fullmatch(name) else None
        if isinstance(found, Quantity):
            plain(found)  # which may have been set only in a doubtful block
        if found is None and self.frame.unseen and kind in ("", "var"):
            raise Doubted(self.frame.unseen)
        is_function = name in self.commands or name in library.FUNCTIONS or self.file(name)
        is_file = self._find(name) or self._here / name in self._saved
        return (1.0 if found is not None else 2.0 if kind != "var" and (is_function or is_file) else 0.0,)

    def _load(self, count: int, *words: Any) -> Results:
        try:
            name, *wanted = [word for word in map(text, words) if not word.startswith("-")]
            found = self._loaded(name)
        except (Doubted, InputError, TypeError, ValueError) as error:
            doubt = str(error) if isinstance(error, Doubted) else f"{self.place} cannot be followed: {error}"
            if not count:
                is_results = any("_results" in word for word in words if isinstance(word, str))
                (self.doubt_everything if is_results and "oo_" not in words else self.doubt_variables)(doubt)
            raise Doubted(doubt) from None
        if not isinstance(found, dict) and count:
            return (found,)
        found = found if isinstance(found, dict) else {Path(name).stem: found}
        found = {key: found[key] for key in found if any(fnmatchcase(key, x) for x in wanted or "*")}
        for key, value in () if count else found.items():
            self.store(key, value)
        return (found,)

    def _loaded(self, name: str) -> Any:
        name = name if Path(name).suffix else f"{name}.mat"
        if self._here / name in self._saved:
            return plain(self._saved[self._here / name])
        if not (path := self._find(name)):
            raise InputError(f"{shorten(name)} is not found")
        try:
            return (mat_variables if path.suffix.lower() == ".mat" else table_of_numbers)(self.folder, path)
        except InputError as error:
            raise InputError(str(error).rstrip(".")) from None

    def _save(self, count: int, name: Any = "matlab", *words: Any) -> Results:
        name, *names = sorted(map(text, [name, *words]), key=lambda word: word.startswith("-"))
        path = self._here / (name if Path(name).suffix else f"{name}.mat")
        wanted = [word for word in names if not word.startswith("-")] or list(self.frame.variables)
        kept: Any = {
            key: x for key in wanted if not isinstance(x := self.variable(key), LiveStructure | None)
        }
        if self.doubt or {"-append", "-struct", "-ascii"} & set(names):
            kept = Quantity(float("nan"), doubt=self.doubt or f"{self.place} needs MATLAB")
        self._saved[path] = kept
        return ()

    def _change_folder(self, count: int, *target: Any) -> Results:
        before = self._here
        self._here = before.joinpath(*(text(part).replace("\\", "/") for part in target))
        self._files.clear()
        return (str(before.absolute()),)

    def _add_path(self, count: int, *folders: Any) -> Results:
        self._search += [self._here / text(folder).replace("\\", "/") for folder in folders]
        self._files.clear()
        return ()


def mat_variables(folder: Folder, path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = folder.read_binary(path)
    try:
        saved = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy raises errors of many kinds for a damaged file
        raise InputError(
            f"{path.name} cannot be read as a MAT-file ({shorten(error)}). Save it with MATLAB's option -v7."
        ) from None
    return {name: _value(array) for name, array in saved.items() if not name.startswith("__")}


def table_of_numbers(folder: Folder, path: Path) -> Any:
    rows = folder.read(path).replace(",", " ").replace(";", " ").split("\n")
    try:
        return tidied(np.loadtxt(rows, comments=("%", "#"), ndmin=2))
    except ValueError:
        raise InputError(f"{path.name} is not a table of numbers.") from None


def _value(array: Any) -> Any:
    array = array.toarray() if hasattr(array, "toarray") else np.asarray(array)
    if array.dtype.kind == "U":
        return letters(array.ravel().tolist() or [""])
    if array.ndim != 2:
        return {} if array.size else EMPTY  # of no use in arithmetic, so whatever needs it is not followed
    if array.dtype.names:
        structures = [{name: _value(item[name]) for name in array.dtype.names} for item in array.flat]
        return structures[0] if len(structures) == 1 else cells(structures, array.shape)
    if array.dtype == object:
        return cells([_value(item) for item in array.flat], array.shape)
    return tidied(array)


def read_vectors(path: Path, wanted: list[str] | None = None) -> dict[str, Array]:
    """Returns each row or column of numbers that a MAT-file holds or a script defines, by name.

    One of `wanted` that needs MATLAB is refused with the cause.
    """
    session = Session(Folder(path))
    if path.suffix.lower() == ".mat":
        session.base.variables = mat_variables(session.folder, path)
    else:
        try:
            with np.errstate(all="ignore"):
                session.run_to_return(parse_matlab_file(path.name, session.folder.read(path)).script)
        except Jump as jump:
            raise InputError(f"{jump.message or path.name + ' needs MATLAB'}.") from None
    vectors = {}
    for name, stored in session.base.variables.items():
        try:
            value = plain(stored)
        except Doubted as doubt:
            if name in (wanted or ()):
                raise InputError(f"{doubt}, so {name} is not known. Save the data as CSV.") from None
            continue
        if type(value) is np.ndarray and 1 in value.shape and np.isrealobj(value):
            vectors[name] = value.ravel().astype(float)
    return vectors
