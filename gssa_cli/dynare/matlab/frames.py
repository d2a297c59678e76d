"""Where MATLAB keeps its variables."""

from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field
from typing import Any

from gssa_cli.dynare.matlab.quantities import Quantity
from gssa_cli.dynare.matlab.values import Unfollowed
from gssa_cli.dynare.syntax.matlab_blocks import MatlabFunction


@dataclass(eq=False)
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
        self.watchers: dict[str, Callable[[Any], None]] = {}  # told of the writing of an ordinary field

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
        if name in self.watchers:
            self.watchers[name](value)

    def overwrite(self, value: Any, doubt: Quantity) -> None:
        """With a whole structure, which counts only if it is of the same model."""
        fits = isinstance(value, dict) and all(
            name in value and str(value[name]) == str(self[name]) for name in self if name.endswith("_names")
        )
        for name, writer in self.writers.items():
            writer(value.get(name, doubt) if fits else doubt)

    def snapshot(self) -> dict[str, Any]:
        return {
            **self,
            **{name: read() for name, read in self.readers.items() if not name.endswith("_simul")},
        }
