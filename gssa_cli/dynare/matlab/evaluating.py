"""Where MATLAB keeps its variables, the value of an expression, and the effect of assigning one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab import values
from gssa_cli.dynare.matlab.library import OF_MATRICES, ON_NUMBERS, OPERATORS
from gssa_cli.dynare.matlab.values import (
    CellArray,
    Doubted,
    Quantity,
    Results,
    Unfollowed,
    formula_quantity,
    plain,
    tidied,
    unknown,
)
from gssa_cli.dynare.syntax.matlab import MatlabFunction, Tree, literal, term_of_tree
from gssa_cli.dynare.syntax.scanner import Place
from gssa_cli.support import limits


@dataclass(eq=False, repr=False)
class Frame:
    """The variables of the main file, or of one call of a function."""

    variables: MutableMapping[str, Any] = field(default_factory=dict)
    functions: dict[str, MatlabFunction] = field(default_factory=dict)  # those of the same file
    shared: set[str] = field(default_factory=set)  # the names that are declared `global`
    pinned: Callable[[str], Quantity | None] = lambda name: None  # what any assignment to a name gives
    caller: "Frame | None" = None
    must_finish: bool = False  # whether an early `return` means that nothing is solved
    unseen: str = ""  # the doubt, if a statement that was not followed could have set any name
    assigned: set[str] = field(default_factory=set)  # since the start of the innermost doubtful block


class LiveStructure(dict):
    """One of Dynare's own structures. Some fields are views of the model, and others are not known."""

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        self.readers: dict[str, Callable[[], Any]] = {}
        self.writers: dict[str, Callable[[Any], None]] = {}
        self.watcher: Callable[[str, Any], None] = lambda name, value: None  # told of any other write

    def __missing__(self, name: str) -> Any:
        if name not in self.readers:
            raise Unfollowed(f"uses Dynare's field '{name}'")
        return self.readers[name]()

    def __contains__(self, name: object) -> bool:
        return self[name] is not None

    def write(self, name: str, value: Any) -> None:
        if name in self.writers:
            self.writers[name](value)
        else:
            self[name] = value
            self.watcher(name, value)

    def overwrite(self, value: Any, doubt: Quantity) -> None:
        """Replaces the whole structure by another, which counts only if it is of the same model."""
        fits = isinstance(value, dict) and all(
            name in value and values.texts(value[name]) == values.texts(self[name])
            for name in self
            if name.endswith("_names")
        )
        for name, writer in self.writers.items():
            if not (fits and name.endswith("_simul") and name not in value):  # which a snapshot lacks
                writer(value.get(name, doubt) if fits else doubt)
        if not self.writers and not (fits and str(value) == str(self.snapshot())):
            self.watcher("", doubt)

    def snapshot(self) -> dict[str, Any]:
        return self | {name: read() for name, read in self.readers.items() if not name.endswith("_simul")}


# A value of the wrong kind or shape ends in one of these. MATLAB may know what to do with it.
MISFITS = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, SyntaxError)

TRUTHS = (Tree("name", value="true"), Tree("name", value="false"))
TOO_LONG = f"takes more than the limit of {limits.MATLAB_STEPS:,} steps"
STEPS_OF_A_CALL = 15  # a function, an index or an operation on arrays takes as long as so many steps
STEPS_OF_A_FORMULA = 100  # an expression in the main file, whose formula is kept
ELEMENTS_IN_A_STEP = 100
PRODUCTS_IN_A_STEP = 500  # in the algebra of matrices


class Evaluator(ABC):
    """Evaluates and assigns. What it cannot compute becomes a doubtful value, and no error."""

    def __init__(self) -> None:
        self.frame = self.base = Frame(must_finish=True)
        self.globals: dict[str, Any] = {}
        self.place = Place("", 0)
        self.doubt = ""  # set while following statements that may or may not run
        self.consumed: set[Quantity] = set()  # those that went into something that has no formula
        self.watch: Callable[[str], None] = lambda name: None  # told of each assignment in the main file
        self.steps = 0.0  # the work so far: one for each operation on single numbers
        self.last_step = math.inf  # at which the present statement is given up
        self._ends: list[int] = []  # what `end` stands for in each open index

    @abstractmethod
    def call(self, name: str, arguments: Sequence[Tree], count: int) -> Results:
        """Returns the results of the function of this name, of which `count` are wanted."""

    @contextmanager
    def inside(self, frame: Frame) -> Iterator[None]:
        outer, place, self.frame = self.frame, self.place, frame
        try:
            yield
        finally:
            self.frame, self.place = outer, place

    def variable(self, name: str, frame: Frame | None = None) -> Any:
        """Returns a variable's value, or None. The name may be that of a field, as in `p.alpha`."""
        frame = frame or self.frame
        if "." not in name:
            return (self.globals if name in frame.shared else frame.variables).get(name)
        whole, _, field = name.rpartition(".")
        structure = self.variable(whole, frame)
        return dict.get(structure, field) if isinstance(structure, dict) else None

    def attempt(self, tree: Tree, count: int = 1) -> Results:
        """Returns `count` results, which are doubtful if they cannot be computed."""
        place = self.place
        try:
            term = term_of_tree(tree) if self.frame is self.base and self._keeps(tree, count) else None
            self.steps += STEPS_OF_A_FORMULA if term else 1
            quantity = term and formula_quantity(term, self.variable, place)
            if quantity and (quantity.doubt or not np.isnan(quantity.value)):  # NaN may be complex in MATLAB
                return (quantity,)
            results = self._results(tree, count)
            if len(results) < count:
                raise Unfollowed("needs MATLAB")
            return tuple([x.snapshot() if type(x) is LiveStructure else x for x in results[:count]])
        except (Doubted, Unfollowed, *MISFITS) as error:
            return (failure(error, place),) * max(count, 1)

    def _keeps(self, tree: Tree, count: int) -> bool:
        """Tells whether the formula of an expression in the main file is kept. In a long loop it is not."""
        is_in_long_loop = self.last_step - self.steps < 0.9 * limits.MATLAB_STEPS
        return count == 1 and not is_in_long_loop and (tree.op != "name" or tree not in TRUTHS)

    def value(self, tree: Tree) -> Any:
        op, args = tree.op, tree.args
        if op == "literal" and type(tree.value) is float:
            return tree.value
        self.steps += 1
        if op == "name" and (found := self.variable(tree.value)) is not None:
            return found if type(found) is float else self.consume(found)
        if op in OPERATORS:
            operands = [self.value(arg) for arg in args]
            if type(operands[0]) is type(operands[-1]) is float and op in ON_NUMBERS:
                return ON_NUMBERS[op](*operands)
            return tidied(self.computed(op, OPERATORS[op], operands))
        if op in ("&&", "||"):
            return (all if op == "&&" else any)(values.is_true(self.value(arg)) for arg in args)
        return self.consume(self._results(tree, 1)[0])

    def computed(self, name: str, function: Callable[..., Any], arguments: list[Any]) -> Any:
        """Calls an operator or a function of the library, and counts its work by the sizes of its values."""
        sizes = list(map(values.size_of, arguments))
        is_algebra = name in OF_MATRICES and (name != "*" or min(sizes) > 1)
        products = sizes[0] * sizes[-1] ** 0.5 if is_algebra else 0
        self.spend(STEPS_OF_A_CALL + sum(sizes) / ELEMENTS_IN_A_STEP + products / PRODUCTS_IN_A_STEP)
        result = function(*arguments)
        self.steps += values.size_of(result) / ELEMENTS_IN_A_STEP
        return result

    def spend(self, steps: float) -> None:
        """Counts some work, or gives it up if the present statement has gone on for too long."""
        self.steps += steps
        if self.steps > self.last_step:
            raise Unfollowed(TOO_LONG)

    def consume(self, value: Any) -> Any:
        """Returns the plain value, for a use that keeps no formula."""
        if isinstance(value, Quantity):
            self.consumed.add(value)
        elif type(value) is np.ndarray and value.dtype.hasobject:
            self.consumed.update(element for element in value.flat if isinstance(element, Quantity))
        else:
            return value
        return plain(value)

    def _results(self, tree: Tree, count: int) -> Results:
        """Returns the results as they are stored, so that an array may be only partly known."""
        op, args = tree.op, tree.args
        match op:
            case "literal":
                return (tree.value,)
            case "name":
                found = self.variable(tree.value)
                return self.call(tree.value, (), count) if found is None else (found,)
            case "()" if args[0].op == "name" and self.variable(args[0].value) is None:
                return self.call(args[0].value, args[1:], count)
            case "()":
                found = self._whole(args[0])
                if callable(found):
                    return found(*self.arguments(args[1:]), count=count)
                return (self._part(found, args[1:]) if args[1:] else found,)
            case "{}":
                found = self._whole(args[0])
                found = found if isinstance(found, CellArray) else values.cells([values.text(found)])
                return tuple(self._part(found, args[1:]).ravel("F"))
            case ".":
                return (_structure(self._whole(args[0]))[values.text(self.value(args[1]))],)
            case "matrix" | "cells":
                rows = [self._row(row, op == "cells") for row in args]
                return (self.computed(op, values.joined, [rows, 0]),)
            case ":":
                first, *step, last = map(self.value, args)
                return (self.computed(op, values.steps, [first, step[0] if step else 1.0, last]),)
            case "end":
                return (float(self._ends[-1]),)
            case "handle":
                return (self.handle(tree.value),)
            case "function":
                return (self._inline(tree.value, args[0]),)
            case "unread":
                raise SyntaxError
        return (self.value(tree),)

    def _part(self, whole: Any, trees: Sequence[Tree]) -> Any:
        indices = self._indices(whole, trees)
        is_in_a_vector = type(whole) in (np.ndarray, CellArray) and 1 in whole.shape and len(indices) == 1
        if is_in_a_vector and type(at := indices[0]) is float and at >= 1 and at.is_integer():
            self.steps += 3  # the usual case, and quick
            item = whole.item(int(at) - 1)
            return values.cells([item]) if type(whole) is CellArray else item
        return self.computed("()", partial(values.indexed, whole), [indices])

    def _whole(self, tree: Tree) -> Any:
        found = self._results(tree, 1)[0]
        return self.value(tree) if isinstance(found, Quantity) else found

    def arguments(self, trees: Sequence[Tree]) -> list[Any]:
        """Evaluates a call's arguments, which may be doubtful. One such as `c{:}` stands for several."""
        found: list[Any] = []
        for tree in trees:
            found += self._results(tree, 1) if tree.op == "{}" else self.attempt(tree)
        return found

    def _row(self, row: Tree, are_cells: bool) -> Any:
        items = [self.consume(item) for item in self.arguments(row.args)]
        if are_cells:
            items = [item if isinstance(item, CellArray) else values.cells([item]) for item in items]
        return values.joined(items, 1)

    def _indices(self, whole: Any, trees: Sequence[Tree]) -> list[Any]:
        array, indices = values.as_array(whole), []
        for tree, length in zip(trees, array.shape if len(trees) > 1 else [array.size], strict=True):
            self._ends.append(length)
            try:
                indices.append(self.value(tree))
            finally:
                self._ends.pop()
        return indices

    def handle(self, name: str) -> Callable[..., Results]:
        frame = Frame(functions=self.frame.functions, variables=self.frame.variables)

        def named(*arguments: Any, count: int = 1) -> Results:
            with self.inside(frame):
                return self.call(name, [literal(x) for x in arguments], count)

        return named

    def _inline(self, names: tuple[str, ...], body: Tree) -> Callable[..., Results]:
        """Makes an inline function, which keeps the values that the variables have now."""
        shared = {name: self.globals[name] for name in self.frame.shared}
        kept = replace(self.frame, variables={**self.frame.variables, **shared}, shared=set())

        def inline(*arguments: Any, count: int = 1) -> Results:
            given = dict(zip(names, arguments, strict=False))
            with self.inside(replace(kept, variables={**kept.variables, **given}, caller=self.frame)):
                return self._results(body, count)

        return inline

    def assign(self, target: Tree, value: Any) -> None:
        """Assigns to a variable or a part of it. If the part is not clear, all of it becomes doubtful."""
        if target.op == "name":
            return self.store(target.value, value)
        whole, *indices = target.args
        try:
            old = self._existing(whole, is_structure=target.op == ".")
            if target.op != ".":
                is_cell = target.op == "{}" or isinstance(value, dict)
                new = values.cells([value]) if is_cell else value
                new = self.computed("=", values.with_elements, [old, self._indices(old, indices), new])
            elif isinstance(old, LiveStructure):
                field = values.text(self.value(indices[0]))
                return old.write(field, value if field in old.writers else self.settled(value))
            else:
                new = {**_structure(old), values.text(self.value(indices[0])): value}
        except (Doubted, Unfollowed, *MISFITS) as error:
            new = failure(error, self.place)
        return self.assign(whole, new)

    def _existing(self, tree: Tree, is_structure: bool = True) -> Any:
        """Returns what an assignment changes, which it may also create."""
        if tree.op == "name" and self.variable(tree.value) is None:
            return values.UNDEFINED
        if tree.op == ".":
            structure = _structure(self._existing(tree.args[0]))
            field = values.text(self.value(tree.args[1]))
            # One of Dynare's arrays may hold more than is seen here, but a field can be added to a structure.
            if field not in structure.keys() and (is_structure or not isinstance(structure, LiveStructure)):  # noqa: SIM118
                return values.UNDEFINED
        return self._whole(tree)

    def settled(self, value: Any) -> Any:
        """Returns the value, made doubtful if it is not clear that the present statement runs."""
        return values.doubted(value, self.doubt) if self.doubt else value

    def store(self, name: str, value: Any) -> None:
        if self.frame is self.base or name in self.frame.shared:
            self.watch(name)
        if isinstance(old := self.variable(name), LiveStructure):
            is_doubtful = isinstance(value, Quantity) and value.doubt
            old.overwrite(value, value if is_doubtful else unknown(self.place, f"replaces {name}"))
        elif name in self.frame.shared:
            self.globals[name] = self.settled(value)
        else:
            self.frame.variables[name] = self.frame.pinned(name) or value
            self.frame.assigned.add(name)


def failure(error: Exception, place: Place) -> Quantity:
    if isinstance(error, Doubted):
        return Quantity(np.nan, place, doubt=str(error))
    return unknown(place, str(error) if isinstance(error, Unfollowed) else "needs MATLAB")


def _structure(value: Any) -> dict[str, Any]:
    if isinstance(value, np.ndarray) and value.size <= 1:
        value = value.item() if value.size else {}
    if not isinstance(value, dict):
        raise TypeError
    return value
